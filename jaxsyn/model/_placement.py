"""Where on the wall the receptors of each population stand."""

import functools
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import spatial

from ._errors import InputError
from ._geometry import TOUCHING, Geometry, in_rows
from ._population import MAX_PLACED, Population

Points = Float[np.ndarray, "points 2"]

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# Receptors that we place may have discs as small as this, in µm, unless a radius was given.
_SMALLEST_RADIUS = 5e-4
# A receptor makes way by up to this share of its pattern's spacing, in one of so many directions.
# Two neighbours that both move then stay about as far apart as that.
_ASIDE, _DIRECTIONS = 0.3, 12


class _Cluster(NamedTuple):
    """What decides where one population stands."""

    name: str
    receptors: int
    radius: float | None
    centre: tuple[float, float]
    given: bytes | None


def positions_of(
    populations: Mapping[str, Population], side: float
) -> dict[str, Points]:
    """The checked positions of each population, in µm from the middle of a wall of this side."""
    if (total := sum(x.receptors for x in populations.values())) > MAX_PLACED:
        raise InputError(
            f"a cleft with a geometry may have {MAX_PLACED:,} receptors, but this one has "
            f"{total:,}; use fewer, or leave out the geometry"
        )
    clusters = (
        _Cluster(name, x.receptors, x.radius, x.centre, x._positions)
        for name, x in populations.items()
    )
    placed = _placed(tuple(sorted(clusters)), float(side))
    return {name: placed[name] for name in populations}


def check_places(populations: Mapping[str, Population], geometry: Geometry) -> None:
    """Refuse receptors that overlap, or that lie beyond the wall. Its side must be given."""
    half, disc = geometry.lateral_size / 2, float(geometry.receptor_radius)
    for name, population in populations.items():
        reach = np.abs(population.centre).max() + (population.radius or 0)
        if reach > half * (1 + TOUCHING):
            raise InputError(
                f"the disc of {name} reaches {reach:g} µm from the middle, beyond the "
                f"cleft's {half:g} µm; lower its radius, or raise lateral_size"
            )
    given = {k: x.positions for k, x in populations.items() if x.positions is not None}
    _check_discs(given, disc, half)
    if len(given) < len(populations):
        disc = _SMALLEST_RADIUS if geometry._leaves_out("receptor_radius") else disc
        _check_discs(positions_of(populations, 2 * half), disc, half)


def closest_pair(points: Points) -> tuple[float, int, int]:
    """The least distance between two points, and their rows. It is ∞ for one point."""
    gaps, rows = spatial.KDTree(points).query(points, k=2)
    first = int(gaps[:, 1].argmin())
    return float(gaps[first, 1]), int(rows[first].min()), int(rows[first].max())


def _check_discs(positions: Mapping[str, Points], disc: float, half: float) -> None:
    if not positions:
        return
    names = np.repeat(list(positions), [len(x) for x in positions.values()])
    points = np.vstack(list(positions.values()))

    def named(row: int) -> str:
        return f"the receptor of {names[row]} at {points[row].round(6).tolist()}"

    reach = np.abs(points).max(1)
    if reach.max() > half - disc * (1 - TOUCHING):
        raise InputError(
            f"{named(int(reach.argmax()))} does not fit on the wall: y and z must be from "
            f"{disc - half:.6g} to {half - disc:.6g} µm, measured from the middle; move it, "
            "or raise lateral_size"
        )
    gap, first, second = closest_pair(points)
    if gap < 2 * disc * (1 - TOUCHING):
        raise InputError(
            f"{named(first)} overlaps {named(second)}, {gap:.3g} µm away; keep centres "
            f"{2 * disc:g} µm apart, or lower receptor_radius"
        )


@functools.lru_cache(maxsize=32)
def _placed(clusters: tuple[_Cluster, ...], side: float) -> dict[str, Points]:
    placed = {
        x.name: np.frombuffer(x.given).reshape(-1, 2) for x in clusters if x.given
    }

    def area(cluster: _Cluster) -> tuple:
        return cluster.radius or np.inf, cluster.centre

    def density(group: tuple[tuple, list[_Cluster]]) -> float:
        (radius, _), sharing = group
        return sum(x.receptors for x in sharing) / min(np.pi * radius**2, side**2)

    others = sorted((x for x in clusters if not x.given), key=area)
    groups = [(key, list(group)) for key, group in itertools.groupby(others, area)]
    # A dense pattern makes room for a sparse one more evenly than the other way round.
    for (radius, centre), sharing in sorted(groups, key=density):
        counts = [x.receptors for x in sharing]
        taken = np.vstack([np.zeros((0, 2)), *placed.values()])
        total = sum(counts)
        points = (
            side * in_rows(total)
            if radius == np.inf
            else _sunflower(total, radius, centre)
        )
        if len(taken):
            spacing = np.sqrt(min(np.pi * radius**2, side**2) / total)
            points = _made_way(points, taken, spacing, radius, centre)
        turns = np.concatenate([(np.arange(n) + 0.5) / n for n in counts])
        owners = np.repeat(np.arange(len(counts)), counts)[
            np.argsort(turns, kind="stable")
        ]
        placed |= {x.name: points[owners == i] for i, x in enumerate(sharing)}
    for points in placed.values():
        points.flags.writeable = False
    return placed


def _made_way(
    points: Points,
    taken: Float[np.ndarray, "others 2"],
    spacing: float,
    radius: float,
    centre: tuple[float, float],
) -> Points:
    """Move the points that crowd a taken one a little, so that the pattern stays even."""
    ring = np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS)
    moves = _ASIDE * spacing * np.r_[0, ring / 2, ring]
    choices = points[:, None] + np.column_stack([moves.real, moves.imag])[None]
    gaps = np.minimum(spatial.KDTree(taken).query(choices)[0], _ASIDE * spacing)
    gaps[np.linalg.norm(choices - np.array([[centre]]), axis=2) > radius] = -1
    return choices[np.arange(len(points)), gaps.argmax(1)]


def _sunflower(count: int, radius: float, centre: tuple[float, float]) -> Points:
    """Points that cover a disc evenly, from the inside out."""
    turns = np.arange(count)
    points = (
        radius * np.sqrt((turns + 0.5) / count) * np.exp(1j * _GOLDEN_ANGLE * turns)
    )
    return np.column_stack([centre[0] + points.real, centre[1] + points.imag])
