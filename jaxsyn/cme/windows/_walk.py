"""The weights of a step's series, which are the distribution of a random walk."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...numerics._kernel import put, take

# The terms of one series, which sizes the tables of a step. Chosen by trial: a longer
# step needs a larger window, so more terms would not make a solve faster.
MAX_TERMS = 512
# Miller's recurrence starts beyond the last term, by one term in four and eight more, so
# that its arbitrary start has died away. Chosen by trial.
_TERMS_PER_EXTRA, _EXTRA_TERMS = 4, 8


class Walk(NamedTuple):
    """A walk on the integers from 0, with its rates in 1/ms and an even number of terms."""

    up: Float[Array, ""]
    down: Float[Array, ""]
    terms: Int[Array, ""]

    def weights(self, elapsed: Array) -> tuple[Array, Array]:
        """The chances of being at j, and at j or beyond, after `elapsed` ms.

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

        start = (
            self.terms + self.terms // _TERMS_PER_EXTRA + _EXTRA_TERMS,
            0.0,
            0.0,
            0.0,
            table,
            table,
        )
        *_, above, below, ratios, tails = lax.while_loop(
            lambda carry: carry[0] > 0, descend, start
        )
        first = 1 / (1 + above + below), table
        weights = lax.fori_loop(0, self.terms + 1, ascend, first)[1]
        return weights, weights * tails
