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

    From windows, the pmf falls short of 1 by the lost mass, and the moments are those
    of the mass that was kept. From cumulants, the moments are more accurate than the
    pmf.

    Attributes:
        pmf: The probabilities, with a row for each time and a column for each count
            from 0 on.
        mean: The mean at each time.
        variance: The variance at each time.
        std: The standard deviation at each time.
        skewness: The skewness. It is 0 where the count is certain.
        cv: The coefficient of variation, `std / mean`. It is 0 where the count is
            certain.
        error: The l1 error of the pmf, which windows measure and cumulants estimate. It
            is None for the models of `compare`.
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

        Returns:
            The counts, with an axis of time followed by the axes of `q`.

        Examples:
            >>> occupied = js.solve(js.presets.S0, [1.0]).occupied
            >>> occupied.quantile([0.05, 0.5, 0.95]).tolist()
            [[42, 52, 63]]
        """
        return _quantile(self.pmf, checked_probabilities(q))

    def __repr__(self) -> str:
        return f"Distribution(pmf of shape {self.pmf.shape})"


class Conducting(eqx.Module):
    """The sum of conductance × count over all states, which drives current and potential.

    Its unit is one fully open receptor. Each attribute has one value for each time.

    Attributes:
        mean: The mean.
        variance: The variance.
        std: The standard deviation.
        skewness: The skewness. It is 0 where the sum is certain.
        cv: The coefficient of variation, `std / mean`. It is 0 where the sum is certain.
    """

    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]

    def __repr__(self) -> str:
        return f"Conducting(mean of shape {self.mean.shape})"


def shape_of(xp: Any, mean: Any, variance: Any, third: Any) -> tuple:
    """The standard deviation, skewness and CV. Their slopes stay finite at a variance of 0."""
    spread = variance > 1e-190
    std = xp.sqrt(xp.where(spread, variance, 1.0))
    size = xp.where(spread & (mean != 0), xp.abs(mean), xp.inf)
    return spread * std, spread * third / std**3, std / size


def moments(xp: Any, pmf: Any, counts: Any) -> tuple:
    """The mean, variance, standard deviation, skewness and CV of a pmf over `counts`."""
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
    """Place each row of `windows` among the counts from 0 to `size` − 1."""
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
