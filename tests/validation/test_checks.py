import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import jaxsyn as js
from jaxsyn.validation._checks import gaps, predict, run_checks
from jaxsyn.validation._statistics import bin_starts, compare_distribution, compare_mean
from jaxsyn.validation._verdict import verdict
from tests.marks import some_slow
from tests.reference import Table
from tests.synapses import SMALL, THREE_STATES

TS = np.linspace(0, 1, 21)
MEMBRANE = js.Membrane()


def simulate(synapse, realisations=6000, **options):
    key = jax.random.key(0)
    return js.simulate(
        synapse, TS, key=key, realisations=realisations, membrane=MEMBRANE, **options
    )


@pytest.fixture(scope="module")
def model():
    return predict(SMALL, MEMBRANE, TS)


def test_gillespie_paths_agree_with_solve_autocovariance_and_psp(model):
    checks = run_checks(simulate(SMALL, 60_000, method="gillespie"), model)
    assert len({(check.quantity, check.statistic) for check in checks}) == 9
    assert not gaps(checks)
    assert verdict(checks, 60_000).startswith("NO REAL GAP: all 35 tests")


def test_a_five_percent_error_in_unbinding_is_a_real_gap(model):
    assert not gaps(run_checks(simulate(SMALL), model))
    checks = run_checks(simulate(SMALL.replace(unbinding_rate=5.25)), model)
    words = verdict(checks, 6000)
    assert words.startswith("REAL GAP")
    assert "against the master equation's" in words
    means = [c.outcome for c in gaps(checks) if c[:2] == ("occupied", "mean")]
    assert means and all(-0.04 < m.simulated / m.expected - 1 < -0.01 for m in means)


def test_right_marginals_with_wrong_correlations_are_a_real_gap(model):
    runs = simulate(SMALL, method="gillespie")
    shuffled = np.random.default_rng(0).permuted(np.asarray(runs.occupied), axis=0)
    found = gaps(run_checks(eqx.tree_at(lambda r: r.occupied, runs, shuffled), model))
    assert {check.statistic for check in found} == {"autocovariance"}


def test_a_potential_with_the_wrong_spread_is_a_real_gap(model):
    runs = simulate(SMALL, method="gillespie")
    mean = runs.potential.mean(axis=0, keepdims=True)
    wider = eqx.tree_at(
        lambda r: r.potential, runs, mean + 1.1 * (runs.potential - mean)
    )
    assert {c[:2] for c in gaps(run_checks(wider, model))} == {
        ("potential", "variance")
    }


@pytest.mark.parametrize("size", some_slow([5, 200], 200))
@pytest.mark.parametrize("transmitters", [1, 30])
def test_all_tests_together_seldom_raise_a_false_alarm(transmitters, size):
    synapse = SMALL.replace(transmitters=transmitters, binding_rate=0.05)
    model, trials = predict(synapse, MEMBRANE, TS), 300
    runs = jax.device_get(simulate(synapse, trials * size, method="gillespie"))

    def sweeps(runs):
        return runs.occupied, runs.transmitters, runs.potential

    least = []
    for part in zip(*(np.split(x, trials) for x in sweeps(runs)), strict=True):
        checks = run_checks(eqx.tree_at(sweeps, runs, part), model)
        least.append(len(checks) * min(check.outcome.p_value for check in checks))
    # At a level of 2%, 300 trials may raise 6 alarms; 14 or more have a chance of 0.3%.
    assert np.sum(np.array(least) < 0.02) < 14
    assert np.sum(np.array(least) < 1e-3) < 3


@pytest.mark.slow
def test_a_train_with_failures_agrees_with_particles():
    release = js.Release(times=(0.0, 0.3, 0.6), probability=0.7)
    synapse = SMALL.replace(release=release)
    model = predict(synapse, MEMBRANE, TS)
    assert not gaps(run_checks(simulate(synapse), model))
    surer = synapse.replace(release=release.replace(probability=0.75))
    assert gaps(run_checks(simulate(surer), model))


