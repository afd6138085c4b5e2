"""Densities with given moments, and mixtures of them.

A shifted lognormal can have any mean, variance and skewness, is never negative, and
becomes the Gaussian as the skewness goes to 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from ..numerics._light import Values

# A peak of no width is drawn with this share of the whole standard deviation.
_ATOM_WIDTH = 0.01
_SAME_SPREAD = 0.03  # a drawn density may be too wide or too narrow by this share
_HALVINGS = 52  # of a quantile's bracket: one for each bit of a float64's fraction


class Peaks(NamedTuple):
    """A mixture of shifted lognormals at each time, given by their weights and moments."""

    weight: Float[Values, "time peaks"]
    mean: Float[Values, "time peaks"]
    std: Float[Values, "time peaks"]
    skewness: Float[Values, "time peaks"]


def matched(peaks: Peaks, whole: Peaks) -> Peaks:
    """Plain peaks, scaled to the mean of the one peak `whole`.

    At times when that does not also give them its spread, `whole` takes their place.
    """
    mean = np.sum(peaks.weight * peaks.mean, 1, keepdims=True)
    squares = peaks.std**2 + (peaks.mean - mean) ** 2
    std = np.sqrt(np.sum(peaks.weight * squares, 1, keepdims=True))
    factor = np.divide(whole.mean, mean, np.ones(mean.shape), where=mean != 0)
    fits = abs(factor * std - whole.std) <= _SAME_SPREAD * whole.std
    scaled = peaks._replace(mean=factor * peaks.mean, std=factor * peaks.std)
    whole = whole._replace(weight=np.eye(1, peaks.weight.shape[1]))
    return Peaks(*(np.where(fits, *both) for both in zip(scaled, whole, strict=True)))


def _lognormal(skewness: Values) -> tuple[Array, Array]:
    """The parameters η and s of the shifted lognormal that has this skewness.

    They are defined by 1 + η x = exp(s z − s² / 2), for a standardised x and a Gaussian
    z.
    """
    eta = 2 * jnp.sinh(jnp.arcsinh(skewness / 2) / 3)  # solves η³ + 3η = skewness
    eta += jnp.where(jnp.abs(eta) < 1e-9, 2e-9, 0.0)
    return eta, eta * jnp.sqrt(jnp.log1p(eta**2) / eta**2)


def _pdf_and_cdf(peaks: Peaks, v: Array) -> tuple[Array, Array]:
    """The mixture's density and cdf at one time and value. A peak of no width is a step."""
    wide = peaks.std > 0
    std = jnp.where(wide, peaks.std, 1.0)
    eta, s = _lognormal(peaks.skewness)
    x = eta * (v - peaks.mean) / std
    inside = wide & (x > -1)
    x = jnp.where(inside, x, 0.0)
    z = jnp.log1p(x) / s + s / 2
    pdf = jnp.where(inside, norm.pdf(z) * eta / (s * (1 + x) * std), 0.0)
    cdf = jnp.where(inside, norm.cdf(z), v >= peaks.mean)
    return jnp.dot(peaks.weight, pdf), jnp.dot(peaks.weight, cdf)


def _at_each_time(function: Callable, peaks: Peaks, values: Array) -> Array:
    def at(now: Peaks) -> Array:
        return jnp.vectorize(lambda value: function(now, value))(values)

    return lax.map(at, peaks)


@jax.jit
def pdf(peaks: Peaks, std: Float[Array, "time"], v: Array) -> Float[Array, "time *v"]:
    """The density. A peak of no width is given a small one, so that it shows."""
    widths = jnp.where(peaks.std > 0, peaks.std, _ATOM_WIDTH * std[:, None])
    return _at_each_time(lambda *a: _pdf_and_cdf(*a)[0], peaks._replace(std=widths), v)


@jax.jit
def cdf(peaks: Peaks, v: Array) -> Float[Array, "time *v"]:
    return _at_each_time(lambda *a: _pdf_and_cdf(*a)[1], peaks, v)


@jax.jit
def quantile(peaks: Peaks, q: Array) -> Float[Array, "time *q"]:
    return _at_each_time(_quantile, peaks, jnp.clip(q, 1e-15, 1 - 1e-15))


def _quantile(peaks: Peaks, q: Array) -> Array:
    """A mixture's quantile, by bisection between those of its peaks."""
    eta, s = _lognormal(peaks.skewness)
    each = peaks.mean + peaks.std * jnp.expm1(s * norm.ppf(q) - s**2 / 2) / eta
    if len(each) == 1:
        return each[0]

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        reached = _pdf_and_cdf(peaks, middle)[1] >= q
        return jnp.where(jnp.array([~reached, reached]), middle, bracket)

    return lax.fori_loop(0, _HALVINGS, halve, jnp.array([each.min(), each.max()]))[1]
