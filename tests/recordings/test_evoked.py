"""Stimuli and their responses, and what must not pass for a response."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import jaxsyn as js
from benchmarks.simulated_events import waveform

TS = 0.05 * np.arange(6000)
LONG = 0.05 * np.arange(100_000)
STIMULI, SIZES = (50, 70, 90), np.array([40.0, 60.0, 80.0])
ARTEFACTS = {
    "two phases": lambda t: (
        500 * ((t >= 0) & (t < 0.1)) - 400.0 * ((t >= 0.1) & (t < 0.2))
    ),
    "wide": lambda t: 400 * ((t >= 0) & (t < 0.5)) - 400.0 * ((t >= 0.5) & (t < 1)),
    "decaying": lambda t: -900 * (t >= 0) * np.exp(-np.abs(t) / 0.3),
    "small": lambda t: 25.0 * ((t >= 0) & (t < 0.2)),
    "none": lambda t: 0 * t,
}


def noise(count, ts=TS):
    white = np.random.default_rng(0).normal(0, 2, (count, len(ts)))
    return signal.lfilter([0.6], [1, -0.8], white) - 50


def train(sizes, artefact="two phases", stimuli=STIMULI, ts=TS):
    """Responses of `sizes`, with a row for each sweep, 2 ms after each stimulus."""
    sweeps = noise(len(sizes), ts)
    for time, size in zip(stimuli, np.transpose(sizes), strict=True):
        sweeps += ARTEFACTS[artefact](ts - time)[None]
        sweeps += np.outer(size, waveform(ts - time - 2, 0.4, 10))
    return sweeps


def detect(sweeps, ts=TS, unit="pA", **options):
    return js.detect_events(js.Recording(ts=ts, sweeps=sweeps, unit=unit), **options)


@settings(max_examples=12)
@given(st.sampled_from(list(ARTEFACTS)), st.sampled_from([-1, 1]), st.integers(4, 12))
def test_each_response_of_a_train_is_measured_without_the_last_ones_tail(
    artefact, sign, count
):
    events = detect(train(np.tile(sign * SIZES, (count, 1)), artefact))
    measured = js.measure_events(events)
    assert (events.kind, events.sign) == ("evoked", sign)
    assert events.stimulus.tolist() == [0, 1, 2] * count
    np.testing.assert_allclose(
        measured.train.time, STIMULI, atol=2 if artefact == "none" else 0.11
    )
    np.testing.assert_allclose(measured.train.amplitude, sign * SIZES, rtol=0.05)
    assert measured.paired_pulse_ratio == pytest.approx(1.5, rel=0.05)
    assert measured.decay.mean() == pytest.approx(10, rel=0.1)
    assert np.abs(events.sweeps).max() < 95


@pytest.mark.parametrize("stimuli", [None, STIMULI])
def test_failures_are_kept_and_counted(stimuli):
    released = np.random.default_rng(1).random((30, 3)) < [[0.2, 0.5, 0.9]]
    sizes = -SIZES[None] * released
    events = detect(train(sizes), stimuli=stimuli)
    measured = js.measure_events(events)
    assert np.mean(events.failures != ~released.ravel()) <= 0.02
    np.testing.assert_allclose(measured.amplitude, sizes.ravel(), atol=5)
    np.testing.assert_allclose(
        measured.train.failure_rate, 1 - released.mean(0), atol=0.04
    )
    np.testing.assert_allclose(
        measured.train.cv, -sizes.std(0, ddof=1) / sizes.mean(0), rtol=0.1
    )
    assert np.isnan(measured.rise[events.failures]).all()
    first = events.select(events.stimulus == 0)
    assert first.origins[:, 0].tolist() == list(range(30))
    np.testing.assert_allclose(first.baselines, -50, atol=3)


def test_one_long_sweep_has_evoked_and_spontaneous_events_apart():
    stimuli, onsets = np.arange(300, 5000, 600), np.arange(100, 5000, 300)
    sweeps = train(np.full((1, 8), -60), stimuli=stimuli, ts=LONG)
    sweeps -= sum(20 * waveform(LONG - t, 0.3, 3) for t in onsets)[None]
    evoked, own = detect(sweeps, LONG), detect(sweeps, LONG, kind="spontaneous")
    np.testing.assert_allclose(evoked.origins[:, 1], stimuli, atol=0.11)
    np.testing.assert_allclose(own.origins[:, 1], onsets, atol=0.3)
    assert (evoked.dropped, own.dropped) == ({"spontaneous": 17}, {"evoked": 8})


def test_a_stimulus_may_move_from_sweep_to_sweep():
    times = [[50, 80 + 20 * i] for i in range(6)]
    sweeps = noise(6)
    for sweep, row in zip(sweeps, times, strict=True):
        for t in row:
            sweep += ARTEFACTS["two phases"](TS - t) - 50 * waveform(TS - t - 2, 0.4, 6)
    for stimuli in (None, times):
        found = detect(sweeps, stimuli=stimuli).origins[:, 1]
        np.testing.assert_allclose(found, np.ravel(times), atol=0.11)


def test_an_artefact_is_found_before_a_response_that_dwarfs_it():
    sweeps = noise(5)
    for t in (50, 70):
        sweeps += (
            ARTEFACTS["two phases"](TS - t) - 4000 * waveform(TS - t - 1, 0.1, 0.8)
        )[None]
    events = detect(sweeps)
    np.testing.assert_allclose(events.origins[:, 1], [50, 70] * 5, atol=0.11)
    assert events.sweeps.max() < 20 and not events.dropped


def step(ts, start, size):
    return (ts > start) * size * (1 + 15 * np.exp(-np.abs(ts - start) / 1.5))


def test_responses_during_a_long_step_have_no_known_holding_potential():
    ts = LONG[:20_000]
    sweeps = train(np.full((4, 1), 40), stimuli=[350], ts=ts)
    sweeps += (step(ts, 100, 100) + step(ts, 700, -100))[None]
    held = js.Recording(ts=ts, sweeps=sweeps, unit="pA", holding_potential=-70)
    events = js.detect_events(held)
    assert (len(events.sweeps), events.sign, events.holding_potential) == (4, 1, None)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(
    ("count", "corners", "last"),
    [
        (1, [1000, 1050, 1100], 0),
        (3, [1000, 1050, 1100], 0),
        (2, [1000, 1020, 1020.3], 0),
        (2, [1000, 1200, 1200.3], 0),
        (2, [1000, 1050, 1100], -80),
    ],
)
def test_a_few_events_beside_a_step_and_a_ramp_set_the_sign(sign, count, corners, last):
    sweep = noise(1, LONG)[0] + step(LONG, 200, -40) + step(LONG, 400, 40)
    sweep += np.interp(LONG, corners, [0, -80, last])
    onsets = 2700 + 400 * np.arange(count)
    sweep += sum(sign * 20 * waveform(LONG - t, 0.4, 5) for t in onsets)
    events = detect(sweep, LONG)
    assert events.sign == sign
    np.testing.assert_allclose(events.origins[:, 1], onsets, atol=0.5)


def test_the_charging_of_a_slow_membrane_is_no_potential():
    ts = LONG[:30_000]
    on, off = (np.expm1(-(ts - t).clip(0) / 30) for t in (100, 600))
    sweep = noise(1, ts)[0] / 20 + 10 * (on - off) + waveform(ts - 1100, 1, 15)
    events = detect(sweep, ts, "mV")
    assert (events.sign, events.dropped) == (1, {"test pulse": 1})
    np.testing.assert_allclose(events.origins[:, 1], [1100], atol=1)


def bump(t, width):
    return np.exp(-((t / width) ** 2))


def action_potential(t):
    return 90 * bump(t, 0.6) - 10 * waveform(t - 1, 1, 20)


NOT_SYNAPTIC = {
    "one phase": (lambda t: -150 * bump(t, 0.4), "pA"),
    "two phases": (lambda t: -150 * bump(t, 0.3) + 50 * bump(t - 0.9, 0.7), "pA"),
    "action potential": (action_potential, "mV"),
}


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize("kind", NOT_SYNAPTIC)
def test_spikes_are_refused(kind, aligned):
    shape, unit = NOT_SYNAPTIC[kind]
    ts, times = (TS[:1000], [10]) if aligned else (LONG, 50 + np.arange(20) ** 1.5 * 55)
    sweeps = (
        noise(20 if aligned else 1, ts) / 5 + sum(shape(ts - t) for t in times)[None]
    )
    with pytest.raises(js.InputError, match="not synaptic"):
        detect(sweeps, ts, unit)


def test_potentials_are_found_between_action_potentials():
    sweep = noise(1, LONG)[0] / 20 + sum(
        action_potential(LONG - t) for t in (500, 1500, 2500)
    )
    sweep += sum(1.5 * waveform(LONG - t, 1, 15) for t in range(250, 5000, 500))
    events = detect(sweep, LONG, "mV")
    assert (len(events.sweeps), events.dropped) == (10, {"spike or artefact": 3})


@pytest.mark.parametrize("count", [1, 20])
def test_a_step_that_does_not_end_is_refused(count):
    with pytest.raises(js.InputError, match=rf"dropped: {count} \(test pulse\)"):
        detect(noise(count) + step(TS, 20, -50)[None])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stimuli": [400]}, "within the sweeps"),
        ({"stimuli": [np.nan]}, "within the sweeps"),
        ({"stimuli": []}, "list of times"),
        ({"stimuli": "50"}, "list of times"),
        ({"stimuli": [[50], [60]]}, "each of the 4 sweeps"),
        ({"kind": "evoke"}, "Did you mean 'evoked'"),
        ({"kind": "evoked"}, "--stimuli"),
    ],
)
def test_bad_stimuli_are_refused(options, message):
    with pytest.raises(js.InputError, match=message):
        detect(noise(4), **options)
