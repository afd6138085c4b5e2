"""One step of the CME as a Faber series, which is exact for its curve of k(t).

With A the generator of the CME, the solution is

    P(t0 + τ) = Σ p_j(τ) w_j
    up · w_(j+1) = (A P)_j + (up + down) w_j − down · w_(j−1)

where (A P)_j is term j of the same series for A P, and the last term counts twice for
j = 1. The weight p_j(τ) is the chance that a random walk with the rates `up` and `down`
is at j. For a constant A, the w_j are its Faber polynomials for an ellipse with the
half-axes up ± down, applied to P(t0). With down = 0 this is uniformisation, and with
down = up it is a Chebyshev series. Multiplying by τ acts on the terms as

    (τ P)_j = (j / up) S_j,        S_(j+1) = w_j + (down / up) S_(j−1),

so the change of k(t), V = (k / start − 1) P = τ (slope · P − bend · V), costs one
running sum and no further product with A. The w_j do not depend on τ, so their marginals
give the solution anywhere inside the step. docs/derivations/windows.md derives all of this.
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
    """One term of the series for P, and of that for V, on the rows of a tile.

    Both have margins, so that a neighbouring state can be read without a test. See
    `framed`.
    """

    w: Float[Array, "fields 1+rows LANES+columns+LANES"]
    v: Float[Array, "fields rows LANES+columns"]


class Series(NamedTuple):
    """The operator, the curve of the pair rate and the walk that define a step's terms."""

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
        """The four factors of the recurrence that makes term j + 1.

        They multiply w_(j−1) in the new w, and then w_j, v_j and v_(j−1) in the new v.
        """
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
        """Make the term after `now`, and write it over `before`, which is then spent.

        Only `width` columns are made, from `left` on. `n` has the transmitters of each
        row.
        """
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
    """The marginals of each term w_j, which are kept for the times inside the step."""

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
