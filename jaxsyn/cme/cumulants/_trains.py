"""Which histories of a train the cumulants follow, and the runs that follow them."""

import dataclasses
import functools
import math

from ...diffusion._cleft import FAILED
from ...model._release import Release
from ...terminal._sites import Chances
from .._plan import Effort
from ..driver._dynamics import Dynamics, Status
from ..driver._histories import MAX_COMPONENTS, MAX_HISTORIES, Histories, Outline
from ..driver._plain import Branching, Spread
from ..driver._run import Passage
from ..driver._thinning import Thinning
from ._dynamics import CumulantDynamics

# Histories are followed one by one if there are so few that merging them would save little, or
# if the tolerance is below what merging usually reaches and there are up to `MAX_HISTORIES`.
_FEW_HISTORIES, _MERGING_REACHES = 32, 1e-4
# The contents of a vesicle that are followed: at least, at first in a train, at first for one
# release, and at most. With fewer than three, a Gauss rule would miss the skewness.
_FEWEST_NODES, _TRAIN_NODES, _FIRST_NODES, _MOST_NODES = 3, 4, 12, 24
# So many real histories for each outcome give an l1 error near 1e-2, on trains of AMPA.
_FIRST_KEPT = 40
# On those trains the error falls with about this power of them. They grow by at most this at once.
_THINNING_POWER, _MOST_GROWTH = 2.2, 4

STALLED = "the cumulants take too many steps; check that the rates are per ms"
DIVERGED = (
    "the cumulants diverge for this synapse, as they can where very few molecules bind "
    "tightly. Simulate it with the method 'gillespie', or use windows for two states"
)


@dataclasses.dataclass(frozen=True)
class Train:
    """A release, and the mean content of its vesicles as a whole number."""

    release: Release
    transmitters: int

    @functools.cached_property
    def outline(self) -> Outline:
        return Outline.of(self.release, self.transmitters)

    def histories(self, effort: Effort) -> Histories:
        return Histories(self.outline, effort.nodes, effort.memory)

    def listing(
        self, limit: int = MAX_HISTORIES, most_nodes: int = _FIRST_NODES
    ) -> int:
        """The most nodes with which all histories fit within `limit`, or 0 if they do not."""
        sizes = len(set(self.release.sizes or ()))
        counts = [sizes] * (sizes > most_nodes) + list(
            range(most_nodes, _FEWEST_NODES - 1, -1)
        )
        for nodes in counts if self.outline.vesicle.varies else [most_nodes]:
            if Histories(self.outline, nodes).wirings(limit):
                return nodes
        return 0

    @functools.cached_property
    def is_long(self) -> bool:
        """Whether there are too many histories to follow each by itself."""
        return not self.listing(most_nodes=_FEWEST_NODES)

    def for_moments(self, order: int, tolerance: float) -> Effort:
        """The first effort for moments."""
        limit = _FEW_HISTORIES if tolerance >= _MERGING_REACHES else MAX_HISTORIES
        if nodes := self.listing(limit):
            return Effort(order, nodes)
        return Effort(order, _TRAIN_NODES, memory=0)

    def for_pmfs(self, order: int) -> Effort:
        """The first effort for results that need real histories."""
        if nodes := self.listing():
            return Effort(order, nodes)
        return Effort(order, _FIRST_NODES, kept=_FIRST_KEPT)

    def adapted(self, planned: Effort, usual: Effort) -> Effort:
        """A plan's effort, unless it was made for a train that it does not suit."""
        suits = (
            bool(planned.kept) == bool(usual.kept)
            and self.components(planned) < math.inf
        )
        return planned if suits else usual._replace(order=planned.order)

    def components(self, effort: Effort) -> float:
        """The most components that this effort follows, or ∞ if that is beyond the limits."""
        if effort.nodes > max(_MOST_NODES, len(self.release.sizes or ())):
            return math.inf
        if effort.kept:
            merged = self.histories(Effort(effort.order, 1, memory=0))
            return effort.kept * merged.most_components(MAX_COMPONENTS)
        limit = MAX_HISTORIES if effort.memory is None else MAX_COMPONENTS
        return self.histories(effort).most_components(limit)

    def more_histories(self, effort: Effort, excess: float = 1.0) -> Effort:
        """An effort that merges or drops fewer histories, for an error `excess` times too large.

        One that has all histories stays as it is.
        """
        if effort.kept:
            growth = min(
                (1.5 * max(excess, 1.5)) ** (1 / _THINNING_POWER), _MOST_GROWTH
            )
            return effort._replace(kept=math.ceil(effort.kept * growth))
        if effort.memory is None:
            return effort
        if nodes := self.listing():
            return Effort(effort.order, nodes)
        return effort._replace(memory=effort.memory + 1)


class TrainRun(Passage):
    """The solves of one attempt."""

    def __init__(self, train: Train, effort: Effort, is_traced: bool) -> None:
        faults = STALLED, DIVERGED, FAILED
        super().__init__(train.release, train.histories(effort), is_traced, faults)
        self.effort = effort

    def branching(self, dynamics: Dynamics, spread: Spread) -> Branching:
        if not self.effort.kept:
            return super().branching(dynamics, spread)
        assert isinstance(dynamics, CumulantDynamics)
        chances = Chances.of(self.release)
        return Thinning(self.histories, chances, self.effort.kept, dynamics.place)


def fault(status: Status) -> str:
    """Why a solve did not end. A mean field that failed comes first, since all else follows."""
    if status.no_field:
        return FAILED
    return DIVERGED if status.diverged else STALLED
