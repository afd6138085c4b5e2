"""Scenarios: a synapse with its membrane, from a preset or a TOML file."""

import dataclasses
import json
import os
from collections.abc import Iterable
from pathlib import Path

import equinox as eqx
import numpy as np

from . import _presets as presets
from ._cleft_tables import (
    GEOMETRY_UNITS,
    POPULATION_UNITS,
    changed_population,
    cleft_lines,
    geometry_from_table,
    geometry_table,
    population_from_table,
    population_table,
)
from ._constants import Range, Scalar, all_ranges
from ._errors import InputError, check_known, check_type, in_file, spelled
from ._files import read_pasted, replacing
from ._parameters import (
    TWO_STATE_RATES,
    Membrane,
    Synapse,
    is_spatial,
    qualified,
    with_scheme,
)
from ._release import Release
from ._scheme import Scheme, steps
from ._scheme_table import (
    scheme_from_table,
    scheme_lines,
    scheme_table,
    with_scheme_given,
)
from ._toml import Table, parse_toml
from ._units import parse_quantity

# A file leaves these out while they have their defaults.
_DEFAULTS = {
    "contacts": 1,
    "sites": 1,
    "recovery_time": 0,
    "facilitation": 0,
    "facilitation_time": 0,
}
# The keys that each version of the format added to version 1.
_ADDED = {
    2: {"scheme", "duration", "cleft_area", "magnesium"},
    3: {
        "potential",
        "magnesium_block",
        "geometry",
        "populations",
        "ambient",
        *_DEFAULTS,
    },
}
FORMAT_VERSION = max(_ADDED)
_MAX_BYTES = 10_000_000

Tables = dict[str, Table]

# The unit of each key in each table.
UNITS = {
    "synapse": {name: allowed.unit for name, allowed in all_ranges(Synapse).items()}
    | {"contacts": ""},
    "membrane": {name: allowed.unit for name, allowed in all_ranges(Membrane).items()},
    "release": {f.name: "" for f in dataclasses.fields(Release)}
    | dict.fromkeys(["times", "recovery_time", "facilitation_time"], "ms"),
}
_TABLE_OF = {key: table for table, keys in UNITS.items() for key in keys}
_LISTS = ("times", "probability", "sizes", "size_weights", "release_point", "centre")


class Scenario(eqx.Module):
    """A synapse and the membrane that it acts on.

    Attributes:
        synapse: The synapse.
        membrane: The membrane.
        duration: How long commands follow the last release unless told otherwise, in ms.

    Examples:
        >>> js.Scenario(js.presets.S0, js.presets.FAST_NEURON).synapse.receptors
        203
    """

    synapse: Synapse
    membrane: Membrane = eqx.field(default_factory=Membrane)
    duration: float | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        check_type("synapse", self.synapse, Synapse)
        check_type("membrane", self.membrane, Membrane)
        if self.duration is not None:
            Range("ms", 0, strict=True).check("duration", self.duration)


_PRESETS = {
    "S0": Scenario(presets.S0),
    "S1": Scenario(presets.S1),
    "S2": Scenario(presets.S2),
    "S0-fast": Scenario(presets.S0, presets.FAST_NEURON),
    "AMPA": Scenario(presets.AMPA, presets.AMPA_MEMBRANE, duration=20.0),
    "NMDA": Scenario(presets.NMDA, presets.NMDA_MEMBRANE, duration=300.0),
    "GABA_A": Scenario(presets.GABA_A, presets.GABA_A_MEMBRANE, duration=100.0),
    "CENTRAL": Scenario(presets.CENTRAL, presets.AMPA_MEMBRANE, duration=20.0),
}


def read_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a TOML file, or look up a preset.

    Args:
        source: A path, or one of CENTRAL, AMPA, NMDA, GABA_A, S0, S1, S2 and S0-fast.

    Returns:
        The synapse with its membrane.

    Examples:
        >>> js.read_scenario("NMDA").membrane.magnesium
        1.0
    """
    path = Path(source)
    is_preset = isinstance(source, str) and source in _PRESETS
    if is_preset or not (path.suffix or os.path.exists(path)):
        return _preset(str(source), "preset or scenario file")
    text = read_pasted(path, _MAX_BYTES)
    advice = (
        "Numbers take a decimal point, and a value with a unit goes in quotes: "
        'unbinding_rate = "8.5e-3 /us"'
    )
    try:
        return _from_document(parse_toml(text, advice))
    except InputError as error:
        raise in_file(path, error) from None


def _preset(name: object, kind: str) -> Scenario:
    return _PRESETS[spelled(name, _PRESETS, kind)]


def write_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Save a scenario as a TOML file that `read_scenario` and `jaxsyn run` take.

    Args:
        scenario: The synapse with its membrane.
        path: The file to write. One that exists is replaced, unless writing fails.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "own.toml")
        ...     js.write_scenario(js.Scenario(js.presets.S0.replace(receptors=50)), path)
        ...     js.read_scenario(path).synapse.receptors
        50
    """
    check_type("scenario", scenario, Scenario)
    synapse, tables = scenario.synapse, as_tables(scenario)
    lines = [f"format_version = {_oldest_version(scenario, tables)}"]
    if scenario.duration is not None:
        lines.append(f"duration = {float(scenario.duration)}  # ms")
    for table in UNITS:
        lines += ["", f"[{table}]"]
        for key, value in tables[table].items():
            unit = UNITS[table][key]
            lines.append(f"{key} = {json.dumps(value)}" + (unit and f"  # {unit}"))
    if synapse.scheme is not None:
        lines += ["", *scheme_lines(synapse.scheme)]
    lines += cleft_lines(synapse.geometry, synapse.populations)
    with replacing(Path(path)) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _oldest_version(scenario: Scenario, tables: Tables) -> int:
    """The first format that can hold the scenario, so that earlier releases can read it."""
    keys = {*tables, *(key for values in tables.values() for key in values)}
    if scenario.duration is not None:
        keys.add("duration")
    if is_spatial(scenario.synapse):  # as by a step that takes a molecule away
        keys.add("geometry")
    scheme = scenario.synapse.scheme
    if scheme is not None and any(len(step.names) > 1 for step in steps(scheme)):
        return 3
    return max((version for version, new in _ADDED.items() if keys & new), default=1)


