"""Whether and when a molecule touched an open side, on its way between two points.

Points run from 0 to 1 along one coordinate. The path is a Brownian bridge, whose `reach` is
D t in those units. It touches a side from distances x and y with the chance exp(−x y / reach).
Paths that touch both sides of a coordinate are left out, so `reach` must be well below 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ._random import exponential, normal

#: The uniform draws that the `EscapeDraws` of both coordinates are made from.
DRAWS = 6


class EscapeDraws(NamedTuple):
    """The random numbers of one coordinate of a path."""

    #: An exponential draw for each side. Both cannot be large.
    clocks: tuple[Array, Array]
    square: Array  # of a standard normal draw
    level: Array

    @classmethod
    def of(cls, clock: Array, square: Array, level: Array) -> "EscapeDraws":
        return cls(
            (exponential(clock), exponential(1 - clock)), normal(square) ** 2, level
        )


def touches(
    start: Array, end: Array, reach: Array, clocks: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Whether the path touched the side at 0, and the side at 1."""
    return start * end <= reach * clocks[0], (1 - start) * (1 - end) <= reach * clocks[
        1
    ]


def escape_time(start: Array, end: Array, reach: Array, draws: EscapeDraws) -> Array:
    """The share of its duration after which the path first touched a side, or ∞.

    The odds of that share have an inverse Gaussian distribution, which is drawn as by Michael,
    Schucany and Haas (1976).
    """
    low, high = touches(start, end, reach, draws.clocks)
    side = jnp.where(low & (end < 1), 0.0, 1.0)
    before, after = jnp.abs(start - side), jnp.abs(end - side)
    spread = draws.square * reach / (before * after + 1e-30)
    root = 1 + spread + jnp.sqrt(spread * (spread + 2))
    before *= jnp.where(draws.level * (1 + root) < root, 1 / root, root)
    return jnp.where(low | high, before / (before + after + 1e-30), jnp.inf)
