"""Intervals of a terminal's constants that allow for the unknown number of sites.

An interval holds the values that some number of sites makes nearly as likely as the best. At each
number the loss is taken for a parabola, unless a constant is so loose that it must be walked.
"""

import math

import numpy as np
from scipy import interpolate, stats

from ..report._uncertainty import LOOSE, Estimate, bounded, covariances
from ..search._descent import Descent
from ._objective import Objective, least_noise
from ._search import Profile

_DIFFERENCE = 1e-3  # in a logarithm, for the curvature from two gradients
_FIRST_STRIDE = 0.35  # of a walk, in the logarithm; each stride doubles the distance
# If the sites have no upper bound, nor has a constant that follows them by this power or more.
_FOLLOWS = 0.25
# Quanta whose cv is above this have no peak. More and smaller ones would do as well, were it not
# for the limit of 1 on the cv.
_SHAPELESS = 0.8


def estimates(profile: Profile) -> list[Estimate | None]:
    """The estimate on each axis, or None for a constant that the model lacks."""
    objective, best = profile.objective, profile.best
    low, high = objective.coordinates.low, objective.coordinates.high
    errors, inflation = _errors(objective, best.point)
    quantile = stats.t.ppf(0.975, max(objective.layout.sweeps - 1, 1))
    allowed = inflation * quantile**2 / 2  # the rise in loss at an end
    reaches = np.tile(quantile * errors, (2, 1))  # down and up, at the best sites
    is_loose = objective.free & (reaches[0] > math.log(LOOSE) / 2)
    for axis in map(int, np.flatnonzero(is_loose)):
        walked = [_walk(objective, best, axis, side, allowed) for side in (-1, 1)]
        reaches[:, axis] = walked

    rises, points = _between(profile)
    points = points[rises < allowed]
    room = np.sqrt(1 - rises[rises < allowed] / allowed)
    lows = np.min(points - room[:, None] * reaches[0], axis=0)
    highs = np.max(points + room[:, None] * reaches[1], axis=0)
    if rises[0] < allowed:
        lows[0] = -np.inf
    if rises[-1] < allowed:
        powers = _powers(profile)
        lows[powers < -_FOLLOWS], highs[powers > _FOLLOWS] = -np.inf, np.inf
    if best.point[objective.fields == "quantal_cv"] > math.log(_SHAPELESS):
        lows[objective.fields == "quantal_size"], highs[0] = -np.inf, np.inf

    found: list[Estimate | None] = []
    for axis, field in enumerate(objective.fields):
        # An interval that reaches the end of the search goes on to the end of what is possible.
        least, most = _possible(objective, field)
        ends = (
            math.exp(lows[axis]) if lows[axis] > low[axis] else least,
            math.exp(highs[axis]) if highs[axis] < high[axis] - 1e-9 else most,
        )
        value = math.exp(best.point[axis])
        if field == "sites":
            value = round(value)
            ends = np.ceil(ends[0] - 0.01), np.floor(ends[1] + 0.01)
        is_there = field == "sites" or objective.free[axis]
        found.append(bounded(value, *map(float, ends)) if is_there else None)
    return found


def _possible(objective: Objective, field: str) -> tuple[float, float]:
    is_measured = any(x.noise for x in objective.layout.protocols)
    return {
        "sites": (1, math.inf),
        "probability": (0, 1),
        "facilitation": (0, 1),
        "noise": (least_noise(objective.layout) * is_measured, math.inf),
    }.get(field, (0, math.inf))


def _errors(objective: Objective, point: np.ndarray) -> tuple[np.ndarray, float]:
    """Standard errors at fixed sites, and how many times the sweeps scatter as they should.

    The error of a constant at the end of its range is infinite, so that it is walked.
    """
    coordinates = objective.coordinates
    room = np.minimum(point - coordinates.low, coordinates.high - point)
    inner = objective.free & (room > _DIFFERENCE)
    errors = np.where(objective.free, np.inf, 0.0)
    if not inner.any():
        return errors, 1.0
    scores = objective.scores(point)[1][:, inner]
    changes = [
        (objective.scores(point + step)[1][:, inner] - scores).sum(axis=0) / _DIFFERENCE
        for step in _DIFFERENCE * np.eye(len(point))[inner]
    ]
    sizes, directions = np.linalg.eigh((np.transpose(changes) + changes) / 2)
    information = (directions * np.maximum(sizes, 0)) @ directions.T
    information += np.diag(coordinates.pull[inner] ** -2)
    both = covariances(information, scores)
    errors[inner] = np.sqrt(np.diag(both.max(axis=0)))
    return errors, max(1.0, float(np.trace(information @ both[1]) / inner.sum()))


def _walk(
    objective: Objective, best: Descent, axis: int, side: int, allowed: float
) -> float:
    """How far a constant goes to one side, with the others refitted, until the loss has risen."""
    end = (objective.coordinates.high if side > 0 else objective.coordinates.low)[axis]
    moving = objective.free & (np.arange(len(best.point)) != axis)
    farthest = abs(end - best.point[axis])
    point, gone, rise = best.point, 0.0, 0.0
    while gone < farthest:
        ahead = min(max(2 * gone, _FIRST_STRIDE), farthest)
        starts = [point.copy(), point + (point - best.point) * (gone > 0)]
        for start in starts:
            start[axis] = best.point[axis] + side * ahead
        point, local, _ = objective.descend(starts, moving, tolerance=allowed / 20)
        if (risen := local.loss - best.local.loss) > allowed:
            # The root of a parabola's rise grows evenly.
            roots = np.sqrt([allowed, max(rise, 0), risen])
            return float(np.interp(roots[0], roots[1:], [gone, ahead]))
        gone, rise = ahead, risen
    return math.inf


def _between(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """The loss above the least, and the best point, along the profile.

    The sites go in steps of a tenth. Whole numbers alone would cut the ridge along which sites
    and quantal size trade, and the size's interval would be too narrow.
    """
    tried = sorted(profile.fits)
    least = profile.best.local.loss
    table = np.array(
        [[profile.fits[x].local.loss - least, *profile.fits[x].point] for x in tried]
    )
    if len(tried) > 1:
        every = np.log(np.arange(10 * tried[0], 10 * tried[-1] + 1) / 10)
        table = interpolate.PchipInterpolator(np.log(tried), table)(every)
    return table[:, 0], table[:, 1:]


def _powers(profile: Profile) -> np.ndarray:
    """The power of the sites by which each constant goes, at the most sites that were tried."""
    points = [profile.fits[x].point for x in sorted(profile.fits)[-3:]]
    powers = (points[-1] - points[0]) / max(points[-1][0] - points[0][0], 1e-9)
    # The mean's course fixes the time constants, whose trend is only the searches' scatter.
    return np.where(np.char.endswith(profile.objective.fields, "_time"), 0.0, powers)
