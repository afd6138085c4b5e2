"""Rates that are products, other temperatures, and the new keys of scenario files."""

import hypothesis
import jax
import numpy as np
import pytest
from hypothesis import strategies

import jaxsyn as js
from jaxsyn.model._scenario import with_settings
from jaxsyn.model._scheme import graph, step_rates

BLOCKED = js.Scheme(
    [
        "R + T <-> O: 2 kon, 4",
        "R <-> B: 2 kb * antagonist, ku",
        "O <-> D: share * ku, 0.5 * 3",
    ],
    {"kon": 1.0, "kb": 10.0, "antagonist": 0.01, "ku": 0.05, "share": 2.0},
    {"O": 1.0},
)


def test_a_product_multiplies_its_numbers_and_names():
    np.testing.assert_allclose(step_rates(BLOCKED), [2, 4, 0.2, 0.05, 0.1, 1.5])

    def blocked(dose):
        return js.pulse_response(BLOCKED.replace(antagonist=dose), [0.0]).states["B"][0]

    # The share is x / (1 + x), with x = 400 × the dose.
    np.testing.assert_allclose(jax.value_and_grad(blocked)(0.01), [0.8, 16.0])


@pytest.mark.parametrize("rate", ["a *", "* a", "a ** 2", "a b", "a / 2", "2 * -a"])
def test_other_arithmetic_is_refused(rate):
    with pytest.raises(js.InputError, match="or a product of those"):
        js.Scheme([f"R -> O: {rate}"], {"a": 1.0})


def test_the_transmitter_is_no_factor():
    with pytest.raises(js.InputError, match="belongs in the reaction"):
        js.Scheme(["R <-> O: kon * T, 1"], {"kon": 1.0})


@hypothesis.given(
    strategies.sampled_from(
        [BLOCKED, js.schemes.AMPA_JONAS_1993, js.schemes.NMDA_LESTER_JAHR_1992]
    ),
    strategies.floats(0, 45),
    strategies.floats(1, 4),
)
def test_every_step_is_scaled_by_its_q10(scheme, celsius, q10):
    warm = scheme.at_temperature(celsius, measured_at=22, q10=q10, binding_q10=1.3)
    factors = np.where(np.greater(graph(scheme).taken, 0), 1.3, q10) ** (
        (celsius - 22) / 10
    )
    np.testing.assert_allclose(
        step_rates(warm), factors * step_rates(scheme), rtol=1e-13
    )
    assert graph(warm) == graph(scheme) and warm.conductances == scheme.conductances
    assert warm.rates.get("antagonist") == scheme.rates.get("antagonist")


@pytest.mark.parametrize(
    ("celsius", "q10", "words"),
    [(35, 0, "q10 must be"), (310, 3, "in °C"), ([20, 30], 2, "one plain number")],
)
def test_bad_temperatures_are_refused(celsius, q10, words):
    with pytest.raises(js.InputError, match=words):
        BLOCKED.at_temperature(celsius, measured_at=22, q10=q10)


@pytest.mark.parametrize(
    "changes", [{"contacts": 5}, {"ambient": 0.001}, {"scheme": BLOCKED}]
)
def test_each_is_stored_in_version_3(changes, tmp_path):
    synapse = js.presets.AMPA.replace(**changes)
    js.write_scenario(js.Scenario(synapse), tmp_path / "own.toml")
    assert (tmp_path / "own.toml").read_text("utf-8").startswith("format_version = 3")
    assert js.read_scenario(tmp_path / "own.toml").synapse == synapse


def test_each_can_be_set_with_its_unit():
    scenario = js.Scenario(js.presets.AMPA.replace(scheme=BLOCKED))
    settings = ["contacts=7", "ambient=2 uM", "antagonist=30 uM", "kb=22 /uM/s"]
    synapse = with_settings(scenario, settings).synapse
    rates = synapse.scheme.rates
    assert (synapse.contacts, synapse.ambient, rates["antagonist"], rates["kb"]) == (
        7,
        0.002,
        0.03,
        22,
    )
    with pytest.raises(js.InputError, match="a concentration, a rate or a pure number"):
        with_settings(scenario, ["antagonist=3 mV"])
