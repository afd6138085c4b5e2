"""Molecules in three dimensions, moved in fixed steps as in the paper.

A molecule whose step crosses the postsynaptic wall on a disc binds with the chance
κ0 √(π dt / D) (Erban and Chapman, 2007), where κ0 is that of the disc's state. It is
otherwise reflected. Unbinding is that step in reverse, so that equilibria do not depend
on dt.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..model._errors import InputError
from ..model._geometry import Geometry
from ..model._parameters import Synapse
from ..numerics._kernel import put, take
from ._chemistry import Chemistry, disc_reactivity
from ._discs import DiscRules, Discs
from ._escape import touches
from ._limits import capacity, check_molecules
from ._queue import Queue, build_queue
from ._random import STRIDE, Stream, exponential, normal, skipped, uniforms
from ._record import EventBlock
from ._vesicles import RunVesicles
from ._wall import Wall, build_wall, centres_of, folded

MAX_MOLECULES = 2**19
_PAPER_STEP = 1e-5  # ms
# A step times the fastest rate is at most 1/25 by default, and 1/2 if the user chose it.
# Both were chosen by trial: the bias of a step grows with that product.
_DEFAULT_MARGIN, _COARSEST = 25, 0.5
_BLOCK = 16  # events between two looks at whether the run has ended
_SOLUTE, _BOUND, _GONE, _ESCAPED = np.arange(4, dtype=np.int32)


class _Molecules(NamedTuple):
    """The molecules, in units of the cleft's width and side. The receptors are at x = 1."""

    x: Float[Array, "molecules"]
    y: Float[Array, "molecules"]
    z: Float[Array, "molecules"]
    status: Int[Array, "molecules"]
    #: A molecule's own number if it tried to bind or was lost in the last step, or −1.
    ticket: Int[Array, "molecules"]


class _BrownianState(NamedTuple):
    #: The steps so far. The discs' clocks count in steps too.
    step: Float[Array, ""]
    molecules: _Molecules
    #: The first step in which each molecule moves.
    births: Float[Array, "molecules"]
    #: The highest ticket that is still to be served, or −1.
    waiting: Int[Array, ""]
    discs: Discs
    clocks: Queue


def checked_step(synapse: Synapse, geometry: Geometry, step: float | None) -> float:
    """The time step in ms: by default the paper's, or smaller by powers of ten."""
    diffusion = float(synapse.diffusion_coefficient)
    reactivity = disc_reactivity(synapse, geometry)
    # Closed sides only fold a step back, so it may be as long as they are far apart, or longer.
    side = geometry.lateral_size if geometry.sides == "open" else math.inf
    # The fastest of four rates: of crossing the cleft, of binding at the first contact, of
    # leaving a state, and of degradation.
    pace = max(
        2 * diffusion / min(synapse.cleft_width, side) ** 2,
        math.pi * reactivity**2 / diffusion,
        Chemistry(synapse).spontaneous.sum(axis=1).max(),
        synapse.degradation_rate,
    )
    if step is None:
        return _PAPER_STEP / 10 ** max(
            0, math.ceil(math.log10(_PAPER_STEP * pace * _DEFAULT_MARGIN))
        )
    if step * pace > _COARSEST:
        raise InputError(
            f"time_step must be at most {_COARSEST / pace:.3g} ms for this synapse, but it "
            f"is {step:g}; a molecule or a receptor would do too much in one step"
        )
    return step


