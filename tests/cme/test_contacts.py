"""The counts of several contacts are the convolution of one's."""

import functools

import jax
import numpy as np
import pytest
from scipy import signal, stats

import jaxsyn as js
from tests.synapses import SMALL, THREE_STATES

TS = [0.2, 1.0]
FAILING = THREE_STATES.replace(release=js.Release(probability=0.4))


def thrice(pmf):
    return functools.reduce(signal.convolve, [np.asarray(pmf)] * 3)


@pytest.mark.parametrize("synapse", [SMALL, FAILING], ids=["windows", "cumulants"])
def test_every_distribution_is_convolved(synapse):
    one, three = (js.solve(synapse.replace(contacts=n), TS) for n in (1, 3))
    pairs = [(one.occupied, three.occupied), (one.transmitters, three.transmitters)]
    for single, whole in [
        *pairs,
        *zip(one.states.values(), three.states.values(), strict=True),
    ]:
        expected = np.array([thrice(row) for row in single.pmf])
        np.testing.assert_allclose(whole.pmf, expected, atol=1e-13)
        count = stats.rv_discrete(
            values=(range(expected.shape[1]), expected[1] / expected[1].sum())
        )
        found = whole.mean[1], whole.variance[1], whole.skewness[1]
        np.testing.assert_allclose(found, count.stats(moments="mvs"), rtol=2e-3)
        assert np.all(whole.error >= 3 * single.error)
    clamp = js.current(three, js.Membrane())
    np.testing.assert_allclose(clamp.mean, -8 * three.occupied.mean)
    np.testing.assert_allclose(clamp.quantile(0.1), -8 * three.occupied.quantile(0.9))


def test_a_tolerance_that_is_given_holds_for_all_contacts():
    solution = js.solve(THREE_STATES.replace(contacts=20), TS, tolerance=1e-4)
    assert solution.tolerance == 1e-4 and np.max(solution.error) <= 1e-4


def test_joint_distributions_are_convolved():
    three = SMALL.replace(contacts=3)
    joint = js.solve(three, TS).joint(1.0)
    np.testing.assert_allclose(joint, thrice(js.solve(SMALL, TS).joint(1.0)), atol=1e-7)
    pair = np.asarray(js.two_time(three, *TS).joint)
    counts = np.arange(len(pair))
    covariance = counts @ pair @ counts - (counts @ pair.sum(1)) * (
        counts @ pair.sum(0)
    )
    np.testing.assert_allclose(
        js.autocovariance(three, *TS)[0, 0], covariance, atol=1e-3
    )


def test_the_simple_models_and_the_mean_field_count_all_contacts():
    one, three = (js.solve(SMALL.replace(contacts=n), TS) for n in (1, 3))
    single, whole = (js.compare(x).binomial.distribution.pmf[1] for x in (one, three))
    np.testing.assert_allclose(whole, thrice(single), atol=1e-12)
    fields = [js.mean_field(x.synapse, TS) for x in (one, three)]
    np.testing.assert_allclose(fields[1].transmitters, 3 * fields[0].transmitters)


def test_the_sites_of_all_contacts_release_binomially():
    release = js.Release(times=[0, 2], probability=0.4)
    one, five = (
        js.responses(THREE_STATES.replace(release=release, contacts=n)) for n in (1, 5)
    )
    np.testing.assert_allclose(five.vesicles.pmf[1], stats.binom.pmf(range(6), 5, 0.4))
    np.testing.assert_allclose([five.mean, five.std**2], [5 * one.mean, 5 * one.std**2])
    np.testing.assert_allclose(five.receptor_gain, one.receptor_gain)


@pytest.mark.slow
def test_the_pmf_of_contacts_has_a_derivative():
    def mean(rate, from_pmf):
        count = js.solve(THREE_STATES.replace(contacts=2, koff=rate), TS).occupied
        return (
            count.pmf[1] @ np.arange(count.pmf.shape[1]) if from_pmf else count.mean[1]
        )

    expected = (mean(4.01, False) - mean(3.99, False)) / 0.02
    np.testing.assert_allclose(jax.jacfwd(mean)(4.0, True), expected, rtol=1e-3)


def test_simulated_contacts_have_that_distribution():
    synapse, key = FAILING.replace(contacts=3), jax.random.key(0)
    runs = js.simulate(synapse, TS, key=key, realisations=3000, method="gillespie")
    counts = np.asarray(runs.occupied)[:, 0]

    def gap(contacts):
        cdf = np.cumsum(
            js.solve(FAILING.replace(contacts=contacts), TS).occupied.pmf[0]
        )
        return abs((counts[:, None] <= np.arange(len(cdf))).mean(0) - cdf).max()

    assert gap(3) < 0.03 < 0.1 < gap(2)
    np.testing.assert_array_equal(
        runs.released, THREE_STATES.transmitters * runs.vesicles
    )
    assert np.asarray(runs.vesicles).max() == 3


@pytest.mark.parametrize("contacts", [0, 2.5, True, "3", 100_001, [2]])
def test_a_bad_number_of_contacts_is_refused(contacts):
    with pytest.raises(
        js.InputError, match="contacts must be a whole number from 1 to"
    ):
        SMALL.replace(contacts=contacts)


def test_a_pmf_that_is_too_large_is_refused_but_its_moments_work():
    count = js.solve(
        THREE_STATES.replace(contacts=100_000), np.linspace(0.1, 1, 127)
    ).occupied
    assert count.mean[0] > 1e5
    with pytest.raises(js.InputError, match="use its moments"):
        _ = count.pmf
