"""The membrane as the engines see it, and the moments that they give of its output."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..model._constants import Scalar
from ..numerics._light import Values, namespace
from ._surroundings import LinearFilter, Surroundings

# A moment below this share of its peak has its error measured against that share of the
# peak. Otherwise the faint start and end of a response would set the order.
_FAINT = 1e-3


class MembraneFilter(NamedTuple):
    """The membrane's response u to the conducting receptors W.

    It obeys du/dt = W − (leak + shunt W) u, with both rates in 1/ms. The potential
    above rest is a constant times u. The paper's linear filter has a shunt of 0.

    For the spatial engine, `shunt` has a value for each population, whose W drives u with a gain
    of its own. The conducting receptors of the results are then a sum with these `weights`.
    The rates are those at rest, and any `surroundings` make them follow the potential.
    """

    leak: Scalar
    shunt: Scalar
    gains: tuple[Scalar, ...] = ()
    weights: tuple[Scalar, ...] = ()
    surroundings: Surroundings | None = None

    @property
    def at_rest(self) -> LinearFilter:
        if self.gains:
            return LinearFilter(self.leak, self.gains, self.shunt)
        return LinearFilter(self.leak, (np.float64(1),), (self.shunt,))


class MembraneMoments(NamedTuple):
    """The central moments of the filter u, and of the conducting receptors."""

    mean: Float[Values, "time"]
    variance: Float[Values, "time"]
    third: Float[Values, "time"]
    conducting_mean: Float[Values, "time"]
    conducting_variance: Float[Values, "time"]
    lost: Float[Values, "time"]  # the mass that left the windows
    error: Float[Values, "time"]  # relative, in the mean or the std


def scale_of(
    moment: Float[Values, "*many time"], faint: float = _FAINT
) -> Float[Values, "*many time"]:
    """What the error of a moment is relative to: its size, unless it is faint."""
    size = namespace(moment).abs(moment)
    return namespace(size).maximum(size, faint * size.max(-1, keepdims=True)) + 1e-290


def relative_change(
    one: Sequence[Values] | Values,
    other: Sequence[Values] | Values,
    faint: float = _FAINT,
) -> Values:
    """How far apart two means and variances are, relative to the first mean or std.

    The last axis of each is time.
    """
    xp = namespace(one, other)
    means, variances = (
        xp.abs(one[i] - other[i]) / scale_of(one[i], faint) for i in (0, 1)
    )
    return xp.maximum(means, variances / 2)


class Sources(NamedTuple):
    """The parts of the variance, of the filter and then of the conducting receptors."""

    failures: Float[np.ndarray, "time 2"]
    size: Float[np.ndarray, "time 2"]
    molecular: Float[np.ndarray, "time 2"]
    location: Float[np.ndarray, "time 2"]


class HistoryMoments(NamedTuple):
    """The histories of a train at each time. Those with a weight of 0 only pad the arrays.

    Attributes:
        weight: The probability of each.
        pattern: A label that they share if they differ only in the sizes of vesicles.
        moments: The mean, variance and third central moment, of the filter and then of the
            conducting receptors.
    """

    weight: Float[np.ndarray, "time parts"]
    pattern: Int[np.ndarray, "time parts"]
    moments: Float[np.ndarray, "time parts 2 3"]

    @classmethod
    def joined(cls, pieces: Sequence["HistoryMoments"]) -> "HistoryMoments":
        """The pieces one after another in time."""
        width = max(piece.weight.shape[1] for piece in pieces)

        def padded(x: np.ndarray) -> np.ndarray:
            return np.pad(
                x, [(0, 0), (0, width - x.shape[1])] + [(0, 0)] * (x.ndim - 2)
            )

        return cls(
            *(np.concatenate(list(map(padded, x))) for x in zip(*pieces, strict=True))
        )

    def by_pattern(self) -> "HistoryMoments":
        """Merge the histories that differ only in the sizes of their vesicles."""
        shape = len(self.weight), self.pattern.max() + 1
        places = np.arange(shape[0])[:, None], self.pattern
        weight = np.zeros(shape)
        np.add.at(weight, places, self.weight)
        share = (self.weight / np.maximum(weight[places], 1e-300))[..., None]

        def mean_of(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((*shape, 2))
            np.add.at(sums, places, share * values)
            return sums

        means, variances, thirds = np.moveaxis(self.moments, -1, 0)
        mean = mean_of(means)
        offset = means - mean[places]
        third = mean_of(thirds + offset * (3 * variances + offset**2))
        moments = np.stack([mean, mean_of(variances + offset**2), third], -1)
        return HistoryMoments(weight, np.indices(shape)[1], moments)

    def sources(self) -> Sources:
        """Split the variance by the law of total variance."""
        patterns = self.by_pattern()
        molecular = self._mean(np.maximum(self.moments[..., 1], 0))
        means = patterns.moments[..., 0]
        failures = patterns._mean((means - patterns._mean(means)[:, None]) ** 2)
        offset = self.moments[..., 0] - np.take_along_axis(
            means, self.pattern[..., None], 1
        )
        return Sources(failures, self._mean(offset**2), molecular, 0 * molecular)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("tp,tpq->tq", self.weight, values)