def as_tables(scenario: Scenario) -> Tables:
    """Every value of a scenario as plain numbers, laid out as in a file."""
    synapse = scenario.synapse
    parts = {
        "synapse": synapse,
        "membrane": scenario.membrane,
        "release": synapse.release,
    }
    more = {} if synapse.scheme is None else {"scheme": scheme_table(synapse.scheme)}
    if synapse.geometry is not None:
        more["geometry"] = geometry_table(synapse.geometry)
    if synapse.populations is not None:
        more["populations"] = {
            name: population_table(x) for name, x in synapse.populations.items()
        }
    return {
        table: {
            key: np.asarray(value).tolist()
            for key in UNITS[table]
            if (value := getattr(part, key)) is not None
            and not (key in _DEFAULTS and value == _DEFAULTS[key])
        }
        for table, part in parts.items()
    } | more


def with_receptors(scenario: Scenario, scheme: Scheme) -> Scenario:
    """The scenario with other receptors. Their own block takes the place of the membrane's."""
    synapse = with_scheme(scenario.synapse, scheme)
    membrane = scenario.membrane
    if scheme.magnesium_block:
        membrane = membrane.replace(magnesium=None)
    return dataclasses.replace(scenario, synapse=synapse, membrane=membrane)


def with_settings(scenario: Scenario, settings: Iterable[str]) -> Scenario:
    """A scenario changed by texts such as "receptors=300", "koff=2" or "times=0,1"."""
    tables, duration = as_tables(scenario), scenario.duration
    rates = tables["scheme"]["rates"] if "scheme" in tables else {}
    populations = scenario.synapse.populations
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"a setting must read KEY=VALUE, but it is {setting!r}")
        table, _, key = name.removeprefix("synapse.").rpartition(".")
        text = text.strip("\"'")
        value: object = text
        if key in _LISTS and ("," in text or text.startswith(("[", "("))):
            items = text.strip("[]()").rstrip(", ").split(",")
            value = [item.strip("\"' ") for item in items]
        is_rate = key in rates and not table and key not in _TABLE_OF
        if is_rate or (rates and table in ("scheme", "rates", "scheme.rates")):
            check_known(key, rates, "rate")
            rates[key] = text
        elif name == "duration":
            duration = _number(name, text, "ms")
        elif table == "geometry" or (not table and key in GEOMETRY_UNITS):
            _put_geometry(tables, {key: value})
        elif populations and not (table in UNITS or (not table and key in _TABLE_OF)):
            others = *_TABLE_OF, *GEOMETRY_UNITS, "duration"
            owner, key = qualified(
                name.removeprefix("populations."), populations, others
            )
            own = tables["populations"][owner]
            check_known(
                key,
                [*POPULATION_UNITS, *own["scheme"]["rates"]],
                "population key or rate",
            )
            (own if key in POPULATION_UNITS else own["scheme"]["rates"])[key] = value
        else:
            check_known(key, [*_TABLE_OF, *GEOMETRY_UNITS, *rates, "duration"], "key")
            _put(tables, table or _TABLE_OF[key], key, value)
    return _from_tables(tables, duration)


def check_version(version: object) -> None:
    """Refuse the format_version of a file that this release cannot read."""
    known = range(1, FORMAT_VERSION + 1)
    if isinstance(version, bool) or version not in (*known, *map(str, known)):
        is_later = str(version).isdecimal() and int(str(version)) > FORMAT_VERSION
        raise InputError(
            f"format_version is {version!r}, but this jaxsyn reads only versions 1 to "
            f"{FORMAT_VERSION}; {'upgrade jaxsyn' if is_later else 'leave it out'}"
        )


