"""True is no number, wherever it is given."""

import jax
import numpy as np
import pytest

import jaxsyn as js
from jaxsyn.calls._guards import checked_numbers, checked_times
from jaxsyn.model._scenario import UNITS, with_settings

KEYS = [(table, key) for table, keys in UNITS.items() for key in keys]
NEVER_ALONE = "size_weights", "facilitation"
SCHEME = 'transitions = ["R + T <-> O: kon, 4"]\nrates.kon = {}\nconductances.O = {}'
S0 = js.presets.S0
CELL = js.Recording(ts=np.arange(20.0), sweeps=np.zeros((2, 20)), unit="pA")


@pytest.mark.parametrize("word", ["true", "false"])
@pytest.mark.parametrize(
    "line",
    [f"{table}.{key} = ?" for table, key in KEYS if key not in NEVER_ALONE]
    + [
        "format_version = ?",
        "duration = ?",
        "release.times = [?, 2]",
        "release.times = [?, 2.5]",
        "release = {times = [0, 2], probability = [0.5, ?]}",
        "release.sizes = [2, ?]",
        "release = {facilitation = ?, facilitation_time = 5}",
        "release = {sizes = [1, 2], size_weights = [2, ?]}",
        "scheme = {name = 'NMDA_LESTER_JAHR_1992', rates.koff = ?}",
    ],
)
def test_a_scenario_file_refuses_a_boolean(line, word, tmp_path):
    path = tmp_path / "own.toml"
    path.write_text(f'preset = "S0"\n{line.replace("?", "1")}')
    js.read_scenario(path)
    path.write_text(f'preset = "S0"\n{line.replace("?", word)}')
    with pytest.raises(js.InputError, match=word.title()):
        js.read_scenario(path)


@pytest.mark.parametrize(
    "text",
    [
        SCHEME.format("true", 1),
        SCHEME.format(1, "true"),
        "format_version = true\n" + SCHEME.format(1, 1),
    ],
)
def test_a_scheme_file_refuses_a_boolean(text, tmp_path):
    (path := tmp_path / "own.toml").write_text(text)
    with pytest.raises(js.InputError, match="True"):
        js.read_scheme(path)


@pytest.mark.parametrize(
    "setting",
    [f"{key}=true" for _, key in KEYS]
    + ["times=0,true", "duration=True", "closing=true"],
)
def test_a_setting_refuses_a_boolean(setting):
    with pytest.raises(js.InputError, match="must be a number"):
        with_settings(js.read_scenario("AMPA"), [setting])


@pytest.mark.parametrize("true", [True, np.True_])
@pytest.mark.parametrize(
    "call",
    [
        lambda x: S0.replace(receptors=x),
        lambda x: js.Membrane(magnesium=x),
        lambda x: js.Release(times=[0.0, x]),
        lambda x: js.Scenario(S0, duration=bool(x)),
        lambda x: js.mean_field(S0, [0.5, x]),
        lambda x: js.read_scheme("own.mod", temperature=x),
        lambda x: js.read_scheme("own.mod", parameters={"v": x}),
        lambda x: js.read_recording("cell.csv", sampling_rate=x),
        lambda x: js.read_recording("cell.csv", channel=x),
        lambda x: CELL.replace(holding_potential=x),
        lambda x: js.Recording(ts=[0, 1], sweeps=[[0.5, x]], unit="pA"),
        lambda x: js.detect_events(CELL, sign=x),
        lambda x: js.detect_events(CELL, threshold=x),
        lambda x: js.detect_events(CELL, window=(x, 5)),
        lambda x: js.detect_events(CELL, stimuli=[x, 5]),
        lambda x: js.detect_events(CELL, stimuli=[[5], [x, 5]]),
        lambda x: js.plot.autocovariance([x], [1.0], [[1.0]]),
        lambda x: js.sweep(abs, [1.0], batch_size=x),
        lambda x: js.sweep(abs, [0.5, x]),
        lambda x: checked_numbers("q", [0.5, x]),
        jax.jit(lambda x: S0.replace(unbinding_rate=x)),
        jax.jit(lambda x: checked_times([0.5, x])),
        jax.jit(lambda x: checked_numbers("q", x)),
    ],
)
def test_a_call_refuses_a_boolean(call, true):
    with pytest.raises(js.InputError, match="must"):
        call(true)
