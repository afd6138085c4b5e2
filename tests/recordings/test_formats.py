"""Each format, written by an independent library or by changing a real file."""

import errno
import gzip
import pickle
import struct
import subprocess
import sys
import zipfile

import h5py
import igorwriter
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from neo import rawio
from scipy import io

import jaxsyn as js

TS = 0.1 * np.arange(200)
SWEEPS = np.random.default_rng(0).normal(-20, 3, (3, 200)).round(3)
NAMES = ["Time (ms)", "a (pA)", "b (pA)", "c (pA)"]


def write_npy(path):
    with path.open("wb") as file:
        np.save(file, SWEEPS)
    return {"unit": "pA", "sampling_rate": 10}


def write_npy_with_times(path):
    with path.open("wb") as file:
        np.save(file, np.c_[TS, SWEEPS.T])
    return {"unit": "pA", "time_unit": "ms"}


def write_npz(path):
    with path.open("wb") as file:
        np.savez(file, time_s=TS / 1e3, current_nA=SWEEPS.T / 1e3)


def write_mat(path):
    cell = {"data": SWEEPS, "fs": 1e4, "units": "pA"}
    io.savemat(path, {"cell": cell}, appendmat=False, do_compression=True)


def write_mat_4(path):
    io.savemat(path, {"fs": 1e4, "I_pA": SWEEPS}, appendmat=False, format="4")


def write_patchmaster_mat(path):
    traces = {
        f"Trace_1_1_{9 + i}_1": np.c_[TS / 1e3, x / 1e12] for i, x in enumerate(SWEEPS)
    }
    io.savemat(
        path, traces | {"Trace_1_1_9_2": np.c_[TS / 1e3, TS * 0]}, appendmat=False
    )
    return {"unit": "A", "time_unit": "s"}


