"""The fitted model at every sample, where the search saw only bins."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import linalg

from ...numerics._tuning import tuned_jit
from ..likelihood._bins import Bins
from ..likelihood._log_likelihood import unit_dither
from ..likelihood._sweep_model import Gaussian, SweepModel, background, response_moments
from ..search._problem import Problem

_MEMORY = 24  # the fewest earlier samples that a residual is predicted from


class Samples(NamedTuple):
    """The moments of a sweep, failures included, and each sweep's innovations."""

    mean: Float[np.ndarray, " time"]
    variance: Float[np.ndarray, " time"]
    residuals: Float[np.ndarray, "sweeps time"]


@tuned_jit(0, short_runs=True)
def _parts(unit: str, model: SweepModel, bins: Bins) -> tuple[Gaussian, Gaussian]:
    return background(model, bins), response_moments(model, bins, unit)


def at_samples(problem: Problem, point: np.ndarray) -> Samples:
    """The model in overlapping blocks of as many samples as there are bins."""
    events = problem.setting.events
    failures = problem.setting.failures
    bins = problem.setting.bins
    model = problem.model(point)
    dither = problem.evidence.dither
    chance = 1 - failures.mean()
    sweeps = events.sweeps + dither[None] * unit_dither(events)
    count, size = len(events.ts), len(bins.first)
    result = Samples(np.empty(count), np.empty(count), np.empty_like(sweeps))
    # From the last block to the first, so that each sample keeps its longest memory.
    for start in [*range(count - size, 0, -max(size - _MEMORY, 1)), 0]:
        problem.tick()
        block = slice(start, start + size)
        noise, response = jax.device_get(
            _parts(events.unit, model, bins.samples_from(start))
        )
        result.mean[block] = noise.mean + chance * response.mean
        added = np.diag(response.covariance) + (1 - chance) * response.mean**2
        result.variance[block] = np.diag(noise.covariance) + chance * added
        for rows, released in ((failures, 0), (~failures, 1)):
            spread = noise.covariance + released * response.covariance
            root = linalg.cholesky(spread + np.diag(dither[block] ** 2), lower=True)
            errors = sweeps[rows, block] - (noise.mean + released * response.mean)[None]
            result.residuals[rows, block] = linalg.solve_triangular(
                root, errors.T, lower=True
            ).T
    return result
