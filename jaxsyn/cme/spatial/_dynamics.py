"""The moments of a spatial cleft, as `Dynamics` that the driver can take through a train."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...model._constants import Scalar
from ...numerics._control import LoadController
from ...numerics._integrate import integrate
from ...numerics._light import Values
from ...numerics._tuning import tuned_jit
from ..driver._dynamics import Status
from ._constants import Detail, SpatialKinetics
from ._equations import Equations, Fresh, Moments, SpatialTally
from ._reading import Readout, reading_at
from ._stepping import MAX_STEPS, SpatialProblem, SpatialStepper

# The first step after a release, in units of the time a²/D that molecules take to cross.
_FIRST_STEP = 0.05
_LONG_AGO = 1.0  # ms; the age of the vesicle that an empty cleft is taken to hold


class SpatialState(NamedTuple):
    """The synapse between spikes."""

    moments: Moments
    fresh: Fresh


class SpatialDynamics(eqx.Module):
    """A cleft at one level of detail.

    Attributes:
        kinetics: The synapse.
        tally: What the extra variable follows.
        used: The detail that is used. It is not static, so that a rougher twin shares the program.
        feedback: 1 if the covariance acts on the means, and else 0.
        tolerance: The error that each time step aims at.
        room: The detail that the arrays have room for.
        vesicles: The vesicles of one spike that can land apart.
    """

    kinetics: SpatialKinetics
    tally: SpatialTally
    used: Detail
    feedback: Scalar
    tolerance: Scalar
    room: Detail = eqx.field(static=True)
    vesicles: int = eqx.field(static=True)

    def at_rest(self) -> SpatialState:
        return _at_rest(self)

    def release(self, state: SpatialState, size: Scalar) -> SpatialState:
        if not np.ndim(size):
            size = size * np.eye(1, 3 * self.vesicles).reshape(-1, 3)
        return _released(self, state, size)

    def advance(
        self, state: SpatialState, t0: Scalar, ts: Float[Values, "time"]
    ) -> tuple[SpatialState, Readout, Status]:
        if (around := self.tally.surroundings) is None:
            return _advanced(self, state, ts - t0)
        tally = self.tally._replace(surroundings=around.since(t0))
        return _advanced(dataclasses.replace(self, tally=tally), state, ts - t0)

    def merge(
        self, weights: Values, states: SpatialState, spread: bool
    ) -> SpatialState:
        return _merged(self, weights, states, spread)

    def read(self, path: Readout) -> Readout:
        return path

    def noted(self, state: SpatialState) -> SpatialState:
        """The state in which the tally has risen by the number of open receptors."""
        return _noted(self, state)

    def equations(self, fresh: Fresh) -> Equations:
        return Equations.of(
            self.kinetics, self.tally, fresh, self.room, self.used, self.feedback
        )

    def empty(self) -> Fresh:
        return Fresh(
            jnp.zeros(self.vesicles),
            jnp.full((2, self.vesicles), 0.5),
            jnp.float64(_LONG_AGO),
        )


@tuned_jit(short_runs=True)
def _at_rest(dynamics: SpatialDynamics) -> SpatialState:
    kinetics, room = dynamics.kinetics, dynamics.room
    chances = kinetics.at_rest()
    variables = (
        room.noisy_modes**2 + len(kinetics.graphs) * room.patches * kinetics.states + 2
    )
    moments = Moments(
        jnp.zeros((room.modes, room.modes)),
        chances,
        jnp.zeros((2, *chances.shape)),
        jnp.zeros(3),
        jnp.zeros((variables, variables)),
    )
    return SpatialState(moments, dynamics.empty())


def _folded(dynamics: SpatialDynamics, state: SpatialState) -> Moments:
    """The moments with the latest vesicles among the modes."""
    (moments, fresh), kinetics = state, dynamics.kinetics
    equations, noisy = dynamics.equations(fresh), dynamics.room.noisy_modes
    y, z = (
        equations.lateral.amplitudes(x, kinetics.along * fresh.age)
        for x in fresh.points
    )
    one_molecule = (
        jnp.exp(-kinetics.degradation * fresh.age) * (fresh.shares[:, None] * y).T @ z
    )
    place, size = noisy**2, len(moments.excess)
    moved = jnp.pad(
        one_molecule[:noisy, :noisy].ravel() * equations.is_noisy, (0, size - place)
    )
    return moments._replace(
        modes=moments.modes + jnp.sum(fresh.molecules) * one_molecule,
        excess=_added(moments.excess, moved - np.eye(size)[place], np.eye(size)[place]),
    )


def _added(covariance: Array, target: Values, source: Values) -> Array:
    """The covariance once each variable has gained `target` times the sum along `source`."""
    target, source = jnp.asarray(target), jnp.asarray(source)
    covariance += jnp.outer(target, source @ covariance)
    return covariance + jnp.outer(covariance @ source, target)


@tuned_jit(short_runs=True)
def _released(
    dynamics: SpatialDynamics, state: SpatialState, rows: Float[Array, "vesicles 3"]
) -> SpatialState:
    kinetics, moments = dynamics.kinetics, _folded(dynamics, state)
    molecules = rows[:, 0] * kinetics.transmitters
    points = (
        jnp.stack(kinetics.release_point)[:, None]
        + kinetics.release_radius * rows[:, 1:].T
    )
    # A vesicle's count is certain, which is a Poisson count less its variance.
    own = np.eye(len(moments.excess))[dynamics.room.noisy_modes**2]
    moments = moments._replace(
        excess=moments.excess - molecules.sum() * np.outer(own, own)
    )
    new = SpatialState(moments, Fresh(molecules, points, jnp.zeros(())))
    return jax.tree.map(
        lambda *both: jnp.where(rows[:, 0].sum() > 0, *both), new, state
    )


@tuned_jit()
def _advanced(
    dynamics: SpatialDynamics, state: SpatialState, ts: Float[Array, "time"]
) -> tuple[SpatialState, Readout, Status]:
    equations, age = dynamics.equations(state.fresh), lax.stop_gradient(state.fresh.age)
    # Steps have no derivative, so that in the end's time comes from stretching them all.
    pace = jnp.where(ts[-1] > 0, ts[-1], 1.0)
    pace /= lax.stop_gradient(pace)
    first_step = lax.stop_gradient(_FIRST_STEP / dynamics.kinetics.across)
    found = integrate(
        SpatialStepper(),
        None,
        LoadController(-age[None], first_step),
        (jnp.zeros(()), state.moments),
        ts / pace,
        SpatialProblem(equations, dynamics.tolerance, pace),
        first_step=first_step + age / 8,
        max_steps=MAX_STEPS,
        save=lambda t, now: reading_at(equations, pace * t, now),
    )
    end = SpatialState(found.end, state.fresh._replace(age=state.fresh.age + ts[-1]))
    stalled = found.steps == MAX_STEPS
    flags = found.steps, stalled, ~found.finished & ~stalled, jnp.zeros(())
    return end, found.saved, Status(*(1.0 * flag for flag in flags))


@tuned_jit(short_runs=True)
def _merged(
    dynamics: SpatialDynamics, weights: Array, states: SpatialState, spread: Array
) -> SpatialState:
    equations, noisy = dynamics.equations(dynamics.empty()), dynamics.room.noisy_modes
    parts = jax.vmap(lambda state: _folded(dynamics, state))(states)
    mean = jax.tree.map(lambda x: jnp.tensordot(weights, x, 1), parts)

    def between(part: Moments) -> tuple[Array, Array]:
        """What one part's offset adds to the excess, and to the tally's third moment."""
        offset = jax.tree.map(jnp.subtract, part, mean)
        modes = offset.modes[:noisy, :noisy].ravel() * equations.is_noisy
        patches, u = equations.by_patch(offset.chances), offset.tally[0]
        whole = jnp.concatenate([modes, jnp.zeros(1), patches.ravel(), u[None]])
        # Independent receptors with the mean chances already hold each one's own share of it.
        own = jax.vmap(
            lambda row: equations.by_patch(row[None] * offset.chances), out_axes=1
        )(offset.chances)
        own = (own[:, :, None] * np.eye(len(own))[:, None, :, None]).reshape(
            patches.size, -1
        )
        excess = spread * jnp.outer(whole, whole) - jnp.pad(own, (noisy**2 + 1, 1))
        return excess, spread * u * (u**2 + 3 * (part.tally[1] + part.excess[-1, -1]))

    excess, third = (jnp.tensordot(weights, x, 1) for x in jax.vmap(between)(parts))
    mean = mean._replace(
        excess=mean.excess + excess, tally=mean.tally + np.eye(3)[2] * third
    )
    return SpatialState(mean, dynamics.empty()._replace(age=states.fresh.age.min()))


@tuned_jit(short_runs=True)
def _noted(dynamics: SpatialDynamics, state: SpatialState) -> SpatialState:
    kinetics, moments, room = dynamics.kinetics, state.moments, dynamics.room
    marks = np.sign(kinetics.padded(kinetics.conductances))
    is_open = kinetics.at_sites(marks)
    chance = jnp.sum(is_open * moments.chances, 0)
    source = np.pad(marks.repeat(room.patches, 0).ravel(), (room.noisy_modes**2 + 1, 1))
    moments = moments._replace(
        crossed=moments.crossed
        + np.eye(2)[0][:, None, None]
        * (moments.chances * (is_open - chance[None]))[None],
        tally=moments.tally + np.eye(3)[0] * (kinetics.counts @ chance),
        excess=_added(moments.excess, np.eye(len(source))[-1], source),
    )
    return state._replace(moments=moments)
