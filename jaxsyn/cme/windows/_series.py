"""One step of the CME as a series of operator products, exact for its curve of k(t).

    P(t0 + τ) = Σ p_j(τ) w_j
    up · w_(j+1) = (A P)_j + (up + down) w_j − down · w_(j−1)

p_j(τ) is the chance that a walk with the rates `up` and `down` is at j, and the w_j are
Faber polynomials of A for an ellipse with half-axes up ± down. With down = 0 this is
uniformisation, with down = up a Chebyshev series. Multiplying by τ acts on the terms as

    (τ P)_j = (j / up) S_j,        S_(j+1) = w_j + (down / up) S_(j−1),

so the change of k(t), V = (k / start − 1) P = τ (slope · P − bend · V), costs one
running sum and no further product. The w_j do not depend on τ: their marginals give
the solution anywhere inside the step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ...numerics._kernel import block, one_kernel, put, take
from ._generator import LANES, Columns, product
from ._pair_rate import Hyperbola
from ._walk import Walk


class Term(NamedTuple):
    """The terms of P, `framed`, and of V, on some rows."""

    w: Float[Array, "fields 1+rows LANES+columns+LANES"]
    v: Float[Array, "fields rows LANES+columns"]


class Series(NamedTuple):
    """What the terms of one step are made from."""

    operator: Columns  # (A + up + down) / up, at the first pair rate
    pair_rate: Hyperbola
    walk: Walk

    @classmethod
    def of(cls, generator: Columns, pair_rate: Hyperbola, walk: Walk) -> "Series":
        operator = generator.scaled(
            1 / walk.up, 1 + walk.down / walk.up, pair_rate.start
        )
        return cls(operator, pair_rate, walk)

    def factors(self, j: Array) -> Float[Array, "4"]:
        """For term j + 1: of w_(j−1) in w, and of w_j, v_j and v_(j−1) in v."""
        damping, clock = self.walk.down / self.walk.up, (j + 1) / self.walk.up
        return jnp.stack(
            [
                -jnp.where(j == 1, 2 * damping, damping),
                clock * self.pair_rate.slope,
                -clock * self.pair_rate.bend,
                damping * (j + 1) / jnp.maximum(j - 1, 1),
            ]
        )

    def following(
        self, factors: Array, now: Term, before: Term, n: Array, left: Array, width: int
    ) -> Term:
        """`before`, with the term after `now` in `width` columns from `left` on."""
        shape, column = (len(now.w), len(n), width), LANES + left

        def w(dn: int, do: int) -> Array:
            return block(now.w, shape, 0, 1 - dn, column + do)

        def v(do: int) -> Array:
            return block(now.v, shape, 0, 0, column + do)

        def paired(dn: int, do: int) -> Array:
            return w(dn, do) + v(do)

        next_w = product(self.operator.part(left, width), n, w, paired)
        next_w += factors[0] * block(before.w, shape, 0, 1, column)
        next_v = factors[1] * w(0, 0) + factors[2] * v(0)
        next_v += factors[3] * block(before.v, shape, 0, 0, column)
        return Term(
            put(before.w, next_w, 0, 1, column), put(before.v, next_v, 0, 0, column)
        )


class Ledger(NamedTuple):
    """The marginals of each w_j."""

    by_column: Float[Array, "terms fields columns"]
    by_row: Float[Array, "terms rows"] | None


@jax.jit
def marginals_at(ledger: Ledger, walk: Walk, elapsed: Array) -> Ledger:
    """The marginals of o and of n, anywhere inside a step."""

    @one_kernel
    def total() -> Ledger:
        weights, _ = walk.weights(elapsed)

        def add(j: Array, sums: Ledger) -> Ledger:
            weight = take(weights, j)
            return jax.tree.map(lambda s, w: s + weight * take(w, j), sums, ledger)

        zero = jax.tree.map(lambda w: jnp.zeros(w.shape[1:]), ledger)
        return lax.fori_loop(0, walk.terms, add, zero)

    return total()
