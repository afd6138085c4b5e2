"""What follows from a scheme's transitions: its states, their molecules, its loops."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

from ._errors import InputError
from ._transitions import GONE, TRANSMITTER, Transition

MAX_STATES = 24


@dataclasses.dataclass(frozen=True)
class Graph:
    """The shape of a scheme, without names or rates. Compiled programs depend on it alone.

    Attributes:
        bound: The molecules that each state holds. State 0 holds none.
        edges: The source and the target of each transition.
        consuming: The numbers of the transitions that take a molecule away.
    """

    bound: tuple[int, ...]
    edges: tuple[tuple[int, int], ...]
    consuming: tuple[int, ...] = ()

    @functools.cached_property
    def taken(self) -> tuple[int, ...]:
        """The molecules that each transition takes from the cleft: 1, 0 or −1."""
        return tuple(n + (e in self.consuming) for e, n in enumerate(self.gained))

    @functools.cached_property
    def gained(self) -> tuple[int, ...]:
        """The molecules that the receptor gains by each transition: 1, 0 or −1."""
        return tuple(self.bound[j] - self.bound[i] for i, j in self.edges)

    @functools.cached_property
    def binders(self) -> tuple[int, ...]:
        """The states that can bind a molecule."""
        pairs = zip(self.edges, self.taken, strict=True)
        return tuple(sorted({i for (i, _), taken in pairs if taken > 0}))

    def loops(self) -> Iterator[list[int]]:
        """Independent loops, each as its states in turn with the first one repeated."""
        paths = _paths(self.edges)
        for i, j in sorted({tuple(sorted(edge)) for edge in self.edges}):
            if len(loop := _loop(paths[i], paths[j])) > 3:
                yield loop


def graph_of(transitions: Sequence[Transition]) -> tuple[tuple[str, ...], Graph]:
    """The states in the order in which they are named, and their checked graph."""
    states = tuple(dict.fromkeys(name for t in transitions for name in t[:2]))
    if len(states) > MAX_STATES:
        raise InputError(
            f"a scheme may have up to {MAX_STATES} states, but this one has "
            f"{len(states)}; merge states that exchange quickly, or drop rare ones"
        )
    edges = [(states.index(t.source), states.index(t.target)) for t in transitions]
    # An enzyme may return to its free state in two ways: with its molecule, or without.
    kinds = collections.Counter((t.source, t.target, t.consumes) for t in transitions)
    for (source, target, _), count in kinds.items():
        if count > 1:
            raise InputError(
                f"the transition from {source} to {target} is given twice; keep one"
            )
    _check_reachable(states, edges)
    gained = [t.taken - t.consumes for t in transitions]
    consuming = tuple(e for e, t in enumerate(transitions) if t.consumes)
    return states, Graph(_molecules(states, edges, gained), tuple(edges), consuming)


def _check_reachable(states: tuple[str, ...], edges: list[tuple[int, int]]) -> None:
    reached = {0}
    for _ in states:
        reached |= {j for i, j in edges if i in reached}
    if missed := [name for i, name in enumerate(states) if i not in reached]:
        raise InputError(
            f"no transitions lead from the first state, {states[0]}, to "
            f"{', '.join(missed)}; check the spelling of the states, or add a transition"
        )


def _molecules(
    states: tuple[str, ...], edges: list[tuple[int, int]], gained: list[int]
) -> tuple[int, ...]:
    """The molecules in each state, counted along a path to it from the first."""
    paths, taken = _paths(edges), list(zip(edges, gained, strict=True))
    gains = {(j, i): -count for (i, j), count in taken} | dict(taken)
    bound = [
        sum(gains[step] for step in itertools.pairwise(paths[i]))
        for i in range(len(states))
    ]
    for (i, j), count in taken:
        if excess := bound[i] + count - bound[j]:
            loop = " -> ".join(states[k] for k in _loop(paths[i], paths[j]))
            raise InputError(
                f"the loop {loop} loses a molecule: a receptor that goes round it ends "
                f"with {abs(excess)} {'more' if excess > 0 else 'fewer'} than it began "
                f"with. Write + {TRANSMITTER} in every step that binds or frees one, "
                f"and + {GONE} in one that takes it away"
            )
    if min(bound) < 0:
        raise InputError(
            f"the first state, {states[0]}, must hold no molecule, but it holds more "
            f"than {states[bound.index(min(bound))]}; name the free state first"
        )
    return tuple(bound)


def _paths(edges: Sequence[tuple[int, int]]) -> dict[int, list[int]]:
    """A shortest path from state 0 to each state, along edges in either direction."""
    paths, queue = {0: [0]}, [0]
    for here in queue:
        for i, j in edges:
            there = {i: j, j: i}.get(here)
            if there is not None and there not in paths:
                paths[there] = [*paths[here], there]
                queue.append(there)
    return paths


def _loop(out: list[int], back: list[int]) -> list[int]:
    """The loop that an edge between the ends of two paths closes."""
    shared = sum(i == j for i, j in zip(out, back, strict=False))
    return out[shared - 1 :] + back[shared - 1 :][::-1]
