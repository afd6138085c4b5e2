"""A scheme as the [scheme] table of a TOML file."""

import json
import re

import numpy as np

from ._errors import InputError, check_known, spelled
from ._published import PUBLISHED
from ._scheme import CONDITIONS, Scheme, options, rate_ranges, read_ranges
from ._toml import Table
from ._units import parse_quantity

_KEYS = ("name", "source", "transitions", "rates", "conductances", *CONDITIONS)


def published(name: object) -> Scheme:
    """The scheme of `jaxsyn.schemes` with this name, whatever its case and underscores."""
    return PUBLISHED[spelled(name, PUBLISHED, "scheme")]


def scheme_table(scheme: Scheme) -> Table:
    """The scheme as plain values, laid out as in a file."""
    rates = {
        name: np.asarray(scheme.rates[name]).tolist() for name in rate_ranges(scheme)
    }
    return options(scheme) | {
        "transitions": list(scheme.transitions),
        "rates": rates,
        "conductances": scheme.conductances,
    }


def scheme_from_table(table: Table) -> Scheme:
    """The scheme in a table. One that has a `name` starts from that published scheme."""
    for key in table:
        check_known(key, _KEYS, "scheme key")
    if "name" in table:
        table = changed_table(scheme_table(published(table["name"])), table)
    if "transitions" not in table:
        raise InputError(
            "[scheme] lacks transitions; list them, or give the name of a published scheme"
        )
    units = {name: x.unit for name, x in read_ranges(table["transitions"]).items()}
    rates = _numbers(_subtable(table, "rates"), units)
    shares = _subtable(table, "conductances")
    conductances = _numbers(shares, dict.fromkeys(shares, ""))
    more = {key: table[key] for key in ("source", *CONDITIONS) if key in table}
    return Scheme(
        table["transitions"], rates, conductances, **_numbers(more, {"potential": "mV"})
    )


def _numbers(values: Table, units: dict[str, str]) -> Table:
    """The values, with text read as a number wherever a name has a unit."""
    return {
        name: parse_quantity(name, value, units[name])
        if isinstance(value, str) and name in units
        else value
        for name, value in values.items()
    }


def with_scheme_given(table: Table | None, given: object) -> Table:
    """The table of a scheme that a file names or lists, or of its changes to an earlier one."""
    if not isinstance(given, dict):
        return scheme_table(published(given))
    return given if table is None or "name" in given else changed_table(table, given)


def changed_table(table: Table, changes: Table) -> Table:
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


def scheme_lines(scheme: Scheme, path: str = "scheme") -> list[str]:
    """The scheme as lines of TOML, in a table with this path."""
    table = scheme_table(scheme)
    lines = [f"[{path}]", *(f"{k} = {_quoted(x)}" for k, x in options(scheme).items())]
    lines += [
        "transitions = [",
        *(f"    {_quoted(t)}," for t in scheme.transitions),
        "]",
    ]
    lines += ["", f"[{path}.rates]"]
    for name, allowed in rate_ranges(scheme).items():
        lines.append(f"{toml_key(name)} = {table['rates'][name]}  # {allowed.unit}")
    lines += ["", f"[{path}.conductances]"]
    return lines + [
        f"{toml_key(state)} = {w}" for state, w in scheme.conductances.items()
    ]


def _subtable(table: Table, key: str) -> Table:
    values = table.get(key, {})
    if not isinstance(values, dict):
        raise InputError(f"{key} must be a table: begin it with [scheme.{key}]")
    return values


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_]+", name) else _quoted(name)


def _quoted(text: str | float | bool) -> str:
    """A TOML value. JSON escapes the same characters, except for DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
