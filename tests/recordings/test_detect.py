import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import jaxsyn as js

INTERVAL = 0.05
TS = INTERVAL * np.arange(80_000)
ONSETS = 400 + 110.3 * np.arange(30)


def shape(ts, rise=0.3, decay=3.0):
    ts = np.maximum(ts, 0)
    return np.exp(-ts / decay) - np.exp(-ts / rise)


def trace(onsets=ONSETS, size=-25.0, seed=0, **kinetics):
    """Events on a drifting baseline, in coloured noise of 1 pA."""
    white = np.random.default_rng(seed).normal(size=len(TS))
    noise = signal.lfilter([0.6], [1, -0.8], white)
    events = sum(size * shape(TS - t, **kinetics) for t in onsets)
    return events + noise - 50 + 5 * np.sin(TS / 500)


def detect(sweeps, **options):
    return js.detect_events(js.Recording(ts=TS, sweeps=sweeps, unit="pA"), **options)


@settings(max_examples=10)
@given(
    st.sampled_from([-1, 1]), st.floats(15, 500), st.floats(1, 8), st.integers(0, 1000)
)
def test_events_of_any_sign_size_and_speed_are_found_and_aligned(
    sign, size, decay, seed
):
    kinetics = {"rise": decay / 10, "decay": decay}
    events = detect(trace(size=sign * size, seed=seed, **kinetics))
    assert 28 <= len(events.sweeps) <= 30
    expected = sign * size * shape(events.ts, **kinetics)
    assert np.std(events.sweeps.mean(axis=0) - expected) < 0.05 * size
    assert abs(events.sweeps[:, events.ts < -0.3].mean()) < 0.2


def test_overlapping_events_and_test_pulses_are_dropped_and_counted():
    sweep = trace([*ONSETS, ONSETS[3] + 6, ONSETS[9] + 8, TS[-1] - 4])
    for start, sign in ((100, -1), (200, 1)):
        since = TS - start
        sweep += sign * (since > 0) * (20 + 300 * np.exp(-np.abs(since) / 0.5))
    events = detect(sweep)
    assert len(events.sweeps) == 28
    assert events.dropped == {
        "test pulse": 1,
        "overlapping": 4,
        "at the end of a sweep": 1,
    }
    assert "4 (overlapping)" in repr(events)


def test_a_stimulus_in_every_sweep_is_no_spontaneous_event():
    events = detect([trace([100, *ONSETS + 7 * i], seed=i) for i in range(4)])
    assert len(events.sweeps) == 120
    assert events.dropped == {"at the same time in every sweep": 4}


def test_channel_noise_does_not_pass_for_further_events():
    rng, sweep = np.random.default_rng(0), trace([])
    mean = 70 * shape(TS[:400], rise=0.06, decay=1.0)
    for onset in ONSETS:
        flicker = signal.lfilter([0.8], [1, -0.6], rng.normal(size=400))
        sweep[round(onset / INTERVAL) :][:400] -= 7 * (mean + np.sqrt(mean) * flicker)
    assert len(detect(sweep).sweeps) >= 28


def test_the_sign_and_the_window_can_be_chosen():
    both = trace() + trace(ONSETS[:10] + 55, size=25.0, seed=1)
    assert len(detect(both).sweeps) == 30
    upward = detect(both, sign=1, window=(2, 10))
    assert upward.sweeps.shape == (10, 240)
    assert upward.sweeps.mean() > 5


@pytest.mark.parametrize("sweep", [trace([]), np.zeros(len(TS))])
def test_noise_alone_has_no_events(sweep):
    with pytest.raises(js.InputError, match="no events"):
        detect(sweep)


@pytest.mark.parametrize(("start", "decay"), [(-2, 3), (0, 3), (0, 300), (0.5, 3)])
def test_aligned_sweeps_are_left_alone(start, decay):
    ts = start + TS[:500]
    sweeps = 10 * shape(ts, decay=decay) + np.random.default_rng(0).normal(
        size=(20, 500)
    )
    events = js.detect_events(js.Recording(ts=ts, sweeps=sweeps, unit="mV"))
    np.testing.assert_array_equal(events.sweeps, sweeps)


@pytest.mark.parametrize(
    ("name", "sweeps", "least"),
    [("17o05026_vc_stim.abf", 8, 500), ("05210017_vc_abf1.abf", 6, 50)],
)
def test_real_recordings_lose_their_test_pulses(recordings, name, sweeps, least):
    events = js.detect_events(js.read_recording(recordings / name))
    assert events.dropped["test pulse"] == sweeps
    assert len(events.sweeps) > least
    assert np.abs(events.sweeps).max() < 100  # the pulses reach 300 pA
    mean = events.sweeps.mean(axis=0)
    assert 0 < events.ts[mean.argmin()] < 1.5
