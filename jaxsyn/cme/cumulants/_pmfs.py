"""The distributions of receptors and of transmitters, as mixtures of rows.

A row is one history at one time.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from ...model._constants import Scalar
from ...numerics._light import Values, frozen, namespace
from .._distribution import Pmf
from ..driver._dynamics import Mixture
from ..driver._histories import Histories
from ._counts import Counts, level_terms
from ._effort import Errors
from ._estimates import closure_errors, pmf_gain
from ._expansion import Expansion, about_binomial, expand
from ._hierarchy import Hierarchy
from ._inversion import Piece, Shape, add_to, grids, invert
from ._left import left_transform
from ._polynomials import Polynomials
from ._sizes_between import Rows, interpolated

_FURTHEST = 2.0  # no two distributions are further apart in l1
# The transmitters' error is multiplied by this. Their series shrink less evenly than the
# receptors' do, on the synapses that set the constants of `_estimates.py`.
_LEFT_MARGIN = 3
# A distribution is taken to cover ±3 standard deviations, and two counts more.
_COVERED_STDS, _COVERED_COUNTS = 6, 2
# Plain rows are expanded so many at a time, which takes some 50 MB.
_ROWS_AT_ONCE = 8192

# Yields the probabilities of some counts' rows, group by group, with their l1 errors.
Inverter = Callable[[Counts], Iterator[tuple[Piece, Values]]]


class Layout(NamedTuple):
    """Everything that fixes the shape of a pmf."""

    hierarchy: Hierarchy
    occupancies: int  # the length of a receptors' pmf
    totals: int  # the length of the transmitters' pmf
    enough: float  # what the time steps add; an error below this is not worth reducing


@dataclasses.dataclass
class PmfMixer:
    """Mixes the pmf of one count from the components of a train, piece by piece.

    `which` is the index of a marked count, or None for the transmitters.
    """

    layout: Layout
    which: int | None
    receptors: Scalar
    histories: Histories
    times: int
    is_thinned: bool
    done: int = 0

    def __post_init__(self) -> None:
        hierarchy, occupancies, totals, _ = self.layout
        self._size, self._most = totals, totals
        if self.which is not None:
            # Receptors that each hold so many molecules can be no more than those allow.
            held = np.compress(
                hierarchy.marks[0][self.which], hierarchy.graph.bound
            ).min()
            self._size = occupancies
            self._most = (totals - 1) // held if held else occupancies
        self._values: Values = np.zeros((self.times, self._size))
        self._errors: list[Values] = []

    def add(self, piece: Mixture) -> None:
        """Mix the next times. A traced piece must hold them all."""
        xp = namespace(piece)
        (times, components) = piece.weight.shape
        counts = piece.reading.counts
        between = np.zeros(times)
        if self._interpolates(piece):
            moments = (
                counts.left.moments
                if self.which is None
                else counts.marked[:, :, self.which]
            )
            rows, between = interpolated(
                self.histories, piece, moments, self.layout.enough
            )
        else:
            flat = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), counts)
            weight = piece.weight.ravel()
            top = (
                piece.top.ravel()
                if self.histories.has_rule or self.is_thinned
                else None
            )
            rows = Rows(
                flat,
                np.arange(times).repeat(components),
                weight,
                None if top is None else weight * top,
            )
        if self.which is None:
            inverter = functools.partial(
                transmitter_rows, xp, level_terms(self.layout.hierarchy)
            )
        else:
            inverter = functools.partial(receptor_rows, xp, self.which)
        inverter = functools.partial(
            inverter, self.receptors, self._size, self.layout.enough
        )
        room = self._values[self.done : self.done + times]
        # A series that diverges may overflow. It is then not the one that is chosen.
        with np.errstate(all="ignore"):
            values, errors, contrast = _mixture(
                xp, rows, inverter, xp.asarray(room), self._most
            )
        if xp is not np:
            self._values = values
        self._errors.append(xp.stack([errors + self.layout.enough, between, contrast]))
        self.done += times

    def result(self) -> tuple[Pmf, Errors]:
        """The pmf at all times, and its largest errors."""
        xp = namespace(self._errors)
        by_order, by_sizes, contrast = frozen(xp.concatenate(self._errors, 1))
        by_histories = 0 * contrast
        if self.is_thinned:  # What was dropped at one spike can show at any later one.
            by_histories = (contrast + np.maximum.accumulate(contrast)) / 2
        else:  # A Gauss rule is exact up to twice the degree of its highest polynomial.
            by_sizes += 2 * contrast**2
        gain = pmf_gain(by_order.max(), self.layout.hierarchy.order)
        pmf = Pmf(
            self._values, xp.minimum(by_order + by_sizes + by_histories, _FURTHEST)
        )
        return pmf, Errors(by_order.max(), by_sizes.max(), by_histories.max(), gain)

    def _interpolates(self, piece: Mixture) -> bool:
        """Whether only one spike has a Gauss rule, so that all its contents can be filled in."""
        is_single = sum(chance > 0 for _, chance in self.histories.outline.kinds) == 1
        return (
            self.histories.has_rule
            and is_single
            and not self.is_thinned
            and bool(piece.top.any())
        )


def _pick(tree: PyTree, rows: np.ndarray | slice) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def _mixture(
    xp: ModuleType, rows: Rows, inverter: Inverter, pmf: Values, most: int
) -> tuple[Values, Values, Values]:
    """Add the rows to `pmf`, which holds zeros. Counts above `most` are impossible.

    Returns:
        The pmf, the l1 error of its rows, and the l1 norm of their contrasting sum.
    """
    count, shape = len(rows.weight), pmf.shape
    error = xp.zeros((shape[0], 1))
    contrast = xp.zeros((shape[0], 0) if rows.contrast is None else shape)
    for start in range(0, count, step := _ROWS_AT_ONCE if xp is np else count):
        part = _pick(rows, slice(start, start + step))
        for piece, errors in inverter(part.counts):
            errors = xp.minimum(xp.nan_to_num(errors, nan=_FURTHEST), _FURTHEST)
            pmf = add_to(pmf, piece, part.time, part.weight)
            error = add_to(
                error, Piece(piece.rows, 0, errors[:, None]), part.time, part.weight
            )
            if contrast.size:
                contrast = add_to(contrast, frozen(piece), part.time, part.contrast)

    def cleaned(raw: Values, contrast: Values) -> tuple[Values, Values, Values]:
        """Drop the mass that is negative or impossible. It counts as an error."""
        possible = (raw > 0) & (raw < _FURTHEST) & (np.arange(shape[1]) <= most)[None]
        kept = xp.where(possible, raw, 0)
        mass = kept.sum(1)
        dropped = xp.nan_to_num(frozen(xp.abs(raw).sum(1) - mass), nan=_FURTHEST)
        return kept * (1 / (mass[:, None] + 1e-100)), dropped, xp.abs(contrast).sum(1)

    if xp is np:
        dropped, spread = xp.empty((2, shape[0]))
        for start in range(0, shape[0], step := max(2**20 // shape[1], 1)):
            some = slice(start, start + step)
            pmf[some], dropped[some], spread[some] = cleaned(pmf[some], contrast[some])
    else:
        pmf, dropped, spread = cleaned(pmf, contrast)
    return pmf, xp.minimum(error[:, 0] + 2 * dropped, _FURTHEST), spread


def receptor_rows(
    xp: ModuleType,
    which: int,
    receptors: Scalar,
    size: int,
    enough: float,
    counts: Counts,
) -> Iterator[tuple[Piece, Values]]:
    """An `Inverter` for the marked count with the index `which`."""
    mean, variance = counts.marked[:, which, :2].T
    found = expand(xp, receptors + 0 * mean, mean, counts.series[:, which], enough)
    known = Shape(mean, variance, xp.minimum(variance, found.variance), 1)
    errors = found.error + closure_errors(xp, counts, receptors)[:, which]
    for i, first, length, omega in grids(xp, known, size):
        values = _pick(found, i).transform(xp, omega)
        yield Piece(i, first, invert(xp, values, first, length, omega)), errors[i]


def transmitter_rows(
    xp: ModuleType,
    terms: Polynomials,
    receptors: Scalar,
    size: int,
    enough: float,
    counts: Counts,
) -> Iterator[tuple[Piece, Values]]:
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


def _set(array: Values, rows: np.ndarray, values: Values) -> Values:
    if not isinstance(array, np.ndarray):
        return array.at[rows].set(values)
    array[rows] = values
    return array
