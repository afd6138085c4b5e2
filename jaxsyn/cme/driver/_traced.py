"""Following a train under `jit`, `vmap` and `grad`, as a `scan` over its legs.

Every spike gets room for the most components that any has. Those that it does not use are
skipped on a CPU, and run in lockstep on an accelerator.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ...model._constants import Scalar
from ...model._release import Release
from ...numerics._backend import on_cpu
from ...numerics._derivatives import transformable
from ...numerics._light import Values
from ...numerics._precision import has_tracer
from ...numerics._tuning import tuned_jit
from ...terminal._sites import chances
from ._dynamics import Dynamics, Ensemble, Mixture, State, Status
from ._histories import Histories, Pooling, Wiring, outcome_table
from ._legs import Legs

# Traced chances stay this far from 0 and 1. Every component then has some weight, so its state
# is defined, and the derivative at either end is the one from inside.
_MARGIN = 1e-12


class _Edges(NamedTuple):
    """A padded `Pooling`. Edges that pad it have the source −1."""

    targets: Int[Values, "edges"]
    sources: Int[Values, "edges"]
    firsts: Int[Values, "components"]  # the first edge of each target


class _Wired(NamedTuple):
    """A padded `Wiring`, whose first three poolings are one."""

    pooling: _Edges
    branching: _Edges
    outcome: Int[Values, "edges"]
    branch: Int[Values, "components"]
    size: Float[Values, "components *vesicles"]
    share: Float[Values, "components"]
    top: Float[Values, "components"]
    pattern: Int[Values, "components"]


class _Structure(NamedTuple):
    """What a compiled program needs to know of the histories, besides their wirings."""

    sites: int
    depletes: bool
    is_exact: bool
    is_traced: bool  # whether the chance of release is


def follow(
    dynamics: Dynamics,
    release: Release,
    histories: Histories,
    ts: Float[Values, "runs time"],
    notes: Float[Values, "runs"] | None = None,
) -> tuple[Mixture, Status]:
    """The components at each row of `ts`, in a run from rest. Results have an axis of runs.

    With `notes`, each run's states are `noted` at its time.
    """
    values = [getattr(release, name) for name in _TERMINAL]
    plain = [None if has_tracer(x) else np.asarray(x, float) for x in values]
    # Each traced number is a leaf, so that derivatives are taken only in those that vary.
    traced = [_numbers(x) if has_tracer(x) else None for x in values]
    outline = histories.outline
    is_traced = has_tracer(release.probability, release.facilitation)
    shape = _Structure(outline.sites, outline.depletes, histories.is_exact, is_traced)
    run = functools.partial(_runs, shape)
    arguments = plain, _padded(histories), notes, ts
    return transformable(run, (dynamics, traced), *arguments)


def _numbers(values: Array | tuple) -> Array | list[Array]:
    values = jnp.asarray(values, float)
    return list(values) if values.ndim else values


_TERMINAL = "times", "probability", "recovery_time", "facilitation", "facilitation_time"


def _padded(histories: Histories) -> tuple[_Wired, np.ndarray]:
    """The distinct wirings, padded alike and stacked, and which of them each spike has."""
    wirings = histories.wirings()
    distinct = list({id(wiring): wiring for wiring in wirings}.values())
    numbers = {id(wiring): i for i, wiring in enumerate(distinct)}
    room = max(len(wiring.branch) for wiring in distinct)
    edges = max(len(wiring.outcome) for wiring in distinct)

    def filled(values: np.ndarray, length: int, value: int = 0) -> np.ndarray:
        return np.pad(
            values,
            [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1),
            constant_values=value,
        )

    def padded_edges(pooling: Pooling, length: int) -> _Edges:
        firsts = np.unique(pooling.targets, return_index=True)[1]
        targets = filled(pooling.targets, length)
        sources = filled(pooling.sources, length, -1)
        return _Edges(targets, sources, filled(firsts, room))

    def padded(wiring: Wiring) -> _Wired:
        return _Wired(
            padded_edges(wiring.forgetting, room),
            padded_edges(wiring.branching, edges),
            filled(wiring.outcome, edges),
            *(filled(values, room) for values in wiring[5:]),
        )

    whole = jax.tree.map(lambda *each: np.stack(each), *map(padded, distinct))
    return whole, np.array([numbers[id(wiring)] for wiring in wirings])


@tuned_jit(0)
def _runs(
    shape: _Structure,
    constants: tuple[Dynamics, list],
    plain: list,
    wirings: tuple[_Wired, Array],
    notes: Array | None,
    ts: Float[Array, "runs time"],
) -> tuple[Mixture, Status]:
    dynamics, traced = constants
    times, *terminal = (
        jnp.asarray(x if y is None else y) for x, y in zip(plain, traced, strict=True)
    )
    each = chances(jnp.diff(times), *terminal)
    if shape.is_traced:
        each = each._replace(release=_MARGIN + (1 - 2 * _MARGIN) * each.release)

    def at_spike(ensemble: Ensemble, spike: Array) -> tuple[Ensemble, Array]:
        wired = jax.tree.map(lambda x: x[wirings[1][spike]], wirings[0])
        table = outcome_table(shape.sites, shape.depletes, each.at(spike))
        pool = functools.partial(_pooled, dynamics, shape.is_exact)
        ensemble = pool(ensemble, wired.pooling, 1.0)
        ensemble = pool(ensemble, wired.branching, table.ravel()[wired.outcome])
        weight, top, _, states = jax.tree.map(lambda x: x[wired.branch], ensemble)
        return Ensemble(
            weight * wired.share, top + wired.top, wired.pattern, states
        ), wired.size

    def run(item: tuple) -> tuple[Mixture, Status]:
        note, ts = item
        events = times if note is None else jnp.append(times, note)
        order = jnp.argsort(lax.stop_gradient(events))
        legs = Legs.of(lax.stop_gradient(events)[order], ts)
        every = jnp.concatenate([jnp.zeros(1), events[order], ts])

        def follow_leg(ensemble: Ensemble, leg: Legs) -> tuple[Ensemble, tuple]:
            event = jnp.where(leg.event < 0, -1, order[leg.event])
            ensemble, sizes = lax.cond(
                (event >= 0) & (event < len(times)),
                at_spike,
                lambda same, _: (same, jnp.zeros(wirings[0].size.shape[1:])),
                ensemble,
                event,
            )
            states = ensemble.states
            if note is not None:
                noted = jax.vmap(dynamics.noted)
                states = lax.cond(event == len(times), noted, lambda same: same, states)
            t0, padded = leg.times(every, len(events))
            is_idle = (leg.event < 0) & (leg.saved == 0) & (t0 == padded[-1])

            def advance(state: State, size: Scalar) -> tuple:
                return dynamics.advance(dynamics.release(state, size), t0, padded)

            states, path, status = _where_used(
                (ensemble.weight > 0) & ~is_idle, advance, states, sizes
            )
            reading = dynamics.read(jax.tree.map(lambda x: x.swapaxes(0, 1), path))
            return ensemble._replace(states=states), (ensemble.labels, reading, status)

        _, (labels, readings, status) = lax.scan(follow_leg, start, legs)
        leg, slot = legs.of_times(len(ts))
        reading = jax.tree.map(lambda x: x[leg, slot], readings)
        weight, top, pattern = (x[leg] for x in labels)
        return Mixture(weight, top, pattern, reading), jax.tree.map(jnp.sum, status)

    room = wirings[0].branch.shape[1]
    states = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (room, *jnp.shape(x))), dynamics.at_rest()
    )
    start = Ensemble(jnp.eye(1, room)[0], jnp.zeros(room), jnp.zeros(room, int), states)
    return lax.map(run, (notes, ts))


def _where_used(used: Array, advance: Callable, states: State, sizes: Array) -> PyTree:
    """Advance the components that are in use. The others keep their states, and read as 0."""

    def one(item: tuple) -> tuple:
        is_used, state, size = item
        shapes = jax.eval_shape(advance, state, size)[1:]
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        return lax.cond(is_used, advance, lambda same, _: (same, *blank), state, size)

    items = used, states, sizes
    return lax.map(one, items) if on_cpu() else jax.vmap(one)(items)


def _pooled(
    dynamics: Dynamics, is_exact: bool, old: Ensemble, edges: _Edges, chances: Scalar
) -> Ensemble:
    """Merge the sources of each target, one edge at a time."""
    flows = jnp.where(edges.sources < 0, 0, old.weight[edges.sources] * chances)
    new = jax.tree.map(lambda x: x[edges.sources[edges.firsts]], old)
    total = jnp.zeros(len(old.weight)).at[edges.targets].add(flows)
    if is_exact:  # The sources of a target then differ only in sites that refilled.
        return new._replace(weight=total)

    def add(new: Ensemble, edge: Array) -> Ensemble:
        target, source = edges.targets[edge], edges.sources[edge]
        weight = new.weight[target] + flows[edge]
        share = flows[edge] / weight
        pair = jax.tree.map(
            lambda x, y: jnp.stack([x[target], y[source]]), new.states, old.states
        )
        state = dynamics.merge(jnp.stack([1 - share, share]), pair, True)
        top = (1 - share) * new.top[target] + share * old.top[source]
        one = Ensemble(weight, top, new.pattern[target], state)
        return jax.tree.map(lambda whole, part: whole.at[target].set(part), new, one)

    def visit(edge: Array, new: Ensemble) -> Ensemble:
        is_more = (flows[edge] > 0) & (edge != edges.firsts[edges.targets[edge]])
        return lax.cond(is_more, add, lambda same, _: same, new, edge)

    merged = lax.fori_loop(
        0, len(flows), visit, new._replace(weight=flows[edges.firsts])
    )
    return merged._replace(weight=total)
