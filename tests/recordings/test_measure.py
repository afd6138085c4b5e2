import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsyn as js
from benchmarks import simulated_events as simulated


@pytest.fixture(scope="module")
def quiet(recordings):
    return simulated.quiet_stretches(recordings / "17o05026_vc_stim.abf")


@settings(max_examples=10)
@given(st.floats(0.1, 1), st.floats(4, 20), st.sampled_from([-1, 1]))
def test_clean_events_have_their_closed_form_measures(rise, ratio, sign):
    decay, sizes = rise * ratio, sign * np.array([10.0, 20.0, 40.0])
    ts = np.linspace(-decay, 8 * decay, 2000)
    shape = np.exp(-ts.clip(0) / decay) - np.exp(-ts.clip(0) / rise)
    measured = js.measure_events(
        js.Recording(ts=ts, sweeps=np.outer(sizes, shape) - 70, unit="mV")
    )
    top = np.log(ratio) * rise * decay / (decay - rise)
    peak = np.exp(-top / decay) - np.exp(-top / rise)
    np.testing.assert_allclose(measured.amplitude, sizes * peak, rtol=0.01)
    np.testing.assert_allclose(measured.charge, sizes * (decay - rise), rtol=0.02)
    for name, value in simulated.true_measures(rise, decay).items():
        if name not in ("amplitude", "charge"):
            np.testing.assert_allclose(getattr(measured, name), value, rtol=0.02)


@pytest.mark.parametrize(
    ("size", "rise", "decay", "slow"), [(5, 0.3, 3, 0), (10, 0.2, 1.5, 0.2)]
)
def test_events_in_real_noise_are_measured_without_bias(quiet, size, rise, decay, slow):
    rng = np.random.default_rng(0)
    noise = simulated.noise(quiet, 20, rng)
    *_, errors = simulated.score(
        *simulated.with_events(noise, size, rise, decay, rng, slow, 0.25)
    )
    assert abs(errors.pop("amplitude")) < 0.05
    assert max(map(abs, errors.values())) < 0.1


def test_events_of_three_standard_deviations_are_found_in_real_noise(quiet):
    rng = np.random.default_rng(0)
    noise = simulated.noise(quiet, 40, rng)
    found, false, _ = simulated.score(*simulated.with_events(noise, 3, 0.3, 3, rng))
    assert found >= 0.9 and false <= 0.01


def test_each_large_event_has_its_own_kinetics():
    rng = np.random.default_rng(0)
    recording, onsets, truth = simulated.with_events(
        rng.normal(size=100_000), 50, 0.3, 3, rng, spread=0.3
    )
    measured = js.measure_events(js.detect_events(recording))
    nearest, _ = simulated.matches(measured.time, onsets)
    for name in ("amplitude", "rise", "decay"):
        np.testing.assert_allclose(
            getattr(measured, name), truth[name][nearest], rtol=0.12
        )


@pytest.fixture(scope="module")
def events():
    """Four seconds with 20 events, of which two overlap."""
    ts, onsets = 0.1 * np.arange(40_000), [*range(100, 3900, 200), 510]
    sweep = np.random.default_rng(0).normal(size=len(ts))
    sweep -= sum(30 * simulated.waveform(ts - t, 0.3, 3) for t in onsets)
    return js.detect_events(js.Recording(ts=ts, sweeps=sweep, unit="pA"))


def test_frequency_and_intervals_count_the_events_that_overlap(events):
    measured = js.measure_events(events)
    assert len(measured.time) == 18 and measured.frequency == pytest.approx(5)
    np.testing.assert_allclose(measured.interval[:4], [np.nan, 200, 190, 200], atol=0.3)
    assert js.measure_events(events.select([2])).interval == pytest.approx(
        [190], abs=0.3
    )


def test_events_with_other_sweeps_lose_their_origins(events):
    assert not hasattr(events.replace(sweeps=events.sweeps[:5]), "origins")
    fewer = dataclasses.replace(events, sweeps=events.sweeps[:5])
    assert js.measure_events(fewer).amplitude == pytest.approx([-30] * 5, rel=0.05)
    assert js.detect_events(events) is events
