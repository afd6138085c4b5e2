"""The results that the README of the real recordings states."""

import numpy as np
import pytest

import jaxsyn as js

UNITS = {"unit": "pA", "time_unit": "ms"}


def read(folder, name):
    return js.read_recording(folder / name, **UNITS if name == "ipscs.txt" else {})


@pytest.mark.parametrize(
    ("name", "shape", "interval", "first", "unit"),
    [
        ("one_trace.atf", (1, 30), 0.1, -10.5, "pA"),
        ("two_traces.atf", (2, 30), 0.1, -10.5, "pA"),
        ("130618-1-12.abf", (3, 50_000), 0.02, -188.3302, "pA"),
        ("us_date.wcp", (11, 256), 1.0, None, "pA"),
        ("test_singleFP.dat", (50, 25_000), 0.04, -51.617, "mV"),
        ("heka_two_sweeps.asc", (2, 30), 0.05, -10, "pA"),
        ("99111002.nwb", (16, 7168), 0.1, -15.5, "mV"),
        ("B95_Ch3_IDRest_107.ibw", (1, 12_000), 0.25, -68.5904, "mV"),
    ],
)
def test_each_format_is_read_whole_or_refused(
    recordings, tmp_path, name, shape, interval, first, unit
):
    recording = js.read_recording(recordings / "formats" / name)
    assert (recording.sweeps.shape, recording.unit) == (shape, unit)
    assert recording.interval == pytest.approx(interval)
    assert first is None or recording.sweeps[0, 0] == pytest.approx(first, abs=1e-4)
    data = (recordings / "formats" / name).read_bytes()
    for size in (0, 2, 50, len(data) // 2, len(data) * 9 // 10):
        # Text that is cut just at the end of a line cannot be told from a whole file.
        (tmp_path / name).write_bytes(data[:size].rstrip(b"\r\n")[:-1])
        with pytest.raises(js.InputError, match=r"cut short|empty|holds no numbers"):
            js.read_recording(tmp_path / name)


@pytest.mark.parametrize("name", ["one_trace.atf", "heka_two_sweeps.asc"])
def test_a_whole_last_line_needs_no_end(recordings, tmp_path, name):
    path = recordings / "formats" / name
    (tmp_path / name).write_bytes(path.read_bytes().rstrip())
    np.testing.assert_array_equal(
        js.read_recording(tmp_path / name).sweeps, js.read_recording(path).sweeps
    )


def test_a_family_of_steps_has_no_one_holding_potential(recordings):
    recording = read(recordings, "formats/171116sh_0013.abf")
    assert recording.holding_potential is None
    assert "-110 mV for most of sweep 0" in repr(recording)


def test_tables_that_are_not_columns_of_sweeps(recordings):
    both = recordings / "formats/voltage_and_current.csv"
    assert js.read_recording(both, 0, unit="mV", time_unit="ms").sweeps[
        :, 0
    ].tolist() == [-70, -69]
    assert js.read_recording(both, 1, **UNITS).sweeps[:, 0].tolist() == [0, 50]
    with pytest.raises(js.InputError, match="named as a voltage"):
        js.read_recording(both, **UNITS)
    with pytest.raises(js.InputError, match="list of events"):
        js.read_recording(recordings / "formats/event_list.asc", **UNITS)
    row = js.read_recording(recordings / "formats/sweep_in_a_row.txt", **UNITS)
    assert row.sweeps.shape == (1, 300) and row.interval == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("name", "peak", "counts"),
    [
        ("granule_cell_mepscs.csv", -9.6, (43, 43)),
        ("17o05026_vc_stim.abf", -14, (850, 950)),
        ("05210017_vc_abf1.abf", -15, (50, 150)),
        ("18808025.abf", -14, (50, 200)),  # -14 takes in the larger events on its ramps
        ("ipscs.txt", -93.5, (94, 94)),
        ("epsps.abf", 0.36, (30, 100)),
    ],
)
def test_spontaneous_events_have_their_stated_mean_peak(recordings, name, peak, counts):
    events = js.detect_events(read(recordings, name))
    assert counts[0] <= len(events.sweeps) <= counts[1]
    assert (events.sweeps.mean(axis=0) / peak).max() == pytest.approx(1, abs=0.1)
    # The peaks of single events do not coincide, so their mean may be the larger.
    measured = js.measure_events(events)
    assert 0.9 < measured.amplitude.mean() / peak < 1.2
    # Events of unlike sizes and speeds have a mean that is somewhat unlike each of them.
    mean = events.sweeps.mean(axis=0)
    width = np.sum(mean / peak > 0.5) * events.interval
    assert measured.half_width.mean() == pytest.approx(width, rel=0.3)
    if events.unit == "mV":
        assert np.median(events.baselines) == pytest.approx(-65.5, abs=0.3)


def test_the_train_is_inward_fails_at_first_and_grows(recordings):
    events = js.detect_events(read(recordings, "evoked_train.csv"))
    train = js.measure_events(events).train
    np.testing.assert_allclose(train.time, 16.4 + 20 * np.arange(5), atol=0.11)
    np.testing.assert_allclose(train.amplitude, [-21, -39, -65, -79, -217], rtol=0.1)
    assert train.responses.tolist() == [20] * 5
    assert train.failure_rate[0] >= 0.4 and train.failure_rate[-1] == 0
    assert events.sweeps.max() < 40  # the artefacts reach 400 pA


