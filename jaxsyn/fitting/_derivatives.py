"""The likelihood of sweeps with its scores and its information, in forward mode.

Two compiled programs do the work. Their shapes depend on neither the number of sweeps
nor the choice of free constants, so one compilation serves a whole study.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics._tuning import tuned_jit
from ._kalman import Predictor, innovations, log_densities, predictor
from ._sweep_model import SweepModel, state_space

BATCH = 40


class Evaluation(NamedTuple):
    """The likelihood near one point, sweep by sweep."""

    log_likelihoods: Float[np.ndarray, " sweeps"]
    scores: Float[np.ndarray, "sweeps directions"]
    information: Float[np.ndarray, "directions directions"]
    residuals: Float[np.ndarray, "sweeps time"]  # innovations of unit variance


def along(function: Callable, point: Any, directions: Any) -> tuple[Any, Any]:
    """A function's value, and its derivative in each of a stack of directions."""
    return jax.vmap(lambda d: jax.jvp(function, (point,), (d,)), out_axes=(None, 0))(
        directions
    )


@tuned_jit(0, short_runs=True)
def linearised(
    unit: str,
    model: SweepModel,
    directions: SweepModel,
    ts: Array,
    dither: Array,
    learning: float,
) -> tuple[Predictor, Predictor]:
    """The Kalman filter of a model, and its derivatives."""

    def filter_of(model: SweepModel) -> Predictor:
        model = eqx.tree_at(lambda model: model.observation.dither, model, dither)
        return predictor(state_space(model, ts, unit), learning)

    return along(filter_of, model, directions)


@tuned_jit(short_runs=True)
def _batch(
    filter: Predictor, slopes: Predictor, sweeps: Array, present: Array
) -> tuple[Array, ...]:
    errors, by_error = along(lambda f: innovations(f, sweeps), filter, slopes)
    std = jnp.sqrt(filter.variance)[:, None]
    residuals = errors / std
    by_error *= (present[None] / std)[None]
    by_variance = slopes.variance / filter.variance[None]
    scores = by_variance @ (residuals**2 - 1) / 2
    scores -= jnp.sum(by_error * residuals[None], axis=1)
    by_error = by_error.reshape(len(by_error), -1)
    information = (
        by_error @ by_error.T + present.sum() / 2 * by_variance @ by_variance.T
    )
    return log_densities(errors, filter.variance), scores.T, information, residuals.T


def evaluate(
    filter: Predictor, slopes: Predictor, sweeps: Float[np.ndarray, "sweeps time"]
) -> Evaluation:
    """Run the filter and its derivatives over the sweeps, a batch at a time."""
    count = len(sweeps)
    results = []
    for first in range(0, count, BATCH):
        rows = np.arange(first, first + BATCH)
        batch = sweeps[np.minimum(rows, count - 1)].T
        results.append(_batch(filter, slopes, batch, 1.0 * (rows < count)))
    values, scores, information, residuals = zip(*results, strict=True)
    return Evaluation(
        np.concatenate(values)[:count],
        np.concatenate(scores)[:count],
        np.sum(information, axis=0),
        np.concatenate(residuals)[:count],
    )