def write_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["dt_ms"] = SWEEPS.T, [[0.1]]
        file["unit"] = np.array([[ord("p")], [ord("A")]], "u2")
        file["unit"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sampling_rate"] = 10_000
        for i, sweep in enumerate(SWEEPS):
            file[f"cell/sweep{9 + i}"] = sweep
            file[f"cell/sweep{9 + i}"].attrs["units"] = "pA"


def write_nwb(path):
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.5.0"
        file.create_group("general/pipette")
        command = np.where((TS > 5) & (TS < 8), -80.0, -70.0)
        for i, sweep in enumerate(SWEEPS):
            for name, values, unit, scale in [
                (f"acquisition/z{3 - i}", sweep + 5, "amperes", (1e-12, -5e-12)),
                (f"stimulus/presentation/s{i}", command, "volts", (1e-3, 0)),
            ]:
                group = file.create_group(name)
                group.attrs.update(sweep_number=i, stimulus_description="minis")
                group["data"], group["starting_time"] = values, 5.0 * i
                group["data"].attrs.update(
                    unit=unit, conversion=scale[0], offset=scale[1]
                )
                group["starting_time"].attrs["rate"] = 1e4
                group["electrode"] = h5py.SoftLink("/general/pipette")


def write_igor(path):
    wave = igorwriter.IgorWave(SWEEPS.T / 1e12, name="minis")
    wave.set_datascale("A")
    wave.set_dimscale("x", 0, 1e-4, "s")
    wave.save(str(path))


def write_workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the cell"])
    for name, sweeps in [("control", SWEEPS), ("drug", SWEEPS / 2)]:
        sheet = book.create_sheet(name)
        for row in [["Cell 3"], [], NAMES, *np.c_[TS, sweeps.T].tolist()]:
            sheet.append(row)
    book.save(path)


def rows_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def write_rows(path):
    table = np.r_[TS[None], SWEEPS].tolist()
    path.write_text(
        rows_of([name, *row] for name, row in zip(NAMES, table, strict=True))
    )


def write_rows_with_an_index(path):
    rows = [["", *TS], *([i, *row] for i, row in enumerate(SWEEPS))]
    path.write_text(rows_of(rows))
    return {"unit": "pA", "time_unit": "ms"}


def write_rows_without_times(path):
    path.write_text(rows_of(SWEEPS))
    return {"unit": "pA", "sampling_rate": 10}


def write_heka_text(path):
    text = ""
    for series, sweeps in enumerate([SWEEPS, SWEEPS / 2], 1):
        text += f"Series_1_{series}\n"
        for i, sweep in enumerate(sweeps, 1):
            text += f'Sweep_1_{series}_{i},  1.0E+04, 12:00:01.000, "x"\n'
            text += '"Index", "Time[s]", "I-mon[A]", "Time[s]", "V-mon[V]"\n'
            ts = TS / 1e3 + i
            text += rows_of(
                zip(range(200), ts, sweep / 1e12, ts, [-0.07] * 200, strict=True)
            )
            text += "\n"
    path.write_text(text)


def write_abf(path, sweeps=SWEEPS):
    """ABF 1 with the short header and no synch array, as exporters write it."""
    header = bytearray(2048)
    struct.pack_into(
        "<4sfhihi", header, 0, b"ABF ", 1.3, 5, sweeps.size, 0, len(sweeps)
    )
    for offset, layout, value in [
        *[(40, "i", 4), (100, "h", 1), (120, "h", 1), (122, "f", 100)],
        *[(138, "i", sweeps.shape[1]), (602, "8s", b"pA")],
    ]:
        struct.pack_into(f"<{layout}", header, offset, value)
    path.write_bytes(header + sweeps.astype("<f4").tobytes())


WRITERS = {
    name[6:]: x for name, x in list(globals().items()) if name.startswith("write_")
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_by_its_content_and_read_exactly(tmp_path, kind):
    path = tmp_path / "cell.csv"
    recording = js.read_recording(path, **(WRITERS[kind](path) or {}))
    assert recording.unit == "pA"
    np.testing.assert_allclose(recording.ts, TS, atol=1e-9)
    np.testing.assert_allclose(recording.sweeps, SWEEPS, rtol=1e-6)


@pytest.mark.parametrize("kind", [x for x in WRITERS if not x.startswith("rows")])
def test_a_truncated_or_empty_file_of_each_format_is_refused(tmp_path, kind):
    path = tmp_path / "cell"
    options = WRITERS[kind](path) or {}
    data = path.read_bytes()
    for size in (0, 3, 40, 130, len(data) // 3 + 1, len(data) * 9 // 10, len(data) - 9):
        path.write_bytes(data[:size])
        with pytest.raises(
            js.InputError, match=r"cell.*(cut short|empty|holds no|not text)"
        ):
            js.read_recording(path, **options)


@pytest.mark.parametrize("kind", ["workbook", "heka_text"])
def test_a_series_is_chosen_by_number(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "cell")
    np.testing.assert_allclose(js.read_recording(path, 0, 1).sweeps, SWEEPS / 2)
    assert "--series chooses" in repr(js.read_recording(path))
    with pytest.raises(js.InputError, match=r"no series 2.*0 \(.*1 \("):
        js.read_recording(path, series=2)


def test_currents_and_potentials_among_arrays_are_channels(tmp_path):
    np.savez(path := tmp_path / "cell.npz", current=SWEEPS, voltage=-SWEEPS, fs=1e4)
    np.testing.assert_array_equal(js.read_recording(path, 1, unit="mV").sweeps, -SWEEPS)
    with pytest.raises(js.InputError, match="named as a current"):
        js.read_recording(path, unit="mV")


def test_an_nwb_file_brings_its_command(tmp_path):
    write_nwb(path := tmp_path / "cell.nwb")
    recording = js.read_recording(path)
    assert recording.holding_potential == -70
    np.testing.assert_allclose(recording.protocol.steps[2], [[5.1, 7.9]])


@pytest.mark.parametrize(
    ("kind", "module"),
    [("nwb", "h5py"), ("igor", "igor2.binarywave"), ("workbook", "python_calamine")],
)
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, kind, module):
    WRITERS[kind](path := tmp_path / "cell")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(js.InputError, match=r"jaxsyn\[formats\]"):
        js.read_recording(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"1,2\n", mtime=0), "gzip archive"),
        (pickle.dumps([1.0]), "pickle"),
        (b"%PDF-1.7\n1 0 obj\n2 0 obj\n", "PDF"),
        (b"\x89PNG\r\n\x1a\n\0\0", "PNG"),
        (b'CEDFILE"\0\0', "CED Signal"),
        (b'{"sweeps": [[1, 2],\n[3, 4]]}', "JSON"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (bytes(range(256)) * 4, "not a binary format that is read"),
    ],
)
@pytest.mark.parametrize("suffix", [".abf", ".dat", ".txt"])
def test_a_format_that_is_not_read_is_named(tmp_path, content, name, suffix):
    (path := tmp_path / f"cell{suffix}").write_bytes(content)
    with pytest.raises(js.InputError, match=name) as caught:
        js.read_recording(path)
    assert "UTF-8" not in str(caught.value)


def test_archives_and_pickled_arrays_are_not_opened(tmp_path):
    with zipfile.ZipFile(tmp_path / "cells.zip", "w") as archive:
        archive.writestr("cell.abf", "ABF2")
    np.save(tmp_path / "cell.npy", np.array([{}], object))
    for name, message in [("cells.zip", "unpack it"), ("cell.npy", "pickled")]:
        with pytest.raises(js.InputError, match=message):
            js.read_recording(tmp_path / name)


@pytest.mark.skipif(sys.platform == "win32", reason="it sets a POSIX limit")
def test_an_abf_may_have_more_sweeps_than_files_may_be_open(tmp_path):
    write_abf(tmp_path / "many.abf", np.tile(SWEEPS, (200, 1)))
    code = (
        "import resource, sys, jaxsyn as js\n"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))\n"
        "assert js.read_recording(sys.argv[1]).sweeps.shape == (600, 200)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "many.abf"], check=True)


