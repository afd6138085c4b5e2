"""A TOML file whose top level, or whose [scheme] table, is a scheme."""

import re
from typing import Any

from ._errors import InputError, LineError
from ._graph import MAX_STATES
from ._scenario import FORMAT_VERSION, check_version
from ._scheme import Scheme, read_ranges
from ._scheme_table import published, scheme_from_table
from ._toml import Table, line_of, parse_toml


def read_toml(text: str) -> Scheme | None:
    """The scheme in a document, or None if only the whole scenario can tell."""
    document = parse_toml(
        text,
        "Transitions go in quotes, as do values with a unit; an NMODL file's name must "
        "end in .mod",
    )
    check_version(document.pop("format_version", FORMAT_VERSION))
    if "preset" in document or "synapse" in document:
        return None
    if "scheme" not in document:
        return _from_table(document, text)
    table = document.pop("scheme")
    if stray := document.keys() - {"membrane", "release", "duration"}:
        key = min(stray)
        raise InputError(f"{key} stands outside [scheme]; write it as scheme.{key}")
    return _from_table(table, text) if isinstance(table, dict) else published(table)


def _from_table(table: Table, text: str) -> Scheme:
    try:
        return scheme_from_table(table)
    except InputError as error:
        # The transition at fault is the one with which the list first gives this error.
        listed: Any = table.get("transitions")
        count = len(listed) if isinstance(listed, list) else 0
        for index in range(min(count, MAX_STATES**2)):
            found = re.search(f"[\"']{re.escape(str(listed[index]))}[\"']", text)
            if found and _fault(listed[: index + 1]) == str(error):
                raise LineError(line_of(text, found), str(error)) from None
        raise


def _fault(transitions: list) -> str | None:
    try:
        read_ranges(transitions)
    except InputError as error:
        return str(error)
    return None
