"""Scenarios: a synapse with its membrane, from a preset or a TOML file."""

import dataclasses
import json
import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from . import _presets as presets
from ._errors import InputError, check_known, check_type
from ._files import read_text, replacing
from ._parameters import Membrane, Synapse
from ._release import Release
from ._units import parse_quantity

FORMAT_VERSION = 1
_MAX_BYTES = 10_000_000

Tables = dict[str, dict[str, Any]]

# The unit of each key in each table.
UNITS = {
    "synapse": {name: allowed.unit for name, allowed in Synapse.ranges().items()},
    "membrane": {name: allowed.unit for name, allowed in Membrane.ranges().items()},
    "release": {f.name: "" for f in dataclasses.fields(Release)} | {"times": "ms"},
}
_TABLE_OF = {key: table for table, keys in UNITS.items() for key in keys}
_LISTS = ("times", "probability", "sizes", "size_weights")


class Scenario(eqx.Module):
    """A synapse and the membrane that it acts on."""

    synapse: Synapse
    membrane: Membrane = eqx.field(default_factory=Membrane)

    def __check_init__(self) -> None:
        check_type("synapse", self.synapse, Synapse)
        check_type("membrane", self.membrane, Membrane)


_PRESETS = {
    "S0": Scenario(presets.S0),
    "S1": Scenario(presets.S1),
    "S2": Scenario(presets.S2),
    "S0-fast": Scenario(presets.S0, presets.FAST_NEURON),
}


def read_scenario(source: str | os.PathLike[str]) -> Scenario:
    """The scenario in a TOML file, or the preset S0, S1, S2 or S0-fast."""
    if isinstance(source, str) and source in _PRESETS:
        return _PRESETS[source]
    path = Path(source)
    if not path.suffix and not os.path.exists(path):
        check_known(str(source), _PRESETS, "preset or scenario file")
    # Text pasted from a page or a chat brings no-break spaces and code fences along.
    text = re.sub(r"(?m)^```\w*$", "", read_text(path, _MAX_BYTES).replace("\xa0", " "))
    try:
        return _from_document(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Numbers take a decimal point, and a "
            'value with a unit goes in quotes: unbinding_rate = "8.5e-3 /us"'
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Save a scenario as a TOML file that `read_scenario` and `jaxsyn run` take."""
    check_type("scenario", scenario, Scenario)
    lines = [f"format_version = {FORMAT_VERSION}"]
    for table, values in as_tables(scenario).items():
        lines += ["", f"[{table}]"]
        for key, value in values.items():
            unit = UNITS[table][key]
            lines.append(f"{key} = {json.dumps(value)}" + (unit and f"  # {unit}"))
    with replacing(Path(path)) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def as_tables(scenario: Scenario) -> Tables:
    """Every value of a scenario as plain numbers, laid out as in a file."""
    synapse = scenario.synapse
    parts = {
        "synapse": synapse,
        "membrane": scenario.membrane,
        "release": synapse.release,
    }
    return {
        table: {
            key: np.asarray(value).tolist()
            for key in UNITS[table]
            if (value := getattr(part, key)) is not None
        }
        for table, part in parts.items()
    }


def with_settings(scenario: Scenario, settings: Iterable[str]) -> Scenario:
    """A scenario changed by texts such as "receptors=300" or "release.times=0,1"."""
    tables = as_tables(scenario)
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"a setting must read KEY=VALUE, but it is {setting!r}")
        table, _, key = name.removeprefix("synapse.").rpartition(".")
        check_known(key, _TABLE_OF, "key")
        text = text.strip("\"'")
        value: Any = text
        if key in _LISTS and ("," in text or text.startswith(("[", "("))):
            items = text.strip("[]()").rstrip(", ").split(",")
            value = [item.strip("\"' ") for item in items]
        _put(tables, table or _TABLE_OF[key], key, value)
    return _from_tables(tables)


def _from_document(document: dict[str, Any]) -> Scenario:
    version = document.pop("format_version", FORMAT_VERSION)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"format_version is {version!r}, but this jaxsyn reads only version "
            f"{FORMAT_VERSION}; upgrade jaxsyn"
        )
    tables: Tables = {table: {} for table in UNITS}
    if "preset" in document:
        preset = document.pop("preset")
        check_known(preset, _PRESETS, "preset")
        tables = as_tables(_PRESETS[preset])
    synapse = document.get("synapse")
    if isinstance(synapse, dict) and "release" in synapse and "release" not in document:
        document["release"] = synapse.pop("release")
    for table, values in document.items():
        if table in _TABLE_OF:
            raise InputError(f"{table} belongs under [{_TABLE_OF[table]}]")
        check_known(table, [*UNITS, "preset", "format_version"], "key")
        if not isinstance(values, dict):
            raise InputError(f"{table} must be a table: begin it with [{table}]")
        for key, value in values.items():
            _put(tables, table, key, value)
    return _from_tables(tables)


def _put(tables: Tables, table: str, key: str, value: Any) -> None:
    check_known(table, UNITS, "table")
    if _TABLE_OF.get(key, table) != table:
        raise InputError(f"{key} belongs under [{_TABLE_OF[key]}], not [{table}]")
    check_known(key, UNITS[table], f"{table} key")
    unit = UNITS[table][key]
    if key in _LISTS and isinstance(value, list):
        _check_units_agree(key, value)
        tables[table][key] = [_number(key, item, unit) for item in value]
    else:
        tables[table][key] = _number(key, value, unit)


def _check_units_agree(key: str, items: list[Any]) -> None:
    """In "0, 10, 20 us" the unit looks as if it were meant for every value."""
    named = {
        str(item).rstrip()[-1:].isalpha() for item in items if item not in (0, "0")
    }
    if len(named) > 1:
        raise InputError(f"give a unit with every value of {key}, or with none")


def _number(key: str, value: Any, unit: str) -> Any:
    if isinstance(value, str):
        value = parse_quantity(key, value, unit)
    is_count = key in ("transmitters", "receptors")
    if is_count and isinstance(value, float) and value.is_integer() and value < 2**53:
        return int(value)
    return value


def _from_tables(tables: Tables) -> Scenario:
    missing = [
        field.name
        for field in dataclasses.fields(Synapse)
        if field.default is field.default_factory is dataclasses.MISSING
        and field.name not in tables["synapse"]
    ]
    if missing:
        raise InputError(
            f"[synapse] lacks {', '.join(missing)}; give each a value, or begin the "
            'file with preset = "S0"'
        )
    synapse = Synapse(**tables["synapse"], release=Release(**tables["release"]))
    return Scenario(synapse, Membrane(**tables["membrane"]))
