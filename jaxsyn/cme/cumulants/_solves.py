"""The compiled solves of one history, and the map over all histories."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ...diffusion._cleft import trajectory
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...numerics._derivatives import transformable
from ...numerics._devices import map_batches
from ...numerics._light import namespace
from ...numerics._tuning import tuned_jit
from .._filtered import MembraneFilter
from ._counts import Counts, counts_of, extra_series, moments
from ._hierarchy import Hierarchy
from ._stepping import CumulantProblem, CumulantStatus, System, evolve


class TwinMoments(NamedTuple):
    """The filter's moments from a hierarchy, and from its twin of one order less.

    The axis of length 2 is the filter and then the conducting receptors. The axis of
    length 3
    is the mean, the variance and the third central moment.
    """

    fine: Float[Array, "time 2 3"]
    rough: Float[Array, "time 2 3"]


class Covariances(NamedTuple):
    """The open receptors of one history, at each start and at later times."""

    first: Float[Array, "starts"]  # the mean at each start
    mean: Float[Array, "starts time"]
    covariance: Float[Array, "starts time"]
    rough: Float[Array, "starts time"]  # the covariance from one order less


@tuned_jit(0)
def counted(
    hierarchy: Hierarchy, problem: CumulantProblem, ts: Array
) -> tuple[Counts, CumulantStatus]:
    """Solve one history for the numbers that describe each count."""
    system, kinetics, train = System(hierarchy), problem.kinetics, problem.train
    states, status = evolve(system, problem, ts)
    vesicles = jnp.append(0, jnp.cumsum(train.sizes))
    released = (
        kinetics.transmitters * vesicles[jnp.searchsorted(train.times, ts, "right")]
    )
    fine, rough = system.split(states)
    return counts_of(hierarchy, fine, rough, kinetics.receptors, released), status


@tuned_jit(0)
def filtered(
    hierarchy: Hierarchy, problem: CumulantProblem, ts: Array
) -> tuple[TwinMoments, CumulantStatus]:
    """Solve one history for the moments of the membrane's filter."""
    system = System(hierarchy)
    states, status = evolve(system, problem, ts)

    def both(part: Hierarchy, y: Array) -> Array:
        weights = np.array([part.conductances])
        of_filter = extra_series(part, y)[:, None, 1:4] * np.array([[[1, 2, 6]]])
        of_input = moments(part, y, problem.kinetics.receptors, weights)
        return jnp.concatenate([of_filter, of_input], 1)

    return TwinMoments(*map(both, system.parts, system.split(states))), status


@tuned_jit(0)
def lagged(
    hierarchy: Hierarchy, problem: CumulantProblem, starts: Array, targets: Array
) -> tuple[Covariances, CumulantStatus]:
    """Solve one history for covariances, by following a tilt of the state at each start."""
    system, tilted = System(hierarchy), System(hierarchy, tangent=True)
    states, status = evolve(system, problem, starts)
    is_open = np.sign(hierarchy.conductances)

    def opened(y: Array) -> Array:
        return y[2 : len(is_open) + 1] @ (is_open[1:] - is_open[0])

    def save(y: Array) -> tuple:
        state, _, change, rough = tilted.split(y)
        mean = opened(state) + is_open[0] * problem.kinetics.receptors
        return mean, opened(change), opened(rough)

    def follow(item: tuple) -> tuple:
        t, y, ts = item
        pairs = zip(system.parts, system.split(y), strict=True)
        y = jnp.concatenate(
            [y, *(part.tilt(x, problem.constants) for part, x in pairs)]
        )
        later, status = evolve(tilted, problem, ts, save, (t, y))
        return Covariances(save(y)[0], *later), status

    found, statuses = lax.map(follow, (starts, states, targets))
    return found, jax.tree.map(lambda a, b: jnp.maximum(a, b.max()), status, statuses)


def each_history(
    solve: Callable,
    hierarchy: Hierarchy,
    constants: tuple[Kinetics, MembraneFilter | None],
    trains: ReleaseTrain,
    tolerance: float,
    *times: Any,
) -> tuple[Any, CumulantStatus]:
    """The results of one of the solves above, with a leading axis of histories.

    `trains.sizes` has that axis too. The results can be transformed in every way.
    """
    everyone = functools.partial(_every_history, solve, hierarchy, trains)
    return transformable(everyone, constants, np.float64(tolerance), *times)


def _every_history(
    solve: Callable, hierarchy: Hierarchy, trains: ReleaseTrain, *shared: Any
) -> Any:
    arguments: tuple = solve, hierarchy, trains.times, *shared
    if len(trains.sizes) == 1:
        found = _one_history(trains.sizes[0], *arguments)
        xp = namespace(found)
        return jax.tree.map(lambda x: xp.asarray(x)[None], found)
    # The states at every saved time, and as much again for the solver.
    numbers = 4 * len(hierarchy.terms) * (len(shared[2]) + 32)
    return map_batches(_one_history, trains.sizes, *arguments, item_bytes=8 * numbers)


def _one_history(
    sizes: Array,
    solve: Callable,
    hierarchy: Hierarchy,
    release_times: Array,
    constants: tuple[Kinetics, MembraneFilter | None],
    tolerance: Any,
    *times: Array,
) -> Any:
    train = ReleaseTrain(release_times, sizes)
    field = trajectory(constants[0], train, times[-1].max())
    return solve(
        hierarchy, CumulantProblem(*constants, train, field, tolerance), *times
    )
