"""One pass through a train, by whichever driver suits the call."""

import dataclasses
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from ...calls._guards import refuse_if
from ...calls._progress import track
from ...model._release import Release
from ...numerics._light import Values
from ...terminal._sites import Chances
from . import _traced
from ._dynamics import Dynamics, Mixture
from ._histories import Histories
from ._plain import Branching, Driver, Merging, Spread


@dataclasses.dataclass
class Passage:
    """The solves of a train, which count their steps.

    Attributes:
        release: The train.
        histories: The components that stand for its histories.
        is_traced: Whether the call is under `jit`, `vmap` or `grad`.
        faults: What a traced call says for each flag of `Status`. A plain one raises `Unsolved`.
    """

    release: Release
    histories: Histories
    is_traced: bool
    faults: Sequence[str]
    steps: float = dataclasses.field(default=0.0, init=False)

    def follow(
        self, dynamics: Dynamics, ts: Values, spread: Spread = "all"
    ) -> Iterator[Mixture]:
        """Yield the components at `ts`, piece by piece."""
        if self.is_traced:
            yield jax.tree.map(lambda x: x[0], self._traced(dynamics, ts[None]))
            return
        driver = self._driver(dynamics, spread)
        yield from driver.follow(np.asarray(ts))
        self.steps += driver.steps

    def follow_from(
        self, dynamics: Dynamics, starts: Values, targets: Values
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

    def branching(self, dynamics: Dynamics, spread: Spread) -> Branching:
        """How the components of a plain call answer a spike."""
        return Merging(self.histories, Chances.of(self.release), spread)

    def _driver(self, dynamics: Dynamics, spread: Spread) -> Driver:
        times = np.array(self.release.times)
        return Driver.at_rest(dynamics, self.branching(dynamics, spread), times)

    def _traced(
        self, dynamics: Dynamics, ts: Values, notes: Values | None = None
    ) -> Mixture:
        found, status = _traced.follow(
            dynamics, self.release, self.histories, ts, notes
        )
        for flag, message in zip(status.flags, self.faults, strict=False):
            found = refuse_if(found, flag.max() > 0, message)
        return found
