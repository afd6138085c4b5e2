"""Contacts and ambient transmitter, through the commands."""

import json

import pytest

import jaxsyn as js
from jaxsyn.cli._main import main
from tests.synapses import THREE_STATES

SETTINGS = (
    "--set",
    "contacts=3",
    "--set",
    "ambient=20 uM",
    "--until",
    "2",
    "--points",
    "21",
)


@pytest.fixture
def scenario(tmp_path):
    js.write_scenario(js.Scenario(THREE_STATES), tmp_path / "own.toml")
    return str(tmp_path / "own.toml")


def test_run_reports_all_contacts_and_keeps_both_keys(scenario, tmp_path, capsys):
    assert main(["run", scenario, *SETTINGS, "--out", str(tmp_path / "out")]) == 0
    assert "3 contacts of 400 transmitters" in capsys.readouterr().out
    peak = json.loads((tmp_path / "out/summary.json").read_text())["results"][
        "peak_occupancy"
    ]
    one = js.solve(THREE_STATES.replace(ambient=0.02), [peak["time_ms"]]).occupied
    assert peak["mean"] == pytest.approx(3 * float(one.mean[0]), rel=1e-5)
    kept = js.read_scenario(tmp_path / "out/scenario.toml").synapse
    assert (kept.contacts, kept.ambient) == (3, 0.02)


@pytest.mark.slow
def test_validate_finds_no_gap_in_them(scenario, tmp_path, capsys):
    options = "--realisations", "300", "--out", str(tmp_path / "out")
    assert main(["validate", scenario, *SETTINGS, *options]) == 0
    assert "NO REAL GAP" in capsys.readouterr().out
