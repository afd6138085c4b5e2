"""The few numbers that describe each count, read from the moments of a spatial cleft."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...numerics._light import Values
from ._equations import Equations, Moments

#: Where a population's open and conducting receptors stand among its counts, after its states.
OPEN, CONDUCTING = -2, -1


class Readout(NamedTuple):
    """One component at one time.

    Attributes:
        counts: For each count of each population: its mean, and the variance and third central
            moment that it would have if receptors were independent.
        excess: What each state's count has beyond that variance.
        between: The same for the open and for the conducting receptors, between every two
            populations.
        left: The mean and the variance of the molecules in the cleft, solute or bound.
        tally: The tally's mean, variance and third central moment.
        covariance: The tally's covariance with all open receptors.
        open_chance: The chance that each receptor is open.
        fresh: The molecules of the latest vesicles.
    """

    counts: Float[Values, "*rows populations states+2 3"]
    excess: Float[Values, "*rows populations states"]
    between: Float[Values, "*rows 2 populations populations"]
    left: Float[Values, "*rows 2"]
    tally: Float[Values, "*rows 3"]
    covariance: Float[Values, "*rows"]
    open_chance: Float[Values, "*rows sites"]
    fresh: Float[Values, "*rows"]


def reading_at(equations: Equations, t: Array, now: Moments) -> Readout:
    """Read the moments `t` ms after the start of a solve."""
    kinetics, members = equations.kinetics, equations.layout.members
    levels = kinetics.padded(kinetics.conductances)
    marks = np.stack([np.sign(levels), levels])
    is_open, chances = kinetics.at_sites(marks[0]), _within(now.chances, 0, 1)
    spread = chances * (1 - chances)
    of_states = jnp.stack([chances, spread, spread * (1 - 2 * chances)], 1)
    of_marks = jnp.stack([_of_one(kinetics.at_sites(x), chances) for x in marks])
    counts = jnp.moveaxis(jnp.concatenate([of_states, of_marks]) @ members, -1, 0)

    # The excess of each state's whole count, summed over its population's patches.
    fields, shape = len(equations.is_noisy) + 1, (len(levels), -1, kinetics.states)
    rows = (
        now.excess[fields:-1, fields:].reshape(*shape, len(now.excess) - fields).sum(1)
    )
    whole = rows[..., :-1].reshape(*levels.shape, *shape).sum(3)
    return Readout(
        counts,
        jnp.diagonal(whole.reshape(levels.size, -1)).reshape(levels.shape),
        jnp.sum(
            marks[:, :, :, None, None] * whole[None] * marks[:, None, None], (2, 4)
        ),
        _left(equations, t, now),
        now.tally + np.eye(3)[1] * now.excess[-1, -1],
        jnp.sum(kinetics.counts[None] * is_open * now.crossed[0])
        + jnp.sum(marks[0] * rows[..., -1]),
        of_marks[0, 0],
        jnp.sum(equations.fresh.molecules),
    )


def _within(x: Array, low: float, high: float) -> Array:
    """Clip what the steps leave a hair outside. Unlike `clip`, this has a slope at the ends."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _of_one(
    weights: Float[Array, "states sites"], chances: Array
) -> Float[Array, "3 sites"]:
    """The mean, variance and third central moment of each receptor's weight."""
    mean = jnp.sum(weights * chances, 0)
    offset = weights - mean[None]
    return jnp.stack([mean, *(jnp.sum(offset**n * chances, 0) for n in (2, 3))])


def _left(equations: Equations, t: Array, now: Moments) -> Float[Array, "2"]:
    kinetics, fresh, lateral = equations.kinetics, equations.fresh, equations.lateral
    age, areas = fresh.age + t, np.outer(lateral.areas, lateral.areas)
    y, z = (lateral.survival(x, kinetics.along * age) for x in fresh.points)
    survival = jnp.exp(-kinetics.degradation * age) * jnp.sum(fresh.shares * y * z)
    solute = survival * jnp.sum(fresh.molecules) + jnp.sum(areas * now.modes)
    solute += kinetics.resting_solute
    held = kinetics.padded(tuple(x.bound for x in kinetics.graphs))
    bound, spread, _ = _of_one(kinetics.at_sites(held), now.chances) @ kinetics.counts
    each = held.repeat(equations.layout.shares.shape[1] // len(held), 0).ravel()
    noisy = equations.noisy
    along = jnp.concatenate(
        [areas[:noisy, :noisy].ravel(), survival[None], each, np.zeros(1)]
    )
    moments = jnp.stack([solute + bound, solute + spread + along @ now.excess @ along])
    return _within(moments, 0, np.inf)
