"""A Kalman filter whose gains, found once, serve every sweep.

The state has a part that moves, and then random effects, which are drawn once for a
sweep from a standard normal distribution and stay as they are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model._parameters import Scalar


class StateSpace(NamedTuple):
    """x[t] = transition[t] x[t−1] + N(0, noise[t]), from x ~ N(0, start).

    A sample is mean[t] + readout · x[t] + loadings[t] · effects + N(0, white[t]).
    """

    start: Float[Array, "n n"]
    transition: Float[Array, "time n n"]
    noise: Float[Array, "time n n"]
    mean: Float[Array, " time"]
    readout: tuple[int, ...]  # the entries of x that are summed
    loadings: Float[Array, "time effects"]
    white: Float[Array, " time"]


class Predictor(NamedTuple):
    """Predicts each sample from those before it, with an error of `variance`."""

    transition: Float[Array, "time n n"]
    mean: Float[Array, " time"]
    row: Float[Array, "time n+effects"]
    gain: Float[Array, "time n+effects"]
    variance: Float[Array, " time"]


def _moved(transition: Array, state: Array) -> Array:
    n = len(transition)
    return jnp.concatenate([transition @ state[:n], state[n:]])


def predictor(model: StateSpace, learning: Scalar = 1.0) -> Predictor:
    """The filter's gains. With `learning` 0, the variance is that of the samples."""
    samples, effects = model.loadings.shape
    n = len(model.start)
    readout = np.isin(np.arange(n), model.readout).astype(float)
    rows = jnp.concatenate([np.tile(readout, (samples, 1)), model.loadings], axis=1)

    def step(covariance: Array, inputs: tuple[Array, ...]) -> tuple[Array, tuple]:
        transition, noise, row, white = inputs
        covariance = _moved(transition, _moved(transition, covariance).T)
        covariance += jnp.pad(noise, (0, effects))
        shared = covariance @ row
        variance = row @ shared + white
        gain = learning * shared / variance
        return covariance - jnp.outer(gain, shared), (gain, variance)

    start = jax.scipy.linalg.block_diag(model.start, jnp.eye(effects))
    _, (gain, variance) = jax.lax.scan(
        step, start, (model.transition, model.noise, rows, model.white)
    )
    return Predictor(model.transition, model.mean, rows, gain, variance)


def innovations(
    predictor: Predictor, sweeps: Float[Array, "time sweeps"]
) -> Float[Array, "time sweeps"]:
    """The errors of the predictions. Under the model they are uncorrelated."""

    def step(state: Array, inputs: tuple[Predictor, Array]) -> tuple[Array, Array]:
        now, samples = inputs
        state = _moved(now.transition, state)
        error = samples - now.mean - now.row @ state
        return state + jnp.outer(now.gain, error), error

    start = jnp.zeros((predictor.gain.shape[1], sweeps.shape[1]))
    return jax.lax.scan(step, start, (predictor, sweeps))[1]


def log_densities(
    errors: Float[Array, "time sweeps"], variance: Float[Array, " time"]
) -> Float[Array, " sweeps"]:
    """The log-likelihood of each sweep, from its innovations."""
    squares = (1 / variance) @ errors**2
    return -(squares + jnp.sum(jnp.log(2 * jnp.pi * variance))) / 2
