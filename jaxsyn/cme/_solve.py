"""The distribution of a synapse's state over time."""

import numbers
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..model._errors import InputError
from ..model._parameters import Synapse
from ..model._times import Numbers
from ..numerics._guards import check_size, checked, checked_times
from ..numerics._light import light, padded
from ..numerics._precision import in_float64, is_traced
from ..numerics._summary import describe, is_plain
from ._distribution import Distribution, from_window, spread_out
from .windows._plan import TOLERANCE, Job, Plan
from .windows._state import Capacity, Marginals, State
from .windows._stepping import Problem, Status, evolve


class Windows(eqx.Module):
    """The window that was in use at each saved time.

    Attributes:
        transmitters: The least and the most transmitters.
        occupied: The least and the most occupied receptors.
        states: How many states that is.
    """

    transmitters: Int[Array, "time 2"]
    occupied: Int[Array, "time 2"]
    states: Int[Array, "time"]


class Solution(eqx.Module):
    """The solution of the chemical master equation.

    Attributes:
        ts: The times, in ms.
        occupied: The distribution of open receptors.
        transmitters: The distribution of molecules not yet degraded, solute or bound.
        lost_mass: The probability that has left the windows: the l1 truncation error.
        windows: The windows that were used.
        synapse: The synapse.
        plan: The array sizes that were used.
        tolerance: The most mass that was allowed to be lost.
    """

    ts: Float[Array, "time"]
    occupied: Distribution
    transmitters: Distribution
    lost_mass: Float[Array, "time"]
    windows: Windows
    synapse: Synapse
    plan: Plan
    tolerance: float = eqx.field(static=True)

    @in_float64
    def joint(self, t: Numbers) -> Float[Array, "transmitters+1 receptors+1"]:
        """P(n, o) at one time. Joints are not stored, so this solves again up to `t`.

        Args:
            t: A time in ms, saved or not.
        """
        if np.ndim(t):
            raise InputError("t must be one time, in ms; call joint once for each")
        t = checked_times(t, "t")[0]
        synapse = checked("synapse", self.synapse, Synapse)
        job = Job.of(synapse, t, self.tolerance, self.plan)._replace(may_grow=True)
        shape = job.most_transmitters + 1, job.plan.receptors + 1
        check_size("the joint", shape[0] * shape[1], "use the marginals")
        (_, end), _ = job.run(_evolve, t + np.zeros(len(self.ts)))
        return _joint(end, shape)

    def __repr__(self) -> str:
        lost = self.lost_mass
        note = f"lost mass {np.max(np.asarray(lost)):.1e}" if is_plain(lost) else ""
        return describe(self, self.ts, note, occupied=self.occupied.mean)


@in_float64
def solve(
    synapse: Synapse,
    ts: Numbers,
    *,
    tolerance: float = TOLERANCE,
    plan: Plan | None = None,
) -> Solution:
    """The exact distributions of open receptors and of transmitters.

    Args:
        synapse: The synapse. Its counts must be whole numbers.
        ts: Increasing times, in ms.
        tolerance: The most probability that may be lost, from 1e-12 to 1e-2.
        plan: From `jaxsyn.plan`. It is needed under `jit`, `vmap` and `grad`.
    """
    constants, ts = checked("synapse", synapse, Synapse), checked_times(ts)
    job = Job.of(constants, ts[-1], tolerance, plan)
    check_pmfs(job, ts)
    (saved, _), plan = job.run(_evolve, ts)
    return solution_of(synapse, ts, job._replace(plan=plan), saved)


def check_pmfs(job: Job, ts: Array) -> None:
    counts = job.plan.receptors + job.most_transmitters + 2
    window = job.plan.capacity.rows + job.plan.capacity.columns
    check_size("the pmfs", len(ts) * (counts + window), "ask for fewer times")


def solution_of(synapse: Synapse, ts: Array, job: Job, saved: Marginals) -> Solution:
    sizes = job.plan.receptors + 1, job.most_transmitters + 1
    occupied, transmitters, lost, windows = _results(saved, len(ts), *sizes)
    ts, plan = jax.device_put(ts), job.plan
    return Solution(
        ts, occupied, transmitters, lost, windows, synapse, plan, job.tolerance
    )


@in_float64
def plan(
    synapse: Synapse,
    ts: Numbers,
    *,
    tolerance: float = TOLERANCE,
    headroom: float = 1.0,
) -> Plan:
    """Fix the array sizes, so that solves work under `jit`, `vmap` and `grad`.

    The plan is tried on `synapse`. It then serves any constants whose distributions
    fit its window, without compiling again; others raise an error.

    Args:
        synapse: A synapse of plain numbers, like those that will be solved.
        ts: Increasing times in ms, up to the latest that will be asked for.
        tolerance: The tolerance that will be used.
        headroom: Widens the window by this factor. Even at 1 there is room for
            distributions up to twice as wide, within what the counts allow.
    """
    if not (isinstance(headroom, numbers.Real) and 1 <= headroom <= 100):
        raise InputError(f"headroom must be from 1 to 100, but it is {headroom!r}")
    if is_traced(synapse, ts):
        raise InputError("make the plan outside jit, vmap and grad, and pass it in")
    synapse, ts = checked("synapse", synapse, Synapse), checked_times(ts)
    job = Job.of(synapse, ts[-1], tolerance, None, headroom=headroom)
    check_pmfs(job, ts)
    return job.run(_evolve, ts)[1]


def _evolve(capacity: Capacity, problem: Problem, ts: Array) -> tuple[Any, Status]:
    start = State.empty(capacity, filtered=False)
    saved, end, status = evolve(
        capacity, True, problem, start, np.zeros(()), padded(ts)
    )
    return (saved, end), status


@light
def _results(
    xp: Any, saved: Marginals, times: int, occupancies: int, totals: int
) -> tuple:
    saved = jax.tree.map(lambda x: x[:times], saved)
    occupied = from_window(xp, saved.occupied[:, 0], saved.left, 1, occupancies)
    transmitters = from_window(xp, saved.transmitters, saved.top, -1, totals)
    lost = xp.maximum(1 - saved.occupied[:, 0].sum(1), 0)
    n, o = xp.split(saved.bounds.astype(int), 2, axis=1)
    states = (n[:, 1] - n[:, 0] + 1) * (o[:, 1] - o[:, 0] + 1)
    return occupied, transmitters, lost, Windows(n, o, states)


@light
def _joint(xp: Any, state: State, shape: tuple[int, int]) -> Array:
    wide = spread_out(xp, xp.maximum(state.fields[0], 0), state.left, 1, shape[1])
    return spread_out(xp, wide.T, state.top, -1, shape[0]).T
