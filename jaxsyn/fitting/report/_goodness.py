"""Whether the model fits: tests on residuals that should be white, of variance 1."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

LEVEL = 0.01  # the most that a true model fails, over all checks together
# The event is tested in so many stretches, and its correlation at these lags, in bins.
# More would place a misfit better, but each further test costs power.
_STRETCHES = 12
_LAGS = (1, 2, 3, 5, 10, 20)


class Check(NamedTuple):
    """The test of one aspect of the data.

    Attributes:
        p_value: The chance that a true model would be as far off.
        worst: A sentence that says where the model is furthest off.
    """

    p_value: float
    worst: str


class Goodness(NamedTuple):
    """A test of fit.

    Attributes:
        checks: For each aspect of the data, a p-value and the worst place.
    """

    checks: dict[str, Check]

    @property
    def p_value(self) -> float:
        """The p-value of all checks together, by Bonferroni's rule."""
        least = min(check.p_value for check in self.checks.values())
        return min(1.0, len(self.checks) * least)

    @property
    def passed(self) -> bool:
        """Whether the p-value is 0.01 or more."""
        return self.p_value >= LEVEL

    def __repr__(self) -> str:
        if self.passed:
            return f"The model fits: no check rejects it (p = {self.p_value:.2g})."
        misses = "".join(
            f"\n  {name}: {check.worst} (p = {check.p_value:.1g})"
            for name, check in self.checks.items()
            if check.p_value * len(self.checks) < LEVEL
        )
        return (
            "The model MISSES the data, so the estimates describe its nearest match, "
            f"and their intervals leave out the model's own error.{misses}"
        )


def worst_of(p_values: np.ndarray, places: list[str]) -> Check:
    worst = int(p_values.argmin())
    return Check(min(1.0, float(len(p_values) * p_values[worst])), places[worst])


def zero_mean(
    groups: Iterable[np.ndarray], places: list[str], words: tuple[str, str]
) -> Check:
    """t-tests on groups of scores that have mean 0 and, for Gaussian data, variance 1."""
    count, mean, variance = np.transpose(
        [(len(x), x.mean(), x.var(ddof=1)) for x in groups]
    )
    t = mean * np.sqrt(count / np.maximum(variance, 1))
    texts = [
        f"the data are {words[int(x > 0)]} than the model {place}"
        for x, place in zip(t, places, strict=True)
    ]
    return worst_of(2 * stats.t.sf(np.abs(t), count - 1), texts)


def check_sweeps(
    spans: np.ndarray, onset: int, errors: np.ndarray, covariance: np.ndarray
) -> Goodness:
    """Test the mean, the variance and the correlation in time.

    Args:
        spans: The first and the last time of each bin.
        onset: The bin in which the response begins.
        errors: The bins of each sweep, less the model's mean.
        covariance: The model's.
    """
    bins, misses = len(spans), errors / np.sqrt(np.diag(covariance))[None]
    root = np.linalg.cholesky(covariance)
    residuals = linalg.solve_triangular(root, errors.T, lower=True).T
    inner = np.linspace(min(onset, bins - 2), bins, _STRETCHES + 1)
    edges = np.unique(np.r_[0, inner.round().astype(int)])
    places = [
        f"from {spans[a, 0]:.4g} to {spans[b - 1, 1]:.4g} ms"
        for a, b in itertools.pairwise(edges)
    ]

    def by_stretch(values: np.ndarray) -> np.ndarray:
        return (
            np.add.reduceat(values, edges[:-1], axis=1) / np.sqrt(np.diff(edges))[None]
        )

    lags = [lag for lag in _LAGS if lag < bins / 4]
    products = [
        np.sum(residuals[:, lag:] * residuals[:, :-lag], axis=1) / np.sqrt(bins - lag)
        for lag in lags
    ]
    means = np.hstack([by_stretch(misses), by_stretch(residuals)])
    return Goodness(
        {
            "mean": zero_mean(means.T, 2 * places, ("lower", "higher")),
            "variance": zero_mean(
                by_stretch(residuals**2 - 1).T / np.sqrt(2),
                places,
                ("quieter", "noisier"),
            ),
            "correlation": zero_mean(
                products,
                [f"at a lag of {lag} bin{'s' * (lag > 1)}" for lag in lags],
                ("less correlated", "more correlated"),
            ),
        }
    )
