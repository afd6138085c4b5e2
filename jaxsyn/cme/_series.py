"""One step of the CME as a series of operator products, exact for a polynomial k(t).

    P(t0 + τ) = Σ p_j(τ) w_j
    up · w_(j+1) = (A P)_j + (up + down) w_j − down · w_(j−1)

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
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..numerics._kernel import one_kernel, put, take
from ._generator import LANES, Columns, framed, product, shifted

MAX_TERMS = 384


class Walk(NamedTuple):
    """The rates that set the series, in 1/ms, and its number of products (even)."""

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

        def ascend(j: Array, carry: tuple) -> tuple:
            weight = carry[0] * take(ratios, j)
            return weight, put(carry[1], weight, j)

        start = self.terms + self.terms // 4 + 8, 0.0, 0.0, 0.0, jnp.ones(MAX_TERMS + 1)
        *_, above, below, ratios = lax.while_loop(lambda c: c[0] > 0, descend, start)
        first = 1 / (1 + above + below), jnp.zeros(MAX_TERMS + 1)
        return lax.fori_loop(0, self.terms + 1, ascend, first)[1]


class Terms(NamedTuple):
    """The marginals of w_0, and of each later pair of terms."""

    first_columns: Float[Array, "fields columns"]
    first_rows: Float[Array, "rows"] | None
    # Entry 0 is the last row of the latest tile, and entry 1 the sum over all rows.
    ledger: Float[Array, "pairs 2 entries fields columns"]
    by_rows: Float[Array, "pairs 2 rows"] | None


class _Term(NamedTuple):
    """w_j and its running sums, `framed`, on one tile."""

    w: Array
    sums: tuple[Array, ...]


def advance(
    fields: Float[Array, "fields rows columns"],
    top: Array,
    begins: Int[Array, "tiles"],
    operator: Columns,
    pair_rate: Float[Array, "degree+1"],
    walk: Walk,
    h: Array,
    by_row: bool,
) -> tuple[Array, Terms, Array]:
    """The fields `h` later, the marginals of the terms, and the size of the last term.

    Row r holds n = `top` − r. `pair_rate` has the coefficients of k(t0 + τ) in τ. Each
    tile is taken to be empty before the product at which it `begins`.
    """
    count, rows, width = fields.shape
    height, pairs = rows // len(begins), walk.terms // 2
    first_pairs = jnp.minimum(begins // 2, pairs)
    used = jnp.max(jnp.where(first_pairs < pairs, jnp.arange(len(begins)) + 1, 0))
    fields = jnp.where(jnp.repeat(first_pairs == 0, height)[None, :, None], fields, 0.0)
    damping = walk.down / walk.up
    scaled = jax.tree.map(lambda rates: rates / walk.up, operator)
    scaled = scaled._replace(occupied=operator.occupied)

    def next_term(
        j: Array, now: _Term, before: _Term, n: Array, inflow: Array
    ) -> _Term:
        clock = j / walk.up

        def paired(dn: int, do: int) -> Array:
            drift = clock * shifted(now.sums[0], dn, do)
            return pair_rate[0] * shifted(now.w, dn, do) + drift

        w = product(scaled, n, functools.partial(shifted, now.w), paired, 1 + damping)
        w -= jnp.where(j == 1, 2 * damping, damping) * shifted(before.w)
        # Horner's rule for k(τ) P, with one running sum for each power of τ.
        higher = [clock * s for s in now.sums[1:]] + [0.0]
        sums = tuple(
            pair_rate[m + 1] * now.w + higher[m] + damping * old
            for m, old in enumerate(before.sums)
        )
        frame = put(before.w, w, 0, 1, LANES)
        return _Term(put(frame, inflow[:, None], 0, 0, LANES), sums)

    def tile(weights: Array, index: Array, carry: tuple) -> tuple:
        result, ledger, by_rows, last, fed_from = carry
        first_row, first_pair = index * height, take(first_pairs, index)
        n = top - first_row - jnp.arange(height, dtype=float)

        def file(by_rows: Any, pair: Array, lanes: tuple) -> Any:
            if by_rows is None:
                return None
            sums = jnp.stack([_add(x[:, c] for c in range(LANES)) for x in lanes])
            return put(by_rows, sums, jnp.maximum(pair, 0), 0, first_row)

        def two_terms(pair: Array, carry: tuple) -> tuple:
            """Two, so that the buffers of w_j and w_(j−1) end up where they began."""
            now, before, total, entry, ledger, lanes, by_rows = carry
            # One pair late, or XLA would fuse the sum of lanes and lose the vectors.
            by_rows = file(by_rows, pair - 1, lanes)
            entries, both = [], []
            for half in range(2):
                j, (inflow, above) = 2 * pair + half, entry[half]
                inflow = jnp.where(pair >= fed_from, inflow, 0.0)
                now, before = next_term(j, now, before, n, inflow), now
                total += take(weights, j + 1) * shifted(now.w)
                each_row = [now.w[:, 1 + r, LANES:-LANES] for r in range(height)]
                entries.append(jnp.stack([each_row[-1], above + _add(each_row)]))
                starts = range(LANES, LANES + width, LANES)
                both.append(_add(now.w[0, 1:, c : c + LANES] for c in starts))
            ledger = put(ledger, jnp.stack(entries), pair)
            # Reading the next entry after this write lets XLA write in place.
            entry = take(ledger, pair + 1)
            return now, before, total, entry, ledger, tuple(both), by_rows

        start = lax.dynamic_slice_in_dim(frame, first_row, height + 1, 1)
        start = jnp.where(first_pair == 0, start, 0.0)
        empty = _Term(
            jnp.zeros_like(start), (jnp.zeros_like(start),) * (len(pair_rate) - 1)
        )
        now, _, total, _, ledger, lanes, by_rows = lax.fori_loop(
            first_pair,
            pairs,
            two_terms,
            (
                empty._replace(w=start),
                empty,
                weights[0] * shifted(start),
                take(ledger, first_pair),
                ledger,
                (jnp.zeros((height, LANES)),) * 2,
                by_rows,
            ),
        )
        by_rows = file(by_rows, pairs - 1, lanes)
        last += jnp.abs(shifted(now.w)[0])
        return put(result, total, 0, first_row), ledger, by_rows, last, first_pair

    @one_kernel
    def sweep() -> tuple:
        weights = walk.weights(h)
        start = (
            jnp.zeros_like(fields),
            jnp.zeros((MAX_TERMS // 2 + 1, 2, 2, count, width)),
            jnp.zeros((MAX_TERMS // 2, 2, rows)) if by_row else None,
            jnp.zeros((height, width)),
            0,
        )
        swept = lax.fori_loop(0, used, functools.partial(tile, weights), start)
        return *swept[:-1], take(weights, walk.terms)

    frame = framed(fields)
    result, ledger, by_rows, last, weight = sweep()
    first = fields.sum(1), fields[0].sum(1) if by_row else None
    return result, Terms(*first, ledger, by_rows), weight * last.sum()


@jax.jit
def marginals_at(
    terms: Terms, walk: Walk, elapsed: Array
) -> tuple[Array, Array | None]:
    """The marginals of o and of n, anywhere inside a step."""

    @one_kernel
    def total() -> tuple:
        weights = walk.weights(elapsed)

        def add(pair: Array, sums: tuple) -> tuple:
            odd, even = take(weights, 2 * pair + 1), take(weights, 2 * pair + 2)
            by_rows = None if terms.by_rows is None else take(terms.by_rows, pair)
            both = take(terms.ledger, pair)[:, 1], by_rows
            return jax.tree.map(lambda s, w: s + odd * w[0] + even * w[1], sums, both)

        first = jax.tree.map(lambda w: weights[0] * w, terms[:2])
        return lax.fori_loop(0, walk.terms // 2, add, first)

    return total()


def _add(arrays: Iterable[Array]) -> Array:
    """A sum spelled out, which XLA vectorises and can put in a kernel."""
    return functools.reduce(op.add, arrays)
