import csv
import json

import jax
import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.cli._main import main

SMALL = ["S0", "--set", "transmitters=30", "--set", "receptors=2", "--until", "0.5"]


def simulate(folder, *arguments):
    few = ["--points", "6", "--realisations", "4"]
    return main(["simulate", *SMALL, *few, "--out", str(folder), *arguments])


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_tables_hold_the_runs_of_the_seed(tmp_path, capsys):
    assert simulate(tmp_path, "--seed", "7", "--events") == 0
    runs = js.simulate(
        js.presets.S0.replace(transmitters=30, receptors=2),
        np.linspace(0, 0.5, 6),
        key=jax.random.key(7),
        realisations=4,
        membrane=js.Membrane(),
        events=True,
    )
    for name in ("occupied", "transmitters", "potential"):
        header, *rows = table(tmp_path / f"{name}.csv")
        expected = np.vstack([runs.ts, getattr(runs, name)]).T
        np.testing.assert_allclose(np.array(rows, float), expected, rtol=1e-10)
    assert header[:2] == ["time (ms)", "run 0 (mV)"]
    assert [row[2] for row in table(tmp_path / "events.csv")[1:]] == list(
        runs.events.kind
    )
    assert table(tmp_path / "releases.csv")[-1] == ["3", "0", "30"]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["seed"], summary["inputs"]["synapse"]["receptors"]) == (7, 2)
    assert (tmp_path / "sweeps.png").read_bytes().startswith(b"\x89PNG")
    assert "4 runs to 0.5 ms by particles" in capsys.readouterr().out

    assert simulate(tmp_path) == 0
    assert not (tmp_path / "events.csv").exists()


def test_a_scheme_adds_its_states_and_their_conductance(tmp_path):
    (tmp_path / "own.toml").write_text(
        'transitions = ["R + T <-> A: 50, 4", "A <-> B: 20, 5"]\n'
        "[conductances]\nA = 0.5\nB = 1\n"
    )
    assert simulate(tmp_path, "--scheme", str(tmp_path / "own.toml")) == 0
    header, *rows = table(tmp_path / "states.csv")
    assert header == ["run", "time (ms)", *(f"{x} (receptors)" for x in "RAB")]
    shut, half, full = np.array(rows, float)[:, 2:].T.reshape(3, 4, 6)
    assert np.all(shut + half + full == 2) and half.any() and full.any()
    for name, expected in ("occupied", half + full), ("conducting", half / 2 + full):
        _, *rows = table(tmp_path / f"{name}.csv")
        np.testing.assert_array_equal(np.array(rows, float).T[1:], expected)

    assert simulate(tmp_path) == 0
    assert not (tmp_path / "states.csv").exists()


@pytest.mark.parametrize(
    "text", ["y (um),z (um)\r\n0.01,0\r\n-0.01,0.02\r\n", "# two\n0.01 0\n-1e-2\t0.02"]
)
def test_the_geometry_comes_from_the_arguments(tmp_path, text):
    (tmp_path / "discs.csv").write_text(text, encoding="utf-8-sig")
    arguments = ["--receptor-positions", str(tmp_path / "discs.csv")]
    arguments += ["--receptor-radius", "5 nm", "--release-point", "-0.01", "30nm"]
    assert simulate(tmp_path, *arguments) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["inputs"][
        "geometry"
    ] == {
        "sides": "closed",
        "release_radius": 0.0,
        "lateral_size": 0.15,
        "receptor_radius": 0.005,
        "receptor_positions": [[0.01, 0], [-0.01, 0.02]],
        "release_point": [-0.01, 0.03],
    }


@pytest.mark.parametrize("text", ["0,01;0,02", "y (nm),z (nm)\n1,2", "0,0,0"])
def test_positions_that_could_be_misread_are_refused(tmp_path, capsys, text):
    (tmp_path / "discs.csv").write_text(text)
    assert simulate(tmp_path, "--receptor-positions", str(tmp_path / "discs.csv")) == 2
    assert "line 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--lateral-size", "5 nm"], "do not fit"),
        (["--seed", "-1"], "--seed must be"),
        (["--realisations", "0"], "realisations must be"),
        (["--time-step", "1 us"], "brownian"),
        (["--receptor-positions", "missing.csv"], "cannot read"),
    ],
)
def test_bad_arguments_exit_with_2(tmp_path, capsys, arguments, message):
    assert simulate(tmp_path, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "summary.json").exists()
