"""The distributions of a `Solution` by cumulants. Whatever is rarely read comes on demand."""

import dataclasses
import functools
import operator
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ...calls._door import checked_synapse
from ...calls._guards import MAX_NUMBERS, checked_times
from ...calls._progress import progress
from ...model._errors import InputError
from ...model._parameters import Synapse, scheme_of
from ...model._scheme import graph, shares
from ...numerics._light import Values, namespace
from ...numerics._precision import is_traced
from .._distribution import Conducting, Distribution, Pmf, PmfSource, statistics
from .._engine import Distributions
from .._plan import Plan, fullest, room_for
from ._engine import CumulantEngine
from ._hierarchy import Hierarchy

# The pmfs of all states are made together if they hold no more numbers than this, 160 MB.
_TOGETHER = 20_000_000
# A traced pmf is complex and has no window, so it takes so many times the room of its result.
_TRACED_ROOM = 8
# A series with a larger l1 error has failed. Every state's error is then at least this share of
# it, which covers the random synapses of benchmarks/honesty.py.
_FAILING, _SHARE_OF_WORST = 0.1, 0.25


def distributions(
    engine: CumulantEngine, ts: Values, moment_tolerance: float
) -> Distributions:
    """Solve for the moments of every count, and for the pmfs that cannot or need not wait."""
    synapse, transmitters, receptors = room_for(engine.synapse, engine.plan)
    engine = dataclasses.replace(engine, synapse=synapse)
    traced = is_traced(synapse, ts)
    states, opened = _marks(synapse)
    # What leaves a transformation cannot be computed later, so it is computed now.
    wanted = list(dict.fromkeys([opened, *([*range(states), None] if traced else [])]))
    effort = engine.first_pmf_effort()
    made: list[Pmf] = []
    if _comes_now(engine, ts, traced):
        (made, found), effort = engine.best_pmfs(ts, wanted, effort)
        plan = Plan(transmitters, receptors, None, distributions=effort)
    else:
        merging = dataclasses.replace(engine, tolerance=moment_tolerance)
        found, used = merging.best_moments(ts, merging.first_effort(traced), traced)
        plan = Plan(transmitters, receptors, None, effort, used)
    assert found.marked is not None
    each = statistics(found.marked.swapaxes(0, 1))
    moments = dict(enumerate(zip(*each, strict=True)))
    if found.left is not None:
        moments[-1] = statistics(found.left)
    conducting, lost = statistics(found.reading.conducting[:, 0]), np.zeros(len(ts))
    ts, moments, made, conducting, lost = jax.device_put(
        (ts, moments, made, conducting, lost)
    )
    pmfs = dict(zip(wanted, made, strict=False))
    later = Revisit(synapse, ts, plan, engine.tolerance, moment_tolerance)

    def distribution(which: int | None) -> Distribution:
        pmf, error = pmfs.get(which) or (_LaterPmf(later, which), None)
        return Distribution(pmf, *moments[-1 if which is None else which], error=error)  # type: ignore[misc]

    marked = list(map(distribution, range(found.marked.shape[1])))
    left = distribution(None) if traced else later
    return Distributions(
        marked[opened],
        left,
        tuple(marked[:states]),
        Conducting(*conducting),
        lost,
        None,
        plan,
    )


def _marks(synapse: Synapse) -> tuple[int, int]:
    """The number of states, and the index of the open receptors among the marked counts."""
    scheme = scheme_of(synapse)
    return len(scheme.states), Hierarchy(graph(scheme), shares(scheme), 1).marks[1]


def _comes_now(engine: CumulantEngine, ts: Values, traced: bool) -> bool:
    """Whether the pmf of the open receptors is made along with the moments."""
    effort, release = engine.first_pmf_effort(), engine.synapse.release
    if not traced:
        return not effort.kept
    if effort.kept or engine.train.histories(effort).has_rule:
        return False
    _, transmitters, receptors = room_for(engine.synapse, engine.plan)
    sizes = (_marks(engine.synapse)[0] + 1) * (receptors + 1) + fullest(
        release, transmitters
    ).sum()
    return (
        _TRACED_ROOM * engine.train.components(effort) * len(ts) * sizes <= MAX_NUMBERS
    )


def _doubted(pmfs: list[Pmf]) -> list[Pmf]:
    """Where the series of one state fails, those of the others only seem to converge."""
    xp = namespace(pmfs)
    worst = xp.stack([pmf.error for pmf in pmfs]).max(0)
    least = xp.where(worst > _FAILING, _SHARE_OF_WORST * worst, 0)
    return [pmf._replace(error=xp.maximum(pmf.error, least)) for pmf in pmfs]


class Revisit(eqx.Module):
    """A solve that was made, from which more can be solved for later."""

    synapse: Synapse
    ts: Values
    plan: Plan
    tolerance: float = eqx.field(static=True)
    moment_tolerance: float = eqx.field(static=True)

    def transmitters(self) -> Distribution:
        """The moments of the transmitters, with a pmf that is again made on demand."""
        moments = self.again(self._left, self.moment_tolerance)
        return Distribution(_LaterPmf(self, None), *moments)

    def pmf(self, which: int | None) -> Pmf:
        """The pmf of a marked count, or of the transmitters."""
        if is_traced(self):
            self._check_traceable()
        if which not in self._pmfs:
            states, opened = _marks(self.synapse)
            fits = states * self.ts.size * (self.plan.receptors + 1) <= _TOGETHER
            is_state = which not in (None, opened)
            wanted = list(range(states)) if is_state and fits else [which]

            def solve(engine: CumulantEngine, ts: Values) -> list[Pmf]:
                # The order that suits the open receptors serves the other states too.
                effort = engine.first_pmf_effort()
                return _doubted(
                    engine.best_pmfs(ts, wanted, effort, not is_state).result[0]
                )

            made = dict(zip(wanted, self.again(solve, self.tolerance), strict=True))
            self._pmfs.update(made | self._pmfs)
        return self._pmfs[which]

    def again(
        self, solve: Callable[[CumulantEngine, Values], PyTree], tolerance: float
    ) -> PyTree:
        """Call `solve(engine, ts)`, for each row if solutions were stacked or mapped."""
        if np.ndim(self.ts) > 1:
            rows = (
                jax.tree.map(operator.itemgetter(i), self) for i in range(len(self.ts))
            )
            found = (row.again(solve, tolerance) for row in rows)
            return jax.tree.map(lambda *each: jnp.stack(each), *found)
        engine = CumulantEngine(checked_synapse(self.synapse), tolerance, self.plan)
        with progress("solve"):
            return jax.device_put(solve(engine, checked_times(self.ts)))

    @functools.cached_property
    def _pmfs(self) -> dict[int | None, Pmf]:
        return {}

    def _left(self, engine: CumulantEngine, ts: Values) -> tuple:
        effort = self.plan.moments or engine.first_pmf_effort()
        left = engine.best_moments(ts, effort, with_transmitters=True).result.left
        assert left is not None
        return statistics(left)

    def _check_traceable(self) -> None:
        engine = CumulantEngine(self.synapse, self.tolerance, self.plan)
        if not _comes_now(engine, self.ts, traced=True):
            raise InputError(
                "under jit, vmap or grad, this release has too many histories or vesicle sizes "
                "for a pmf at so many times. Use its mean and variance there, or read the pmf "
                "outside"
            )


class _LaterPmf(PmfSource):
    revisit: Revisit
    which: int | None = eqx.field(static=True)

    def make(self) -> Pmf:
        return self.revisit.pmf(self.which)
