"""Rows for the vesicle sizes that lie between the few that were solved.

Cumulants change smoothly with a vesicle's content, so a few solves give them for all.
A pmf does not: it is narrow, and a mixture of a few would be a comb. So the cumulants
are interpolated to evenly spaced contents, as closely as each time needs.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from .._histories import Histories
from ._counts import Counts
from ._pmfs import Rows

_MOST_ROWS = 500_000  # about ten seconds of work
_TAILS = 100  # each tail of the sizes may drop the allowed error divided by this
_STRIDES = (
    24  # the spacings to choose from, between 1 and the sizes' standard deviation
)
_LEAST_VARIANCE = 0.25  # a count's variance is taken as at least that of a fair coin


def interpolated(
    found: Histories,
    counts: Counts,
    moments: Float[np.ndarray, "histories time counts 3"],
    enough: float,
) -> tuple[Rows, Float[np.ndarray, "time"]]:
    """Interpolate enough rows to resolve counts with these `moments`, and give their error."""
    rule = found.rule
    assert rule is not None
    nodes, times = len(rule.contents), np.arange(moments.shape[1])
    opens = found.weight[:nodes].sum()  # a failure, if there is one, comes last
    mean, variance = moments[:nodes, ..., 0], np.maximum(moments[:nodes, ..., 1], 1e-12)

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
    errors = np.tensordot(rule.weights, aliasing, 1).max(1) * (strides > 1)
    errors += [
        abs(found.pmf[grid].sum() * h - 1)
        for grid, h in zip(grids, strides, strict=True)
    ]

    # Each time takes its widest stride that is allowed. Too many rows loosen the allowance.
    lengths, allowed = np.array([len(grid) for grid in grids]), enough
    while True:
        chosen = np.where(errors <= allowed, np.arange(len(strides)), 0).max(1)
        if lengths[chosen].sum() * mean.shape[-1] <= _MOST_ROWS or allowed > 10:
            break
        allowed *= 10

    def rows_at(
        at: np.ndarray, matrix: np.ndarray, weights: np.ndarray, first: int
    ) -> Rows:
        def spread_over(leaf: Any) -> Any:
            values = np.tensordot(matrix, leaf[first : first + matrix.shape[1], at], 1)
            return values.reshape(-1, *leaf.shape[2:])

        weights = np.repeat(weights, len(at))
        return Rows(
            jax.tree.map(spread_over, counts),
            np.tile(at, len(matrix)),
            weights,
            0 * weights,
        )

    parts = (
        [rows_at(times, np.eye(1), found.weight[nodes:], nodes)]
        if len(moments) > nodes
        else []
    )
    for choice in np.unique(chosen):
        weights = found.pmf[grids[choice]]
        matrix = rule.interpolation(grids[choice])
        parts.append(
            rows_at(times[chosen == choice], matrix, opens * weights / weights.sum(), 0)
        )

    # The interpolation's error is below its last term.
    width = np.maximum(np.tensordot(rule.weights, variance, 1), _LEAST_VARIANCE)
    last = abs(np.tensordot(rule.analysis[-1], moments[:nodes], 1))
    rough = (last[..., 0] / np.sqrt(width) + last[..., 1] / (2 * width)).max(1)
    rows = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    return rows, opens * (errors[times, chosen] + rough / 2)
