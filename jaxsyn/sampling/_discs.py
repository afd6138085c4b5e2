"""The receptors of the particle methods: each disc has a state, and a clock of its own."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..numerics._kernel import put, take
from ._chemistry import Chemistry
from ._queue import Queue, build_queue
from ._random import Stream, uniforms


class Discs(NamedTuple):
    """The discs during a run. Number 0 is the bare wall, whose state never binds."""

    states: Int[Array, "discs"]
    #: When each disc next takes a step that binds nothing.
    clocks: Queue
    #: The molecules on each disc, from column 1 on. The last to come is the first to go.
    held: Int[Array, "discs sites+1"]


class DiscRules(eqx.Module):
    """What a disc does when its clock rings, and when a molecule tries to bind.

    The tables have a state beyond the scheme's, for the bare wall. Molecules try at the
    rate of the state that binds fastest, and the other states refuse a share of them.
    """

    chemistry: Chemistry
    receptors: Int[ArrayLike, ""]
    #: The rate of each state's clock, per ms or per step.
    leaving: Float[np.ndarray, "states+1"]
    #: For each state's clock and then for each state's attempts: the cumulative chances
    #: of the events that can follow. Beyond the last chance, nothing happens.
    chances: Float[np.ndarray, "2*(states+1) choices"]
    events: Int[np.ndarray, "2*(states+1) choices+1"]

    def __init__(
        self, chemistry: Chemistry, receptors: int, time_step: float | None = None
    ) -> None:
        """With a `time_step`, clocks count steps, and ring with the chance rate × step."""
        states = len(chemistry.graph.bound) + 1
        rows = [
            [e for e in chemistry.edges(binding) if chemistry.graph.edges[e][0] == i]
            for binding in (False, True)
            for i in range(states)
        ]
        events = np.full((len(rows), max(map(len, rows)) + 1), chemistry.nothing)
        for choices, row in zip(events, rows, strict=True):
            choices[: len(row)] = row
        sums = np.append(chemistry.rates, [0, 0])[events[:, :-1]].cumsum(axis=1)
        leaving, binding = sums[:, -1].reshape(2, states)
        wholes = np.append(leaving, np.full(states, binding.max()))
        self.chemistry, self.receptors = chemistry, np.int32(receptors)
        self.chances = sums / np.where(wholes > 0, wholes, 1)[:, None]
        self.events = np.int32(events)
        if time_step is not None:
            leaving = np.abs(np.log1p(-leaving * time_step))
        self.leaving = leaving

    def start(self, stream: Stream, slots: int) -> tuple[Discs, Int[Array, "states"]]:
        """The discs at rest, and how many are in each state."""
        bound, numbers = self.chemistry.graph.bound, jnp.arange(slots)
        if self.chemistry.rests_in_one_state:
            states, clock = jnp.zeros(slots, jnp.int32), None
        else:
            level, clock = uniforms(stream, slots, 2)
            sums = jnp.cumsum(self.chemistry.rest)
            states = jnp.int32(jnp.searchsorted(sums / sums[-1], level, side="right"))
        real = (numbers > 0) & (numbers <= self.receptors)
        states = jnp.where(real, states, len(bound))
        if clock is None:
            clocks = Queue.idle(slots)
            counts = self.receptors * np.eye(len(bound), dtype=np.int32)[0]
        else:
            clocks = build_queue(-jnp.log(clock) / self.leaving[states])
            counts = jnp.int32(jnp.bincount(states, length=len(bound)))
        held = jnp.zeros((slots, max(bound) + 1), jnp.int32)
        return Discs(states, clocks, held), counts

    def event(self, state: Array, attempt: Array, level: Array) -> Int[Array, ""]:
        """What follows an attempt or else the clock, for a `level` between 0 and 1."""
        row = state + attempt * len(self.leaving)
        choice = sum(jnp.int32(level >= chance) for chance in take(self.chances, row))
        return take(take(self.events, row), choice)

    def taken(self, event: Array) -> Int[Array, ""]:
        """The molecules that a disc gains by this event: 1, 0 or −1."""
        return take(np.int32([*self.chemistry.graph.taken, 0, 0]), event)

    def top(self, discs: Discs, disc: Array, state: Array) -> Int[Array, ""]:
        """The molecule that this disc would free next, if it holds any."""
        return take(take(discs.held, disc), self._bound(state))

    def can_bind(self, state: Array) -> Array:
        return take(self.chances[len(self.leaving) :, -1], state) > 0

    def after(
        self,
        discs: Discs,
        disc: Array,
        event: Array,
        molecule: Array,
        time: Array,
        clock: Array,
    ) -> Discs:
        """The discs after an event at one of them. `clock` is an exponential draw."""
        graph, wall = self.chemistry.graph, len(self.leaving) - 1
        changes = event < len(graph.edges)
        # Any other event goes to the bare wall, and leaves it as it is.
        disc = jnp.where(changes, disc, 0)
        state = take(np.int32([*(j for _, j in graph.edges), wall, wall]), event)
        site = jnp.where(self.taken(event) > 0, self._bound(state), 0)
        due = time + clock / take(self.leaving, state)
        return Discs(
            put(discs.states, state, disc),
            discs.clocks.rescheduled(disc, due, changes),
            put(discs.held, molecule, disc, site),
        )

    def _bound(self, state: Array) -> Int[Array, ""]:
        return take(np.int32([*self.chemistry.graph.bound, 0]), state)
