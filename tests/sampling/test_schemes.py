"""Receptor schemes, against the reference tables and closed forms."""

import copy
import dataclasses
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import linalg, special, stats

import jaxsyn as js
from jaxsyn.model._parameters import scheme_of, with_scheme
from jaxsyn.model._scheme import step_rates, steps
from jaxsyn.sampling._default_discs import default_geometry, fitted_geometry
from jaxsyn.validation._statistics import compare_distribution, compare_mean
from tests.marks import some_slow
from tests.reference import Table
from tests.synapses import SMALL

METHODS = ["particles", "brownian", "gillespie"]
TABLES = sorted(Path(__file__).parents[1].glob("reference/schemes/*.json"))
MOLECULES_PER_MM = 602_214.076  # in one µm³
# It opens without transmitter too, holds two molecules, and binds while it is open.
RESTLESS = js.Synapse(
    transmitters=8,
    receptors=4,
    scheme=js.Scheme(
        [
            "R <-> R*: opening, closing",
            "R + T <-> A: kon, koff",
            "R* + T <-> A*: 2 kon, koff",
            "A <-> A*: 2 opening, closing",
            "A* + T <-> AA*: kon, 2 koff",
        ],
        {"opening": 30.0, "closing": 60.0, "kon": 200.0, "koff": 50.0},
        {"R*": 0.25, "A*": 0.5, "AA*": 1.0},
    ),
    degradation_rate=0.0,
    cleft_area=0.0036,
)


def options_for(method):
    return {"method": method} | ({"time_step": 2.5e-4} if method == "brownian" else {})


def least_p_value(runs, table, start=0.0):
    """Of every number in the table from `start` ms on, corrected for how many they are."""
    runs, outcomes = jax.device_get(runs), []
    conducting = np.asarray(runs.conducting)

    def mean(samples, expected, variance=0.0):
        outcomes.append(compare_mean(samples, expected, variance, 1e-12))

    def moments(samples, expected, variance):
        mean(samples, expected, variance)
        mean((samples - expected) ** 2, variance, 2 * variance**2)

    for i, row in enumerate(table.rows):
        if row["t"] < start:
            continue
        for name in {"occupied", "transmitters"} & set(row):
            samples = getattr(runs, name)[:, i]
            moments(samples, row[name]["mean"], row[name]["variance"])
            outcomes.append(compare_distribution(samples, table.pmf(name, 4000)[i]))
        moments(
            conducting[:, i], row["conducting"]["mean"], row["conducting"]["variance"]
        )
        potential = row["psp_nonlinear"]
        if start == 0:  # the potential remembers all that came before
            moments(runs.potential[:, i], potential["mean"], potential["std"] ** 2)
        for name, count in zip(table.states, row["state_means"], strict=True):
            variance = count * (1 - count / table.synapse.receptors)
            mean(runs.states[name][:, i], count, variance)
    for entry in table.autocovariance:
        both = runs.occupied[:, np.isin(runs.ts, [entry["t1"], entry["t2"]])]
        mean((both - both.mean(axis=0)).prod(axis=1), entry["value"])
    p_values = [outcome.p_value for outcome in outcomes if outcome is not None]
    return min(p_values) * len(p_values)


def tabled_runs(run, table, synapse, **options):
    """Runs at the table's times, and after them at those of its autocovariances."""
    later = [entry["t2"] for entry in table.autocovariance]
    runs = run(synapse, np.union1d(table.ts, later), **options)
    order = np.argsort(~np.isin(runs.ts, table.ts), kind="stable")
    timed = lambda x: np.shape(x)[-1:] == order.shape  # noqa: E731
    return jax.tree.map(lambda x: np.asarray(x)[..., order] if timed(x) else x, runs)


