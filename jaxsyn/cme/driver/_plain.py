"""Following a train of plain numbers, leg by leg in Python.

Only one leg is ever compiled, so the length of a train compiles nothing. Results come in
pieces, components run on all cores, and a long call shows progress and can be interrupted.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from typing import Literal, Protocol

import jax
import numpy as np
from jaxtyping import Float

from ...calls._progress import track
from ...numerics._devices import map_items, stacked
from ...numerics._light import Values
from ...terminal._sites import Chances
from ._dynamics import Dynamics, Ensemble, Mixture, State, Status
from ._histories import Histories, Pooling
from ._legs import Legs

#: Which differences between merged histories add to the variance: all, those in the vesicles'
#: sizes and places, those in their places alone, or none. The noise budget compares them.
Spread = Literal["all", "sizes", "places", "none"]


class Unsolved(Exception):
    """A solve that did not reach its end. Its `status` says why."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Branching(Protocol):
    """How the components answer a spike."""

    def __call__(
        self, dynamics: Dynamics, ensemble: Ensemble, spike: int, /
    ) -> tuple[Ensemble, Float[np.ndarray, "components"]]:
        """The components after this spike, and the size that each has yet to be given."""


@dataclasses.dataclass
class Driver:
    """A train that has been followed up to the time `now`, and through so many `spikes`."""

    dynamics: Dynamics
    branching: Branching
    times: Float[np.ndarray, "spikes"]
    ensemble: Ensemble
    now: float = 0.0
    spikes: int = 0
    steps: float = 0.0

    @classmethod
    def at_rest(
        cls, dynamics: Dynamics, branching: Branching, times: np.ndarray
    ) -> "Driver":
        states = stacked([dynamics.at_rest()])
        ensemble = Ensemble(np.ones(1), np.zeros(1), np.zeros(1, int), states)
        return cls(dynamics, branching, np.asarray(times, float), ensemble)

    def noted(self) -> "Driver":
        """A copy that goes on by itself, and remembers the receptors that are open now."""
        states = map_items(_noted, self.dynamics, self.ensemble.states)
        return dataclasses.replace(
            self, ensemble=self.ensemble._replace(states=states), steps=0.0
        )

    def go_to(self, t: float) -> None:
        """Go on to a time, and through any spike at it."""
        collections.deque(self.follow(np.array([t]), read=False), maxlen=0)

    def follow(
        self, ts: Float[np.ndarray, "time"], read: bool = True
    ) -> Iterator[Mixture]:
        """Go on to the last of `ts`, and yield the components at those times, piece by piece."""
        events = self.times[self.spikes : np.searchsorted(self.times, ts[-1], "right")]
        every = np.concatenate([[self.now], events, ts])
        for leg in track(list(map(Legs._make, zip(*Legs.of(events, ts), strict=True)))):
            sizes = np.zeros(len(self.ensemble.weight))
            if leg.event >= 0:
                self.ensemble, sizes = self.branching(
                    self.dynamics, self.ensemble, self.spikes
                )
                self.spikes += 1
            t0, padded = leg.times(every, len(events))
            if leg.event < 0 and not leg.saved and t0 == padded[-1]:
                continue
            path = self._advance(sizes, t0, padded)
            if leg.saved and read:
                yield self._mixture(path, int(leg.saved))

    def _mixture(self, path: State, times: int) -> Mixture:
        """The components at the first so many times of a leg's path."""
        path = jax.tree.map(lambda x: x[:, :times].swapaxes(0, 1), path)
        weight, top, pattern = (np.tile(x, (times, 1)) for x in self.ensemble.labels)
        return Mixture(weight, top, pattern, self.dynamics.read(path))

    def _advance(self, sizes: np.ndarray, t0: float, ts: Values) -> State:
        shared, items = (self.dynamics, t0, ts), (self.ensemble.states, sizes)
        states, path, status = map_items(_release_and_advance, shared, items)
        self.ensemble, self.now = self.ensemble._replace(states=states), float(ts[-1])
        self.steps += status.steps.sum()
        if np.any(status.flags):
            raise Unsolved(Status(self.steps, *np.max(status.flags, axis=1)))
        return path


def _noted(dynamics: Dynamics, state: State) -> State:
    return dynamics.noted(state)


def _release_and_advance(shared: tuple, item: tuple) -> tuple:
    (dynamics, t0, ts), (state, size) = shared, item
    return dynamics.advance(dynamics.release(state, size), t0, ts)


@dataclasses.dataclass
class Merging:
    """A `Branching` that follows the wirings of `histories`."""

    histories: Histories
    chances: Chances
    spread: Spread = "all"

    def __post_init__(self) -> None:
        self._wirings = self.histories.wirings()

    def __call__(self, dynamics: Dynamics, ensemble: Ensemble, spike: int) -> tuple:
        wiring, everything = self._wirings[spike], self.spread == "all"
        if len(ensemble.weight) == len(wiring.branch) == 1:  # a release that is certain
            return ensemble, wiring.size
        table = self.histories.table(self.chances.at(spike))
        pool = functools.partial(self._pooled, dynamics)
        ensemble = pool(ensemble, wiring.of_places, 1.0, self.spread != "none")
        ensemble = pool(ensemble, wiring.of_sizes, 1.0, self.spread in ("all", "sizes"))
        ensemble = pool(ensemble, wiring.of_failures, 1.0, everything)
        ensemble = pool(
            ensemble, wiring.branching, table.ravel()[wiring.outcome], everything
        )
        weight, top, _, states = jax.tree.map(lambda x: x[wiring.branch], ensemble)
        after = Ensemble(
            weight * wiring.share, top + wiring.top, wiring.pattern, states
        )
        return after, wiring.size

    def _pooled(
        self,
        dynamics: Dynamics,
        old: Ensemble,
        edges: Pooling,
        chances: Values | float,
        spread: bool,
    ) -> Ensemble:
        """Merge the sources of each target, one at a time, so that one program serves."""
        flows = old.weight[edges.sources] * chances
        turns = np.arange(len(flows)) - np.searchsorted(edges.targets, edges.targets)
        firsts = edges.sources[turns == 0]
        weight, top, pattern, states = jax.tree.map(lambda x: x[firsts], old)
        weight = flows[turns == 0]
        # In an exact listing, the sources of a target differ only in sites that refilled.
        for turn in range(1, 1 if self.histories.is_exact else turns.max() + 1):
            targets, sources, flow = (x[turns == turn] for x in (*edges, flows))
            share = flow / (weight[targets] + flow + np.finfo(float).tiny)
            pairs = jax.tree.map(
                lambda x, y, i=targets, j=sources: np.stack([x[i], y[j]], 1),
                states,
                old.states,
            )
            merge = _merge_with_spread if spread else _merge_without
            merged = map_items(
                merge, dynamics, (np.column_stack([1 - share, share]), pairs)
            )
            for whole, part in zip(
                *map(jax.tree.leaves, (states, merged)), strict=True
            ):
                whole[targets] = part
            top[targets] += share * (old.top[sources] - top[targets])
            weight[targets] += flow
        return Ensemble(np.bincount(edges.targets, flows), top, pattern, states)


def _merge_with_spread(dynamics: Dynamics, item: tuple) -> State:
    weights, states = item
    return dynamics.merge(weights, states, spread=True)


def _merge_without(dynamics: Dynamics, item: tuple) -> State:
    weights, states = item
    return dynamics.merge(weights, states, spread=False)