@pytest.mark.parametrize("way", ["triggers", "responses", "given"])
def test_pairs_of_varying_latency_are_two_responses(recordings, way):
    recording = read(recordings, "15804044.abf")
    if way != "triggers":
        recording = recording.replace(protocol=None)
    events = js.detect_events(recording, stimuli=[344, 395] if way == "given" else None)
    measured = js.measure_events(events)
    assert events.stimulus.tolist() == [0, 1] * 10 and not events.failures.any()
    assert (measured.amplitude < -100).all()
    onsets = (measured.time + measured.latency).reshape(10, 2)
    np.testing.assert_allclose(np.diff(onsets), 51, atol=4)
    assert np.ptp(onsets[:, 0]) > 15


def test_evoked_and_spontaneous_currents_are_found_apart(recordings):
    recording = read(recordings, "05210017_vc_abf1.abf")
    evoked = js.detect_events(recording, kind="evoked")
    assert (len(evoked.sweeps), evoked.sign) == (6, -1)
    for window in (None, (2, 8)):
        events = js.detect_events(recording, window=window)
        times = events.origins[:, 1]
        assert not np.any((times > 610) & (times < 640))
        assert events.dropped["test pulse"] == 6 <= events.dropped["evoked"]


@pytest.mark.parametrize("with_command", [True, False])
def test_events_beside_a_step_and_a_ramp_are_inward(recordings, with_command):
    recording = read(recordings, "2018_08_23_0009.abf")
    events = js.detect_events(
        recording if with_command else recording.replace(protocol=None)
    )
    times = events.origins[:, 1]
    assert (js.measure_events(events).amplitude < 0).all() and len(times) >= 5
    assert not np.any((times < 210) | ((times > 410) & (times < 510)))


@pytest.mark.parametrize("with_command", [True, False])
@pytest.mark.parametrize("name", ["multichannelAbf1WithTags.abf", "spikes.abf"])
def test_steps_and_spikes_are_not_synaptic(recordings, name, with_command):
    recording = read(recordings, name)
    with pytest.raises(js.InputError, match="not synaptic"):
        js.detect_events(
            recording if with_command else recording.replace(protocol=None)
        )


@pytest.mark.parametrize(
    ("name", "channel", "rows"),
    [("multichannelAbf1WithTags.abf", 1, slice(None)), ("18702001-step.atf", 0, [1])],
)
def test_a_command_and_a_model_cells_ramps_are_not_synaptic(
    recordings, name, channel, rows
):
    recording = js.read_recording(recordings / name, channel)
    with pytest.raises(js.InputError, match="not synaptic"):
        js.detect_events(recording.replace(sweeps=recording.sweeps[rows]))


@pytest.mark.parametrize(
    ("name", "series", "means", "interval"),
    [
        ("two_protocols.nwb", 0, [-20] * 3, 0.05),
        ("two_protocols.nwb", 1, [500] * 3, 0.05),
        ("index_ranges.nwb", 0, [-20, -30, -40], 0.05),
        ("channel_conversion.nwb", 0, [1], 0.05),
        ("two_clocks.nwb", 0, [-20], 0.1),
        ("two_clocks.nwb", 1, [-20], 0.02),
        ("scaled.h5", 0, [-20] * 3, 0.05),
        ("pascal.csv", 0, [-20], 0.1),
        ("cond.csv", 0, [-20], 0.1),
        ("structarr_v73.mat", 0, [-20, -21, -22], 0.05),
        ("labels_v73.mat", 0, [-20] * 3, 0.05),
    ],
)
def test_series_scales_and_units_are_kept_apart(
    recordings, name, series, means, interval
):
    recording = js.read_recording(recordings / "formats" / name, series=series)
    np.testing.assert_allclose(recording.sweeps.mean(1), means)
    assert recording.interval == pytest.approx(interval)


@pytest.mark.parametrize(
    ("name", "called"),
    [("wavesurfer.h5", "WaveSurfer"), ("igor_text.itx", "Igor text")],
)
def test_a_format_that_needs_its_own_program_is_named(recordings, name, called):
    with pytest.raises(js.InputError, match=called):
        js.read_recording(recordings / "formats" / name, unit="V", sampling_rate=20)


def test_a_trace_in_another_unit_is_no_damage(recordings):
    odd, plain = (
        read(recordings, f"formats/{x}.dat")
        for x in ("heka_extra_degC", "test_singleFP")
    )
    np.testing.assert_array_equal(odd.sweeps, plain.sweeps)


def test_the_starts_of_sweeps_and_the_tags_are_read(recordings):
    recording = read(recordings, "drug_tag.abf")
    np.testing.assert_allclose(recording.starts, 5000 * np.arange(60))
    [(time, text)] = recording.tags
    assert text == "+drug at 3min" and time == pytest.approx(180_000, rel=0.01)


def test_a_coarse_digitiser_is_no_source_of_events(recordings):
    measured = js.measure_events(js.detect_events(read(recordings, "one_second.abf")))
    assert 12 <= measured.frequency <= 22 and -25 < measured.amplitude.min() < -20


def test_noise_between_test_pulses_is_no_event(recordings):
    with pytest.raises(js.InputError, match="no events"):
        js.detect_events(read(recordings, "drug_tag.abf"))