@pytest.mark.parametrize("name", ["S0", "S2"])
@pytest.mark.slow
def test_the_papers_distributions_at_1_ms_agree_with_6000_runs(name):
    table = Table(name)
    runs = simulate(table.synapse)
    for quantity in ("occupied", "transmitters"):
        samples = np.asarray(getattr(runs, quantity))[:, -1]
        pmf = table.pmf(quantity, 2001)[table.ts == 1][0]
        assert compare_distribution(samples, pmf).p_value > 0.005
        assert compare_distribution(samples + 3, pmf).p_value < 1e-6


def test_the_g_test_is_scipys():
    samples = np.repeat([0, 1, 2, 5], [240, 530, 200, 30])
    outcome = compare_distribution(samples, np.array([0.25, 0.5, 0.25]))
    expected = stats.power_divergence([240, 530, 230], [250, 500, 250], lambda_=0)
    assert outcome.p_value == pytest.approx(expected.pvalue)
    assert outcome.simulated == pytest.approx(0.03)


def test_one_rare_value_or_its_absence_is_no_gap():
    once, never = np.eye(1, 1000)[0], np.zeros(1000)
    assert compare_mean(once, 1e-5, 1e-5, 0).p_value > 0.1
    assert compare_mean(never, 1e-3, 1e-3, 0).p_value > 0.1
    assert compare_mean(never, 0, 0, 0).p_value == 1


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.floats(0.01, 0.5))
def test_every_bin_holds_enough(weights, least):
    pmf = np.append(weights, 1e-3) / (sum(weights) + 1e-3)
    assert np.all(np.add.reduceat(pmf, bin_starts(pmf, least)) >= least - 1e-12)


def test_a_train_that_depletes_passes_and_independent_releases_do_not():
    release = js.Release(
        times=0.2 * np.arange(4), probability=0.5, sites=2, recovery_time=1.0
    )
    synapse = THREE_STATES.replace(release=release)
    model = predict(synapse, MEMBRANE, TS)
    checks = run_checks(simulate(synapse, method="gillespie"), model)
    assert "vesicles" in {check.quantity for check in checks} and not gaps(checks)
    chances = model.vesicles_pmf @ np.arange(3) / 2
    twin = synapse.replace(
        release=release.replace(probability=chances, recovery_time=0)
    )
    found = gaps(run_checks(simulate(twin, method="gillespie"), model))
    assert "variance" in {check.statistic for check in found}
    assert "vesicles" not in {check.quantity for check in found}


def test_the_public_call_tests_the_times_asked_for_and_tabulates_them():
    runs = simulate(SMALL)
    result = js.validate(runs, SMALL, MEMBRANE, at=[0.3, 0.15])
    np.testing.assert_allclose(result.at, [0.15, 0.3])
    assert not result.gaps and repr(result).startswith("NO REAL GAP")
    column = result.tables["occupied"]["runs at 0.3 ms (probability)"]
    assert column[2] == np.mean(np.asarray(runs.occupied)[:, 6] == 2) > 0
    assert js.validate(runs, SMALL.replace(unbinding_rate=5.25), MEMBRANE).gaps
    for quantity in "transmitters", "autocovariance", "potential":
        assert js.plot.validation(result, Figure().subplots(), quantity=quantity).lines


def test_runs_that_cannot_be_tested_are_refused():
    runs = simulate(SMALL)
    train = SMALL.replace(release=js.Release(times=[0, 0.5]))
    bare = dataclasses.replace(runs, potential=None)
    single = dataclasses.replace(runs, occupied=runs.occupied[:1])
    for given_runs, synapse, at, words in [
        (runs, SMALL, [0.123], "did not save 0.123 ms"),
        (runs, SMALL, [np.nan], "finite"),
        (runs, THREE_STATES, (), "other states or spikes"),
        (runs, train, (), "other states or spikes"),
        (bare, SMALL, (), "no potential"),
        (single, SMALL, (), "one run"),
    ]:
        with pytest.raises(js.InputError, match=words):
            js.validate(given_runs, synapse, MEMBRANE, at=at)
