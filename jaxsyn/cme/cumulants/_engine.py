"""The solver by cumulants, behind the `Engine` protocol."""

import dataclasses
import itertools
import operator
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...calls._guards import check_size, checked_times, refuse_if
from ...diffusion._cleft import FAILED
from ...diffusion._kinetics import Kinetics, ReleaseTrain
from ...model._errors import InputError
from ...model._parameters import Synapse, has_two_states
from ...numerics._light import namespace, padded
from ...numerics._precision import has_tracer, is_traced
from .._distribution import Conducting, Distribution, Pmf, PmfSource
from .._engine import Distributions, Engine, Filtered, Lagged
from .._filtered import MembraneFilter
from .._histories import Histories, histories, most_nodes
from .._plan import Effort, Plan, fullest, room_for
from . import _mixtures, _solves
from ._effort import MAX_NODES, Attempt, best_attempt, warn_if_missed
from ._hierarchy import Hierarchy
from ._mixtures import Errors, Layout
from ._polynomials import term_count
from ._stepping import MAX_STEPS, STABLE_STEP

# The efforts that the search begins with. They meet the default tolerances on AMPA, NMDA and S0.
_SCHEME_EFFORT = Effort(order=4, nodes=8)
_TWO_STATE_EFFORTS = {"distributions": Effort(6, 12), "moments": Effort(4, 12)}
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

    def distributions(self, ts: Any) -> Distributions:
        """Solve for the counts, at an order that suits the pmf of the open receptors."""
        synapse, transmitters, receptors = room_for(self.synapse, self.plan)
        kinetics, traced = Kinetics.of(synapse), is_traced(synapse, ts)
        _, opened = Hierarchy(kinetics.graph, kinetics.conductances, 1).marks
        # What leaves a transformation cannot be computed later, so it is computed now.
        others = [*range(len(kinetics.conductances)), None] if traced else []
        best = self.pmfs(ts, list(dict.fromkeys([opened, *others])))
        if best is None:
            return self.fallback.distributions(ts)  # type: ignore[union-attr]
        pmfs, (marked, conducting, left) = jax.device_put(best.result)
        plan = Plan(transmitters, receptors, None, distributions=best.effort)
        request = Revisit(synapse, jax.device_put(ts), plan, self.tolerance)

        def distribution(which: int | None, moments: tuple) -> Distribution:
            pmf, error = pmfs.get(str(which), (_LaterPmf(request, which), None))
            return Distribution(pmf, *moments, error=error)  # type: ignore[misc]

        counts = list(itertools.starmap(distribution, enumerate(marked)))
        return Distributions(
            counts[opened],
            distribution(None, left) if traced else request,
            tuple(counts[: len(kinetics.conductances)]),
            Conducting(*conducting),
            jax.device_put(np.zeros(len(ts))),
            None,
            plan,
        )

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

    def pmfs(
        self, ts: Any, wanted: list[int | None], refine: bool = True
    ) -> Attempt | None:
        """Solve for some pmfs and all moments, or return None if the fallback must.

        `wanted` holds indices of marked counts, and None for the transmitters. If `refine`
        holds, the effort is raised until the first of them meets the tolerance.
        """
        synapse, transmitters, receptors = room_for(self.synapse, self.plan)
        totals = int(fullest(synapse.release, transmitters).sum()) + 1
        numbers = len(ts) * sum(totals if x is None else receptors + 1 for x in wanted)
        check_size("the pmfs", numbers, "ask for fewer times")
        found = self._histories(self._first_effort("distributions").nodes)
        if self.fallback and found.kind != "all" and found.rule is None:
            return None
        if is_traced(synapse, ts):
            if found.rule is not None:
                raise InputError(
                    "under jit, vmap or grad, cumulants cannot yet give the distributions "
                    "for a size_cv; give the Release a few sizes instead, or use psp"
                )
            # Traced pmfs are complex, and have no window.
            numbers *= 8 * len(found.weight)
            check_size("the pmfs of all histories", numbers, "ask for fewer times")

        def mix(found: Histories, hierarchy: Hierarchy, each: Any) -> tuple:
            shapes = hierarchy, len(ts), receptors + 1, totals, self.tolerance / 10
            made = [
                _mixtures.pmf(found, Layout(*shapes, x), each, synapse.receptors)
                for x in wanted
            ]
            pmfs = {str(x): pmf for x, (pmf, _) in zip(wanted, made, strict=True)}
            errors = made[0][1] if refine else Errors(0.0, 0.0)
            return (pmfs, _mixtures.count_statistics(found, len(ts), each)), errors

        gone = not wanted or None in wanted
        what = "transmitters" if wanted[:1] == [None] else "open receptors"
        return dataclasses.replace(self, synapse=synapse)._best(
            f"the distribution of {what}",
            "distributions",
            _solves.counted,
            None,
            mix,
            padded(ts),
            extra="gone" if gone else None,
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
        extra: Any = None,
    ) -> Attempt | None:
        """Solve every history and `mix` them, with as much effort as the tolerance takes."""
        kinetics, release = Kinetics.of(self.synapse), self.synapse.release
        traced = is_traced(kinetics, response, times)
        effort = self._first_effort(wanted)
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
        extra = "filter" if response else extra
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


class Revisit(eqx.Module):
    """A solve that was made, from which what is rarely read can be solved for later."""

    synapse: Synapse
    ts: Any
    plan: Plan
    tolerance: float = eqx.field(static=True)

    def transmitters(self) -> Distribution:
        """The moments of the transmitters, with a pmf that is again made on demand."""
        moments = self._solve([], False, lambda _, statistics: statistics[2])
        return Distribution(_LaterPmf(self, None), *moments)

    def pmf(self, which: int | None) -> Pmf:
        """The pmf of a marked count at the plan's order, or the transmitters' at their own."""
        return self._solve([which], which is None, lambda pmfs, _: pmfs[str(which)])

    def _solve(self, wanted: list, refine: bool, pick: Callable) -> Any:
        if np.ndim(self.ts) > 1:  # Solutions were stacked, or passed through vmap.
            rows = (
                jax.tree.map(operator.itemgetter(i), self)._solve(wanted, refine, pick)
                for i in range(len(self.ts))
            )
            return jax.tree.map(lambda *each: jnp.stack(each), *rows)
        engine = CumulantEngine(self.synapse, self.tolerance, self.plan, None)
        best = engine.pmfs(checked_times(self.ts), wanted, refine)
        return jax.device_put(pick(*best.result))  # type: ignore[union-attr]


class _LaterPmf(PmfSource):
    request: Revisit
    which: int | None = eqx.field(static=True)

    def make(self) -> Pmf:
        return self.request.pmf(self.which)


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
