"""Exact sample paths of the master equation.

The pair rate changes with time, so bindings are proposed at a bound on it, and each is
accepted with the ratio of the true rate to that bound (thinning).
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..diffusion._cleft import FAILED, integrate
from ..diffusion._collocation import chebyshev_sum
from ..model._parameters import Synapse
from ..numerics._guards import refuse_if
from ..numerics._kernel import take
from ._limits import check_molecules
from ._random import Stream, uniforms
from ._record import Steps

MAX_MOLECULES = 10**9
_BLOCK = 128


class _State(NamedTuple):
    time: Array
    solute: Array
    occupied: Array
    #: The current piece of the pair rate, and the next release.
    piece: Array
    release: Array
    released: Int[Array, "releases"]


class Gillespie(eqx.Module):
    #: The pair rate is a Chebyshev series between each knot and the next.
    knots: Float[Any, "pieces+1"]
    series: Float[Any, "pieces terms"]
    bounds: Float[Any, "pieces 2"]
    receptors: Float[ArrayLike, ""]
    unbinding_rate: Float[ArrayLike, ""]
    degradation_rate: Float[ArrayLike, ""]
    release_times: Float[Any, "releases+1"]

    def __init__(self, synapse: Synapse, until: float, molecules: int) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        field = jax.device_get(integrate(synapse, np.float64(until)))
        field = refuse_if(field, field.failed, FAILED)
        self.knots = np.append(field.knots, np.inf)
        self.series = np.zeros((len(field.knots), field.curves.shape[-1]))
        pieces = np.isfinite(field.knots).sum() - 1
        self.series[:pieces] = field.mixed_pair_rate * field.curves[:pieces, 2]
        swing = np.abs(self.series[:, 1:]).sum(axis=1, keepdims=True)
        self.bounds = np.maximum(self.series[:, :1] + swing * [-1, 1], 0)
        self.receptors = synapse.receptors
        self.unbinding_rate = synapse.unbinding_rate
        self.degradation_rate = synapse.degradation_rate
        self.release_times = np.append(synapse.release.times, np.inf)

    @property
    def state_bytes(self) -> int:
        return 64 * _BLOCK

    def start(self, stream: Stream, released: Int[Array, "releases"]) -> _State:
        zero, first = jnp.float64(0), jnp.int32(0)
        return _State(zero, zero, zero, first, first, released)

    def advance(self, state: _State, stream: Stream) -> tuple[_State, Steps]:
        clock, choice = uniforms(stream, _BLOCK, 2)
        return jax.lax.scan(lambda *x: self._step(*x), state, (-jnp.log(clock), choice))

    def _step(self, state: _State, draw: tuple[Array, Array]) -> tuple[_State, Steps]:
        time, solute, occupied, piece, release, released = state
        start, end = take(self.knots, piece), take(self.knots, piece + 1)
        release_time = take(self.release_times, release)
        low, high = take(self.bounds, piece)
        pairs = solute * (self.receptors - occupied)
        unbinding = self.unbinding_rate * occupied
        leaving = unbinding + self.degradation_rate * solute
        total = leaving + high * pairs

        # The clock has no memory, so it may start afresh wherever the rates jump.
        jump = jnp.minimum(end, release_time)
        time = jnp.minimum(time + draw[0] / total, jump)
        happens, level = time < jump, draw[1] * total

        def true_rate() -> Array:
            x = 2 * (time - start) / (end - start) - 1
            return chebyshev_sum(take(self.series, piece), x)

        # Below the lower bound, where most levels are, the true rate makes no odds.
        binding = pairs * jax.lax.cond(
            level < leaving + low * pairs, lambda: low, true_rate
        )
        unbinds = happens & (level < unbinding)
        degrades = happens & (level >= unbinding) & (level < leaving)
        binds = happens & (level >= leaving) & (level < leaving + binding)

        running = time < jnp.inf
        releases = running & (time >= release_time)
        vesicle = take(released, jnp.minimum(release, len(released) - 1))
        state = _State(
            time,
            solute + releases * vesicle + unbinds - binds - degrades,
            occupied + binds - unbinds,
            piece + (running & (time >= end)),
            release + releases,
            released,
        )
        return state, Steps(time, jnp.int32(jnp.stack([unbinds, binds, degrades])))
