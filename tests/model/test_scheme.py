import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsyn as js
from jaxsyn.model._scenario import with_settings
from jaxsyn.model._scheme import step_rates, steps
from tests.synapses import SMALL, THREE_STATES

PUBLISHED = json.loads(
    (Path(__file__).parents[1] / "reference/published.json").read_text()
)
BIND, OPEN = "R + T <-> O: 2, 4", {"O": 1.0}
NMDA = js.read_scenario("NMDA")


def chain(states):
    return ["R + T <-> S1: 1, 1"] + [
        f"S{i} <-> S{i + 1}: 1, 1" for i in range(1, states - 1)
    ]


@pytest.mark.parametrize("name", js.schemes.__all__)
def test_a_published_scheme_has_the_published_rates(name):
    scheme = getattr(js.schemes, name)
    (table,) = (
        v
        for k, v in PUBLISHED.items()
        if k.replace("_", "") == name.replace("_", "").lower()
    )
    rates = dict(
        zip((step[:2] for step in steps(scheme)), step_rates(scheme), strict=True)
    )
    assert rates == pytest.approx(
        {(t["from"], t["to"]): t["rate"] for t in table["transitions"]}
    )
    for state in table["states"]:
        assert scheme.bound[scheme.states.index(state["name"])] == state["bound"]
        assert scheme.conductances.get(state["name"], 0) == state["conductance"]
    assert scheme.source
    with warnings.catch_warnings(action="error"):
        scheme.replace()  # Rounded rates are no cause for a warning.


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("R + T <-> A2R*: 2 kon, koff", [6, 5]),
        ("T+R⇌A2R*:2*kon,1.5e-1koff", [6, 0.75]),
        ("R + T -> A2R* : 2e3", [2000]),
        ("R + T <=> A2R*: kon, .5", [3, 0.5]),
    ],
)
def test_a_transition_is_read_as_people_write_it(text, expected):
    rates = {name: rate for name, rate in {"kon": 3, "koff": 5}.items() if name in text}
    scheme = js.Scheme([text], rates, {"A2R*": 1})
    assert (scheme.states, scheme.bound) == (("R", "A2R*"), (0, 1))
    assert step_rates(scheme) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["R + T = O: 1, 2"], None, OPEN), "cannot be read: it needs one arrow"),
        ((["R + T <-> O: 1"], None, OPEN), "two rates"),
        ((["R + T -> O"], None, OPEN), "one rate"),
        ((["R + T <-> O: -1, 2"], None, OPEN), "from 0 up"),
        ((["R + T <-> O: a / b, 2"], None, OPEN), "a product of those"),
        ((["R + T <-> O: 1e999, 2"], None, OPEN), "not finite"),
        ((["R + 2 T <-> O: 1, 2"], None, OPEN), "one state"),
        ((["R + Glu <-> O: 1, 2"], None, OPEN), "transmitter T"),
        ((["R + T <-> O + T: 1, 2"], None, OPEN), "both sides"),
        (([BIND, "O -> O: 1"], None, OPEN), "to itself"),
        ((BIND, None, OPEN), "list of strings"),
        (([["R", "O"]], None, OPEN), "not text"),
        (([BIND, "O -> R + T: 1"], None, OPEN), "given twice"),
        (
            (["R + T <-> O: kon, kof"], {"kon": 1, "koff": 2}, OPEN),
            "Did you mean 'koff'",
        ),
        ((["R + T <-> O: kon, 1"], None, OPEN), "has no value"),
        (([BIND], {"spare": 1}, OPEN), "no transition uses"),
        ((["R + T <-> O: k, k"], {"k": 1}, OPEN), "two names"),
        ((["R + T <-> O: k, 1"], {"k": np.nan}, OPEN), r"k must be finite.*mM"),
        (([BIND], None, {"o": 1}), "Did you mean 'O'"),
        (([BIND], None, {"O": -1}), "at least 0"),
        (
            ([BIND, "O <-> D: 1, 1", "D -> R: 1"], None, OPEN),
            "loop .*D.* loses a molecule",
        ),
        ((["R + T -> O: 1", "O -> R: 1"], None, OPEN), "loses a molecule"),
        (([BIND, "D -> O: 1"], None, OPEN), "no transitions lead .* to D"),
        ((["O <-> R + T: 1, 1"], None, OPEN), "name the free state first"),
        ((chain(25), None, {"S1": 1}), "up to 24 states"),
    ],
)
def test_a_bad_scheme_names_its_cause(arguments, message):
    with pytest.raises(js.InputError, match=message):
        js.Scheme(*arguments)


