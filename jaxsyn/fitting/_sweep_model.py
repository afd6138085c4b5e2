"""Synapse, membrane, amplifier and noise together, as one state-space model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float
from scipy import special

from ..model._parameters import Membrane, Scalar, Synapse
from ._kalman import StateSpace
from ._kinetics import Path, interpolate
from ._moments import OCCUPIED, POTENTIAL, fluctuations, vesicle_paths
from ._observation import ORDER, POLES, Observation, colour_recursion, filter_recursion

_JITTER_SHAPES = 5


def _jitter_rule() -> tuple[np.ndarray, np.ndarray]:
    """Even nodes, since a response has a corner, and orthonormal functions on them.

    Cosines of the quantile resolve that corner where most onsets are.
    """
    nodes = np.linspace(-3.5, 3.5, 29)
    roots = np.exp(-(nodes**2) / 4)
    roots /= np.linalg.norm(roots)
    angles = np.pi * special.ndtr(nodes / 1.6)
    waves = np.cos(np.outer(angles, np.arange(_JITTER_SHAPES)))
    functions = np.insert(waves, 1, nodes, axis=1)
    basis = np.linalg.qr(roots[:, None] * functions)[0]
    return nodes, (roots[:, None] * basis * np.sign(basis[0, 0])).T


_SHIFTS, _JITTER_RULE = _jitter_rule()


class SweepModel(NamedTuple):
    """Every number that the distribution of a sweep depends on."""

    synapse: Synapse
    membrane: Membrane
    observation: Observation
    size_cv: Scalar
    holding_potential: Scalar


def horizon(ts: Float[Array, " time"]) -> Scalar:
    """A time beyond any that the response is needed at. `ts` count from the release."""
    return 1.2 * (ts[-1] - jnp.minimum(ts[0], 0))


def signal(model: SweepModel, path: Path, unit: str) -> tuple[Array, Scalar]:
    """The recorded part of a path, and the factor that turns it into `unit`."""
    sign = 1 - 2 * model.observation.inverted
    if unit == "mV":
        return path.potential, sign
    force = model.holding_potential - model.membrane.reversal_potential
    return path.occupied, sign * model.membrane.channel_conductance * force


def jittered(response: Array, ts: Array, jitter: Scalar, until: Scalar) -> tuple:
    """The mean over onsets, the main shapes about it, and the variance they miss."""
    shifted = interpolate(response, ts[None] - jitter * _SHIFTS[:, None], until)
    mean = _JITTER_RULE[0] @ shifted
    about = shifted - mean[None]
    shapes = _JITTER_RULE[1:] @ about
    missed = _JITTER_RULE[0] @ about**2 - jnp.sum(shapes**2, axis=0)
    return mean, shapes, jnp.maximum(missed, 0)


def state_space(model: SweepModel, ts: Float[Array, " time"], unit: str) -> StateSpace:
    """The model of sweeps at the evenly spaced times `ts` after the release."""
    synapse, membrane, observation, size_cv, _ = model
    seen = POTENTIAL if unit == "mV" else OCCUPIED
    until = horizon(ts)
    a = filter_recursion(observation, ts[1] - ts[0])
    passed = 1 - a.sum()
    lag = (ts[1] - ts[0]) * (np.arange(1, POLES + 1) @ a) / passed
    ts = ts - observation.delay + lag

    paths = vesicle_paths(synapse, membrane, size_cv, until)
    path = Path(*(values[0] for values in paths))
    steps, shift, _ = fluctuations(
        synapse, membrane, path, ts, until, seen + 1, observation.jitter
    )
    responses, factor = signal(model, paths, unit)
    mean, by_onset, missed = jittered(responses[0], ts, observation.jitter, until)
    mean = factor * (mean + shift[:, seen])
    by_vesicle = jax.vmap(interpolate, (0, None, None))(responses[1:], ts, until)
    # A random factor on the response scales its fluctuations too.
    gain = factor * jnp.sqrt(1 + observation.scale_cv**2)
    shapes = jnp.vstack([mean, gain * by_onset, gain * by_vesicle])

    filtered = _filtered(a, passed * shapes.T)
    by_baseline = jnp.full((len(ts), 1), observation.baseline_std)
    loadings = [observation.scale_cv * filtered[:, :1], filtered[:, 1:], by_baseline]

    # The moving state: the synapse's fluctuations, the filter's last outputs, the
    # coloured noise's last values, and the drift. `feed` passes the first on.
    n, m = seen + 1, POLES + ORDER + 1
    colour = colour_recursion(observation)
    memory = block_diag(_companion(a), _companion(colour), np.ones((1, 1)))
    feed = jnp.eye(n + m, n).at[n, seen].set(passed * gain)
    fresh = observation.coloured_noise**2 * jnp.prod(1 - observation.colour**2)
    inputs = np.eye(m)[0] * (passed * observation.input_noise) ** 2
    inputs = jnp.diag(inputs + np.eye(m)[POLES] * fresh)
    transition = jnp.pad(feed @ steps.transition, ((0, 0), (0, 0), (0, m)))
    noise = feed @ steps.noise @ feed.T + jnp.pad(inputs, (n, 0))[None]
    noise = noise.at[:, n, n].add((passed * gain) ** 2 * missed)
    wander = observation.drift**2 * jnp.clip(ts, 0, ts[1] - ts[0])
    return StateSpace(
        start=jnp.pad(_stationary(memory, inputs), (n, 0)),
        transition=transition + jnp.pad(memory, (n, 0))[None],
        noise=noise.at[:, -1, -1].add(wander),
        mean=observation.baseline + filtered[:, 0],
        readout=(n, n + POLES, n + POLES + ORDER),
        loadings=jnp.concatenate(loadings, axis=1),
        white=jnp.broadcast_to(
            observation.white_noise**2 + observation.dither**2, ts.shape
        ),
    )


def _companion(a: Array) -> Array:
    return jnp.concatenate([a[None], np.eye(len(a) - 1, len(a))])


def _filtered(a: Array, inputs: Float[Array, "time n"]) -> Float[Array, "time n"]:
    def step(last: Array, now: Array) -> tuple[Array, Array]:
        output = jnp.sum(a[:, None] * last, axis=0) + now
        return jnp.concatenate([output[None], last[:-1]]), output

    return jax.lax.scan(step, jnp.zeros((len(a), inputs.shape[1])), inputs)[1]


def _stationary(transition: Array, noise: Array) -> Array:
    """The covariance after a million steps, by doubling."""

    def double(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        move, spread = pair
        return move @ move, move @ spread @ move.T + spread

    return jax.lax.fori_loop(0, 20, double, (transition, noise))[1]