class Brownian(eqx.Module):
    """A `Simulator` that moves every molecule in fixed steps of time."""

    wall: Wall
    rules: DiscRules
    time_step: Float[ArrayLike, ""]
    #: The standard deviation of a step across and along the cleft.
    across: Float[ArrayLike, ""]
    along: Float[ArrayLike, ""]
    #: Chances within one step. Binding is that of the state that binds fastest.
    binding: Float[ArrayLike, ""]
    degradation: Float[ArrayLike, ""]
    slots: int = eqx.field(static=True)
    is_open: bool = eqx.field(static=True)

    def __init__(
        self, synapse: Synapse, geometry: Geometry, molecules: int, time_step: float
    ) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        centres = centres_of(synapse, geometry).values()
        diffusion = synapse.diffusion_coefficient
        reactivity = disc_reactivity(synapse, geometry)
        self.is_open = geometry.sides == "open"
        deviation = np.sqrt(2 * diffusion * time_step)
        self.wall = build_wall(geometry, *centres)
        self.rules = DiscRules(Chemistry(synapse), list(map(len, centres)), time_step)
        self.time_step = np.float64(time_step)
        self.across = deviation / synapse.cleft_width
        self.along = deviation / geometry.lateral_size
        self.binding = reactivity * np.sqrt(np.pi * time_step / diffusion)
        self.degradation = -np.expm1(-synapse.degradation_rate * time_step)
        self.slots = capacity(
            molecules + self.chemistry.has_ambient * self.rules.reserved, 8
        )

    @property
    def chemistry(self) -> Chemistry:
        return self.rules.chemistry

    @property
    def state_bytes(self) -> int:
        return 192 * self.slots + 64 * len(self.wall.centres)

    def start(
        self, stream: Stream, vesicles: RunVesicles
    ) -> tuple[_BrownianState, Int[Array, "states"]]:
        births = jnp.rint(vesicles.births(self.slots) / self.time_step)
        x = jnp.zeros(self.slots)
        (y, z) = vesicles.origins(self.slots, self.wall.release_point)
        status = jnp.where(births < jnp.inf, _SOLUTE, _GONE)
        discs, counts = self.rules.start(stream, self.slots)
        if self.chemistry.has_ambient:
            disc, level = self.rules.owners_of(self.slots)
            is_held = (level > 0) & (level <= self.rules.holding(discs, disc))
            y, z = jnp.where(
                is_held[None], self.wall.centres[disc].T, jnp.stack([y, z])
            )
            status = jnp.where(is_held, _BOUND, status)
            births = jnp.where(is_held, 0, births)
        molecules = _Molecules(x, y, z, status, jnp.full(self.slots, -1, jnp.int32))
        step, waiting, clocks = jnp.float64(0), jnp.int32(-1), build_queue(discs.due)
        return _BrownianState(step, molecules, births, waiting, discs, clocks), counts

    def advance(
        self, state: _BrownianState, stream: Stream
    ) -> tuple[_BrownianState, EventBlock]:
        # While no molecule is solute, skip to the next release or the next clock.
        solute = state.molecules.status == _SOLUTE
        # Times sort as their bits do, and only integers can be reduced in a kernel.
        births = jnp.where(solute, state.births, jnp.inf).view(jnp.int64)
        wake = jnp.minimum(births.min().view(jnp.float64), self._ringing(state))
        skips = (state.waiting < 0) & (wake > state.step)
        state = state._replace(step=jnp.where(skips, wake, state.step))
        streams = skipped(stream, STRIDE // _BLOCK * jnp.arange(_BLOCK))
        return jax.lax.scan(lambda *x: self._next_event(*x), state, streams)

    def _ringing(self, state: _BrownianState) -> Array:
        """The step in which the first of the discs' clocks rings."""
        return jnp.ceil(state.clocks.first()[0])

    def _pending(self, state: _BrownianState) -> Array:
        """Whether a molecule or a disc is still to be served in this step."""
        return (state.waiting >= 0) | (self._ringing(state) <= state.step)

    def _next_event(
        self, state: _BrownianState, stream: Stream
    ) -> tuple[_BrownianState, EventBlock]:
        """Handle one molecule or disc. If none is waiting, first move all by one step."""
        moves = ~self._pending(state)
        molecules, waiting = jax.lax.cond(
            moves,
            lambda: self._moved(state, stream),
            lambda: (state.molecules, state.waiting),
        )
        step = state.step + moves
        state = state._replace(step=step, molecules=molecules, waiting=waiting)

        def serve(carry: tuple) -> tuple:
            return False, *self._react(carry[1], skipped(stream, 6 * MAX_MOLECULES))

        # A loop of one turn at most, since a branch would copy the buffers.
        _, state, event = jax.lax.while_loop(
            lambda carry: carry[0],
            serve,
            (self._pending(state), state, jnp.int32(self.chemistry.nothing)),
        )
        return state, EventBlock(step * self.time_step, event)

    def _moved(self, state: _BrownianState, stream: Stream) -> tuple[_Molecules, Array]:
        """Move every solute molecule by one step, and give tickets to those that react."""
        old = state.molecules
        chance, *draws = uniforms(stream, self.slots, 6 if self.is_open else 4)
        dx, dy, dz = map(normal, draws[:3])
        solute = (old.status == _SOLUTE) & (state.births <= state.step)
        degrades = solute & (1 - chance < self.degradation)
        x = old.x + self.across * dx
        y = old.y + self.along * dy
        z = old.z + self.along * dz
        status = jnp.where(degrades, _GONE, old.status)
        for start, end, level in zip((old.y, old.z), (y, z), draws[3:], strict=False):
            low, high = touches(
                start, end, jnp.square(self.along) / 2, (exponential(level),) * 2
            )
            status = jnp.where(solute & (low | high), _ESCAPED, status)
        waits = (status != old.status) | (
            solute & (jnp.abs(x) > 1) & (chance < self.binding)
        )
        new = _Molecules(
            jnp.where(solute, folded(x), old.x),
            jnp.where(solute, folded(y), old.y),
            jnp.where(solute, folded(z), old.z),
            status,
            jnp.where(waits, jnp.arange(self.slots, dtype=jnp.int32), -1),
        )
        return new, new.ticket.max()

    def _react(
        self, state: _BrownianState, stream: Stream
    ) -> tuple[_BrownianState, Array]:
        """Handle the molecule with the highest ticket, or else the disc whose clock rings first.

        Molecules take turns, so that no two bind the same site.
        """
        rules, chemistry = self.rules, self.chemistry
        level, clock, *u = (x[0] for x in uniforms(stream, 1, 6))
        attempt, number = state.waiting >= 0, jnp.maximum(state.waiting, 0)
        _, y, z, status, _ = (take(values, number) for values in state.molecules)
        disc = jnp.where(attempt, self.wall.receptor_at(y, z), state.clocks.first()[1])
        now = take(state.discs.states, disc)
        event = rules.event(now, attempt, level)
        event = jnp.where(attempt & (status == _GONE), chemistry.degradation, event)
        event = jnp.where(attempt & (status == _ESCAPED), chemistry.escape, event)
        binds, unbinds = rules.taken(event) > 0, rules.taken(event) < 0

        freed = take(take(state.discs.held, disc), rules.site(event))
        number = jnp.where(unbinds, freed, number)
        x, y, z, status, _ = (take(values, number) for values in state.molecules)
        # A distance with the density of those that cross the wall in one step.
        distance = self.across * u[0] * jnp.sqrt(-2 * jnp.log(u[1]))
        after = _Molecules(
            jnp.where(unbinds, folded(1 - distance), x),
            jnp.where(unbinds, folded(y + self.along * normal(u[2])), y),
            jnp.where(unbinds, folded(z + self.along * normal(u[3])), z),
            jnp.where(binds, _BOUND, jnp.where(unbinds, _SOLUTE, status)),
            jnp.int32(-1),
        )
        molecules = jax.tree.map(lambda *x: put(*x, number), state.molecules, after)
        waiting = jax.lax.cond(
            attempt, jnp.max, lambda _: after.ticket, molecules.ticket
        )
        discs = rules.after(
            state.discs, disc, event, number, state.step, -jnp.log(clock)
        )
        changed = event < chemistry.degradation
        clocks = state.clocks.rescheduled(disc, take(discs.due, disc), changed)
        return _BrownianState(
            state.step, molecules, state.births, waiting, discs, clocks
        ), event
