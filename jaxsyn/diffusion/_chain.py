"""One receptor as a Markov chain: its generators, and its state at rest."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model._constants import Scalar
from ..model._graph import Graph

# Every state returns to the first at this rate, in 1/ms. That is too slow to affect a
# result, but it gives a chain with traps one equilibrium: that reached from the first state.
_RETURN = 1e-40


class Chain(NamedTuple):
    """The rate from each state (row) to each state (column). Rows add up to 0."""

    spontaneous: Float[Array, "states states"]  # steps that bind no molecule
    binding: Float[Array, "states states"]  # steps that do, for a unit of transmitter

    @classmethod
    def of(cls, graph: Graph, rates: tuple) -> "Chain":
        """Build the chain from the rate of each of the graph's edges."""
        size = len(graph.bound)
        places = np.zeros((len(rates), 2, size, size))
        for place, (i, j), taken in zip(places, graph.edges, graph.taken, strict=True):
            place[int(taken > 0), i, [i, j]] = -1, 1
        return cls(*jnp.tensordot(jnp.stack(rates), places, 1))

    def at_rest(self, graph: Graph, ambient: Scalar | None) -> Float[Array, "states"]:
        """The share of each state at equilibrium with so much transmitter, or with none.

        The elimination of Grassmann, Taksar and Heyman subtracts nothing, so it is
        accurate however the rates differ.
        """
        reached, rates = np.flatnonzero(np.equal(graph.bound, 0)), self.spontaneous
        if ambient is not None:
            reached, rates = np.arange(len(graph.bound)), rates + ambient * self.binding
        rates = rates[np.ix_(reached, reached)].at[:, 0].add(_RETURN)
        inflows = []
        for last in range(len(reached) - 1, 0, -1):
            inflows.append(rates[:last, last] / rates[last, :last].sum())
            rates = rates[:last, :last] + jnp.outer(inflows[-1], rates[last, :last])
        weights = jnp.ones(1)
        for inflow in reversed(inflows):
            weights = jnp.append(weights, weights @ inflow)
        return (weights / weights.sum()) @ np.eye(len(graph.bound))[reached]
