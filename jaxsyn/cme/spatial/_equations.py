"""One implicit Euler step of the means and of their covariance.

The density of solute is that of the latest vesicles, which diffuse freely, plus `modes`. The
covariance is that of a Poisson solute and independent receptors, plus an `excess`. Its variables
are the noisy modes, the molecules of the latest vesicles, each state of each patch, and the tally.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...diffusion._modes import free_density
from ...model._constants import Scalar
from ...numerics._backend import on_cpu
from ...numerics._kernel import one_kernel, stored
from .._surroundings import LinearFilter, Surroundings
from ._constants import Detail, Layout2D, SpatialKinetics
from ._lateral import Lateral

# A state that holds fewer receptors than this in a patch sees the patch's plain density.
_EMPTY = 1e-6
_DOUBT = 3.0  # standard deviations; with so many, the error holds on trains of S2


class Moments(NamedTuple):
    """What changes between two spikes.

    Attributes:
        modes: What binding and earlier vesicles add to the density.
        chances: The chance that each receptor is in each state.
        crossed: For one receptor by itself, the covariance of each state with its part of the
            tally, and with the square of that part's deviation.
        tally: The tally's mean, and its variance and third moment for independent receptors.
        excess: The covariance beyond that of independence.
    """

    modes: Float[Array, "modes modes"]
    chances: Float[Array, "states sites"]
    crossed: Float[Array, "2 states sites"]
    tally: Float[Array, "3"]
    excess: Float[Array, "variables variables"]


class Fresh(NamedTuple):
    """The vesicles of the latest spike that released any, and their age in ms."""

    molecules: Float[Array, "vesicles"]
    points: Float[Array, "2 vesicles"]
    age: Scalar

    @property
    def shares(self) -> Float[Array, "vesicles"]:
        whole = jnp.sum(self.molecules)
        return self.molecules / jnp.where(whole > 0, whole, 1)


class SpatialTally(NamedTuple):
    """A quantity u with du/dt = Σ (gain − shunt u) W − leak u, for each population's W.

    Any `surroundings` make those rates follow u.
    """

    leak: Scalar
    gains: tuple[Scalar, ...]
    shunts: tuple[Scalar, ...]
    surroundings: Surroundings | None = None


class Equations(NamedTuple):
    """The constants of a step, with a copy of its population's at each site."""

    kinetics: SpatialKinetics
    layout: Layout2D
    fresh: Fresh
    spontaneous: Float[Array, "states states sites"]
    binding: Float[Array, "states states sites"]
    freeing: Float[Array, "states states sites"]
    tally: SpatialTally
    drift: Scalar
    leak: Array
    gains: Float[Array, "states sites"]
    shunts: Float[Array, "states sites"]
    is_noisy: Float[Array, "noisy"]  # 1 for each mode that is let fluctuate
    feedback: Array  # 1 if the covariance acts on the means, and else 0

    @classmethod
    def of(
        cls,
        kinetics: SpatialKinetics,
        tally: SpatialTally,
        fresh: Fresh,
        room: Detail,
        used: Detail,
        feedback: Array,
    ) -> "Equations":
        is_noisy = jnp.arange(room.noisy_modes) < used.noisy_modes
        spontaneous, binding, freeing = map(kinetics.at_sites, kinetics.generators())
        return cls(
            kinetics,
            Layout2D.of(kinetics, room, used),
            fresh,
            spontaneous,
            binding,
            freeing,
            tally,
            0.0,
            tally.leak,
            kinetics.by_conductance(tally.gains),
            kinetics.by_conductance(tally.shunts),
            1.0 * jnp.outer(is_noisy, is_noisy).ravel(),
            feedback,
        )

    @property
    def lateral(self) -> Lateral:
        return Lateral(self.kinetics.is_open, len(self.layout.decay))

    @property
    def noisy(self) -> int:
        """The modes that fluctuate, along one side."""
        return round(len(self.is_noisy) ** 0.5)

    def by_patch(
        self, values: Float[Array, "states sites"]
    ) -> Float[Array, "patches states"]:
        """The sum over the receptors of each patch."""
        return ((values * self.kinetics.counts[None]) @ self.layout.shares).T

    def fresh_density(self, t: Array) -> Float[Array, "sites"]:
        """The density at each receptor of one molecule of the latest vesicles, `t` ms from now."""
        kinetics, fresh, age = self.kinetics, self.fresh, self.fresh.age + t
        y, z = (
            self.lateral.density(*each, kinetics.along * age)
            for each in zip(
                kinetics.points.T, self.layout.shapes, fresh.points, strict=True
            )
        )
        across = free_density(jnp.ones(()), kinetics.across * age)[0]
        return (
            across
            * jnp.exp(-kinetics.degradation * age)
            * jnp.sum(fresh.shares[:, None] * y * z, 0)
        )

    def total_leak(self, chances: Array) -> Array:
        """The rate at which the tally relaxes, with the receptors that are open."""
        return self.leak + jnp.sum(self.kinetics.counts[None] * self.shunts * chances)

    def about(self, now: Moments, t: Array) -> "Equations":
        """The equations with the tally's taken about its mean, in its surroundings at `t`."""
        leak, gains, shunts, around = self.tally
        if around is None:
            return self
        variance = self.feedback * (now.tally[1] + now.excess[-1, -1])
        linear = around.linearised(
            LinearFilter(leak, gains, shunts),
            around.others_at(t),
            now.tally[0],
            variance,
        )
        return self._replace(
            drift=linear.drift,
            leak=linear.leak,
            gains=self.kinetics.by_conductance(linear.gains),
            shunts=self.kinetics.by_conductance(linear.shunts),
        )

    def step(self, now: Moments, t: Array, h: Array) -> Moments:
        """The moments at `t`, given those `h` ms before."""
        layout, counts, noisy = self.layout, self.kinetics.counts, self.noisy
        slow = np.maximum(*np.indices(now.modes.shape)) < noisy
        decayed = jnp.exp(-h * layout.decay) * now.modes
        spans = _span(layout.decay, h)
        one_molecule = self.fresh_density(t)
        y, z = layout.shapes
        density = jnp.sum((y @ jnp.where(slow, decayed, now.modes)) * z, 1)
        density += self.kinetics.resting_solute
        density = jnp.maximum(density + jnp.sum(self.fresh.molecules) * one_molecule, 0)
        # How the density at each site follows the field's variables in the covariance.
        sensed = jnp.column_stack(
            [layout.noisy_shapes * self.is_noisy[None], one_molecule]
        )
        seen = jnp.maximum(density[None] + self.feedback * self._shift(now, sensed), 0)

        # Each receptor takes its step at that density, and then answers the slow modes' change.
        leak = self.total_leak(now.chances)
        unit = np.eye(len(seen))[:, :, None]
        matrix = unit - h * (self.spontaneous + seen[:, None] * self.binding)
        inverse, leaky = jnp.split(
            _inverted(jnp.concatenate([matrix, matrix + h * leak * unit], -1)), 2, -1
        )
        chances = _times(now.chances, inverse)
        binds = -jnp.diagonal(self.binding).T
        capture = binds * chances
        answer = _times(h * _times(chances, self.binding), inverse)
        # The net rate at which each state binds.
        absorbs = binds * seen - self.freeing.sum(1)
        flux = jnp.sum(absorbs * chances, 0)
        slope = jnp.sum(absorbs * answer + capture, 0)
        sinks = (
            spans[:noisy, :noisy].reshape(-1, 1) * layout.noisy_shapes.T * counts[None]
        )
        system = jnp.eye(noisy**2) + (sinks * slope[None]) @ layout.noisy_shapes
        change = -layout.noisy_shapes @ (_inverse(system) @ (sinks @ flux))
        chances += answer * change[None]
        modes = decayed - spans * (
            (y * (counts * (flux + slope * change))[:, None]).T @ z
        )

        crossed, tally, effect = self._tally_step(now, chances, leaky, leak, h)
        # The net flux out of each state that binds. It makes solute and receptors covary.
        leaving = (
            binds * seen * chances
            + capture * change[None]
            - _times(chances, self.freeing)
        )
        source = (now.chances + chances) / 2 * leaving.sum(0, keepdims=True) - leaving
        noise = self._noise(sensed, source, -jnp.sum(absorbs * crossed[0], 0))
        jacobian = self._jacobian(
            chances, density + self._doubt(now, sensed), sensed, effect, leak
        )
        relax = _inverse(jnp.eye(len(jacobian)) - h * jacobian)
        return Moments(
            modes, chances, crossed, tally, relax @ (now.excess + h * noise) @ relax.T
        )

    def _shift(self, now: Moments, sensed: Array) -> Float[Array, "states sites"]:
        """By how much the mean density is higher, given that a receptor is in each state."""
        fields, totals = sensed.shape[1], self.by_patch(now.chances)
        block = now.excess[:fields, fields:-1].reshape(fields, *totals.shape)
        covariance = jnp.sum((sensed.T @ self.layout.weights)[:, :, None] * block, 0)
        return (covariance / (jnp.abs(totals) + _EMPTY)).T @ self.layout.shares.T

    def _doubt(self, now: Moments, sensed: Array) -> Float[Array, "sites"]:
        """How far a twin moves the density about which it takes the equations to be linear.

        Merged histories may differ in their solute, and the twin then shows what that costs.
        """
        fields = sensed.shape[1]
        variance = jnp.sum(sensed @ now.excess[:fields, :fields] * sensed, 1)
        return (
            (1 - self.feedback)
            * _DOUBT
            * lax.stop_gradient(jnp.sqrt(jnp.maximum(variance, 0)))
        )

    def _tally_step(
        self, now: Moments, chances: Array, leaky: Array, leak: Array, h: Array
    ) -> tuple[Array, Array, Array]:
        """The new `crossed` and `tally`, and what each state adds to the tally's slope."""
        counts, (mean, variance, third) = self.kinetics.counts[None], now.tally
        of_excess = (self.shunts @ self.layout.weights).T.ravel() @ now.excess[
            -1, len(self.is_noisy) + 1 : -1
        ]
        shunted = self.feedback * (
            jnp.sum(counts * self.shunts * now.crossed[0]) + of_excess
        )
        mean += h * (self.drift + jnp.sum(counts * self.gains * chances) - shunted)
        mean /= 1 + h * self.total_leak(chances)
        effect = self.gains - self.shunts * mean
        offset = effect - jnp.sum(effect * chances, 0, keepdims=True)
        first = _times(now.crossed[0] + h * chances * offset, leaky)
        rise = jnp.sum(first * effect, 0, keepdims=True)
        second = _times(
            now.crossed[1] + 2 * h * (first * offset - chances * rise), leaky
        ) / (1 + h * leak)
        variance = (variance + 2 * h * jnp.sum(counts * rise)) / (1 + 2 * h * leak)
        third = (third + 3 * h * jnp.sum(counts * second * effect)) / (1 + 3 * h * leak)
        return jnp.stack([first, second]), jnp.stack([mean, variance, third]), effect

    def _spread(
        self, values: Float[Array, "states sites"], shares: Array
    ) -> Float[Array, "sites patches*states"]:
        """Each site's values, shared out among the states of its patches."""
        return (shares[:, :, None] * values.T[:, None]).reshape(len(shares), -1)

    def _noise(self, sensed: Array, of_states: Array, of_tally: Array) -> Array:
        """The source of the excess, which joins the noisy modes to the patches and the tally."""
        each = jnp.column_stack([self._spread(of_states, self.layout.shares), of_tally])
        block = (sensed[:, :-1].T * self.kinetics.counts[None]) @ each
        half = jnp.pad(block, [(0, 1 + each.shape[1]), (sensed.shape[1], 0)])
        return half + half.T

    def _jacobian(
        self, chances: Array, density: Array, sensed: Array, effect: Array, leak: Array
    ) -> Float[Array, "variables variables"]:
        """How the slope of each variable of the covariance follows the others."""
        layout, counts, noisy = self.layout, self.kinetics.counts, self.noisy
        states, patches, fields = len(chances), layout.shares.shape[1], sensed.shape[1]
        binds = -jnp.diagonal(self.binding).T
        absorbs = binds * density[None] - self.freeing.sum(1)
        by_field = (counts * jnp.sum(binds * chances, 0))[:, None] * sensed
        of_modes = -sensed[:, :-1].T @ jnp.column_stack(
            [by_field, self._spread(absorbs, layout.weights)]
        )
        binding = (
            self._spread(_times(chances, self.binding) * counts[None], layout.shares).T
            @ sensed
        )
        generators = (self.spontaneous + density[None, None] * self.binding).reshape(
            states**2, -1
        ) @ layout.weights
        blocks = (
            generators.reshape(states, states, patches).T[:, :, None]
            * np.eye(patches)[:, None, :, None]
        )
        rows = jnp.vstack(
            [
                of_modes,
                jnp.zeros(of_modes.shape[1]),
                jnp.hstack([binding, blocks.reshape(patches * states, -1)]),
                jnp.pad((effect @ layout.weights).T.ravel(), (fields, 0)),
            ]
        )
        decay = jnp.concatenate(
            [
                layout.decay[:noisy, :noisy].ravel(),
                jnp.zeros(1 + patches * states),
                leak[None],
            ]
        )
        return jnp.pad(rows, [(0, 0), (0, 1)]) - jnp.diag(decay)


