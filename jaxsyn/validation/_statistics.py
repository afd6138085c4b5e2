"""Tests that keep their false-alarm rate far into the tails, on skewed counts too."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special, stats

# A bin must expect so many runs. With fewer, the G statistic is not χ² in its tail.
_LEAST_IN_BIN = 20
_MOST_BINS = 25  # more bins would only weaken the test against a smooth deviation


class Outcome(NamedTuple):
    """A statistic of the runs, beside what the model expects of it.

    Attributes:
        simulated: The value in the runs.
        expected: The value that the model expects.
        error: The standard deviation that sampling alone gives the difference.
        test: The test statistic, in words.
        p_value: The chance of so large a deviation, were the model right.
    """

    simulated: float
    expected: float
    error: float
    test: str
    p_value: float


def compare_mean(
    samples: Float[np.ndarray, "runs"],
    mean: float,
    variance: float,
    resolution: float,
    slack: float = 0.0,
) -> Outcome:
    """A z-test of the samples' mean.

    The error is the larger of the model's and the samples' own: the first guards
    against rare values that are missing, the second against those that turn up.

    Args:
        samples: One value for each run.
        mean: The model's mean of a sample.
        variance: The model's variance of a sample.
        resolution: A lower bound on the error, so that a trivial difference never counts.
        slack: The share of `mean` by which an approximate model may be off.
    """
    runs, simulated = len(samples), float(samples.mean())
    error = max(float(np.sqrt(max(variance, samples.var(ddof=1)) / runs)), resolution)
    gap = simulated - np.clip(
        simulated, mean - slack * abs(mean), mean + slack * abs(mean)
    )
    z = gap / error if error else 0.0
    p_value = float(2 * stats.t.sf(abs(z), runs - 1))
    return Outcome(simulated, float(mean), error, f"z = {z:+.1f}", p_value)


def compare_distribution(
    samples: Int[np.ndarray, "runs"], pmf: Float[np.ndarray, "counts"]
) -> Outcome | None:
    """A G-test on pooled counts, or None where the pmf fills only one bin.

    The statistic that is reported is the total variation distance over the bins.
    """
    runs = len(samples)
    starts = bin_starts(pmf, max(_LEAST_IN_BIN / runs, 1 / _MOST_BINS))
    if len(starts) < 2:
        return None
    chances = np.add.reduceat(pmf, starts) / pmf.sum()
    bins = np.searchsorted(starts, samples, side="right") - 1
    shares = np.bincount(bins, minlength=len(starts)) / runs
    g, freedom = 2 * runs * special.rel_entr(shares, chances).sum(), len(starts) - 1
    # Each bin is off by a half-normal amount.
    deviations = np.sqrt(chances * (1 - chances) / runs)
    return Outcome(
        float(np.abs(shares - chances).sum() / 2),
        float(deviations.sum() / np.sqrt(2 * np.pi)),
        float(np.linalg.norm(deviations) * np.sqrt(1 - 2 / np.pi) / 2),
        f"G = {g:.1f} on {freedom} df",
        float(stats.chi2.sf(g, freedom)),
    )


def bin_starts(pmf: Float[np.ndarray, "counts"], least: float) -> list[int]:
    """Split a pmf into bins that each hold at least the chance `least`; give their starts."""
    below = np.concatenate([[0], np.cumsum(pmf)])
    starts = [0]
    while True:
        start = int(np.searchsorted(below, below[starts[-1]] + least))
        if start >= len(pmf) or below[-1] - below[start] < least:
            return starts
        starts.append(start)
