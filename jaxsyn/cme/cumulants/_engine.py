"""The solver by cumulants, behind the `Engine` protocol."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np

from ...calls._guards import check_size
from ...calls._warnings import warn_beyond
from ...diffusion._kinetics import Kinetics
from ...model._constants import Scalar
from ...model._errors import InputError
from ...model._parameters import Synapse
from ...numerics._light import Values, namespace
from ...numerics._precision import is_traced
from .._distribution import Pmf
from .._engine import Apportioned, Filtered, Lagged
from .._filtered import HistoryMoments, MembraneFilter, MembraneMoments, Sources
from .._plan import Effort, Plan, fullest, nominal_transmitters, room_for
from ..driver._dynamics import Mixture, Status
from ..driver._plain import Spread, Unsolved
from ._dynamics import CumulantDynamics
from ._effort import Attempt, Errors, Search, Solved, wording
from ._hierarchy import Tally
from ._mixtures import Mixed, covariance_errors, mixed, moment_errors
from ._pmfs import Layout, PmfMixer
from ._trains import Train, TrainRun, fault

T = TypeVar("T")

# The search begins with the lowest of these orders whose least tolerance is low enough. They
# meet those tolerances on the presets. A traced call has only one attempt, and so more margin.
_MOMENT_ORDERS = {3: 1e-5, 4: 1e-6, 6: 0.0}
_TRACED_MOMENT_ORDERS = {3: 1e-4, 4: 0.0}
_PMF_ORDERS = {3: 1e-2, 4: 1e-6, 6: 0.0}
# The time steps take under this share of their tolerance, which is never above `_LOOSEST`.
_STEPPING_SHARE, _LOOSEST = 0.1, 1e-3
# A relative error in a mean shifts a pmf by about √receptors / this many times as much.
_PMF_SHIFT = 4
# However far off a pmf is, the order is raised until its mean and std are this accurate.
_MOMENTS_OF_PMFS = 3e-5
_DEGRADED = Tally(*np.array([0.0, 0.0, 0.0, 1.0]))
_STILL = Tally(*np.zeros(4))


class Missed(Exception):
    """The tolerance was missed, and the engine that was promised must take over."""


@dataclasses.dataclass(frozen=True)
class CumulantEngine:
    """The solves by cumulants, for a checked synapse.

    A solve that misses the tolerance warns. If its error is also above `fallback_error`, which
    another engine can do better than, it raises `Missed` instead.
    """

    synapse: Synapse
    tolerance: float
    plan: Plan | None = None
    fallback_error: float = math.inf

    @functools.cached_property
    def train(self) -> Train:
        return train_of(self.synapse, self.plan)

    @functools.cached_property
    def kinetics(self) -> Kinetics:
        return Kinetics.of(self.synapse)

    def filtered(self, response: MembraneFilter, ts: Values) -> Filtered:
        effort = self.first_effort(is_traced(self.synapse, response, ts))
        return self.best_filtered(response, ts, effort).result

    def best_filtered(
        self, response: MembraneFilter, ts: Values, effort: Effort
    ) -> Solved[Filtered]:
        """Solve for the moments of the filter, beginning with this effort."""
        tally = _tally_of(response)

        def attempt(run: TrainRun) -> tuple[Filtered, Errors]:
            pieces = list(run.follow(self._dynamics(run, tally), ts))
            found = mixed(pieces)
            error, errors = self._moment_errors(found, run.effort)
            assert found.reading.tally is not None
            mean, variance, third = found.reading.tally[:, 0].T
            pool_mean, pool_variance, _ = found.reading.conducting[:, 0].T
            whole = MembraneMoments(
                mean, variance, third, pool_mean, pool_variance, 0 * error, error
            )
            is_listed = run.effort.memory is None and not run.is_traced
            parts = _parts(pieces) if is_listed else None
            return Filtered(
                jax.device_put(whole), parts, "cumulants", pool_mean[:, None]
            ), errors

        return self._best("the potential's mean or std", attempt, effort, tally, ts)

    def real_histories(self, response: MembraneFilter, ts: Values) -> HistoryMoments:
        """The filter's moments in all histories, or in a few that stand for all."""
        run = TrainRun(self.train, self.train.for_pmfs(min(_PMF_ORDERS)), False)
        pieces = list(
            self._or_refuse(run.follow(self._dynamics(run, _tally_of(response)), ts))
        )
        parts = _parts(pieces)
        # Histories that were picked one by one are each a peak of their own.
        return (
            parts._replace(pattern=np.indices(parts.weight.shape)[1])
            if run.effort.kept
            else parts
        )

    def sources(self, response: MembraneFilter, ts: Values) -> Apportioned:
        """The filter's moments, the parts of its variance, and whether those are exact."""
        effort = self.first_effort(False)
        if not self.train.is_long:
            effort = self.train.for_pmfs(effort.order)
        whole, effort = self.best_filtered(response, ts, effort)
        if whole.parts is not None:
            return Apportioned(whole.moments, whole.parts.sources(), True)

        # What is left of the variance when merging forgets one kind of difference is that
        # of the other kinds.
        def without_some(spread: Spread) -> Sources:
            run = TrainRun(self.train, effort, False)
            pieces = run.follow(self._dynamics(run, _tally_of(response)), ts, spread)
            return _parts(list(self._or_refuse(pieces))).sources()

        least = without_some("none")
        more = without_some("sizes") if self.train.outline.vesicle.varies else least
        size = np.maximum(more.size + more.molecular - least.molecular, 0)
        total = np.column_stack(
            [whole.moments.variance, whole.moments.conducting_variance]
        )
        failures = np.maximum(total - size - least.molecular, 0)
        return Apportioned(
            whole.moments, Sources(failures, size, least.molecular, 0 * size), False
        )

    def lagged(self, starts: Values, targets: Values) -> Lagged:
        def attempt(run: TrainRun) -> tuple[Lagged, Errors]:
            rows = list(
                map(
                    mixed, run.follow_from(self._dynamics(run, _STILL), starts, targets)
                )
            )
            readings = [row.reading for row in rows]
            whole = jax.tree.map(lambda *each: namespace(each).stack(each), *readings)
            found = Lagged(
                whole.covariance[:, :, 0].reshape(targets.shape),
                whole.occupied[:, :, 0, 0].reshape(targets.shape),
            )
            _, errors = self._with_stepping(
                0.0, covariance_errors(rows, run.effort, self.kinetics.coupling)
            )
            return jax.device_put(found), errors

        effort = self.first_effort(is_traced(self.synapse, starts, targets))
        return self._best("the autocovariance", attempt, effort, _STILL, targets).result

    def best_moments(
        self, ts: Values, effort: Effort, with_transmitters: bool
    ) -> Solved[Mixed]:
        """Solve for the moments of every count, beginning with this effort."""
        tally = _DEGRADED if with_transmitters else None

        def attempt(run: TrainRun) -> tuple[Mixed, Errors]:
            found = mixed(run.follow(self._dynamics(run, tally, with_series=True), ts))
            return found, self._moment_errors(found, run.effort)[1]

        return self._best("the open receptors' mean or std", attempt, effort, tally, ts)

    def best_pmfs(
        self,
        ts: Values,
        wanted: Sequence[int | None],
        effort: Effort,
        refine: bool = True,
    ) -> Solved[tuple[list[Pmf], Mixed]]:
        """Solve for some pmfs, and for the moments of every count.

        Args:
            ts: The times.
            wanted: The indices of marked counts, and None for the transmitters.
            effort: The effort to begin with.
            refine: Whether to raise it until the first of those pmfs meets the tolerance.
        """
        tally = _DEGRADED if None in wanted else None
        _, transmitters, receptors = room_for(self.synapse, self.plan)
        totals = int(fullest(self.synapse.release, transmitters).sum()) + 1
        numbers = len(ts) * sum(totals if x is None else receptors + 1 for x in wanted)
        check_size("the pmfs", numbers, "ask for fewer times")
        if (
            self.kinetics.ambient is not None
        ):  # Receptors can fill up without any vesicle.
            totals += receptors * max(self.kinetics.graph.bound)

        def attempt(run: TrainRun) -> tuple[tuple[list[Pmf], Mixed], Errors]:
            dynamics = self._dynamics(run, tally, with_series=True)
            layout = Layout(
                dynamics.twins.fine, receptors + 1, totals, self._stepping_error
            )
            shared = self.synapse.receptors, self.train.histories(run.effort), len(ts)
            mixers = [
                PmfMixer(layout, x, *shared, bool(run.effort.kept)) for x in wanted
            ]

            def add(piece: Mixture) -> Mixture:
                for mixer in mixers:
                    mixer.add(piece)
                return piece

            found = mixed(map(add, run.follow(dynamics, ts)))
            made = [mixer.result() for mixer in mixers]
            errors = made[0][1] if refine else Errors(0.0, 0.0, 0.0, 1.0)
            if refine and not (run.is_traced or run.effort.kept):
                # The moments converge even where the pmf does not, so they have a say too.
                _, of_moments = self._moment_errors(found, run.effort)
                errors = errors._replace(
                    lacking=of_moments.orders_to(max(self.tolerance, _MOMENTS_OF_PMFS))
                )
            return ([pmf for pmf, _ in made], found), errors

        what = "transmitters" if wanted[0] is None else "open receptors"
        return self._best(f"the distribution of {what}", attempt, effort, tally, ts)

    def first_effort(self, traced: bool) -> Effort:
        """The effort that moments begin with."""
        if self.plan and self.plan.moments:
            return self.train.adapted(
                self.plan.moments, self.train.for_moments(0, self.tolerance)
            )
        orders = _TRACED_MOMENT_ORDERS if traced else _MOMENT_ORDERS
        return self.train.for_moments(self._order(orders), self.tolerance)

    def first_pmf_effort(self) -> Effort:
        """The effort that pmfs begin with."""
        usual = self.train.for_pmfs(self._order(_PMF_ORDERS))
        planned = self.plan and self.plan.distributions
        return self.train.adapted(planned, usual) if planned else usual

    def _order(self, orders: dict[int, float]) -> int:
        return min(order for order, least in orders.items() if self.tolerance >= least)

    @property
    def _stepping_error(self) -> float:
        return _STEPPING_SHARE * min(self.tolerance, _LOOSEST)

    def _moment_errors(self, found: Mixed, effort: Effort) -> tuple[Values, Errors]:
        return self._with_stepping(
            *moment_errors(found, effort, self.kinetics.coupling)
        )

    def _with_stepping(self, error: Scalar, errors: Errors) -> tuple[Values, Errors]:
        stepping = self._stepping_error
        return error + stepping, errors._replace(order=errors.order + stepping)

    def _dynamics(
        self, run: TrainRun, tally: Tally | None, with_series: bool = False
    ) -> CumulantDynamics:
        kinetics = self.kinetics
        tolerance = np.float64(min(self.tolerance, _LOOSEST))
        if with_series:
            receptors = (
                jax.lax.stop_gradient(kinetics.receptors)
                if run.is_traced
                else kinetics.receptors
            )
            tolerance = tolerance / namespace(receptors).maximum(
                receptors**0.5 / _PMF_SHIFT, 1
            )
        return CumulantDynamics(
            kinetics, tally, tolerance, run.effort.order, with_series
        )

    def _best(
        self,
        what: str,
        solve: Callable[[TrainRun], tuple[T, Errors]],
        effort: Effort,
        tally: Tally | None,
        ts: Values,
    ) -> Solved[T]:
        """Search for the effort with which `solve` meets the tolerance, and warn if none does."""
        traced = is_traced(self.synapse, tally, ts)

        def attempt(effort: Effort) -> Attempt[T]:
            run = TrainRun(self.train, effort, traced)
            try:
                result, errors = solve(run)
            except Unsolved as failure:
                return Attempt(effort, failure.status)
            return Attempt(effort, Status(run.steps), result, errors)

        variables = len(self.kinetics.conductances) + (tally is not None)
        limits = self.train.components, self.train.more_histories, self.fallback_error
        best = (
            attempt(effort)
            if traced
            else Search(attempt, self.tolerance, variables, *limits).best(effort)
        )
        if not traced and best.errors.total > self.fallback_error:
            raise Missed
        if best.result is None:
            raise InputError(fault(best.status))
        words = functools.partial(wording, what, best.effort, self.tolerance, traced)
        errors = best.errors
        warn_beyond(self.tolerance, words, errors.order, errors.sizes, errors.histories)
        return Solved(best.result, best.effort)

    @staticmethod
    def _or_refuse(pieces: Iterator[Mixture]) -> Iterator[Mixture]:
        try:
            yield from pieces
        except Unsolved as failure:
            raise InputError(fault(failure.status)) from None


def train_of(synapse: Synapse, plan: Plan | None) -> Train:
    """The train of a synapse, whose vesicles' sizes are rounded to whole molecules."""
    return Train(synapse.release, nominal_transmitters(synapse, plan))


def _tally_of(response: MembraneFilter) -> Tally:
    return Tally(
        np.float64(1),
        response.leak,
        response.shunt,
        np.float64(0),
        response.surroundings,
    )


def _parts(pieces: list[Mixture]) -> HistoryMoments:
    """The filter's moments in each component. They must not be traced."""

    def part(piece: Mixture) -> HistoryMoments:
        both = np.stack([piece.reading.tally, piece.reading.conducting], 2)
        return HistoryMoments(
            np.asarray(piece.weight), np.asarray(piece.pattern), both[:, :, :, 0]
        )

    return HistoryMoments.joined(list(map(part, pieces)))
