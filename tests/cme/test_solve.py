import diffrax
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxsyn as js
from jaxsyn.calls._guards import checked
from jaxsyn.cme.windows import _job
from jaxsyn.cme.windows._state import Capacity, WindowState
from jaxsyn.cme.windows._stepping import master_equation
from tests.marks import some_slow
from tests.reference import Table, dense, l1
from tests.synapses import HARD, PLAN, SMALL

TS = np.array([0.001, 0.01, 0.05, 0.3, 1.0])


@pytest.mark.parametrize("name", ["S0", "S1", "S2", "small", "train"])
def test_the_tables_are_met(name):
    table = Table(name)
    solution = js.solve(table.synapse, table.ts)
    for group in ("occupied", "transmitters"):
        found = getattr(solution, group)
        assert l1(found.pmf, table.pmf(group, found.pmf.shape[1])) < 1e-7
        assert_allclose(found.mean, table.column(group, "mean"), 1e-7)
        assert_allclose(found.variance, table.column(group, "variance"), 1e-6)
    assert solution.lost_mass.max() < 1e-7


@pytest.mark.parametrize("name", some_slow(HARD, "saturated", "slow and stiff"))
def test_hard_cases_agree_with_the_whole_state_space(name):
    solution, expected = (
        js.solve(HARD[name], TS, plan=PLAN),
        dense.solve(HARD[name], TS),
    )
    assert l1(solution.occupied.pmf, expected.occupied) < 1e-7
    assert l1(solution.transmitters.pmf, expected.transmitters) < 1e-7
    assert np.abs(solution.joint(0.3) - expected.joint[3]).sum() < 1e-7


def test_without_binding_survival_is_binomial():
    solution = js.solve(js.presets.S0.replace(binding_rate=0), TS)
    expected = stats.binom.pmf(np.arange(2001), 2000, np.exp(-TS)[:, None])
    assert l1(solution.transmitters.pmf, expected) < 1e-7
    assert np.all(solution.occupied.mean == 0)


def test_one_molecule_binds_at_the_integral_of_the_pair_rate():
    s = SMALL.replace(transmitters=1, unbinding_rate=0, degradation_rate=0)
    grid = np.append(0, np.geomspace(1e-6, 0.1, 4000))
    exposure = integrate.simpson(np.asarray(js.mean_field(s, grid).pair_rate), x=grid)
    solution = js.solve(s, [0.1], plan=PLAN)
    assert_allclose(solution.occupied.pmf[0, 0], np.exp(-12 * exposure), 1e-7)


def test_without_degradation_the_equilibrium_has_detailed_balance():
    s, o = SMALL.replace(degradation_rate=0), np.arange(13)
    affinity = s.binding_rate / (12 * s.cleft_width * s.unbinding_rate)
    weights = special.comb(12, o) * special.perm(30, o) * affinity**o
    solution = js.solve(s, [5.0, 500.0], plan=PLAN)
    assert l1(solution.occupied.pmf, weights / weights.sum()) < 1e-7


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_true_error_is_the_lost_mass(tolerance):
    table = Table("S0")
    solution = js.solve(table.synapse, table.ts, tolerance=tolerance)
    missing = table.pmf("transmitters", 2001) - solution.transmitters.pmf
    assert tolerance / 1e3 < solution.lost_mass[-1] < tolerance
    assert_allclose(np.abs(missing).sum(1), solution.lost_mass, atol=3e-8)
    assert_allclose(1 - solution.occupied.pmf.sum(1), solution.lost_mass, atol=1e-10)


def test_the_tightest_tolerance_is_kept():
    solution = js.solve(js.presets.S2, TS, tolerance=1e-12)
    assert solution.lost_mass.max() <= 1e-12


def test_a_stock_solver_on_the_same_operator_agrees():
    def stock(capacity, problem):
        start = WindowState.empty(capacity, filtered=False)._replace(top=np.float64(30))
        end = diffrax.diffeqsolve(
            diffrax.ODETerm(master_equation),
            diffrax.Tsit5(),
            0.0,
            0.3,
            1e-6,
            start,
            (problem, None),
            stepsize_controller=diffrax.PIDController(1e-10, 1e-13),
        )
        return end.ys.fields[0, 0].sum(0)[:13]

    job = _job.Job.of(checked("synapse", SMALL, js.Synapse), 0.3, 1e-7, PLAN)
    pmf = _job._pose(
        stock,
        job.release,
        30,
        PLAN.capacity,
        1e-7,
        (job.kinetics, None),
        None,
        np.float64(0.3),
    )
    assert l1(js.solve(SMALL, [0.3], plan=PLAN).occupied.pmf, pmf) < 1e-7


