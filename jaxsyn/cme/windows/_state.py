"""A distribution on a window of states, and what a release does to it."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._generator import MOMENTS

# The columns that are computed together. LLVM unrolls a shorter loop, where it should
# vectorise it.
STRIP = 32


class Capacity(NamedTuple):
    """The fixed size of the buffer that holds a window.

    Attributes:
        tiles: The number of tiles, which are groups of rows that are computed together.
        tile_rows: The number of rows in one tile.
        columns: The number of columns, one for each count of occupied receptors.
    """

    tiles: int
    tile_rows: int
    columns: int

    @property
    def rows(self) -> int:
        """The number of rows, one for each count of transmitters."""
        return self.tiles * self.tile_rows

    @property
    def strip(self) -> int:
        """The columns that are worked on at a time. A lone tile is taken whole."""
        return self.columns if self.tiles == 1 or self.columns % STRIP else STRIP


class Marginals(NamedTuple):
    """What is saved of a state: its sums over n and over o, and where its window lies."""

    occupied: Float[Array, "fields columns"]
    transmitters: Float[Array, "rows"] | None
    top: Float[Array, ""]
    left: Float[Array, ""]
    centre: Float[Array, ""]
    bounds: Float[Array, "4"]


class WindowState(NamedTuple):
    """P(n, o), with row r at n = `top` − r and column c at o = `left` + c.

    Counts are floats, since diffrax makes them so.
    """

    fields: Float[Array, "fields rows columns"]  # P, and then a filter's moments
    top: Float[Array, ""]
    left: Float[Array, ""]
    centre: Float[Array, ""]  # the value that the filter's moments are taken about
    bounds: Float[Array, "4"]  # the last window's least and most n, and then o
    released: Float[Array, ""]  # releases so far
    steps: Float[Array, ""]  # steps since the last release
    work: Float[Array, ""]  # states times operator products
    cramped: Float[Array, "2"]  # 1 once the rows, or the columns, have been too few

    @classmethod
    def empty(cls, capacity: Capacity, filtered: bool) -> "WindowState":
        """The cleft before any release."""
        shape = 1 + MOMENTS * filtered, capacity.rows, capacity.columns
        fields = np.zeros(shape)
        fields[0, 0, 0] = 1
        zero = np.zeros(())
        return cls(fields, zero, zero, zero, np.zeros(4), zero, zero, zero, np.zeros(2))  # type: ignore[arg-type]

    @property
    def transmitters(self) -> Float[Array, "rows"]:
        return self.top - jnp.arange(self.fields.shape[1], dtype=float)

    @property
    def occupied(self) -> Float[Array, "columns"]:
        return self.left + jnp.arange(self.fields.shape[2], dtype=float)

    def centred(self, centre: Array) -> "WindowState":
        """The same state with the filter's moments about `centre`, which keeps them small."""
        shift = self.centre - centre
        fields = [
            sum(
                math.comb(j, i) * shift ** (j - i) * self.fields[i]
                for i in range(j + 1)
            )
            for j in range(MOMENTS + 1)
        ]
        return self._replace(fields=jnp.stack(fields), centre=centre)


class Vesicles(NamedTuple):
    """The molecules that each release adds.

    Without a `spread`, a release adds exactly `most`. With one, it succeeds with its
    `probability`, and then adds `most` − i molecules with the chance `spread[i]`.
    """

    most: Float[Array | np.ndarray, "releases"]
    probability: Float[Array | np.ndarray, "releases"]
    spread: Float[Array | np.ndarray, "rows"] | None


def release(state: WindowState, vesicles: Vesicles) -> WindowState:
    """The state just after the next release. A random one is a convolution along n."""
    index = state.released.astype(int)
    most = jnp.take(vesicles.most, index, mode="clip")
    state = state._replace(
        top=state.top + most, released=state.released + 1, steps=jnp.zeros(())
    )
    if vesicles.spread is None:
        return state
    rows = len(vesicles.spread)
    chance = jnp.take(vesicles.probability, index, mode="clip")
    added = chance * vesicles.spread + (1 - chance) * (jnp.arange(rows) == most)
    spectrum = jnp.fft.rfft(state.fields, 2 * rows, axis=1)
    spectrum *= jnp.fft.rfft(added, 2 * rows)[None, :, None]
    fields = jnp.fft.irfft(spectrum, axis=1)[:, :rows]
    possible = state.occupied[None] <= state.transmitters[:, None]
    return state._replace(fields=jnp.where(possible[None], fields, 0.0))
