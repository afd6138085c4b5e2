"""The mean field on a fixed grid: cheap enough for the inner loop of a fit.

`jaxsyn.mean_field` chooses its steps to meet a tolerance. A fit wants the opposite
trade: a fixed number of steps that is quick to compile, and smooth in the constants.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model._parameters import Membrane, Scalar, Synapse

STEPS = 256
_MODES = np.arange(10)
_FIRST = 1e-4  # ms; steps are even before this time, and grow with t after it
# Fourth-order backward differences: y = _HISTORY · (earlier y) + _STEP h f(y).
_HISTORY = np.array([48.0, -36.0, 16.0, -3.0]) / 25
_STEP = 12 / 25


class Path(NamedTuple):
    """The mean response to one vesicle, at the times `grid(until)`."""

    occupied: Float[Array, " grid"]
    solute: Float[Array, " grid"]
    pair_rate: Float[Array, " grid"]
    potential: Float[Array, " grid"]


def grid(until: Scalar) -> Float[Array, " grid"]:
    return _FIRST * jnp.expm1(np.arange(STEPS + 1) * _growth(until))


def _growth(until: Scalar) -> Scalar:
    return jnp.log1p(until / _FIRST) / (STEPS - 1)  # one step to spare


def interpolate(values: Float[Array, " grid"], ts: Array, until: Scalar) -> Array:
    """Values on the grid at other times, by Catmull–Rom splines. Constant below 0."""
    place = jnp.log1p(jnp.clip(ts, 0, until) / _FIRST) / _growth(until)
    index = jnp.minimum(place.astype(int), STEPS - 2)
    u = place - index
    padded = jnp.concatenate([values[:1], values])
    a, b, c, d = (padded[index + shift] for shift in range(4))
    cubic = 3 * (b - c) + d - a
    return b + u / 2 * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * cubic))


def _arrived(synapse: Synapse, ts: Array) -> Array:
    """The free concentration at the receptors, as a share of the well-mixed one."""
    x = synapse.diffusion_coefficient * ts / synapse.cleft_width**2
    images = (jnp.exp(-0.25 / x) + jnp.exp(-2.25 / x)) * 2 / jnp.sqrt(jnp.pi * x)
    cosines = 1 - 2 * jnp.exp(-(jnp.pi**2) * x) + 2 * jnp.exp(-4 * jnp.pi**2 * x)
    return jnp.where(x < 0.25, images, cosines)


def mean_path(synapse: Synapse, membrane: Membrane, until: Scalar) -> Path:
    """The free solution in closed form, less its response to the binding flux."""
    width, receptors = synapse.cleft_width, synapse.receptors
    binding = synapse.binding_rate / width
    mixing = synapse.diffusion_coefficient * (jnp.pi / width) ** 2
    decay = synapse.degradation_rate + mixing * _MODES**2
    weights = np.where(_MODES, 2.0, 1.0)
    # Higher modes follow the flux at once.
    tail = 2 * (np.pi**2 / 6 - np.sum(1.0 / _MODES[1:] ** 2)) / mixing
    ts = grid(until)[1:]
    free = synapse.transmitters * jnp.exp(-synapse.degradation_rate * ts)

    def step(history: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        h, arriving = inputs
        known = jnp.sum(_HISTORY[:, None] * history, axis=0)
        occupied, potential, modes = known[0], known[1], known[2:]
        kept = 1 / (1 + h * decay)
        # With `near - drop * flux` molecules at the wall, the flux solves a quadratic.
        near = arriving + jnp.sum(weights * kept * modes)
        drop = tail + h * jnp.sum(weights * kept)
        vacant = 1 - occupied / receptors
        a = binding * drop * h / receptors
        b = 1 + h * synapse.unbinding_rate
        b += binding * (vacant * drop + near * h / receptors)
        c = binding * vacant * near - synapse.unbinding_rate * occupied
        flux = 2 * c / (b + jnp.sqrt(b * b - 4 * a * c))
        occupied += h * flux
        opened = h * membrane.channel_rate * occupied
        potential += opened * membrane.driving_force
        potential /= 1 + h * membrane.leak_rate + opened
        state = jnp.append(jnp.stack([occupied, potential]), kept * (modes - h * flux))
        history = jnp.concatenate([state[None], history[:-1]])
        return history, jnp.append(state[:3], near - drop * flux)

    steps = _STEP * _growth(until) * (ts + _FIRST)
    start = jnp.zeros((len(_HISTORY), 2 + len(_MODES)))
    _, saved = jax.lax.scan(step, start, (steps, free * _arrived(synapse, ts)))
    occupied, potential, taken, near = jnp.pad(saved, ((1, 0), (0, 0))).T
    solute = jnp.append(synapse.transmitters, free) + taken
    trace = 1e-6 * synapse.transmitters  # below this, the cleft counts as mixed
    share = (jnp.maximum(near, 0) + trace) / (jnp.maximum(solute, 0) + trace)
    return Path(occupied, solute, binding / receptors * share, potential)
