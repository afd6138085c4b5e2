"""The solver on windows, behind the `Engine` protocol."""

import dataclasses
import functools
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...calls._guards import check_size
from ...calls._warnings import warn_beyond
from ...diffusion._kinetics import ReleaseTrain
from ...model._constants import Scalar
from ...model._errors import InputError
from ...model._parameters import Synapse
from ...model._release import depletes
from ...numerics._light import Values, frozen, light, namespace, padded
from ...numerics._precision import is_traced
from .._distribution import Conducting, Distribution, mixed_moments
from .._engine import Apportioned, Distributions, Filtered, Lagged, Windows
from .._filtered import HistoryMoments, MembraneFilter, MembraneMoments, relative_change
from .._plan import Plan, room_for
from .._surroundings import MagnesiumBlock
from ._bands import Bands, spread_out
from ._generator import MOMENTS
from ._job import History, Job
from ._moments import filtered
from ._releases import MOST_HISTORIES, Listed, listed, probes
from ._state import Capacity, Marginals, WindowState
from ._stepping import WindowProblem, WindowStatus, evolve
from ._two_time import covariances, joint_of_two

# The time steps and the mean field add an l1 error that the lost mass does not show. Against
# the reference tables and the whole state space it stays under half of these two: a share of
# the tolerance, which counts as 1e-7 at most, and a floor.
_STEPPING_SHARE, _MEAN_FIELD_ERROR = 0.3, 2e-9
_LOOSEST = 1e-7


class _Solved(NamedTuple):
    """Results with a leading axis of the histories that were solved apart."""

    weight: Float[np.ndarray, "histories"]
    each: PyTree
    plan: Plan


