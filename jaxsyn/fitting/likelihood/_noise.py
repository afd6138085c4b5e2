"""The covariance that the recording's own noise gives the bins."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._bins import Bins
from ._observation import ORDER, Observation, colour_recursion, filter_gains


def noise_covariance(observation: Observation, bins: Bins) -> Float[Array, "bins bins"]:
    """Stationary noise, the baseline's spread between sweeps, and its drift."""
    lags = len(bins.ts)
    gains = filter_gains(observation, bins.interval, np.fft.rfftfreq(2 * lags))
    filtered = jnp.fft.irfft(gains.real**2 + gains.imag**2)[:lags]
    stationary = (
        observation.white_noise**2 * (np.arange(lags) == 0)
        + observation.input_noise**2 * filtered
        + observation.coloured_noise**2 * _autocorrelation(observation, lags)
    )
    return (
        _binned(stationary, bins)
        + observation.baseline_std**2
        + observation.drift**2 * _random_walk(bins)
    )


def _autocorrelation(observation: Observation, lags: int) -> Float[Array, " lags"]:
    """The autocorrelation of the coloured noise, from its partial autocorrelations."""
    first, second, _ = jnp.asarray(observation.colour)
    start = jnp.stack([first**2 + second * (1 - first**2), first, jnp.ones(())])
    a = colour_recursion(observation)

    def step(last: Array, _: None) -> tuple[Array, Array]:
        return jnp.append(jnp.sum(a * last), last[: ORDER - 1]), last[-1]

    return jax.lax.scan(step, start, length=lags)[1]


def _binned(autocovariance: Array, bins: Bins) -> Array:
    """The covariance of the bins' means, from half the variance of a sum of m samples."""
    half = jnp.append(0, jnp.cumsum(autocovariance.cumsum() - autocovariance[0] / 2))

    def between(rows: np.ndarray, columns: np.ndarray) -> Array:
        return half[jnp.abs(rows[:, None] - columns[None])]

    across = between(bins.stop, bins.first)
    alike = between(bins.stop, bins.stop) + between(bins.first, bins.first)
    return (across + across.T - alike) / (bins.widths[:, None] * bins.widths[None])


def _random_walk(bins: Bins) -> Array:
    """The bins' covariance for a walk that gains a variance of 1 in each ms."""
    age = bins.average(jnp.maximum(bins.ts - bins.onset, 0))
    # Within a bin, the earlier of two samples is younger than the bin's middle.
    younger = jnp.minimum(bins.interval * (bins.widths - 1 / bins.widths) / 6, age / 3)
    return jnp.minimum(age[:, None], age[None]) - jnp.diag(younger)
