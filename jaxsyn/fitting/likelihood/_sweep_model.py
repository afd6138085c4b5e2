"""Synapse, membrane, dendrite and amplifier together: the moments of the bins.

Events differ in size, onset, time scale, vesicle and dendrite. Each of these random
effects is integrated by its own rule, and adds the shapes in which it moves a response.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...diffusion._kinetics import Kinetics
from ...diffusion.linear_noise._path import Path, grid, interpolate, vesicle_paths
from ...model._parameters import Membrane, Scalar, Synapse, conductance_at
from ...numerics._light import Values
from ._bins import Bins
from ._channel_noise import channel_covariance, channel_steps, time_scales
from ._noise import noise_covariance
from ._observation import Observation, dendrite_gains, filter_gains

_HORIZON = 4.0  # lengths of a sweep that the path covers, for responses that run fast


class Rule(NamedTuple):
    """A quadrature rule for a standard normal variable."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def hermite(cls, count: int) -> "Rule":
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return cls(nodes, weights / weights.sum())

    @classmethod
    def even(cls, count: int) -> "Rule":
        """A rule with evenly spaced nodes, which suit a function that has a corner."""
        nodes = np.linspace(-3.5, 3.5, count)
        weights = np.exp(-(nodes**2) / 2)
        return cls(nodes, weights / weights.sum())

    def split(self, curves: Array) -> tuple[Array, Array]:
        """The mean of a curve for each node, and shapes whose squares sum to the variance."""
        mean = self.weights @ curves
        return mean, np.sqrt(self.weights)[:, None] * (curves - mean[None])


ONSETS, _TIME_SCALES, _DENDRITES = Rule.even(21), Rule.hermite(5), Rule.hermite(3)


class SweepModel(NamedTuple):
    """Every number that the distribution of a sweep depends on.

    Here the observation's delay leaves out the filter's, so that neither moves the other.
    """

    synapse: Synapse
    membrane: Membrane
    observation: Observation
    size_cv: Scalar
    holding_potential: Scalar


class Gaussian(NamedTuple):
    """The mean and the covariance of the bins."""

    mean: Float[Array, "... bins"]
    covariance: Float[Array, "... bins bins"]


def delayed(observation: Observation, by: Scalar) -> Observation:
    return eqx.tree_at(lambda o: o.delay, observation, observation.delay + by)


def horizon(ts: Float[Array | np.ndarray, " time"]) -> Scalar:
    """A time beyond any that the response is needed at. `ts` count from the release."""
    return _HORIZON * (ts[-1] - jnp.minimum(ts[0], 0))


def signal(model: SweepModel, path: Path, unit: str) -> tuple[Array, Scalar]:
    """The recorded part of a path, and the factor that turns it into `unit`."""
    sign = 1 - 2 * model.observation.inverted
    if unit == "mV":
        return path.potential, sign
    held, shares = model.holding_potential, Kinetics.of(model.synapse).conductances
    force = held - model.membrane.reversal_potential
    factor = sign * conductance_at(model.membrane, held) * force
    return jnp.tensordot(np.array(shares), path.states, (0, -2)), factor


def jittered(response: Array, ts: Array, jitter: Scalar, until: Scalar) -> tuple:
    """The mean over onsets of a response on the grid, and the shapes about it."""
    shifts = jitter * ONSETS.nodes[:, None]
    return ONSETS.split(interpolate(response, ts[None] - shifts, until))


def response_moments(model: SweepModel, bins: Bins, unit: str) -> Gaussian:
    """What a release adds to the bins."""
    synapse, membrane, observation, size_cv, _ = model
    kinetics, until = Kinetics.of(synapse), horizon(bins.ts)
    ts = bins.ts[bins.nodes] - observation.delay
    paths = vesicle_paths(kinetics, membrane, size_cv, until)
    responses, factor = signal(model, paths, unit)

    scales = time_scales(observation, _TIME_SCALES.nodes)
    stretched = interpolate(responses[0], grid(until)[None] / scales[:, None], until)
    mean, by_time = _TIME_SCALES.split(stretched)
    mean, by_onset = jittered(mean, ts, observation.jitter, until)
    others = interpolate(jnp.vstack([by_time, responses[1:]]), ts, until)
    weights, dendritic = _filtering(observation, bins, mean)
    shift, by_dendrite = _DENDRITES.split(dendritic)
    mean = weights @ mean + shift
    shapes = jnp.vstack([jnp.vstack([by_onset, others]) @ weights.T, by_dendrite])

    path = Path(*(values[0] for values in paths))
    passive = membrane if unit == "mV" else None
    steps = channel_steps(kinetics, passive, path, observation, ts, until)
    channels = channel_covariance(kinetics, steps, weights)

    size = observation.scale_cv**2
    covariance = (
        size * jnp.outer(mean, mean)
        + (1 + size) * shapes.T @ shapes
        + (1 + size * (1 - observation.count_share)) * channels
    )
    return Gaussian(factor * mean, factor**2 * covariance)


def _filtering(
    observation: Observation, bins: Bins, mean: Array
) -> tuple[Array, Array]:
    """The matrix from nodes to bins behind the median dendrite, and what the other
    dendrites change in the `mean` at the nodes."""
    samples = len(bins.ts)
    cycles = np.fft.rfftfreq(2 * samples)
    amplifier = filter_gains(observation, bins.interval, cycles)
    lengths = observation.dendrite * jnp.exp(observation.dendrite_cv * _DENDRITES.nodes)
    gains = jnp.stack(
        [amplifier * dendrite_gains(tau, bins.interval, cycles) for tau in lengths]
    )
    median = gains[len(gains) // 2]
    every = jnp.interp(np.arange(samples), bins.nodes, mean)
    changes = (gains - median[None]) * jnp.fft.rfft(every, 2 * samples)[None]
    impulse = jnp.fft.irfft(median)[:samples]
    return _weights(impulse, bins), bins.average(jnp.fft.irfft(changes)[:, :samples])


def _weights(impulse: Array, bins: Bins) -> Float[Array, "bins nodes"]:
    """Each bin's mean of the filtered hat function of each node.

    A hat is a second difference of ramps, and the sum of a filtered ramp up to any sample
    is the third running sum of the filter's impulse response.
    """
    sums = jnp.pad(impulse.cumsum().cumsum().cumsum(), (2, 0))
    knots = jnp.hstack([bins.nodes[0] - 1, bins.nodes, bins.nodes[-1] + 1])

    def up_to(ends: Values) -> Array:
        return sums[jnp.maximum(ends[:, None] - knots[None], 0)]

    ramps = (up_to(bins.stop) - up_to(bins.first)) / bins.widths[:, None]
    return jnp.diff(jnp.diff(ramps) / jnp.diff(knots)[None])


def background(model: SweepModel, bins: Bins) -> Gaussian:
    """The bins of a sweep in which nothing is released."""
    level = jnp.full(len(bins.first), model.observation.baseline)
    return Gaussian(level, noise_covariance(model.observation, bins))


def dither_covariance(dither: Values, bins: Bins) -> Values:
    """The covariance of the bins, for white noise with this standard deviation."""
    return np.eye(len(bins.first)) * (bins.average(dither**2) / bins.widths)[None]
