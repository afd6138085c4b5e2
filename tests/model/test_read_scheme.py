"""Schemes that are written to a file, in either language, are read back the same."""

import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsyn as js
from jaxsyn.model._scheme_table import scheme_lines
from tests.mod_files import PLAIN, assert_same, mod, rates, read

# Random loops are far from detailed balance.
pytestmark = pytest.mark.filterwarnings("ignore:the loop")
TABLE = """\
transitions = ["R + T <-> AR: kon, 3", "AR <-> O: 5, down"]
rates = { kon = "2e6 /M/s", down = 7 }
conductances = { O = 1 }
"""


@st.composite
def schemes(draw):
    """A random tree of states, with a few more transitions that close loops."""
    bound, pairs = [0, 1], {(0, 1)}
    for new in range(2, draw(st.integers(2, 9))):
        old = draw(st.integers(0, new - 1))
        bound.append(max(0, bound[old] + draw(st.integers(-1, 1))))
        pairs.add((old, new))
    every = itertools.combinations(range(len(bound)), 2)
    near = [(i, j) for i, j in every if abs(bound[i] - bound[j]) < 2]
    pairs |= draw(st.sets(st.sampled_from(near), max_size=4))
    rate = st.floats(1e-6, 1e4)
    transitions = [
        f"S{i}{' + T' * (bound[j] > bound[i])} <-> S{j}{' + T' * (bound[j] < bound[i])}: "
        f"{draw(rate)}, {draw(rate)}"
        for i, j in sorted(pairs)
    ]
    others = st.sampled_from([f"S{i}" for i in range(1, len(bound))])
    shares = draw(st.dictionaries(others, st.floats(0.01, 1))) | {draw(others): 1.0}
    return js.Scheme(transitions, conductances=shares)


def as_nmodl(scheme, style):
    """The scheme as NMODL, with its order and its spelling left to chance."""
    name = style.choice(["C", "T", "XMTR", "agonist_here"])
    parameters, procedure, terms = [], [], {}
    for (source, target, taken), rate in rates(scheme).items():
        constant, scale = f"k{source}{target}", style.choice([1, 2, 1e3])
        parameters.append(f"{constant} = {rate / scale!r} (/ms) : or {rate + 1}")
        factors = [style.choice([constant, repr(rate / scale)]), f"({scale})", "q"]
        factors += [name] * (taken > 0)
        terms[source, target] = " * ".join(style.sample(factors, len(factors)))
        if style.random() < 0.5:
            procedure.append(f"r{constant} = {terms[source, target]}")
            terms[source, target] = f"r{constant}"
    pairs = [style.sample(edge, 2) for edge in terms if edge < edge[::-1]]
    reactions = [f"~ {i} <-> {j} ({terms[i, j]}, {terms[j, i]})" for i, j in pairs]
    style.shuffle(reactions)
    total = " + ".join(f"{w} * {state}" for state, w in scheme.conductances.items())
    blocks = [
        ["NEURON {", f"POINTER {name}", "NONSPECIFIC_CURRENT i }"],
        ["PARAMETER {", *parameters, "}"],
        ["ASSIGNED { q", f"{name} (mM) }}"],
        ["STATE {", *style.sample(scheme.states, len(scheme.states)), "}"],
        ["INITIAL { S0 = 1", "q = 3^((celsius - 25) / 10) }"],
        ["BREAKPOINT { SOLVE k METHOD sparse", f"i = 7 * ({total}) * (v + 65) }}"],
        ["KINETIC k { update()", *reactions, "}"],
        ["PROCEDURE update() {", *procedure, "}"],
    ]
    return "\n".join(itertools.chain(*style.sample(blocks, len(blocks))))


@given(schemes(), st.integers(0, 2**32))
def test_a_random_scheme_is_read_back_from_both_languages(
    tmp_path_factory, scheme, seed
):
    folder = tmp_path_factory.mktemp("scheme")
    found = read(folder, as_nmodl(scheme, random.Random(seed)), temperature=25)
    assert_same(found, scheme)
    (folder / "scheme.toml").write_text(
        "\n".join(scheme_lines(found)), encoding="utf-8"
    )
    assert js.read_scheme(folder / "scheme.toml") == found


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_a_damaged_file_gives_a_scheme_or_a_clear_error(tmp_path_factory, seed):
    chance = random.Random(seed)
    words = mod(rest="FUNCTION f(x) { f = exp ( x ) }").split(" ")
    words[chance.randrange(len(words))] = chance.choice(
        [*words, "f(R)", "R[glu]", "1e999"]
    )
    try:
        scheme = read(tmp_path_factory.getbasetemp(), " ".join(words))
    except js.InputError as error:
        assert "receptor.mod, line " in str(error)
    else:
        assert all(0 < rate < 1e9 for rate in rates(scheme).values())


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        f"format_version = 2\n{TABLE}",
        f"format_version = 1\n[scheme]\n{TABLE}",
        f'preset = "S0"\n[synapse]\nreceptors = 5\n[scheme]\n{TABLE}',
        f"```toml\n{TABLE}```".replace(" ", "\xa0"),
    ],
)
@pytest.mark.parametrize("name", ["receptor.toml", "receptor.txt"])
def test_the_table_may_stand_alone_or_in_a_scenario(text, name, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert_same(js.read_scheme(tmp_path / name), PLAIN)


def test_names_scenarios_and_nmodl_under_another_ending(tmp_path):
    assert js.read_scheme("nachr-ch82") == js.schemes.NACHR_CH82
    path = tmp_path / "receptor"
    js.write_scenario(js.read_scenario("NMDA"), path)
    assert js.read_scheme(path) == js.schemes.NMDA_LESTER_JAHR_1992
    path.write_text('name = "NACHR_CH82"\nrates.koff1 = 9', encoding="utf-8")
    assert js.read_scheme(path) == js.schemes.NACHR_CH82.replace(koff1=9)
    path.write_text(mod(), encoding="utf-8")
    assert_same(js.read_scheme(path), PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"format_version = 99\n{TABLE}", "upgrade jaxsyn"),
        (TABLE.replace("rates", "rate"), "Did you mean 'rates'"),
        (f"[scheme]\n{TABLE}[rates]\nkon = 1", r"rates stands outside \[scheme\]"),
        ("transitions = [R]", "not valid TOML.*line 1"),
        ('preset = "S0"', "has no scheme"),
        ("", "lacks transitions"),
        (f"\nrates = {'[' * 5000}", "line 2: .*limit of 40 levels"),
        (f"{'a.' * 5000}a = 1", "line 1: .*limit of 40 levels"),
        (
            TABLE.replace('down"', 'down",\n"O <-> R: 1, 1"'),
            "line 2: the loop .* loses a molecule",
        ),
        (TABLE.replace('"AR <-> O', '\n\n"AR <- O'), "line 3: .*needs one arrow"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_toml_is_refused(text, message, tmp_path):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    with pytest.raises(js.InputError, match=f"bad.toml.*{message}"):
        js.read_scheme(tmp_path / "bad.toml")


def test_missing_files_and_needless_options_are_refused(tmp_path):
    with pytest.raises(js.InputError, match="cannot read"):
        js.read_scheme(tmp_path / "absent.mod")
    with pytest.raises(js.InputError, match="Did you mean 'AMPA_JONAS_1993'"):
        js.read_scheme("AMPA_JONAS")
    with pytest.raises(js.InputError, match="only for an NMODL file"):
        js.read_scheme("AMPA_LU_2017", temperature=37)
