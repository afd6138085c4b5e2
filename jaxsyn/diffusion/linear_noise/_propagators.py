"""The solution of the linear-noise equations over steps of time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model._parameters import Membrane
from .._kinetics import Kinetics
from ._equations import drift_and_diffusion
from ._matrices import identity_like, inverse, matmul
from ._path import Path


class Propagator(NamedTuple):
    """Over each step, x becomes `transition` x + N(0, `noise`).

    A steady force f on x would add `response` f.
    """

    transition: Float[Array, "n n steps"]
    noise: Float[Array, "n n steps"]
    response: Float[Array, "n n steps"]

    def twice(self) -> "Propagator":
        move = self.transition
        return Propagator(
            matmul(move, move),
            matmul(matmul(move, self.noise), move.swapaxes(0, 1)) + self.noise,
            matmul(move, self.response) + self.response,
        )

    def by_step(self) -> "Propagator":
        """The same matrices with the axis of steps first, as a scan needs them."""
        return Propagator(*(jnp.moveaxis(part, -1, 0) for part in self))


def coefficients(
    kinetics: Kinetics, membrane: Membrane | None, path: Path
) -> tuple[Array, Array]:
    """Drift and diffusion along a path. With a membrane, x ends with the potential."""
    cleft = path.cleft
    if membrane is None:
        return drift_and_diffusion(kinetics, cleft)
    drive = membrane.channel_rate * (membrane.driving_force - path.potential)
    conducting = np.array(kinetics.conductances) @ cleft.states
    leak = membrane.leak_rate + membrane.channel_rate * conducting
    return drift_and_diffusion(kinetics, cleft, (drive, leak))


def propagators(drift: Array, diffusion: Array, h: Array, doublings: int) -> Propagator:
    """Steps of length `h` with constant coefficients, by scaling and squaring.

    The smallest step is the trapezoidal rule's, which is stable and keeps a stationary
    covariance exact. Correlations decay as they should up to a rate of 4^doublings / h.
    """
    h = h[None, None] / 2**doublings
    unit = identity_like(drift)
    half = inverse(unit - drift * h / 2)
    noise = matmul(matmul(half, diffusion * h), half.swapaxes(0, 1))
    small = Propagator(2 * half - unit, noise, half * h)
    return jax.lax.fori_loop(0, doublings, lambda _, step: step.twice(), small)
