"""Small NMODL files for the tests, and a way to compare what is read from them."""

import pytest

import jaxsyn as js
from jaxsyn.model._scheme import step_rates, steps

# The tests count on these line numbers: the reactions are on lines 9 and 10.
TEMPLATE = """\
NEURON {{ POINT_PROCESS Test {neuron} NONSPECIFIC_CURRENT i }}
PARAMETER {{ kon = 2 (/mM /ms) koff = 3 (/ms) up = 5 (/ms) down = 7 (/ms) {parameter} }}
ASSIGNED {{ v (mV) i (nA) rb (/ms) {assigned} }}
STATE {{ R AR O {state} }}
INITIAL {{ R = 1 {initial} }}
BREAKPOINT {{ SOLVE gating METHOD sparse {current} }}
KINETIC gating {{
    {before}
    {binding}
    {opening}
    {after}
}}
{rest}
"""
DEFAULTS = {
    "neuron": "POINTER glu",
    "assigned": "glu (mM)",
    "current": "i = 0.01 * O * (v + 70)",
    "before": "rb = kon * glu",
    "binding": "~ R <-> AR (rb, koff)",
    "opening": "~ AR <-> O (up, down)",
} | dict.fromkeys(["parameter", "state", "initial", "after", "rest"], "")
PLAIN = js.Scheme(["R + T <-> AR: 2, 3", "AR <-> O: 5, 7"], conductances={"O": 1})


def mod(**parts):
    """The text of `PLAIN`, with some parts replaced."""
    return TEMPLATE.format(**DEFAULTS | parts)


def read(folder, text, **options):
    path = folder / "receptor.mod"
    path.write_text(text, encoding="utf-8")
    return js.read_scheme(path, **options)


def rates(scheme):
    """Each step's rate, by its source, its target and the molecules that it takes."""
    pairs = zip(steps(scheme), step_rates(scheme), strict=True)
    return {step[:3]: rate for step, rate in pairs}


def assert_same(found, expected):
    assert rates(found) == pytest.approx(rates(expected), rel=1e-12)
    assert found.conductances == pytest.approx(expected.conductances, rel=1e-8)
    assert found.states[0] == expected.states[0]
