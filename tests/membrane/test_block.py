"""A scheme that holds its own magnesium block is not blocked again."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsyn as js
from jaxsyn.cli._main import main
from tests.synapses import THREE_STATES

FILE = Path(__file__).parents[1] / "model/nmodl/files/mg_in_scheme.mod"
SCHEME = THREE_STATES.scheme.replace(potential=-65.0, magnesium_block=True)
OWN, TS = THREE_STATES.replace(scheme=SCHEME), [0.5, 1.0]
CALLS = {
    "psp": lambda s, m: js.psp(s, m, TS).mean,
    "current": lambda s, m: js.current(js.solve(s, TS), m).mean,
    "noise_budget": lambda s, m: js.noise_budget(s, m, TS).current.total,
    "linear_noise": lambda s, m: js.linear_noise(s, TS, m).potential.mean,
    "simulate": lambda s, m: (
        js.simulate(
            s, TS, key=jax.random.key(0), realisations=2, method="gillespie", membrane=m
        ).potential
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_call_blocks_twice_or_at_another_potential_in_silence(call):
    membrane = js.presets.NMDA_MEMBRANE
    free = membrane.replace(magnesium=None)
    with pytest.warns(UserWarning, match="magnesium is not applied"):
        assert_allclose(call(OWN, membrane), call(THREE_STATES, free))
    with pytest.warns(UserWarning, match="hold at -65 mV, but the resting .* is -80"):
        call(OWN, free.replace(resting_potential=-80.0))


def test_a_clamp_at_another_potential_warns():
    with pytest.warns(UserWarning, match="the holding potential is 40 mV"):
        js.current(js.solve(OWN, TS), js.presets.AMPA_MEMBRANE, 40.0)


def test_a_scheme_that_only_names_magnesium_draws_a_warning():
    scheme = js.Scheme(["R + T <-> O: 2, 4", "O <-> OMg: 9, 1"], conductances={"O": 1})
    with pytest.warns(UserWarning, match="magnesium_block=True"):
        js.psp(OWN.replace(scheme=scheme), js.presets.NMDA_MEMBRANE, TS)


def test_the_command_blocks_once_and_its_scenario_remembers_why(tmp_path, capsys):
    words = ["run", "NMDA", "--scheme", str(FILE), "--out", str(tmp_path)]
    assert main([*words, "--parameter", "v=-65"]) == 0
    assert "warning" not in capsys.readouterr().err
    results = json.loads((tmp_path / "summary.json").read_text())["results"]
    # Open receptors × 50 pS × −65 mV, with no further block.
    expected = results["peak_occupancy"]["mean"] * 0.05 * -65
    assert results["peak_current"]["mean"] == pytest.approx(expected)
    assert np.round(expected, 2) == -3.33
    scheme = js.read_scenario(tmp_path / "scenario.toml").synapse.scheme
    assert (scheme.potential, scheme.magnesium_block) == (-65, True)
    assert "format_version = 3" in (tmp_path / "scenario.toml").read_text()
    assert main([*words, "--parameter", "v=40"]) == 0
    assert "rates hold at 40 mV" in capsys.readouterr().err
