"""Rows for the vesicle sizes that lie between the few that were solved.

Cumulants change smoothly with a vesicle's content, so a few solves give them for all.
A pmf does not: it is narrow, and a mixture of a few would be a comb. So the cumulants
are interpolated to evenly spaced contents, as closely as each time needs.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ...numerics._light import Values
from ..driver._dynamics import Mixture
from ..driver._histories import Histories
from ..driver._sizes import Contents
from ._counts import Counts

_MOST_ROWS = 200_000  # for one leg's times; that is a few seconds of work
_TAILS = 100  # each tail of the sizes may drop the allowed error divided by this
# The number of spacings to choose from, between 1 and the sizes' standard deviation.
_STRIDES = 24
_LEAST_VARIANCE = 0.25  # a count's variance is taken as at least that of a fair coin


class Rows(NamedTuple):
    """The counts of every history at every time, with their weights in the mixture."""

    counts: Counts  # with a leading axis of rows
    time: Int[np.ndarray, "rows"]  # the index of the saved time
    weight: Float[Values, "rows"]
    contrast: Float[Values, "rows"] | None  # weights that show a Gauss rule's error


def interpolated(
    histories: Histories,
    piece: Mixture,
    moments: Float[np.ndarray, "time components 3"],
    enough: float,
) -> tuple[Rows, Float[np.ndarray, "time"]]:
    """Interpolate enough rows to resolve a count with these `moments`, and give their error.

    Only one spike may have released, so that each pattern is one number of vesicles.
    """
    times, patterns = np.arange(len(moments)), piece.pattern[0]
    # The patterns count from the fewest vesicles that can be released.
    is_sure = any(chance == 1 for _, chance in histories.outline.kinds)
    fewest = histories.outline.sites * is_sure
    parts, error = [], np.zeros(len(times))
    for pattern in np.unique(patterns):
        own = patterns == pattern
        counts = jax.tree.map(
            lambda x, own=own: x[:, own].swapaxes(0, 1), piece.reading.counts
        )
        contents = histories.contents(int(fewest + pattern))
        weight = np.asarray(piece.weight[0, own])
        if contents.rule is None:
            parts.append(_rows_at(counts, times, np.eye(len(weight)), weight))
        else:
            rows, more = _filled_in(
                contents, counts, moments[:, own].swapaxes(0, 1), enough
            )
            parts += [part._replace(weight=weight.sum() * part.weight) for part in rows]
            error += weight.sum() * more
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), error


def _rows_at(
    counts: Counts, at: np.ndarray, matrix: np.ndarray, weights: np.ndarray
) -> Rows:
    """The rows that `matrix` makes of the nodes, at the times with the indices `at`."""

    def spread_over(leaf: np.ndarray) -> np.ndarray:
        return np.tensordot(matrix, leaf[:, at], 1).reshape(-1, *leaf.shape[2:])

    rows = jax.tree.map(spread_over, counts)
    return Rows(rows, np.tile(at, len(matrix)), np.repeat(weights, len(at)), None)


def _filled_in(
    found: Contents,
    counts: Counts,
    moments: Float[np.ndarray, "nodes time 3"],
    enough: float,
) -> tuple[list[Rows], Float[np.ndarray, "time"]]:
    rule = found.rule
    assert rule is not None
    times = np.arange(moments.shape[1])
    mean, variance = moments[..., 0], np.maximum(moments[..., 1], 1e-12)

    cdf = np.cumsum(found.pmf)
    low, high = np.searchsorted(cdf, [enough / _TAILS, cdf[-1] - enough / _TAILS])
    centre = rule.weights @ rule.contents
    spread = rule.weights @ (rule.contents - centre) ** 2
    strides = np.unique(np.geomspace(1, 1 + np.sqrt(spread), _STRIDES).astype(int))
    grids = [np.arange(low, high + 1, stride) for stride in strides]
    grids = [grid[found.pmf[grid] > 0] for grid in grids]
    # On a Gaussian of width s, the trapezoid rule of step h is off by 2 exp(−2π² s² / h²).
    sharpness = np.gradient(mean, rule.contents, axis=0) ** 2 / variance + 1 / spread
    aliasing = 2 * np.exp(-2 * np.pi**2 / np.multiply.outer(sharpness, strides**2))
    errors = np.tensordot(rule.weights, aliasing, 1) * (strides > 1)
    errors += [
        abs(found.pmf[grid].sum() * h - 1)
        for grid, h in zip(grids, strides, strict=True)
    ]

    # Each time takes its widest stride that is allowed. Too many rows loosen the allowance.
    lengths, allowed = np.array([len(grid) for grid in grids]), enough
    while True:
        chosen = np.where(errors <= allowed, np.arange(len(strides)), 0).max(1)
        if lengths[chosen].sum() <= _MOST_ROWS or allowed > 10:
            break
        allowed *= 10

    parts = []
    for choice in np.unique(chosen):
        weights, matrix = found.pmf[grids[choice]], rule.interpolation(grids[choice])
        parts.append(
            _rows_at(counts, times[chosen == choice], matrix, weights / weights.sum())
        )

    # The interpolation's error is below its last term.
    width = np.maximum(np.tensordot(rule.weights, variance, 1), _LEAST_VARIANCE)
    last = abs(np.tensordot(rule.analysis[-1], moments, 1))
    rough = last[:, 0] / np.sqrt(width) + last[:, 1] / (2 * width)
    return parts, errors[times, chosen] + rough / 2