@dataclasses.dataclass(frozen=True)
class WindowEngine:
    """An `Engine` that solves on windows, for a checked synapse with two-state receptors."""

    synapse: Synapse
    tolerance: float
    plan: Plan | None
    headroom: float | None = None  # for a plan that is to serve other constants too

    @functools.cached_property
    def histories(self) -> Listed | None:
        """The histories of a random release, if they are few enough to solve one by one."""
        release = self.synapse.release
        if not release.is_random:
            return None
        return listed(release, room_for(self.synapse, self.plan)[1])

    @property
    def shares_a_pair_rate(self) -> bool:
        """Whether one pair rate must stand for histories that each have their own."""
        return self.synapse.release.is_random and self.histories is None

    @property
    def can_follow(self) -> bool:
        """Whether windows can follow this terminal. One window holds only independent releases."""
        release = self.synapse.release
        return not (
            self.shares_a_pair_rate and (release.sites > 1 or depletes(release))
        )

    def distributions(self, ts: Float[Values, "time"]) -> Distributions:
        job = self._job(ts[-1])
        sizes = job.plan.receptors + 1, job.most_transmitters + 1
        traced = is_traced(self.synapse, ts)
        solves = len(self.histories.weight) if self.histories else 1
        bands = solves * (job.capacity.rows + job.capacity.columns)
        numbers = len(ts) * (sizes[0] + bands + traced * sum(sizes))
        check_size("the pmfs", numbers, "ask for fewer times")
        weight, saved, plan = self._solve(job, _marginals, ts)
        floor = self._stepping_error + self._sharing_error("the distributions", ts)
        receptors = frozen(self.synapse.receptors)
        results = _results(saved, weight, receptors, floor, traced, *sizes)
        return Distributions(*results, plan)  # type: ignore[call-arg]

    def filtered(self, response: MembraneFilter, ts: Float[Values, "time"]) -> Filtered:
        around, response = response.surroundings, response._replace(surroundings=None)
        job = self._job(ts[-1], response)
        size = len(ts) * (MOMENTS + 1) * job.capacity.columns
        check_size("the moment fields", size, "ask for fewer times")
        weight, each, _ = self._solve(job, filtered, ts)
        floor = self._stepping_error + self._probe(
            "the potential's mean or std", response, filtered, _moments_apart, ts
        )
        whole, parts = _mixed_filter(weight, each, floor), None
        if around is not None and around.block is not None:
            whole = _with_fixed_block(whole, around.block, self.tolerance)
        if not (self.shares_a_pair_rate or is_traced(whole)):
            pattern = self.histories.pattern if self.histories else np.zeros(1, int)
            labels = (np.tile(x, (len(ts), 1)) for x in (weight, pattern))
            parts = HistoryMoments(*labels, _side_by_side(np, each))  # type: ignore[call-arg]
        return Filtered(whole, parts, "windows", whole.conducting_mean[:, None])

    def sources(self, response: MembraneFilter, ts: Values) -> Apportioned:
        whole, parts, *_ = self.filtered(response, ts)
        return Apportioned(
            whole, None if parts is None else parts.sources(), parts is not None
        )

    def planned(self, ts: Values, headroom: float) -> Plan:
        return dataclasses.replace(self, headroom=headroom).distributions(ts).plan

    def lagged(
        self, starts: Float[Values, "starts"], targets: Float[Values, "starts time"]
    ) -> Lagged:
        xp = namespace(starts, targets)
        # Each start is a target too, since the mixture needs the mean there.
        targets = xp.column_stack([starts, targets])
        grid = np.unique(targets) if xp is np else xp.sort(targets, None)
        job = self._job(grid[-1])
        weight, each, _ = self._solve(job, covariances, starts, targets, grid)
        self._sharing_error("the distributions behind the autocovariance", grid)
        return _mixed_covariances(weight, each)

    def joint(self, t: Scalar, times: int) -> Array:
        """Solve for P(n, o) at `t`. The program for this many `times` is used again."""
        job = self._job(t)._replace(may_grow=True)
        shape = job.most_transmitters + 1, job.plan.receptors + 1
        check_size("the joint", shape[0] * shape[1], "use the marginals")
        ts = t + np.zeros(times)
        self._sharing_error("the joint distribution", ts)
        ends = [(w, one.run(_last_state, ts)[0]) for w, one in self._one_by_one(job)]
        return _joint(ends, shape)

    def two_time(self, earlier: float, later: float) -> tuple[np.ndarray, float]:
        """Solve for P(O(earlier), O(later)), and give its l1 error beyond the lost mass."""
        job = self._job(later)
        check_size("the joint", 2 * (job.plan.receptors + 1) ** 2, "use autocovariance")
        parts = (
            w * joint_of_two(one, earlier, later) for w, one in self._one_by_one(job)
        )
        sharing = self._sharing_error(
            "the joint distribution", np.array([earlier, later])
        )
        return functools.reduce(np.add, parts), self._stepping_error + np.sum(sharing)

    @property
    def _stepping_error(self) -> float:
        return _STEPPING_SHARE * min(self.tolerance, _LOOSEST) + _MEAN_FIELD_ERROR

    def _job(self, until: Scalar, response: MembraneFilter | None = None) -> Job:
        apart = self.histories is not None
        if not self.can_follow:
            raise InputError(
                f"windows can follow sites that share a cleft or deplete only for up to "
                f"{MOST_HISTORIES} histories, and this release has more; use the method "
                "'cumulants', or fewer spikes"
            )
        return Job.of(
            self.synapse,
            until,
            self.tolerance,
            self.plan,
            response,
            self.headroom,
            apart,
        )

    def _solve(self, job: Job, function: Callable, *arguments: PyTree) -> _Solved:
        if self.histories is None:
            result, plan = job.run(function, *arguments)
            xp = namespace(result)
            each = jax.tree.map(lambda x: xp.asarray(x)[None], result)
            return _Solved(np.ones(1), each, plan)
        weight, molecules, _ = self.histories
        own = History(molecules, molecules / job.plan.transmitters)
        return _Solved(weight, *job.run_each(own, function, *arguments))

    def _one_by_one(self, job: Job) -> list[tuple[float, Job]]:
        if self.histories is None:
            return [(1.0, job)]
        return [
            (weight, job._replace(history=History(n, n / job.plan.transmitters)))
            for weight, n, _ in zip(*self.histories, strict=True)
        ]

    def _sharing_error(self, what: str, ts: Float[Values, "time"]) -> Scalar:
        """The l1 error at each time that comes from sharing one pair rate."""
        return self._probe(what, None, _marginals, _pmfs_apart, ts)

    def _probe(
        self,
        what: str,
        response: MembraneFilter | None,
        function: Callable,
        distance: Callable,
        ts: Float[Values, "time"],
    ) -> Scalar:
        """The most that the shared pair rate changes a probe's result, with any warning."""
        if not self.shares_a_pair_rate:
            return 0.0
        synapse = frozen(self.synapse)
        response = frozen(response)
        release = self.synapse.release
        job = Job.of(synapse, ts[-1], _LOOSEST, self.plan, response, one_by_one=True)
        molecules = probes(release, job.plan.transmitters)
        shared = np.broadcast_to(
            ReleaseTrain.successful(release).sizes, molecules.shape
        )
        sizes = np.vstack([molecules / job.plan.transmitters, shared])
        each, _ = job.run_each(History(np.tile(molecules, (2, 1)), sizes), function, ts)
        halves = (slice(len(molecules)), slice(len(molecules), None))
        pair = [jax.tree.map(lambda x, half=half: x[half], each) for half in halves]
        error = distance(namespace(each), *pair).max(0)
        warn_beyond(self.tolerance, functools.partial(_wording, what), error.max())
        return error


