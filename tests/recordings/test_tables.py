import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import jaxsyn as js

CLEAN = """Time (ms),Sweep 1 (pA),Sweep 2 (pA)
-0.1,0.125,-1.5
0.0,-1250.25,2.0
0.1,3.5,-4.75
0.2,1.0,0.0
"""
TS = [-0.1, 0.0, 0.1, 0.2]
SWEEPS = [[0.125, -1250.25, 3.5, 1.0], [-1.5, 2.0, -4.75, 0.0]]
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(change(i, x) + "\n" for i, x in enumerate(CLEAN.splitlines()))


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return js.read_recording(path, **options)

    return read


SAVED_AGAIN = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": 'time_ms "a (pA)" b_pA\n' + BODY.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1250", "1.250"),
    "quoted commas": "".join(
        f'"{x}"\n' for x in GERMAN.replace(";", '","').splitlines()
    ),
    "title": "Cell 3, 12 May, held at -70 mV\n\nsep=,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "footer": CLEAN + "Mean,1,2\nEnd of file",
    "true minus": CLEAN.replace("-", "−"),
    "row of units": "Time,Sweep 1,Sweep 2\nms,pA,pA\n" + BODY,
    "wrapped header": '"Time\n(ms)","Sweep 1\n(pA)","Sweep 2\n(pA)"\n' + BODY,
    "sweep number": each_line(lambda i, x: f"{7 if i else 'Sweep'},{x}"),
    "capitals": CLEAN.upper(),
    "index": each_line(lambda i, x: f"{i - 1 if i else ''},{x}"),
    "remarks": each_line(lambda i, x: x + (",fine" if i else ",Notes")),
    "average": each_line(lambda i, x: x + (",7" if i else ",Average (pA)")),
    "unit in cells": each_line(lambda i, x: x.replace(",", " ms,", 1) if i else x),
    "trailing commas": each_line(lambda i, x: x + ",,"),
    "repeated header": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]),
    "other units": (
        "t [µs],a [nA],b [A]\n-100,1.25e-4,-1.5e-12\n0,-1.25025,2e-12\n"
        "100,.0035,-4.75e-12\n200,.001,0\n"
    ).encode("cp1252"),
    "longer sweep": CLEAN + "0.3,9.0,\n0.4,9.0,NaN\n",
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    recording = read(SAVED_AGAIN[way])
    assert recording.unit == "pA"
    np.testing.assert_allclose(recording.ts, TS)
    np.testing.assert_allclose(recording.sweeps, SWEEPS)


