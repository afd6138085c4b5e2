import pytest

import jaxsyn as js
from jaxsyn.cli._inputs import scenario_and_times
from jaxsyn.cli._main import _parser, main
from tests.mod_files import mod

OPEN_ENDED = mod(
    neuron="POINTER glu, gly",
    assigned="glu (mM) gly (mM)",
    opening="~ AR <-> O (up * gly, down * 2^(celsius - 20))",
    current="",
)


@pytest.fixture(autouse=True)
def _file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.mod").write_text(OPEN_ENDED, encoding="utf-8")


def synapse_of(line):
    return scenario_and_times(_parser().parse_args(line.split()))[0].synapse


@pytest.mark.parametrize("command", ["run", "simulate", "validate"])
def test_the_flags_settle_a_file_and_settings_apply_afterwards(command, capsys):
    synapse = synapse_of(
        f"{command} S0 --set koff=0.5 --scheme own.mod --transmitter glu --temperature 21 "
        "--parameter gly=0.1 --open-states AR=0.5,O=1"
    )
    assert synapse.scheme.rates == {"kon": 2, "koff": 0.5, "up": 0.5, "down": 14}
    assert synapse.scheme.conductances == {"AR": 0.5, "O": 1}
    assert (synapse.receptors, synapse.binding_rate) == (203, None)
    assert "R + T <-> AR: kon, koff" in capsys.readouterr().out


def test_a_published_scheme_replaces_a_presets():
    synapse = synapse_of("run AMPA --scheme nachr_ch82")
    assert synapse == js.presets.AMPA.replace(scheme=js.schemes.NACHR_CH82)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--scheme own.mod", "own.mod, line 7: the transmitter could be glu or gly"),
        ("--temperature 22", "name that file with --scheme"),
        ("--scheme own.mod --parameter gly", "--parameter needs NAME=VALUE"),
        ("--scheme own.mod --open-states O=1,AR", "--open-states needs NAME=VALUE"),
        ("--scheme absent.mod", "cannot read absent.mod"),
    ],
)
def test_bad_flags_exit_with_a_message(flags, message, capsys, tmp_path):
    assert main(["run", "AMPA", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "jaxsyn-run").exists()
