"""A few ways for vesicles to land in a disc, which stand for all."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from ...model._vesicle import Vesicle


class Landings(NamedTuple):
    """The chance of each way, and for each vesicle its share of the molecules, its y and its z.

    Points lie in a disc of radius 1. Sites that do not release have a share of 0.
    """

    weights: Float[np.ndarray, "ways"]
    vesicles: Float[np.ndarray, "ways sites 3"]


@functools.lru_cache(maxsize=256)
def landings_of(
    vesicle: Vesicle, transmitters: int, count: int, sites: int, rings: int
) -> Landings:
    """The ways for `count` vesicles of so many sites. More `rings` give more ways."""
    if count == 0:
        return Landings(np.ones(1), np.zeros((1, sites, 3)))
    spokes = 2 * rings + 1
    if (
        count == 1
    ):  # Gauss's rule in the area, and even angles that shift from ring to ring
        areas, weights = np.polynomial.legendre.leggauss(rings)
        ring, spoke = np.indices((rings, spokes)).reshape(2, -1, 1)
        areas, turns = (areas[ring] + 1) / 2, (spoke + ring / rings) / spokes
        weights, shares = weights[ring[:, 0]], np.ones(areas.shape)
    else:  # Every vesicle lands by itself, so a product of such rules would be too large.
        sobol = stats.qmc.Sobol(3 * count, seed=rings)
        points = sobol.random_base2((rings * spokes).bit_length())
        areas, turns, ranks = np.split(points, 3, axis=1)
        sizes = np.searchsorted(np.cumsum(vesicle.pmf(transmitters)), ranks) + 1e-9
        weights, shares = np.ones(len(points)), sizes / sizes.sum(1, keepdims=True)
    places = np.sqrt(areas) * np.exp(2j * np.pi * turns)
    table = np.stack([shares, places.real, places.imag], -1)
    return Landings(
        weights / weights.sum(), np.pad(table, [(0, 0), (0, sites - count), (0, 0)])
    )
