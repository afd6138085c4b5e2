import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from jaxsyn.membrane import _density
from tests.marks import some_slow
from tests.reference import Table, dense
from tests.synapses import HARD, PLAN, SMALL

TS = np.array([0.01, 0.05, 0.3, 1.0])


@pytest.mark.parametrize("name", ["S0", "S0-fast", "S1", "S2", "small", "train"])
@pytest.mark.parametrize("filter", ["nonlinear", "linear"])
def test_the_tables_are_met(name, filter):
    table = Table(name)
    psp = js.psp(table.synapse, table.membrane, table.ts, filter=filter)
    for key, tolerance in (("mean", 1e-6), ("std", 1e-6), ("skewness", 1e-3)):
        assert_allclose(
            getattr(psp, key), table.column(f"psp_{filter}", key), tolerance
        )


@pytest.mark.parametrize(
    "name", some_slow(HARD, "stiff binding", "saturated", "slow and stiff")
)
def test_hard_cases_agree_with_the_whole_state_space(name):
    """On a small, leaky membrane, where the nonlinear filter is far from linear."""
    membrane = js.Membrane(area=20.0, leak_conductance=0.05, reversal_potential=-95.0)
    psp, expected = (
        js.psp(HARD[name], membrane, TS, plan=PLAN),
        dense.solve(HARD[name], TS, membrane),
    )
    assert_allclose([psp.mean, psp.std], [expected.mean, expected.std], 1e-6)
    assert_allclose(psp.skewness, expected.third / expected.std**3, 1e-4)


def test_long_after_the_release_the_potential_only_decays():
    membrane = js.Membrane()
    psp = js.psp(SMALL, membrane, [0, 50, 1050, 1e9], plan=PLAN)
    decay = np.exp(-1000 * membrane.leak_rate)
    assert_allclose(
        [psp.mean[2], psp.std[2]], [decay * psp.mean[1], decay * psp.std[1]], 1e-6
    )
    assert_allclose([psp.skewness[2], psp.cv[2]], [psp.skewness[1], psp.cv[1]], 1e-5)
    assert psp.mean[0] == psp.std[0] == psp.skewness[0] == 0
    assert abs(psp.mean[3]) + psp.std[3] < 1e-80
    assert np.all(np.isfinite([psp.pdf(0.0), psp.quantile(0.3), psp.skewness]))


@pytest.mark.parametrize(
    "synapse",
    [SMALL, pytest.param(HARD["stiff binding"], marks=pytest.mark.slow)],
    ids=["small", "stiff"],
)
def test_theorem_1_agrees_with_the_moment_fields(synapse):
    membrane, ts = js.presets.FAST_NEURON, [0, 0.05, 2.0]
    std = js.psp(synapse, membrane, ts, filter="linear", plan=PLAN).std
    assert_allclose(
        js.variance_from_autocovariance(synapse, membrane, ts), std**2, 1e-5
    )


@given(st.floats(-3, 3))
def test_the_density_has_the_moments_and_quantiles_it_was_given(skewness):
    peaks = _density.Peaks(*np.array([1.0, 2.0, 0.5, skewness]).reshape(4, 1, 1))
    x = np.sinh(np.linspace(-6.5, 6.5, 40_001))
    v = 2 + 0.5 * x
    pdf = np.asarray(_density.pdf(peaks, np.array([0.5]), v))[0]
    assert pdf.min() >= 0
    moments = [np.trapezoid(pdf * x**j, v) for j in range(4)]
    assert_allclose(moments, [1, 0, 1, skewness], atol=1e-4)
    q = np.array([0.01, 0.4, 0.999])
    assert_allclose(_density.cdf(peaks, _density.quantile(peaks, q)[0])[0], q, 1e-8)


def test_the_gaussian_is_the_papers():
    psp, v = js.psp(SMALL, js.Membrane(), TS, plan=PLAN), np.linspace(0, 0.2, 5)
    gaussian = stats.norm(psp.mean[:, None], psp.std[:, None])
    assert_allclose(psp.pdf(v, gaussian=True), gaussian.pdf(v), 1e-4, 1e-9)
    assert_allclose(
        psp.quantile([0.1, 0.9], gaussian=True), gaussian.ppf([0.1, 0.9]), 1e-6
    )


def test_the_current_is_the_occupancy_in_picoamperes():
    solution = js.solve(SMALL, TS, plan=PLAN)
    current, occupied = js.current(solution, js.Membrane(), -70.0), solution.occupied
    assert_allclose([current.mean, current.std], [-7 * occupied.mean, 7 * occupied.std])
    assert_allclose(current.skewness, -occupied.skewness)
    assert_allclose(current.quantile(0.025), -7.0 * occupied.quantile(0.975))
    assert js.current(solution, js.Membrane()).unitary == -8


def test_bad_arguments_are_refused():
    with pytest.raises(js.InputError, match="Did you mean 'linear'"):
        js.psp(SMALL, js.Membrane(), TS, filter="liner")
    with pytest.raises(js.InputError, match=r"must be a jaxsyn\.Membrane"):
        js.psp(SMALL, TS, TS)
    with pytest.raises(js.InputError, match="holding_potential must be finite"):
        js.current(js.solve(SMALL, TS, plan=PLAN), js.Membrane(), np.nan)
