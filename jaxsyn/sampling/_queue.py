"""Which molecule is next: a tournament tree over the times of their next events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..numerics._kernel import put, take


class Queue(NamedTuple):
    """Node i holds the earlier of nodes 2i and 2i + 1. The upper half are leaves.

    Times are kept as their bits, which sort as they do. Integers can be chosen between
    by a mask, where floats would cost a mispredicted branch on every other level.
    """

    times: Int[Array, "2*molecules"]
    molecules: Int[Array, "2*molecules"]

    def first(self) -> tuple[Float[Array, ""], Int[Array, ""]]:
        return self.times[1].view(jnp.float64), self.molecules[1]

    def rescheduled(self, molecule: Int[Array, ""], time: Float[Array, ""]) -> "Queue":
        def climb(_: int, carry: tuple) -> tuple:
            (times, molecules), node, time, molecule = carry
            times, molecules = put(times, time, node), put(molecules, molecule, node)
            lead = take(times, node ^ 1) - time
            beaten = lead >> 63
            molecule ^= (molecule ^ take(molecules, node ^ 1)) & jnp.int32(beaten)
            return Queue(times, molecules), node >> 1, time + (lead & beaten), molecule

        leaves = len(self.times) // 2
        start = (self, molecule + leaves, time.view(jnp.int64), molecule)
        return jax.lax.fori_loop(0, leaves.bit_length(), climb, start)[0]


def build_queue(times: Float[Array, "molecules"]) -> Queue:
    """The number of molecules must be a power of two."""
    level = Queue(times.view(jnp.int64), jnp.arange(len(times), dtype=jnp.int32))
    levels = [level]
    while len(level.times) > 1:
        right = level.times[1::2] < level.times[::2]
        level = Queue(*(jnp.where(right, nodes[1::2], nodes[::2]) for nodes in level))
        levels.append(level)
    levels.append(level)  # node 0 is not used
    return Queue(*map(jnp.concatenate, zip(*reversed(levels), strict=True)))
