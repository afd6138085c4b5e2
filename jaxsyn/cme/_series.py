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
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..numerics._kernel import one_kernel, put, take
from ._generator import Columns, product, shifted

MAX_TERMS = 384
LANES = 8  # a window's width is a multiple of this, which keeps its rows aligned


class Walk(NamedTuple):
    """The rates that set the series, in 1/ms, and how many terms it has (even)."""

    up: Float[Array, ""]
    down: Float[Array, ""]
    terms: Int[Array, ""]

    def weights(self, elapsed: Array) -> Float[Array, "terms"]:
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

        start = self.terms + self.terms // 4 + 8, 0.0, 0.0, 0.0, jnp.ones(MAX_TERMS)
        *_, above, below, ratios = lax.while_loop(lambda c: c[0] > 0, descend, start)
        first = 1 / (1 + above + below), jnp.zeros(MAX_TERMS)
        return lax.fori_loop(0, self.terms, ascend, first)[1]


class Terms(NamedTuple):
    """The marginals of every w_j."""

    occupied: Float[Array, "terms fields columns"]
    transmitters: Float[Array, "terms rows"] | None


class _Term(NamedTuple):
    """w_j on a tile, with a spare row above and below, and its running sums."""

    w: Float[Array, "fields height+2 columns"]
    sums: tuple[Float[Array, "fields height+2 columns"], ...]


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
    tile is taken to be empty before the term at which it `begins`.
    """
    count, rows, width = fields.shape
    height = rows // len(begins)
    damping = walk.down / walk.up
    scaled = jax.tree.map(lambda rates: rates / walk.up, operator)
    scaled = scaled._replace(occupied=operator.occupied)
    used = jnp.max(jnp.where(begins < walk.terms, jnp.arange(len(begins)) + 1, 0))

    def next_term(j: Array, now: _Term, before: _Term, n: Array) -> _Term:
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
        return _Term(put(before.w, w, 0, 1), sums)

    def tile(weights: Array, index: Array, carry: tuple) -> tuple:
        # For each pair of terms, the ledger has the last row of the tile above, and the
        # sum of all rows so far.
        result, ledger, by_rows, last, fed_from = carry
        first_row = index * height
        n = top - first_row - jnp.arange(height, dtype=float)

        def two_terms(pair: Array, carry: tuple) -> tuple:
            """Two, so that the buffers of w_j and w_(j−1) end up where they began."""
            now, before, total, entry, ledger, by_rows = carry
            entries = []
            for half in range(2):
                j, (inflow, above) = 2 * pair + half, entry[half]
                inflow = jnp.where(pair >= fed_from, inflow, 0.0)
                now = now._replace(w=put(now.w, inflow[:, None]))
                now, before = next_term(j, now, before, n), now
                w = shifted(before.w)
                total += take(weights, j) * w
                entries.append(
                    jnp.stack([w[:, -1], above + _add(jnp.unstack(w, axis=1))])
                )
                if by_rows is not None:
                    lanes = _add(jnp.split(w[0], width // LANES, axis=1))
                    by_rows = put(
                        by_rows, _add(jnp.unstack(lanes, axis=1)), j, first_row
                    )
            ledger = put(ledger, jnp.stack(entries), pair)
            # Reading the next entry after this write lets XLA write in place.
            return now, before, total, take(ledger, pair + 1), ledger, by_rows

        first_pair = jnp.minimum(take(begins, index), walk.terms) // 2
        start = lax.dynamic_slice_in_dim(fields, first_row, height, 1)
        start = jnp.pad(jnp.where(first_pair == 0, start, 0), ((0, 0), (1, 1), (0, 0)))
        zeros = jnp.zeros_like(start)
        empty = _Term(zeros, (zeros,) * (len(pair_rate) - 1))
        begun = empty._replace(w=start), empty, shifted(zeros), take(ledger, first_pair)
        _, before, total, _, ledger, by_rows = lax.fori_loop(
            first_pair, walk.terms // 2, two_terms, (*begun, ledger, by_rows)
        )
        last += jnp.abs(shifted(before.w)[0])
        return put(result, total, 0, first_row), ledger, by_rows, last, first_pair

    @one_kernel
    def sweep() -> tuple:
        weights = walk.weights(h)
        start = (
            jnp.zeros_like(fields),
            jnp.zeros((MAX_TERMS // 2 + 1, 2, 2, count, width)),
            jnp.zeros((MAX_TERMS, rows)) if by_row else None,
            jnp.zeros((height, width)),
            0,
        )
        swept = lax.fori_loop(0, used, functools.partial(tile, weights), start)
        return *swept[:-1], take(weights, walk.terms - 1)

    result, ledger, by_rows, last, weight = sweep()
    by_columns = ledger[:-1, :, 1].reshape(MAX_TERMS, count, width)
    return result, Terms(by_columns, by_rows), weight * last.sum()


def _add(arrays: Iterable[Array]) -> Array:
    """A sum spelled out, which XLA vectorises and can put in a kernel."""
    return functools.reduce(op.add, arrays)
