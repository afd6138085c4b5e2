"""Which molecule or disc is next: a tournament tree over the times of their events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ..numerics._backend import on_cpu
from ..numerics._kernel import put, take


class Queue(NamedTuple):
    """Node i holds the earlier of nodes 2i and 2i + 1. The upper half are leaves.

    Times are kept as their bits, which sort as they do. Integers can be chosen between
    by a mask, where floats would cost a mispredicted branch on every other level.
    """

    times: Int[Array, "2*members"]
    members: Int[Array, "2*members"]

    def first(self) -> tuple[Float[Array, ""], Int[Array, ""]]:
        return self.times[1].view(jnp.float64), self.members[1]

    def rescheduled(
        self, member: Int[Array, ""], time: Float[Array, ""], needed: ArrayLike = True
    ) -> "Queue":
        """The queue with a new time for one member, or as it is if none is `needed`."""

        def climb(carry: tuple) -> tuple:
            (times, members), node, time, member = carry
            times, members = put(times, time, node), put(members, member, node)
            lead = take(times, node ^ 1) - time
            beaten = lead >> 63
            member ^= (member ^ take(members, node ^ 1)) & jnp.int32(beaten)
            return Queue(times, members), node >> 1, time + (lead & beaten), member

        leaves = len(self.times) // 2
        node = jnp.uint64(jnp.where(needed, member + leaves, 0))
        start = (self, node, time.view(jnp.int64), member)
        if on_cpu():
            return jax.lax.while_loop(lambda carry: carry[1] > 0, climb, start)[0]
        # Runs in lockstep all climb every level. One that need not stays in the unused node 0.
        return jax.lax.fori_loop(0, leaves.bit_length(), lambda _, x: climb(x), start)[
            0
        ]


def build_queue(times: Float[Array, "members"]) -> Queue:
    """Build the tree over these times, whose number must be a power of two."""
    level = Queue(times.view(jnp.int64), jnp.arange(len(times), dtype=jnp.int32))
    levels = [level]
    while len(level.times) > 1:
        right = level.times[1::2] < level.times[::2]
        level = Queue(*(jnp.where(right, nodes[1::2], nodes[::2]) for nodes in level))
        levels.append(level)
    levels.append(level)  # node 0 is not used
    return Queue(*map(jnp.concatenate, zip(*reversed(levels), strict=True)))
