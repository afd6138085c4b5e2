"""How windows treat a random release, whose histories each have a pair rate of their own.

A few histories are solved one by one, which is exact. Many are held in one window, with
the pair rate of the history in which every release succeeds. Probes then measure what that
costs: they are single histories, solved once with their own pair rate and once with that.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...model._release import Release
from ...terminal._sites import Chances
from ..driver._histories import Histories, Outline

# Up to so many histories are solved one by one. The probes take about as many solves.
MOST_HISTORIES = 32
# The probes fail in every pattern of so many releases in a row. A pair rate hardly depends
# on earlier ones, since those change the solute less.
_MEMORY = 3
# The probes take vesicles at this quantile, from below and from above.
_RARE_SIZES = 0.02


class Listed(NamedTuple):
    """Histories with their probabilities, and the molecules of each release."""

    weight: Float[np.ndarray, "histories"]
    molecules: Float[np.ndarray, "histories releases"]
    pattern: Int[np.ndarray, "histories"]  # shared by those that differ only in sizes


def listed(release: Release, transmitters: int) -> Listed | None:
    """Every history of a random release, or None if there are too many."""
    histories = Histories(Outline.of(release, transmitters), MOST_HISTORIES)
    if histories.has_rule or histories.most_components(MOST_HISTORIES) > MOST_HISTORIES:
        return None
    weight, sizes, pattern = histories.listed(Chances.of(release))
    return Listed(weight, np.rint(sizes * transmitters), pattern)


def probes(release: Release, transmitters: int) -> Float[np.ndarray, "probes releases"]:
    """Histories whose pair rates lie far from the shared one, at every release."""
    chances = Chances.of(release).release
    cdf = np.cumsum(release.size_pmf(transmitters))
    small, large = np.searchsorted(cdf, [_RARE_SIZES, 1 - _RARE_SIZES])
    bits = (np.arange(2**_MEMORY)[:, None] >> np.cumsum(chances > 0) % _MEMORY) & 1
    by_size = np.where(bits, large, small) * (chances > 0)
    by_failure = np.where(bits | (chances == 1), large, 0) * (chances > 0)
    return np.unique(np.vstack([by_size, by_failure]), axis=0).astype(float)
