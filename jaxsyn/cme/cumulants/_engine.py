"""The solver by cumulants, behind the `Engine` protocol."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np

from ...calls._guards import check_size, refuse_if
from ...diffusion._cleft import FAILED
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...model._errors import InputError
from ...model._parameters import Synapse, has_two_states
from ...numerics._light import namespace, padded
from ...numerics._precision import has_tracer, is_traced
from ...numerics._programs import current_store
from .._engine import Distributions, Engine, Filtered, Lagged
from .._filtered import MembraneFilter
from .._plan import Effort, Plan, fullest, room_for
from . import _mixtures, _solves
from ._effort import MAX_NODES, Attempt, best_attempt, warn_if_missed
from ._hierarchy import Hierarchy
from ._histories import Histories, histories, most_nodes
from ._mixtures import Errors, Layout
from ._polynomials import term_count
from ._stepping import MAX_STEPS, STABLE_STEP

# The efforts that the search begins with. They meet the default tolerances on AMPA, NMDA and S0.
_SCHEME_EFFORT = Effort(order=4, nodes=8)
_TWO_STATE_EFFORTS = {"distributions": Effort(6, 12), "moments": Effort(4, 12)}
# Where programs are kept on disk, the potential after sure releases begins with the effort
# that S0 needs for few receptors. It costs little, and other counts then find its program.
_SHARED_EFFORT = Effort(6, 12)
# Two states go to windows if the cumulants would need more steps than this, or if a long
# train leaves room for fewer vesicle sizes. Both were chosen by trial.
_WINDOWS_FROM_STEPS, _WINDOWS_BELOW_NODES = 100_000, 6
# If `transmitters` is traced or a fraction, relative sizes are those of this vesicle.
_NOMINAL_VESICLE = 10_000
_TOO_LONG = (
    f"the cumulants would need over {MAX_STEPS:,} steps, since each is short against the "
    "fastest rate. Ask for an earlier last time, and check that the rates are per ms"
)
_DIVERGED = (
    "the cumulants diverge for this synapse, as they can where very few molecules bind "
    "tightly. Use jaxsyn.simulate with method='gillespie', or windows for two states"
)


@dataclasses.dataclass(frozen=True)
class CumulantEngine:
    """An `Engine` that solves by cumulants, for a checked synapse.

    If it misses the tolerance, it hands over to its `fallback`. Without one, it warns.
    """

    synapse: Synapse
    tolerance: float
    plan: Plan | None
    fallback: Engine | None

    def distributions(self, ts: Any, of_transmitters: bool = False) -> Distributions:
        """Solve for the distributions, at an order that suits the open receptors.

        The order suits the transmitters too if that is asked for, or for two states.
        """
        found = self._distributions(ts, of_transmitters or has_two_states(self.synapse))
        return found or self.fallback.distributions(ts)  # type: ignore[union-attr]

    def filtered(self, response: MembraneFilter, ts: Any, by_history: bool) -> Filtered:
        best = self._filtered(response, ts)
        if best is None:
            return self.fallback.filtered(response, ts, by_history)  # type: ignore[union-attr]
        whole, found, each = best.result
        wanted = by_history and not has_tracer(each)
        parts = _mixtures.by_history(found, len(ts), each) if wanted else None
        return Filtered(jax.device_put(whole), parts, "cumulants")

    def planned(self, plan: Plan, response: MembraneFilter, ts: Any) -> Plan:
        """Add to `plan` the efforts that meet the tolerance. If it has windows, pmfs use those."""
        moments = self._filtered(response, ts)
        return dataclasses.replace(
            plan,
            distributions=None
            if plan.capacity
            else self.distributions(ts).plan.distributions,
            moments=moments.effort if moments else None,
        )

    def lagged(self, starts: Any, targets: Any) -> Lagged:
        def mix(found: Histories, _: Hierarchy, each: Any) -> tuple:
            return _mixtures.covariances(found, targets.shape, each)

        # The solves from the starts that only pad the array end at once.
        xp, many = namespace(starts, targets), padded(starts)
        ends = xp.pad(padded(targets), ((0, len(many) - len(starts)), (0, 0)))
        times = many, xp.maximum(ends, many[:, None])
        what = "the autocovariance"
        best = self._best(what, "moments", _solves.lagged, None, mix, *times)
        if best is None:
            return self.fallback.lagged(starts, targets)  # type: ignore[union-attr]
        return jax.device_put(best.result)

    def _distributions(self, ts: Any, with_transmitters: bool) -> Distributions | None:
        """The distributions, or None if the fallback must take over."""
        synapse, transmitters, receptors = room_for(self.synapse, self.plan)
        totals = int(fullest(synapse.release, transmitters).sum()) + 1
        kinetics = Kinetics.of(synapse)
        states = len(kinetics.conductances)
        numbers = len(ts) * ((states + 1) * (receptors + 1) + totals)
        check_size("the pmfs", numbers, "ask for fewer times")
        traced = is_traced(synapse, ts)
        found = self._histories(self._first_effort("distributions").nodes)
        if self.fallback and found.kind != "all" and found.rule is None:
            return None
        if traced and found.rule is not None:
            raise InputError(
                "under jit, vmap or grad, cumulants cannot yet give the distributions for "
                "a size_cv; give the Release a few sizes instead, or use psp"
            )
        if traced:
            numbers *= 8 * len(
                found.weight
            )  # traced pmfs are complex, and have no window
            check_size("the pmfs of all histories", numbers, "ask for fewer times")

        def mix(found: Histories, hierarchy: Hierarchy, each: Any) -> tuple:
            layout = Layout(
                hierarchy, len(ts), receptors + 1, totals, self.tolerance / 10
            )
            results, errors, others = _mixtures.distributions(
                found, layout, each, synapse.receptors
            )
            if with_transmitters and not traced:
                errors = Errors(*np.maximum(errors, others))
            return results, errors

        what = (
            "the distribution of "
            + ("transmitters or of " * with_transmitters)
            + "open receptors"
        )
        engine = dataclasses.replace(self, synapse=synapse)
        best = engine._best(
            what, "distributions", _solves.counted, None, mix, padded(ts)
        )
        if best is None:
            return None
        plan = Plan(transmitters, receptors, None, distributions=best.effort)
        marked, left, conducting, lost = jax.device_put(best.result)
        _, opened = Hierarchy(kinetics.graph, kinetics.conductances, 1).marks
        return Distributions(
            marked[opened], left, marked[:states], conducting, lost, None, plan
        )

    def _filtered(self, response: MembraneFilter, ts: Any) -> Attempt | None:
        """The best attempt at the filter's moments, or None if the fallback must take over."""

        def mix(found: Histories, _: Hierarchy, each: Any) -> tuple:
            whole, errors = _mixtures.filter_moments(found, len(ts), each)
            return (whole, found, each), errors

        what = "the potential's mean or std"
        return self._best(what, "moments", _solves.filtered, response, mix, padded(ts))

    def _best(
        self,
        what: str,
        wanted: Literal["distributions", "moments"],
        solve: Callable,
        response: MembraneFilter | None,
        mix: Callable,
        *times: Any,
    ) -> Attempt | None:
        """Solve every history and `mix` them, with as much effort as the tolerance takes."""
        kinetics, release = Kinetics.of(self.synapse), self.synapse.release
        traced = is_traced(kinetics, response, times)
        effort = self._first_effort(wanted)
        if response and current_store() and _is_plain(self.synapse):
            effort = _SHARED_EFFORT
        kind = self._histories(effort.nodes).kind
        nodes = most_nodes(release, MAX_NODES) if kind == "gauss" else 0
        steps = 0.0
        if not has_tracer(kinetics, times):
            leak = response.leak if response and not has_tracer(response) else 0
            steps = effort.order * _least_steps(kinetics, leak, times[-1].max())
            too_few = kind != "all" and nodes < _WINDOWS_BELOW_NODES
            if self.fallback and (steps > _WINDOWS_FROM_STEPS or too_few):
                return None
        if steps > MAX_STEPS:
            raise InputError(_TOO_LONG)
        extra: Any = (
            "filter" if response else "gone" if wanted == "distributions" else None
        )
        variables = len(kinetics.conductances) + (extra is not None)

        def attempt(effort: Effort) -> Attempt:
            found = self._histories(effort.nodes)
            numbers = len(times[0]) * term_count(variables, effort.order) * 2
            numbers = max(numbers, 16 * variables * times[-1].size * len(found.weight))
            check_size("the cumulants", numbers, "ask for fewer times")
            hierarchy = Hierarchy(
                kinetics.graph, kinetics.conductances, effort.order, extra
            )
            trains = ReleaseTrain(np.array(release.times, float), found.sizes)
            each, status = _solves.each_history(
                solve, hierarchy, (kinetics, response), trains, self.tolerance, *times
            )
            each = refuse_if(each, status.no_field.max() > 0, FAILED)
            if not traced and (status.stalled.any() or status.diverged.any()):
                steps = np.inf if status.stalled.any() else status.steps.sum()
                return Attempt(None, Errors(np.inf, 0.0), effort, steps)
            each = refuse_if(each, status.stalled.max() > 0, _TOO_LONG)
            each = refuse_if(each, status.diverged.max() > 0, _DIVERGED)
            result, errors = mix(found, hierarchy, each)
            return Attempt(result, errors, effort, status.steps.sum())

        limits = self.tolerance, variables, nodes, self.fallback is not None
        best = best_attempt(attempt, effort, *limits)
        if self.fallback and not traced and not best.error <= self.tolerance:
            return None
        if best.result is None:
            raise InputError(_TOO_LONG if best.steps == np.inf else _DIVERGED)
        warn_if_missed(what, best, self.tolerance)
        return best

    def _first_effort(self, wanted: str) -> Effort:
        planned = getattr(self.plan, wanted, None)
        two_states = has_two_states(self.synapse)
        return planned or (_TWO_STATE_EFFORTS[wanted] if two_states else _SCHEME_EFFORT)

    def _histories(self, nodes: int) -> Histories:
        transmitters = self.synapse.transmitters
        if has_tracer(transmitters):
            transmitters = self.plan.transmitters if self.plan else _NOMINAL_VESICLE
        elif transmitters % 1:
            transmitters = _NOMINAL_VESICLE
        return histories(self.synapse.release, int(transmitters), nodes)


def _is_plain(synapse: Synapse) -> bool:
    return has_two_states(synapse) and not synapse.release.is_random


def _least_steps(kinetics: Kinetics, leak: float, until: float) -> float:
    """A lower bound on the steps per unit of order, from the rates in an empty cleft."""
    exits = np.zeros(len(kinetics.conductances))
    graph = kinetics.graph
    for (source, _), taken, rate in zip(
        graph.edges, graph.taken, kinetics.rates, strict=True
    ):
        exits[source] += rate * (kinetics.receptors * (source == 0) if taken > 0 else 1)
    fastest = max(exits.max(), kinetics.degradation, leak)
    return fastest * until / STABLE_STEP
