"""Which molecule or disc is next: a tournament tree over the times of their events."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ..numerics._kernel import put, take
from ..numerics._tuning import on_cpu


class Queue(NamedTuple):
    """Node i holds the earlier of nodes 2i and 2i + 1. The upper half are leaves.

    Times are kept as their bits, which sort as they do. Integers can be chosen between
    by a mask, where floats would cost a mispredicted branch on every other level.
    """

    times: Int[Array, "2*members"]
    members: Int[Array, "2*members"]

    @classmethod
    def idle(cls, members: int) -> "Queue":
        """A queue in which no member has an event to come."""
        times = jnp.full(2 * members, jnp.inf).view(jnp.int64)
        return cls(times, jnp.zeros(2 * members, jnp.int32))

    def first(self) -> tuple[Float[Array, ""], Int[Array, ""]]:
        return self.times[1].view(jnp.float64), self.members[1]

    def time_of(self, member: Int[Array, ""]) -> Float[Array, ""]:
        return take(self.times, member + len(self.times) // 2).view(jnp.float64)

    def rescheduled(
        self, member: Int[Array, ""], time: Float[Array, ""], needed: ArrayLike = True
    ) -> "Queue":
        """The queue with a new time for one member, or as it is if none is `needed`."""

        def climb(_: int, carry: tuple) -> tuple:
            (times, members), node, time, member = carry
            times, members = put(times, time, node), put(members, member, node)
            lead = take(times, node ^ 1) - time
            beaten = lead >> 63
            member ^= (member ^ take(members, node ^ 1)) & jnp.int32(beaten)
            return Queue(times, members), node >> 1, time + (lead & beaten), member

        leaves = len(self.times) // 2
        # A core skips a needless climb. Runs in lockstep make it in the unused node 0.
        node = jnp.where(needed, member + leaves, 0)
        levels = leaves.bit_length() * (jnp.int32(needed) if on_cpu() else 1)
        start = (self, node, time.view(jnp.int64), member)
        return jax.lax.fori_loop(0, levels, climb, start)[0]


def build_queue(times: Float[Array, "members"]) -> Queue:
    """The number of members must be a power of two."""
    level = Queue(times.view(jnp.int64), jnp.arange(len(times), dtype=jnp.int32))
    levels = [level]
    while len(level.times) > 1:
        right = level.times[1::2] < level.times[::2]
        level = Queue(*(jnp.where(right, nodes[1::2], nodes[::2]) for nodes in level))
        levels.append(level)
    levels.append(level)  # node 0 is not used
    return Queue(*map(jnp.concatenate, zip(*reversed(levels), strict=True)))
