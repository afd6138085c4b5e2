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

from ..calls._guards import refuse_if
from ..diffusion._cleft import FAILED, integrate
from ..diffusion._collocation import chebyshev_sum
from ..model._errors import InputError
from ..model._parameters import Synapse, has_two_states
from ..numerics._kernel import take
from ._chemistry import Chemistry, pick
from ._limits import check_molecules
from ._random import Stream, uniforms
from ._record import EventBlock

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
    #: The current piece of the crowding, and the next release.
    piece: Array
    release: Array
    released: Int[Array, "releases"]


class Gillespie(eqx.Module):
    """A `Simulator` that draws exact paths of the master equation."""

    chemistry: Chemistry
    #: The crowding at the receptors, which scales every binding rate, is a Chebyshev
    #: series between each knot and the next.
    knots: Float[Any, "pieces+1"]
    series: Float[Any, "pieces terms"]
    bounds: Float[Any, "pieces 2"]
    receptors: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]
    release_times: Float[Any, "releases+1"]

    def __init__(self, synapse: Synapse, until: float, molecules: int) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        if synapse.receptors > MAX_RECEPTORS and not has_two_states(synapse):
            raise InputError(
                f"a scheme can be simulated with up to {MAX_RECEPTORS:,} receptors, but "
                f"the synapse has {synapse.receptors:,.0f}; use fewer, or mean_field"
            )
        field = jax.device_get(integrate(synapse, np.float64(until)))
        field = refuse_if(field, field.failed, FAILED)
        self.chemistry = Chemistry(synapse)
        self.knots = np.append(field.knots, np.inf)
        self.series = np.zeros((len(field.knots), field.curves.shape[-1]))
        pieces = np.isfinite(field.knots).sum() - 1
        self.series[:pieces] = field.curves[:pieces, 2]
        swing = np.abs(self.series[:, 1:]).sum(axis=1, keepdims=True)
        self.bounds = np.maximum(self.series[:, :1] + swing * [-1, 1], 0)
        self.receptors = synapse.receptors
        self.degradation_rate = np.abs(synapse.degradation_rate)
        self.release_times = np.append(synapse.release.times, np.inf)

    @property
    def state_bytes(self) -> int:
        return 64 * _BLOCK

    def start(
        self, stream: Stream, released: Int[Array, "releases"]
    ) -> tuple[_GillespieState, Int[Array, "states"]]:
        counts = self.receptors * self.chemistry.rest
        if not self.chemistry.rests_in_one_state:
            key = jax.random.key(stream, impl="threefry2x32")
            counts = jax.random.multinomial(key, self.receptors, self.chemistry.rest)
        zero, first = jnp.float64(0), jnp.int32(0)
        return _GillespieState(
            zero, zero, list(counts), first, first, released
        ), jnp.int32(counts)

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
        time, solute, counts, piece, release, released = state
        chemistry = self.chemistry
        start, end = take(self.knots, piece), take(self.knots, piece + 1)
        release_time = take(self.release_times, release)
        low, high = take(self.bounds, piece)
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
            crowding = chebyshev_sum(take(self.series, piece), x)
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
        vesicle = take(released, jnp.minimum(release, len(released) - 1))
        lost = pick([*chemistry.graph.taken, 1, 0], event, float)
        changes = chemistry.changes.T[:-1].astype(float)
        state = _GillespieState(
            time,
            solute + releases * vesicle - lost,
            [n + take(row, event) for n, row in zip(counts, changes, strict=True)],
            piece + (running & (time >= end)),
            release + releases,
            released,
        )
        return state, EventBlock(time, event)