@given(st.text("RTO +-<>:,*12.e", max_size=24))
def test_any_text_is_read_or_refused_clearly(text):
    for transition in (text, f"R + T <-> O: {text}"):
        try:
            scheme = js.Scheme([transition], None, OPEN)
        except js.InputError:
            continue
        assert min(step_rates(scheme)) >= 0


def test_a_loop_far_from_detailed_balance_warns():
    with pytest.warns(
        UserWarning, match=r"loop C1 -> .* detailed balance.* 10.1 times"
    ):
        js.schemes.AMPA_JONAS_1993.replace(kon2=284.0)
    with pytest.warns(UserWarning, match="one way only"):
        js.Scheme([BIND, "O -> D: 1", "D -> R + T: 1"], None, OPEN)


def test_rates_are_leaves_and_are_replaced_by_name():
    scheme = THREE_STATES.scheme
    assert sorted(jax.tree.leaves(scheme)) == [0.3, 1.5, 2.0, 4.0]
    assert THREE_STATES.replace(koff=1.0).scheme.rates == scheme.rates | {"koff": 1.0}
    for changed in (scheme, THREE_STATES):
        with pytest.raises(js.InputError, match="Did you mean 'koff'"):
            changed.replace(kof=1.0)


def test_a_synapse_has_a_scheme_or_two_rates():
    with pytest.raises(js.InputError, match="binding_rate belongs to the paper's"):
        SMALL.replace(scheme=THREE_STATES.scheme)
    with pytest.raises(js.InputError, match="or a scheme"):
        THREE_STATES.replace(scheme=None)
    assert len(jax.tree.leaves(SMALL)) == 7


@pytest.mark.parametrize("name", ["AMPA", "NMDA", "GABA_A"])
def test_a_scenario_with_a_scheme_is_written_and_read_whole(name, tmp_path):
    js.write_scenario(js.read_scenario(name), tmp_path / "s.toml")
    assert js.read_scenario(tmp_path / "s.toml") == js.read_scenario(name)
    assert "format_version = 2" in (tmp_path / "s.toml").read_text()


def test_a_scenario_that_needs_nothing_new_stays_at_version_1(tmp_path):
    js.write_scenario(js.read_scenario("S0"), tmp_path / "s.toml")
    assert "format_version = 1" in (tmp_path / "s.toml").read_text()


def test_rates_are_set_by_name_and_with_units():
    changed = with_settings(NMDA, ["koff=5 /s", "scheme.kon=3e6 /M/s", "duration=1 s"])
    assert changed.synapse == NMDA.synapse.replace(koff=0.005, kon=3.0)
    assert changed.duration == 1000
    for setting, message in [
        ("kof=1", "Did you mean 'koff'"),
        ("kon=3 /s", "same kind"),
        ("binding_rate=1", "two-state receptor"),
    ]:
        with pytest.raises(js.InputError, match=message):
            with_settings(NMDA, [setting])


@pytest.mark.parametrize(
    "text",
    [
        'preset = "NMDA"\n[scheme.rates]\nkoff = "5 /s"',
        'preset = "S0"\n[scheme]\nname = "nmda_lester_jahr1992"\nrates = {koff = 0.005}',
    ],
)
def test_a_file_changes_a_presets_or_a_published_scheme(text, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    scheme = js.read_scenario(tmp_path / "s.toml").synapse.scheme
    assert scheme == NMDA.synapse.scheme.replace(koff=0.005)


def test_a_file_with_binding_rate_beside_a_scheme_is_refused(tmp_path):
    text = 'preset = "AMPA"\n[synapse]\nbinding_rate = 1'
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(js.InputError, match="two-state receptor"):
        js.read_scenario(tmp_path / "s.toml")
