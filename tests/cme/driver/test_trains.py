"""Trains of any length, against tables, enumerated histories and Gillespie paths."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsyn as js
from jaxsyn.cme.cumulants import _trains
from tests.marks import some_slow
from tests.random_trains import true_and_stated_errors
from tests.reference import TRAIN_TABLES, Table, l1
from tests.synapses import THREE_STATES

MEMBRANE = js.Membrane()


def train(spikes, gap=1.0, synapse=THREE_STATES, **terminal):
    release = js.Release(times=gap * np.arange(spikes), **terminal)
    return synapse.replace(release=release)


@pytest.mark.parametrize("name", TRAIN_TABLES)
def test_the_moments_of_the_tables_are_met(name):
    table = Table(name)
    occupied = js.solve(table.synapse, table.ts).occupied
    psp = js.psp(table.synapse, table.membrane, table.ts)
    for key in ("mean", "variance"):
        assert_allclose(getattr(occupied, key), table.column("occupied", key), 1e-4)
    for key in ("mean", "std"):
        assert_allclose(getattr(psp, key), table.column("psp_nonlinear", key), 1e-4)


@pytest.mark.parametrize("name", some_slow(TRAIN_TABLES, *TRAIN_TABLES[:2]))
def test_the_pmfs_of_the_tables_are_met(name):
    table = Table(name)
    found = js.solve(table.synapse, table.ts, tolerance=1e-3).occupied
    assert found.pmf.min() >= 0 and found.error.max() <= 1e-3
    assert l1(found.pmf, table.pmf("occupied", found.pmf.shape[1])) < 2e-3


@pytest.mark.parametrize("seed", some_slow([0, 3, 6, 9, 10, 17], 9, 10, 17))
def test_the_stated_errors_hold_against_every_history(seed):
    """benchmarks/honesty.py does the same for many more trains."""
    errors = true_and_stated_errors(seed)
    for true, stated in errors.values():
        assert np.all(true <= 3 * stated)
    assert errors["pmf"][1].max() <= 1e-2 and errors["moments"][1].max() < 1e-2


def amplitudes(synapse, peak_times, runs):
    edges = np.column_stack([synapse.release.times, peak_times]).ravel()
    key = jax.random.key(0)
    paths = js.simulate(synapse, edges, key=key, realisations=runs, method="gillespie")
    levels = np.asarray(paths.occupied)
    return levels[:, 1::2] - levels[:, ::2]


def test_merged_histories_give_the_moments_of_every_count(monkeypatch):
    """The molecules that are left vary with the vesicles that came, early on as well."""
    release = js.Release(times=0.1 * np.arange(5), probability=0.5, recovery_time=1.0)
    synapse, ts = THREE_STATES.replace(release=release), [0.05, 0.25, 0.4, 0.45, 1.5]

    def moments():
        solution = js.solve(synapse, ts, tolerance=1e-4)
        counts = solution.transmitters, *solution.states.values()
        return [[count.mean, count.variance] for count in counts]

    exact = moments()
    monkeypatch.setattr(_trains.Train, "listing", lambda *_, **__: 0)
    assert_allclose(moments(), exact, 2e-4)


def test_depletion_correlates_responses_as_in_gillespie_paths():
    synapse = train(6, 1.5, probability=0.5, sites=2, recovery_time=20.0)
    found = js.responses(synapse)
    drawn = amplitudes(synapse, found.peak_times, 20_000)
    correlation = np.diag(np.corrcoef(drawn.T), 1)
    assert_allclose(found.mean, drawn.mean(0), atol=4 * found.std.max() / 140)
    assert_allclose(found.std, drawn.std(0), rtol=0.03)
    assert_allclose(found.correlation, correlation, atol=0.025)

    # Independent releases with the same chances have the wrong correlations.
    chances = np.asarray(found.vesicles.mean) / 2
    twin = js.responses(train(6, 1.5, probability=chances, sites=2))
    assert_allclose(twin.vesicles.pmf, found.vesicles.pmf, atol=1e-12)
    assert abs(twin.correlation[0] - correlation[0]) > 0.2


def test_a_pair_of_ampa_responses_has_the_outside_numbers():
    pair = train(2, 20.0, js.presets.AMPA, probability=0.5, recovery_time=500.0)
    found = js.responses(pair)
    assert found.paired_pulse_ratio == pytest.approx(0.51, abs=0.006)
    assert found.correlation[0] == pytest.approx(-0.56, abs=0.006)
    assert_allclose(found.depletion, [1, 1 - 0.5 * np.exp(-20 / 500)])
    assert_allclose(found.facilitation, 1)
    # A second vesicle is rare after a first, so it seldom meets desensitised receptors.
    assert 0.97 < found.receptor_gain[1] < 1


def test_sites_that_all_release_are_one_larger_vesicle():
    ts = [0.1, 0.6, 1.2]
    shared = js.solve(
        train(2, sites=12, synapse=THREE_STATES.replace(transmitters=50)), ts
    )
    large = js.solve(train(2, synapse=THREE_STATES.replace(transmitters=600)), ts)
    assert l1(shared.occupied.pmf, large.occupied.pmf) < 1e-5


def test_twelve_uncertain_sites_are_a_binomial_mixture():
    ts, small = [0.1, 0.6], THREE_STATES.replace(transmitters=100)
    found = js.psp(train(1, synapse=small, sites=12, probability=0.3), MEMBRANE, ts)
    counts = np.arange(1, 13)
    each = [js.psp(small.replace(transmitters=100 * k), MEMBRANE, ts) for k in counts]
    weights = stats.binom.pmf(counts, 12, 0.3)
    mean = weights @ np.array([x.mean for x in each])
    square = weights @ np.array([x.mean**2 + x.std**2 for x in each])
    assert_allclose([found.mean, found.std**2], [mean, square - mean**2], 1e-4)


def test_spikes_far_apart_repeat_the_first_response_however_many():
    synapse = train(150, 400.0, probability=0.4, recovery_time=10.0)
    ts = np.array(synapse.release.times) + 0.3
    found, alone = (js.solve(x, ts).occupied for x in (synapse, THREE_STATES))
    mean, variance = alone.mean[0], alone.variance[0]
    assert_allclose(found.mean, 0.4 * mean, 1e-4)
    assert_allclose(found.variance, 0.4 * variance + 0.24 * mean**2, 1e-4)


def test_a_long_trains_density_has_its_moments():
    synapse = train(12, probability=0.5, recovery_time=2.0)
    psp = js.psp(synapse, MEMBRANE, [0.5, 11.5])
    assert_allclose(psp.cdf(1e-9)[0], 0.5, 1e-6)
    v = np.linspace(0, psp.mean[1] + 8 * psp.std[1], 2001)
    survival = 1 - np.asarray(psp.cdf(v)[1])
    assert_allclose(np.trapezoid(survival, v), psp.mean[1], 5e-3)
    second = np.trapezoid(2 * v * survival, v)
    assert_allclose(second, psp.mean[1] ** 2 + psp.std[1] ** 2, 5e-3)


def test_new_values_and_more_spikes_compile_nothing(compilations):
    def everything(spikes, **terminal):
        synapse = train(spikes, facilitation=0.1, facilitation_time=3.0, **terminal)
        js.psp(synapse, MEMBRANE, np.linspace(0, spikes, 7 * spikes), tolerance=1e-3)
        js.responses(synapse, tolerance=1e-3)

    everything(10, probability=0.5, recovery_time=2.0)
    compilations.clear()
    everything(11, probability=0.3, recovery_time=5.0)
    everything(40, probability=0.6, recovery_time=1.0, sites=2)
    assert not compilations


def test_windows_refuse_a_long_train_that_depletes():
    synapse = train(9, synapse=js.presets.S2, probability=0.5, recovery_time=2.0)
    with pytest.raises(js.InputError, match="use the method 'cumulants'"):
        js.solve(synapse, [9.0], method="windows")
