"""The membrane as the engines see it, and the moments that they give of its output."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

# A moment below this share of its peak has its error measured against that share of the
# peak. Otherwise the faint start and end of a response would set the order.
FAINT = 1e-3


class MembraneFilter(NamedTuple):
    """The membrane's response u to the conducting receptors W.

    It obeys du/dt = W − (leak + shunt W) u, with both rates in 1/ms. The potential
    above rest is a constant times u. The paper's linear filter has a shunt of 0.
    """

    leak: Any
    shunt: Any


class MembraneMoments(NamedTuple):
    """The central moments of the filter u, and of the conducting receptors."""

    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    third: Float[Array, "time"]
    conducting_mean: Float[Array, "time"]
    conducting_variance: Float[Array, "time"]
    lost: Float[Array, "time"]  # the mass that left the windows
    error: Float[Array, "time"]  # relative, in the mean or the std


def relative_change(xp: Any, one: Sequence, other: Sequence) -> Any:
    """How far apart two means and variances are, relative to the first mean or std.

    The last axis of each is time.
    """
    level, spread = (
        xp.maximum(x, FAINT * x.max(-1, keepdims=True)) + 1e-290 for x in one
    )
    return xp.maximum(
        abs(one[0] - other[0]) / level, abs(one[1] - other[1]) / (2 * spread)
    )


class Given(NamedTuple):
    """The moments of one quantity in each history."""

    mean: Float[np.ndarray, "time histories"]
    molecular: Float[np.ndarray, "time histories"]  # variance at fixed vesicle sizes
    size: Float[np.ndarray, "time histories"]  # variance from sizes that vary in it
    third: Float[np.ndarray, "time histories"]


class ByHistory(NamedTuple):
    """The moments given which releases succeed, and how full their vesicles are."""

    weight: Float[np.ndarray, "histories"]
    pattern: np.ndarray  # equal for histories in which the same releases succeed
    potential: Given  # in the units of `MembraneMoments`
    conducting: Given
    exact: bool

    def by_pattern(self) -> "ByHistory":
        """Merge the histories that differ only in the sizes of their vesicles."""
        member = self.weight[:, None] * (
            self.pattern[:, None] == np.unique(self.pattern)
        )
        weight = member.sum(0)
        share = member / weight

        def merged(given: Given) -> Given:
            mean = given.mean @ share
            offset = given.mean - mean[:, member.argmax(1)]
            third = (
                given.third + 3 * offset * (given.molecular + given.size) + offset**3
            )
            size = given.size + offset**2
            return Given(mean, given.molecular @ share, size @ share, third @ share)

        parts = merged(self.potential), merged(self.conducting)
        return ByHistory(weight, np.arange(len(weight)), *parts, self.exact)