@pytest.mark.parametrize(
    "error", [OSError(errno.EMFILE, "Too many open files"), MemoryError()]
)
def test_an_error_of_the_system_is_not_called_damage(tmp_path, monkeypatch, error):
    def fail(*_, **__):
        raise error

    write_abf(path := tmp_path / "cell.abf")
    monkeypatch.setattr(np, "memmap", fail)
    with pytest.raises(js.InputError, match=r"cannot read .*(open files|memory)"):
        js.read_recording(path)


@pytest.mark.parametrize("second_input", [1, 2])
def test_a_second_cell_has_its_own_holding_potential(
    recordings, tmp_path, second_input
):
    data = bytearray((recordings / "05210017_vc_abf1.abf").read_bytes())
    struct.pack_into("<h", data, 412, second_input)  # nADCSamplingSeq[1]
    struct.pack_into("8s", data, 602 + 8 * second_input, b"pA")
    struct.pack_into("8s", data, 1354, b"mV")  # the second output's unit, and its level
    struct.pack_into("<f", data, 1398, -55)
    (path := tmp_path / "pair.abf").write_bytes(data)
    assert [js.read_recording(path, i).holding_potential for i in (0, 1)] == [-70, -55]


@pytest.mark.parametrize("date", [b"11/21/2014", b"21.11.2014", b"2014-11-21"])
def test_winwcp_agrees_with_neo_whatever_its_date(recordings, tmp_path, date):
    data = (recordings / "formats/us_date.wcp").read_bytes()
    (path := tmp_path / "cell.wcp").write_bytes(
        data.replace(b"11/21/2014", b"21/11/2014")
    )
    neo = rawio.WinWcpRawIO(str(path))
    neo.parse_header()
    raw = neo.get_analogsignal_chunk(0, 10, stream_index=0)
    expected = neo.rescale_signal_raw_to_float(raw, "float64", stream_index=0)[:, 0]
    (path := tmp_path / "restyled").write_bytes(data.replace(b"11/21/2014", date))
    channel = list(neo.header["signal_channels"]["stream_id"]).index("0")
    np.testing.assert_allclose(
        js.read_recording(path, channel).sweeps[10], expected, 1e-6
    )


@pytest.mark.parametrize("header", ["", "Event,Time (ms),Amplitude (pA),Decay (ms)\n"])
@given(seed=st.integers(0, 1000))
def test_a_list_of_events_is_refused(tmp_path_factory, header, seed):
    rng = np.random.default_rng(seed)
    rows = np.c_[1:41, rng.exponential(200, 40).cumsum(), rng.gamma(4, 4, (40, 2))]
    (path := tmp_path_factory.mktemp("list") / "events.csv").write_text(
        header + rows_of(rows)
    )
    with pytest.raises(js.InputError, match="list of events"):
        js.read_recording(path, unit="pA", time_unit="ms")


@pytest.mark.parametrize("marks", [",.", ";,", " ."])
def test_a_long_table_is_read_as_a_short_one_is(tmp_path, marks):
    values = np.random.default_rng(0).normal(size=60_000).round(3)
    lines = [f"{i / 20:.2f}|{x:.3f}" for i, x in enumerate(values)]

    def read():
        text = "\n".join(["time_ms|I_pA", *lines, ""])
        (tmp_path / "long.txt").write_text(
            text.replace(".", marks[1]).replace("|", marks[0])
        )
        return js.read_recording(tmp_path / "long.txt")

    np.testing.assert_array_equal(read().sweeps, [values])
    lines[30_000] = "1500.00|nan"
    with pytest.raises(js.InputError, match="line 30002, column 2"):
        read()


def test_a_table_that_is_cut_within_its_last_number_is_refused(tmp_path):
    text = "t (ms),I (pA)\n" + "".join(f"{i},{i / 7:.3f}\n" for i in range(30))
    (path := tmp_path / "cell.csv").write_text(text[:-1])
    assert js.read_recording(path).sweeps.shape == (1, 30)
    for lost in (2, 5, 6):
        path.write_text(text[:-lost])
        with pytest.raises(js.InputError, match="cut short"):
            js.read_recording(path)


def test_a_file_that_this_program_has_open_is_read(tmp_path):
    write_nwb(path := tmp_path / "cell.nwb")
    with h5py.File(path, "r"):
        assert js.read_recording(path).sweeps.shape == SWEEPS.shape


def test_counts_are_scaled_or_refused(tmp_path):
    def read(**attributes):
        with h5py.File(path := tmp_path / "cell.h5", "w") as file:
            file["cell/current_pA"] = np.full(50, -200, np.int16)
            file["cell"].attrs.update({"fs_hz": 1e4, **attributes})
        return js.read_recording(path).sweeps[0, 0]

    assert (read(), read(scale_factor=0.1, add_offset=5)) == (-200, -15)
    with pytest.raises(js.InputError, match="digitiser's counts"):
        read(amplifier_gain=20)


def test_a_workbook_may_mix_numbers_with_text_that_has_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Time (ms)", "I (pA)"], *([0.1 * i, f"-20,{i}5"] for i in range(10))]:
        book.active.append(row)
    book.save(path := tmp_path / "cell.xlsx")
    recording = js.read_recording(path)
    assert recording.sweeps[0, 3] == -20.35 and recording.interval == pytest.approx(0.1)
