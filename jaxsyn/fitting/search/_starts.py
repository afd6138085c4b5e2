"""Starting points: least squares on the mean sweep alone, from several starts."""

import functools

import jax
import numpy as np
from jaxtyping import Array

from ...diffusion._kinetics import Kinetics
from ...diffusion.linear_noise._path import mean_path
from ...numerics._tuning import tuned_jit
from ..likelihood._bins import Bins
from ..likelihood._derivatives import along
from ..likelihood._sweep_model import SweepModel, horizon, jittered, signal
from ._coordinates import Axis, Coordinates
from ._descent import minimise
from ._scoring import Local

# The numbers below were chosen by trial. They trade the time of a fit against a minimum
# that is missed. After changing one, run `python -m benchmarks.fit_coverage`.
STARTS, MOST_KEPT = 8, 3
_SCATTER = 2  # the most by which the starts' logarithms differ from the given ones
_TOLERANCE, _MOST_STEPS = 0.02, 40
# Errors are correlated in time, so each counts this many times. This model is also rough,
# by about this share of the mean's range.
_CORRELATED, _ROUGHNESS = 10, 0.03
# A minimum is good if its loss is below this multiple of the best one's, plus a margin.
_GOOD_FACTOR, _GOOD_MARGIN = 1.5, 4
# Two minima are distinct if a constant differs by a factor of e, and if the squared
# distance between them is this many variances.
_DISTINCT = 10
NUISANCES = ("delay", "jitter", "baseline")  # here, jitter stands for a filter too


def _mean(model: SweepModel, bins: Bins, unit: str) -> Array:
    """The model's mean at the middle of each bin."""
    synapse, membrane, observation = model.synapse, model.membrane, model.observation
    ts, until = bins.average(bins.ts), horizon(bins.ts)
    path = mean_path(Kinetics.of(synapse), membrane, until)
    response, factor = signal(model, path, unit)
    mean, *_ = jittered(response, ts - observation.delay, observation.jitter, until)
    return observation.baseline + factor * mean


@tuned_jit(0, short_runs=True)
def _means(unit: str, models: SweepModel, directions: SweepModel, bins: Bins) -> tuple:
    mean = functools.partial(_mean, bins=bins, unit=unit)
    return jax.vmap(functools.partial(along, mean))(models, directions)


def fit_mean(
    model: SweepModel,
    constants: list[Axis],
    nuisances: list[Axis],
    bins: Bins,
    values: np.ndarray,
    unit: str,
) -> list[dict[str, float]]:
    """The values at each distinct minimum that fits the mean well, the best first."""
    axes = constants + [axis for axis in nuisances if axis.name in NUISANCES]
    coordinates = Coordinates(model, axes)
    target = values.mean(axis=0)
    errors = _CORRELATED * values.var(axis=0) / len(values)
    weights = (errors + (_ROUGHNESS * np.ptp(target)) ** 2) ** -0.5

    def losses(points: np.ndarray) -> list[Local]:
        pairs = [(coordinates.model(x), coordinates.directions(x)) for x in points]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *pairs)
        means, slopes = map(np.asarray, _means(unit, *stacked, bins))
        misses, slopes = (means - target) * weights, slopes * weights
        with np.errstate(all="ignore"):  # a start that overflows is dropped
            return [
                Local(miss @ miss / 2, slope @ miss, slope @ slope.T)
                for miss, slope in zip(misses, slopes, strict=True)
            ]

    moves = np.zeros((STARTS, len(axes)))
    moves[1:, : len(constants)] = np.random.default_rng(0).uniform(
        -_SCATTER, _SCATTER, (STARTS - 1, len(constants))
    )
    starts = coordinates.start + moves
    searches = minimise(
        losses, coordinates, starts, tolerance=_TOLERANCE, steps=_MOST_STEPS
    )
    searches.sort(key=lambda search: search.local.loss)
    kept: list[np.ndarray] = []
    for point, local, *_ in searches:
        good = local.loss < _GOOD_FACTOR * searches[0].local.loss + _GOOD_MARGIN
        # Two points on one flat ridge are the same minimum.
        apart = [point - x for x in kept]
        if good and all(
            np.abs(x[: len(constants)]).max() > 1
            and x @ local.information @ x > _DISTINCT
            for x in apart
        ):
            kept.append(point)
    return [coordinates.values(point) for point in kept[:MOST_KEPT]]
