import diffrax
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxsyn as js
from jaxsyn.diffusion._collocation import Cleft, cleft_field
from jaxsyn.diffusion._kinetics import Kinetics
from jaxsyn.diffusion._modes import MODES
from tests.reference import Table, dense
from tests.synapses import HARD, SMALL

CURVES = "occupied", "transmitters", "pair_rate"


@pytest.mark.parametrize("name", ["S0", "S1", "S2", "small", "train"])
def test_the_tables_are_met(name):
    table = Table(name)
    field = js.mean_field(table.synapse, table.ts)
    for curve in CURVES:
        assert_allclose(getattr(field, curve), table.column("mean_field", curve), 1e-8)


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_agree_with_collocation_in_space(name):
    ts = [0.01, 0.03, 0.1, 0.5]
    field = js.mean_field(HARD[name], ts)
    expected = np.transpose([*map(dense.mean_field(HARD[name], ts[-1]), ts)])
    assert_allclose([getattr(field, curve) for curve in CURVES], expected, 1e-7)


def test_the_pair_rate_stays_accurate_when_almost_nothing_is_solute():
    """An absorbing wall leaves the slowest Robin mode, z tan z = κ a / D."""
    s = SMALL.replace(
        transmitters=6, unbinding_rate=0, degradation_rate=0, binding_rate=9
    )
    strength = s.binding_rate / 2 * s.cleft_width / s.diffusion_coefficient
    z = optimize.brentq(lambda z: z * np.tan(z) - strength, 0, 1.5)
    expected = s.binding_rate / (s.receptors * s.cleft_width) * z / np.tan(z)
    assert_allclose(js.mean_field(s, [0.3, 1.0, 1e6]).pair_rate, expected, 1e-8)


def test_without_binding_molecules_decay_and_spread_between_two_walls():
    s, ts = SMALL.replace(binding_rate=0), np.array([1e-5, 2e-4, 30.0])
    field = js.mean_field(s, ts)
    assert_allclose(field.transmitters, 30 * np.exp(-2 * ts), 1e-8)
    x = np.linspace(0, s.cleft_width, 7)
    spread = 4 * s.diffusion_coefficient * ts[:2, None, None]
    images = x[None, :, None] + 2 * s.cleft_width * np.arange(-5, 6)
    expected = (2 * np.exp(-(images**2) / spread) / np.sqrt(np.pi * spread)).sum(2)
    expected *= 30 * np.exp(-2 * ts[:2, None])
    assert_allclose(field.concentration(x)[:2], expected, 1e-8)


def test_the_profile_holds_the_solute_molecules_and_gives_the_pair_rate():
    s = HARD["slow and stiff"]
    field = js.mean_field(s, [0.005, 0.05, 1.0])
    x, w = np.polynomial.legendre.leggauss(60)
    profile = np.asarray(field.concentration(np.append(x + 1, 2) * s.cleft_width / 2))
    solute = profile[:, :-1] @ w * s.cleft_width / 2
    assert_allclose(solute, field.transmitters - field.occupied, 1e-8)
    assert_allclose(
        s.binding_rate / s.receptors * profile[:, -1] / solute, field.pair_rate, 1e-7
    )
    with pytest.raises(js.InputError, match="cleft_width"):
        field.concentration([20.0])


def test_a_stock_stiff_solver_agrees():
    start = Cleft(np.zeros(MODES), 30.0, np.zeros(1), 0.0, fresh=30.0, age=0.0)
    stock = diffrax.diffeqsolve(
        diffrax.ODETerm(cleft_field),
        diffrax.Kvaerno3(),
        0.0,
        0.1,
        1e-6,
        start,
        (Kinetics.of(SMALL), None),
        stepsize_controller=diffrax.PIDController(1e-7, 1e-9),
    )
    assert_allclose(stock.ys.states[:, 0], js.mean_field(SMALL, [0.1]).occupied, 1e-5)


def test_a_release_counts_at_its_own_time_and_at_its_mean_size():
    release = js.Release(times=(0.5, 1.0, 2.0), probability=(0.5, 1.0, 0.0))
    s = SMALL.replace(release=release, degradation_rate=0)
    field = js.mean_field(s, [0, 0.5, 0.99, 1.0, 2.0])
    assert_allclose(field.transmitters, [0, 15, 15, 45, 45], 1e-10)
    assert_allclose(js.mean_field(SMALL, [0]).transmitters, [30])


def test_gradients_in_every_constant_and_count_match_differences():
    names = list(js.Synapse.ranges())
    start = HARD["slow and stiff"].replace(transmitters=30.5, receptors=11.5)
    values = np.array([getattr(start, name) for name in names])

    def occupied(scales):
        s = start.replace(**dict(zip(names, scales * values, strict=True)))
        return js.mean_field(s, [0.02, 0.5]).occupied.sum()

    ones = np.ones(len(names))
    differences = [
        (occupied(ones + step) - occupied(ones - step)) / 2e-4
        for step in 1e-4 * np.eye(7)
    ]
    assert_allclose(jax.grad(occupied)(ones), differences, 1e-6)
