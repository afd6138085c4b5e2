"""The commands on a cleft with a geometry, and on a regular train."""

import json

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main
from jaxsyn.validation._checks import predict
from tests.synapses import OPEN_CLEFT


@pytest.fixture
def scenario(tmp_path):
    js.write_scenario(js.Scenario(OPEN_CLEFT), path := tmp_path / "cleft.toml")
    return str(path)


def test_a_run_gives_each_populations_current(scenario, tmp_path, capsys):
    words = [
        "--train",
        "2@1kHz",
        "--until",
        "2",
        "--points",
        "41",
        "--set",
        "probability=0.5",
    ]
    assert main(["run", scenario, *words, "--out", str(tmp_path / "out")]) == 0
    assert "approximate" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["inputs"]["release"]["times"] == [0, 1]
    peaks = summary["results"]["populations"]
    assert (
        peaks["near"]["peak_current"]["mean"] < 0 < peaks["far"]["peak_current"]["mean"]
    )
    each, whole = (
        np.loadtxt(tmp_path / f"out/{x}.csv", delimiter=",", skiprows=1)
        for x in ("populations", "current")
    )
    np.testing.assert_allclose(each[:, 3] + each[:, 7], whole[:, 1], 1e-5, 1e-6)
    assert (
        len((tmp_path / "out/receptors.csv").read_text(encoding="utf-8").splitlines())
        == 1 + 64
    )


def test_validate_passes_and_finds_a_gap_where_the_sides_differ(
    scenario, tmp_path, monkeypatch
):
    words = [
        "validate",
        scenario,
        "--realisations",
        "1500",
        "--points",
        "21",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(words) == 0
    closed = OPEN_CLEFT.geometry.replace(sides="closed")
    monkeypatch.setattr(
        "jaxsyn.validation._validate.predict",
        lambda synapse, *more: predict(synapse.replace(geometry=closed), *more),
    )
    assert main(words) == 1
