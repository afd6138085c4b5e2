"""The classical estimates of quantal analysis, which a fit reports beside its own."""

import math
from typing import NamedTuple

import numpy as np

from ._layout import SweepLayout

_FEWEST = 3  # responses for a variance
# A response below so many standard deviations of the noise is a failure.
_FAILURE = 2.0
_LEAST_RANGE = 1.5  # between the largest and the smallest mean, for a parabola
_ROUNDS = 3  # of weighting by the last parabola


class VarianceMean(NamedTuple):
    """The parabola variance − noise² = q mean − mean² / N, through all stimuli.

    Attributes:
        quantal_size: Its slope q at 0. That is too large by the factor 1 + cv² of a quantum.
        sites: N. It is infinite if the variance does not bend down.
        probability: The mean first response of the first protocol over N q.
    """

    quantal_size: float
    sites: float
    probability: float

    def __repr__(self) -> str:
        rest = f"{self.sites:.3g} sites, probability {self.probability:.2g}"
        if self.sites == math.inf:
            rest = "no bend that would give the sites"
        return f"quantal size {self.quantal_size:.4g}, {rest}"


class Failures(NamedTuple):
    """The method of failures, at the first stimulus of the first condition.

    Attributes:
        rate: The share of responses that are within twice the noise.
        quantal_content: The mean number of quanta, −ln(rate), if release is rare at each site.
        quantal_size: The mean response over that number.
    """

    rate: float
    quantal_content: float
    quantal_size: float

    def __repr__(self) -> str:
        return (
            f"quantal size {self.quantal_size:.4g}, from {self.rate:.0%} failures, or "
            f"{self.quantal_content:.2g} quanta at rest"
        )


def means_and_variances(
    layout: SweepLayout,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The upward mean, the variance and the count at each stimulus whose sweeps share times."""
    found = [np.empty((3, 0))]
    for protocol in layout.protocols:
        times = np.broadcast_to(protocol.times, protocol.values.shape)
        since = times - times[:, :1]
        shared = np.logical_and.accumulate(np.isclose(since, since[:1]).all(axis=0))
        counts = np.isfinite(protocol.values).sum(axis=0)
        if (used := shared & (counts >= _FEWEST)).any():
            values = layout.sign * protocol.values[:, used]
            moments = np.nanmean(values, axis=0), np.nanvar(values, axis=0, ddof=1)
            found.append(np.array([*moments, counts[used]]))
    mean, variance, count = np.concatenate(found, axis=1)
    return mean, variance, count


def variance_mean(layout: SweepLayout, noise: float) -> VarianceMean | None:
    """A weighted least-squares parabola, if the means differ enough for one."""
    mean, variance, count = means_and_variances(layout)
    if len(mean) < 2 or mean.max() < _LEAST_RANGE * mean.min():
        return None
    expected, terms = np.full(len(mean), variance.mean()), np.c_[mean, -(mean**2)]
    for _ in range(_ROUNDS):
        weights = np.sqrt(count - 1) / np.maximum(expected, variance.mean() / 10)
        excess = weights * (variance - noise**2)
        size, bend = np.linalg.lstsq(weights[:, None] * terms, excess)[0]
        if bend <= 0:
            size, bend = (weights * mean) @ excess / np.sum((weights * mean) ** 2), 0.0
        expected = terms @ [size, bend] + noise**2
    if not size > 0:
        return None
    sites = 1 / bend if bend else math.inf
    return VarianceMean(float(size), float(sites), float(mean[0] * bend / size))


def failures(layout: SweepLayout, noise: float) -> Failures | None:
    """The estimates from failures, if some first stimuli fail and some do not."""
    firsts = layout.sign * np.concatenate(
        [
            x.values[:, 0]
            for x in layout.protocols
            if x.condition == layout.conditions[0]
        ]
    )
    firsts = firsts[np.isfinite(firsts)]
    failed = firsts < _FAILURE * noise
    if failed.all() or not failed.any() or firsts.mean() <= 0:
        return None
    content = -math.log(failed.mean())
    return Failures(float(failed.mean()), content, float(firsts.mean() / content))
