"""Molecules in three dimensions, from event to event, with no time step.

The whole postsynaptic wall is given the reactivity of the state that binds fastest, so
that the time at which a molecule next tries to react has a known law. The attempt may
succeed if it falls on a disc that can bind. Otherwise the molecule goes on from there,
which is a reflection.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..model._parameters import Synapse, has_two_states
from ..numerics._kernel import put, take
from ._chemistry import Chemistry, wall_reactivity
from ._discs import DiscRules, Discs
from ._flights import flight_tables, flight_time
from ._geometry import Geometry
from ._limits import capacity, check_molecules
from ._queue import Queue, build_queue
from ._random import STRIDE, Stream, skipped, uniforms
from ._record import Steps
from ._vesicles import birth_times
from ._wall import Wall, build_wall, folded

MAX_MOLECULES = 2**23
_BLOCK = 256
import os
_SPARE = int(os.environ.get("SPARE", 4))
_MOST = int(os.environ.get("MOST", 32))


class _Molecules(NamedTuple):
    """Where on the wall each next tries to bind or is bound, unless it degrades."""

    y: Float[Array, "molecules"]
    z: Float[Array, "molecules"]
    degrades: Bool[Array, "molecules"]


class _State(NamedTuple):
    queue: Queue
    molecules: _Molecules
    discs: Discs


class _Flight(NamedTuple):
    duration: Array
    degrades: Array
    dy: Array
    dz: Array
    clock: Array


class Particles(eqx.Module):
    wall: Wall
    rules: DiscRules
    #: Log flight times in ms, from the release and from the postsynaptic wall.
    flights: Float[np.ndarray, "2 nodes"]
    #: The variance of a lateral move per ms, in units of the side.
    spread: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]
    release_times: Float[np.ndarray, "releases"]
    slots: int = eqx.field(static=True)
    spare: int = eqx.field(static=True)

    def __init__(self, synapse: Synapse, geometry: Geometry, molecules: int) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        receptors = int(synapse.receptors)
        width, diffusion = synapse.cleft_width, synapse.diffusion_coefficient
        reactivity = wall_reactivity(synapse) / geometry.coverage(receptors)
        tables = flight_tables(float(reactivity * width / diffusion))
        self.wall = build_wall(geometry, receptors)
        self.rules = DiscRules(Chemistry(synapse), receptors)
        self.flights = tables + np.log(width**2 / diffusion)
        self.spread = np.float64(2 * diffusion / geometry.lateral_size**2)
        # A rate of −0.0 would make a wait of −∞.
        self.degradation_rate = np.abs(synapse.degradation_rate)
        self.release_times = np.asarray(synapse.release.times, float)
        self.slots = capacity(molecules, 256)
        self.spare = 0 if has_two_states(synapse) else _SPARE * _BLOCK

    @property
    def chemistry(self) -> Chemistry:
        return self.rules.chemistry

    @property
    def state_bytes(self) -> int:
        return 128 * (self.slots + _BLOCK + self.spare) + 64 * len(self.wall.centres)

    def start(
        self, stream: Stream, released: Int[Array, "releases"]
    ) -> tuple[_State, Int[Array, "states"]]:
        flight = self._draw(stream, self.flights[0], self.slots)
        times = birth_times(self.release_times, released, self.slots) + flight.duration
        y, z = self.wall.release_point
        molecules = _Molecules(
            folded(y + flight.dy), folded(z + flight.dz), flight.degrades
        )
        discs, counts = self.rules.start(
            skipped(stream, STRIDE // 2), len(self.wall.centres)
        )
        return _State(build_queue(times), molecules, discs), counts

    def advance(self, state: _State, stream: Stream) -> tuple[_State, Steps]:
        flights = self._draw(stream, self.flights[1], _BLOCK + self.spare)
        levels, clocks = uniforms(skipped(stream, STRIDE // 2), _BLOCK, 2)
        wall, rules = self.wall, self.rules

        def next_event(state: _State) -> tuple:
            time, molecule = state.queue.first()
            due, ringing = state.discs.clocks.first()
            attempt = time <= due
            y, z, degrades = (take(array, molecule) for array in state.molecules)
            disc = jnp.where(attempt, wall.receptor_at(y, z), ringing)
            now = take(state.discs.states, disc)
            molecule = jnp.where(attempt, molecule, rules.top(state.discs, disc, now))
            place = _Molecules(*(take(array, molecule) for array in state.molecules))
            return jnp.minimum(time, due), attempt, molecule, place, disc, now

        def step(carry: tuple, draw: tuple) -> tuple[tuple, Steps]:
            state, used, (time, attempt, molecule, place, disc, now) = carry
            number, level, clock = draw
            flight = _Flight(*(take(array, number + used) for array in flights))
            degrades = attempt & place.degrades
            event = jnp.where(
                degrades, self.chemistry.degradation, rules.event(now, attempt, level)
            )
            taken = rules.taken(event)
            clock = jnp.where(taken < 0, clock, flight.clock)
            discs = rules.after(state.discs, disc, event, molecule, time, clock)
            flies = (taken < 0) | (event == self.chemistry.nothing)

            def fly(time, place, flight):
                y, z = folded(place.y + flight.dy), folded(place.z + flight.dz)
                return time + flight.duration, _Molecules(y, z, flight.degrades)

            arrival, landing = fly(time, place, flight)
            if self.spare:
                last = jnp.minimum(used + _MOST, self.spare)

                def in_vain(carry):
                    used, time, place = carry
                    disc = wall.receptor_at(place.y, place.z)
                    shut = ~rules.can_bind(take(discs.states, disc))
                    return flies & (used < last) & ~place.degrades & shut & (time < discs.clocks.time_of(disc))

                def again(carry):
                    used, time, place = carry
                    flight = _Flight(*(take(array, number + used + 1) for array in flights))
                    return used + 1, *fly(time, place, flight)

                used, arrival, landing = jax.lax.while_loop(in_vain, again, (used, arrival, landing))
            place = jax.tree.map(lambda *x: jnp.where(flies, *x), landing, place)
            state = _State(
                state.queue.rescheduled(
                    molecule, jnp.where(flies, arrival, jnp.inf), attempt | flies
                ),
                jax.tree.map(lambda *x: put(*x, molecule), state.molecules, place),
                discs,
            )
            return (state, used, next_event(state)), Steps(time, event)

        draws = jnp.arange(_BLOCK, dtype=jnp.int32), levels, -jnp.log(clocks)
        carry = state, jnp.int32(0), next_event(state)
        (state, *_), steps = jax.lax.scan(step, carry, draws)
        return state, steps

    def _draw(self, stream: Stream, table: Array, count: int) -> _Flight:
        u = uniforms(stream, count, 4)
        if self.spare:
            u = [jnp.float32(x) for x in u]
        flight = flight_time(table, -jnp.log(u[0]))
        clock = jnp.float64(-jnp.log(u[1]))
        life = clock / self.degradation_rate
        distance = jnp.sqrt(-2 * self.spread * flight * jnp.log(u[2]))
        angle = 2 * jnp.pi * u[3]
        return _Flight(
            jnp.minimum(flight, life),
            life < flight,
            distance * jnp.cos(angle),
            distance * jnp.sin(angle),
            clock,
        )
