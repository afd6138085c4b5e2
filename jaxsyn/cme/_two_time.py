"""Statistics of the occupancy across two times.

The CME is linear, so each of them is a solve from P(t1), weighted by a function of o.
Every weighted start is a distribution itself: it gets its own windows, and its own
measure of lost mass.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..model._errors import InputError
from ..model._parameters import Synapse
from ..model._times import Numbers
from ..numerics._guards import check_size, checked, checked_times
from ..numerics._light import light, namespace, padded
from ..numerics._precision import in_float64, is_traced
from ..numerics._tuning import tuned_jit
from ._distribution import spread_out
from .windows._plan import TOLERANCE, Job, Plan
from .windows._state import Capacity, State
from .windows._stepping import Problem, Status, evolve, map_solves

_STORED_STATES = 2**25  # at a time, over all starts: 256 MB


class TwoTime(eqx.Module):
    """The occupancy at two times.

    Attributes:
        t1: The time of the rows, in ms.
        t2: The time of the columns, in ms.
        joint: P(O(t1), O(t2)).
        conditional: P(O(t2) | O(t1)). A row is 0 where O(t1) is too rare to be kept,
            and its error is at most about `lost_mass` over that row's probability.
        lost_mass: The probability that was left out, 1 − `joint.sum()`.
    """

    t1: float = eqx.field(static=True)
    t2: float = eqx.field(static=True)
    joint: Float[Array, "receptors+1 receptors+1"]
    conditional: Float[Array, "receptors+1 receptors+1"]
    lost_mass: Float[Array, ""]

    def __repr__(self) -> str:
        lost = float(self.lost_mass)
        return f"TwoTime({self.t1:g} and {self.t2:g} ms, lost mass {lost:.1e})"


@in_float64
def autocovariance(
    synapse: Synapse,
    t1: Numbers,
    t2: Numbers,
    *,
    tolerance: float = TOLERANCE,
    plan: Plan | None = None,
) -> Float[Array, "t1 t2"]:
    """Cov(O(t1), O(t2)) for every pair of times, in either order.

    It takes one solve for each time that is the earlier of some pair.

    Args:
        synapse: The synapse.
        t1: The times of the rows, in ms.
        t2: The times of the columns, in ms.
        tolerance: The most probability that each solve may lose.
        plan: From `jaxsyn.plan`. It is needed under `jit`, `vmap` and `grad`.
    """
    t1 = checked_times(t1, "t1", ordered=False)
    t2 = checked_times(t2, "t2", ordered=False)
    xp = namespace(t1, t2)
    if xp is jnp:
        grid = starts = xp.sort(xp.concatenate([t1, t2]))
        lasts = xp.full_like(grid, grid[-1])
    else:
        grid = np.union1d(t1, t2)
        starts = np.union1d(t1[t1 <= t2.max()], t2[t2 <= t1.max()])
        lasts = np.maximum(
            np.isin(starts, t1) * t2.max(), np.isin(starts, t2) * t1.max()
        )
    size = len(starts) * len(grid) + len(t1) * len(t2)
    check_size("the autocovariance", size, "ask for fewer times")
    targets = xp.clip(grid[None], starts[:, None], lasts[:, None])
    table = lagged_covariance(synapse, starts, targets, tolerance, plan)
    earlier, later = (
        xp.minimum(t1[:, None], t2[None]),
        xp.maximum(t1[:, None], t2[None]),
    )
    return _pick(table, xp.searchsorted(starts, earlier), xp.searchsorted(grid, later))


def lagged_covariance(
    synapse: Synapse,
    starts: Float[Any, "starts"],
    targets: Float[Any, "starts time"],
    tolerance: float,
    plan: Plan | None,
) -> Float[Array, "starts time"]:
    """The covariance of O at each sorted start with O at its own sorted, later times."""
    synapse = checked("synapse", synapse, Synapse)
    xp = namespace(starts, targets)
    grid = jnp.sort(targets, None) if xp is jnp else np.unique(targets)
    job = Job.of(synapse, grid[-1], tolerance, plan)
    return job.run(_covariances, starts, targets, grid)[0]


def two_time_joint(
    synapse: Synapse, t1: float, t2: float, *, tolerance: float = TOLERANCE
) -> Float[Array, "receptors+1 receptors+1"]:
    """P(O(t1), O(t2)), with a row for each O(t1): the `joint` of `two_time`.

    It falls short of 1 by the mass that was left out.
    """
    return two_time(synapse, t1, t2, tolerance=tolerance).joint


@in_float64
def two_time(
    synapse: Synapse, t1: float, t2: float, *, tolerance: float = TOLERANCE
) -> TwoTime:
    """The joint and the conditional distribution of the occupancy at two times.

    This is the paper's Algorithm 2, with one solve for all states that share an o.

    Args:
        synapse: The synapse.
        t1: A time, in ms.
        t2: Another, earlier or later.
        tolerance: The most probability that may be left out.
    """
    if is_traced(synapse, t1, t2):
        raise InputError("the two-time joint does not work under jit, vmap or grad")
    if np.ndim(t1) or np.ndim(t2):
        raise InputError("t1 and t2 must each be one time, in ms")
    t1, t2 = checked_times(t1, "t1")[0], checked_times(t2, "t2")[0]
    synapse = checked("synapse", synapse, Synapse)
    job = Job.of(synapse, max(t1, t2), tolerance, None)
    size = job.plan.receptors + 1
    check_size("the joint", 2 * size**2, "use autocovariance")
    (rows, windows, lefts), _ = job.run(_joint, min(t1, t2), max(t1, t2))
    joint = np.zeros((size, size))
    joint[rows] = np.maximum(spread_out(np, windows, lefts, 1, size), 0)
    joint = joint if t1 <= t2 else joint.T
    marginal = joint.sum(1, keepdims=True)
    conditional = np.divide(joint, marginal, np.zeros_like(joint), where=marginal > 0)
    lost = np.maximum(1 - joint.sum(), 0)
    return TwoTime(float(t1), float(t2), *jax.device_put((joint, conditional, lost)))


@light
def _pick(_: Any, table: Array, rows: Array, columns: Array) -> Array:
    return table[rows, columns]


@tuned_jit(0)
def _states_at(
    capacity: Capacity, problem: Problem, state: State, t0: Array, ts: Array
) -> tuple[State, Status]:
    def advance(carry: tuple, t: Array) -> tuple:
        _, state, status = evolve(capacity, False, problem, *carry, t[None])
        return (state, t), (state, status)

    return lax.scan(advance, (state, t0), ts)[1]


def _weighted(state: State, weights: Float[Array, "columns"]) -> tuple[State, Array]:
    """The distribution in proportion to `weights` × P, and the mean weight."""
    fields = state.fields * weights[None, None]
    mass = fields.sum()
    return state._replace(fields=fields / mass, steps=jnp.zeros(())), mass


def _mean(pmfs: Array, lefts: Array) -> Array:
    return lefts + pmfs @ jnp.arange(pmfs.shape[1], dtype=float) / pmfs.sum(1)


def _tilted_means(item: tuple, capacity: Capacity, problem: Problem) -> tuple:
    """E[w] and E[w O(t)] / E[w], for the weight w = o − (the window's edge) + 1."""
    state, t0, ts = item
    start, mass = _weighted(state, jnp.arange(1.0, capacity.columns + 1))
    saved, _, status = evolve(capacity, False, problem, start, t0, ts)
    return mass / state.fields.sum(), _mean(saved.occupied[:, 0], saved.left), status


def _covariances(
    capacity: Capacity, problem: Problem, starts: Array, targets: Array, grid: Array
) -> tuple[Array, Status]:
    """Solves of the signed vector (o − E o) P, as w P less E[w] times the plain solve."""
    state, t0 = State.empty(capacity, filtered=False), np.zeros(())
    plain = jax.tree.map(lambda x: x[None], (state, t0, padded(grid)))
    _, means, status = map_solves(_tilted_means, plain, capacity, problem)
    xp = namespace(means, targets)
    tables, statuses = [], [status]
    parts = -(-len(starts) * capacity.rows * capacity.columns // _STORED_STATES)
    for part in np.array_split(np.arange(len(starts)), min(parts, len(starts))):
        states, reached = _states_at(capacity, problem, state, t0, starts[part])
        items = states, starts[part], padded(targets[part])
        weights, tilted, status = map_solves(_tilted_means, items, capacity, problem)
        plain_means = xp.asarray(means[0])[xp.searchsorted(grid, targets[part])]
        tables.append(weights[:, None] * (tilted[:, : targets.shape[1]] - plain_means))
        statuses += [reached, status]
        state, t0 = jax.tree.map(lambda x: xp.asarray(x)[-1], (states, starts[part]))
    return xp.concatenate(tables), Status.worst(*statuses)


def _conditional(
    column: Array,
    capacity: Capacity,
    problem: Problem,
    state: State,
    t1: Array,
    t2: Array,
) -> tuple:
    start, mass = _weighted(state, (jnp.arange(capacity.columns) == column) * 1.0)
    saved, _, status = evolve(capacity, False, problem, start, t1, t2[None])
    return mass * saved.occupied[0, 0], saved.left[0], status


def _joint(
    capacity: Capacity, problem: Problem, t1: Any, t2: Any
) -> tuple[tuple, Status]:
    problem = problem._replace(tolerance=problem.tolerance / 2)
    empty = State.empty(capacity, filtered=False)
    states, reached = _states_at(capacity, problem, empty, np.zeros(()), np.array([t1]))
    state = jax.tree.map(lambda x: np.asarray(x)[0], states)
    if np.any(reached.stalled):
        return (), Status.worst(reached)
    chances = state.fields[0].sum(0)
    kept = np.flatnonzero(chances > 0.01 * problem.tolerance / capacity.columns)
    times = np.asarray(t1), np.asarray(t2)
    windows, lefts, status = map_solves(
        _conditional, kept, capacity, problem, state, *times
    )
    status = Status.worst(reached, status)._replace(lost=1 - windows.sum())
    return (kept + int(state.left), windows, lefts), status
