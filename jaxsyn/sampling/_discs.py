"""The receptors of the particle methods: each disc has a state, and a clock of its own."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..model._constants import Scalar
from ..numerics._kernel import put, take
from ._chemistry import Chemistry, pick
from ._limits import disc_slots
from ._random import Stream, uniforms


class Discs(NamedTuple):
    """The discs during a run. Number 0 is the bare wall, whose state never binds."""

    states: Int[Array, "discs"]
    #: When each disc next takes a step that binds nothing.
    due: Float[Array, "discs"]
    #: The molecules on each disc, from column 1 on. The last to bind is the first freed.
    held: Int[Array, "discs sites+1"]


class DiscRules(eqx.Module):
    """What a disc does when its clock rings, and when a molecule tries to bind.

    The tables have a state beyond the scheme's, for the bare wall. Molecules try at the
    rate of the state that binds fastest, and the other states refuse a share of them.
    """

    chemistry: Chemistry
    receptors: Scalar
    #: The population of each disc. The bare wall and the padding come after the last.
    owners: Int[np.ndarray, "discs"]
    #: The rate of each state's clock, per ms or per step.
    leaving: Float[np.ndarray, "states+1"]
    #: For each state's clock and then for each state's attempts: the cumulative chances
    #: of the events that can follow. Beyond the last chance, nothing happens.
    chances: Float[np.ndarray, "2*(states+1) choices"]
    events: Int[np.ndarray, "2*(states+1) choices+1"]

    def __init__(
        self,
        chemistry: Chemistry,
        counts: Sequence[int],
        time_step: float | None = None,
        acceptance: float = 1.0,
    ) -> None:
        """The rules for populations with these `counts`.

        With a `time_step`, clocks count steps, and ring with the chance rate × step. Even the
        fastest state takes only the share `acceptance` of the attempts.
        """
        states = len(chemistry.graph.bound) + 1
        rows = [
            [e for e in chemistry.edges(binding) if chemistry.graph.edges[e][0] == i]
            for binding in (False, True)
            for i in range(states)
        ]
        events = np.full((len(rows), max(map(len, rows)) + 1), chemistry.nothing)
        for choices, row in zip(events, rows, strict=True):
            choices[: len(row)] = row
        sums = np.append(chemistry.rates, [0, 0, 0])[events[:, :-1]].cumsum(axis=1)
        leaving, binding = sums[:, -1].reshape(2, states)
        wholes = np.append(leaving, np.full(states, binding.max() / acceptance))
        self.chemistry, self.receptors = chemistry, np.int32(sum(counts))
        owners = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        self.owners = np.pad(
            owners,
            (1, disc_slots(len(owners)) - len(owners) - 1),
            constant_values=len(counts),
        )
        self.chances = sums / np.where(wholes > 0, wholes, 1)[:, None]
        self.events = events.astype(np.int32)
        if time_step is not None:
            leaving = np.abs(np.log1p(-leaving * time_step))
        self.leaving = leaving

    @property
    def reserved(self) -> int:
        """The slots at the end of a simulator's molecules that belong to the resting discs."""
        return int(self.receptors) * self.chemistry.resting_levels

    def owners_of(self, molecules: int) -> tuple[Int[Array, "molecules"], ...]:
        """For each slot of a molecule: the disc that it is reserved for or 0, and its level there.

        Level 0 is for the disc's clock while it holds nothing, and the others are for the
        molecules that it may hold at rest.
        """
        from_the_end = jnp.arange(molecules, dtype=jnp.int32)[::-1]
        level, before = jnp.divmod(from_the_end, self.receptors)
        return (before + 1) * (level < self.chemistry.resting_levels), level

    def start(
        self, stream: Stream, molecules: int
    ) -> tuple[Discs, Int[Array, "states"]]:
        """The discs at rest, and how many are in each state. There are slots for `molecules`."""
        chemistry, slots = self.chemistry, len(self.owners)
        wall = len(chemistry.graph.bound)
        borders = jnp.array([*chemistry.firsts, wall, wall + 1], jnp.int32)
        states, due = borders[self.owners], jnp.full(slots, np.inf, float)
        if chemistry.resting_levels:
            level, clock = uniforms(stream, slots, 2)
            # The shares of each population add up to 1, so its number tells where it begins.
            drawn = jnp.searchsorted(
                jnp.cumsum(chemistry.rest), self.owners + level, side="right"
            )
            states = jnp.clip(jnp.int32(drawn), states, borders[self.owners + 1] - 1)
            due = -jnp.log(clock) / self.leaving[states]
        disc, column = jnp.indices((slots, max(chemistry.graph.bound) + 1), jnp.int32)
        held = jnp.clip(molecules - column * self.receptors - disc, 0, molecules - 1)
        return Discs(states, due, held), jnp.bincount(states, length=wall)

    def holding(self, discs: Discs, disc: Array) -> Int[Array, "..."]:
        """The molecules that some discs hold."""
        return jnp.array([*self.chemistry.graph.bound, 0], jnp.int32)[
            discs.states[disc]
        ]

    def event(self, state: Array, attempt: Array, level: Array) -> Int[Array, ""]:
        """The event that follows an `attempt` to bind, or else the ringing of the clock.

        `level` is a uniform draw between 0 and 1, which picks among the possible events.
        """
        row = state + attempt * len(self.leaving)
        choice = sum(jnp.int32(level >= chance) for chance in take(self.chances, row))
        return take(take(self.events, row), choice)

    def taken(self, event: Array) -> Int[Array, ""]:
        """The molecules that a disc takes from the cleft by this event: 1, 0 or −1."""
        return pick([*self.chemistry.graph.taken, 0, 0, 0], event)

    def gained(self, event: Array) -> Int[Array, ""]:
        """The molecules that a disc gains by this event. It may lose one without freeing it."""
        return pick([*self.chemistry.graph.gained, 0, 0, 0], event)

    def site(self, event: Array) -> Int[Array, ""]:
        """The column of `held` that this event fills or empties, and else 0."""
        bound = self.chemistry.graph.bound
        pairs = ((bound[i], bound[j]) for i, j in self.chemistry.graph.edges)
        sites = [max(before, after) * (before != after) for before, after in pairs]
        return pick([*sites, 0, 0, 0], event)

    def refuses(self, discs: Discs, disc: Array, time: Array) -> Array:
        """Whether it is certain already that this disc cannot bind at a later time."""
        row = len(self.leaving) + take(discs.states, disc)
        return (take(self.chances, row)[-1] == 0) & (time < take(discs.due, disc))

    def after(
        self,
        discs: Discs,
        disc: Array,
        event: Array,
        molecule: Array,
        time: Array,
        clock: Array,
    ) -> Discs:
        """The discs after an event at one of them.

        Args:
            discs: The discs before the event.
            disc: The disc at which it happens.
            event: What happens. One that is no edge leaves the discs as they are.
            molecule: The molecule that binds or is freed, if any.
            time: When it happens.
            clock: An exponential draw, which sets the time in the new state.
        """
        edges, wall = self.chemistry.graph.edges, len(self.leaving) - 1
        disc = jnp.where(event < len(edges), disc, 0)
        state = pick([*(target for _, target in edges), wall, wall, wall], event)
        return Discs(
            put(discs.states, state, disc),
            put(discs.due, time + clock / take(self.leaving, state), disc),
            put(discs.held, molecule, disc, self.site(event)),
        )
