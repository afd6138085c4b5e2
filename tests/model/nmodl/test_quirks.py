"""NMODL as people write it gives the receptor that NEURON would simulate."""

import math

import pytest

import jaxsyn as js
from tests.mod_files import PLAIN, assert_same, mod, rates, read

PULSE = "NET_RECEIVE(weight (uS)) { if (flag == 0) { glu = weight t0 = t } }"
# Each is another way to write the same receptor.
SPELLINGS = {
    "plain": {},
    "binding per µM": {
        "parameter": "micro = 2e-3 (/uM /ms)",
        "before": "rb = micro * (1e3) * glu",
    },
    "other rates in comments": {
        "parameter": "\n: up = 9\n? down = 9\nCOMMENT\n koff = 9 (/s) { ENDCOMMENT",
        "rest": "TITLE isn't { code\n: VERBATIM\nCOMMENT ~ R <-> O (1, 1) ENDCOMMENT",
    },
    "a magnesium factor that is a STATE": {
        "parameter": "mg = 1 (mM)",
        "state": "free",
        "current": "block(v) i = 1e-6 * O * free * v",
        "rest": "PROCEDURE block(v (mV)) { TABLE free DEPEND mg FROM -99 TO 99 WITH 9 "
        "free = 1 / (1 + mg / 3.57 (mM) * exp(-0.062 (/mV) * v)) }",
    },
    "literals and an if in a PROCEDURE, among unrelated states": {
        "neuron": "USEION ca READ cai",
        "assigned": "glu (mM) t0 (ms) cai (mM)",
        "state": "kinase FROM 0 TO 1",
        "initial": "glu = 0 SOLVE start",
        "current": "SOLVE slow METHOD cnexp i = O * v * (1 + kinase)",
        "before": "update()",
        "rest": "PROCEDURE update() { LOCAL age age = t - t0 if (age > 1) { glu = 0 } "
        "rb = 2 * glu } DERIVATIVE slow { kinase' = cai - kinase } "
        f"LINEAR start {{ ~ R * rb - AR * koff = 0 }} {PULSE}",
    },
    "a concentration that the file computes from the time": {
        "neuron": "",
        "assigned": "wave (mM) peak (mM) t0 (ms)",
        "before": "release(t) rb = kon * wave",
        "rest": "PROCEDURE release(t (ms)) { wave = peak * exp(t0 - t) "
        "VERBATIM return 0; ENDVERBATIM } NET_RECEIVE(w) { peak = w t0 = t }",
    },
    "a concentration summed over a list of spikes": {
        "neuron": "",
        "assigned": "glu (mM) spikes[20] count",
        "initial": "count = 0 FROM k = 0 TO 19 { spikes[k] = 0 }",
        "before": "glu = total() rb = kon * glu",
        "rest": "FUNCTION total() (mM) { total = 0 FROM k = 0 TO count - 1 "
        "{ total = total + exp(spikes[k] - t) } } "
        "NET_RECEIVE(w) { INITIAL { w = 1 } spikes[count] = t count = count + 1 }",
    },
    "a PARAMETER for the concentration": {
        "neuron": "",
        "assigned": "",
        "parameter": "GABA = 0 (mM) <0, 1e3>",
        "before": "rb = kon * GABA",
    },
    "an ion for the concentration": {
        "neuron": "USEION glu READ gluo VALENCE -1",
        "assigned": "gluo (mM)",
        "before": "rb = kon * gluo",
    },
    "a POINTER without a unit, which INITIAL sets": {
        "neuron": "POINTER signal",
        "assigned": "signal",
        "initial": "signal = 0",
        "before": "if (signal > 0) { rb = signal * kon } else { rb = 0 }",
    },
    "a concentration in µM": {
        "assigned": "glu (uM)",
        "before": "rb = kon * glu / 1000",
    },
    "a concentration in µM, in capitals": {
        "assigned": "glu (UM)",
        "before": "rb = kon * glu / 1000",
    },
    "a concentration in µmol/l": {
        "assigned": "glu (umol/l)",
        "before": "rb = kon * glu / 1000",
    },
    "a concentration in moles per litre": {
        "assigned": "glu (mole/liter)",
        "before": "rb = kon * glu * 1000",
    },
    "the transmitter as a reactant": {"binding": "~ R + glu <-> AR (kon, koff)"},
    "the transmitter as a STATE that decays": {
        "neuron": "",
        "assigned": "",
        "state": "glu (mM)",
        "binding": "~ AR <-> glu + R (koff, kon)",
        "after": "~ glu -> (4)",
    },
    "reactions backwards and one way at a time": {
        "initial": "R = 0",
        "binding": "~ O <-> AR (down, 0) ~ AR <-> O (up, 0)",
        "opening": "~ AR <-> R (koff, 0) ~ R <-> AR (rb, 0)",
    },
    "parallel reactions": {"opening": "~ AR <-> O (1, 3) ~ AR <-> O (4, 4)"},
    "a pool of vesicles beside the receptor": {
        "state": "full empty",
        "after": "~ full <-> empty (0.1, 0.2) CONSERVE full + empty = 1",
    },
    "a conductance that the user's script sets": {
        "parameter": "gmax = 0 (uS) weight",
        "current": "i = gmax * weight * O * v",
    },
    "an open state that is a difference": {"current": "i = (1 - R - AR) * v"},
    "rates that BREAKPOINT sets after SOLVE": {
        "before": "",
        "current": "rb = kon * glu i = O * v",
    },
    "VERBATIM that no rate depends on": {
        "assigned": "glu (mM) count",
        "after": 'VERBATIM if (rb > 1) { count += koff; printf("up = %g", up); } '
        "/* down = 0; */ ENDVERBATIM",
        "rest": "VERBATIM\n#include <stdio.h>\nint f() { return 1; }\nENDVERBATIM",
    },
    "precedence, units on numbers and physical constants": {
        "opening": "~ AR <-> O (9 + -2^2 * 1 (/ms), 2^3^0 * 7 / 4 / 0.5 * cos(2 * PI))",
        "rest": "UNITS { (mM) = (milli/liter) PI = (pi) (1) F = (faraday) (coulomb) }",
    },
    "a switch, a loop and a FUNCTION that calls itself": {
        "parameter": "mode = 2",
        "opening": "IF (mode == 1 && t > 0) { ~ AR <-> O (1, 1) } ELSE IF (!(mode < 2)) "
        "{ ~ AR <-> O (count(5), 2 * count(3) + 1) }",
        "rest": "FUNCTION count(n) { if (n > 0) { count = count(n - 1) + 1 } "
        "else { count = 9 while (count > 0) { count = count - 1 } } }",
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_receptor(name, tmp_path):
    assert_same(read(tmp_path, mod(**SPELLINGS[name])), PLAIN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_is_read(encoding, tmp_path):
    path = tmp_path / "RECEPTOR.MOD"
    path.write_text(mod(rest=": 22 °C\n\x1a"), encoding=encoding, newline="\r\n")
    assert_same(js.read_scheme(path), PLAIN)


def test_weighted_open_states_and_q10_factors(tmp_path, capsys):
    text = mod(
        parameter="q10 = 3 celsius (degC)",
        assigned="glu (mM) speed",
        initial="speed = q10^((celsius - 22) / 10 (degC))",
        current="i = 20 * (2 * O + 0.5 * AR) * v",
        opening="~ AR <-> O (up * speed, down * speed)",
    )
    scheme = read(tmp_path, text, temperature=42)
    assert scheme.rates == {"kon": 2, "koff": 3, "up": 45, "down": 63}
    assert scheme.conductances == {"AR": 0.25, "O": 1}
    assert capsys.readouterr().out.splitlines()[1:] == [
        "  R + T <-> AR: kon, koff",
        "  AR <-> O: up, down",
        "Rates:",
        "  kon  = 2 /(mM*ms)",
        "  koff = 3 /ms",
        "  up   = 45 /ms",
        "  down = 63 /ms",
        "Molecules in each state: R 0, AR 1, O 1.",
        "Conductance of the open states: AR 0.25, O 1.",
        "The transmitter T is the file's glu, in mM.",
        "The temperature is 42 °C.",
    ]
    assert read(tmp_path, text, temperature=22, quiet=True).rates["up"] == 5
    assert not capsys.readouterr().out
    assert read(tmp_path, text.replace("celsius (", "celsius = 32 (")).rates["up"] == 15
    assert "32 °C, from line 2" in capsys.readouterr().out


def test_states_in_an_array_count_their_binding_sites(tmp_path):
    text = mod(
        state="s[3] T",
        initial="s[0] = 1",
        current="i = T * v",
        binding="FROM k = 0 TO N - 1 { ~ s[k] <-> s[k+1] ((N-k) * rb, (k+1) * koff) }",
        opening="~ s[N] <-> T (up, 0.25)",
        rest="DEFINE N 2",
    )
    scheme = read(tmp_path, text)
    expected = ["s_0 + T <-> s_1: 4, 3", "s_1 + T <-> s_2: 2, 6", "s_2 <-> T_: 5, 0.25"]
    assert_same(scheme, js.Scheme(expected, conductances={"T_": 1}))
    assert scheme.transitions[-1] == "s_2 <-> T_: up, k_T__s_2"


def test_steps_that_share_a_parameter_share_its_name(tmp_path):
    text = mod(
        before="rb = kon * 1e3 * glu",
        binding="~ R <-> AR (2 * rb, koff)",
        opening="~ AR <-> O (rb, koff * 2)",
    )
    scheme = read(tmp_path, text)
    assert scheme.transitions == (
        "R + T <-> AR: 2 kon, koff",
        "AR + T <-> O: kon, 2 koff",
    )
    assert scheme.rates == {"kon": 2000, "koff": 3}


def test_a_rate_of_zero_removes_its_step_and_what_lies_behind(tmp_path, capsys):
    text = mod(
        parameter="mg = 1 (mM)",
        state="B",
        after="~ O <-> B (6 * mg * exp(-v / 17), 4)",
    )
    blocked = read(tmp_path, text, parameters={"v": -34})
    assert rates(blocked)["O", "B", 0] == pytest.approx(6 * math.exp(2))
    assert_same(read(tmp_path, text, parameters={"v": -34, "mg": 0}), PLAIN)
    assert "never reaches them: B." in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:the loop")
def test_a_step_may_only_free_a_molecule(tmp_path):
    scheme = read(tmp_path, mod(after="~ O <-> R (0.5, 0 * glu)"))
    assert rates(scheme) == rates(PLAIN) | {("O", "R", -1): 0.5}


def test_the_open_states_choose_between_two_receptors(tmp_path):
    text = mod(state="X Y", current="i = (O + Y) * v", after="~ X <-> Y (glu, 9)")
    with pytest.raises(
        js.InputError, match=r"2 separate.*open_states=.*--open-states O"
    ):
        read(tmp_path, text)
    assert_same(read(tmp_path, text, open_states="O"), PLAIN)
    other = js.Scheme(["X + T <-> Y: 1, 9"], conductances={"Y": 0.5})
    assert_same(read(tmp_path, text, open_states={"Y": 0.5}), other)
