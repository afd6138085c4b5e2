"""Bins of neighbouring samples, whose means are all that the likelihood sees of a sweep.

They are single samples near the onset, and widen with the distance from it. So the cost
of a likelihood hardly depends on the length of the sweeps, and a long tail of plain
noise does not outweigh the event.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, optimize

from ...model._constants import Scalar
from ...numerics._light import Same, Values

BINS = 96
_SINGLE = 12  # leading bins of one sample each, which show the noise's fine structure
_BASELINE_SHARE = 0.3  # the density of bins before the onset, against that after it
_MOST_NODES = 512
_ROUNDING = 128  # sizes are multiples of this, so that similar sweeps share a program


class Bins(NamedTuple):
    """Where the bins lie, and where the model is evaluated. Places count samples."""

    first: Int[np.ndarray, " bins"]
    stop: Int[np.ndarray, " bins"]  # one past the last sample
    # The response is linear between these samples: in a short sweep, all of them.
    nodes: Int[np.ndarray, " nodes"]
    ts: Float[np.ndarray, " padded"]  # from the release, and on past the sweep's end
    onset: Scalar  # of the data's mean, in ms from the release

    @property
    def widths(self) -> Values:
        return self.stop - self.first

    @property
    def interval(self) -> Scalar:
        return self.ts[1] - self.ts[0]

    def average(self, values: Same) -> Same:
        """The mean in each bin along the last axis, of a NumPy or a JAX array."""
        total = values.cumsum(axis=-1)
        sums = total[..., self.stop - 1] - total[..., self.first]
        widths = self.widths.reshape((1,) * (values.ndim - 1) + (-1,))
        return cast(Same, (sums + values[..., self.first]) / widths)

    def samples_from(self, start: int) -> "Bins":
        """The same number of bins, each of one sample, from the sample `start` on."""
        first = start + np.arange(len(self.first))
        return self._replace(first=first, stop=first + 1)


def bins_for(ts: np.ndarray, sweeps: np.ndarray) -> Bins:
    """The bins that suit the mean of these sweeps, at the evenly spaced times `ts`."""
    samples = len(ts)
    onset, width = _extent(sweeps.mean(axis=0))
    distance = np.arange(samples) - onset
    density = np.where(distance < 0, _BASELINE_SHARE, 1) / (
        np.abs(distance) + width / 2
    )
    padded = _ROUNDING * math.ceil(samples / _ROUNDING)
    if samples > _MOST_NODES:
        nodes = np.append(_starts(density[:-1], _MOST_NODES - 1), samples - 1)
        padded = 2 ** math.ceil(math.log2(samples))
    else:
        nodes = np.arange(padded)
    density[:_SINGLE] = np.inf
    first = _starts(density, min(BINS, samples))
    times = ts[0] + (ts[1] - ts[0]) * np.arange(padded)
    return Bins(first, np.append(first[1:], samples), nodes, times, ts[onset])


def _extent(mean: np.ndarray) -> tuple[int, int]:
    """The last sample below a tenth of the peak, and the count above half of it."""
    height = np.abs(ndimage.median_filter(mean, 3, mode="nearest") - mean[0])
    top = height.argmax()
    onset = np.flatnonzero(height[:top] <= height[top] / 10).max(initial=0)
    return int(onset), int(np.sum(height >= height[top] / 2))


def _starts(density: np.ndarray, count: int) -> np.ndarray:
    """The first samples of `count` runs of whole samples, with about this density."""
    if count >= len(density):
        return np.arange(len(density))

    def shares(logarithm: float) -> np.ndarray:
        return np.minimum(math.exp(logarithm) * density, 1)

    scale = optimize.brentq(lambda x: shares(x).sum() - count, -30, 30, xtol=1e-12)
    return np.searchsorted(shares(scale).cumsum(), np.arange(count) + 1e-6)