def with_rate_scaled(synapse, source, target, factor):
    """The synapse with one direction of one transition made faster."""
    scheme = synapse.scheme
    lines = [
        f"{s.source}{' + T' * (s.taken > 0)} -> {s.target}{' + T' * (s.taken < 0)}: "
        f"{rate * (factor if s[:2] == (source, target) else 1)}"
        for s, rate in zip(steps(scheme), step_rates(scheme), strict=True)
    ]
    return synapse.replace(scheme=js.Scheme(lines, conductances=scheme.conductances))


@pytest.mark.parametrize(
    "name", some_slow([path.stem for path in TABLES], "ampa-levels")
)
def test_gillespie_meets_the_table_unless_a_rate_is_ten_percent_off(run, name):
    table = Table(f"schemes/{name}")
    count = 4000 if table.synapse.transmitters < 1000 else 1500
    options = {"method": "gillespie", "realisations": count}
    runs = tabled_runs(run, table, table.synapse, **options)
    assert least_p_value(runs, table) > 0.01
    scheme = table.synapse.scheme
    opening = next(s for s in steps(scheme) if s.target in scheme.conductances)
    wrong = with_rate_scaled(table.synapse, opening.source, opening.target, 1.1)
    assert least_p_value(tabled_runs(run, table, wrong, **options), table) < 1e-4


def test_particles_meet_the_ampa_table_from_a_tenth_of_a_millisecond_on(run):
    table = Table("schemes/ampa")
    runs = run(js.presets.AMPA, table.ts, realisations=500)
    assert least_p_value(runs, table, start=0.1) > 0.01
    wrong = run(js.presets.AMPA.replace(opening=1.1 * 4.24), table.ts, realisations=150)
    assert least_p_value(wrong, table, start=0.1) < 1e-4


@pytest.mark.parametrize("radius", [None, 0.001])
def test_particles_meet_a_table_with_two_levels_whatever_the_discs(run, radius):
    table = Table("schemes/two-levels")
    geometry = radius and js.Geometry(receptor_radius=radius)
    runs = tabled_runs(run, table, table.synapse, geometry=geometry, realisations=400)
    assert runs.geometry.lateral_size == pytest.approx(0.1)
    assert least_p_value(runs, table, start=0.1) > 0.01


@pytest.mark.parametrize("method", some_slow(METHODS, "brownian"))
def test_the_equilibrium_is_the_closed_form(run, method):
    runs = run(
        RESTLESS, np.arange(1, 7) * 0.15, realisations=4000, **options_for(method)
    )
    counts = np.stack([np.ravel(x) for x in runs.states.values()], axis=1)
    assert list(runs.states) == ["R", "R*", "A", "A*", "AA*"]
    bound = np.array([0, 0, 1, 1, 2])
    every = np.array([n for n in np.ndindex((5,) * 5) if sum(n) == 4])
    seen = np.sum(np.all(counts[:, None] == every[None], axis=2), axis=0)

    def p_value(affinity):
        one = np.array([1, 0.5, affinity, affinity, affinity**2 / 2])
        weights = np.prod(one[None] ** every / special.factorial(every), axis=1)
        weights *= special.perm(8, every @ bound)
        expected = len(counts) * weights / weights.sum()
        pooled = np.where(expected < 10, 0, np.arange(len(every)) + 1)
        pairs = [np.bincount(pooled, x)[np.unique(pooled)] for x in (seen, expected)]
        return stats.chisquare(*pairs).pvalue

    affinity = 200 / (MOLECULES_PER_MM * 0.0036 * 0.02) / 50
    assert p_value(affinity) > 1e-3
    assert p_value(1.1 * affinity) < 1e-3


@pytest.mark.parametrize("method", ["particles", "gillespie"])
def test_receptors_start_at_rest_and_flicker_before_a_release(run, deviation, method):
    late = RESTLESS.replace(release=js.Release(times=1.0))
    runs = run(late, 0.025, realisations=4000, **options_for(method))
    open_ = np.asarray(runs.occupied)
    assert deviation(open_, 4 / 3) < 3.5
    products = (open_[:, :1] - 4 / 3) * (open_ - 4 / 3)
    assert deviation(products, 8 / 9 * np.exp(-90 * runs.ts)) < 3.5
    assert deviation(products, 8 / 9 * np.exp(-70 * runs.ts)) > 3.5
    # The linear limit, as the potential stays far below the driving force.
    charge = 80 * 0.1 / 500 * 0.25 * 4 / 3 * -np.expm1(-0.0453 * runs.ts) / 0.0453
    assert deviation(runs.potential, charge) < 3.5


