"""The weights of a step's series: where a random walk on the terms has got to."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...numerics._kernel import put, take

MAX_TERMS = 512


class Walk(NamedTuple):
    """The rates that set the series, in 1/ms, and its number of terms (even)."""

    up: Float[Array, ""]
    down: Float[Array, ""]
    terms: Int[Array, ""]

    def weights(self, elapsed: Array) -> tuple[Array, Array]:
        """The chances p_j of being at j, and of being at j or beyond, up to `terms`.

        Miller's backward recurrence makes them accurate in the tail too.
        """
        up, down = self.up * elapsed, self.down * elapsed
        table = jnp.zeros(MAX_TERMS + 2)

        def descend(carry: tuple) -> tuple:
            j, ratio, above, below, ratios, tails = carry
            ratio = up / (j + down * ratio)  # p_j / p_(j−1)
            above = ratio * (1 + above)
            below = ratio * (self.down / self.up) * (1 + below)
            tails = put(tails, 1 + above, j - 1)
            return j - 1, ratio, above, below, put(ratios, ratio, j - 1), tails

        def ascend(j: Array, carry: tuple) -> tuple:
            weight, weights = carry
            return weight * take(ratios, j), put(weights, weight, j)

        start = self.terms + self.terms // 4 + 8, 0.0, 0.0, 0.0, table, table
        *_, above, below, ratios, tails = lax.while_loop(
            lambda carry: carry[0] > 0, descend, start
        )
        first = 1 / (1 + above + below), table
        weights = lax.fori_loop(0, self.terms + 1, ascend, first)[1]
        return weights, weights * tails
