"""The cumulants against solutions on the whole state space, and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from tests.marks import some_slow
from tests.reference import SCHEME_TABLES, Table, l1
from tests.synapses import HARD, SMALL, THREE_STATES

TS = np.array([0, 0.01, 0.3, 2.0])


def distance(found, table, group):
    return l1(found.pmf, table.pmf(group, found.pmf.shape[1]))


def covariances(table, **options):
    """Ours and the table's, as shares of the variance at the earlier time."""
    t1, t2, expected = np.array([list(row.values()) for row in table.autocovariance]).T
    found = np.diag(js.autocovariance(table.synapse, t1, t2, **options))
    variance = np.interp(t1, table.ts, table.column("occupied", "variance"))
    return found / variance, expected / variance


@pytest.mark.parametrize(
    "name", some_slow(SCHEME_TABLES, "schemes/ampa-small", "schemes/ampa-levels")
)
def test_the_schemes_tables_are_met(name):
    table = Table(name)
    solution = js.solve(table.synapse, table.ts)
    assert solution.method == "cumulants"
    assert solution.error.max() <= solution.tolerance == 1e-5
    assert distance(solution.occupied, table, "occupied") < 2e-5
    for group in ("occupied", "conducting"):
        for key in ("mean", "variance"):
            assert_allclose(
                getattr(getattr(solution, group), key), table.column(group, key), 1e-4
            )
    means = np.column_stack([solution.states[state].mean for state in table.states])
    assert_allclose(means, [row["state_means"] for row in table.rows], 1e-4, 1e-9)
    for state in solution.states.values():
        assert_allclose(
            state.pmf @ np.arange(state.pmf.shape[1]), state.mean, 1e-4, 1e-6
        )

    psp = js.psp(table.synapse, table.membrane, table.ts)
    for key in ("mean", "std"):
        assert_allclose(getattr(psp, key), table.column("psp_nonlinear", key), 1e-4)
    if table.autocovariance:
        assert_allclose(*covariances(table), atol=1e-4)


@pytest.mark.parametrize("name", some_slow(SCHEME_TABLES[:3], "schemes/ampa-small"))
def test_a_lower_tolerance_is_met(name):
    table = Table(name)
    solution = js.solve(table.synapse, table.ts, tolerance=1e-6)
    assert distance(solution.occupied, table, "occupied") < 2e-6


@pytest.mark.parametrize("name", SCHEME_TABLES[:2])
def test_the_transmitters_of_a_scheme_get_the_order_that_they_need(name):
    table = Table(name)
    found = js.solve(table.synapse, table.ts).transmitters
    assert distance(found, table, "transmitters") < 2e-5
    for key in ("mean", "variance"):
        assert_allclose(getattr(found, key), table.column("transmitters", key), 1e-4)


def test_s0_is_met_by_cumulants_as_by_windows():
    table = Table("S0")
    solution = js.solve(table.synapse, table.ts, method="cumulants")
    for group in ("occupied", "transmitters"):
        found = getattr(solution, group)
        assert distance(found, table, group) < 1e-7
        assert_allclose(found.mean, table.column(group, "mean"), 1e-7)
        assert_allclose(found.variance, table.column(group, "variance"), 1e-6)
    assert_allclose(*covariances(table, method="cumulants"), atol=1e-6)


def test_windows_and_the_joint_are_solved_on_demand():
    ours, theirs = (
        js.solve(SMALL, TS, method=m, tolerance=1e-3) for m in ("cumulants", "windows")
    )
    assert (ours.method, theirs.method) == ("cumulants", "windows")
    assert np.array_equal(ours.windows.states, theirs.windows.states)
    assert_allclose(ours.joint(0.3), theirs.joint(0.3))
    for state in "RO":
        assert l1(ours.states[state].pmf, theirs.states[state].pmf) < 2e-3
        assert_allclose(
            ours.states[state].skewness, theirs.states[state].skewness, 1e-3
        )
    assert_allclose(ours.transmitters.skewness, theirs.transmitters.skewness, 1e-2)