def _from_document(document: Table) -> Scenario:
    check_version(document.pop("format_version", FORMAT_VERSION))
    tables: Tables = {table: {} for table in UNITS}
    duration = None
    if "preset" in document:
        preset = _preset(document.pop("preset"), "preset")
        tables, duration = as_tables(preset), preset.duration
    duration = _number("duration", document.pop("duration", duration), "ms")
    synapse = document.get("synapse")
    for part in ("release", "scheme", "geometry", "populations"):
        if isinstance(synapse, dict) and part in synapse and part not in document:
            document[part] = synapse.pop(part)
    if "geometry" in document:
        _put_geometry(tables, document.pop("geometry"))
    if "populations" in document:
        _put_populations(tables, document.pop("populations"))
    if "scheme" in document:
        _put_scheme(tables, document.pop("scheme"))
    for table, values in document.items():
        if table in _TABLE_OF:
            raise InputError(f"{table} belongs under [{_TABLE_OF[table]}]")
        check_known(
            table,
            [
                *UNITS,
                "scheme",
                "geometry",
                "populations",
                "preset",
                "duration",
                "format_version",
            ],
            "key",
        )
        if not isinstance(values, dict):
            raise InputError(f"{table} must be a table: begin it with [{table}]")
        for key, value in values.items():
            _put(tables, table, key, value)
    return _from_tables(tables, duration)


def _put_scheme(tables: Tables, given: object) -> None:
    """Let a file's scheme replace the receptors of its preset, or change them."""
    tables["scheme"] = with_scheme_given(tables.get("scheme"), given)
    for name in TWO_STATE_RATES:
        tables["synapse"].pop(name, None)


def _put_geometry(tables: Tables, given: object) -> None:
    """Change the geometry. A new side takes the place of the area."""
    if not isinstance(given, dict):
        raise InputError("geometry must be a table: begin it with [geometry]")
    tables["geometry"] = tables.get("geometry", {}) | given
    if "lateral_size" in given:
        tables["synapse"].pop("cleft_area", None)


def _put_populations(tables: Tables, given: object) -> None:
    """Let a file's populations replace the receptors of its preset, or join its populations."""
    if not isinstance(given, dict):
        raise InputError(
            "each population must be a table: begin it with [populations.NAME]"
        )
    tables.pop("scheme", None)
    for name in "receptors", *TWO_STATE_RATES:
        tables["synapse"].pop(name, None)
    each = tables.setdefault("populations", {})
    for name, changes in given.items():
        each[name] = changed_population(each.get(name, {}), changes, name)


def _put(tables: Tables, table: str, key: str, value: object) -> None:
    """Store one value of a file or a setting in `tables`, in the unit of its key."""
    check_known(table, UNITS, "table")
    if _TABLE_OF.get(key, table) != table:
        raise InputError(f"{key} belongs under [{_TABLE_OF[key]}], not [{table}]")
    check_known(key, UNITS[table], f"{table} key")
    unit = UNITS[table][key]
    if key in _LISTS and isinstance(value, list):
        tables[table][key] = [_number(key, item, unit) for item in value]
        _check_units_agree(key, value)
    else:
        tables[table][key] = _number(key, value, unit)


def _check_units_agree(key: str, items: list[object]) -> None:
    """Refuse "0, 10, 20 us", where one unit looks as if it were meant for all."""
    named = {
        isinstance(item, str) and item.rstrip()[-1:].isalpha()
        for item in items
        if item not in (0, "0")
    }
    if len(named) > 1:
        raise InputError(f"give a unit with every value of {key}, or with none")


def _number(key: str, value: object, unit: str) -> Scalar:
    """A value in `unit` if it is text. A count that is whole becomes an integer."""
    if isinstance(value, str):
        value = parse_quantity(key, value, unit)
    is_count = key in ("transmitters", "receptors")
    if is_count and isinstance(value, float) and value.is_integer() and value < 2**53:
        return int(value)
    return value


def _from_tables(tables: Tables, duration: float | None) -> Scenario:
    scheme = scheme_from_table(tables["scheme"]) if "scheme" in tables else None
    rates = TWO_STATE_RATES if scheme is None else ()
    receptors = () if "populations" in tables else ("receptors", *rates)
    needed = "transmitters", *receptors, "degradation_rate"
    if missing := [name for name in needed if name not in tables["synapse"]]:
        raise InputError(
            f"[synapse] lacks {', '.join(missing)}; give each a value, or begin the "
            'file with preset = "S0"'
        )
    cleft: Table = {}
    if "geometry" in tables:
        cleft["geometry"] = geometry_from_table(tables["geometry"])
    if "populations" in tables:
        cleft["populations"] = {
            name: population_from_table(name, x)
            for name, x in tables["populations"].items()
        }
    synapse = Synapse(
        **tables["synapse"],
        release=Release(**tables["release"]),
        scheme=scheme,
        **cleft,
    )
    return Scenario(synapse, Membrane(**tables["membrane"]), duration=duration)
