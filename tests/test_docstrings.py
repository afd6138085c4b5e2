"""What a user can call or receive is documented, and is on the reference page."""

import functools
import inspect
import re
from pathlib import Path

import griffe
import pytest

from tests.public import CONSTANTS, EXPORTS, PUBLIC, fields, methods

ROOT = Path(__file__).parents[1]
Section = griffe.DocstringSectionKind
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing)]
FUNCTIONS = [n for n, thing in PUBLIC.items() if callable(thing) and n not in CLASSES]


@functools.cache
def package():
    """The source as the site reads it, where no class has an automatic docstring."""
    return griffe.load(
        "jaxsyn",
        search_paths=[ROOT],
        docstring_parser="google",
        extensions=griffe.load_extensions("griffe_sphinx"),
    )


def source(name):
    return package()[name.removeprefix("jaxsyn.")]


def sections(documented):
    parsed = documented.docstring.parsed if documented.docstring else []
    return {section.kind: section.value for section in parsed}


def described(documented, kind):
    items = sections(documented).get(kind, [])
    return {item.name.lstrip("*") for item in items if item.description}


def test_types_that_are_not_exported_are_reached_through_results():
    reached = {PUBLIC[name].__name__ for name in PUBLIC.keys() - EXPORTS.keys()}
    assert {"Estimate", "Goodness", "Spread"} <= reached


@pytest.mark.parametrize("name", [*PUBLIC, *CONSTANTS])
def test_a_public_name_has_a_docstring_of_its_own(name):
    assert Section.text in sections(source(name))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result_and_has_an_example(name):
    function, signature = source(name), inspect.signature(PUBLIC[name])
    assert described(function, Section.parameters) == set(signature.parameters)
    assert Section.returns in sections(function) or signature.return_annotation is None
    assert Section.examples in sections(function)
    assert ">>> " in function.docstring.value


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_every_field_method_and_property(name):
    cls = source(name)
    known = {member for member, it in cls.all_members.items() if it.docstring}
    for owner in cls, *cls.mro():
        known |= described(owner, Section.attributes)
    assert not {*fields(PUBLIC[name]), *methods(PUBLIC[name])} - known


def test_the_reference_page_lists_all_that_is_public_and_nothing_else():
    page = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^::: (\S+)", page)) == set(PUBLIC)
    assert not [name for name in CONSTANTS if f"- {name.split('.')[-1]}\n" not in page]
