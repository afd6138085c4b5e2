"""The curve that stands for the pair rate k(t) during a step, and the error of that.

The curve is a hyperbola. It has the same order of accuracy as a parabola, but it follows
a rate that levels off more closely, and it costs the series one running sum instead of
two.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.polynomial import legendre

from ._window import Window

# The pair rate is sampled at so many Gauss points of a step. Three Legendre terms go into
# the hyperbola, and the others measure what it leaves out.
_SAMPLES = 8
_x, _w = legendre.leggauss(_SAMPLES)
NODES = (_x + 1) / 2
_TO_LEGENDRE = (
    legendre.legvander(_x, _SAMPLES - 1) * _w[:, None] * (np.arange(_SAMPLES) + 0.5)
).T

# The range of bend · h. It keeps the hyperbola's pole at least four steps from the start
# of the step, since a nearer pole would slow the convergence of the series.
_BENDS = np.linspace(-0.2, 0.25, 30)
_shapes = _TO_LEGENDRE @ (NODES[:, None] / (1 + _BENDS * NODES[:, None]))
_CURVATURES = _shapes[2] / _shapes[1]
# A polynomial gives the bend from the ratio of the second Legendre term to the first.
_TO_BEND = np.polyfit(_CURVATURES, _BENDS, 5)

_TINY = 1e-100  # keeps denominators above 0 before any transmitter has arrived
_FLAT = 1e-13  # a slope below this share of the mean is only rounding
# The slope is a multiple of the starting rate, so that is at least this share of the rise.
_LEAST_START = 1e-9

# The next four turn a Legendre term of the pair rate's error into an error of P. They
# were chosen by trial: larger ones give longer steps, and a larger error in time.
# The running integral of the quadratic term, or of a higher one, is less by about this.
_QUADRATIC_CANCELLING, _HIGHER_CANCELLING = 6, 8
# After so many relaxation times in a step, its early errors no longer cancel the late ones.
_RELAXATIONS = 4
# The last term stands for all that the samples cannot resolve, divided by this.
_UNRESOLVED_CANCELLING = 100
# The errors inside a step, and at its end, grow like these powers of its length.
_ORDER_INSIDE, _ORDER_AT_END = 4, 6


class Hyperbola(NamedTuple):
    """The curve k(t0 + τ) = start · (1 + slope · τ / (1 + bend · τ)), with all in 1/ms."""

    start: Float[Array, ""]
    slope: Float[Array, ""]
    bend: Float[Array, ""]


def hyperbola(
    mixed: Array, crowding: Float[Array, "nodes"], h: Array
) -> tuple[Hyperbola, Array]:
    """Fit a hyperbola to the pair rate in a step of length `h`.

    Args:
        mixed: The pair rate of a well-mixed cleft, in 1/ms.
        crowding: The factor on that rate at each of the step's `NODES`.
        h: The length of the step, in ms.

    Returns:
        The curve, and the Legendre series of what it leaves out. The first three terms
        of that series are 0, or the first two where the bend is at its limit.
    """
    series = _legendre(crowding)
    sloping = jnp.abs(series[1]) > _FLAT * jnp.abs(series[0]) + _TINY
    curvature = jnp.where(sloping, series[2], 0) / jnp.where(sloping, series[1], 1)
    curvature = jnp.clip(curvature, _CURVATURES.min(), _CURVATURES.max())
    bend = sum(c * curvature**m for m, c in enumerate(_TO_BEND[::-1]))
    shape = _legendre(NODES / (1 + bend * NODES))
    rise = series[1] / shape[1]
    start = series[0] - rise * shape[0]
    least = _LEAST_START * jnp.abs(rise) + _TINY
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
    """The step's length over the longest at which the hyperbola's error is `allowed`.

    The part of k(t) that is `left_out` is orthogonal to low powers of τ. Its effect has
    therefore all but cancelled by the end of the step, unless the occupancy relaxes
    faster than the step is long. Inside the step it has not cancelled. That counts if
    the step is `saving` a result, or if it is `filtered`, since the filter's variance
    weights it by τ².
    """
    effect = window.sensitivity * h * jnp.abs(left_out) / allowed
    forgetting = window.relaxation * h
    second = effect[2] / (_QUADRATIC_CANCELLING + forgetting)
    higher = (effect[3] + effect[4]) / (_HIGHER_CANCELLING + forgetting / _RELAXATIONS)
    remembered = jnp.minimum(forgetting / _RELAXATIONS, 1)
    at_end = (second + higher * remembered) * remembered**2 + effect[
        -1
    ] / _UNRESOLVED_CANCELLING
    inside = jnp.where(saving, second + higher, second * filtered)
    return jnp.maximum(inside ** (1 / _ORDER_INSIDE), at_end ** (1 / _ORDER_AT_END))
