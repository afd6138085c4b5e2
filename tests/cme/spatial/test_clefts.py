"""The spatial engine, against another program's particles, the CME and our own particles."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from jaxsyn.cme.spatial._pmfs import polya, third_moment
from tests.marks import some_slow
from tests.reference import CLEFT_TABLES, CleftTable
from tests.synapses import OPEN_CLEFT, THREE_STATES

MEMBRANE, TS = js.Membrane(area=2000.0), np.array([0.05, 0.2, 0.6, 2.0])


def simulated(synapse, ts=TS, runs=6000):
    key = jax.random.key(3)
    return js.simulate(synapse, ts, key=key, realisations=runs, membrane=MEMBRANE)


def assert_agrees(result, samples):
    """To 2% in the mean and 4% in the variance, plus four standard errors."""
    samples = np.asarray(samples, float)
    squares = (samples - samples.mean(0)) ** 2
    for ours, each, share in (
        (result.mean, samples, 0.02),
        (result.std**2, squares, 0.04),
    ):
        allowed = share * abs(each.mean(0)) + 4 * each.std(0) / np.sqrt(len(each))
        assert np.all(abs(ours - each.mean(0)) <= allowed), (ours, each.mean(0))


@pytest.mark.parametrize("name", CLEFT_TABLES)
def test_the_tables_are_met(name, clefts):
    table = CleftTable(clefts, name)
    solution = js.solve(table.synapse, table.ts)
    assert solution.method == "spatial"
    for population, found in solution.populations.items():
        assert (
            table.misses(population, found.occupied.mean, found.occupied.variance).max()
            < 1
        )
        states = [
            found.states[x].mean
            for x in table.synapse.populations[population].scheme.states
        ]
        assert_allclose(
            np.transpose(states),
            table.populations[population]["state_means"],
            0.03,
            0.06,
        )


def test_closed_sides_miss_an_open_table(clefts):
    table = CleftTable(clefts, "off-centre")
    closed = table.synapse.replace(
        geometry=table.synapse.geometry.replace(sides="closed")
    )
    found = js.solve(closed, table.ts).populations["AMPA"].occupied
    assert table.misses("AMPA", found.mean, found.variance).max() > 10


def test_the_preset_is_the_central_table(clefts):
    table = CleftTable(clefts, "central")
    for name, found in js.solve(js.presets.CENTRAL, table.ts).populations.items():
        assert (
            table.misses(name, found.occupied.mean, found.occupied.variance).max() < 1
        )


@pytest.mark.parametrize("name", ["AMPA", "S2"])
def test_a_small_closed_cleft_is_that_of_the_master_equation(name):
    synapse, ts = getattr(js.presets, name), [0.1, 0.3, 1.0, 4.0]
    exact = js.solve(synapse, ts, method="cumulants", tolerance=1e-3).occupied
    found = js.solve(synapse.replace(geometry=js.Geometry()), ts).occupied
    assert_allclose(found.mean, exact.mean, 0.01)
    assert_allclose(found.variance, exact.variance, 0.05)
    distance = abs(found.pmf - exact.pmf).sum(1)
    assert np.all(distance < found.error) and found.error.max() < 0.1


def halves(synapse):
    """The same receptors, as two populations."""
    half = js.Population(scheme=synapse.scheme, receptors=synapse.receptors // 2)
    return synapse.replace(
        receptors=None, scheme=None, populations={"a": half, "b": half}
    )


@pytest.mark.parametrize("area", [50_000.0, 20.0])
def test_populations_without_a_geometry_share_the_mixed_cleft(area):
    """The small membrane is near its reversal potential, where its noise is a small remainder."""
    membrane, both = js.Membrane(area=area), halves(THREE_STATES)
    exact = js.psp(THREE_STATES, membrane, TS, tolerance=1e-3)
    found = js.psp(both, membrane, TS, tolerance=0.1)
    for key in ("mean", "std"):
        assert np.all(abs(getattr(found, key) / getattr(exact, key) - 1) < found.error)
    assert found.error.max() < (0.01 if area > 1000 else 0.2)
    covariances = (
        js.autocovariance(x, TS[1:3], TS, tolerance=1e-2) for x in (both, THREE_STATES)
    )
    ours, theirs = covariances
    assert abs(ours - theirs).max() < 0.01 * theirs.max()


def test_a_merged_train_is_that_of_the_cumulants():
    release = js.Release(times=1.5 * np.arange(7), probability=0.5, recovery_time=4.0)
    synapse, ts = THREE_STATES.replace(release=release), 1.5 * np.arange(7) + 0.4
    found = js.psp(halves(synapse), MEMBRANE, ts)
    exact = js.psp(synapse, MEMBRANE, ts, tolerance=1e-3)
    assert_allclose([found.mean, found.std], [exact.mean, exact.std], 0.02)
    assert np.all(abs(found.std / exact.std - 1) < found.error)
    pair = synapse.replace(release=release.replace(times=(0.0, 1.5)))
    ours, theirs = js.responses(halves(pair)), js.responses(pair, tolerance=1e-3)
    for key in ("mean", "std", "correlation"):
        assert_allclose(getattr(ours, key), getattr(theirs, key), 0.02)


def test_counts_currents_and_the_potential_are_those_of_particles():
    solution, runs = js.solve(OPEN_CLEFT, TS), simulated(OPEN_CLEFT)
    for name in ("near", "far"):
        assert_agrees(
            solution.populations[name].occupied, runs.populations[name].occupied
        )
    assert_agrees(solution.states["carriers.B"], runs.states["carriers.B"])
    assert_agrees(solution.transmitters, runs.transmitters)
    assert_agrees(js.psp(OPEN_CLEFT, MEMBRANE, TS), runs.potential)
    near, far = (runs.populations[name].conducting for name in ("near", "far"))
    clamp, currents = js.current(solution, MEMBRANE), -8 * near + 4 * far
    assert_agrees(clamp, currents)
    assert_agrees(clamp.populations["far"], 4 * far)
    assert np.all(abs(clamp.quantile(0.5) - np.median(currents, 0)) < 0.5 * clamp.std)
    field = js.mean_field(OPEN_CLEFT, TS)
    assert_allclose(
        field.populations["near"], solution.populations["near"].occupied.mean, 0.01
    )


def scattered(**release):
    geometry = OPEN_CLEFT.geometry.replace(release_radius=0.12)
    return OPEN_CLEFT.replace(geometry=geometry, release=js.Release(**release))


def test_the_budget_splits_size_from_place_as_particles_do():
    synapse = scattered(sizes=(0.6, 1.4), probability=0.9)
    parts, runs = (
        js.noise_budget(synapse, MEMBRANE, TS, tolerance=0.05).potential,
        simulated(synapse),
    )
    v, sizes = np.asarray(runs.potential)[:, -1], np.asarray(runs.released)[:, 0]
    assert_allclose(parts.total[-1], v.var(), 0.08)
    within = sum(v[sizes == n].var() * np.mean(sizes == n) for n in np.unique(sizes))
    assert_allclose(parts.location[-1] + parts.molecular[-1], within, 0.08)
    # A release at one point has no such part, and nearly the same molecular noise.
    fixed = js.noise_budget(
        synapse.replace(geometry=OPEN_CLEFT.geometry), MEMBRANE, TS
    ).potential
    assert not np.any(fixed.location) and parts.location[-1] > 0.1 * within
    assert_allclose(parts.molecular[-1], fixed.molecular[-1], 0.25)


@pytest.mark.parametrize(
    "release", some_slow([{"sites": 2}, {"times": (0.0, 0.4)}], {"sites": 2})
)
def test_each_vesicle_lands_by_itself(release):
    synapse = scattered(**release)
    found, runs = js.solve(synapse, TS, tolerance=0.1), simulated(synapse)
    for name in ("near", "far"):
        assert_agrees(found.populations[name].occupied, runs.populations[name].occupied)


def test_gradients_and_batches_are_those_of_plain_calls():
    def peak(x):
        geometry = OPEN_CLEFT.geometry.replace(release_point=(x[3], -0.01))
        changes = {"near.kon": x[0], "diffusion_coefficient": x[1], "cleft_width": x[2]}
        found = js.solve(OPEN_CLEFT.replace(geometry=geometry, **changes), TS).occupied
        return found.mean[1] + found.variance[2]

    point = np.array([8.0, 0.1, 0.02, 0.02])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(peak)))(
        np.array([point, 2 * point])
    )
    assert_allclose(values, [peak(point), peak(2 * point)], 1e-6)
    differences = [
        (peak(point + h) - peak(point - h)) / (2 * h.sum())
        for h in np.diag(1e-5 * point)
    ]
    assert_allclose(gradients[0], differences, 1e-3)


def test_new_rates_places_and_counts_compile_nothing(compilations):
    js.solve(OPEN_CLEFT, TS).occupied.pmf  # noqa: B018
    compilations.clear()
    geometry = OPEN_CLEFT.geometry.replace(release_point=(0.1, 0.1), lateral_size=0.5)
    other = OPEN_CLEFT.replace(geometry=geometry, uptake=1.0, **{"far.receptors": 9})
    assert (
        np.asarray(js.solve(other, [0.0, 1.0, 1e4]).occupied.pmf)[[0, 2], 0].min()
        > 0.999
    )
    assert not compilations


@given(st.integers(2, 300), st.floats(0.02, 0.98), st.floats(1e-4, 0.5))
def test_polyas_distribution_holds_the_beta_binomial_and_the_hypergeometric(
    most, chance, spread
):
    total = 2 * most + 1
    for law in (
        stats.betabinom(most, chance / spread, (1 - chance) / spread),
        stats.hypergeom(total, max(round(chance * total), 1) % total or 1, most),
    ):
        mean, variance, skewness = map(np.asarray, law.stats("mvs"))
        assert_allclose(
            polya(mean, variance, most), law.pmf(np.arange(most + 1)), atol=1e-7
        )
        assert_allclose(
            third_moment(mean, variance, most), skewness * variance**1.5, 1e-6, 1e-7
        )


@pytest.mark.parametrize(
    "call",
    [
        lambda x: js.solve(x, TS, method="cumulants"),
        lambda x: js.solve(x, TS, method="windows"),
        lambda x: js.two_time(x, 0.1, 0.2),
        lambda x: js.linear_noise(x, TS),
        lambda x: js.simulate(x, TS, key=jax.random.key(0), method="gillespie"),
    ],
)
@pytest.mark.parametrize(
    "synapse", [OPEN_CLEFT, js.presets.S0.replace(geometry=js.Geometry(sides="open"))]
)
def test_a_call_that_would_ignore_the_cleft_refuses_it(call, synapse):
    with pytest.raises(js.InputError, match=r"geometry|closed box|populations"):
        call(synapse)
