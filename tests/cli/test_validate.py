import json

import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main
from tests.reference import Table
from tests.synapses import THREE_STATES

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
    assert not (tmp_path / "states.csv").exists()


@pytest.mark.slow
def test_each_state_of_a_scheme_is_tested(tmp_path, capsys):
    table = Table("schemes/three-state")
    js.write_scenario(js.Scenario(THREE_STATES), tmp_path / "own.toml")
    words = ["validate", str(tmp_path / "own.toml"), "--out", str(tmp_path)]
    words += ["--until", "1", "--points", "11", "--realisations", "500"]
    assert main(words) == 0
    assert "state D, mean" in capsys.readouterr().out
    (row,) = (row for row in table.rows if row["t"] == 1)
    last = np.loadtxt(tmp_path / "states.csv", delimiter=",", skiprows=1)[-1]
    np.testing.assert_allclose(last[2::2], row["state_means"], rtol=1e-5)
    np.testing.assert_allclose(last[1::2], row["state_means"], atol=0.5)

    # Slow molecules from a corner reach few of the discs.
    corner = ["--release-point", "0.05", "0.05", "--set=diffusion_coefficient=0.003"]
    assert main([*words, *corner]) == 1
    gaps = {t["quantity"] for t in results(tmp_path)["tests"] if t["real_gap"]}
    assert {"state R", "state D"} <= gaps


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
