"""The examples and signatures of released manuals, each in a folder named for its commit."""

import ast
import inspect
import json
import operator
from pathlib import Path

import pytest

import jaxsyn as js
from tests.pages import having, program_numbers, read_scenarios, run_commands
from tests.released.freeze import results_of
from tests.released.numbers import digests

HERE = Path(__file__).parent
PAGES = sorted(HERE.glob("*/*.md"))
SIGNATURES = [
    line
    for path in sorted(HERE.glob("*/signatures.txt"))
    for line in path.read_text(encoding="utf-8").splitlines()
]
SIGNATURES = list(dict.fromkeys(SIGNATURES))


def approximately(expected, page):
    # The first release gave all histories of a train one pair rate, which was corrected.
    corrected = (page.parent.name, page.stem) == ("ba3a4a6", "trains")
    return pytest.approx(expected, rel=1e-2 if corrected else 1e-4, abs=1e-7)


def frozen(page, language):
    text = (page.parent / "numbers.json").read_text(encoding="utf-8")
    return json.loads(text)[page.stem][language]


@having(
    "python",
    PAGES,
    slow=["fitting", "model", "simulation", "trains", "transformations"],
)
def test_a_released_program_gives_its_numbers(page, tmp_path):
    expected = frozen(page, "python")
    found = program_numbers(page, tmp_path, list(expected))
    assert found == approximately(expected, page)


@having("sh", PAGES, slow=["fitting", "simulation", "trains"])
def test_a_released_command_gives_its_numbers(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    expected = frozen(page, "sh")
    for line, words in run_commands(
        page, lambda _: request.getfixturevalue("recordings") / "17o05026_vc_stim.abf"
    ):
        if line in expected:
            found = digests(results_of(words), list(expected[line]))
            assert found == approximately(expected[line], page), line


@having("toml", PAGES)
def test_a_released_scenario_is_read(page, tmp_path):
    read_scenarios(page, tmp_path)


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_its_arguments_by_the_same_names_and_places(line):
    name, bracket, rest = line.removeprefix("js.").partition("(")
    today = operator.attrgetter(name)(js)
    if not bracket:
        assert inspect.isclass(today)
        return
    released = ast.parse(f"def function({rest}: ...").body[0].args
    signature = inspect.signature(today)
    places = ["self"] * ("self" in signature.parameters)
    places += [argument.arg for argument in released.args]
    keywords = [argument.arg for argument in released.kwonlyargs]
    assert list(signature.parameters)[: len(places)] == places
    # Binding fails if an argument is gone, or if one that could be left out is now needed.
    signature.bind(*places, **dict.fromkeys(keywords))
    needed = zip(keywords, released.kw_defaults, strict=True)
    signature.bind(
        *places[: len(places) - len(released.defaults)],
        **{keyword: None for keyword, default in needed if default is None},
    )
