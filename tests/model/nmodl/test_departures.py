"""Whatever changes NEURON's result and not ours is read, refused or named in the printout."""

import math
from pathlib import Path

import numpy as np
import pytest

import jaxsyn as js
from tests.mod_files import PLAIN, assert_same, mod, rates, read

FILES = Path(__file__).with_name("files")
DIFFERS = "NEURON would give another result"


# The peaks are NEURON 9.0.2's, under 1 mM for 1 ms at −60 mV, with its default method.
@pytest.mark.parametrize(
    ("name", "peak", "named"),
    [
        ("mg_in_scheme", 0.1150, None),
        ("integer_bounds", 0.8161, None),
        ("acos", 0.8236, None),
        ("gas_constant", 0.8705, None),
        ("ambient", 0.8161, "a background of 0.0001 mM"),
        ("rest_differs", None, "INITIAL starts the receptors with 100% in R"),
        ("conserve_short", None, "CONSERVE on line 13 leaves out D"),
        ("table_clamp", None, "The TABLE in bind (line 13) is ignored"),
        ("slow_factor", None, "depends on x, which is a STATE"),
    ],
)
def test_a_file_gives_neurons_peak_or_says_why_not(name, peak, named, capsys):
    scheme = js.read_scheme(FILES / f"{name}.mod", parameters={"v": -60})
    text = capsys.readouterr().out
    assert (DIFFERS in text) == (named is not None) and (named or "") in text
    if peak:
        found = js.pulse_response(scheme, np.linspace(0, 3, 601)).open_probability
        assert found.max() == pytest.approx(peak, rel=1e-3)


NAMED = {
    "a start in another state": ({"initial": "R = 0.5 O = 0.5"}, "50% in O"),
    "a start from a PARAMETER": ({"parameter": "AR0 = 1"}, "50% in AR"),
    "a start from START": ({"state": "START 3"}, "75% in O"),
    "a start that CONSERVE fills": (
        {"initial": "R = 0", "after": "CONSERVE R + AR + O = 1"},
        "100% in O",
    ),
    "a start that is solved for": (
        {"initial": "SOLVE first", "rest": "LINEAR first { ~ R = 1 }"},
        "INITIAL solves first",
    ),
    "a weighted CONSERVE": (
        {"after": "CONSERVE R + 2 AR + O = 1"},
        "not the plain sum",
    ),
    "a CONSERVE with a stranger": (
        {"state": "x", "after": "CONSERVE R + AR + O + x = 1"},
        "not the plain sum",
    ),
    "an event that moves receptors": (
        {"rest": "NET_RECEIVE(w) { state_discontinuity(O, O + w) }"},
        "Line 13 changes the state O",
    ),
    "a state that is clipped": (
        {"current": "if (O > 0.1) { O = 0.1 } i = O * v"},
        "Line 6 changes the state O",
    ),
    "a state with a second equation": (
        {
            "current": "SOLVE leak METHOD cnexp i = O * v",
            "rest": "DERIVATIVE leak { AR' = -AR }",
        },
        "changes the state AR",
    ),
    "a block that is solved twice": (
        {"current": "SOLVE gating METHOD sparse i = O * v"},
        "solves gating 2 times",
    ),
    "a steady state": (
        {"current": "SOLVE gating STEADYSTATE sparse i = O * v"},
        "for its STEADYSTATE",
    ),
    "a table in a procedure": (
        {
            "before": "rates(glu)",
            "rest": "PROCEDURE rates(c) { TABLE rb FROM 0 TO 1 WITH 9 rb = kon * c }",
        },
        "The TABLE in rates",
    ),
    "a current that follows events": (
        {
            "assigned": "glu (mM) gain",
            "current": "i = gain * O * v",
            "rest": "NET_RECEIVE(w) { gain = gain * 0.9 }",
        },
        "gain, which is set by NET_RECEIVE",
    ),
    "a current that follows the time": (
        {"current": "i = exp(-t / 99) * O * v"},
        "t, which is the time",
    ),
    "an offset in the binding rate": (
        {"before": "rb = kon * glu + 1e-3"},
        "a background of 0.0005 mM",
    ),
}


