"""Molecules in three dimensions, moved in fixed steps as in the paper.

A molecule whose step crosses the postsynaptic wall on a free receptor binds with the
chance κ0 √(π dt / D) (Erban and Chapman, 2007), and is otherwise reflected. Unbinding
is that step in reverse, so that equilibria do not depend on dt.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..model._errors import InputError
from ..model._parameters import Synapse
from ..numerics._kernel import put, take
from ._geometry import Geometry
from ._limits import capacity, check_molecules
from ._random import Stream, skipped, uniforms
from ._record import Steps
from ._vesicles import birth_times
from ._wall import Wall, build_wall, folded

MAX_MOLECULES = 2**19
_PAPER_STEP = 1e-5  # ms
_BLOCK = 16
_DRAWS = 4
_SOLUTE, _BOUND, _GONE = np.arange(3, dtype=np.int32)


class _Molecules(NamedTuple):
    """In units of the cleft's width and side. The receptors are at x = 1."""

    x: Float[Array, "molecules"]
    y: Float[Array, "molecules"]
    z: Float[Array, "molecules"]
    status: Int[Array, "molecules"]


class _State(NamedTuple):
    step: Int[Array, ""]
    molecules: _Molecules
    #: The first step in which each molecule moves.
    births: Float[Array, "molecules"]
    free: Int[Array, "receptors"]


def checked_step(synapse: Synapse, geometry: Geometry, step: float | None) -> float:
    """The time step in ms: by default the paper's, or smaller by powers of ten."""
    diffusion = float(synapse.diffusion_coefficient)
    reactivity = synapse.binding_rate / geometry.coverage(int(synapse.receptors))
    # The inverse of the step that spans the cleft, binds for sure, or outlasts a state.
    pace = max(
        2 * diffusion / synapse.cleft_width**2,
        math.pi * reactivity**2 / diffusion,
        synapse.unbinding_rate,
        synapse.degradation_rate,
    )
    if step is None:
        return _PAPER_STEP / 10 ** max(
            0, math.ceil(math.log10(_PAPER_STEP * pace * 25))
        )
    if step * pace > 0.5:
        raise InputError(
            f"time_step must be at most {0.5 / pace:.3g} ms for this synapse, but it "
            f"is {step:g}; a molecule would do too much in one step"
        )
    return step


def moves(synapse: Synapse, molecules: int, until: float, time_step: float) -> float:
    """Roughly how many moves a run takes, if it ends when its last molecule does."""
    unbinding, degradation = synapse.unbinding_rate, synapse.degradation_rate
    if unbinding > 0 and degradation > 0:
        capture = synapse.binding_rate / synapse.cleft_width
        life = (1 + capture / unbinding) / degradation + 1 / unbinding
        last = max((t for t in synapse.release.times if t <= until), default=0)
        until = min(until, last + life * (1 + math.log1p(molecules)))
    return capacity(molecules, 8) * until / time_step


