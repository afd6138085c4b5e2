"""The path from a public call to a checked solve: size the buffer, solve, and grow it."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...calls._guards import refuse_if
from ...diffusion._cleft import FAILED, trajectory
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...model._constants import Scalar
from ...model._errors import InputError
from ...model._parameters import Synapse
from ...model._release import Release
from ...numerics._control import just_after
from ...numerics._derivatives import transformable
from ...numerics._precision import has_tracer, is_traced
from ...terminal._sites import Chances
from .._filtered import MembraneFilter
from .._plan import NEEDS_A_PLAN, Plan, fullest, room_for
from ._rates import Rates
from ._sizing import forecast, grown
from ._state import Capacity, Vesicles
from ._stepping import WindowProblem, WindowStatus

_ATTEMPTS = 8  # by the last, the buffer has grown about tenfold in each direction
# If the steps together lost too much, each aims this much lower. Chosen by trial.
_TIGHTENING = 4


class History(NamedTuple):
    """The molecules of each release, and the vesicles whose mean field gives the pair rate."""

    molecules: Float[Array | np.ndarray, "*histories releases"]
    sizes: Float[Array | np.ndarray, "*histories releases"]


class Job(NamedTuple):
    """A checked request for a solve on windows."""

    kinetics: Kinetics
    response: MembraneFilter | None
    release: Release
    until: Scalar
    tolerance: float
    plan: Plan
    may_grow: bool
    # One history to solve by itself, in the place of all those of `release`.
    history: History | None = None

    @classmethod
    def of(
        cls,
        synapse: Synapse,
        until: Scalar,
        tolerance: float,
        plan: Plan | None,
        response: MembraneFilter | None = None,
        headroom: float | None = None,
        one_by_one: bool = False,
    ) -> "Job":
        """Make the job for a synapse that has been `checked`, and size its buffer.

        The buffer holds all histories at once, unless they will be solved `one_by_one`.
        """
        may_grow = plan is None
        if may_grow and has_tracer(synapse, until):
            raise InputError(NEEDS_A_PLAN)
        synapse, transmitters, receptors = room_for(synapse, plan)
        capacity = (
            plan.capacity
            if plan
            else _first_capacity(
                synapse, response, until, tolerance, headroom, one_by_one
            )
        )
        plan = Plan(transmitters, receptors, capacity)
        kinetics, release = Kinetics.of(synapse), synapse.release
        return cls(kinetics, response, release, until, tolerance, plan, may_grow)

    @property
    def capacity(self) -> Capacity:
        assert self.plan.capacity is not None
        return self.plan.capacity

    @property
    def most_transmitters(self) -> int:
        """The most molecules that can be in the cleft."""
        return int(fullest(self.release, self.plan.transmitters).sum())

    def run(self, function: Callable, *arguments: PyTree) -> tuple[PyTree, Plan]:
        """Call `function(capacity, problem, *arguments)`, and return its result and plan.

        `function` returns a result and a `WindowStatus`. If the buffer was too small,
        it grows and the call is repeated. If the user gave the plan or the call is
        traced, the buffer cannot grow, and that is an error.
        """
        capacity = self.capacity
        aim = self.tolerance
        constants = (self.kinetics, self.response)
        for _ in range(_ATTEMPTS):
            posed = functools.partial(
                _pose, function, self.release, self.plan.transmitters, capacity, aim
            )
            result, status = transformable(
                posed, constants, self.history, self.until, *arguments
            )
            if is_traced(status):
                break
            status = jax.device_get(status)
            if not (self.may_grow and _overflowed(status, self.tolerance)):
                break
            wanted = status.cramped > 0
            if not wanted.any():  # no single step lost too much, but together they did
                wanted, aim = np.ones(2, bool), aim / _TIGHTENING
            capacity = grown(capacity, *wanted)
        result = refuse_if(result, status.no_field > 0, FAILED)
        result = refuse_if(
            result,
            _overflowed(status, self.tolerance),
            "the plan is too small for these values: its window would lose more "
            "probability than the tolerance. Make it with jaxsyn.plan from the synapse "
            "with the widest distribution and the latest time, or give it more headroom",
        )
        stalled = "the CME needs too many steps; check that the rates are per ms"
        plan = Plan(self.plan.transmitters, self.plan.receptors, capacity)
        return refuse_if(result, status.stalled > 0, stalled), plan

    def run_each(
        self, histories: History, function: Callable, *arguments: PyTree
    ) -> tuple[PyTree, Plan]:
        """`run` for each of some histories. The results have a leading axis of those."""
        if is_traced(self.kinetics, self.response, self.until, arguments):
            each = jax.lax.map(
                lambda one: self._replace(history=one).run(function, *arguments)[0],
                histories,
            )
            return each, self.plan
        results, plan = [], self.plan
        for one in map(History._make, zip(*histories, strict=True)):
            result, plan = self._replace(history=one, plan=plan).run(
                function, *arguments
            )
            results.append(result)
        return jax.tree.map(lambda *each: np.stack(each), *results), plan


def _overflowed(status: WindowStatus, tolerance: float) -> Scalar:
    return (status.cramped.max() > 0) | (status.lost > tolerance)


def _first_capacity(
    synapse: Synapse,
    response: MembraneFilter | None,
    until: Scalar,
    tolerance: float,
    headroom: float | None,
    one_by_one: bool,
) -> Capacity:
    release = synapse.release
    return forecast(
        Rates.of(Kinetics.of(synapse)),
        None if has_tracer(response) else response,
        np.array(release.times, float),
        fullest(release, int(synapse.transmitters)),
        float(until),
        tolerance,
        release.is_random and not one_by_one,
        headroom,
    )


def _pose(
    function: Callable,
    release: Release,
    transmitters: int,
    capacity: Capacity,
    tolerance: float,
    constants: tuple[Kinetics, MembraneFilter | None],
    history: History | None,
    until: Scalar,
    *arguments: PyTree,
) -> PyTree:
    """Integrate the mean field, build the problem from it, and call `function` on that."""
    kinetics, response = constants
    train, chances = ReleaseTrain.successful(release), Chances.of(release).release
    if history is not None:
        train = train._replace(sizes=history.sizes)
        vesicles = Vesicles(history.molecules, chances, None)
    elif release.is_random:
        spread = release.size_pmf(transmitters)[::-1][: capacity.rows]
        spread = np.pad(spread, (0, capacity.rows - len(spread)))
        most = fullest(release, transmitters)
        vesicles = Vesicles(most, chances, spread)
    else:
        most = (
            release.sites
            * (train.sizes / release.sites * kinetics.transmitters).round()
        )
        vesicles = Vesicles(most, chances, None)
    field = trajectory(kinetics, train, until)
    problem = WindowProblem(
        kinetics,
        response,
        train,
        vesicles,
        field,
        np.float64(tolerance),
        just_after(until),
    )
    return function(capacity, problem, *arguments)
