"""The detector, against listed patterns of bits and against simulated ones."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxsyn as js
from tests.synapses import THREE_STATES

# Its response is over in a few intervals, so a few bits make a whole history.
QUICK = THREE_STATES.replace(
    transmitters=500,
    receptors=20,
    scheme=js.Scheme(["R + T <-> O: 2, 4", "O <-> D: 1.5, 6"], conductances={"O": 1.0}),
    degradation_rate=4.0,
)
INTERVAL = 0.6


@pytest.fixture(scope="module")
def found():
    return js.detection(QUICK, interval=INTERVAL)


def listed(synapse, earlier, lags):
    """The pmfs after a 0 and after a 1, with a solve for each pattern of bits."""
    pmfs = [0.0, 0.0]
    for bits in itertools.product([0, 1], repeat=earlier + 1):
        release = js.Release(times=INTERVAL * np.arange(earlier + 1), probability=bits)
        ts = INTERVAL * earlier + np.array(lags)
        pmfs[bits[-1]] += (
            js.solve(synapse.replace(release=release), ts).occupied.pmf / 2**earlier
        )
    return np.array(pmfs)


def error_rates(pmfs):
    below = pmfs.cumsum(-1) - pmfs
    return (1 - below[0] + below[1]) / 2


def test_it_agrees_with_a_list_of_all_patterns(found):
    lags = found.sampling_time * np.array([0.6, 1.0, 1.5])
    pmfs = listed(QUICK, 6, lags)
    rates = error_rates(pmfs)
    assert abs(rates[1].min() - found.error_rate) <= found.accuracy.error_rate < 2e-3
    assert rates[1].argmin() == found.threshold
    assert min(rates[0].min(), rates[2].min()) > found.error_rate
    information = special.rel_entr(pmfs[:, 1], pmfs[:, 1].mean(0)).sum() / (
        2 * np.log(2)
    )
    assert abs(information - found.information) <= found.accuracy.information < 0.03
    # Without the earlier bits, the answer would be far better.
    assert error_rates(listed(QUICK, 0, lags)).min() < found.error_rate / 2


def simulated_error_rate(synapse, found, streams):
    bits = np.random.default_rng(0).integers(2, size=(streams, 60))
    trains = [INTERVAL * np.flatnonzero(row) for row in bits]
    ts = INTERVAL * np.arange(10, 60) + found.sampling_time
    runs = js.simulate(synapse, ts, key=jax.random.key(0), spikes=trains)
    wrong = ((np.asarray(runs.occupied) >= found.threshold) != bits[:, 10:]).mean(1)
    return wrong.mean(), wrong.std() / streams**0.5


def test_it_agrees_with_simulated_bits(found):
    rate, error = simulated_error_rate(QUICK, found, 1500)
    assert (
        abs(rate - found.error_rate)
        < 3.5 * error + found.accuracy.error_rate
        < rate / 8
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"contacts": 2},
        pytest.param(
            {"release": js.Release(probability=0.8, recovery_time=1.0)},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"release": js.Release(probability=0.7, sites=2)}, marks=pytest.mark.slow
        ),
    ],
    ids=["contacts", "depletion", "sites"],
)
def test_the_terminal_and_the_contacts_get_the_same_bits(changes):
    synapse = QUICK.replace(**changes)
    found = js.detection(synapse, INTERVAL, sampling_time=0.2, tolerance=0.1)
    rate, error = simulated_error_rate(synapse, found, 1500)
    assert (
        abs(rate - found.error_rate)
        < 3.5 * error + found.accuracy.error_rate
        < rate / 3
    )


def test_far_apart_the_binomial_model_errs_only_by_missing_a_release():
    found = js.detection(QUICK, interval=100.0)
    assert (found.memory, found.threshold) == (0, 1)
    count = js.solve(QUICK, [found.sampling_time]).occupied
    assert found.error_rate == pytest.approx(count.pmf[0, 0] / 2)
    expected = stats.binom.pmf(0, 20, count.mean[0] / 20) / 2
    assert found.binomial_error_rate == pytest.approx(expected, rel=1e-2)


def test_the_plot_shows_both_rates(found):
    ax = js.plot.error_rates([found])
    drawn = {line.get_ydata()[0] for line in ax.lines}
    assert drawn == {found.error_rate, found.binomial_error_rate}
    assert found.binomial_error_rate == pytest.approx(found.error_rate, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"interval": 0.0}, "interval must be finite and above 0"),
        ({"interval": [1.0, 2.0]}, "interval must be one number"),
        (
            {"interval": 1.0, "sampling_time": 2.0},
            "sampling_time must be a number from 0 to 1",
        ),
        ({"interval": 1.0, "tolerance": 0.0}, "tolerance must be a number from"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(js.InputError, match=words):
        js.detection(QUICK, **arguments)
