import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cli._main import main
from jaxsyn.cli._output import write_table
from tests.reference import Table


def table(path):
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def test_a_scenario_file_gives_the_reference_from_the_programs_of_another_count(
    tmp_path,
):
    reference, scenario = Table("small"), tmp_path / r"$\bad$ name.toml"
    js.write_scenario(js.Scenario(reference.synapse), scenario)
    words = [sys.executable, "-m", "jaxsyn", "run", scenario, "--until", "3000 us"]
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_LOG_COMPILES": "1",
    }
    environment["JAX_COMPILATION_CACHE_DIR"] = str(tmp_path / "compiled")
    logs = []
    for receptors in 13, 12:
        done = subprocess.run(
            [*words, "--points", "31", "--set", f"receptors={receptors}"],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        logs.append(done.stderr)
    assert "Persistent compilation cache hit" not in logs[0]
    loaded = done.stderr.count("Persistent compilation cache hit")
    assert loaded == done.stderr.count("Finished XLA compilation") > 0
    assert "Is the binomial good enough? No" in done.stdout

    folder, rows = tmp_path / "jaxsyn-run", [1, 5, 10, 30]
    for name, column, group in (
        ("occupancy", "mean (receptors)", "occupied"),
        ("potential", "mean (mV)", "psp_nonlinear"),
    ):
        found = np.array(table(folder / f"{name}.csv")[column], float)
        assert_allclose(found[rows], reference.column(group, "mean")[2:], 1e-6)
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format_version"], summary["jaxsyn_version"]) == (1, js.__version__)
    assert summary["inputs"]["synapse"]["receptors"] == 12
    assert js.read_scenario(folder / "scenario.toml").synapse == reference.synapse
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_train_with_failures_reports_its_budget_and_ratio(tmp_path, capsys):
    small = ["run", "S0", "--out", str(tmp_path), "--set", "transmitters=10"]
    small += ["--set", "receptors=12", "--points", "30", "--until", "2"]
    assert main([*small, "--set", "times=0,1,5", "--set", "probability=0.5"]) == 0
    assert "Noise budget" in capsys.readouterr().out
    results = json.loads((tmp_path / "summary.json").read_text())["results"]
    assert sum(results["noise_budget"]["current"].values()) == pytest.approx(1)
    assert 0.5 < results["paired_pulse_ratio"] < 1
    assert len(table(tmp_path / "responses.csv")["std (receptors)"]) == 2

    assert main([*small, "--until", "1000"]) == 0
    assert "miss the true peak" in capsys.readouterr().out
    assert not (tmp_path / "noise_budget.csv").exists()
    assert main([*small, "--until", "0"]) == 0
    assert main([*small, "--set", "binding_rate=0"]) == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["S3"], "unknown preset"),
        (["missing.toml"], "cannot read"),
        (["S0", "--set", "recepters=3"], "Did you mean 'receptors'"),
        (["S0", "--set", "receptors=2.5"], "whole number"),
        (["S0", "--set", "transmitters=1e9"], "lower transmitters"),
        (["S0", "--until", "3 mV"], "same kind as ms"),
        (["S0", "--until", "nan"], "finite"),
        (["S0", "--points", "1"], "--points"),
        (["S0", "--tolerance", "2"], "tolerance"),
        (["S0", "--out", os.devnull], "--out"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(
    words, message, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *words]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", [["--help"], ["--version"], ["run", "--help"], ["fit", "--help"]]
)
def test_help_answers_without_jax(words):
    command = [sys.executable, "-X", "importtime", "-m", "jaxsyn", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "jaxsyn" in done.stdout
    assert "argparse" in imported
    assert not imported & {"jax", "numpy", "matplotlib"}


def test_text_in_a_table_is_no_formula(tmp_path):
    write_table(tmp_path / "t.csv", {"=name": ["=1+1", "a,b"], "x (ms)": [-0.0, -1.5]})
    assert table(tmp_path / "t.csv") == {
        "'=name": ("'=1+1", "a,b"),
        "x (ms)": ("0", "-1.5"),
    }
