"""The distributions of receptors and of transmitters, as mixtures of rows.

A row is one history at one time.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from ...numerics._light import frozen
from ._counts import Counts
from ._estimates import closure_errors
from ._expansion import Expansion, about_binomial, expand
from ._inversion import Piece, Shape, grids, invert, mixed, pieces
from ._left import left_transform
from ._polynomials import Polynomials

_FURTHEST = 2.0  # no two distributions are further apart in l1
# The transmitters' error is multiplied by this. Their series shrink less evenly than the
# receptors' do, on the synapses that set the constants of `_estimates.py`.
_LEFT_MARGIN = 3
# A distribution is taken to cover ±3 standard deviations, and two counts more.
_COVERED_STDS, _COVERED_COUNTS = 6, 2


class Rows(NamedTuple):
    """The counts of every history at every time, with their weights in the mixture."""

    counts: Counts  # with a leading axis of rows in the place of time
    time: np.ndarray  # the index of the saved time
    weight: np.ndarray
    contrast: np.ndarray  # weights that show the error of the mixture; see Histories


class Mixture(NamedTuple):
    """A mixed pmf at each time, with the measures of its error."""

    pmf: Any
    error: Any  # of the rows, in l1
    contrast: Any  # the l1 norm of the sum with the contrasting weights


def _pick(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def _mixture(
    xp: Any,
    parts: list[Piece],
    errors: Any,
    into: Any,
    rows: Rows,
    possible: np.ndarray,
) -> Mixture:
    """Add each row i to the pmf `into[i]`, which may have mass only where it is `possible`."""
    repeats, shape = len(into) // len(rows.weight), possible.shape
    weight, contrast = (np.repeat(x, repeats) for x in (rows.weight, rows.contrast))
    spread = np.zeros(shape[0])
    if contrast.any():
        spread = abs(frozen(mixed(xp, parts, into, contrast, shape))).sum(1)
    errors = weight * xp.minimum(xp.nan_to_num(errors, nan=_FURTHEST), _FURTHEST)
    error = (
        np.bincount(into, errors, shape[0])
        if xp is np
        else jax.ops.segment_sum(errors, into, shape[0])
    )
    # Mass that is negative or impossible is dropped, and it counts as an error.
    raw = mixed(xp, parts, into, weight, shape)
    pmf = xp.where((raw > 0) & (raw < _FURTHEST) & possible, raw, 0)
    kept = pmf.sum(1)
    dropped = xp.nan_to_num(frozen(abs(raw).sum(1) - kept), nan=_FURTHEST)
    pmf *= 1 / (kept[:, None] + 1e-100)
    return Mixture(pmf, xp.minimum(error + 2 * dropped, _FURTHEST), spread)


def receptor_pmfs(
    xp: Any, rows: Rows, receptors: Any, possible: np.ndarray, enough: float
) -> Mixture:
    """The pmf of each marked count at each time. `possible` has the shape of the result."""
    marked, times, size = possible.shape
    mean, variance = rows.counts.marked.reshape(-1, 3).T[:2]
    series = rows.counts.series.reshape(len(mean), -1)
    found = expand(xp, receptors + 0 * mean, mean, series, enough)
    known = Shape(mean, variance, xp.minimum(variance, found.variance), 1)
    parts = pieces(xp, known, size, lambda i, w: _pick(found, i).transform(xp, w))
    errors = found.error + closure_errors(xp, rows.counts, receptors).ravel()
    into = (rows.time[:, None] + times * np.arange(marked)).ravel()
    whole = _mixture(xp, parts, errors, into, rows, possible.reshape(-1, size))
    return jax.tree.map(lambda x: x.reshape(marked, times, *x.shape[1:]), whole)


def transmitter_pmf(
    xp: Any,
    rows: Rows,
    receptors: Any,
    terms: Polynomials,
    shape: tuple[int, int],
    enough: float,
) -> Mixture:
    """The pmf of the molecules that are left, solute or bound, at each time.

    It has two expansions. Early on, the degraded molecules are close to a binomial.
    Late, the molecules that are left are a few solute ones plus what independent
    receptors hold. Each row takes the expansion with the smaller error.
    """
    counts = rows.counts
    released, (mean, variance, _) = (
        frozen(counts.released).round(),
        counts.transmitters.T,
    )
    series = about_binomial(xp, counts.gone, released)
    gone = expand(xp, released, counts.gone[:, 1], series, enough)
    held = counts.levels[:, 2 : terms.variables + 1]
    held = xp.concatenate([receptors - held.sum(1, keepdims=True), held], 1)
    # Receptors that hold two molecules or none favour even counts, which is not smooth.
    smooth = counts.levels[:, 1] + xp.sum(held[:, 1:] * held[:, :-1], 1) / receptors
    smooth = xp.minimum(
        xp.minimum(smooth, variance),
        xp.where(gone.error > enough, xp.inf, gone.variance),
    )
    known = Shape(mean, variance, smooth, max(terms.variables - 1, 1))
    parts, errors = [], gone.error
    for i, first, length, omega in grids(xp, known, shape[1]):
        early: Expansion = _pick(gone, i)
        values = early.transform(xp, -omega) * xp.exp(
            1j * released[i, None] * omega[None]
        )
        late = (
            np.arange(len(i))
            if xp is not np
            else np.flatnonzero(~(early.error <= enough))
        )
        if len(late):
            reach = (
                _COVERED_STDS * xp.sqrt(abs(frozen(variance)[i[late]]))
                + _COVERED_COUNTS
            ) / length
            other, error = left_transform(
                xp, counts.levels[i[late]], receptors, terms, omega, reach
            )
            better = error < early.error[late]
            values = _set(values, late, xp.where(better[:, None], other, values[late]))
            errors = _set(errors, i[late], xp.minimum(error, early.error[late]))
        parts.append(Piece(i, first, invert(xp, values, first, length, omega)))
    errors = _LEFT_MARGIN * errors + closure_errors(xp, counts, receptors).max(1)
    return _mixture(xp, parts, errors, rows.time, rows, np.ones(shape, bool))


def _set(array: Any, rows: np.ndarray, values: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array.at[rows].set(values)
    array[rows] = values
    return array
