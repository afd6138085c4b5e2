"""The sum of a step's series over its window, one tile of rows at a time.

No reaction adds a molecule. A tile therefore needs nothing from the rows below it, and
from the tile above only the last row of each term. So each tile can run through the
whole series while it is in the CPU's cache.

From term to term, probability moves down the rows like a wave. A tile computes only the
terms in which that wave passes it, and only the strips of columns that the window uses.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ...numerics._kernel import block, one_kernel, put, take
from ._generator import LANES, framed
from ._series import Ledger, Series, Term
from ._state import Capacity
from ._walk import MAX_TERMS

# Up to so many rows are added one by one. A CPU's tile has fewer, and a GPU's has more.
_FEW_ROWS = 16
# A tile's last row is weighted by this when it is asked whether the next tile must take
# it in. Chosen by trial: a smaller margin skips more terms, and repeats more steps.
_EDGE_MARGIN = 8


class Region(NamedTuple):
    """The states that a step works on, and where they lie in the last step's buffer."""

    top: Float[Array, ""]  # the n of its first row
    tiles: Int[Array, ""]
    columns: Int[Array, ""]
    first_row: Int[Array, ""]  # the row of the old fields that becomes row 0
    first_column: Int[Array, ""]  # likewise; negative if the window moves left


class Advance(NamedTuple):
    """The outcome of a step."""

    fields: Float[Array, "fields rows columns"]
    ledger: Ledger
    mass: Float[Array, ""]
    left_out: Float[Array, ""]  # the effect of each tile's first omitted term, in l1
    work: Int[Array, ""]  # states times terms


class _Shared(NamedTuple):
    """What all tiles of a step share."""

    series: Series
    top: Float[Array, ""]
    strips: Int[Array, ""]
    strip: int
    weights: Float[Array, "terms"]
    influence: Float[Array, "terms"]  # the sum of the weights from each term on
    negligible: Float[Array, ""]

    def matters(self, size: Array, j: Array | int) -> Array:
        """Whether a term j with this l1 norm has an effect that is not negligible."""
        return size * take(self.influence, j) > self.negligible


class _Edge(NamedTuple):
    """What a tile hands to the next: its last row, in the terms that it took."""

    rows: Float[Array, "terms fields columns"]
    begin: Int[Array, ""]
    end: Int[Array, ""]
    felt: Int[Array, ""]  # the first of those terms in which that row matters


class _Progress(NamedTuple):
    """A tile's series, up to term j."""

    j: Int[Array, ""]
    now: Term
    before: Term
    total: Float[Array, "fields height columns"]
    ledger: Ledger
    # The tile's last row, or from term j on the row above.
    edge: Float[Array, "terms fields columns"]
    sizes: Float[Array, "height"]  # the row sums of w_(j−1)
    felt: Int[Array, ""]


def advance(
    fields: Float[Array, "fields rows columns"],
    capacity: Capacity,
    region: Region,
    series: Series,
    h: Array,
    negligible: Array,
    by_row: bool,
) -> Advance:
    """Advance the fields on `region` by `h` ms.

    A tile may omit terms whose effect in l1 is below `negligible`. With `by_row`, the
    ledger keeps the marginal of n as well as that of o.
    """
    count, rows, width = fields.shape
    height = capacity.tile_rows

    @one_kernel
    def all_tiles() -> Advance:
        weights, influence = series.walk.weights(h)
        strips = lax.div(region.columns + capacity.strip - 1, capacity.strip)
        shared = _Shared(
            series, region.top, strips, capacity.strip, weights, influence, negligible
        )

        def tile(index: Array, carry: tuple[Advance, _Edge]) -> tuple[Advance, _Edge]:
            start = _cut_out(fields, region, index * height, height)
            return _tile(shared, start, index * height, *carry)

        empty, zero = jnp.zeros((MAX_TERMS, count, width)), jnp.zeros((), int)
        ledger = Ledger(empty, jnp.zeros((MAX_TERMS, rows)) if by_row else None)
        start = Advance(jnp.zeros_like(fields), ledger, 0.0 * zero, 0.0 * zero, zero)
        nothing = _Edge(empty, zero, zero, zero + MAX_TERMS)
        return lax.fori_loop(0, region.tiles, tile, (start, nothing))[0]

    return all_tiles()


def _cut_out(fields: Array, region: Region, first_row: Array, height: int) -> Array:
    """Copy one tile's rows out of the old fields, with zeros where those do not reach."""
    count, rows, width = fields.shape
    wanted = region.first_row + first_row
    found = jnp.minimum(wanted, rows - height)
    part = block(fields, (count, height, width), 0, found)
    part = jnp.pad(part, ((0, 0), (0, height), (width, width)))
    row = jnp.minimum(wanted - found, height)
    column = jnp.clip(width + region.first_column, 0, 2 * width)
    part = block(part, (count, height, width), 0, row, column)
    return jnp.where(jnp.arange(width)[None, None] < region.columns, part, 0.0)


