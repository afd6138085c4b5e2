"""The few numbers that describe each count, taken from the state of a hierarchy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._hierarchy import Hierarchy
from ._polynomials import Polynomials, polynomials


class Left(NamedTuple):
    """The molecules that are left, solute or bound, at each time."""

    moments: Float[Array, "time 3"]
    released: Float[Array, "time"]  # the molecules released so far
    gone: Float[Array, "time order+1"]  # factorial cumulants of the degraded, over k!
    levels: Float[Array, "time terms"]  # the state, by molecules held; see level_terms


class Counts(NamedTuple):
    """The counts of one history at each time.

    An axis of length 3 holds the mean, the variance and the third central moment. The
    marked counts are those that get a pmf, as listed by `Hierarchy.marks`.
    """

    marked: Float[Array, "time marked 3"]
    series: Float[Array, "time marked order+1"]  # T along each marked count
    rough: Float[Array, "time marked order"]  # the same from one order less
    conducting: Float[Array, "time 3"]
    left: Left | None  # None unless the hierarchy follows the degraded molecules


def counts_of(
    hierarchy: Hierarchy, y: Array, rough: Array, receptors: Array, released: Array
) -> Counts:
    """Reduce the states `y` of a hierarchy, and those of its twin of one order less."""
    marks, _ = hierarchy.marks
    return Counts(
        moments(hierarchy, y, receptors, marks),
        _along(hierarchy, y, marks),
        _along(hierarchy.rougher, rough, marks),
        moments(hierarchy, y, receptors, np.array([hierarchy.conductances]))[:, 0],
        _left(hierarchy, y, receptors, released) if hierarchy.extra == "gone" else None,
    )


def _left(hierarchy: Hierarchy, y: Array, receptors: Array, released: Array) -> Left:
    held = np.array([hierarchy.graph.bound], float)
    present = moments(hierarchy, y, receptors, held, solute=1)[:, 0]
    gone = extra_series(hierarchy, y)
    mean, second, third = gone[:, 1], 2 * gone[:, 2], 6 * gone[:, 3]
    left = jnp.stack([released - mean, mean + second, -mean - 3 * second - third], 1)
    # The smaller of the two counts is the one that is free of cancellation.
    best = jnp.where((2 * mean < released)[:, None], left, present)
    return Left(best, released, gone, _merged_by_level(hierarchy, y))


def moments(
    hierarchy: Hierarchy,
    y: Array,
    receptors: Array,
    weights: np.ndarray,
    solute: int = 0,
) -> Float[Array, "time counts 3"]:
    """The moments of Σ weight × receptors in each state, for each row of `weights`.

    The solute molecules count too if `solute` is 1. With y_i = exp(weight_i s) and
    z = exp(solute s), the variables of T are α s + (β − mean weight · α_v) s² + ...
    """
    terms, others = hierarchy.terms, y[:, 2 : hierarchy.states + 1]
    counts = jnp.column_stack([receptors - others.sum(1), others])
    mean = counts @ weights.T
    offsets = weights[None] - mean[..., None] / receptors
    independent = [jnp.sum(counts[:, None] * offsets**n, -1) for n in (2, 3)]

    in_v = _direction(hierarchy, weights)
    alpha = in_v + solute * np.eye(terms.variables)[:1]

    def part(degree: int, values: np.ndarray) -> Array:
        return y[:, terms.of_degree(degree)] @ values[:, terms.of_degree(degree)].T

    def cross(other: np.ndarray) -> Array:
        return part(2, terms.along(alpha + other) - along - terms.along(other))

    along, free = terms.along(alpha), solute * y[:, 1:2]
    third = part(3, along) + cross(alpha**2 / 2) + offsets[..., 0] * cross(in_v)
    variance = free + independent[0] + 2 * part(2, along)
    return jnp.stack([free + mean, variance, free + independent[1] + 6 * third], -1)


def extra_series(hierarchy: Hierarchy, y: Array) -> Float[Array, "time order+1"]:
    """The terms that hold only the extra variable: the degraded molecules, or the filter."""
    powers = range(hierarchy.order + 1)
    return y[
        :, np.array([hierarchy.terms.place([hierarchy.states] * n) for n in powers])
    ]


def level_terms(hierarchy: Hierarchy) -> Polynomials:
    """Polynomials in x, and in one v for each number of molecules that a state can hold."""
    return polynomials(max(hierarchy.graph.bound) + 1, hierarchy.order)


def _direction(hierarchy: Hierarchy, weights: np.ndarray) -> np.ndarray:
    """The direction in the variables of T that belongs to each row of weights on the states."""
    directions = np.zeros((len(weights), hierarchy.terms.variables))
    directions[:, 1 : hierarchy.states] = weights[:, 1:] - weights[:, :1]
    return directions


def _along(hierarchy: Hierarchy, y: Array, weights: np.ndarray) -> Array:
    """T as a series in one variable, for each row of weights on the states."""
    terms = hierarchy.terms
    along = terms.along(_direction(hierarchy, weights))
    parts = map(terms.of_degree, range(terms.degree + 1))
    return jnp.stack([y[:, part] @ along[:, part].T for part in parts], -1)


def _merged_by_level(hierarchy: Hierarchy, y: Array) -> Array:
    """Merge the states that hold equally many molecules, and drop the extra variable."""
    levels, held = level_terms(hierarchy), hierarchy.graph.bound
    level_of = {0: 0} | {state: n for state, n in enumerate(held) if n}
    kept = {
        place: levels.place(level_of[variable] for variable in monomial)
        for place, monomial in enumerate(hierarchy.terms.monomials)
        if all(variable in level_of for variable in monomial)
    }
    places, targets = np.array(list(kept.items())).T
    return jax.ops.segment_sum(y[:, places].T, targets, len(levels)).T