@pytest.mark.parametrize("method", METHODS)
def test_one_molecule_follows_the_matrix_exponential(run, deviation, method):
    synapse = RESTLESS.replace(transmitters=1, receptors=1, degradation_rate=4.0)
    synapse = synapse.replace(kon=100.0, koff=5.0, opening=10.0, closing=20.0)
    runs = run(synapse, 0.3, realisations=2000, **options_for(method))
    on = 100 / (MOLECULES_PER_MM * 0.0036 * 0.02)
    # R, R*, A and A* with the molecule, and then the receptor without it.
    rates = np.array(
        [
            [0, 10, on, 0, 4],
            [20, 0, 0, 2 * on, 4],
            [5, 0, 0, 20, 0],
            [0, 5, 20, 0, 0],
            [0, 0, 0, 0, 0],
        ]
    )
    generator = rates - np.diag(rates.sum(axis=1))
    start = np.array([2 / 3, 1 / 3, 0, 0, 0])
    exact = np.array([start @ linalg.expm(generator * t) for t in runs.ts])
    assert deviation(runs.states["A"], exact[:, 2]) < 3.5
    assert deviation(runs.states["A*"], exact[:, 3]) < 3.5
    assert deviation(runs.transmitters, 1 - exact[:, 4]) < 3.5


@pytest.mark.parametrize("method", some_slow(METHODS, "brownian"))
def test_events_give_the_states_and_conserve_molecules(run, method):
    synapse = RESTLESS.replace(degradation_rate=5.0)
    runs = run(synapse, 0.3, realisations=3, events=True, **options_for(method))
    events, mine = runs.events, runs.events.run == 1
    assert set(events.kind) == {"binding", "unbinding", "transition", "degradation"}
    assert "transitions" in repr(events)

    def count(column, value):
        return np.searchsorted(events.time[mine & (column == value)], runs.ts, "right")

    for name, counts in runs.states.items():
        change = count(events.target, name) - count(events.source, name)
        np.testing.assert_array_equal(counts[1], counts[1, 0] + change)
    held = runs.states["A"] + runs.states["A*"] + 2 * runs.states["AA*"]
    taken = count(events.kind, "binding") - count(events.kind, "unbinding")
    np.testing.assert_array_equal(held[1], taken)
    assert np.all(held <= runs.transmitters)
    open_ = np.array([runs.states[name] for name in ("R*", "A*", "AA*")])
    np.testing.assert_array_equal(runs.occupied, open_.sum(axis=0))
    np.testing.assert_allclose(runs.conducting, np.tensordot([0.25, 0.5, 1], open_, 1))


@pytest.mark.parametrize(
    ("method", "transition"),
    [("particles", "R + T -> O: 500"), ("brownian", "R -> O: 1")],
)
def test_a_scheme_of_one_step_ends_open(method, transition):
    scheme = js.Scheme([transition], conductances={"O": 1.0})
    synapse = RESTLESS.replace(scheme=scheme, degradation_rate=0.5, transmitters=30)
    key = jax.random.key(0)
    runs = js.simulate(synapse, [1e6], key=key, realisations=3, **options_for(method))
    assert runs.occupied.tolist() == [[4]] * 3
    assert runs.transmitters.tolist() == [[4 * scheme.bound[1]]] * 3


@pytest.mark.parametrize("method", some_slow(METHODS, "brownian"))
def test_new_rates_compile_nothing(run, compilations, method):
    run(RESTLESS, 0.01, realisations=3, **options_for(method))
    compilations.clear()
    other = RESTLESS.replace(kon=50.0, opening=0.0, receptors=7, cleft_area=0.01)
    run(other, 0.02, realisations=5, **options_for(method))
    assert not compilations


