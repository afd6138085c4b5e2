"""The distribution of a count over time."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from ..numerics._guards import checked_probabilities
from ..numerics._precision import in_float64


class Distribution(eqx.Module):
    """The distribution of a count, at each time.

    The pmf falls short of 1 by the lost mass. The moments are those of what was kept.

    Attributes:
        pmf: The chance of each count from 0 on.
        mean: The mean.
        variance: The variance.
        std: The standard deviation.
        skewness: The skewness; 0 where the count is certain.
        cv: The coefficient of variation, `std / mean`; 0 where the count is certain.
    """

    pmf: Float[Array, "time counts"]
    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]

    @in_float64
    def quantile(self, q: ArrayLike) -> Int[Array, "time *q"]:
        """The least count that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.
        """
        return _quantile(self.pmf, checked_probabilities(q))

    def __repr__(self) -> str:
        return f"Distribution(pmf of shape {self.pmf.shape})"


def shape_of(mean: Array, variance: Array, third: Array, xp: Any = jnp) -> tuple:
    """Std, skewness and CV from central moments, with finite slopes at a variance of 0."""
    spread = variance > 1e-190
    std = xp.sqrt(xp.where(spread, variance, 1.0))
    size = xp.where(spread & (mean != 0), xp.abs(mean), xp.inf)
    return spread * std, spread * third / std**3, std / size


def moments(pmf: Array, counts: Array, xp: Any = jnp) -> tuple:
    """The fields of a `Distribution` after its pmf. They are taken about the mean."""
    weights = pmf / pmf.sum(-1, keepdims=True)
    mean = xp.sum(weights * counts, -1)
    offset = counts - mean[..., None]
    variance = xp.sum(weights * offset**2, -1)
    return (
        mean,
        variance,
        *shape_of(mean, variance, xp.sum(weights * offset**3, -1), xp),
    )


@functools.partial(jax.jit, static_argnums=(2, 3))
def from_window(
    window: Float[Array, "time width"],
    first: Float[Array, "time"],
    step: int,
    size: int,
) -> Distribution:
    """The distribution whose `window` holds the counts `first`, `first` + `step`, ..."""
    # Rounding leaves some far tails a hair below 0.
    window -= lax.stop_gradient(jnp.minimum(window, 0))
    offsets = step * np.arange(window.shape[1], dtype=float)
    counts = lax.stop_gradient(first)[:, None] + offsets[None]
    return Distribution(spread_out(window, first, step, size), *moments(window, counts))


def spread_out(window: Array, first: Array, step: int, size: int) -> Array:
    """Windows along the last axis, each placed among the counts from 0 to `size` − 1."""
    counts = lax.broadcasted_iota(int, (*window.shape[:-1], size), window.ndim - 1)
    index = step * (
        counts - jnp.broadcast_to(first.astype(int)[..., None], counts.shape)
    )
    inside = (index >= 0) & (index < window.shape[-1])
    return jnp.where(inside, jnp.take_along_axis(window, index, -1, mode="clip"), 0.0)


@jax.jit
def _quantile(pmf: Array, q: Array) -> Array:
    def at_one_time(pmf: Array) -> Array:
        cdf = jnp.cumsum(pmf)
        return jnp.searchsorted(cdf, jnp.clip(q, 1e-300, 1 - 1e-14) * cdf[-1])

    return jax.vmap(at_one_time)(pmf)
