"""Exact sample paths of the master equation.

The pair rates change with time, so bindings are proposed at a bound on them, and each
is accepted with the ratio of the true rate to that bound (thinning). Degradation only
lowers that rate, so it needs no steps of its own: each step draws how many molecules it lost.
"""

import itertools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from ..diffusion._collocation import chebyshev_sum
from ..model._constants import Scalar
from ..model._errors import InputError
from ..model._parameters import Synapse, ambient_molecules, has_two_states
from ..numerics._kernel import take
from ._chemistry import Chemistry, pick
from ._crowding import Crowding
from ._limits import check_molecules
from ._random import STRIDE, Stream, skipped, uniforms
from ._record import EventBlock, Losses
from ._vesicles import RunVesicles

MAX_MOLECULES = 10**9
MAX_RECEPTORS = 10**9  # for a scheme, whose states are counted in 32 bits
# The events whose random numbers are drawn together. Chosen by trial: a longer block
# vectorises better, and wastes more at the end of a run.
_BLOCK = 128
# A step ends once about so many molecules are lost. Fewer would take more steps, and with many
# more the chance of losing none would be lost to rounding.
_MOST_LOST = 32.0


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
    receptors: Scalar
    degradation_rate: Scalar
    #: The rate at which ambient molecules arrive, in 1/ms.
    arrival_rate: Scalar

    def __init__(self, synapse: Synapse, crowding: Crowding) -> None:
        self.chemistry, self.crowding = Chemistry(synapse), crowding
        self.receptors = synapse.receptors
        self.degradation_rate = np.abs(synapse.degradation_rate)
        self.arrival_rate = self.degradation_rate * (ambient_molecules(synapse) or 0)

    @property
    def state_bytes(self) -> int:
        return 64 * _BLOCK

    def start(
        self, stream: Stream, vesicles: RunVesicles
    ) -> tuple[_GillespieState, Int[Array, "states"]]:
        counts = self.receptors * self.chemistry.rest
        if self.chemistry.resting_levels:
            key = jax.random.key(stream, impl="threefry2x32")
            counts = jax.random.multinomial(key, self.receptors, self.chemistry.rest)
        zero, first = jnp.float64(0), jnp.int32(0)
        solute = zero if vesicles.solute is None else jnp.float64(vesicles.solute)
        assert vesicles.course is not None
        # One more slot, which never comes, follows the last.
        vesicles = RunVesicles(
            jnp.append(vesicles.times, jnp.inf),
            jnp.append(vesicles.molecules, first),
            jnp.append(vesicles.course, first),
        )
        state = _GillespieState(
            zero, solute, list(counts), first, zero, first, vesicles
        )
        return state, jnp.int32(counts)

    def advance(
        self, state: _GillespieState, stream: Stream
    ) -> tuple[_GillespieState, EventBlock]:
        clock, choice, survival = uniforms(stream, _BLOCK, 3)
        draws: tuple[Array, ...] = -jnp.log(clock), choice, survival
        steps: tuple[Array, ...]
        state, steps = jax.lax.scan(lambda *x: self._step(*x), state, draws)
        time, event, lost = steps
        streams = skipped(
            stream, STRIDE // (2 * _BLOCK) * (_BLOCK + jnp.arange(_BLOCK))
        )
        rates = jnp.full(_BLOCK, self.degradation_rate)
        return state, EventBlock(time, event, Losses(jnp.int32(lost), rates, streams))

    def _running_sums(self, counts: list[Array], binding: bool) -> list[Array | float]:
        """The running sums, from 0, of the rates of the edges that bind, or of the others."""
        rates, graph = self.chemistry.rates, self.chemistry.graph
        edges = self.chemistry.edges(binding)
        terms = (rates[edge] * counts[graph.edges[edge][0]] for edge in edges)
        return list(itertools.accumulate(terms, initial=0.0))

    def _step(
        self, state: _GillespieState, draw: tuple[Array, ...]
    ) -> tuple[_GillespieState, tuple[Array, ...]]:
        before, solute, counts, piece, origin, release, vesicles = state
        chemistry, (clock, choice, survival) = self.chemistry, draw
        start, end = origin + take(self.crowding.spans, piece)
        release_time, molecules, course, *_ = jax.tree.map(
            lambda x: take(x, release), vesicles
        )
        low, high = take(self.crowding.bounds, piece)
        # A level picks the event: first come those of a known rate, and then bindings.
        known = self._running_sums(counts, binding=False)
        known.append(known[-1] + self.arrival_rate)
        for_one = self._running_sums(counts, binding=True)
        total = known[-1] + high * solute * for_one[-1]
        order = [*chemistry.edges(False), chemistry.arrival, *chemistry.edges(True)]

        # The clock has no memory, so it may start afresh wherever the rates jump.
        jump = before + _MOST_LOST / (self.degradation_rate * solute)
        jump = jnp.minimum(jump, jnp.minimum(end, release_time))
        time = jnp.minimum(before + clock / total, jump)
        lost = _degraded(solute, self.degradation_rate * (time - before), survival)
        solute, level = solute - lost, choice * total
        mixed = [solute * rate for rate in for_one]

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
        taken = pick([*chemistry.graph.taken, 0, 0, 0, -1], event, float)
        changes = chemistry.changes.T[:-1].astype(float)
        state = _GillespieState(
            time,
            solute + releases * molecules - taken,
            [n + take(row, event) for n, row in zip(counts, changes, strict=True)],
            jnp.where(releases, course, piece + (running & (time >= end))),
            jnp.where(releases, time, origin),
            release + releases,
            vesicles,
        )
        return state, (time, event, lost)


def _degraded(solute: Array, exposure: Array, level: Array) -> Array:
    """How many molecules are lost, if each survives with the chance exp(−exposure).

    The binomial distribution is inverted at the uniform `level`.
    """

    def some() -> Array:
        odds, none = jnp.expm1(exposure), jnp.exp(-exposure * solute)

        def one_more(carry: tuple) -> tuple:
            count, chance, left = carry
            chance *= odds * (solute - count) / (count + 1)
            return count + 1, chance, left - chance

        def goes_on(carry: tuple) -> Array:
            _, chance, left = carry
            return (left > 0) & (chance > 0)

        count = jax.lax.while_loop(goes_on, one_more, (0 * solute, none, level - none))[
            0
        ]
        return jnp.minimum(count, solute)

    # The chance of any loss is below the mean loss, so most steps need no exponential.
    return jax.lax.cond(1 - level < exposure * solute, some, lambda: 0 * solute)