def _wording(what: str, error: float) -> str:
    return (
        f"{what} may be off by {error:.1e}: this release has too many histories to solve "
        "each on windows, so they share one rate of binding. The method 'cumulants' gives "
        "each its own"
    )


def _evolve(capacity: Capacity, problem: WindowProblem, ts: Array) -> tuple:
    start = WindowState.empty(capacity, filtered=False)
    return evolve(capacity, True, problem, start, np.zeros(()), padded(ts))


def _marginals(
    capacity: Capacity, problem: WindowProblem, ts: Array
) -> tuple[Marginals, WindowStatus]:
    saved, _, status = _evolve(capacity, problem, ts)
    xp = namespace(saved)
    return jax.tree.map(lambda x: xp.asarray(x)[: len(ts)], saved), status


def _last_state(
    capacity: Capacity, problem: WindowProblem, ts: Array
) -> tuple[WindowState, WindowStatus]:
    return _evolve(capacity, problem, ts)[1:]


def _pmfs_apart(xp: ModuleType, one: Marginals, other: Marginals) -> Values:
    """The l1 distance between two solves, in whichever count it is larger."""

    def apart(bands: list, firsts: list, step: int) -> Values:
        width = bands[0].shape[-1]
        signed = xp.stack([bands[0], -bands[1]], -2).reshape(-1, 2, width)
        # Bands that are further apart than their width do not overlap at all.
        shift = xp.clip(step * (firsts[1] - firsts[0]), -width, width).ravel()
        first = width + xp.stack([0 * shift, shift], 1)
        return (
            xp.abs(spread_out(signed, first, 1, 3 * width))
            .sum(1)
            .reshape(one.top.shape)
        )

    both = one, other
    return xp.maximum(
        apart([x.occupied[:, :, 0] for x in both], [x.left for x in both], 1),
        apart([x.transmitters for x in both], [x.top for x in both], -1),
    )


def _moments_apart(
    xp: ModuleType, one: MembraneMoments, other: MembraneMoments
) -> Values:
    return relative_change(one, other)


