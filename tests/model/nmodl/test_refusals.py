"""What cannot be read is refused with its line, and with the option that settles it."""

import pytest

import jaxsyn as js
from tests.mod_files import PLAIN, assert_same, mod, read

NOT_LINEAR = (
    r"line 9: the rate rb from R to AR is not linear.* glu \(rb is set on line 8"
)
VERBATIM = "line 8: a rate depends on this VERBATIM code"
CHAIN = " ".join(f"~ s[{k}] <-> s[{k + 1}] (1, 1)" for k in range(21))
REFUSED = {
    "no KINETIC block": (
        "STATE { r }\nDERIVATIVE d { r' = -r }",
        "line 2: .*no KINETIC",
    ),
    "an empty file": ("", "line 1: .*no KINETIC block"),
    "prose": ("Dear all,\nsee below.", "line 2: .*no KINETIC block"),
    "no reactions": (mod(binding="", opening=""), "line 7: .*no transition"),
    "saturation": (mod(before="rb = kon * glu / (glu + 0.4)"), NOT_LINEAR),
    "a square": (mod(before="rb = kon * glu^2"), NOT_LINEAR),
    "a ceiling": (mod(before="rb = glu if (glu > 50) { rb = 50 }"), NOT_LINEAR),
    "a threshold": (mod(before="rb = 0 if (glu > 0.01) { rb = kon }"), NOT_LINEAR),
    "two molecules at once": (
        mod(binding="~ R + 2 glu <-> AR (kon, koff)"),
        r"line 9: the rate kon \* glu\^2 from R to AR is not linear",
    ),
    "binding both ways": (
        mod(binding="~ R <-> AR (rb, rb)"),
        "line 9: both directions",
    ),
    "a loop that loses a molecule": (
        mod(state="D", after="~ R <-> D (1, 1)\n~ D <-> O (1, 1)"),
        r"line 12: the loop R -> AR -> O -> D -> R loses a molecule.*9, 10, 11 and 12",
    ),
    "VERBATIM that sets a rate": (
        mod(before="VERBATIM rb = kon * glu; ENDVERBATIM"),
        VERBATIM,
    ),
    "VERBATIM that scales a rate": (
        mod(before="rb = kon * glu VERBATIM (down) *= 2; ENDVERBATIM"),
        VERBATIM,
    ),
    "VERBATIM that hands a rate to C": (
        mod(before="rb = kon * glu VERBATIM DOUBLE(up); ENDVERBATIM"),
        VERBATIM,
    ),
    "VERBATIM that may return early": (
        mod(before="VERBATIM if (t > 1) return 0; ENDVERBATIM rb = kon * glu"),
        VERBATIM,
    ),
    "VERBATIM that calls a PROCEDURE": (
        mod(
            before="rb = kon * glu VERBATIM reset(); ENDVERBATIM",
            rest="PROCEDURE reset() { up = 1 }",
        ),
        VERBATIM,
    ),
    "VERBATIM in a FUNCTION": (
        mod(
            opening="~ AR <-> O (f(), down)",
            rest="FUNCTION f() { f = 1\nVERBATIM _lf = drand48(); ENDVERBATIM }",
        ),
        "line 14: a rate depends on this VERBATIM code",
    ),
    "a function from outside": (
        mod(opening='~ AR <-> O (system("ls"), down)'),
        r"line 10: .*system\(\), which is not defined",
    ),
    "a rate that changes with time": (
        mod(after="if (t > 100) { up = 1 }"),
        "line 10: the rate up from AR to O depends on t, which is the time",
    ),
    "a rate that drifts": (
        mod(initial="n = 0", after="n = n + 1 if (n > 1000) { up = 1 }"),
        "line 10: .*n, which changes at every step",
    ),
    "a rate that an event changes": (
        mod(rest="NET_RECEIVE(w) { down = 1 }"),
        r"line 10: .*down, which is set by NET_RECEIVE \(line 13\)",
    ),
    "a rate that depends on the receptors": (
        mod(opening="~ AR <-> O (up * O, down)"),
        "line 10: .*O, which is a STATE",
    ),
    "a negative rate": (mod(opening="~ AR <-> O (-up, down)"), "line 10: .*it is -5"),
    "a division by zero": (
        mod(opening="~ AR <-> O (0 / 0, down)"),
        "line 10: .*finite",
    ),
    "no binding": (mod(before="rb = 0 * glu"), "line 7: no rate .* grows with glu"),
    "receptors that vanish": (mod(after="~ O -> (1)"), "line 11: .*one receptor into"),
    "a volume": (mod(after="COMPARTMENT 2 { O }"), "line 11: .*given a volume"),
    "too many states": (
        mod(state="s[22]", after=f"~ O <-> s[0] (1, 1) {CHAIN}"),
        "line 7: .*up to 24 states, but this one has 25",
    ),
    "too many reactions": (
        mod(state="s[2]", after="FROM k = 0 TO 2000 { ~ s[0] <-> s[1] (1, 1) }"),
        "line 11: .*limit of 1,000 reactions",
    ),
    "too many variables": (
        mod(state=" ".join(f"s{k}" for k in range(2000))),
        "line 4: .*limit of 2,000 variables",
    ),
    "two values": (mod(rest="PARAMETER { up = 6 }"), "line 13: up has another value"),
    "INCLUDE": (mod(rest='INCLUDE "rates.inc"'), "line 13: INCLUDE"),
    "a stray sign": (mod(before="rb = kon ** glu"), r"line 8: '\* glu' cannot be read"),
    "a decimal comma": (mod(parameter="x = 0,5"), "line 2: '5 }' cannot be read"),
    "a file cut short": (mod().rstrip()[:-1], "line 10: the file ends inside a block"),
    "an open COMMENT": (mod(after="COMMENT"), "line 11: COMMENT is never closed"),
    "a file too large": (mod(rest=":" * 500_000), "line 13: .*limit of 500,000 bytes"),
    "deep brackets": (
        mod(before=f"rb = {'(' * 2000}glu{')' * 2000}"),
        "line 8: .*limit of 40 levels",
    ),
    "deep signs": (mod(before=f"rb = {'-' * 2000}glu"), "line 8: .*limit of 40 levels"),
    "endless calls": (
        mod(before="rb = f()", rest="FUNCTION f() { if (t > 0) { f = f() } }"),
        "line 13: .*calls itself",
    ),
    "an endless loop": (mod(after="while (1) { }"), "line 11: .*500,000 operations"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_files_are_refused_with_the_line(name, tmp_path):
    text, message = REFUSED[name]
    with pytest.raises(js.InputError, match=f"receptor.mod, {message}"):
        read(tmp_path, text)


TWO = {"neuron": "POINTER glu, gly", "assigned": "glu (mM) gly (mM)"}
# The parts of a file, its error, and the options that turn it into the plain receptor.
AMBIGUOUS = {
    "two agonists": (
        TWO | {"opening": "~ AR <-> O (up * gly, down)"},
        'could be glu or gly; name it with transmitter="glu" .--transmitter glu',
        {"transmitter": "glu", "parameters": {"gly": 1}},
    ),
    "no sign of a concentration": (
        {"neuron": "", "assigned": "x", "before": "rb = kon * x"},
        "vary with x.*transmitter=.*--transmitter",
        {"transmitter": "x"},
    ),
    "a concentration from C code": (
        {"before": "VERBATIM glu = lookup(t); ENDVERBATIM rb = kon * glu"},
        "VERBATIM.*transmitter=.*--transmitter",
        {"transmitter": "glu"},
    ),
    "no current": (
        {"current": ""},
        "open_states=.*--open-states O",
        {"open_states": ["O"]},
    ),
    "a current that is no sum": (
        {"current": "i = O^2 * v"},
        "line 6: the open states are unclear.*--open-states O",
        {"open_states": ["O"]},
    ),
    "shares that depend on the potential": (
        {"current": "i = (O + AR * exp(v / 50)) * v"},
        "the open states are unclear.*--open-states AR,O",
        {"open_states": {"O": 1}},
    ),
    "no temperature": (
        {"opening": "~ AR <-> O (up * 2^(celsius - 30), down)"},
        "line 10: .*temperature=22 .--temperature 22",
        {"temperature": 30},
    ),
    "a temperature that only a branch reads": (
        {"initial": "if (celsius > 30) { up = 50 }"},
        "line 10: .*temperature=22",
        {"temperature": 30},
    ),
    "no potential": (
        {"opening": "~ AR <-> O (up * exp(v + 70), down)"},
        'line 10: .*parameters={"v": -65} .--parameter v=-65',
        {"parameters": {"v": -70}},
    ),
    "a PARAMETER without a value": (
        {"parameter": "scale", "opening": "~ AR <-> O (up * scale, down)"},
        r"line 10: .*scale, which has no value in the file \(line 2\).*--parameter scale=",
        {"parameters": {"scale": 1}},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_the_option_that_an_error_names_settles_it(name, tmp_path):
    parts, message, options = AMBIGUOUS[name]
    with pytest.raises(js.InputError, match=message):
        read(tmp_path, mod(**parts))
    assert_same(read(tmp_path, mod(**parts), **options), PLAIN)


def test_a_rate_that_is_not_linear_is_named_before_a_temperature_is_asked_for(tmp_path):
    with pytest.raises(js.InputError, match=NOT_LINEAR):
        read(tmp_path, mod(before="rb = glu^2 * 2^celsius"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transmitter": "Glu"}, "Did you mean 'glu'"),
        ({"transmitter": "R"}, "R is a state"),
        ({"transmitter": "v"}, "depends on glu, which is a POINTER"),
        ({"transmitter": 1}, "transmitter must be a name"),
        ({"open_states": ["Open"]}, "unknown open state 'Open'"),
        ({"open_states": []}, "open_states must be like"),
        ({"open_states": {"O": -1}}, "conductance of O must be finite and at least 0"),
        ({"open_states": {"O": 0}}, "no open state"),
        ({"temperature": 310}, "must be in °C"),
        ({"temperature": float("nan")}, "temperature must be finite"),
        ({"temperature": [20, 30]}, "temperature must be a number"),
        ({"parameters": {"Kon": 1}}, "Did you mean 'kon'"),
        ({"parameters": ["kon"]}, "parameters must map"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    with pytest.raises(js.InputError, match=message):
        read(tmp_path, mod(), **options)
