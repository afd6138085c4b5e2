"""A scheme as the [scheme] table of a TOML file."""

import json
import re
from typing import Any

import numpy as np

from ._errors import InputError, check_known
from ._published import PUBLISHED
from ._scheme import Scheme, rate_ranges, read_ranges
from ._units import parse_quantity

_KEYS = ("name", "source", "transitions", "rates", "conductances")


def published(name: object) -> Scheme:
    """The scheme of `jaxsyn.schemes` with this name, whatever its case and underscores."""
    for known, scheme in PUBLISHED.items():
        if known.replace("_", "") == re.sub("[-_]", "", str(name)).upper():
            return scheme
    check_known(name, PUBLISHED, "scheme")
    raise AssertionError("check_known refuses every other name")


def scheme_table(scheme: Scheme) -> dict[str, Any]:
    """The scheme as plain values, laid out as in a file."""
    rates = {
        name: np.asarray(scheme.rates[name]).tolist() for name in rate_ranges(scheme)
    }
    return ({"source": scheme.source} if scheme.source else {}) | {
        "transitions": list(scheme.transitions),
        "rates": rates,
        "conductances": scheme.conductances,
    }


def scheme_from_table(table: dict[str, Any]) -> Scheme:
    """The scheme in a table. One that has a `name` starts from that published scheme."""
    for key in table:
        check_known(key, _KEYS, "scheme key")
    if "name" in table:
        table = changed_table(scheme_table(published(table["name"])), table)
    if "transitions" not in table:
        raise InputError(
            "[scheme] lacks transitions; list them, or give the name of a published scheme"
        )
    ranges = read_ranges(table["transitions"])
    rates = {
        name: parse_quantity(name, value, ranges[name].unit)
        if isinstance(value, str) and name in ranges
        else value
        for name, value in _subtable(table, "rates").items()
    }
    conductances = _subtable(table, "conductances")
    return Scheme(
        table["transitions"], rates, conductances, source=table.get("source", "")
    )


def changed_table(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`table` with the rates or conductances in `changes`. New transitions replace it."""
    changes = {key: value for key, value in changes.items() if key != "name"}
    if "transitions" in changes:
        return changes
    rates = _subtable(changes, "rates")
    for name in rates:
        check_known(name, table["rates"], "rate")
    conductances = table["conductances"] | _subtable(changes, "conductances")
    return (
        table
        | changes
        | {"rates": table["rates"] | rates, "conductances": conductances}
    )


def scheme_lines(scheme: Scheme) -> list[str]:
    """The [scheme] table as lines of TOML."""
    table = scheme_table(scheme)
    lines = ["[scheme]"]
    if scheme.source:
        lines.append(f"source = {_quoted(scheme.source)}")
    lines += [
        "transitions = [",
        *(f"    {_quoted(t)}," for t in scheme.transitions),
        "]",
    ]
    lines += ["", "[scheme.rates]"]
    for name, allowed in rate_ranges(scheme).items():
        lines.append(f"{_key(name)} = {table['rates'][name]}  # {allowed.unit}")
    lines += ["", "[scheme.conductances]"]
    return lines + [f"{_key(state)} = {w}" for state, w in scheme.conductances.items()]


def _subtable(table: dict[str, Any], key: str) -> dict[str, Any]:
    values = table.get(key, {})
    if not isinstance(values, dict):
        raise InputError(f"{key} must be a table: begin it with [scheme.{key}]")
    return values


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    """A TOML string. JSON escapes the same characters, except for DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