def _span(rate: Array, h: Array) -> Array:
    """The integral of exp(−rate t) over a step. Its slope is right at a rate of 0."""
    is_slow = rate * h < 1e-6
    return jnp.where(
        is_slow,
        h * (1 - rate * h / 2),
        -jnp.expm1(-rate * h) / jnp.where(is_slow, 1, rate),
    )


def _times(
    rows: Float[Array, "states sites"], matrices: Float[Array, "states states sites"]
) -> Float[Array, "states sites"]:
    return functools.reduce(
        jnp.add,
        (row[None] * matrix for row, matrix in zip(rows, matrices, strict=True)),
    )


def _inverted(
    matrices: Float[Array, "states states sites"],
) -> Float[Array, "states states sites"]:
    """Gauss–Jordan elimination at all sites. The diagonal dominates, so it needs no pivots."""
    numbers = np.arange(len(matrices))

    def eliminate(k: Array, now: Array) -> Array:
        is_k = (numbers == k)[:, None]
        row, column = (lax.dynamic_index_in_dim(now, k, axis, False) for axis in (0, 1))
        row = jnp.where(is_k, 1, row) / lax.dynamic_index_in_dim(row, k)
        row, column = stored((row, column))
        others = jnp.where(is_k[None], 0, now) - column[:, None] * row[None]
        return jnp.where(is_k[:, None], row[None], others)

    return one_kernel(lambda: lax.fori_loop(0, len(matrices), eliminate, matrices))()


def _inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """LAPACK's own threads would stall those that take a train's components on a CPU."""
    return (
        _inverted(matrix[:, :, None])[:, :, 0] if on_cpu() else jnp.linalg.inv(matrix)
    )
