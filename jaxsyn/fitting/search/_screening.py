"""What single sweeps tell that their moments cannot: outliers, and why sizes differ."""

import numpy as np
from scipy import linalg, stats

from ._problem import Problem

# An outlier's squared distance from the model is this many times what its size leads one
# to expect. For a Gaussian sweep of 96 bins that is 7 standard deviations.
_OUTLYING = 2.0
_CHANCE = 1e-6  # that a Gaussian sweep passes for an outlier, where the bins are fewer
_COARSE = 8  # directions; about as many as the random effects span


def _sizes(problem: Problem, point: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each sweep's multiple of the mean response, and the two covariances with dither."""
    evidence = problem.evidence
    (success, _), (failure, _) = evidence.gaussians(problem.linearised(point))
    shape = np.asarray(success.mean - failure.mean)
    weights = shape * evidence.bins.widths
    sizes = (evidence.values - failure.mean[None]) @ weights / (shape @ weights)
    errors = evidence.values - failure.mean[None] - np.outer(~evidence.failures, shape)
    return sizes, errors, np.asarray(success.covariance), np.asarray(failure.covariance)


def outliers(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The sweeps that no size, onset or time scale explains, as with a second event."""
    sizes, errors, total, noise = _sizes(problem, point)
    failures, bins = problem.evidence.failures, len(total)

    def distances(covariance: np.ndarray) -> np.ndarray:
        return np.mean(errors * np.linalg.solve(covariance, errors.T).T, axis=1)

    quiet = np.trace(np.linalg.solve(total, noise)) / bins
    expected = quiet + (1 - quiet) * np.maximum(sizes, 1) ** 2
    ratios = np.where(failures, distances(noise), distances(total) / expected)
    limit = max(_OUTLYING, stats.chi2.isf(_CHANCE, bins) / bins)
    return ratios > limit * max(np.median(ratios[~failures]), 1)


def count_share(problem: Problem, point: np.ndarray) -> float:
    """1 if larger events have more receptors, and 0 if they are the same events scaled.

    The variance of channel noise grows with the first power of the size, or the second.
    The count is the answer unless the power is nearer to 2, and clearly above 1.
    """
    sizes, errors, total, noise = _sizes(problem, point)
    scaled, counted = (problem.linearised(point, x).success[0] for x in (0.0, 1.0))
    size_variance = problem.coordinates.values(point)["scale_cv"] ** 2
    # Whatever the model misses of an event's shape grows with the second power too, so
    # the directions in which events differ most are left out.
    ratios, directions = linalg.eigh(total, noise)
    fine = (directions / np.sqrt(ratios)[None])[:, :-_COARSE]
    channels = fine.T @ (scaled.covariance - counted.covariance) @ fine / size_variance
    chosen = problem.evidence.groups[0]
    white = errors[chosen] @ fine
    levels = np.sum((white @ channels) * white, axis=1) / (np.sum(channels**2) + 1e-300)
    x, y = sizes[chosen] - sizes[chosen].mean(), levels - levels.mean()
    power = x @ y / (x @ x)
    error = np.linalg.norm(x * (y - power * x)) / (x @ x)
    return 0.0 if power > max(1.5, 1 + 3 * error) else 1.0
