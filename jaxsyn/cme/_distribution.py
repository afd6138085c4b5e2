"""The distribution of a count over time."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from ..calls._guards import checked_probabilities
from ..model._times import Numbers
from ..numerics._light import light
from ..numerics._precision import in_float64


class Distribution(eqx.Module):
    """The distribution of a count, at each time.

    From windows, the pmf falls short of 1 by the lost mass, and the moments are those of
    what was kept. From cumulants, the moments are more accurate than the pmf.

    Attributes:
        pmf: The chance of each count from 0 on.
        mean: The mean.
        variance: The variance.
        std: The standard deviation.
        skewness: The skewness; 0 where the count is certain.
        cv: The coefficient of variation, `std / mean`; 0 where the count is certain.
        error: The l1 error of the pmf: measured by windows, and estimated by cumulants.
            It is None for a model that is set beside the CME.
    """

    pmf: Float[Array, "time counts"]
    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]
    error: Float[Array, "time"] | None = None

    @in_float64
    def quantile(self, q: Numbers) -> Int[Array, "time *q"]:
        """The least count that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.
        """
        return _quantile(self.pmf, checked_probabilities(q))

    def __repr__(self) -> str:
        return f"Distribution(pmf of shape {self.pmf.shape})"


class Conducting(eqx.Module):
    """The sum of conductance × count over all states, which drives current and potential.

    Its unit is one fully open receptor.

    Attributes:
        mean: The mean.
        variance: The variance.
        std: The standard deviation.
        skewness: The skewness; 0 where the sum is certain.
        cv: The coefficient of variation, `std / mean`; 0 where the sum is certain.
    """

    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]

    def __repr__(self) -> str:
        return f"Conducting(mean of shape {self.mean.shape})"


def shape_of(xp: Any, mean: Any, variance: Any, third: Any) -> tuple:
    """Std, skewness and CV from central moments, with finite slopes at no variance."""
    spread = variance > 1e-190
    std = xp.sqrt(xp.where(spread, variance, 1.0))
    size = xp.where(spread & (mean != 0), xp.abs(mean), xp.inf)
    return spread * std, spread * third / std**3, std / size


def moments(xp: Any, pmf: Any, counts: Any) -> tuple:
    """The fields of a `Distribution` after its pmf. They are taken about the mean."""
    weights = pmf / pmf.sum(-1, keepdims=True)
    mean = xp.sum(weights * counts, -1)
    offset = counts - mean[..., None]
    weights = weights * offset * offset
    variance = xp.sum(weights, -1)
    return mean, variance, *shape_of(xp, mean, variance, xp.sum(weights * offset, -1))


def from_window(
    xp: Any, window: Any, first: Any, step: int, size: int, lost: Any
) -> Distribution:
    """The distribution whose `window` holds the counts `first`, `first` + `step`, ..."""
    window = window * (window >= 0)  # rounding leaves some far tails a hair below 0
    counts = first[:, None] + step * np.arange(window.shape[1])[None]
    pmf = spread_out(xp, window, first, step, size)
    return Distribution(pmf, *moments(xp, window, counts), error=lost)  # type: ignore[misc]


def spread_out(xp: Any, windows: Any, first: Any, step: int, size: int) -> Any:
    """Each row of `windows`, placed among the counts from 0 to `size` − 1."""
    counts = (
        xp.reshape(first, (-1, 1)).astype(int)
        + step * np.arange(windows.shape[1])[None]
    )
    counts = xp.broadcast_to(counts, windows.shape)
    possible = (counts >= 0) & (counts < size)
    rows = np.broadcast_to(np.arange(len(windows))[:, None], counts.shape)
    whole = xp.zeros((len(windows), size))
    if xp is not np:
        return whole.at[rows, xp.where(possible, counts, size)].add(
            windows, mode="drop"
        )
    whole[rows[possible], counts[possible]] = windows[possible]
    return whole


@light
def _quantile(xp: Any, pmf: Any, q: Any) -> Any:
    cdf = xp.cumsum(pmf, axis=1)
    cdf /= cdf[:, -1:]
    q = xp.clip(q, 1e-300, 1 - 1e-14)
    search = xp.vectorize(
        lambda row: xp.searchsorted(row, q.ravel()), signature="(k)->(q)"
    )
    return search(cdf).reshape(len(pmf), *q.shape)
