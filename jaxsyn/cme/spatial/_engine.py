"""The spatial engine, behind the `Engine` protocol."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from ...calls._guards import check_size
from ...calls._warnings import warn_beyond
from ...model._errors import InputError
from ...model._parameters import Synapse, geometry_of, populations_of, scatters
from ...numerics._light import Values, frozen, namespace
from ...numerics._precision import is_traced
from .._distribution import mixed_moments
from .._engine import Apportioned, Distributions, Filtered, Lagged
from .._filtered import (
    HistoryMoments,
    MembraneFilter,
    MembraneMoments,
    Sources,
    relative_change,
)
from .._plan import Plan, nominal_transmitters, room_for
from ..driver._dynamics import Mixture
from ..driver._histories import MAX_COMPONENTS, Histories, Outline
from ..driver._plain import Driver, Spread, Unsolved
from ..driver._run import Passage
from ._constants import Detail, SpatialKinetics
from ._counts import Counted
from ._distributions import distributions_of
from ._dynamics import SpatialDynamics
from ._equations import SpatialTally

T = TypeVar("T")

FAULT = "the cleft's equations could not be followed; check that the rates are per ms"
# In judging whether the tolerance is met, a moment counts as no less than this share of its peak.
_FAINT = 0.1
_GAP_MARGIN = 1.5  # with this, the error holds for a potential that nears its reversal
_LEAST_ERROR = 2e-3  # what the time steps leave, even where the twins agree
# Clefts that are wider than this, in µm, get more modes, up to the given multiple.
_WIDE, _MOST_WIDENED = 1.25, 4
_NUMBERS_OF_A_READING = 12  # for each state, with room for the copies that mixing makes


class _Care(NamedTuple):
    """How much work a solve does.

    Attributes:
        detail: How finely the cleft is resolved.
        step_error: What each time step aims at. The true error is about a tenth of it.
        rings: How finely the places where vesicles land are followed.
        nodes: The contents of a vesicle that are followed.
        components: Histories are remembered as far back as so many components allow.
    """

    detail: Detail
    step_error: float
    rings: int
    nodes: int
    components: int


# Each solve has a twin from the level before, whose distance is the estimate of its error. They
# were chosen by trial, so that the second meets the default tolerance on open clefts.
_LEVELS = (
    _Care(Detail(10, 2, 2), 5e-2, 2, 3, 3),
    _Care(Detail(20, 3, 4), 1.5e-2, 3, 4, 6),
    _Care(Detail(32, 5, 8), 2e-3, 5, 6, 24),
)
# One spike is cheap, so it gets this many times the contents, which keeps its pmf smooth. A train
# is listed whole if it has up to this many times the components.
_MORE_NODES, _MORE_IF_LISTED = 3, 3


@dataclasses.dataclass(frozen=True)
class _Solver:
    """The dynamics and the histories of one solve."""

    synapse: Synapse
    dynamics: SpatialDynamics
    histories: Histories
    is_traced: bool

    @property
    def passage(self) -> Passage:
        return Passage(
            self.synapse.release, self.histories, self.is_traced, (FAULT, FAULT)
        )

    def counted(self, ts: Values, spread: Spread = "all") -> Counted:
        kinetics = self.dynamics.kinetics
        each = (
            self.histories.most_components(MAX_COMPONENTS)
            * len(kinetics.graphs)
            * kinetics.states
        )
        numbers = len(ts) * int(_NUMBERS_OF_A_READING * each + len(kinetics.counts))
        check_size("the solve", numbers, "ask for fewer times")
        return self.joined(self.passage.follow(self.dynamics, ts, spread))

    def lagged(self, starts: Values, targets: Values) -> Lagged:
        def row(found: Counted) -> Lagged:
            weight = found.weight
            reading = found.reading
            opened = found.occupied().independent[..., 0]
            before, mean = reading.tally[..., 0], (weight * opened).sum(1)
            offsets = (before - (weight * before).sum(1, keepdims=True)) * (
                opened - mean[:, None]
            )
            return Lagged((weight * (reading.covariance + offsets)).sum(1), mean)

        rows = [
            row(self.joined(x))
            for x in self.passage.follow_from(self.dynamics, starts, targets)
        ]
        return jax.tree.map(
            lambda *each: namespace(each).stack(each).reshape(targets.shape), *rows
        )

    def joined(self, pieces: Iterable[Mixture]) -> Counted:
        populations = populations_of(self.synapse).values()
        opening = sum(x.receptors for x in populations if x.scheme.conductances)
        try:
            return Counted.joined(
                pieces, tuple(x.receptors for x in populations), opening
            )
        except Unsolved:
            raise InputError(FAULT) from None


@dataclasses.dataclass(frozen=True)
class SpatialEngine:
    """The solves for a checked synapse that has a geometry, populations or uptake.

    The tolerance is that of the mean and the std, relative to their peaks.
    """

    synapse: Synapse
    tolerance: float
    plan: Plan | None = None

    @functools.cached_property
    def kinetics(self) -> SpatialKinetics:
        return SpatialKinetics.of(self.synapse)

    def distributions(self, ts: Values) -> Distributions:
        def gap(fine: Counted, twin: Counted) -> Values:
            each = [None, *range(len(fine.receptors))]
            gaps = [_gap(fine.occupied(i).mixed, twin.occupied(i).mixed) for i in each]
            return namespace(gaps).stack(gaps).max()

        fine, twin, _ = self._best(
            "the open receptors' mean or std", None, ts, lambda x: x.counted(ts), gap
        )
        return distributions_of(self.synapse, self.plan, fine, twin)

    def filtered(self, response: MembraneFilter, ts: Values) -> Filtered:
        return self._filtered(response, ts)[0]

    def lagged(self, starts: Values, targets: Values) -> Lagged:
        def gap(fine: Lagged, twin: Lagged) -> Values:
            # A covariance is a square, so its error counts half, as that of a variance does.
            return abs(fine.covariance - twin.covariance).max() / (
                2 * abs(fine.covariance).max() + 1e-290
            )

        solve = functools.partial(_Solver.lagged, starts=starts, targets=targets)
        return jax.device_put(
            self._best("the autocovariance", None, (starts, targets), solve, gap)[0]
        )

    def sources(self, response: MembraneFilter, ts: Values) -> Apportioned:
        """The filter's moments, the parts of its variance, and whether no histories were merged."""
        whole, found, solver = self._filtered(response, ts)

        def within(kind: Spread, kinds: int) -> np.ndarray:
            """The variance from molecules and from the first so many of place and size."""
            own = found if solver.histories.is_exact else solver.counted(ts, kind)
            parts = _parts(own, response)
            if (
                kinds == 1
            ):  # Components that agree in their latest molecules differ in place alone.
                labels = np.stack(
                    [own.pattern, own.reading.fresh.round(6)], -1
                ).reshape(-1, 2)
                numbers = np.unique(labels, axis=0, return_inverse=True)[1]
                parts = parts._replace(pattern=numbers.reshape(own.pattern.shape))
            each = parts.sources()
            return each.molecular + (kinds > 0) * each.size

        histories = solver.histories
        molecular = within("none", 0)
        placed = within("places", 1) if histories.rings else molecular
        sized = within("sizes", 2) if histories.outline.vesicle.varies else placed
        total = np.column_stack(
            [whole.moments.variance, whole.moments.conducting_variance]
        )
        steps = np.maximum(np.diff([molecular, placed, sized, total], axis=0), 0)
        return Apportioned(
            whole.moments,
            Sources(steps[2], steps[1], molecular, steps[0]),
            histories.is_exact,
        )

    def planned(self, ts: Values, headroom: float) -> Plan:
        """The only size to fix is that of the transmitters' pmf."""
        _, transmitters, receptors = room_for(self.synapse, None)
        return Plan(transmitters, receptors, None)

    def mean_field(self, sizes: Values, ts: Values) -> Counted:
        """The means with no covariance acting on them, if each spike releases its size."""
        solver = self._solver(1, None, is_traced(self.synapse, ts), feedback=0)
        if not solver.histories.outline.is_random:
            return solver.counted(ts)
        if solver.is_traced:
            raise InputError(
                "under jit, vmap or grad, the mean field of this cleft needs a release that is "
                "certain; use solve, which gives the mean of any release"
            )
        times = np.array(self.synapse.release.times)
        driver = Driver.at_rest(
            solver.dynamics,
            lambda _, same, spike: (same, np.asarray(sizes)[spike, None]),
            times,
        )
        return solver.joined(driver.follow(np.asarray(ts)))

    def _filtered(
        self, response: MembraneFilter, ts: Values
    ) -> tuple[Filtered, Counted, _Solver]:
        def moments(found: Counted) -> Values:
            return mixed_moments(found.weight, found.reading.tally, signed=True)

        fine, twin, solver = self._best(
            "the potential's mean or std",
            response,
            ts,
            lambda x: x.counted(ts),
            lambda *both: _gap(*map(moments, both)),
        )
        mean, variance, third = moments(fine).T
        error = _error(frozen(moments(fine)), moments(twin))
        pool = mixed_moments(
            fine.weight, fine.pools().summed(response.weights), signed=True
        )
        whole = MembraneMoments(
            mean, variance, third, pool[:, 0], pool[:, 1], 0 * error, error
        )
        parts = None if solver.is_traced else _parts(fine, response)
        each = (fine.weight[..., None] * fine.pools().mean).sum(1)
        return Filtered(jax.device_put(whole), parts, "spatial", each), fine, solver

    def _best(
        self,
        what: str,
        response: MembraneFilter | None,
        times: PyTree,
        solve: Callable[[_Solver], T],
        gap: Callable[[T, T], Values],
    ) -> tuple[T, T, _Solver]:
        """Solve with a twin, and once more in finer detail if they are too far apart."""
        traced = is_traced(self.synapse, response, times)
        still = dataclasses.replace(self, synapse=frozen(self.synapse))
        for level in range(1, 2 if traced else len(_LEVELS)):
            solver = self._solver(level, response, traced)
            fine = solve(solver)
            twin = frozen(
                solve(
                    still._solver(
                        level, frozen(response), traced, feedback=0, used=level - 1
                    )
                )
            )
            error = gap(frozen(fine), twin)
            if traced or error <= self.tolerance:
                break
        warn_beyond(
            self.tolerance, functools.partial(_wording, what, self.tolerance), error
        )
        return fine, twin, solver

    def _solver(
        self,
        level: int,
        response: MembraneFilter | None,
        traced: bool,
        feedback: Literal[0, 1] = 1,
        used: int | None = None,
    ) -> _Solver:
        """A solver with room for one level. It does the work of that, or of the level `used`."""
        care = _LEVELS[level if used is None else used]
        none = (np.float64(0),) * len(self.kinetics.graphs)
        tally = SpatialTally(np.float64(0), none, none)
        if response is not None:
            tally = SpatialTally(
                response.leak, response.gains, response.shunt, response.surroundings
            )
        histories = self._histories(care)
        dynamics = SpatialDynamics(
            self.kinetics,
            tally,
            Detail(*np.array(self._suited(care.detail), float)),
            np.float64(feedback),
            np.float64(care.step_error),
            self._suited(_LEVELS[level].detail),
            histories.outline.sites if histories.rings else 1,
        )
        return _Solver(self.synapse, dynamics, histories, traced)

    def _suited(self, detail: Detail) -> Detail:
        if self.synapse.geometry is None:
            return Detail(1, 1, 1)
        wider = math.ceil(geometry_of(self.synapse).lateral_size / _WIDE)
        return detail._replace(modes=detail.modes * min(wider, _MOST_WIDENED))

    def _histories(self, care: _Care) -> Histories:
        release = self.synapse.release
        outline = Outline.of(release, nominal_transmitters(self.synapse, self.plan))
        if scatters(self.synapse):
            outline = dataclasses.replace(outline, is_random=True)
            choices = [Histories(outline, care.nodes - 1, 0, care.rings)]
        else:
            nodes = care.nodes * (_MORE_NODES if len(release.times) == 1 else 1)
            if (listed := Histories(outline, nodes)).wirings(
                _MORE_IF_LISTED * care.components
            ):
                return listed
            choices = [Histories(outline, nodes, memory) for memory in (3, 2, 1, 0)]
        if not choices[-1].wirings():
            raise InputError(
                f"one spike of this release needs over {MAX_COMPONENTS:,} solves; lower sites, "
                "or leave out the vesicles' sizes or release_radius"
            )
        return next((x for x in choices if x.wirings(care.components)), choices[-1])


def _parts(found: Counted, response: MembraneFilter) -> HistoryMoments:
    """The moments of the filter and of the weighted receptors in each plain component."""
    both = np.stack([found.reading.tally, found.pools().summed(response.weights)], 2)
    return HistoryMoments(np.asarray(found.weight), np.asarray(found.pattern), both)


def _gap(fine: Values, twin: Values) -> Values:
    """How far apart the means or the stds of two solves are at most, where they are not faint."""
    return relative_change(fine.T, twin.T, _FAINT).max()


def _error(fine: Values, twin: Values) -> Values:
    """The relative error at each time. Twins can agree by chance, so the largest gap counts too."""
    return (
        relative_change(fine.T, twin.T) + _GAP_MARGIN * _gap(fine, twin) + _LEAST_ERROR
    )


def _wording(what: str, tolerance: float, error: float) -> str:
    return (
        f"{what} may be off by {error:.1e}, which is above the tolerance of {tolerance:g}: the "
        "engine for this cleft is approximate, most of all where few molecules bind tightly or "
        "stay from one spike to the next. Accept that with a larger tolerance, or check it by "
        "simulation"
    )
