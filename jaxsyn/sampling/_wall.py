"""The postsynaptic wall, and which receptor lies at a point of it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..model._errors import InputError
from ..model._geometry import Geometry
from ..model._parameters import SOLE_POPULATION, Synapse, is_spatial, populations_of
from ..model._placement import positions_of
from ..numerics._kernel import take
from ._limits import disc_slots

MAX_RECEPTORS = 100_000
# A point is looked up in a grid: the coarsest, in cells along a side, in which no cell
# touches more discs than this. Four can meet at a corner of any cell.
_DISCS_PER_CELL = 4
_GRIDS = (64, 128, 256, 512, 1024, 2048)


class Wall(NamedTuple):
    """The discs on the wall, in units of its side, so that points run from 0 to 1.

    Receptors count from 1. Number 0 is the bare wall, which never binds.
    """

    radius: Float[ArrayLike, ""]
    centres: Float[np.ndarray, "capacity 2"]
    candidates: Int[np.ndarray, "cells discs"]
    release_point: Float[np.ndarray, "2"]

    def receptor_at(self, y: Array, z: Array) -> Int[Array, ""]:
        side = round(len(self.candidates) ** 0.5)
        row, column = (jnp.minimum(jnp.int32(x * side), side - 1) for x in (y, z))
        nearby = take(self.candidates, row * side + column)
        found = jnp.int32(0)
        for receptor in nearby:
            centre = take(self.centres, receptor)
            inside = (y - centre[0]) ** 2 + (z - centre[1]) ** 2 < self.radius**2
            found = jnp.maximum(found, inside * receptor)
        return found


def folded(x: Array) -> Array:
    """Where a free path ends when it is reflected at 0 and at 1."""
    return jnp.abs(x - 2 * jnp.floor(x / 2 + 0.5))


def centres_of(
    synapse: Synapse, geometry: Geometry
) -> dict[str, Float[np.ndarray, "receptors 2"]]:
    """The centres of each population's discs, in µm."""
    if is_spatial(synapse):
        return positions_of(populations_of(synapse), geometry.lateral_size)
    receptors = int(synapse.receptors)
    if receptors > MAX_RECEPTORS:
        raise InputError(
            f"{receptors:,} receptors do not fit: particles can have up to "
            f'{MAX_RECEPTORS:,}; use fewer, or the method "gillespie"'
        )
    return {SOLE_POPULATION: geometry.centres(receptors)}


def build_wall(
    geometry: Geometry, *populations: Float[np.ndarray, "receptors 2"]
) -> Wall:
    side = geometry.lateral_size
    radius = np.float64(geometry.receptor_radius / side)
    centres = np.vstack(populations) / side + 0.5
    padded = np.zeros((disc_slots(len(centres)), 2))
    padded[1 : len(centres) + 1] = centres
    for cells in _GRIDS:
        if (candidates := _candidates(centres, radius, cells)) is not None:
            return Wall(radius, padded, candidates, geometry.release_point / side + 0.5)
    raise InputError(
        f"receptors this close together must have a radius above 1/{_GRIDS[-1] // 2} "
        "of lateral_size; lower lateral_size, or spread them out"
    )


def _candidates(centres: np.ndarray, radius: float, cells: int) -> np.ndarray | None:
    """The discs near each cell of a grid, or None if a cell has too many."""
    first, last = (
        np.clip(np.floor((centres + shift) * cells), 0, cells - 1).astype(int)
        for shift in (-radius, radius)
    )
    span = (last - first).max() + 1
    covered = first[:, None] + np.indices((span, span)).reshape(2, -1).T
    within = np.all(covered <= last[:, None], axis=-1)
    cell = covered[within] @ [cells, 1]
    order = np.argsort(cell, kind="stable")
    cell, receptor = cell[order], np.nonzero(within)[0][order] + 1
    place = np.arange(len(cell)) - np.searchsorted(cell, cell)
    if place.max() >= _DISCS_PER_CELL:
        return None
    candidates = np.zeros((cells**2, _DISCS_PER_CELL), np.int32)
    candidates[cell, place] = receptor
    return candidates
