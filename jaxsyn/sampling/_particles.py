"""Molecules in three dimensions, from event to event, with no time step.

The whole postsynaptic wall is given the reactivity of the state that binds fastest, so
that the time at which a molecule next tries to react has a known law. The attempt may
succeed if it falls on a disc that can bind. Otherwise the molecule goes on from there,
which is a reflection.

One queue orders all events. A disc's clock takes the slot of the molecule that it bound
last. Discs that change state at rest have slots of their own, at the end.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from ..model._errors import InputError
from ..model._geometry import Geometry
from ..model._parameters import Synapse
from ..numerics._kernel import put, take
from ._chemistry import Chemistry, disc_reactivity
from ._discs import DiscRules, Discs
from ._escape import escape_time
from ._flights import Flight, FlightLaw
from ._limits import capacity, check_molecules
from ._queue import Queue, build_queue
from ._random import STRIDE, Stream, exponential, skipped, uniforms
from ._record import EventBlock
from ._vesicles import RunVesicles
from ._wall import Wall, build_wall, centres_of, folded
from ._work import time_to_escape

MAX_MOLECULES = 2**23
# The events whose random numbers are drawn together. Chosen by trial: a longer block
# vectorises better, and wastes more at the end of a run.
_BLOCK = 256
# Each event gets `_SPARE` / coverage spare flights, for attempts that miss, up to
# `_MOST_SPARE`. AMPA runs fastest with about so many.
_SPARE, _MOST_SPARE = 0.5, 8
# One event skips at most so many attempts, since runs in lockstep wait for the slowest.
_MOST_SKIPS = 32
# What happens when the time of a slot in the queue comes.
_ATTEMPT, _RING, _DEGRADE, _ESCAPE = np.arange(4, dtype=np.int32)
# Between open sides, attempts come at least once in this share of the time L²/D, so that no flight
# touches opposite sides. That needs a cleft whose side is at least so many times its width.
_LONGEST_FLIGHT, _NARROWEST = 0.02, 3


class _NextEvent(NamedTuple):
    """The next event of a slot, and where on the wall it will be."""

    kind: Array
    y: Array
    z: Array
    #: The disc at that point, or 0 for the bare wall.
    disc: Array


class _ParticleState(NamedTuple):
    queue: Queue
    plans: _NextEvent
    discs: Discs


class Particles(eqx.Module):
    """A `Simulator` that takes each molecule from one contact with the wall to the next."""

    wall: Wall
    rules: DiscRules
    law: FlightLaw
    slots: int = eqx.field(static=True)
    #: The flights of a block that are there for `_fly` to skip attempts.
    spare: int = eqx.field(static=True)

    def __init__(self, synapse: Synapse, geometry: Geometry, molecules: int) -> None:
        # An open flight takes more random numbers.
        check_molecules(
            molecules, MAX_MOLECULES // (4 if geometry.sides == "open" else 1)
        )
        centres, chemistry = centres_of(synapse, geometry).values(), Chemistry(synapse)
        receptors = sum(map(len, centres))
        coverage = geometry.coverage(receptors)
        needed = disc_reactivity(synapse, geometry)
        reactivity = max(needed, _least_reactivity(synapse, geometry))
        self.wall = build_wall(geometry, *centres)
        self.rules = DiscRules(
            chemistry,
            list(map(len, centres)),
            acceptance=needed / reactivity if needed else 1.0,
        )
        self.law = FlightLaw(synapse, reactivity, geometry)
        self.slots = capacity(molecules + self.rules.reserved, 256)
        # A molecule that can escape makes only so many attempts in all.
        attempts = (
            (reactivity + 1e-30) / float(synapse.cleft_width) * time_to_escape(synapse)
        )
        self.spare = _BLOCK * round(
            min(_SPARE / coverage, _SPARE * attempts, _MOST_SPARE)
        )

    @property
    def chemistry(self) -> Chemistry:
        return self.rules.chemistry

    @property
    def state_bytes(self) -> int:
        return 160 * (self.slots + _BLOCK + self.spare) + 64 * len(self.wall.centres)

    def start(
        self, stream: Stream, vesicles: RunVesicles
    ) -> tuple[_ParticleState, Int[Array, "states"]]:
        flights = self.law.draw(stream, self.slots, from_release=True)
        y, z = vesicles.origins(self.slots, self.wall.release_point)
        durations, plans = jax.vmap(self._landing)(y, z, flights)
        times = vesicles.births(self.slots) + durations
        discs, counts = self.rules.start(
            skipped(stream, STRIDE - STRIDE // 64), self.slots
        )
        if self.chemistry.resting_levels:
            disc, level = self.rules.owners_of(self.slots)
            has_clock = level == self.rules.holding(discs, disc)
            times = jnp.where(
                disc > 0, jnp.where(has_clock, discs.due[disc], jnp.inf), times
            )
            y, z = self.wall.centres[disc].T
            on_disc = _NextEvent(jnp.int32(_RING), y, z, disc)
            plans = _either(disc > 0, on_disc, plans)
        return _ParticleState(build_queue(times), plans, discs), counts

    def advance(
        self, state: _ParticleState, stream: Stream
    ) -> tuple[_ParticleState, EventBlock]:
        flights = self.law.draw(stream, _BLOCK + self.spare, from_release=False)
        levels, clocks = uniforms(skipped(stream, STRIDE // 2), _BLOCK, 2)
        rules, chemistry = self.rules, self.chemistry

        # Each step ends by reading what the next one needs. Were the buffers read before
        # they are written, XLA would copy them at every step.
        def earliest(state: _ParticleState) -> tuple:
            time, slot = state.queue.first()
            plan = _NextEvent(*(take(column, slot) for column in state.plans))
            return time, slot, plan, take(state.discs.states, plan.disc)

        def step(carry: tuple, draw: tuple) -> tuple[tuple, EventBlock]:
            state, first, (time, slot, plan, disc_state) = carry
            last, level, clock = draw
            event = rules.event(disc_state, plan.kind == _ATTEMPT, level)
            event = jnp.where(plan.kind == _DEGRADE, chemistry.degradation, event)
            event = jnp.where(plan.kind == _ESCAPE, chemistry.escape, event)
            frees = rules.taken(event) < 0
            flies = frees | (event == chemistry.nothing)
            # A molecule that stays bound makes no flight, so the disc uses that draw.
            clock = jnp.where(frees, clock, take(flights.clock, first))
            discs = rules.after(state.discs, plan.disc, event, slot, time, clock)
            is_gone = (plan.kind >= _DEGRADE) | (rules.gained(event) < 0)
            due = jnp.where(is_gone, jnp.inf, take(discs.due, plan.disc))

            last = jnp.where(flies, jnp.minimum(last, first + _MOST_SKIPS), first)
            used, arrival, landing = self._fly(time, plan, flights, first, last, discs)
            queue = state.queue.rescheduled(slot, jnp.where(flies, arrival, due))
            queue = self._handed_over(queue, discs, plan.disc, event)
            plan = _either(flies, landing, plan._replace(kind=_RING))
            plans = jax.tree.map(lambda *both: put(*both, slot), state.plans, plan)
            state = _ParticleState(queue, plans, discs)
            return (state, used + 1, earliest(state)), EventBlock(time, event)

        # The last flight that each step may use, which leaves one for every later step.
        lasts = self.spare + jnp.arange(_BLOCK, dtype=jnp.int32)
        draws = lasts, levels, jnp.float64(exponential(clocks))
        carry = state, jnp.int32(0), earliest(state)
        (state, *_), steps = jax.lax.scan(step, carry, draws)
        return state, steps

    def _landing(self, y: Array, z: Array, flight: Flight) -> tuple[Array, _NextEvent]:
        """How long a flight from this point lasts, and how it ends."""
        duration, ends = flight.duration, (y + flight.dy, z + flight.dz)
        kind = jnp.where(flight.degrades, _DEGRADE, _ATTEMPT)
        if flight.escape is not None:
            reach = (self.law.spread * duration / 2,) * 2
            share = jnp.minimum(*map(escape_time, (y, z), ends, reach, flight.escape))
            duration = duration * jnp.minimum(share, 1)
            kind = jnp.where(share <= 1, _ESCAPE, kind)
        y, z = map(folded, ends)
        return duration, _NextEvent(kind, y, z, self.wall.receptor_at(y, z))

    def _fly(
        self,
        time: Array,
        start: _NextEvent,
        flights: Flight,
        first: Array,
        last: Array,
        discs: Discs,
    ) -> tuple[Array, Array, _NextEvent]:
        """The last flight that a molecule uses, and when and where that one ends.

        An attempt that is sure to fail changes nothing, so it needs no turn in the queue:
        the molecule flies on, up to the flight number `last`.
        """

        def fly(carry: tuple) -> tuple:
            number, time, start = carry
            flight = jax.tree.map(lambda column: take(column, number + 1), flights)
            duration, landing = self._landing(start.y, start.z, flight)
            return number + 1, time + duration, landing

        def in_vain(carry: tuple) -> Array:
            number, time, plan = carry
            refused = self.rules.refuses(discs, plan.disc, time)
            return (number < last) & (plan.kind == _ATTEMPT) & refused

        carry = fly((first - 1, time, start))
        return jax.lax.while_loop(in_vain, fly, carry) if self.spare else carry

    def _handed_over(
        self, queue: Queue, discs: Discs, disc: Array, event: Array
    ) -> Queue:
        """Move a disc's clock between slots of the queue, when a molecule binds or is freed.

        The clock belongs to the slot of the molecule that bound last. The slot that
        held it before gives it up at a binding, and regains it at an unbinding.
        """
        lowest = 0 if self.chemistry.resting_levels else 1
        if max(self.chemistry.graph.bound) <= lowest:
            return queue
        under = self.rules.site(event) - 1
        held = take(take(discs.held, disc), jnp.maximum(under, 0))
        slot = jnp.where(under > 0, held, self.slots - disc)
        due = jnp.where(self.rules.gained(event) < 0, take(discs.due, disc), jnp.inf)
        return queue.rescheduled(slot, due, under >= lowest)


def _least_reactivity(synapse: Synapse, geometry: Geometry) -> float:
    """The reactivity in µm/ms that keeps flights short enough for the sides."""
    side, width = geometry.lateral_size, float(synapse.cleft_width)
    if geometry.sides == "closed":
        return 0.0
    if side < _NARROWEST * width:
        raise InputError(
            f"particles need an open cleft's lateral_size to be at least {_NARROWEST} times its "
            'width; use the method "brownian"'
        )
    return width * float(synapse.diffusion_coefficient) / (_LONGEST_FLIGHT * side**2)


def _either(condition: Array, plan: _NextEvent, other: _NextEvent) -> _NextEvent:
    return jax.tree.map(lambda *both: jnp.where(condition, *both), plan, other)
