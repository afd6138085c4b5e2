import csv
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxsyn as js
from benchmarks.simulated_events import waveform
from jaxsyn.cli._main import main

TS = 0.1 * np.arange(5000)


@pytest.fixture
def cell(tmp_path):
    """Pairs of responses to stimuli at 20 and 70 ms, then a spontaneous event."""
    sweeps = np.random.default_rng(0).normal(size=(6, len(TS)))
    sweeps[:, [200, 700]] += 300
    sweeps[2:] -= 30 * waveform(TS - 22, 0.3, 4)[None]
    sweeps -= 40 * waveform(TS - 72, 0.3, 4)[None]
    for i, sweep in enumerate(sweeps):
        sweep -= 15 * waveform(TS - 200 - 40 * i, 0.3, 4)
    path = tmp_path / "$cell_{1$.csv"
    np.savetxt(
        path, np.c_[TS, sweeps.T], "%.3f", ",", header="Time (ms)" + ",I (pA)" * 6
    )
    return path


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_tables_and_a_figure_and_loads_no_jax(cell, tmp_path):
    code = (
        "import sys; from jaxsyn.cli._main import main\n"
        "assert main(sys.argv[1:]) == 0 and 'jax' not in sys.modules"
    )
    out = tmp_path / "out"
    command = [sys.executable, "-c", code, "events", cell, "--out", out]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    assert (out / "report.txt").read_text() in done.stdout
    events, stimuli = table(out / "events.csv"), table(out / "stimuli.csv")
    assert len(events) == 12
    assert (events[0]["failure"], events[0]["decay constant (ms)"]) == ("True", "")
    assert float(events[1]["amplitude (pA)"]) == pytest.approx(-40, rel=0.05)
    assert float(stimuli[0]["failure rate"]) == pytest.approx(1 / 3)
    assert [x["reason"] for x in table(out / "dropped.csv")] == ["spontaneous"] * 6
    results = json.loads((out / "summary.json").read_text())["results"]
    assert results["paired_pulse_ratio"] == pytest.approx(2, rel=0.05)
    assert (out / "events.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "times"),
    [
        (["--spontaneous"], 200 + 40 * np.arange(6)),
        (["--stimuli", "0.02,0.07 s"], [20, 70] * 6),
        (["--stimuli", "20000.,70000 us"], [20, 70] * 6),
        (["--stimuli", "20", "70"], [20, 70] * 6),
    ],
)
def test_flags_choose_the_events(cell, tmp_path, flags, times):
    assert main(["events", str(cell), "--out", str(tmp_path), *flags]) == 0
    found = [float(x["time (ms)"]) for x in table(tmp_path / "events.csv")]
    np.testing.assert_allclose(found, times, atol=0.3)


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("events", ["--series", "1"], "no series 1"),
        ("events", ["--stimuli", "soon"], "--stimuli must be a number"),
        ("events", ["--stimuli", "20", "--aligned"], "leave out --stimuli"),
        (
            "events",
            ["--spontaneous", "--window", "5", "400"],
            "6 (at the end of a sweep)",
        ),
        ("fit", ["--series", "1"], "no series 1"),
        ("fit", ["--evoked"], "4 are left; dropped: 6 (later in a train), 2 (failure)"),
    ],
)
def test_bad_input_exits_with_a_message(
    cell, tmp_path, capsys, command, flags, message
):
    assert main([command, str(cell), "--out", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_warning_is_one_plain_line(monkeypatch, capsys):
    def command(_):
        warnings.warn("The cell is\n  leaky.", RuntimeWarning, stacklevel=1)
        return 0

    monkeypatch.setattr("jaxsyn.cli._events.main", command)
    assert main(["events", "cell.abf"]) == 0
    assert capsys.readouterr().err == "warning: The cell is leaky.\n"


def test_a_truncated_wave_prints_only_the_error(recordings, tmp_path):
    data = (recordings / "formats/B95_Ch3_IDRest_107.ibw").read_bytes()
    (path := tmp_path / "cell.ibw").write_bytes(data[:9000])
    code = "from jaxsyn.cli._main import main; raise SystemExit(main())"
    command = [sys.executable, "-c", code, "events", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "cut short" in done.stderr
    assert done.stderr.count("\n") == 1


def test_a_folder_gives_a_row_for_each_cell_and_reports_a_bad_file(
    recordings, tmp_path, capsys
):
    cells = tmp_path / "cells"
    cells.mkdir()
    for name in ("evoked/pairs_gap_free.csv", "one_second.abf", "drug_tag.abf"):
        (cells / Path(name).name).write_bytes((recordings / name).read_bytes())
    (cells / "broken.abf").write_bytes(b"ABF2")
    (cells / "photo.png").write_bytes(b"")
    assert main(["events", str(cells), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert (
        "broken.abf was left out" in printed.err and "--threshold 10pA" in printed.out
    )
    with (tmp_path / "out/cells.csv").open(encoding="utf-8") as file:
        broken, drug, minis, pairs = csv.DictReader(file)
    assert (
        "cut short" in broken["problem"] and 10 < float(minis["frequency (1/s)"]) < 60
    )
    assert float(pairs["paired-pulse ratio"]) == pytest.approx(1.69, abs=0.03)
    assert float(drug["series resistance (Mohm)"]) < float(
        drug["input resistance (Mohm)"]
    )


def test_test_pulses_give_a_time_course_with_their_tag(recordings, tmp_path, capsys):
    words = ["events", str(recordings / "drug_tag.abf"), "--out", str(tmp_path)]
    assert main([*words, "--between", "1min", "4min"]) == 0
    assert "tag at 180.4 s: +drug at 3min" in capsys.readouterr().out
    course = np.loadtxt(tmp_path / "time_course.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(course[:, 0], np.arange(60, 241, 5))
    assert main([*words, "--sweeps", "70", "80"]) == 2


def test_resistances_are_those_of_a_model_cell():
    ts, series, membrane = 0.02 * np.arange(5000), 15.0, 300.0
    steady, since = -1e4 / (series + membrane), ts - 20
    pulse = steady + (-1e4 / series - steady) * np.exp(-np.abs(since) / 1.2)
    sweep = -40 + pulse * ((since >= 0) & (since < 50))
    cell = js.Recording(ts=ts, sweeps=sweep, unit="pA", test_pulse=(20.0, 70.0, -10.0))
    np.testing.assert_allclose(np.ravel(cell.resistances), [series, membrane], 0.02)


def test_a_threshold_in_picoamperes_does_not_follow_the_noise(tmp_path):
    ts, random = 0.1 * np.arange(200_000), np.random.default_rng(0)
    sizes = np.tile([8.0, 11.0, 18.0, 25.0], 25)
    clean = -sum(a * waveform(ts - 100 - 195 * i, 0.3, 3) for i, a in enumerate(sizes))
    for noise in (2.0, 3.5):
        np.savez(
            path := tmp_path / "cell.npz", time_ms=ts, I_pA=random.normal(clean, noise)
        )
        assert (
            main(
                [
                    "events",
                    str(path),
                    "--threshold",
                    "14.5pA",
                    "--out",
                    str(tmp_path / "out"),
                ]
            )
            == 0
        )
        summary = json.loads(
            (tmp_path / "out/summary.json").read_text(encoding="utf-8")
        )
        assert summary["results"]["frequency"] == pytest.approx(2.5, rel=0.05)