class Brownian(eqx.Module):
    wall: Wall
    time_step: Float[ArrayLike, ""]
    #: The standard deviation of a step across and along the cleft.
    across: Float[ArrayLike, ""]
    along: Float[ArrayLike, ""]
    #: Chances within one step.
    binding: Float[ArrayLike, ""]
    unbinding: Float[ArrayLike, ""]
    degradation: Float[ArrayLike, ""]
    release_steps: Float[np.ndarray, "releases"]
    slots: int = eqx.field(static=True)

    def __init__(
        self, synapse: Synapse, geometry: Geometry, molecules: int, time_step: float
    ) -> None:
        check_molecules(molecules, MAX_MOLECULES)
        receptors, diffusion = int(synapse.receptors), synapse.diffusion_coefficient
        reactivity = synapse.binding_rate / geometry.coverage(receptors)
        deviation = np.sqrt(2 * diffusion * time_step)
        self.wall = build_wall(geometry, receptors)
        self.time_step = np.float64(time_step)
        self.across = deviation / synapse.cleft_width
        self.along = deviation / geometry.lateral_size
        self.binding = reactivity * np.sqrt(np.pi * time_step / diffusion)
        self.unbinding = synapse.unbinding_rate * time_step
        self.degradation = -np.expm1(-synapse.degradation_rate * time_step)
        self.release_steps = np.rint(np.divide(synapse.release.times, time_step))
        self.slots = capacity(molecules, 8)

    @property
    def state_bytes(self) -> int:
        return 192 * self.slots + 4 * len(self.wall.centres)

    def start(self, stream: Stream, released: Int[Array, "releases"]) -> _State:
        births = birth_times(self.release_steps, released, self.slots)
        x, y, z = (jnp.full(self.slots, at) for at in (0.0, *self.wall.release_point))
        molecules = _Molecules(x, y, z, jnp.where(births < jnp.inf, _SOLUTE, _GONE))
        return _State(jnp.int64(0), molecules, births, self.wall.all_free())

    def advance(self, state: _State, stream: Stream) -> tuple[_State, Steps]:
        streams = skipped(stream, 2 * _DRAWS * MAX_MOLECULES * jnp.arange(_BLOCK))
        over = jnp.all(state.molecules.status == _GONE)
        state, steps = jax.lax.scan(lambda *x: self._step(*x), state, streams)
        return state, steps._replace(time=jnp.where(over, jnp.inf, steps.time))

    def _step(self, state: _State, stream: Stream) -> tuple[_State, Steps]:
        old = state.molecules
        chance, *draws = uniforms(stream, self.slots, _DRAWS)
        dx, dy, dz = map(_normal, draws)
        solute = (old.status == _SOLUTE) & (state.births <= state.step)
        degrades = solute & (1 - chance < self.degradation)
        x = old.x + self.across * dx
        new = _Molecules(
            jnp.where(solute, folded(x), old.x),
            jnp.where(solute, folded(old.y + self.along * dy), old.y),
            jnp.where(solute, folded(old.z + self.along * dz), old.z),
            jnp.where(degrades, _GONE, old.status),
        )
        attempts = solute & ~degrades & (jnp.abs(x) > 1) & (chance < self.binding)
        unbinds = (old.status == _BOUND) & (chance < self.unbinding)
        spare = skipped(stream, _DRAWS * MAX_MOLECULES)
        new, free, bindings = self._react(new, state.free, attempts | unbinds, spare)
        counts = jnp.int32(jnp.stack([unbinds.sum(), bindings, degrades.sum()]))
        state = _State(state.step + 1, new, state.births, free)
        return state, Steps(state.step * self.time_step, counts)

    def _react(
        self, molecules: _Molecules, free: Array, waiting: Array, stream: Stream
    ) -> tuple[_Molecules, Array, Array]:
        """The few molecules at a receptor take turns, so that no two bind the same."""
        numbers = jnp.where(waiting, jnp.arange(self.slots, dtype=jnp.int32), -1)

        def react(carry: tuple) -> tuple:
            number, molecules, free, bindings = carry
            x, y, z, status = (take(values, number) for values in molecules)
            receptor = self.wall.receptor_at(y, z)
            unbinds = status == _BOUND
            binds = ~unbinds & (take(free, receptor) == 1)
            u = [x[0] for x in uniforms(skipped(stream, _DRAWS * number), 1, _DRAWS)]
            # A distance with the density of those that cross the wall in one step.
            distance = self.across * u[0] * jnp.sqrt(-2 * jnp.log(u[1]))
            after = _Molecules(
                jnp.where(unbinds, folded(1 - distance), x),
                jnp.where(unbinds, folded(y + self.along * _normal(u[2])), y),
                jnp.where(unbinds, folded(z + self.along * _normal(u[3])), z),
                jnp.where(binds, _BOUND, _SOLUTE),
            )
            return (
                jnp.where(numbers < number, numbers, -1).max(),
                jax.tree.map(lambda old, new: put(old, new, number), molecules, after),
                put(free, take(free, receptor) - binds + unbinds, receptor),
                bindings + binds,
            )

        start = (numbers.max(), molecules, free, jnp.int64(0))
        return jax.lax.while_loop(lambda carry: carry[0] >= 0, react, start)[1:]


def _normal(uniform: Array) -> Array:
    """To seven digits and 5.4 σ: ample for one step, and ten times cheaper."""
    edge = 1 - 2.0**-24
    centred = jnp.float32(jnp.clip(2 * uniform - 1, -edge, edge))
    return math.sqrt(2) * jnp.float64(jax.lax.erf_inv(centred))