@pytest.mark.slow
def test_receptors_that_open_by_themselves_are_binomial():
    scheme = js.Scheme(["R <-> O: 1, 3", "R + T <-> B: 0, 1"], conductances={"O": 0.5})
    synapse = THREE_STATES.replace(scheme=scheme)
    solution = js.solve(synapse, TS)
    assert (
        l1(solution.occupied.pmf, stats.binom.pmf(np.arange(41), 40, 0.25)[None])
        < 1e-10
    )
    survivors = stats.binom.pmf(np.arange(401)[None], 400, np.exp(-2 * TS)[:, None])
    assert l1(solution.transmitters.pmf, survivors) < 1e-5
    assert_allclose(
        js.autocovariance(synapse, [0.0], TS)[0], 7.5 * np.exp(-4 * TS), atol=1e-5
    )
    clamp = js.current(solution, js.Membrane())
    assert_allclose(clamp.mean, -40)
    assert_allclose(clamp.quantile(0.1), -4 * stats.binom.ppf(0.9, 40, 0.25))


@pytest.mark.slow
def test_a_fixed_train_is_met():
    table = Table("train")
    solution = js.solve(table.synapse, table.ts, method="cumulants", tolerance=1e-5)
    assert distance(solution.occupied, table, "occupied") < 1e-5
    left = solution.transmitters
    assert distance(left, table, "transmitters") < left.error.max() < 0.1
    ours, theirs = (
        js.responses(table.synapse, method=m) for m in ("cumulants", "windows")
    )
    for key in ("mean", "std", "correlation"):
        assert_allclose(getattr(ours, key), getattr(theirs, key), 1e-5, 1e-6)


def test_two_states_fall_back_and_a_scheme_says_how_far_it_got():
    assert js.psp(js.presets.S0, js.Membrane(), [1.0]).method == "cumulants"
    # So few molecules would need several more orders.
    assert js.psp(SMALL, js.Membrane(), [1.0], tolerance=1e-12).method == "windows"
    with pytest.warns(UserWarning, match=r"may be off by .* tolerance of 1e-07"):
        hard = js.solve(HARD["saturated"], [1.0, 3.0], method="cumulants")
    assert hard.error.max() > 1e-7


@pytest.mark.slow
def test_sixteen_states_are_solved():
    steps = ["R + T <-> S1: 2, 4"] + [f"S{i} <-> S{i + 1}: 3, 1" for i in range(1, 15)]
    scheme = js.Scheme(steps, conductances={f"S{i}": 1 for i in range(1, 16)})
    # Every bound state is open, and none but the first frees its molecule.
    synapse = THREE_STATES.replace(scheme=scheme, transmitters=4000, cleft_area=0.12)
    solution = js.solve(synapse, [0.3], tolerance=1e-4)
    field = js.mean_field(synapse, [0.3])
    for name, state in solution.states.items():
        assert_allclose(state.mean, field.states[name], 2e-3, 1e-8)


def test_levels_weigh_the_current_and_magnesium_blocks_it():
    table = Table("schemes/two-levels")
    solution, membrane = js.solve(table.synapse, table.ts), js.Membrane(magnesium=1.0)
    unblocked = 1 / (1 + np.exp(0.062 * 40) / 3.57)
    clamp = js.current(solution, membrane, -40.0)
    assert_allclose(
        clamp.mean, -4 * unblocked * table.column("conducting", "mean"), 1e-5
    )
    assert_allclose(
        clamp.std**2,
        (4 * unblocked) ** 2 * table.column("conducting", "variance"),
        1e-5,
    )
    assert_allclose(clamp.quantile(0.5)[1], clamp.mean[1], atol=0.1 * clamp.std[1])
    at_rest = js.Membrane(channel_conductance=0.1 / (1 + np.exp(0.062 * 80) / 3.57))
    assert_allclose(
        *(
            js.psp(table.synapse, m, table.ts, filter="linear").std
            for m in (membrane, at_rest)
        )
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda s: js.solve(s, TS, method="windows"),
            "only for receptors with two states",
        ),
        (lambda s: js.solve(s, TS, method="cumulant"), "Did you mean 'cumulants'"),
        (lambda s: js.solve(s, TS).joint(1.0), "only for receptors with two states"),
        (lambda s: js.solve(s, TS).windows, "only for receptors with two states"),
        (lambda s: js.two_time(s, 0.1, 0.2), "use autocovariance"),
        (lambda s: js.variance_from_autocovariance(s, js.Membrane(), TS), "use psp"),
        (lambda s: js.solve(s.replace(receptors=4.5), TS), "whole number"),
    ],
)
def test_what_a_scheme_cannot_do_is_said(call, message):
    with pytest.raises(js.InputError, match=message):
        call(THREE_STATES)
