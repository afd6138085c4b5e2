import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js
from jaxsyn.model._files import replacing
from jaxsyn.model._scenario import with_settings

S0 = js.read_scenario("S0")
# Format version 1, in the paper's units. Every later release must read it.
VERSION_1 = """\
format_version = 1

[synapse]
transmitters = 2000
receptors = 203
binding_rate = "1.52e-5 µm/µs"
unbinding_rate = "8.5e-3 /us"
degradation_rate = 1.0  # 1/ms

[membrane]
capacitance = "1 uF/cm2"

[release]
times = [0, "0.01 s"]
probability = [0.5, 1]
"""
TRAIN = js.Release(times=(0, 10), probability=(0.5, 1))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "s.toml"
    path.write_bytes(VERSION_1.replace("\n", newline).encode(encoding))
    assert js.read_scenario(path) == js.Scenario(S0.synapse.replace(release=TRAIN))


@given(st.floats(0, 1e6), st.integers(1, 10**6), st.floats(-200, 200))
def test_a_written_scenario_reads_back_exactly(tmp_path_factory, rate, count, rest):
    release = js.Release(times=(0, 1.5), sizes=(0.5, 1), size_weights=(1, 2))
    synapse = S0.synapse.replace(binding_rate=rate, receptors=count, release=release)
    scenario = js.Scenario(synapse, js.Membrane(resting_potential=rest))
    path = tmp_path_factory.mktemp("scenario") / "s.toml"
    js.write_scenario(scenario, path)
    assert js.read_scenario(path) == scenario


@pytest.mark.parametrize(
    ("setting", "name", "value"),
    [
        ("receptors=300", "receptors", 300),
        ("synapse.transmitters = 2e3", "transmitters", 2000),
        ("unbinding_rate=4e-3 /us", "unbinding_rate", 4.0),
        ('unbinding_rate="4000 s^-1"', "unbinding_rate", 4.0),
        ("unbinding_rate=4 kHz", "unbinding_rate", 4.0),
        ("unbinding_rate=4 ms-1", "unbinding_rate", 4.0),
        ("cleft_width=15nm", "cleft_width", 0.015),
        ("diffusion_coefficient=3e-4 μm²/μs", "diffusion_coefficient", 0.3),
        ("release.times=0,10", "release", js.Release(times=(0, 10))),
        ("times=[0, 500 us]", "release", js.Release(times=(0, 0.5))),
    ],
)
def test_a_setting_may_carry_its_unit(setting, name, value):
    assert getattr(with_settings(S0, [setting]).synapse, name) == value


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("recepters=3", "Did you mean 'receptors'"),
        ("receptors", "KEY=VALUE"),
        ("receptors=2,000", "separator"),
        ("receptors=2 000", "separator"),
        ("receptors=3 mV", "no unit"),
        ("unbinding_rate=8.5 um", "same kind as 1/ms"),
        ("unbinding_rate=8.5 /blink", "unknown unit"),
        ("unbinding_rate=nan", "finite"),
        ("unbinding_rate=-8.5", "at least 0"),
        ("membrane.receptors=3", r"belongs under \[synapse\]"),
        ("times=0,10,20 us", "every value"),
    ],
)
def test_a_bad_setting_names_its_cause(setting, message):
    with pytest.raises(js.InputError, match=message):
        with_settings(S0, [setting])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "lacks transmitters"),
        ("format_version = 4", "upgrade"),
        ("receptors = 3", r"belongs under \[synapse\]"),
        ('preset = "S0"\n[synapse]\nunbinding_rate = 8,5', "not valid TOML"),
        ('preset = "S0"\n[membrane]\naera = 3', "Did you mean 'area'"),
        ('preset = "S0"\n[synapse]\nreceptors = [1, 2]', "must be a number"),
        ('preset = "S7"', "unknown preset"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(js.InputError, match=message):
        js.read_scenario(tmp_path / "s.toml")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 3000,
        "a = " + "{a = " * 3000,
        "a" + ".a" * 3000 + " = 1",
        "a = " + "9" * 5000,
    ],
    ids=["brackets", "braces", "dots", "digits"],
)
@pytest.mark.parametrize("read", [js.read_scenario, js.read_scheme])
def test_text_that_would_overwhelm_the_parser_is_refused(tmp_path, text, read):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(js.InputError, match=r"s\.toml.*(nest deeper|not valid TOML)"):
        read(tmp_path / "s.toml")


@pytest.mark.parametrize("name", ["gaba_a", "Gaba-A", "GABAA"])
def test_a_preset_is_found_and_a_number_is_read_however_they_are_typed(tmp_path, name):
    assert js.read_scenario(name) == js.read_scenario("GABA_A")
    (tmp_path / "s.toml").write_text(
        f'preset = "{name}"\n[scheme]\ntransitions = ["R + T <-> O: 2, 4"]\n'
        'potential = "-0.06 V"\n[scheme.conductances]\nO = "1"'
    )
    synapse = js.read_scenario(tmp_path / "s.toml").synapse
    assert (synapse.receptors, synapse.scheme.potential) == (50, -60)
    assert synapse.scheme.conductances == {"O": 1}
