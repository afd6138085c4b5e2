"""Statistics of the occupancy across two times, on windows.

The CME is linear, so each of them is a solve from P(t1), weighted by a function of o.
Every weighted start is a distribution itself: it gets its own windows, and its own
measure of lost mass.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...model._constants import Scalar
from ...numerics._light import namespace, padded
from ...numerics._tuning import tuned_jit
from .._engine import Lagged
from ._bands import spread_out
from ._job import Job
from ._state import Capacity, WindowState
from ._stepping import WindowProblem, WindowStatus, evolve, map_solves

_STORED_STATES = 2**25  # held at once, over all starts: 256 MB
# The occupancies that are too rare to solve from may hold this share of the tolerance.
_SKIPPED_SHARE = 0.01


@tuned_jit(0, in_place=True)
def _states_at(
    capacity: Capacity, problem: WindowProblem, state: WindowState, t0: Array, ts: Array
) -> tuple[WindowState, WindowStatus]:
    """Solve from `state` at `t0`, and keep the whole state at each of the times `ts`."""

    def advance(carry: tuple, t: Array) -> tuple:
        _, state, status = evolve(capacity, False, problem, *carry, t[None])
        return (state, t), (state, status)

    return lax.scan(advance, (state, t0), ts)[1]


def _weighted(
    state: WindowState, weights: Float[Array, "columns"]
) -> tuple[WindowState, Array]:
    """The distribution in proportion to `weights` × P, and the mean weight."""
    fields = state.fields * weights[None, None]
    mass = fields.sum()
    return state._replace(fields=fields / mass, steps=jnp.zeros(())), mass


def _mean(pmfs: Array, lefts: Array) -> Array:
    return lefts + pmfs @ jnp.arange(pmfs.shape[1], dtype=float) / pmfs.sum(1)


def _tilted_means(item: tuple, capacity: Capacity, problem: WindowProblem) -> tuple:
    """E[w] and E[w O(t)] / E[w], for the weight w = o − (the window's edge) + 1."""
    state, t0, ts = item
    start, mass = _weighted(state, jnp.arange(1.0, capacity.columns + 1))
    saved, _, status = evolve(capacity, False, problem, start, t0, ts)
    return mass / state.fields.sum(), _mean(saved.occupied[:, 0], saved.left), status


def covariances(
    capacity: Capacity,
    problem: WindowProblem,
    starts: Array,
    targets: Array,
    grid: Array,
) -> tuple[Lagged, WindowStatus]:
    """The covariance of the occupancy at each start with that at its `targets`.

    It is the later mean of the signed vector (o − E o) P. That is the solve from w P,
    for a positive weight w, less E[w] times the plain solve. `grid` holds all targets,
    sorted.
    """
    state, t0 = WindowState.empty(capacity, filtered=False), np.zeros(())
    plain = jax.tree.map(lambda x: x[None], (state, t0, padded(grid)))
    _, means, status = map_solves(_tilted_means, plain, capacity, problem)
    xp = namespace(means, targets)
    means = xp.asarray(means[0])[xp.searchsorted(grid, targets)]
    tables, statuses = [], [status]
    parts = -(-len(starts) * capacity.rows * capacity.columns // _STORED_STATES)
    for part in np.array_split(np.arange(len(starts)), min(parts, len(starts))):
        states, reached = _states_at(capacity, problem, state, t0, starts[part])
        items = states, starts[part], padded(targets[part])
        weights, tilted, status = map_solves(_tilted_means, items, capacity, problem)
        tables.append(weights[:, None] * (tilted[:, : targets.shape[1]] - means[part]))
        statuses += [reached, status]
        state, t0 = jax.tree.map(lambda x: xp.asarray(x)[-1], (states, starts[part]))
    return Lagged(xp.concatenate(tables), means), WindowStatus.worst(*statuses)


def _conditional(
    column: Array,
    capacity: Capacity,
    problem: WindowProblem,
    state: WindowState,
    t1: Array,
    t2: Array,
) -> tuple:
    """Solve from one occupancy at `t1`, which gives one row of the joint at `t2`."""
    start, mass = _weighted(state, (jnp.arange(capacity.columns) == column) * 1.0)
    saved, _, status = evolve(capacity, False, problem, start, t1, t2[None])
    return mass * saved.occupied[0, 0], saved.left[0], status


def _joint(
    capacity: Capacity, problem: WindowProblem, t1: Scalar, t2: Scalar
) -> tuple[tuple, WindowStatus]:
    problem = problem._replace(tolerance=problem.tolerance / 2)
    empty = WindowState.empty(capacity, filtered=False)
    states, reached = _states_at(capacity, problem, empty, np.zeros(()), np.array([t1]))
    state = jax.tree.map(lambda x: np.asarray(x)[0], states)
    if np.any(reached.stalled):
        return (), WindowStatus.worst(reached)
    chances = state.fields[0].sum(0)
    kept = np.flatnonzero(
        chances > _SKIPPED_SHARE * problem.tolerance / capacity.columns
    )
    times = np.asarray(t1), np.asarray(t2)
    windows, lefts, status = map_solves(
        _conditional, kept, capacity, problem, state, *times
    )
    status = WindowStatus.worst(reached, status)._replace(lost=1 - windows.sum())
    return (kept + int(state.left), windows, lefts), status


def joint_of_two(job: Job, earlier: Scalar, later: Scalar) -> np.ndarray:
    """The joint distribution P(O(earlier), O(later)), by the paper's Algorithm 2."""
    size = job.plan.receptors + 1
    (rows, windows, lefts), _ = job.run(_joint, earlier, later)
    joint = np.zeros((size, size))
    joint[rows] = np.maximum(spread_out(windows[:, None], lefts[:, None], 1, size), 0)
    return joint
