"""What `jaxsyn simulate` and `jaxsyn validate` share."""

import argparse
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..model._errors import InputError, check_count
from ..model._files import read_text
from ..model._geometry import Geometry
from ..model._scenario import Scenario, as_tables
from ..model._toml import Table
from ..model._units import parse_quantity
from ..sampling._runs import Runs
from ..sampling._simulate import simulate

_MAX_POSITION_BYTES = 20_000_000
_HEADER = re.compile(r"y(\s*\([uµ]m\))?[\s,;]+z(\s*\([uµ]m\))?", re.IGNORECASE)


def simulated(
    arguments: argparse.Namespace, scenario: Scenario, ts: np.ndarray, **options: Any
) -> Runs:
    """The runs that the arguments ask for."""
    check_count("--seed", arguments.seed, 0, 2**32 - 1)
    return simulate(
        scenario.synapse,
        ts,
        key=jax.random.key(arguments.seed),
        realisations=arguments.realisations,
        method=arguments.method,
        membrane=scenario.membrane,
        geometry=_geometry(arguments, scenario),
        time_step=_time_step(arguments),
        **options,
    )


def inputs_of(arguments: argparse.Namespace, scenario: Scenario, runs: Runs) -> Table:
    """The inputs, as `summary.json` keeps them."""
    return {
        "scenario": arguments.scenario,
        **as_tables(scenario),
        "until": float(np.asarray(runs.ts)[-1]),
        "points": len(runs.ts),
        "realisations": arguments.realisations,
        "method": arguments.method,
        "time_step": _time_step(arguments),
        "geometry": runs.geometry
        and {name: x for name, x in vars(runs.geometry).items() if name[0] != "_"},
    }


def heading(arguments: argparse.Namespace, runs: Runs) -> str:
    until = np.asarray(runs.ts)[-1]
    name = Path(arguments.scenario).name
    return f"{name}: {len(runs.occupied):,} runs to {until:g} ms by {runs.method}"


def _time_step(arguments: argparse.Namespace) -> float | None:
    text = arguments.time_step
    return None if text is None else parse_quantity("--time-step", text, "ms")


def _geometry(arguments: argparse.Namespace, scenario: Scenario) -> Geometry | None:
    fields: Table = {
        name: parse_quantity(name, text, "um")
        for name in ("lateral_size", "receptor_radius")
        if (text := getattr(arguments, name)) is not None
    }
    if arguments.release_point is not None:
        fields["release_point"] = [
            parse_quantity("release_point", x, "um") for x in arguments.release_point
        ]
    if arguments.receptor_positions is not None:
        fields["receptor_positions"] = _read_positions(arguments.receptor_positions)
    return (
        (scenario.synapse.geometry or Geometry()).replace(**fields) if fields else None
    )


def _read_positions(path: Path) -> list[tuple[float, float]]:
    points: list[tuple[float, float]] = []
    for number, line in enumerate(read_text(path, _MAX_POSITION_BYTES).split("\n"), 1):
        line = line.partition("#")[0].replace('"', "").strip()
        if not line or (not points and _HEADER.fullmatch(line)):
            continue
        try:
            y, z = map(float, re.split(r"\s*[,;]\s*|\s+", line))
        except ValueError:
            raise InputError(
                f"line {number} of {path} must hold two numbers with decimal points, y "
                f"and z in µm, or the header 'y (um),z (um)', but it is {line[:60]!r}"
            ) from None
        points.append((y, z))
    return points
