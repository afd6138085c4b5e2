"""How a synapse's response becomes a recorded sweep."""

from types import ModuleType

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import signal

from ...model._constants import Constants, constant
from ...model._errors import InputError
from ...model._parameters import Scalar
from ...numerics._light import Values
from ...numerics._precision import has_tracer

ORDER = 3  # of the coloured noise
POLES = 4  # of the filter
# Two of the poles of a four-pole Bessel filter that halves the power at 1 rad/ms.
_BESSEL = signal.besselap(POLES, norm="mag")[1]
_BESSEL = np.sort(_BESSEL[_BESSEL.imag > 0])


def _three_zeros() -> np.ndarray:
    return eqx.field(default_factory=lambda: np.zeros(3), kw_only=True)


class Observation(Constants):
    """All that shapes a sweep besides the synapse and the membrane.

    Levels and noises are in the unit of the sweeps, and noises are standard deviations.

    Attributes:
        delay: The time from the release to the response in ms, the filter's delay included.
        jitter: The standard deviation of the delay from sweep to sweep, in ms.
        scale_cv: The coefficient of variation of a factor on each whole response.
        count_share: The share of that factor's variance that comes from the number of
            receptors. Channel noise grows in variance with a count, but in standard
            deviation with any other factor.
        time_cv: The standard deviation of the logarithm of a factor that stretches each
            response in time.
        dendrite: The median time constant, in ms, of a one-pole filter between the
            synapse and the electrode; 0 for none.
        dendrite_cv: The standard deviation of its logarithm from sweep to sweep.
        inverted: Whether the response has the opposite sign to its driving force.
        baseline: The level before the response.
        baseline_std: Its standard deviation from sweep to sweep.
        drift: How far the baseline wanders in 1 ms, as a random walk from the onset on.
        input_noise: White noise that passes through the amplifier's filter.
        white_noise: White noise behind the filter.
        coloured_noise: Autoregressive noise behind the filter.
        colour: The partial autocorrelations of that noise, at lags of 1 to 3 samples.
        filter_time: 1 / (2π cutoff) of a four-pole Bessel filter, in ms; 0 for none.
        filter_shape: Logarithms of factors on three parts of that filter's poles. They
            bend it towards a Gaussian, a Butterworth or a two-pole filter.
        filter_pole: In place of that filter, a single pole: the share of its output
            that it keeps from one sample to the next.
        dither: Seeded white noise that the likelihood adds to the sweeps and to their
            model: one value, or one for each time. It hides what the model can only
            approximate, the far stopband of a filter and the corner of a blurred onset.
    """

    delay: Scalar = constant("ms", default=0.0)
    jitter: Scalar = constant("ms", 0, default=0.0)
    scale_cv: Scalar = constant("", 0, default=0.0)
    count_share: Scalar = constant("", 0, default=0.0)
    time_cv: Scalar = constant("", 0, default=0.0)
    dendrite: Scalar = constant("ms", 0, default=0.0)
    dendrite_cv: Scalar = constant("", 0, default=0.0)
    inverted: Scalar = eqx.field(default=False, kw_only=True)
    baseline: Scalar = constant("", default=0.0)
    baseline_std: Scalar = constant("", 0, default=0.0)
    drift: Scalar = constant("", 0, default=0.0)
    input_noise: Scalar = constant("", 0, default=0.0)
    white_noise: Scalar = constant("", 0, default=0.0)
    coloured_noise: Scalar = constant("", 0, default=0.0)
    colour: Float[ArrayLike, "3"] = _three_zeros()
    filter_time: Scalar = constant("ms", 0, default=0.0)
    filter_shape: Float[ArrayLike, "3"] = _three_zeros()
    filter_pole: Scalar = constant("", 0, default=0.0)
    dither: Float[ArrayLike, "*time"] = constant("", 0, default=0.0)

    def __check_init__(self) -> None:
        if not has_tracer(self.count_share) and np.any(np.greater(self.count_share, 1)):
            raise InputError(
                f"count_share must be from 0 to 1, but it is {self.count_share}"
            )
        for name, shape, most in (
            ("colour", (3,), 1),
            ("filter_shape", (3,), 3),
            ("filter_pole", (), 1),
        ):
            values = getattr(self, name)
            if has_tracer(values):
                continue
            if np.shape(values) != shape or not np.all(np.abs(values) < most):
                raise InputError(
                    f"{name} must have the shape {shape} and stay between -{most} and "
                    f"{most}, but it is {values}"
                )


def colour_recursion(observation: Observation) -> Float[Array, " order"]:
    """The a in y[t] = a · (y[t−1], y[t−2], ...) + input, by Levinson's recursion."""
    colour = jnp.asarray(observation.colour)
    a = colour[:1]
    for k in range(1, ORDER):
        a = jnp.append(a - colour[k] * a[::-1], colour[k])
    return a


def filter_recursion(
    observation: Observation, interval: Scalar, xp: ModuleType = jnp
) -> Array:
    """The coefficients of the filter's recursion, computed in the array library `xp`."""
    step = interval / xp.maximum(observation.filter_time, interval / 1000)
    bent = xp.exp(observation.filter_shape)
    radius = xp.exp(step * _BESSEL.real * xp.append(1.0, bent[0]))
    p, q = 2 * radius * xp.cos(step * _BESSEL.imag * bent[1:]), radius**2
    p0 = p[0] + observation.filter_pole
    # The product of two sections 1 − p/z + q/z².
    return xp.stack(
        [p0 + p[1], -q[0] - q[1] - p0 * p[1], p0 * q[1] + p[1] * q[0], -q[0] * q[1]]
    )


def filter_lag(
    observation: Observation, interval: Scalar, xp: ModuleType = jnp
) -> Scalar:
    """By how many ms the amplifier's filter delays a slow signal."""
    a = filter_recursion(observation, interval, xp)
    return interval * (np.arange(1, POLES + 1) @ a) / (1 - a.sum())


def filter_gains(
    observation: Observation, interval: Scalar, cycles: Values, xp: ModuleType = jnp
) -> Array:
    """The amplifier's complex gain at frequencies that are in cycles a sample."""
    a = filter_recursion(observation, interval, xp)
    lags = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, POLES + 1)))
    return (1 - a.sum()) / (1 - lags @ a)


def dendrite_gains(time_constant: Scalar, interval: Scalar, cycles: Values) -> Array:
    """A dendrite's complex gain at frequencies that are in cycles a sample."""
    pole = jnp.exp(-interval / jnp.maximum(time_constant, interval / 1000))
    return (1 - pole) / (1 - pole * np.exp(-2j * np.pi * cycles))


def filter_cutoff(observation: Observation, interval: float) -> float | None:
    """Where the filter halves the power, in kHz. None if it never does."""
    cycles = np.geomspace(1e-4, 0.5, 2000)
    below = np.abs(filter_gains(observation, interval, cycles, np)) ** 2 < 0.5
    return float(cycles[below.argmax()] / interval) if below.any() else None
