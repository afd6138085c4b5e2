"""The distributions of receptors and of transmitters, as mixtures of rows.

A row is one history at one time.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ...numerics._light import frozen
from ._counts import Counts
from ._estimates import closure_errors
from ._expansion import Expansion, about_binomial, expand
from ._inversion import Piece, Shape, add_to, grids, invert
from ._left import left_transform
from ._polynomials import Polynomials

_FURTHEST = 2.0  # no two distributions are further apart in l1
# The transmitters' error is multiplied by this. Their series shrink less evenly than the
# receptors' do, on the synapses that set the constants of `_estimates.py`.
_LEFT_MARGIN = 3
# A distribution is taken to cover ±3 standard deviations, and two counts more.
_COVERED_STDS, _COVERED_COUNTS = 6, 2
# Plain rows are expanded so many at a time, which takes some 50 MB.
_ROWS_AT_ONCE = 8192

# Yields the probabilities of some counts' rows, group by group, with their l1 errors.
Inverter = Callable[[Counts], Iterator[tuple[Piece, Any]]]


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


def mixture(
    xp: Any, rows: Rows, inverter: Inverter, shape: tuple, most: Any
) -> Mixture:
    """Mix the rows into one pmf for each time. Counts above `most` are impossible."""
    count = len(rows.weight)
    pmf, error = xp.zeros(shape), xp.zeros((shape[0], 1))
    contrast = xp.zeros(shape if rows.contrast.any() else (shape[0], 0))
    for start in range(0, count, step := _ROWS_AT_ONCE if xp is np else count):
        part = _pick(rows, slice(start, start + step))
        for piece, errors in inverter(part.counts):
            errors = xp.minimum(xp.nan_to_num(errors, nan=_FURTHEST), _FURTHEST)
            errors = Piece(piece.rows, 0, errors[:, None])
            pmf = add_to(pmf, piece, part.time, part.weight)
            error = add_to(error, errors, part.time, part.weight)
            if contrast.size:
                contrast = add_to(contrast, frozen(piece), part.time, part.contrast)

    def cleaned(raw: Any, contrast: Any) -> tuple[Any, Any, Any]:
        """Drop the mass that is negative or impossible. It counts as an error."""
        possible = (raw > 0) & (raw < _FURTHEST) & (np.arange(shape[1]) <= most)[None]
        kept = xp.where(possible, raw, 0)
        mass = kept.sum(1)
        dropped = xp.nan_to_num(frozen(abs(raw).sum(1) - mass), nan=_FURTHEST)
        return kept * (1 / (mass[:, None] + 1e-100)), dropped, abs(contrast).sum(1)

    if xp is np:
        dropped, spread = np.empty((2, shape[0]))
        for start in range(0, shape[0], step := max(2**20 // shape[1], 1)):
            some = slice(start, start + step)
            pmf[some], dropped[some], spread[some] = cleaned(pmf[some], contrast[some])
    else:
        pmf, dropped, spread = cleaned(pmf, contrast)
    return Mixture(pmf, xp.minimum(error[:, 0] + 2 * dropped, _FURTHEST), spread)


def receptor_rows(
    xp: Any, which: int, receptors: Any, size: int, enough: float, counts: Counts
) -> Iterator[tuple[Piece, Any]]:
    """An `Inverter` for the marked count with the index `which`."""
    mean, variance = counts.marked[:, which, :2].T
    found = expand(xp, receptors + 0 * mean, mean, counts.series[:, which], enough)
    known = Shape(mean, variance, xp.minimum(variance, found.variance), 1)
    errors = found.error + closure_errors(xp, counts, receptors)[:, which]
    for i, first, length, omega in grids(xp, known, size):
        values = _pick(found, i).transform(xp, omega)
        yield Piece(i, first, invert(xp, values, first, length, omega)), errors[i]


def transmitter_rows(
    xp: Any,
    terms: Polynomials,
    receptors: Any,
    size: int,
    enough: float,
    counts: Counts,
) -> Iterator[tuple[Piece, Any]]:
    """An `Inverter` for the molecules that are left, solute or bound.

    They have two expansions. Early on, the degraded molecules are close to a binomial.
    Late, the molecules that are left are a few solute ones plus what independent
    receptors hold. Each row takes the expansion with the smaller error.
    """
    left, closure = counts.left, closure_errors(xp, counts, receptors).max(1)
    assert left is not None
    released, (mean, variance, _) = frozen(left.released).round(), left.moments.T
    series = about_binomial(xp, left.gone, released)
    gone = expand(xp, released, left.gone[:, 1], series, enough)
    held = left.levels[:, 2 : terms.variables + 1]
    held = xp.concatenate([receptors - held.sum(1, keepdims=True), held], 1)
    # Receptors that hold two molecules or none favour even counts, which is not smooth.
    smooth = left.levels[:, 1] + xp.sum(held[:, 1:] * held[:, :-1], 1) / receptors
    smooth = xp.minimum(
        xp.minimum(smooth, variance),
        xp.where(gone.error > enough, xp.inf, gone.variance),
    )
    known = Shape(mean, variance, smooth, max(terms.variables - 1, 1))
    for i, first, length, omega in grids(xp, known, size):
        early: Expansion = _pick(gone, i)
        errors = early.error
        values = early.transform(xp, -omega) * xp.exp(
            1j * released[i, None] * omega[None]
        )
        late = (
            np.arange(len(i)) if xp is not np else np.flatnonzero(~(errors <= enough))
        )
        if len(late):
            spread = xp.sqrt(abs(frozen(variance)[i[late]]))
            reach = (_COVERED_STDS * spread + _COVERED_COUNTS) / length
            other, error = left_transform(
                xp, left.levels[i[late]], receptors, terms, omega, reach
            )
            better = error < errors[late]
            values = _set(values, late, xp.where(better[:, None], other, values[late]))
            errors = _set(errors, late, xp.minimum(error, errors[late]))
        piece = Piece(i, first, invert(xp, values, first, length, omega))
        yield piece, _LEFT_MARGIN * errors + closure[i]


def _set(array: Any, rows: np.ndarray, values: Any) -> Any:
    if not isinstance(array, np.ndarray):
        return array.at[rows].set(values)
    array[rows] = values
    return array
