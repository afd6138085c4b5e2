"""Exact sample paths of the master equation.

The pair rates change with time, so bindings are proposed at a bound on them, and each
is accepted with the ratio of the true rate to that bound (thinning).
"""

import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..diffusion._collocation import chebyshev_sum
from ..model._errors import InputError
from ..model._parameters import Synapse, has_two_states
from ..numerics._kernel import take
from ._chemistry import Chemistry, pick
from ._crowding import Crowding
from ._limits import check_molecules
from ._random import Stream, uniforms
from ._record import EventBlock
from ._vesicles import RunVesicles

MAX_MOLECULES = 10**9
MAX_RECEPTORS = 10**9  # for a scheme, whose states are counted in 32 bits
# The events whose random numbers are drawn together. Chosen by trial: a longer block
# vectorises better, and wastes more at the end of a run.
_BLOCK = 128


class _GillespieState(NamedTuple):
    time: Array
    solute: Array
    #: The receptors in each state. As one array, they would stall every step's read.
    counts: list[Array]
    #: The current piece of the crowding, the time of the last release, and the next one's slot.
    piece: Array
    origin: Array
    release: Array
    vesicles: RunVesicles


def check_counts(synapse: Synapse, molecules: int) -> None:
    """Refuse counts that a path cannot hold."""
    check_molecules(molecules, MAX_MOLECULES)
    if synapse.receptors > MAX_RECEPTORS and not has_two_states(synapse):
        raise InputError(
            f"a scheme can be simulated with up to {MAX_RECEPTORS:,} receptors, but "
            f"the synapse has {synapse.receptors:,.0f}; use fewer, or mean_field"
        )


class Gillespie(eqx.Module):
    """A `Simulator` that draws exact paths of the master equation."""

    chemistry: Chemistry
    #: It scales every binding rate.
    crowding: Crowding
    receptors: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]

    def __init__(self, synapse: Synapse, crowding: Crowding) -> None:
        self.chemistry, self.crowding = Chemistry(synapse), crowding
        self.receptors = synapse.receptors
        self.degradation_rate = np.abs(synapse.degradation_rate)

    @property
    def state_bytes(self) -> int:
        return 64 * _BLOCK

    def start(
        self, stream: Stream, vesicles: RunVesicles
    ) -> tuple[_GillespieState, Int[Array, "states"]]:
        counts = self.receptors * self.chemistry.rest
        if not self.chemistry.rests_in_one_state:
            key = jax.random.key(stream, impl="threefry2x32")
            counts = jax.random.multinomial(key, self.receptors, self.chemistry.rest)
        zero, first = jnp.float64(0), jnp.int32(0)
        # One more slot, which never comes, follows the last.
        vesicles = jax.tree.map(lambda x: jnp.append(x, x[-1]), vesicles)
        vesicles = vesicles._replace(
            times=jnp.asarray(vesicles.times).at[-1].set(jnp.inf)
        )
        state = _GillespieState(zero, zero, list(counts), first, zero, first, vesicles)
        return state, jnp.int32(counts)

    def advance(
        self, state: _GillespieState, stream: Stream
    ) -> tuple[_GillespieState, EventBlock]:
        clock, choice = uniforms(stream, _BLOCK, 2)
        return jax.lax.scan(lambda *x: self._step(*x), state, (-jnp.log(clock), choice))

    def _running_sums(self, counts: list[Array], binding: bool) -> list[Any]:
        """The running sums, from 0, of the rates of the edges that bind, or of the others."""
        rates, graph = self.chemistry.rates, self.chemistry.graph
        edges = self.chemistry.edges(binding)
        terms = (rates[edge] * counts[graph.edges[edge][0]] for edge in edges)
        return list(itertools.accumulate(terms, initial=0.0))

    def _step(
        self, state: _GillespieState, draw: tuple[Array, Array]
    ) -> tuple[_GillespieState, EventBlock]:
        time, solute, counts, piece, origin, release, vesicles = state
        chemistry = self.chemistry
        start, end = origin + take(self.crowding.spans, piece)
        release_time, molecules, course, _ = jax.tree.map(
            lambda x: take(x, release), vesicles
        )
        low, high = take(self.crowding.bounds, piece)
        # A level picks the event: first come those of a known rate, and then bindings.
        known = self._running_sums(counts, binding=False)
        known.append(known[-1] + self.degradation_rate * solute)
        mixed = [solute * rate for rate in self._running_sums(counts, binding=True)]
        total = known[-1] + high * mixed[-1]
        order = [*chemistry.edges(False), chemistry.degradation, *chemistry.edges(True)]

        # The clock has no memory, so it may start afresh wherever the rates jump.
        jump = jnp.minimum(end, release_time)
        time = jnp.minimum(time + draw[0] / total, jump)
        level = draw[1] * total

        def above_low() -> tuple[Array, Array]:
            x = 2 * (time - start) / (end - start) - 1
            crowding = chebyshev_sum(take(self.crowding.series, piece), x)
            return known[-1] + low * mixed[-1], jnp.maximum(crowding - low, 0)

        # Bindings lie in two bands, each shared out among the edges. Most levels are in
        # the band below the lower bound, where the true crowding need not be computed.
        floor, band = jax.lax.cond(
            level < known[-1] + low * mixed[-1], lambda: (known[-1], low), above_low
        )
        ends = [*known[1:], *(floor + band * rate for rate in mixed[1:])]
        place = sum(jnp.int32(level >= x) for x in ends)
        place = jnp.where(time < jump, place, len(order))
        event = pick([*order, chemistry.nothing], place)

        running = time < jnp.inf
        releases = running & (time >= release_time)
        lost = pick([*chemistry.graph.taken, 1, 1, 0], event, float)
        changes = chemistry.changes.T[:-1].astype(float)
        state = _GillespieState(
            time,
            solute + releases * molecules - lost,
            [n + take(row, event) for n, row in zip(counts, changes, strict=True)],
            jnp.where(releases, course, piece + (running & (time >= end))),
            jnp.where(releases, time, origin),
            release + releases,
            vesicles,
        )
        return state, EventBlock(time, event)
