"""Parsing TOML, with an `InputError` for every fault of the text."""

import re
import tomllib
from typing import Any, TypeAlias

from ._errors import InputError, LineError

#: A table of TOML or JSON, or a file's header. What each key holds is checked where it is read.
Table: TypeAlias = dict[str, Any]

MAX_NESTING = 40  # no file of ours needs more than four levels
_STRINGS = (
    r"""(?s:'{3}.*?'{3}|"{3}(?:\\.|[^\\])*?"{3})|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?"""
)


def parse_toml(text: str, advice: str) -> Table:
    """The document in `text`. The `advice` follows the parser's account of a fault."""
    _check_nesting(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:  # An integer of 5,000 digits gives no TOMLDecodeError.
        raise InputError(f"this is not valid TOML: {error}. {advice}") from None


def line_of(text: str, found: re.Match) -> int:
    """The line on which a match begins."""
    return text.count("\n", 0, found.start()) + 1


def _check_nesting(text: str) -> None:
    """Python's TOML parser recurses into brackets, and is slow on long dotted keys."""
    depth = dots = 0
    for found in re.finditer(rf"{_STRINGS}|#.*|[][{{}}.,=\n]", text):
        mark = found[0]
        depth += (mark in ("[", "{")) - (mark in ("]", "}"))
        dots = 0 if mark in (",", "=", "\n") else dots + (mark == ".")
        if depth + dots > MAX_NESTING:
            raise LineError(
                line_of(text, found),
                f"tables and lists nest deeper than the limit of {MAX_NESTING} levels; "
                "check that this is the right file",
            )
