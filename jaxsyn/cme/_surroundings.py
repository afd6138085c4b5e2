"""What makes a membrane's filter nonlinear: the magnesium block, and other contacts.

A population with W conducting receptors drives the filter U by F(U) W, where

    F(U) = (gain − shunt U) × the share of channels that are unblocked, relative to rest

The other contacts count at their mean. Alone they would take the filter to U0, so the part of
one contact, u = U − U0, obeys

    du/dt = F(U0 + u) W + (F(U0 + u) − F(U0)) W_others − leak u

The engines follow that equation with F expanded about the mean of u in each history.
docs/derivations/contacts.md says how the contacts are then put together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..model._constants import Scalar
from ..numerics._light import Values

_MOST_EXPONENT = 50.0  # keeps a rejected step from overflowing; it stands for 800 mV


class MagnesiumBlock(NamedTuple):
    """The share of each population that is blocked at rest, and how fast the filter frees it."""

    blocked: tuple[Scalar, ...]
    steepness: Scalar


class Others(NamedTuple):
    """The other contacts: the filter that they alone give, and their conducting receptors."""

    level: Float[Values, "*time"]
    conducting: tuple[Float[Values, "*time"], ...]


class OthersCourse(NamedTuple):
    """`Others` at some times, in ms, between which they are taken to be linear."""

    knots: Float[Values, "knots"]
    others: Others


class Drive(NamedTuple):
    """F of one population, with its first two derivatives."""

    value: Array
    slope: Array
    curvature: Array


class LinearFilter(NamedTuple):
    """The equation du/dt = drift − leak u + Σ (gain − shunt u) W, over the populations."""

    leak: Scalar
    gains: tuple[Scalar, ...]
    shunts: tuple[Scalar, ...]
    drift: Scalar = 0.0


class Surroundings(NamedTuple):
    """The block and the other contacts. Either may be absent."""

    block: MagnesiumBlock | None = None
    background: OthersCourse | None = None

    def since(self, t0: Scalar) -> "Surroundings":
        """The same, on a clock that starts at `t0`."""
        if self.background is None:
            return self
        knots, others = self.background
        return self._replace(background=OthersCourse(knots - t0, others))

    def others_at(self, t: Array) -> Others | None:
        if self.background is None:
            return None
        knots, others = self.background
        return jax.tree.map(lambda course: jnp.interp(t, knots, course), others)

    def drives(self, at_rest: LinearFilter, level: Array) -> list[Drive]:
        """F of each population, where the whole filter is at this level."""
        found = []
        for i, (gain, shunt) in enumerate(
            zip(at_rest.gains, at_rest.shunts, strict=True)
        ):
            force, relief, growth, bend = gain - shunt * level, 1.0, 0.0, 0.0
            if self.block is not None:
                share, steepness = self.block.blocked[i], self.block.steepness
                left = share * jnp.exp(jnp.minimum(-steepness * level, _MOST_EXPONENT))
                relief = 1 / (1 - share + left)
                growth = steepness * left * relief  # the slope of log(relief)
                bend = growth * (2 * growth - steepness)
            found.append(
                Drive(
                    force * relief,
                    (force * growth - shunt) * relief,
                    (force * bend - 2 * shunt * growth) * relief,
                )
            )
        return found

    def linearised(
        self, at_rest: LinearFilter, others: Others | None, mean: Array, variance: Array
    ) -> LinearFilter:
        """The equation of one contact's part, about this mean and variance of it."""
        drives = self.drives(at_rest, mean if others is None else mean + others.level)
        gains = tuple(
            x.value - x.slope * mean + x.curvature * variance / 2 for x in drives
        )
        shunts = tuple(-x.slope for x in drives)
        if others is None:
            return LinearFilter(at_rest.leak, gains, shunts)
        alone = self.drives(at_rest, jnp.asarray(others.level))
        extra = [gain - x.value for gain, x in zip(gains, alone, strict=True)]
        return LinearFilter(
            at_rest.leak + weighted(shunts, others.conducting),
            gains,
            shunts,
            weighted(extra, others.conducting),
        )


def weighted(values: Sequence[Scalar], weights: Sequence[Scalar]) -> Scalar:
    """The sum over the populations of value × weight."""
    return sum(x * weight for x, weight in zip(values, weights, strict=True))
