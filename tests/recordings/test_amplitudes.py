"""Amplitudes and failures of evoked responses, in simulated and in real trains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxsyn as js
from benchmarks.simulated_events import waveform

QUANTUM = 5.0  # in standard deviations of the noise


def random_train(seed, count=40, stimuli=6):
    """A recording with artefacts, spontaneous events and drift, its stimuli and its amplitudes."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rise, decay, latency = between(0.15, 0.8), between(2, 15), random.uniform(0.8, 2.5)
    times = np.round(40 + 1e3 / between(10, 200) * np.arange(stimuli), 1)
    ts, sign = (
        0.1 * np.arange(int(10 * (times[-1] + 8 * decay))),
        random.choice([-1, 1]),
    )
    chances = np.linspace(*random.uniform(0.1, 0.6, 2), stimuli)
    quanta = random.binomial(4, chances[None], (count, stimuli))
    sizes = (
        sign
        * QUANTUM
        * (quanta + 0.15 * np.sqrt(quanta) * random.normal(size=quanta.shape))
    )
    white = random.normal(0, np.sqrt(1 - 0.6**2), (count, len(ts)))
    sweeps = signal.lfilter([1], [1, -0.6], white) - 30
    sweeps += np.outer(random.normal(0, 0.02, count), ts)
    tail, lasting = random.uniform(-25, 25), between(0.3, 2)
    for time, size in zip(times, sizes.T, strict=True):
        since = ts - time + 1e-6
        spike = 150 * ((since > 0) & (since < 0.1)) - 120.0 * (
            (since > 0.1) & (since < 0.2)
        )
        sweeps += (spike + tail * (since > 0.2) * np.exp(-np.abs(since) / lasting))[
            None
        ]
        sweeps += np.outer(size, waveform(since - latency, rise, decay))
    for sweep in sweeps:
        for time in random.uniform(0, ts[-1], random.poisson(3e-3 * ts[-1])):
            sweep += sign * QUANTUM * waveform(ts - time, rise, decay)
    return js.Recording(ts=ts, sweeps=sweeps, unit="pA"), times, sizes


def misses(seed):
    """The errors of the means and of the variances, and the share of wrong calls."""
    recording, times, sizes = random_train(seed)
    events = js.detect_events(recording)
    assert_allclose(events.origins[:, 1], np.tile(times, len(sizes)), atol=0.11)
    found, errors = (x.reshape(sizes.shape) for x in (events.amplitudes, events.errors))
    means = np.abs(found.mean(0) - sizes.mean(0)).max() / np.abs(sizes.mean(0)).max()
    variances = np.abs((found.var(0) - np.mean(errors**2, 0)) / sizes.var(0) - 1).max()
    return means, variances, np.mean(events.failures != (sizes.ravel() == 0))


@pytest.mark.parametrize("seed", range(12))
def test_means_variances_and_failures_of_random_trains(seed):
    assert np.all(np.less(misses(seed), [0.05, 0.2, 0.05]))


def detect(recordings, name, **options):
    units = {"unit": "A", "sampling_rate": 5} if name.endswith("txt") else {}
    events = js.detect_events(
        js.read_recording(recordings / "evoked" / name, **units), **options
    )
    return events, js.measure_events(events)


@pytest.mark.parametrize(
    "name",
    [
        "train_mini_before_first_stimulus",
        "train_artefact_tail_1ms",
        "train_blocked",
        "pairs_varying_interval",
        "pairs_gap_free",
        "opto_depressing_no_artefact",
    ],
)
def test_generated_trains_give_their_true_amplitudes(recordings, name):
    events, measured = detect(recordings, f"{name}.csv")
    truth = np.genfromtxt(recordings / f"evoked/{name}.truth.csv", delimiter=",")
    truth = truth[~np.isnan(truth).all(1)]
    assert np.all(np.abs(measured.amplitude - truth.ravel()) < 4 * measured.error)
    assert measured.error.max() < 2.5
    assert np.array_equal(events.failures, truth.ravel() == 0)
    if name == "pairs_varying_interval":
        train = measured.train
        assert_allclose(np.diff(train.time)[::2], [20, 50, 100, 200])
        assert (
            np.all(np.diff(train.ratio[1::2]) < 0)
            and measured.paired_pulse_ratio is None
        )
    if name == "pairs_gap_free":
        assert measured.train.responses.tolist() == [10, 10]
        assert measured.paired_pulse_ratio == pytest.approx(1.69, abs=0.03)


@pytest.mark.parametrize(
    ("name", "amplitude"),
    [
        ("one_ampa_current.txt", -834),
        ("one_nmda_current.txt", 278),
        ("slow_epsps.npz", 0.5),
    ],
)
def test_single_and_slow_responses_have_their_size(recordings, name, amplitude):
    _, measured = detect(recordings, name)
    share = 0.2 if name.endswith("npz") else 0.02
    assert measured.amplitude.mean() == pytest.approx(amplitude, rel=share)
    assert not any(measured.flag)


def test_artefacts_alone_are_failures(recordings):
    events, measured = detect(
        recordings, "real_failures_only.csv", stimuli=[16.4], sign=-1
    )
    assert events.failures.sum() == 12 and abs(measured.amplitude.mean()) < 5
    events, measured = detect(recordings, "crosstalk_only.npz")
    assert events.failures.mean() >= 0.9 and measured.paired_pulse_ratio is None


def test_other_sweeps_in_the_file_change_no_failure(recordings):
    low = js.read_recording(recordings / "evoked_train.csv")
    high, measured = detect(recordings, "evoked_train_high_calcium.csv")
    assert_allclose(measured.train.amplitude, [-241, -534, -895, -1329, -1706], 0.03)
    others = js.read_recording(
        recordings / "evoked/evoked_train_high_calcium.csv"
    ).sweeps
    both = js.detect_events(low.replace(sweeps=np.vstack([low.sweeps, others])))
    assert np.array_equal(
        both.failures, np.r_[js.detect_events(low).failures, high.failures]
    )


def test_options_set_the_blanking_the_latency_and_the_least_amplitude(recordings):
    name = "train_artefact_tail_1ms.csv"
    usual, _ = detect(recordings, name)
    events, _ = detect(
        recordings, name, blank=1.0, latency=(1.0, 3.0), least_amplitude=50
    )
    assert_allclose(events.amplitudes, usual.amplitudes, atol=4)
    assert np.array_equal(events.failures, events.amplitudes > -50)
    with pytest.raises(js.InputError, match="earliest and the latest"):
        detect(recordings, name, latency=(3, 1))
