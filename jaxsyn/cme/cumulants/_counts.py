"""The few numbers that describe each count, read from the state of a hierarchy.

Everything here is linear algebra on small tables, in NumPy unless the state is traced. The
leading axes of a state `y` are kept.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, namespace
from ._hierarchy import Hierarchy, Twins
from ._polynomials import Polynomials, polynomials

#: For each of some counts, the weight of each state.
Weights = tuple[tuple[float, ...], ...]


class Left(NamedTuple):
    """The molecules that are left, solute or bound."""

    moments: Float[Values, "*rows 3"]
    released: Float[Values, "*rows"]  # the molecules released so far
    gone: Float[Values, "*rows order+1"]  # factorial cumulants of the degraded, over k!
    levels: Float[Values, "*rows terms"]  # the state, in the terms of `level_terms`


class Counts(NamedTuple):
    """What the pmfs are made from. The marked counts are those of `Hierarchy.marks`."""

    marked: Float[Values, "*rows marked 3"]
    series: Float[Values, "*rows marked order+1"]  # T along each marked count
    rough: Float[Values, "*rows marked order"]  # the same from one order less
    left: Left | None  # None unless a tally counts the degraded molecules


class CountMoments(NamedTuple):
    """The moments of a state.

    An axis of length 2 holds the hierarchy and then its twin of one order less. An axis of
    length 3 holds the mean, the variance and the third central moment.
    """

    occupied: Float[Values, "*rows 2 3"]
    conducting: Float[Values, "*rows 2 3"]
    field: Float[Values, "*rows"]  # the open receptors of the mean field
    unevenness: Float[Values, "*rows"]  # that of `CumulantState`
    tally: Float[Values, "*rows 2 3"] | None
    covariance: Float[Values, "*rows 2"] | None  # of the tally and the open receptors
    counts: Counts | None


def reading_of(
    twins: Twins,
    receptors: Scalar,
    y: Values,
    released: Values,
    field: Values,
    unevenness: Values,
    with_series: bool,
) -> CountMoments:
    """Read the state of both twins. A tally is that of the degraded if series are wanted."""
    xp, fine = namespace(y, receptors), twins.fine
    pairs = list(zip(twins.parts, twins.split(y), strict=True))
    is_open = tuple(np.sign(fine.conductances).tolist())
    both = xp.stack(
        [moments(*x, receptors, (is_open, fine.conductances)) for x in pairs], -3
    )
    tally = covariance = counts = None
    if with_series:
        marks = tuple(map(tuple, fine.marks[0].tolist()))
        series, rough = (_along(*pair, marks) for pair in pairs)
        left = _left(*pairs[0], receptors, released) if fine.has_tally else None
        counts = Counts(moments(*pairs[0], receptors, marks), series, rough, left)
    elif fine.has_tally:
        factorials = np.array([1.0, 2.0, 6.0]).reshape(*[1] * (y.ndim - 1), 3)
        tally = xp.stack(
            [_of_tally(*pair)[..., 1:4] * factorials for pair in pairs], -2
        )
        covariance = xp.stack([x @ _crossing(part, is_open) for part, x in pairs], -1)
    return CountMoments(
        both[..., 0, :], both[..., 1, :], field, unevenness, tally, covariance, counts
    )


def moments(
    hierarchy: Hierarchy,
    y: Values,
    receptors: Scalar,
    weights: Weights,
    solute: int = 0,
) -> Float[Values, "*rows counts 3"]:
    """The moments of Σ weight × receptors in each state, for each row of `weights`.

    The solute molecules count too if `solute` is 1. Each moment is that of independent
    receptors and a Poisson solute, plus the terms of T of its degree.
    """
    xp, rows = namespace(y, receptors), y.shape[:-1]
    table = _moment_table(hierarchy, weights, solute)
    y = y[..., : len(table)].reshape(-1, len(table))
    others = y[:, 2 : hierarchy.states + 1]
    counts = xp.column_stack([receptors - others.sum(1), others])
    mean = counts @ np.transpose(weights)
    offsets = np.array(weights)[None] - mean[..., None] / receptors
    squares = counts[:, None] * offsets * offsets
    second, third, crossed = xp.split(y @ table, 3, axis=1)
    free = solute * y[:, 1:2]
    variance = free + squares.sum(-1) + 2 * second
    third = free + (squares * offsets).sum(-1) + 6 * (third + offsets[..., 0] * crossed)
    return xp.stack([free + mean, variance, third], -1).reshape(*rows, len(weights), 3)


@functools.lru_cache(maxsize=64)
def _moment_table(hierarchy: Hierarchy, weights: Weights, solute: int) -> np.ndarray:
    """What each term of up to degree 3 adds to the three sums that `moments` needs.

    With y_i = exp(weight_i s) and z = exp(solute s), the variables of T are

        α s + (α² / 2 + (weight of state 0 − mean weight) α_v) s² + ...

    where α_v is α without its entry for x.
    """
    terms = polynomials(hierarchy.terms.variables, min(hierarchy.order, 3))
    in_v = _direction(hierarchy, weights)
    alpha = in_v + solute * np.eye(terms.variables)[:1]
    along, (second, third) = terms.along(alpha), (terms.degrees == n for n in (2, 3))

    def crossed(other: np.ndarray) -> np.ndarray:
        return second * (terms.along(alpha + other) - along - terms.along(other))

    return np.vstack(
        [second * along, third * along + crossed(alpha**2 / 2), crossed(in_v)]
    ).T


def _direction(hierarchy: Hierarchy, weights: Weights) -> np.ndarray:
    """The direction in the variables of T that belongs to each row of weights on the states."""
    directions = np.zeros((len(weights), hierarchy.terms.variables))
    each = np.array(weights)
    directions[:, 1 : hierarchy.states] = each[:, 1:] - each[:, :1]
    return directions


def _along(hierarchy: Hierarchy, y: Values, weights: Weights) -> Values:
    """T as a series in one variable, for each row of weights on the states."""
    terms, along = hierarchy.terms, _monomials_along(hierarchy, weights)
    flat = y.reshape(-1, len(terms))
    parts = map(terms.of_degree, range(terms.degree + 1))
    series = namespace(y).stack([flat[:, part] @ along[part] for part in parts], -1)
    return series.reshape(*y.shape[:-1], *series.shape[1:])


@functools.lru_cache(maxsize=64)
def _monomials_along(hierarchy: Hierarchy, weights: Weights) -> np.ndarray:
    return hierarchy.terms.along(_direction(hierarchy, weights)).T.copy()


def _of_tally(hierarchy: Hierarchy, y: Values) -> Float[Values, "*rows terms"]:
    """The terms that hold only θ, up to degree 3 at least. The constant term is always 0."""
    powers = range(max(hierarchy.order, 3) + 1)
    tally = [[hierarchy.states] * n * (n <= hierarchy.order) for n in powers]
    return y[..., np.array(list(map(hierarchy.terms.place, tally)))]


def _crossing(
    hierarchy: Hierarchy, weights: tuple[float, ...]
) -> Float[np.ndarray, "terms"]:
    """What each term adds to the covariance of the tally and a count."""
    row = np.zeros(len(hierarchy.terms))
    for state, weight in enumerate(weights[1:], 1):
        row[hierarchy.terms.place([state, hierarchy.states])] = weight - weights[0]
    return row


def _left(hierarchy: Hierarchy, y: Values, receptors: Scalar, released: Values) -> Left:
    xp, gone = namespace(y, receptors), _of_tally(hierarchy, y)
    present = moments(hierarchy, y, receptors, (hierarchy.graph.bound,), solute=1)[
        ..., 0, :
    ]
    mean, second, third = gone[..., 1], 2 * gone[..., 2], 6 * gone[..., 3]
    left = xp.stack([released - mean, mean + second, -mean - 3 * second - third], -1)
    # The smaller of the two counts is the one that is free of cancellation. The degraded ones
    # can serve only if the number released is certain.
    best = xp.where((2 * mean < released)[..., None], left, present)
    return Left(best, released, gone, y @ _by_level(hierarchy))


def level_terms(hierarchy: Hierarchy) -> Polynomials:
    """Polynomials in x, and in one v for each number of molecules that a state can hold."""
    return polynomials(max(hierarchy.graph.bound) + 1, hierarchy.order)


@functools.lru_cache(maxsize=8)
def _by_level(hierarchy: Hierarchy) -> Float[np.ndarray, "terms level_terms"]:
    """The map that merges the states that hold equally many molecules, and drops θ."""
    levels, held = level_terms(hierarchy), hierarchy.graph.bound
    level_of = {0: 0} | {state: n for state, n in enumerate(held) if n}
    matrix = np.zeros((len(hierarchy.terms), len(levels)))
    for place, monomial in enumerate(hierarchy.terms.monomials):
        if all(variable in level_of for variable in monomial):
            matrix[place, levels.place(level_of[x] for x in monomial)] = 1
    return matrix
