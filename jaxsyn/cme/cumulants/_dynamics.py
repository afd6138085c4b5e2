"""The cumulants of a well-mixed cleft, as `Dynamics` that the driver can take through a train."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...diffusion import _cleft
from ...diffusion._cleft import Trajectory
from ...diffusion._collocation import Cleft, Precision
from ...diffusion._kinetics import Kinetics
from ...model._constants import Scalar
from ...numerics._control import LoadController
from ...numerics._integrate import integrate
from ...numerics._light import Values, namespace
from ...numerics._tuning import tuned_jit
from ..driver._dynamics import Status
from ._counts import CountMoments, reading_of
from ._hierarchy import Hierarchy, HierarchyConstants, Tally, Twins
from ._stepping import MAX_STEPS, CumulantProblem, CumulantStepper

# The mean field's steps aim at this share of the tolerance. Their true error is far lower.
_FIELD_SHARE = 0.3
# Binding at a crowding below this adds so little that absolute accuracy is enough.
_LEAST_CROWDING = 1e-2
# Each degree beyond the third has at least this much less effect on the moments, wherever the
# hierarchy converges. Its terms may be that much less accurate, unless a pmf needs them.
_LENIENCY = 8.0
# A first step is explicit, and most schemes would reject a longer one than this, in ms.
_LONGEST_FIRST_STEP = 0.1
# In `place`, a potential's range is so many units, which some twenty histories can cover.
_TALLY_UNITS = 20


class CumulantState(NamedTuple):
    """The synapse between spikes. The mean field gives the cumulants their rate of binding."""

    cleft: Cleft
    cumulants: Float[Values, "terms"]  # those of both `Twins`
    # The molecules that have been released so far, or −∞ if that is not certain.
    released: Scalar
    # The squared relative error that comes from merged histories sharing this mean field.
    unevenness: Scalar


class CumulantPath(NamedTuple):
    """The state at each saved time, with the mean field's open receptors in its place."""

    cumulants: Float[Values, "*time terms"]
    released: Float[Values, "*time"]
    field: Float[Values, "*time"]
    unevenness: Float[Values, "*time"]


class CumulantDynamics(eqx.Module):
    """The hierarchy of one order, for one synapse.

    Attributes:
        kinetics: The synapse.
        tally: What the extra variable follows, if there is one.
        tolerance: The error that the time steps aim at.
        order: The order.
        with_series: Whether readings hold what pmfs are made from.
    """

    kinetics: Kinetics
    tally: Tally | None
    tolerance: Scalar
    order: int = eqx.field(static=True)
    with_series: bool = eqx.field(static=True, default=False)

    @property
    def twins(self) -> Twins:
        kinetics, has_tally = self.kinetics, self.tally is not None
        return Twins(
            Hierarchy(kinetics.graph, kinetics.conductances, self.order, has_tally)
        )

    def at_rest(self) -> CumulantState:
        cleft, zero = _empty_cleft(self.kinetics), np.zeros(())
        xp = namespace(cleft, self.kinetics)
        means = xp.append(self.kinetics.resting_solute, cleft.states)
        # A Poisson solute and independent receptors have nothing but their means.
        parts = [
            xp.pad(means, (1, len(x.terms) - len(means) - 1)) for x in self.twins.parts
        ]
        released = zero if self.kinetics.ambient is None else zero - np.inf
        return CumulantState(cleft, xp.concatenate(parts), released, zero)

    def release(self, state: CumulantState, size: Scalar) -> CumulantState:
        xp, molecules = namespace(self, state, size), size * self.kinetics.transmitters
        return CumulantState(
            _with_vesicle(self.kinetics, state.cleft, molecules),
            xp.asarray(state.cumulants) + molecules * self.twins.molecule,
            state.released + molecules,
            state.unevenness,
        )

    def advance(
        self, state: CumulantState, t0: Scalar, ts: Float[Values, "time"]
    ) -> tuple[CumulantState, CumulantPath, Status]:
        # The mean field is a program of its own, which every order and tally shares.
        since = ts - t0
        cleft, field, control = _field(
            self.kinetics, state.cleft, since[-1], self.tolerance
        )
        leniency = np.float64(1 if self.with_series else _LENIENCY)
        tally = self.tally
        if tally is not None and tally.surroundings is not None:
            tally = tally._replace(surroundings=tally.surroundings.since(t0))
        constants = self.kinetics, tally, self.tolerance, leniency
        end, path, status = _cumulants(
            self.twins, constants, state, field, control, since
        )
        return state._replace(cleft=cleft, cumulants=end), path, status

    def merge(
        self, weights: Values, states: CumulantState, spread: bool
    ) -> CumulantState:
        return _merged(self.twins, self.kinetics, weights, states, spread)

    def read(self, path: CumulantPath) -> CountMoments:
        return reading_of(self.twins, self.kinetics.receptors, *path, self.with_series)

    def noted(self, state: CumulantState) -> CumulantState:
        """The state in which the tally has risen by the number of open receptors."""
        return state._replace(
            cumulants=_noted(self.twins, state.cumulants, self.kinetics.receptors)
        )

    def place(self, states: CumulantState, sizes: np.ndarray) -> np.ndarray:
        """Points for plain states that get these sizes, in about one spread of a count."""
        kinetics = self.kinetics
        means = states.cumulants[:, 1 : self.twins.fine.terms.variables + 1]
        others = means[:, 1 : len(kinetics.conductances)]
        counts = np.column_stack([kinetics.receptors - others.sum(1), others])
        # The solute counts through the receptors that it may go on to occupy.
        solute = means[:, 0] / kinetics.transmitters + sizes
        counts = np.column_stack(
            [counts, min(kinetics.receptors, kinetics.transmitters) * solute]
        )
        places = 2 * np.sqrt(np.maximum(counts, 0))
        if self.tally is None or not self.tally.gain:
            return places
        # A potential has too many narrow peaks to resolve, so it counts by its whole range.
        return np.column_stack(
            [places, _TALLY_UNITS * means[:, -1] / (np.ptp(means[:, -1]) or 1)]
        )


