"""The solver on windows, behind the `Engine` protocol."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ...calls._guards import check_size
from ...model._parameters import Synapse
from ...numerics._light import frozen, light, namespace, padded
from ...numerics._precision import is_traced
from .._distribution import Conducting, from_window, spread_out
from .._engine import Distributions, Filtered, Lagged, Windows
from .._filtered import MembraneFilter
from .._plan import Plan
from ._generator import MOMENTS
from ._histories import by_history as solve_histories
from ._job import Job
from ._moments import filtered
from ._state import Capacity, Marginals, WindowState
from ._stepping import WindowProblem, WindowStatus, evolve
from ._two_time import covariances


@dataclasses.dataclass(frozen=True)
class WindowEngine:
    """An `Engine` that solves on windows, for a checked synapse with two-state receptors."""

    synapse: Synapse
    tolerance: float
    plan: Plan | None
    headroom: float | None = None  # for a plan that is to serve other constants too

    def distributions(self, ts: Any) -> Distributions:
        job = self._job(ts[-1])
        sizes = job.plan.receptors + 1, job.most_transmitters + 1
        window = job.capacity.rows + job.capacity.columns
        numbers = len(ts) * (sizes[0] + sum(sizes) + window)
        check_size("the pmfs", numbers, "ask for fewer times")
        (saved, _), plan = job.run(_evolve, ts)
        results = _results(saved, self.synapse.receptors, len(ts), *sizes)
        return Distributions._make((*results, plan))

    def filtered(self, response: MembraneFilter, ts: Any, by_history: bool) -> Filtered:
        job = self._job(ts[-1], response)
        size = len(ts) * (MOMENTS + 1) * job.capacity.columns
        check_size("the moment fields", size, "ask for fewer times")
        whole, _ = job.run(filtered, ts)
        found = None
        if by_history and not is_traced(whole):
            found = solve_histories(self.synapse, response, ts, self.tolerance)
        return Filtered(whole, found, "windows")

    def lagged(self, starts: Any, targets: Any) -> Lagged:
        xp = namespace(starts, targets)
        grid = np.unique(targets) if xp is np else xp.sort(targets, None)
        return self._job(grid[-1]).run(covariances, starts, targets, grid)[0]

    def joint(self, t: Any, times: int) -> Array:
        """Solve for P(n, o) at `t`. The program for this many `times` is used again."""
        job = self._job(t)._replace(may_grow=True)
        shape = job.most_transmitters + 1, job.plan.receptors + 1
        check_size("the joint", shape[0] * shape[1], "use the marginals")
        (_, end), _ = job.run(_evolve, t + np.zeros(times))
        return _joint(end, shape)

    def _job(self, until: Any, response: MembraneFilter | None = None) -> Job:
        return Job.of(
            self.synapse, until, self.tolerance, self.plan, response, self.headroom
        )


def _evolve(
    capacity: Capacity, problem: WindowProblem, ts: Array
) -> tuple[Any, WindowStatus]:
    start = WindowState.empty(capacity, filtered=False)
    saved, end, status = evolve(
        capacity, True, problem, start, np.zeros(()), padded(ts)
    )
    return (saved, end), status


@light
def _results(
    xp: Any, saved: Marginals, receptors: Any, times: int, occupancies: int, totals: int
) -> tuple:
    """Turn the saved marginals into the fields of `Distributions`, all but the plan."""
    saved = jax.tree.map(lambda x: x[:times], saved)
    window = saved.occupied[:, 0]
    lost = xp.maximum(1 - window.sum(1), 0)
    occupied = from_window(xp, window, saved.left, 1, occupancies, lost)
    free = from_window(
        xp, window, frozen(receptors) - saved.left, -1, occupancies, lost
    )
    transmitters = from_window(xp, saved.transmitters, saved.top, -1, totals, lost)
    n, o = xp.split(saved.bounds.astype(int), 2, axis=1)
    windows = Windows(n, o, (n[:, 1] - n[:, 0] + 1) * (o[:, 1] - o[:, 0] + 1))
    conducting = Conducting(
        occupied.mean, occupied.variance, occupied.std, occupied.skewness, occupied.cv
    )
    return occupied, transmitters, (free, occupied), conducting, lost, windows


@light
def _joint(xp: Any, state: WindowState, shape: tuple[int, int]) -> Array:
    wide = spread_out(xp, xp.maximum(state.fields[0], 0), state.left, 1, shape[1])
    return spread_out(xp, wide.T, state.top, -1, shape[0]).T
