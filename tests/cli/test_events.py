import csv
import json
import subprocess
import sys
import warnings

import numpy as np
import pytest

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
