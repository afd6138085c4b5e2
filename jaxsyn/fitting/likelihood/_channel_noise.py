"""The covariance that the opening and closing of channels gives the bins."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...diffusion._kinetics import Kinetics
from ...diffusion.linear_noise._equations import readout, resting_covariance
from ...diffusion.linear_noise._matrices import matmul
from ...diffusion.linear_noise._path import Path
from ...diffusion.linear_noise._propagators import Propagator, coefficients, propagators
from ...model._parameters import Membrane, Scalar
from ._observation import Observation

_DOUBLINGS = 6  # enough for rates of 4,000 a step
_EARLIEST = 4  # standard deviations of the jitter; no response begins sooner


def channel_steps(
    kinetics: Kinetics,
    membrane: Membrane | None,
    path: Path,
    observation: Observation,
    ts: Array,
    until: Scalar,
) -> Propagator:
    """The steps that lead to each of `ts`, which count from the mean onset.

    Their coefficients are averages over the sweeps' onsets and time scales.
    """
    jitter = observation.jitter + 1e-12
    ts = jnp.maximum(ts, -_EARLIEST * jitter)
    h = jnp.diff(ts, prepend=-_EARLIEST * jitter)
    # Only the responses that have begun make noise, and they are older than average.
    z = jnp.minimum((ts - h / 2) / jitter, 8)
    begun = jax.scipy.stats.norm.cdf(z)
    ages = ts - h / 2 + jitter * jax.scipy.stats.norm.pdf(z) / begun

    def stretched(scale: Array) -> Array:
        at = path.at(ages / scale, until)
        return jnp.stack(coefficients(kinetics, membrane, at)) / scale

    scales = time_scales(observation, np.array([-1.0, 1.0]))
    drift, diffusion = jax.vmap(stretched)(scales).mean(axis=0)
    return propagators(drift, diffusion * begun[None, None], h, _DOUBLINGS)


def time_scales(observation: Observation, normal: np.ndarray) -> Array:
    """Log-normal factors on time, with a mean of 1, at these standard normal values."""
    return jnp.exp(observation.time_cv * normal - observation.time_cv**2 / 2)


def channel_covariance(
    kinetics: Kinetics, steps: Propagator, weights: Float[Array, "bins nodes"]
) -> Float[Array, "bins bins"]:
    """The covariance of weighted sums of the potential, or else of the open receptors."""
    start, row = resting_covariance(kinetics), readout(kinetics.conductances)
    if len(steps.noise) > len(row):
        start, row = jnp.pad(start, (0, 1)), np.append(0 * row, 1)

    def seen(matrix: Array) -> Array:
        terms = (share * matrix[i] for i, share in enumerate(row) if share)
        return functools.reduce(jnp.add, terms)

    def advance(state: tuple, inputs: tuple) -> tuple:
        """`with_sums` is the covariance of x with each sum, as far as that has got."""
        (covariance, with_sums), (move, noise, weight) = state, inputs
        covariance = matmul(matmul(move, covariance), move.T) + noise
        moved = matmul(move, with_sums)
        added = jnp.outer(seen(covariance), weight)
        return (covariance, moved + added), seen(moved + added / 2)

    move, noise, _ = steps.by_step()
    sums = jnp.zeros((len(row), len(weights)))
    earlier: Array
    _, earlier = jax.lax.scan(advance, (start, sums), (move, noise, weights.T))
    half = weights @ earlier
    return half + half.T
