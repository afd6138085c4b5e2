import json

import numpy as np
import pytest

from jaxsyn.cli._main import main

SETTINGS = ["transmitters=30", "receptors=12", "binding_rate=0.2"]


def validate(folder, *arguments):
    settings = [f"--set={setting}" for setting in SETTINGS]
    common = ["--points", "21", "--realisations", "2000", "--out", str(folder)]
    return main(["validate", "S0", *settings, *common, *arguments])


def results(folder):
    return json.loads((folder / "summary.json").read_text())["results"]


def test_agreement_exits_with_0(tmp_path, capsys):
    assert validate(tmp_path) == 0
    assert "NO REAL GAP" in capsys.readouterr().out
    assert results(tmp_path)["real_gap"] is False
    assert (tmp_path / "validation.png").read_bytes().startswith(b"\x89PNG")

    def table(name):
        return np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1)

    for name in ("occupied", "transmitters"):
        np.testing.assert_allclose(table(name)[:, 1:].sum(axis=0), 1, atol=1e-6)
    np.testing.assert_allclose(*table("autocovariance")[:, 2:].T, atol=0.3)
    np.testing.assert_allclose(table("potential")[2:, -1], 0.955, atol=0.02)


def test_a_release_in_the_corner_of_a_wide_cleft_exits_with_1(tmp_path, capsys):
    geometry = ["--lateral-size", "1", "--receptor-radius", "0.1"]
    geometry += ["--release-point", "0.5", "0.5"]
    assert validate(tmp_path, *geometry, "--at", "50 us", "--at", "0.1") == 1
    assert "\nREAL GAP" in capsys.readouterr().out
    tests = results(tmp_path)["tests"]
    assert {test["time (ms)"] for test in tests} == {0.05, 0.1}
    assert tests[0]["real_gap"] and tests[0]["simulated"] < 0.8 * tests[0]["expected"]


def test_a_synapse_in_which_nothing_happens_has_no_gap(tmp_path):
    assert validate(tmp_path, "--set=binding_rate=0", "--set=degradation_rate=0") == 0


@pytest.mark.parametrize(
    "arguments", [["--at", "2"], ["--at", "-1"], ["--realisations", "1"]]
)
def test_bad_arguments_exit_with_2(tmp_path, capsys, arguments):
    assert validate(tmp_path, *arguments) == 2
    assert arguments[0] in capsys.readouterr().err
