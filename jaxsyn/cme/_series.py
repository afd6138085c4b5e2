"""One step of the CME as a series of operator products, exact for a polynomial k(t).

    P(t0 + τ) = Σ p_j(τ) w_j,      up · w_(j+1) = (A P)_j + (up + down) w_j − down · w_(j−1)

p_j(τ) is the chance that a walk with the rates `up` and `down` is at j, and the w_j are
Faber polynomials of A for an ellipse with half-axes up ± down. With down = 0 this is
uniformisation, with down = up a Chebyshev series. Multiplying by τ acts on the terms as

    (τ P)_j = (j / up) S_j,        S_(j+1) = w_j + (down / up) S_(j−1),

so each degree of k(t) costs one running sum, and no further product. The w_j do not
depend on τ: their marginals give the solution anywhere inside the step.

Molecules are only ever lost, so a tile of rows needs nothing from below, and from above
only the last row of each term. Each tile runs through the whole series in the cache.
"""

import functools
import operator as op
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..numerics._kernel import one_kernel, put, take
from ._generator import Columns, product

MAX_TERMS = 384
LANES = 8  # rows are padded by this much on both sides, which keeps them aligned


class Walk(NamedTuple):
    """The rates that set the series, in 1/ms, and how many products it takes (even)."""

    up: Float[Array, ""]
    down: Float[Array, ""]
    terms: Int[Array, ""]

    def weights(self, elapsed: Array) -> Float[Array, "terms+1"]:
        """p_j, by Miller's backward recurrence, which is accurate in the tail too."""
        up, down = self.up * elapsed, self.down * elapsed

        def descend(carry: tuple) -> tuple:
            j, ratio, above, below, ratios = carry
            ratio = up / (j + down * ratio)  # p_j / p_(j−1)
            above = ratio * (1 + above)
            below = ratio * (self.down / self.up) * (1 + below)
            return j - 1, ratio, above, below, put(ratios, ratio, j)

        def ascend(j: Array, weights: Array) -> Array:
            return put(weights, take(weights, j - 1) * take(ratios, j), j)

        zeros = jnp.zeros(MAX_TERMS + 1)
        start = self.terms + self.terms // 4 + 8, 0.0, 0.0, 0.0, zeros
        *_, above, below, ratios = lax.while_loop(lambda c: c[0] > 0, descend, start)
        first = put(zeros, 1 / (1 + above + below), 0)
        return lax.fori_loop(1, self.terms + 1, ascend, first)


class Terms(NamedTuple):
    """The marginals of every w_j."""

    occupied: Float[Array, "terms+1 fields columns"]
    transmitters: Float[Array, "terms+1 rows"] | None


def advance(
    fields: Float[Array, "fields rows columns"],
    top: Array,
    active: Bool[Array, "tiles"],
    operator: Columns,
    pair_rate: Float[Array, "degree+1"],
    walk: Walk,
    weights: Float[Array, "terms+1"],
    by_row: bool,
) -> tuple[Array, Terms, Array]:
    """The fields after a step, the marginals of its terms, and the last term's size.

    Row r holds n = `top` − r. `pair_rate` has the coefficients of k(t0 + τ) in τ. Tiles
    that are not `active` are emptied.
    """
    count, rows, width = fields.shape
    height = rows // len(active)
    damping = walk.down / walk.up
    scaled = operator._replace(
        **{
            name: _scale(getattr(operator, name), 1 / walk.up)
            for name in ("leaving", "arriving", "damping", "forcing")
        }
    )

    def shifted(padded: Array, dn: int = 0, do: int = 0) -> Array:
        return padded[:, 1 - dn : 1 - dn + height, LANES + do : LANES + do + width]

    def next_term(
        j: Array, now: tuple, before: tuple, inflow: Array, n: Array
    ) -> tuple:
        (w, *sums), (w_before, *sums_before) = now, before
        w = put(w, inflow[:, None], 0, 0, LANES)
        clock = j / walk.up

        def paired(dn: int, do: int) -> Array:
            return pair_rate[0] * shifted(w, dn, do) + clock * shifted(sums[0], dn, do)

        new = product(scaled, n, functools.partial(shifted, w), paired, 1 + damping)
        new -= jnp.where(j == 1, 2 * damping, damping) * shifted(w_before)
        # Horner's rule for k(τ) P, with one running sum for each power of τ.
        higher = [clock * s for s in sums[1:]] + [0.0]
        new_sums = (
            pair_rate[m + 1] * w + higher[m] + damping * sums_before[m]
            for m in range(len(sums))
        )
        return (put(w_before, new, 0, 1, LANES), *new_sums), (w, *sums)

    def tile(index: Array, carry: tuple) -> tuple:
        result, ledger, by_rows, last = carry
        first_row = index * height
        n = top - first_row - jnp.arange(height, dtype=float)

        def two_terms(pair: Array, carry: tuple) -> tuple:
            now, before, total, entry, ledger, by_rows = carry
            j = 2 * pair
            entries = []
            for half in range(2):
                now, before = next_term(j + half, now, before, entry[half, 0], n)
                term = shifted(before[0])
                by_column = _add(term[:, r] for r in range(height))
                entries.append(jnp.stack([term[:, -1], entry[half, 1] + by_column]))
                total += take(weights, j + half) * term
                if by_rows is not None:
                    lanes = _add(
                        term[0, :, c : c + LANES] for c in range(0, width, LANES)
                    )
                    by_row = _add(lanes[:, c] for c in range(LANES))
                    by_rows = put(by_rows, by_row, j + half, first_row)
            ledger = put(ledger, jnp.stack(entries), pair)
            return now, before, total, take(ledger, pair + 1), ledger, by_rows

        start = lax.dynamic_slice_in_dim(fields, first_row, height, 1)
        padded = jnp.pad(start, ((0, 0), (1, 0), (LANES, LANES)))
        zeros = (jnp.zeros_like(padded),) * len(pair_rate)
        _, before, total, _, ledger, by_rows = lax.fori_loop(
            0,
            jnp.where(take(active, index), walk.terms // 2, 0),
            two_terms,
            (
                (padded, *zeros[1:]),
                zeros,
                jnp.zeros_like(start),
                ledger[0],
                ledger,
                by_rows,
            ),
        )
        last += jnp.where(take(active, index), jnp.abs(shifted(before[0])[0]), 0)
        return put(result, total, 0, first_row), ledger, by_rows, last

    ledger = jnp.zeros((MAX_TERMS // 2 + 1, 2, 2, count, width))
    by_rows = jnp.zeros((MAX_TERMS, rows)) if by_row else None
    used = jnp.max(jnp.where(active, jnp.arange(len(active)) + 1, 0))
    start = jnp.zeros_like(fields), ledger, by_rows, jnp.zeros((height, width))
    sweep = one_kernel(lambda: lax.fori_loop(0, used, tile, start))
    result, ledger, by_rows, last = sweep()
    by_columns = ledger[:-1, :, 1].reshape(MAX_TERMS, count, width)
    return result, Terms(by_columns, by_rows), last.sum()


def _scale(coefficients: Any, factor: Array) -> Any:
    if isinstance(coefficients, tuple):
        return tuple(factor * c for c in coefficients)
    return None if coefficients is None else factor * coefficients


def _add(arrays: Any) -> Array:
    """A sum spelled out, which XLA vectorises; its reductions it does not."""
    return functools.reduce(op.add, arrays)
