"""Molecules in three dimensions, from event to event, with no time step.

The whole postsynaptic wall is given the reactivity of a receptor, so that the time at
which a molecule next tries to react has a known law. The attempt succeeds if it falls
on a free receptor. Otherwise the molecule goes on from there, which is a reflection.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..model._parameters import Synapse
from ..numerics._kernel import put, take
from ._flights import flight_tables, flight_time
from ._geometry import Geometry
from ._limits import capacity, check_molecules
from ._queue import Queue, build_queue
from ._random import Stream, uniforms
from ._record import Steps
from ._vesicles import birth_times
from ._wall import Wall, build_wall, folded

MAX_MOLECULES = 2**23
_BLOCK = 256
# What a molecule does when its time in the queue comes.
_ATTEMPT, _UNBIND, _DEGRADE = np.arange(3, dtype=np.int32)


class _State(NamedTuple):
    queue: Queue
    #: Each molecule's next event, and where on the wall it will be.
    plan: Int[Array, "molecules"]
    y: Float[Array, "molecules"]
    z: Float[Array, "molecules"]
    free: Int[Array, "receptors"]


class _Draw(NamedTuple):
    """A flight, and the stay on a receptor that takes its place if a molecule binds."""

    duration: Array
    ending: Array
    dy: Array
    dz: Array
    stay: Array


class Particles(eqx.Module):
    wall: Wall
    #: Log flight times in ms, from the release and from the postsynaptic wall.
    flights: Float[np.ndarray, "2 nodes"]
    #: The variance of a lateral move per ms, in units of the side.
    spread: Float[ArrayLike, ""]
    unbinding_rate: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]
    release_times: Float[np.ndarray, "releases"]
    slots: int = eqx.field(static=True)

    def __init__(self, synapse: Synapse, geometry: Geometry, molecules: int) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        receptors = int(synapse.receptors)
        width, diffusion = synapse.cleft_width, synapse.diffusion_coefficient
        reactivity = synapse.binding_rate / geometry.coverage(receptors)
        tables = flight_tables(float(reactivity * width / diffusion))
        self.wall = build_wall(geometry, receptors)
        self.flights = tables + np.log(width**2 / diffusion)
        self.spread = np.float64(2 * diffusion / geometry.lateral_size**2)
        # A rate of −0.0 would make a wait of −∞.
        self.unbinding_rate = np.abs(synapse.unbinding_rate)
        self.degradation_rate = np.abs(synapse.degradation_rate)
        self.release_times = np.asarray(synapse.release.times, float)
        self.slots = capacity(molecules, 256)

    @property
    def state_bytes(self) -> int:
        return 128 * (self.slots + _BLOCK) + 4 * len(self.wall.centres)

    def start(self, stream: Stream, released: Int[Array, "releases"]) -> _State:
        draw = self._draw(stream, self.flights[0], self.slots)
        times = birth_times(self.release_times, released, self.slots) + draw.duration
        y, z = self.wall.release_point
        return _State(
            build_queue(times),
            draw.ending,
            folded(y + draw.dy),
            folded(z + draw.dz),
            self.wall.all_free(),
        )

    def advance(self, state: _State, stream: Stream) -> tuple[_State, Steps]:
        draws = self._draw(stream, self.flights[1], _BLOCK)
        return _run_block(self.wall, state, draws)

    def _draw(self, stream: Stream, table: Array, count: int) -> _Draw:
        u = uniforms(stream, count, 4)
        flight = flight_time(table, -jnp.log(u[0]))
        # One clock serves degradation and unbinding: a step needs only one of them.
        clock = -jnp.log(u[1])
        life = clock / self.degradation_rate
        distance = jnp.sqrt(-2 * self.spread * flight * jnp.log(u[2]))
        angle = 2 * jnp.pi * u[3]
        return _Draw(
            jnp.minimum(flight, life),
            jnp.where(life < flight, _DEGRADE, _ATTEMPT),
            distance * jnp.cos(angle),
            distance * jnp.sin(angle),
            clock / self.unbinding_rate,
        )


def _run_block(wall: Wall, state: _State, draws: _Draw) -> tuple[_State, Steps]:
    # Each step ends by reading what the next one needs. Were the buffers read before
    # they are written, XLA would copy them at every step.
    def next_event(state: _State) -> tuple[Array, ...]:
        time, molecule = state.queue.first()
        plan, y, z = (take(array, molecule) for array in (state.plan, state.y, state.z))
        # A bound molecule stays where it bound, so this also finds its receptor.
        receptor = wall.receptor_at(y, z)
        return time, molecule, plan, y, z, receptor, take(state.free, receptor)

    def step(carry: tuple, draw: _Draw) -> tuple[tuple, Steps]:
        state, (time, molecule, plan, y, z, receptor, free) = carry
        binds = (plan == _ATTEMPT) & (free == 1)
        unbinds, degrades = plan == _UNBIND, plan == _DEGRADE
        wait = jnp.where(degrades, jnp.inf, jnp.where(binds, draw.stay, draw.duration))
        state = _State(
            state.queue.rescheduled(molecule, time + wait),
            put(state.plan, jnp.where(binds, _UNBIND, draw.ending), molecule),
            put(state.y, jnp.where(binds, y, folded(y + draw.dy)), molecule),
            put(state.z, jnp.where(binds, z, folded(z + draw.dz)), molecule),
            put(state.free, free - binds + unbinds, receptor),
        )
        counts = jnp.int32(jnp.stack([unbinds, binds, degrades]))
        return (state, next_event(state)), Steps(time, counts)

    (state, _), steps = jax.lax.scan(step, (state, next_event(state)), draws)
    return state, steps