@pytest.mark.parametrize(
    ("way", "note"),
    [("longer sweep", "cut to the shortest"), ("average", "Average"), ("footer", "6")],
)
def test_what_was_left_out_is_said(read, way, note):
    assert note in " ".join(read(SAVED_AGAIN[way]).notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no numbers"),
        (CLEAN[:-6], "cut short in line 5"),
        (CLEAN.replace("3.5", "NaN"), "line 4, column 2"),
        (CLEAN.replace("3.5", ""), "line 4, column 2"),
        (CLEAN.replace("3.5", "#DIV/0!"), "line 4, column 2"),
        (CLEAN.replace("3.5", "3.5 nA"), "another unit"),
        (CLEAN.replace("-0.1,", "n/a,"), "line 2, column 1"),
        (CLEAN.replace("\n0.1,", "\n#REF!,"), "line 4, column 1"),
        (CLEAN.replace(" (ms)", ""), "--time-unit"),
        (CLEAN.replace("2 (pA)", "A"), "--unit"),
        (CLEAN.replace(".", ","), "semicolons"),
        ("a (pA),b (pA)\n1,5\n3,2\n2,2\n", "--sampling-rate"),
        ("t (ms);a (pA)\n1;1,250\n2;3,500\n", "decimal mark or group"),
        (CLEAN + BODY, "times must increase"),
        (each_line(lambda i, x: f"{i // 3 if i else 'Trial'},{x}"), "one below"),
        ("Time (s),Peak (pA),Charge (pC)\n" + BODY, "list of events"),
        (b"PK\x03\x04 and so on", "save the sheet as CSV"),
        (bytes(range(256)), "not text"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(js.InputError, match=message):
        read(content)


def test_options_settle_what_the_file_leaves_open(read):
    recording = read(BODY, unit="V", time_unit="s")
    assert recording.unit == "mV"
    np.testing.assert_allclose(recording.ts, np.multiply(TS, 1000))
    np.testing.assert_allclose(recording.sweeps, np.multiply(SWEEPS, 1000))
    recording = read("a (pA),b (pA)\n1,5\n3,2\n2,2\n", sampling_rate=20)
    np.testing.assert_allclose(recording.ts, [0, 0.05, 0.1])
    np.testing.assert_allclose(recording.sweeps, [[1, 3, 2], [5, 2, 2]])


def test_currents_and_potentials_are_separate_channels(read):
    text = CLEAN.replace("2 (pA)", "2 (mV)")
    assert read(text).sweeps.tolist() == SWEEPS[:1]
    assert read(text, channel=1).unit == "mV"
    with pytest.raises(js.InputError, match=r"no channel 2.*1 \(mV\)"):
        read(text, channel=2)


@pytest.mark.parametrize(
    "names", ["membranePotential,injectedCurrent", "Vm,Iinj", "voltage,Vcmd", "V1,I1"]
)
def test_a_column_of_another_kind_is_no_sweep(read, names):
    recording = read(f"t_ms,{names}\n{BODY}", unit="mV")
    assert recording.sweeps.tolist() == SWEEPS[:1]


def test_each_sweep_may_have_its_own_unnamed_times(read):
    text = "".join(f"{t},{a},{t},{b}\n" for t, a, b in zip(TS, *SWEEPS, strict=True))
    assert read(text, unit="pA", time_unit="ms").sweeps.tolist() == SWEEPS


@given(
    arrays.arrays(
        float,
        st.tuples(st.integers(1, 4), st.integers(2, 6)),
        elements=st.floats(-1e9, 1e9),
    ),
    st.sampled_from([",.", ";.", ";,", "\t,", "\t."]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, sweeps, marks, encoding):
    rows = [["Time (ms)"] + ["I (pA)"] * len(sweeps)]
    rows += [[repr(i / 2), *map(repr, row)] for i, row in enumerate(sweeps.T.tolist())]
    path = tmp_path_factory.mktemp("table") / "table.txt"
    text = "\n".join(
        marks[0].join(x.replace(".", marks[1]) for x in row) for row in rows
    )
    path.write_text(text, encoding)
    np.testing.assert_array_equal(js.read_recording(path).sweeps, sweeps)


@given(
    st.text('0123456789.,;-e"\t\n ms(pA)T', max_size=60), st.sampled_from(["", CLEAN])
)
def test_any_text_is_read_or_refused_but_never_crashes(tmp_path_factory, text, start):
    path = tmp_path_factory.mktemp("table") / "table.csv"
    path.write_text(start + text)
    try:
        assert np.isfinite(js.read_recording(path).sweeps).all()
    except js.InputError as error:
        assert "table.csv" in str(error)


@pytest.mark.parametrize(
    ("name", "shape", "interval", "first", "held"),
    [
        ("17o05026_vc_stim.abf", (8, 200_000), 0.05, [-16.1133, -15.9912], -50),
        ("05210017_vc_abf1.abf", (6, 60_000), 0.05, [-136.2915, -135.0098], -70),
        ("18702001-step.atf", (3, 20_000), 0.05, [-10.498, -11.2305], None),
        ("granule_cell_mepscs.csv", (43, 1000), 0.02, [-0.284, -0.190], None),
    ],
)
def test_real_files(recordings, name, shape, interval, first, held):
    recording = js.read_recording(recordings / name)
    assert (recording.sweeps.shape, recording.unit) == (shape, "pA")
    assert recording.interval == pytest.approx(interval)
    assert recording.holding_potential == held
    np.testing.assert_allclose(recording.sweeps[0, :2], first, atol=1e-4)


def test_an_axon_text_file_interleaves_its_channels(recordings):
    second = js.read_recording(recordings / "18702001-step.atf", channel=1)
    np.testing.assert_allclose(
        second.sweeps[:, 0], [-1.03546e12, -1.03668e12, -1.03577e12]
    )


@pytest.mark.parametrize("name", ["17o05026_vc_stim.abf", "05210017_vc_abf1.abf"])
def test_a_truncated_file_or_a_missing_channel_is_refused(recordings, read, name):
    data = (recordings / name).read_bytes()
    for size in (3, 100, 5000, len(data) // 2):
        with pytest.raises(js.InputError, match="cut short"):
            read(data[:size], name)
    with pytest.raises(js.InputError, match="no channel 2"):
        read(data, name, channel=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": "nA"}, "scale the sweeps"),
        ({"sweeps": np.transpose(SWEEPS)}, "transpose"),
        ({"sweeps": [[1, 2, 3, 4], [1, 2]]}, "equal length"),
        ({"sweeps": [[1, 2, np.nan, 4]]}, "sweep 1 holds a NaN .* at 0.1 ms"),
        ({"ts": [0, 1, 1, 2]}, "must increase"),
        ({"holding_potential": "-70"}, "in mV"),
    ],
)
def test_bad_sweeps_of_ones_own_are_refused(changes, message):
    with pytest.raises(js.InputError, match=message):
        js.Recording(**{"ts": TS, "sweeps": SWEEPS, "unit": "pA", **changes})


def test_rounded_times_are_even_but_a_missing_row_is_not():
    ts = np.arange(100) / 30
    recording = js.Recording(ts=ts.round(2), sweeps=ts, unit="pA")
    assert recording.interval == pytest.approx(1 / 30)
    gapped = np.delete(ts, 50)
    with pytest.raises(js.InputError, match="evenly spaced"):
        js.detect_events(recording.replace(ts=gapped, sweeps=gapped))


def test_recordings_need_no_jax():
    code = "import jaxsyn as js, sys; js.read_recording, js.measure_events; "
    subprocess.run(
        [sys.executable, "-c", code + "assert 'jax' not in sys.modules"], check=True
    )