def test_the_start_and_the_far_future_are_certain():
    start = js.solve(SMALL, [0], plan=PLAN)
    assert start.transmitters.pmf[0, 30] == start.occupied.pmf[0, 0] == 1
    assert start.occupied.std[0] == start.occupied.cv[0] == start.lost_mass[0] == 0
    late = js.solve(js.presets.S0, [1e3, 1e9])
    assert_allclose(late.transmitters.pmf[:, 0], 1, atol=1e-7)


@pytest.mark.slow
def test_closely_spaced_times_change_nothing():
    ts = np.union1d(TS, np.linspace(0, 1, 100))
    many, few = js.solve(SMALL, ts, plan=PLAN), js.solve(SMALL, TS, plan=PLAN)
    assert l1(many.occupied.pmf[np.isin(ts, TS)], few.occupied.pmf) < 1e-7


@given(
    st.integers(1, 30),
    st.integers(1, 12),
    st.tuples(*[st.one_of(st.just(0.0), st.floats(1e-3, 30))] * 3),
    st.floats(1e-3, 1),
)
def test_any_synapse_gives_a_distribution_with_its_molecules(n, c, rates, diffusion):
    s = js.Synapse(
        transmitters=n,
        receptors=c,
        binding_rate=rates[0],
        unbinding_rate=rates[1],
        degradation_rate=rates[2],
        diffusion_coefficient=diffusion,
    )
    solution = js.solve(s, TS, plan=PLAN)
    occupied, transmitters = solution.occupied, solution.transmitters
    assert min(occupied.pmf.min(), transmitters.pmf.min()) >= 0
    assert_allclose(transmitters.pmf.sum(1) + solution.lost_mass, 1, atol=1e-9)
    assert np.all(np.diff(transmitters.mean) < 1e-7)
    assert np.all(occupied.mean <= transmitters.mean + 1e-7)
    assert np.all(transmitters.mean >= n * np.exp(-rates[2] * TS) - 1e-6)


def test_the_windows_hold_the_distribution_and_little_else():
    solution = js.solve(js.presets.S0, TS)
    for (low, high), pmf in zip(
        solution.windows.occupied, solution.occupied.pmf, strict=True
    ):
        assert pmf[low : high + 1].sum() == pytest.approx(1, abs=1e-7)
    assert solution.windows.states.max() < 0.12 * 2001 * 204


def test_a_buffer_that_is_too_small_grows(monkeypatch):
    monkeypatch.setattr(_job, "forecast", lambda *_: Capacity(1, 16, 8))
    solution = js.solve(SMALL, TS)
    assert solution.plan.capacity.columns > 8
    assert l1(solution.occupied.pmf, js.solve(SMALL, TS, plan=PLAN).occupied.pmf) < 1e-7


def test_quantiles_are_those_of_the_pmf():
    solution = js.solve(SMALL.replace(binding_rate=0), TS, plan=PLAN)
    q = np.array([0.025, 0.5, 0.975])
    expected = stats.binom.ppf(q, 30, np.exp(-2 * TS)[:, None])
    assert np.array_equal(solution.transmitters.quantile(q), expected)
    assert solution.transmitters.quantile(0.5).shape == TS.shape
    with pytest.raises(js.InputError, match="not 95"):
        solution.occupied.quantile(95)


@pytest.mark.parametrize(
    ("synapse", "ts", "options", "message"),
    [
        (SMALL.replace(receptors=11.5), TS, {}, "whole number"),
        (SMALL.replace(unbinding_rate=np.ones(2)), TS, {}, "vmap"),
        (js.Membrane(), TS, {}, "must be a jaxsyn.Synapse"),
        (SMALL, TS[::-1], {}, "increasing"),
        (SMALL, TS, {"tolerance": 0}, "tolerance"),
        (SMALL, TS, {"plan": 3}, "jaxsyn.Plan"),
        (SMALL.replace(transmitters=10**12), TS, {}, "limit"),
        (SMALL.replace(transmitters=10**7, receptors=10**6), TS, {}, "limit"),
        (SMALL.replace(unbinding_rate=1e12, binding_rate=1e10), TS, {}, "limit"),
        (SMALL.replace(degradation_rate=0), [1e9], {}, "limit"),
        (js.presets.S0, np.linspace(0, 1, 500_000), {}, "fewer times"),
    ],
)
def test_bad_input_is_refused_before_any_work(
    synapse, ts, options, message, monkeypatch
):
    monkeypatch.delattr(_job, "trajectory")
    with pytest.raises(js.InputError, match=message):
        js.solve(synapse, ts, **options)


def test_a_plain_call_is_float64_in_a_32_bit_program():
    with jax.enable_x64(False):
        solution = js.solve(SMALL, jax.numpy.array([0.5]), plan=PLAN)
        assert solution.occupied.std.dtype == np.float64
        assert "occupied peaks at" in repr(solution)
        assert not jax.config.jax_enable_x64
        with pytest.raises(js.InputError, match="jax_enable_x64"):
            jax.jit(lambda: js.solve(SMALL, TS, plan=PLAN))()