def test_the_cleft_has_the_synapses_area(run):
    def side(**options):
        return run(RESTLESS, 0.01, realisations=1, **options).geometry.lateral_size

    assert side() == pytest.approx(0.06)
    large = {"receptor_radius": 0.011}
    assert side(geometry=js.Geometry(**large)) == pytest.approx(0.06)
    assert side(geometry=js.Geometry(lateral_size=0.0601, **large)) == 0.0601
    with pytest.raises(js.InputError, match=r"set cleft_area to 0\.0225"):
        side(geometry=js.Geometry(lateral_size=0.15))


def test_any_number_of_discs_fits_and_keeps_its_size_when_the_release_moves():
    for receptors in range(1, 40):
        synapse = RESTLESS.replace(receptors=receptors)
        plain = default_geometry(synapse)
        plain.replace(receptor_positions=plain.centres(receptors))  # checks for overlap
        assert 0.39 < plain.coverage(receptors) < 0.4501
        moved = fitted_geometry(js.Geometry(release_point=(0.01, 0)), synapse)
        assert moved.receptor_radius == plain.receptor_radius
    given = fitted_geometry(js.Geometry(receptor_radius=0.0023), synapse)
    assert given.receptor_radius == 0.0023


@pytest.mark.parametrize("method", some_slow(METHODS, "brownian"))
def test_flickering_for_ever_is_refused(run, method):
    with pytest.raises(js.InputError, match="end earlier"):
        run(RESTLESS.replace(degradation_rate=5.0), 1e9, method=method)


def test_too_many_receptors_are_refused(run):
    with pytest.raises(js.InputError, match="up to 1,000,000,000 receptors"):
        run(RESTLESS.replace(receptors=3e9), method="gillespie")


@pytest.mark.parametrize("method", ["particles", "gillespie"])
def test_the_papers_receptor_has_the_states_r_and_o(small, run, method):
    runs = run(small, method=method, realisations=50)
    np.testing.assert_array_equal(runs.states["R"], 12 - runs.occupied)
    np.testing.assert_array_equal(runs.conducting, runs.occupied)


COPIES = {
    "pickle": lambda x: pickle.loads(pickle.dumps(x)),
    "deepcopy": copy.deepcopy,
    "device_put": jax.device_put,
    "replace": lambda x: jax.device_put(x).replace(release_point=(0.1, 0)),
    "dataclasses": dataclasses.replace,
}


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_what_a_geometry_leaves_out_is_the_synapses_to_set_after_any_copy(copied):
    geometry = copied(js.Geometry(release_point=(0.1, 0)))
    assert (geometry.lateral_size, geometry.receptor_radius) == (0.15, 0.0023)
    wide = fitted_geometry(geometry, js.presets.AMPA.replace(cleft_area=0.09))
    assert wide.lateral_size == pytest.approx(0.3)
    assert wide.receptor_radius == pytest.approx(2 * 0.0057, rel=0.01)
    assert (
        fitted_geometry(copied(wide), js.presets.S0).lateral_size == wide.lateral_size
    )
    for narrow in js.presets.AMPA, js.presets.S0:
        with pytest.raises(js.InputError, match=r"release_point .* to 0\.075"):
            fitted_geometry(geometry, narrow)


@pytest.mark.parametrize("method", ["particles", "gillespie"])
def test_both_ways_to_give_two_states_give_the_same_runs(method):
    paper = SMALL.replace(cleft_area=0.0225)
    scheme = with_scheme(paper, scheme_of(paper))
    options = {"key": jax.random.key(0), "realisations": 5, "method": method}
    one, other = (js.simulate(s, [0.1, 0.5], **options) for s in (paper, scheme))
    assert one.occupied.any() and np.array_equal(one.occupied, other.occupied)
