"""Which histories of a train the cumulants follow, and the runs that follow them."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import jax
import numpy as np

from ...calls._guards import refuse_if
from ...calls._progress import track
from ...diffusion._cleft import FAILED
from ...model._release import Release
from ...numerics._light import Values
from ...terminal._sites import Chances
from .._plan import Effort
from ..driver import _traced
from ..driver._dynamics import Mixture, Status
from ..driver._histories import MAX_COMPONENTS, MAX_HISTORIES, Histories, Outline
from ..driver._plain import Branching, Driver, Merging, Spread
from ..driver._thinning import Thinning
from ._dynamics import CumulantDynamics

# Histories are followed one by one if there are so few that merging them would save little, or
# if the tolerance is below what merging usually reaches and there are up to `MAX_HISTORIES`.
_FEW_HISTORIES, _MERGING_REACHES = 32, 1e-4
# The contents of a vesicle that are followed: at least, at first in a train, at first for one
# release, and at most. With fewer than three, a Gauss rule would miss the skewness.
_FEWEST_NODES, _TRAIN_NODES, _FIRST_NODES, _MOST_NODES = 3, 4, 12, 24
# So many real histories for each outcome give an l1 error near 1e-2, on trains of AMPA.
_FIRST_KEPT = 24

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

    def more_histories(self, effort: Effort) -> Effort:
        """The next effort that merges or drops fewer histories. One that has all stays."""
        if effort.kept:
            return effort._replace(kept=effort.kept * 3 // 2)
        if effort.memory is None:
            return effort
        if nodes := self.listing():
            return Effort(effort.order, nodes)
        return effort._replace(memory=effort.memory + 1)


@dataclasses.dataclass
class TrainRun:
    """The solves of one attempt. It counts their steps."""

    train: Train
    effort: Effort
    is_traced: bool
    steps: float = 0.0

    def follow(
        self,
        dynamics: CumulantDynamics,
        ts: Values,
        spread: Spread = "all",
    ) -> Iterator[Mixture]:
        """Yield the components at `ts`, piece by piece."""
        if self.is_traced:
            yield jax.tree.map(lambda x: x[0], self._traced(dynamics, ts[None]))
            return
        driver = self._driver(dynamics, spread)
        yield from driver.follow(np.asarray(ts))
        self.steps += driver.steps

    def follow_from(
        self, dynamics: CumulantDynamics, starts: Values, targets: Values
    ) -> Iterator[Iterator[Mixture]]:
        """For each start, `follow` its targets. The tally is the open receptors at the start."""
        if self.is_traced:
            found = self._traced(dynamics, targets, starts)
            # All rows make one piece, so that the program does not grow with their number.
            yield iter([jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)])
            return
        driver = self._driver(dynamics, "all")
        for start, ts in track(list(zip(starts, targets, strict=True))):
            driver.go_to(start)
            fork = driver.noted()
            yield fork.follow(ts)
            self.steps += fork.steps
        self.steps += driver.steps

    def _driver(self, dynamics: CumulantDynamics, spread: Spread) -> Driver:
        histories, release = self.train.histories(self.effort), self.train.release
        chances, kept = Chances.of(release), self.effort.kept
        branching: Branching = (
            Thinning(histories, chances, kept)
            if kept
            else Merging(histories, chances, spread)
        )
        return Driver.at_rest(dynamics, branching, np.array(release.times))

    def _traced(
        self, dynamics: CumulantDynamics, ts: Values, notes: Values | None = None
    ) -> Mixture:
        found, status = _traced.follow(
            dynamics, self.train.release, self.train.histories(self.effort), ts, notes
        )
        for flag, message in zip(status[1:], _FAULTS, strict=True):
            found = refuse_if(found, flag.max() > 0, message)
        return found


_FAULTS = STALLED, DIVERGED, FAILED


def fault(status: Status) -> str:
    """Why a solve did not end. A mean field that failed comes first, since all else follows."""
    if status.no_field:
        return FAILED
    return DIVERGED if status.diverged else STALLED
