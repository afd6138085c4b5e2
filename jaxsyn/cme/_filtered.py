"""What an engine tells of the membrane's filter: moments, in all and by history."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float


class MembraneFilter(NamedTuple):
    """A response to the conducting receptors W: du/dt = W − (leak + shunt W) u.

    The rates are in 1/ms.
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
    error: Float[Array, "time"]  # that, or else the relative error of mean and std


class Given(NamedTuple):
    """The moments of one quantity in each history."""

    mean: Float[np.ndarray, "time histories"]
    molecular: Float[np.ndarray, "time histories"]  # variance at fixed vesicle sizes
    size: Float[np.ndarray, "time histories"]  # variance from the sizes left open
    third: Float[np.ndarray, "time histories"]


class ByHistory(NamedTuple):
    """The moments given which releases succeed, and how full their vesicles are."""

    weight: Float[np.ndarray, "histories"]
    pattern: np.ndarray  # equal for histories in which the same releases succeed
    potential: Given  # in the units of `MembraneMoments`
    conducting: Given
    exact: bool

    def by_pattern(self) -> "ByHistory":
        """With the histories that differ only in vesicle sizes merged."""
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