_empty_cleft = tuned_jit(short_runs=True)(_cleft.empty_cleft)
_with_vesicle = tuned_jit(short_runs=True)(_cleft.with_vesicle)


@tuned_jit()
def _field(
    kinetics: Kinetics, cleft: Cleft, duration: Array, tolerance: Array
) -> tuple[Cleft, Trajectory, LoadController]:
    precision = Precision(_FIELD_SHARE * tolerance, _LEAST_CROWDING)
    saved, course = _cleft.evolve(kinetics, cleft, duration[None], precision)
    return (
        jax.tree.map(lambda x: x[0], saved),
        course,
        _cleft.controller(kinetics, cleft),
    )


@tuned_jit(0)
def _cumulants(
    twins: Twins,
    constants: tuple[Kinetics, Tally | None, Scalar, Scalar],
    state: CumulantState,
    field: Trajectory,
    control: LoadController,
    ts: Array,
) -> tuple[Array, CumulantPath, Status]:
    kinetics, tally, tolerance, leniency = constants
    degrees = np.concatenate([part.terms.degrees for part in twins.parts])
    tolerance *= leniency ** np.maximum(degrees - 3, 0)
    numbers = HierarchyConstants(
        kinetics.receptors,
        kinetics.chain,
        kinetics.degradation,
        kinetics.ambient,
        tally,
    )
    solver = CumulantStepper(twins)
    found = integrate(
        solver,
        solver.term,
        control,
        (jnp.zeros(()), state.cumulants),
        ts,
        CumulantProblem(numbers, field, tolerance),
        first_step=jnp.minimum(ts[-1] + control.first_step, _LONGEST_FIRST_STEP),
        max_steps=MAX_STEPS,
    )
    stalled = found.steps == MAX_STEPS
    flags = found.steps, stalled, ~found.finished & ~stalled, field.failed
    path = CumulantPath(
        found.saved,
        state.released + 0 * ts,
        field.occupied(ts),
        state.unevenness + 0 * ts,
    )
    return found.saved[-1], path, Status(*(1.0 * flag for flag in flags))


@tuned_jit(0)
def _merged(
    twins: Twins,
    kinetics: Kinetics,
    weights: Array,
    states: CumulantState,
    spread: Array,
) -> CumulantState:
    mixture = twins.each(
        Hierarchy.merged, states.cumulants, weights, kinetics.receptors, spread
    )
    released = states.released[0]
    return CumulantState(
        _cleft.averaged(kinetics, weights, states.cleft),
        mixture,
        jnp.where(jnp.all(states.released == released), released, -jnp.inf),
        jnp.maximum(
            weights @ states.unevenness,
            _cleft.unevenness(kinetics, weights, states.cleft),
        ),
    )


@tuned_jit(0, short_runs=True)
def _noted(twins: Twins, y: Array, receptors: Array) -> Array:
    return twins.each(Hierarchy.noted, y, receptors)
