import csv
import json

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main
from tests.terminals import DEPRESSING, TIMES, drawn, recorded


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def quantal(*words):
    return main(["quantal", *map(str, words), "--max-sites", "15"])


def test_a_table_of_cells_gives_a_row_for_each_and_a_scenario(tmp_path, capsys):
    cells = {"=$a_{": drawn(0, DEPRESSING).values, "../b": np.ones((2, 9))}
    lines = ["cell," + ",".join(f"{t:g} ms" for t in TIMES)]
    lines += [
        ",".join([name, *map(str, row)]) for name, x in cells.items() for row in x
    ]
    (path := tmp_path / "cells.csv").write_text("\n".join(lines))
    out = tmp_path / "out"
    assert quantal(path, "--unit", "pA", "--out", out) == 0
    assert "left out: there are too few sweeps" in capsys.readouterr().err

    good, bad = table(out / "cells.csv")
    assert (good["model"], good["problem"]) == ("depletion", "")
    assert float(good["sites low"]) <= 6 <= float(good["sites high"])
    assert "too few sweeps" in bad["problem"]
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert {*summary["files"], "summary.json"} == {x.name for x in out.iterdir()}
    fitted = {
        k: x["value"] for k, x in summary["results"]["cells"][0]["estimates"].items()
    }
    (stimuli,), (scenario,) = out.glob("stimuli-1-*.csv"), out.glob("fitted-1-*.toml")
    means = [float(row["data mean (pA)"]) for row in table(stimuli)]
    np.testing.assert_allclose(means, cells["=$a_{"].mean(axis=0))

    scenario = js.read_scenario(scenario)
    synapse, membrane = scenario.synapse, scenario.membrane
    assert synapse.release.recovery_time == pytest.approx(fitted["recovery_time"])
    assert (synapse.contacts, synapse.release.sites) == (fitted["sites"], 1)
    solution = js.solve(
        synapse.replace(release=js.Release(), contacts=1), np.arange(50) / 20
    )
    quantum = js.current(solution, membrane)
    assert -quantum.mean.min() == pytest.approx(fitted["quantal_size"], rel=0.02)


def test_a_recording_and_its_table_of_events_give_one_fit(tmp_path):
    cell, path = recorded(0, DEPRESSING), tmp_path / "cell.csv"
    header = "Time (ms)" + ",I (pA)" * 30
    np.savetxt(path, np.c_[cell.ts, cell.sweeps.T], "%.2f", ",", header=header)
    assert main(["events", str(path), "--out", str(tmp_path / "events")]) == 0
    found = []
    for source in path, tmp_path / "events" / "events.csv":
        assert quantal(source, "--out", tmp_path / "out") == 0
        found.append(
            [float(x["estimate"]) for x in table(tmp_path / "out" / "estimates.csv")]
        )
    np.testing.assert_allclose(*found, rtol=1e-3)
    assert found[0][2] == pytest.approx(20, rel=0.1)


def test_files_are_conditions_of_one_cell_if_they_are_named(tmp_path):
    paths = [tmp_path / "low.txt", tmp_path / "high.txt"]
    for path, chance in zip(paths, (0.2, 0.7), strict=True):
        np.savetxt(
            path, drawn(1, DEPRESSING | {"probability": chance}, sweeps=15).values
        )
    flags = (
        "--stimuli",
        *TIMES,
        "--conditions",
        "1 mM",
        "3 mM",
        "--out",
        tmp_path / "out",
    )
    assert quantal(*paths, *flags) == 0
    (row,) = table(tmp_path / "out" / "cells.csv")
    assert float(row["probability high"]) < float(row["probability (3 mM) low"])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("0 ms,20 ms\n-1,-2\n-3,-4\n", [], "too few sweeps"),
        ("left,right\n-1.5,-2\n-3,-4\n", [], "ambiguous"),
        (
            "0 ms,20 ms\n-1,-2\n-3,-4\n",
            ["--conditions", "a", "b"],
            "each of the 1 files",
        ),
        ("0 ms,20 ms\n-1,-2\n-3,-4\n", ["--column", "cell"], "joined by ="),
        ("0 ms,20 ms\n-1,-2\n-3,-4\n", ["--blank", "2"], "is for recordings"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(
    text, flags, message, tmp_path, capsys
):
    (tmp_path / "a.csv").write_text(text)
    assert quantal(tmp_path / "a.csv", *flags, "--out", tmp_path / "out") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
