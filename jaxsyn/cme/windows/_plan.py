"""Plans, and the one path from a public call to a solve that is known to be sound."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...diffusion._cleft import FAILED, trajectory
from ...diffusion._kinetics import Kinetics, Train
from ...model._errors import InputError, check_type
from ...model._parameters import Synapse, whole_counts
from ...model._release import MAX_VESICLE, Release
from ...numerics._control import just_after
from ...numerics._derivatives import transformable
from ...numerics._guards import refuse_if
from ...numerics._precision import has_tracer, is_traced
from ._generator import Filter
from ._rates import Rates
from ._sizing import forecast, grown
from ._state import Capacity, Vesicles
from ._stepping import Problem, Status

TOLERANCE = 1e-7
_TOLERANCES = 1e-12, 1e-2
_ATTEMPTS = 8


class Plan(eqx.Module):
    """The array sizes of a solve. Make one with `jaxsyn.plan`.

    Attributes:
        transmitters: The largest vesicle that results have room for.
        receptors: The most receptors that results have room for.
        capacity: The buffer that holds the window: `.rows` of n by `.columns` of o.
    """

    transmitters: int = eqx.field(static=True)
    receptors: int = eqx.field(static=True)
    capacity: Capacity = eqx.field(static=True)

    def __repr__(self) -> str:
        return (
            f"Plan({self.transmitters} transmitters, {self.receptors} receptors, "
            f"windows of up to {self.capacity.rows} × {self.capacity.columns} states)"
        )


class Job(NamedTuple):
    """A checked request for the CME."""

    kinetics: Kinetics
    response: Filter | None
    release: Release
    until: Any
    tolerance: float
    plan: Plan
    may_grow: bool

    @classmethod
    def of(
        cls,
        synapse: Synapse,
        until: Any,
        tolerance: float,
        plan: Plan | None,
        response: Filter | None = None,
        headroom: float | None = None,
    ) -> "Job":
        """For a synapse that `checked` has passed."""
        low, high = _TOLERANCES
        if not (isinstance(tolerance, numbers.Real) and low <= tolerance <= high):
            raise InputError(
                f"tolerance must be a number from {low:g} to {high:g}, "
                f"but it is {tolerance!r}"
            )
        may_grow = plan is None
        if plan is None:
            plan = _first_plan(synapse, response, until, tolerance, headroom)
        check_type("plan", plan, Plan)
        if has_tracer(synapse.transmitters, synapse.receptors):
            synapse = _counts_within(plan, synapse)
        else:
            plan = Plan(*_counts(synapse), plan.capacity)
        kinetics, release = Kinetics.of(synapse), synapse.release
        return cls(kinetics, response, release, until, tolerance, plan, may_grow)

    @property
    def most_transmitters(self) -> int:
        """The most molecules that can be in the cleft."""
        return int(_largest(self.release, self.plan.transmitters).sum())

    def run(self, function: Callable, *arguments: Any) -> tuple[Any, Plan]:
        """The result of `function(capacity, problem, *arguments)`, and the plan used.

        `function` returns its result and a `Status`. A buffer that is too small grows,
        unless the user gave the plan or the call is traced: then it is an error.
        """
        plan, aim, constants = self.plan, self.tolerance, (self.kinetics, self.response)
        for _ in range(_ATTEMPTS):
            posed = functools.partial(_pose, function, self.release, plan, aim)
            result, status = transformable(posed, constants, self.until, *arguments)
            if is_traced(status):
                break
            status = jax.device_get(status)
            if not (self.may_grow and _overflowed(status, self.tolerance)):
                break
            wanted = status.cramped > 0
            if not wanted.any():  # no single step lost too much, but together they did
                wanted, aim = np.ones(2, bool), aim / 4
            plan = Plan(
                plan.transmitters, plan.receptors, grown(plan.capacity, *wanted)
            )
        result = refuse_if(result, status.no_field > 0, FAILED)
        result = refuse_if(
            result,
            _overflowed(status, self.tolerance),
            "the plan is too small for these values: its window would lose more "
            "probability than the tolerance. Make it with jaxsyn.plan from the synapse "
            "with the widest distribution and the latest time, or give it more headroom",
        )
        stalled = "the CME needs too many steps; check that the rates are per ms"
        return refuse_if(result, status.stalled > 0, stalled), plan


def _overflowed(status: Status, tolerance: float) -> Any:
    return (status.cramped.max() > 0) | (status.lost > tolerance)


def _counts(synapse: Synapse) -> tuple[int, int]:
    counts = whole_counts(synapse)
    if max(counts) > MAX_VESICLE:
        raise InputError(
            f"the limit for the CME is {MAX_VESICLE:,} transmitters or receptors, but "
            f"there are {max(counts):,}; use mean_field or linear_noise"
        )
    return counts


def _first_plan(
    synapse: Synapse,
    response: Filter | None,
    until: Any,
    tolerance: float,
    headroom: float | None,
) -> Plan:
    if has_tracer(synapse, until):
        raise InputError(
            "under jit, vmap or grad the array sizes must be fixed: make "
            "plan = jaxsyn.plan(synapse, ts) outside, from plain numbers, and pass plan=plan"
        )
    transmitters, receptors = _counts(synapse)
    release = synapse.release
    capacity = forecast(
        Rates.of(Kinetics.of(synapse)),
        None if has_tracer(response) else response,
        np.array(release.times, float),
        _largest(release, transmitters),
        float(until),
        tolerance,
        release.is_random,
        headroom,
    )
    return Plan(transmitters, receptors, capacity)


def _counts_within(plan: Plan, synapse: Synapse) -> Synapse:
    """Traced counts, rounded so that they carry no derivative."""
    given = jnp.stack([synapse.transmitters, synapse.receptors])
    counts = jnp.round(given)
    failed = jnp.any(
        (counts != given) | (counts > np.array([plan.transmitters, plan.receptors]))
    )
    failed |= synapse.release.is_random & (counts[0] != plan.transmitters)
    message = (
        "transmitters and receptors must be whole numbers, and no more than the plan was "
        "made for (with a random release, transmitters must be the same); make a new plan"
    )
    counts = refuse_if(counts, failed, message)
    transmitters, receptors = jax.lax.stop_gradient(counts)
    return synapse.replace(transmitters=transmitters, receptors=receptors)


def _largest(release: Release, transmitters: int) -> np.ndarray:
    """The most molecules that each release can add."""
    return (release.probabilities > 0) * (len(release.size_pmf(transmitters)) - 1.0)


def _pose(
    function: Callable,
    release: Release,
    plan: Plan,
    tolerance: float,
    constants: tuple[Kinetics, Filter | None],
    until: Any,
    *arguments: Any,
) -> Any:
    kinetics, response = constants
    train = Train.successful(release)
    if release.is_random:
        spread = release.size_pmf(plan.transmitters)[::-1][: plan.capacity.rows]
        spread = np.pad(spread, (0, plan.capacity.rows - len(spread)))
        most = _largest(release, plan.transmitters)
        vesicles = Vesicles(most, release.probabilities, spread)
    else:
        most = (train.sizes * kinetics.transmitters).round()
        vesicles = Vesicles(most, release.probabilities, None)
    field = trajectory(kinetics, train, until)
    problem = Problem(
        kinetics,
        response,
        train,
        vesicles,
        field,
        np.float64(tolerance),
        just_after(until),
    )
    return function(plan.capacity, problem, *arguments)
