"""The mean field on a fixed grid: cheap enough for the inner loop of a fit.

`jaxsyn.mean_field` chooses its steps to meet a tolerance. A fit wants the opposite
trade: a fixed number of steps that is quick to compile, and smooth in the constants.
That is why the mean field stands here a second time, and with it the membrane's equation for the
mean, which is taken along in the same steps.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model._parameters import Membrane, Scalar
from .._kinetics import Kinetics
from .._modes import free_density
from ._equations import MeanState
from ._matrices import inverse

STEPS = 256  # of the mean path; a fixed number lets all constants share one program
_MODES = np.arange(10)  # the cosines across the cleft that are integrated
_FIRST = 1e-4  # ms; steps are even before this time, and grow with t after it
# Fourth-order backward differences: y = _HISTORY · (earlier y) + _STEP h f(y).
_HISTORY = np.array([48.0, -36.0, 16.0, -3.0]) / 25
_STEP = 12 / 25
_TRACE = 1e-6  # of a vesicle; with less solute than this, the cleft counts as mixed
# Gauss–Hermite rule over a vesicle's content. Its rows give the mean of a function,
# and the function's first two orthonormal Hermite coefficients.
_NODES = np.sqrt(3) * np.array([-1.0, 0.0, 1.0])
_RULE = np.stack([_NODES**0, _NODES, (_NODES**2 - 1) / np.sqrt(2)]) * [[1, 4, 1]] / 6


class Path(NamedTuple):
    """The mean response to one vesicle, at the times `grid(until)`."""

    solute: Float[Array, " grid"]
    states: Float[Array, "states grid"]
    crowding: Float[Array, " grid"]
    potential: Float[Array, " grid"]  # above rest

    @property
    def cleft(self) -> MeanState:
        """The state of the cleft, clipped at 0, since interpolation can overshoot."""
        parts = self.solute, self.states, self.crowding
        return MeanState(*(jnp.maximum(part, 0) for part in parts))

    def at(self, ts: Array, until: Scalar) -> "Path":
        """The path at other times."""
        rows = interpolate(jnp.vstack(self), ts, until)
        return Path(rows[0], rows[1:-2], rows[-2], rows[-1])


def grid(until: Scalar) -> Float[Array, " grid"]:
    return _FIRST * jnp.expm1(np.arange(STEPS + 1) * _growth(until))


def _growth(until: Scalar) -> Scalar:
    return jnp.log1p(until / _FIRST) / (STEPS - 1)  # one step to spare


def interpolate(values: Float[Array, "... grid"], ts: Array, until: Scalar) -> Array:
    """Values on the grid at other times, by Catmull–Rom splines. Constant below 0."""
    place = jnp.log1p(jnp.clip(ts, 0, until) / _FIRST) / _growth(until)
    index = jnp.minimum(place.astype(int), STEPS - 2)
    u = jnp.expand_dims(place - index, tuple(range(values.ndim - 1)))
    padded = jnp.concatenate([values[..., :1], values], axis=-1)
    a, b, c, d = (padded[..., index + shift] for shift in range(4))
    cubic = 3 * (b - c) + d - a
    return b + u / 2 * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * cubic))


def _times(matrix: Array, vector: Array) -> Array:
    """A matrix times a vector, as a sum that XLA fuses with its neighbours."""
    return jnp.sum(matrix * vector[None], axis=1)


def mean_path(kinetics: Kinetics, membrane: Membrane, until: Scalar) -> Path:
    """The free solution in closed form, less its response to the binding flux."""
    chain, bound = kinetics.chain, np.array(kinetics.graph.bound, float)
    conductances, size = np.array(kinetics.conductances), len(bound)
    mixing = kinetics.mixing * np.pi**2
    decay = kinetics.degradation + mixing * _MODES**2
    weights = np.where(_MODES, 2.0, 1.0)
    # Higher modes follow the flux at once.
    tail = 2 * (np.pi**2 / 6 - np.sum(1.0 / _MODES[1:] ** 2)) / mixing
    ts = grid(until)[1:]
    free = kinetics.transmitters * jnp.exp(-kinetics.degradation * ts)

    def step(history: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        h, arriving = inputs
        known = jnp.sum(_HISTORY[:, None] * history, axis=0)
        potential, before, modes = known[1], known[2 : 2 + size], known[2 + size :]
        kept = 1 / (1 + h * decay)
        # There are `near - drop * flux` molecules at the wall, as a well-mixed count.
        near = arriving + jnp.sum(weights * kept * modes)
        drop = tail + h * jnp.sum(weights * kept)
        # One Newton step on that count, from its extrapolation, is enough.
        wall = jnp.maximum(2 * history[0, 0] - history[1, 0], 0)
        solve = inverse(
            jnp.eye(size) - h * (chain.spontaneous + wall * chain.binding).T
        )
        states = _times(solve, before)
        by_wall = _times(solve, _times(chain.binding.T, states))
        flux, slope = jnp.sum(bound * (states - before)) / h, jnp.sum(bound * by_wall)
        change = (near - drop * flux - wall) / (1 + drop * slope)
        states, flux = states + h * change * by_wall, flux + change * slope
        opened = h * membrane.channel_rate * jnp.sum(conductances * states)
        potential += opened * membrane.driving_force
        potential /= 1 + h * membrane.leak_rate + opened
        now = jnp.hstack([wall + change, potential, states, kept * (modes - h * flux)])
        return jnp.concatenate([now[None], history[:-1]]), now[: 3 + size]

    rest = kinetics.receptors * kinetics.at_rest()
    start = jnp.pad(rest, (2, len(_MODES)))
    steps = _STEP * _growth(until) * (ts + _FIRST)
    arriving = free * free_density(jnp.ones(()), kinetics.mixing * ts)[0]
    _, saved = jax.lax.scan(
        step, jnp.tile(start, (len(_HISTORY), 1)), (steps, arriving)
    )
    rows = jnp.vstack([start[: 3 + size], saved]).T
    solute = jnp.append(kinetics.transmitters, free) + rows[-1]
    trace = _TRACE * kinetics.transmitters
    crowding = (jnp.maximum(rows[0], 0) + trace) / (jnp.maximum(solute, 0) + trace)
    return Path(solute, rows[2:-1], crowding, rows[1])


def vesicle_paths(
    kinetics: Kinetics, membrane: Membrane, size_cv: Scalar, until: Scalar
) -> Path:
    """The mean path (row 0), and two shapes in which vesicles differ (rows 1, 2)."""
    sizes = (1 - size_cv**2 / 9 + size_cv / 3 * _NODES) ** 3  # Wilson–Hilferty gamma

    def path(size: Array) -> Path:
        filled = eqx.tree_at(
            lambda k: k.transmitters, kinetics, replace_fn=size.__mul__
        )
        return mean_path(filled, membrane, until)

    paths = jax.vmap(path)(sizes)
    return jax.tree.map(lambda values: jnp.tensordot(_RULE, values, 1), paths)
