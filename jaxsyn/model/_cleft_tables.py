"""A geometry and populations, as the tables [geometry] and [populations.NAME] of a TOML file."""

import json
from collections.abc import Mapping

import numpy as np

from ._constants import all_ranges
from ._errors import InputError, check_known
from ._geometry import Geometry
from ._population import Population
from ._scheme_table import (
    scheme_from_table,
    scheme_lines,
    scheme_table,
    toml_key,
    with_scheme_given,
)
from ._units import parse_quantity

#: The unit of each key.
GEOMETRY_UNITS = {"sides": ""} | dict.fromkeys(
    [
        "lateral_size",
        "release_point",
        "release_radius",
        "receptor_radius",
        "receptor_positions",
    ],
    "um",
)
POPULATION_UNITS = (
    {"receptors": ""}
    | dict.fromkeys(["radius", "centre", "positions"], "um")
    | {name: allowed.unit for name, allowed in all_ranges(Population).items()}
)
_DEEPEST = 2  # positions are a list of pairs


def geometry_table(geometry: Geometry) -> dict:
    """The fields that the geometry was given, as plain values."""
    given = (key for key in GEOMETRY_UNITS if not geometry._leaves_out(key))
    return _plain({key: getattr(geometry, key) for key in given})


def population_table(population: Population) -> dict:
    """The fields that the population was given, as plain values."""
    values = {key: getattr(population, key) for key in POPULATION_UNITS}
    if population.positions is not None:
        values["receptors"] = None
    if not any(population.centre):
        values["centre"] = None
    return _plain(values) | {"scheme": scheme_table(population.scheme)}


def changed_population(table: dict, changes: object, name: str) -> dict:
    """The table of a population with a file's changes. It is empty for a new population."""
    if not isinstance(changes, dict):
        raise InputError(
            f"a population must be a table: begin it with [populations.{name}]"
        )
    if "positions" in changes:
        table = {
            key: x
            for key, x in table.items()
            if key not in ("receptors", "radius", "centre")
        }
    if "scheme" in changes:
        changes = changes | {
            "scheme": with_scheme_given(table.get("scheme"), changes["scheme"])
        }
    return table | changes


def geometry_from_table(table: dict) -> Geometry:
    return Geometry(**_converted(table, GEOMETRY_UNITS, "geometry key"))


def population_from_table(name: str, table: dict) -> Population:
    try:
        fields = _converted(
            {k: x for k, x in table.items() if k != "scheme"},
            POPULATION_UNITS,
            "population key",
        )
        if "scheme" not in table:
            raise InputError(
                "it lacks a scheme; name a published one, or list its transitions"
            )
        return Population(scheme=scheme_from_table(table["scheme"]), **fields)
    except InputError as error:
        raise InputError(f"in the population {name}, {error}") from None


def cleft_lines(
    geometry: Geometry | None, populations: Mapping[str, Population] | None
) -> list[str]:
    """The tables as lines of TOML."""
    lines = []
    if geometry is not None:
        lines += ["", "[geometry]", *_lines(geometry_table(geometry), GEOMETRY_UNITS)]
    for name, population in (populations or {}).items():
        path = f"populations.{toml_key(name)}"
        lines += [
            "",
            f"[{path}]",
            *_lines(population_table(population), POPULATION_UNITS),
        ]
        lines += ["", *scheme_lines(population.scheme, f"{path}.scheme")]
    return lines


def _plain(values: dict) -> dict:
    return {key: np.asarray(x).tolist() for key, x in values.items() if x is not None}


def _lines(table: dict, units: dict[str, str]) -> list[str]:
    return [
        f"{key} = {json.dumps(table[key])}" + (unit and f"  # {unit}")
        for key, unit in units.items()
        if key in table
    ]


def _converted(table: dict, units: dict[str, str], kind: str) -> dict:
    """The table with its texts read as numbers, in the unit of their keys."""

    def read(key: str, value: object, depth: int = 0) -> object:
        if isinstance(value, list) and depth < _DEEPEST:
            return [read(key, item, depth + 1) for item in value]
        return (
            parse_quantity(key, value, units[key])
            if isinstance(value, str) and key != "sides"
            else value
        )

    for key in table:
        check_known(key, units, kind)
    return {key: read(key, value) for key, value in table.items()}