@pytest.mark.parametrize("case", NAMED)
def test_what_is_left_out_is_printed_or_else_is_a_warning(case, tmp_path, capsys):
    parts, words = NAMED[case]
    text = mod(**parts)
    options = {"open_states": {"O": 1}} if "clipped" in case else {}
    assert_same(read(tmp_path, text, **options), PLAIN)
    assert words in capsys.readouterr().out.partition(DIFFERS)[2]
    with pytest.warns(UserWarning, match=words):
        read(tmp_path, text, quiet=True, **options)


@pytest.mark.parametrize(
    "parts",
    [
        {"after": "CONSERVE R + AR + O = 1"},
        {"initial": "R = 80", "after": "CONSERVE O + AR + R = 80"},
        {"initial": "R = 0 SOLVE gating STEADYSTATE sparse"},
        {"neuron": "POINTER glu USEION cl READ ecl", "current": "i = O * (v - ecl)"},
        {"assigned": "glu (mM) gmax", "current": "i = gmax * O * v"},
    ],
)
def test_a_file_that_neuron_reads_alike_draws_no_remark(parts, tmp_path, capsys):
    read(tmp_path, mod(**parts))
    assert "left out" not in (text := capsys.readouterr().out) and DIFFERS not in text


@pytest.mark.parametrize(
    ("current", "words"),
    [
        ("i = O * v / (1 + exp(-0.062 * v) / 3.57)", "depends on the potential"),
        ("i = (O + 0.1) * v", "even with every receptor in R"),
    ],
)
def test_other_parts_of_the_current_are_named(current, words, tmp_path, capsys):
    assert not read(tmp_path, mod(current=current)).magnesium_block
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("before", "rest", "value"),
    [
        ("FROM j = 7 / 2 TO 2.9 * 2 BY 3 / 2 { x = x + j }", "", 3 + 4),
        ("w[2] = 6 w[3] = 9 x = w[5 / 2 * 3 / 2]", "", 9),
        ("FROM j = 1 TO 1 { x = j / 2 }", "", 0.5),
        ("x = atan2(1, 2) + asin(0.5)", "", math.atan2(1, 2) + math.pi / 6),
        ("x = F", "UNITS { F = (faraday) (10000 coulomb) }", 9.648533212),
        (
            "x = G",
            "UNITS { (mV) = (millivolt) G = (R) (mV-coulomb/degC) }",
            8314.462618,
        ),
        ("x = c * 1e15", "UNITS { c = (1/liter) -> (/micron3) }", 1),
    ],
)
def test_arithmetic_is_that_of_neuron(before, rest, value, tmp_path):
    text = mod(
        assigned="glu (mM) x w[4]",
        before=f"rb = kon * glu x = 0 {before}",
        opening="~ AR <-> O (x, down)",
        rest=rest,
    )
    assert rates(read(tmp_path, text))["AR", "O", 0] == pytest.approx(value, rel=1e-9)


def test_an_offset_in_one_binding_step_of_two_is_refused(tmp_path):
    text = mod(before="rb = kon * glu + 1", opening="~ AR <-> O (up * glu, down)")
    with pytest.raises(js.InputError, match=r"line 9: .* does not grow with the"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("block", "blocked"),
    [
        ("~ O <-> B (0.61 * Mg_out * exp(-v / 17), 5.4)", True),
        ("~ O <-> B (0.61 * Mg_out, 5.4)", True),
        ("~ O <-> B (0.61 * exp(-v / 17), 5.4)", True),
        ("~ O <-> B (0 * Mg_out, 5.4)", True),
        ("~ O <-> B (0.61 * exp(-v / 150), 5.4)", False),
    ],
)
def test_a_block_is_told_by_its_name_or_its_slope(block, blocked, tmp_path):
    text = mod(parameter="Mg_out = 1 (mM)", state="B", after=block)
    scheme = read(tmp_path, text, parameters={"v": -65})
    assert scheme.magnesium_block == blocked
    assert scheme.potential == (-65 if "v" in block else None)