def _tile(
    shared: _Shared, start: Array, first_row: Array, done: Advance, above: _Edge
) -> tuple[Advance, _Edge]:
    """Add one tile's share of the series to what is `done`."""
    count, height, width = start.shape

    def unfinished(at: _Progress) -> Array:
        passing = (at.j < above.end) | shared.matters(jnp.sum(jnp.abs(at.sizes)), at.j)
        return passing & (at.j < shared.series.walk.terms)

    def two_terms(at: _Progress) -> _Progress:
        """Take two terms, so that the two buffers that swap end up where they began."""
        half = _one_term(shared, at, first_row, above, summing=True)
        after = _one_term(shared, half, first_row, above, summing=False)
        felt = shared.matters(_EDGE_MARGIN * jnp.abs(after.sizes[-1]), at.j) & (
            at.j < at.felt
        )
        return after._replace(felt=jnp.where(felt, at.j, at.felt))

    start, no_change = framed(start), jnp.zeros((count, height, LANES + width))
    begin = jnp.where(shared.matters(_size(start), 0), 0, above.felt)
    first = _Progress(
        begin,
        Term(jnp.where(begin == 0, start, 0.0), no_change),
        Term(jnp.zeros_like(start), no_change),
        jnp.zeros((count, height, width)),
        done.ledger,
        above.rows,
        jnp.full(height, jnp.inf),
        jnp.asarray(MAX_TERMS),
    )
    last = lax.while_loop(unfinished, two_terms, first)
    omitted = _size(last.now.w) * take(shared.influence, last.j)
    done = Advance(
        put(done.fields, last.total, 0, first_row),
        last.ledger,
        done.mass + jnp.sum(_row_sums(framed(lax.stop_gradient(last.total)))),
        done.left_out + lax.stop_gradient(omitted),
        done.work + (last.j - begin) * height * shared.strips * shared.strip,
    )
    return done, _Edge(last.edge, begin, last.j, last.felt)


def _one_term(
    shared: _Shared, at: _Progress, first_row: Array, above: _Edge, summing: bool
) -> _Progress:
    """Record term j and make the next. If `summing`, both join the total."""
    j, (by_column, by_row) = at.j, at.ledger
    count, height, _ = at.total.shape
    n = shared.top - first_row - jnp.arange(height, dtype=float)
    sizes = _row_sums(at.now.w)  # before the write, or XLA copies the frame
    fed = (j >= above.begin) & (j < above.end)
    inflow = jnp.where(fed, take(at.edge, j), 0.0)
    now = at.now._replace(w=put(at.now.w, inflow[:, None], 0, 0, LANES))
    factors, shape = shared.series.factors(j), (count, height, shared.strip)

    def on_strip(index: Array, carry: tuple) -> tuple[Term, Array, Array]:
        (before, total, by_column), left = carry, index * shared.strip
        sums = block(by_column, (1, count, shared.strip), j, 0, left)
        sums = _plus_rows(sums, now.w, LANES + left)
        following = shared.series.following(factors, now, before, n, left, shared.strip)
        if summing:
            # This must follow the write. Under a user's jit, XLA would otherwise copy the
            # frame for each strip.
            part = block(total, shape, 0, 0, left)
            for i, term in (j, now), (j + 1, following):
                part += take(shared.weights, i) * block(
                    term.w, shape, 0, 1, LANES + left
                )
            total = put(total, part, 0, 0, left)
        return following, total, put(by_column, sums, j, 0, left)

    following, total, by_column = lax.fori_loop(
        0, shared.strips, on_strip, (at.before, at.total, by_column)
    )
    if by_row is not None:
        by_row = put(by_row, sizes, j, first_row)
    return at._replace(
        j=j + 1,
        now=following,
        before=now,
        total=total,
        ledger=Ledger(by_column, by_row),
        edge=put(at.edge, now.w[:, -1, LANES:-LANES], j),
        sizes=lax.stop_gradient(sizes),
    )


def _plus_rows(
    sums: Float[Array, "1 fields strip"], frame: Array, column: Array
) -> Array:
    """Add each row of the frame to `sums`. XLA vectorises a few only if they are spelt out."""
    (_, count, strip), height = sums.shape, frame.shape[1] - 1
    if height > _FEW_ROWS:
        return sums + block(frame, (count, height, strip), 0, 1, column).sum(1)[None]
    for row in range(1, height + 1):
        sums += block(frame, (count, 1, strip), 0, row, column).swapaxes(0, 1)
    return sums


def _row_sums(frame: Array) -> Array:
    """The row sums of P, as a product with ones, since XLA does not vectorise `sum`."""
    return (frame[0] @ jnp.ones(frame.shape[-1]))[1:]


def _size(frame: Array) -> Array:
    """The l1 norm of P in a frame."""
    return jnp.sum(_row_sums(jnp.abs(frame)))
