"""Schemes as the simulators need it: numbered events, and their rates."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from ..model._geometry import Geometry
from ..model._graph import Graph
from ..model._parameters import Synapse, ambient_molecules, molecules_per_mm, schemes_of
from ..model._scheme import graph, step_rates
from ..numerics._kernel import take

# The equilibrium is taken after 2^128 jumps of the fastest state. No run is that long.
_DOUBLINGS = 128


class Chemistry(eqx.Module):
    """The transitions of one receptor, with the schemes of all populations side by side.

    It shares no code with the master equation, so that simulations can check that. An
    event is a number: that of an edge of the graph, or `degradation`, `escape`, `nothing`, or
    the `arrival` of an ambient molecule.
    """

    #: Each edge's rate in 1/ms. That of a binding is for one molecule anywhere in the cleft.
    rates: Float[np.ndarray, "edges"]
    #: The share that each state has of its population, before any release.
    rest: Float[np.ndarray, "states"]
    graph: Graph = eqx.field(static=True)
    #: The first state of each population.
    firsts: tuple[int, ...] = eqx.field(static=True)
    has_ambient: bool = eqx.field(static=True)

    def __init__(self, synapse: Synapse) -> None:
        molecules, ambient = molecules_per_mm(synapse), ambient_molecules(synapse)
        self.has_ambient = ambient is not None
        whole, rates, rest, firsts = Graph((), ()), [], [], []
        for scheme in schemes_of(synapse).values():
            own, first = graph(scheme), len(whole.bound)
            # A rate of −0.0 would make a wait of −∞.
            values = np.abs(np.array(step_rates(scheme), np.float64))
            rates.append(np.where(np.greater(own.taken, 0), values / molecules, values))
            spontaneous, binding = (_matrix(own, rates[-1], x) for x in (False, True))
            rest.append(_equilibrium(spontaneous + (ambient or 0) * binding))
            firsts.append(first)
            whole = Graph(
                whole.bound + own.bound,
                whole.edges + tuple((first + i, first + j) for i, j in own.edges),
                whole.consuming
                + tuple(len(whole.edges) + edge for edge in own.consuming),
            )
        self.graph, self.firsts = whole, tuple(firsts)
        self.rates, self.rest = np.concatenate(rates), np.concatenate(rest)

    @property
    def degradation(self) -> int:
        return len(self.graph.edges)

    @property
    def escape(self) -> int:
        return len(self.graph.edges) + 1

    @property
    def nothing(self) -> int:
        return len(self.graph.edges) + 2

    @property
    def arrival(self) -> int:
        return len(self.graph.edges) + 3

    @property
    def resting_levels(self) -> int:
        """How many different numbers of molecules a receptor may hold at rest, from none up.

        It is 0 if all receptors rest in their first state, and so do nothing until they bind.
        """
        if self.has_ambient:
            return max(self.graph.bound) + 1
        return int(self.graph.bound.count(0) > len(self.firsts))

    @property
    def spontaneous(self) -> Float[np.ndarray, "states states"]:
        """The rates of the steps that bind nothing, from each row to each column."""
        return _matrix(self.graph, self.rates, binding=False)

    @property
    def binding(self) -> Float[np.ndarray, "states states"]:
        """The rates of the steps that bind, from each row to each column."""
        return _matrix(self.graph, self.rates, binding=True)

    @property
    def changes(self) -> Int[np.ndarray, "events states+1"]:
        """What each event adds to each state, and last to the molecules that are gone."""
        changes = np.zeros((self.arrival + 1, len(self.graph.bound) + 1), np.int32)
        for event, edge in enumerate(self.graph.edges):
            changes[event, list(edge)] = -1, 1
        changes[[*self.graph.consuming, self.degradation, self.escape], -1] = 1
        changes[self.arrival, -1] = -1
        return changes

    def edges(self, binding: bool) -> list[int]:
        """The edges that bind a molecule, or else all the others."""
        return [e for e, taken in enumerate(self.graph.taken) if (taken > 0) == binding]


def pick(values: Sequence[int], index: Array, dtype: type = np.int32) -> Array:
    """`values[index]`, from a table that is compiled into the program."""
    return take(np.array(values, dtype), index)


def disc_reactivity(synapse: Synapse, geometry: Geometry) -> float:
    """The reactivity κ0 in µm/ms of a disc that is in the fastest-binding state."""
    fastest = Chemistry(synapse).binding.sum(axis=1).max()
    return float(fastest * synapse.cleft_width / geometry.coverage(1))


def _matrix(graph: Graph, rates: np.ndarray, binding: bool) -> np.ndarray:
    matrix = np.zeros((len(graph.bound),) * 2)
    for edge, taken, rate in zip(graph.edges, graph.taken, rates, strict=True):
        matrix[edge] += rate if (taken > 0) == binding else 0
    return matrix


def _equilibrium(rates: Float[np.ndarray, "states states"]) -> np.ndarray:
    """The long-run share of each state for a receptor that starts in the first, traps too."""
    leaving = rates.sum(axis=1)
    if leaving[0] == 0:
        return np.eye(len(rates))[0]
    chances = rates + np.diag(2 * leaving.max() - leaving)
    for _ in range(_DOUBLINGS):
        chances /= chances.sum(axis=1, keepdims=True)
        chances = chances @ chances
    return chances[0]
