"""The curve that stands for the pair rate k(t) in a step, and what it leaves out.

A hyperbola has the order of a parabola, follows a rate that settles more closely, and
costs the series one running sum where a parabola costs two.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ._window import Window

_x, _w = legendre.leggauss(8)
NODES = (_x + 1) / 2
_TO_LEGENDRE = (legendre.legvander(_x, 7) * _w[:, None] * (np.arange(8) + 0.5)).T

# Of bend · h. A pole nearer to the step would slow the convergence of the series.
_BENDS = np.linspace(-0.2, 0.25, 30)
_shapes = _TO_LEGENDRE @ (NODES[:, None] / (1 + _BENDS * NODES[:, None]))
_CURVATURES = _shapes[2] / _shapes[1]
_TO_BEND = np.polyfit(_CURVATURES, _BENDS, 5)


class Hyperbola(NamedTuple):
    """k(t0 + τ) = start · (1 + slope · τ / (1 + bend · τ))."""

    start: Float[Array, ""]
    slope: Float[Array, ""]
    bend: Float[Array, ""]


def hyperbola(
    mixed: Array, crowding: Float[Array, "nodes"], h: Array
) -> tuple[Hyperbola, Array]:
    """For k = mixed · crowding at `NODES`: the curve, and the Legendre series of the rest.

    The first three terms of that are 0, or the first two where the bend is at its limit.
    """
    series = _legendre(crowding)
    sloping = jnp.abs(series[1]) > 1e-13 * jnp.abs(series[0]) + 1e-100
    curvature = jnp.where(sloping, series[2], 0) / jnp.where(sloping, series[1], 1)
    curvature = jnp.clip(curvature, _CURVATURES.min(), _CURVATURES.max())
    bend = sum(c * curvature**m for m, c in enumerate(_TO_BEND[::-1]))
    shape = _legendre(NODES / (1 + bend * NODES))
    rise = series[1] / shape[1]
    start = series[0] - rise * shape[0]
    least = 1e-9 * jnp.abs(rise) + 1e-100  # that the slope can be a multiple of
    start += lax.stop_gradient(jnp.where(jnp.abs(start) < least, least - start, 0))
    curve = Hyperbola(mixed * start, rise / (start * h), bend / h)
    return curve, mixed * (series - rise * shape)


def _legendre(values: Array | np.ndarray) -> Array:
    return jnp.sum(_TO_LEGENDRE * values[None], axis=1)


def pair_rate_load(
    left_out: Array,
    h: Array,
    window: Window,
    allowed: Array,
    saving: Array,
    filtered: bool,
) -> Array:
    """The step over the longest at which the part of k(t) that is left out is `allowed`.

    That part is orthogonal to low powers of τ, so by the end of the step it has all but
    cancelled, unless the occupancy forgets faster. Inside the step it has not, and a
    filter's variance weights it by τ².
    """
    effect = window.sensitivity * h * jnp.abs(left_out) / allowed
    forgetting = window.relaxation * h
    second = effect[2] / (6 + forgetting)
    higher = (effect[3] + effect[4]) / (8 + forgetting / 4)
    remembered = jnp.minimum(forgetting / 4, 1)
    at_end = (second + higher * remembered) * remembered**2 + effect[-1] / 100
    inside = jnp.where(saving, second + higher, second * filtered)
    return jnp.maximum(inside ** (1 / 4), at_end ** (1 / 6))