@light
def _results(
    xp: ModuleType,
    saved: Marginals,
    weight: Float[Values, "histories"],
    receptors: Scalar,
    floor: Scalar,
    traced: bool,
    occupancies: int,
    totals: int,
) -> tuple:
    """Turn the saved marginals into the fields of `Distributions`, all but the plan."""
    saved = jax.tree.map(lambda x: xp.moveaxis(x, 0, 1), saved)
    window = saved.occupied[:, :, 0]
    lost = xp.maximum(1 - window.sum(2) @ weight, 0)

    def distribution(
        values: Values, first: Values, step: int, size: int, now: bool
    ) -> Distribution:
        values = values * (values >= 0)  # rounding leaves some far tails a hair below 0
        weights = xp.broadcast_to(weight, first.shape)
        bands = Bands(values, first, weights, xp.minimum(lost + floor, 2), step, size)
        return bands.distribution(xp, now)

    occupied = distribution(window, saved.left, 1, occupancies, True)
    free = distribution(window, receptors - saved.left, -1, occupancies, traced)
    transmitters = distribution(saved.transmitters, saved.top, -1, totals, traced)
    bounds = saved.bounds.astype(int)
    n, o = xp.stack([bounds[..., ::2].min(1).T, bounds[..., 1::2].max(1).T], -1)
    windows = Windows(n, o, (n[:, 1] - n[:, 0] + 1) * (o[:, 1] - o[:, 0] + 1))
    conducting = Conducting(
        occupied.mean, occupied.variance, occupied.std, occupied.skewness, occupied.cv
    )
    return occupied, transmitters, (free, occupied), conducting, lost, windows


@light
def _mixed_filter(
    xp: ModuleType,
    weight: Float[Values, "histories"],
    each: MembraneMoments,
    floor: Scalar,
) -> MembraneMoments:
    weights = xp.broadcast_to(weight, each.lost.T.shape)
    potential, conducting = mixed_moments(weights, _side_by_side(xp, each)).transpose(
        1, 2, 0
    )
    lost = weight @ each.lost
    return MembraneMoments(*potential, *conducting[:2], lost, lost + floor)  # type: ignore[call-arg]


def _side_by_side(
    xp: ModuleType, each: MembraneMoments
) -> Float[Array, "time histories 2 3"]:
    """The moments of the filter and of the receptors, whose third moment is not needed."""
    return xp.array([each[:3], [*each[3:5], 0 * each.lost]]).transpose(3, 2, 0, 1)


@light
def _mixed_covariances(
    xp: ModuleType, weight: Float[Values, "histories"], each: Lagged
) -> Lagged:
    """Mix by the law of total covariance, and drop the first target, which is the start."""
    mean = xp.tensordot(weight, each.mean, 1)
    offset = each.mean - mean[None]
    covariance = xp.tensordot(weight, each.covariance + offset[..., :1] * offset, 1)
    return Lagged(covariance[:, 1:], mean[:, 1:])


@light
def _joint(
    xp: ModuleType, ends: list[tuple[float, WindowState]], shape: tuple[int, int]
) -> Values:
    def whole(weight: float, state: WindowState) -> Values:
        rows = weight * xp.maximum(state.fields[0], 0)[:, None]
        wide = spread_out(rows, xp.full((len(rows), 1), state.left), 1, shape[1])
        return spread_out(
            wide.T[:, None], xp.full((shape[1], 1), state.top), -1, shape[0]
        )

    return functools.reduce(xp.add, (whole(*end) for end in ends)).T


def _with_fixed_block(
    whole: MembraneMoments, block: MagnesiumBlock, tolerance: float
) -> MembraneMoments:
    """The moments with the error that comes from keeping the block at its resting value."""
    xp, fixed = namespace(whole, block), frozen(whole)
    reach = xp.asarray(fixed.mean) + 3 * xp.sqrt(xp.asarray(fixed.variance))
    error = xp.expm1(2 * abs(frozen(block.steepness)) * reach.max())
    warn_beyond(tolerance, _fixed_block_wording, error)
    return whole._replace(error=xp.asarray(whole.error) + error)


def _fixed_block_wording(error: float) -> str:
    return (
        f"windows keep the magnesium block at its resting value, so the potential may be off by "
        f"{error:.1e}; use the method 'cumulants', with which the block follows the potential"
    )
