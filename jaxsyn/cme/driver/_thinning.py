"""A few real histories, reweighted to stand for all.

A merged state has the right moments, but no pmf: its series diverges. A mixture of real
histories is never negative. Among those that release and leave the same numbers of vesicles, a
few are kept, with weights that preserve the mean of the smoothest functions of their states.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize, spatial

from ...terminal._sites import Chances
from ._dynamics import Dynamics, Ensemble, State
from ._histories import Histories

# The width of the Gaussian kernel that says which functions are smooth, in standard deviations
# of a count. Widths from 2 to 5 do about as well, on trains of AMPA and NMDA.
_WIDTH = 3.0
# Before they branch, histories that left equally many sites are thinned to this many times
# the number that is kept. That bounds the eigenproblems, and loses far less than what follows.
_POOL = 4
# The error is judged by how much changes if only this share of the histories is kept.
_FEWER = 0.6
# A function whose eigenvalue is below this share of the first is rounding.
_FAINTEST = 1e-13
_NEGLIGIBLE = 1e-9  # an outcome that is less likely than this is dropped


@dataclasses.dataclass
class Thinning:
    """A `Branching` that keeps up to `kept` histories for each outcome of a spike.

    The `pattern` of a component holds the sites that it has left. Its `top` is the relative
    change in its weight if fewer still were kept, which shows the error at no further cost.
    """

    histories: Histories
    chances: Chances
    kept: int
    #: Gives points for plain states that get some sizes, in about one spread of a count.
    place: Callable[[State, np.ndarray], Float[np.ndarray, "states axes"]]

    def __call__(self, dynamics: Dynamics, old: Ensemble, spike: int, /) -> tuple:
        table = self.histories.table(self.chances.at(spike))
        before = old.pattern if spike else np.array([self.histories.start.left])
        places = self.place(old.states, np.zeros(len(before)))
        weight = np.array(old.weight)
        for left in np.unique(before):
            pool = before == left
            weight[pool] = thinned(places[pool], weight[pool], _POOL * self.kept)

        flows = weight[:, None, None] * table[before]
        totals, found = flows.sum(0), []
        for k, left in np.argwhere(totals > _NEGLIGIBLE):
            contents = self.histories.contents(int(k))
            each = np.outer(flows[:, k, left], contents.weights)
            sources, nodes = np.nonzero(each)
            sizes = contents.molecules[nodes] / self.histories.outline.transmitters
            states = jax.tree.map(lambda x, i=sources: x[i], old.states)
            # An unlikely outcome can do with fewer, since its error counts for less.
            kept = int(np.ceil(self.kept * (totals[k, left] / totals.max()) ** 0.25))
            places = self.place(states, sizes)
            new = thinned(places, each[sources, nodes], kept)
            new, places, *labels = (x[new > 0] for x in (new, places, sources, sizes))
            fewer = (
                thinned(places, new, int(_FEWER * kept))
                if len(new) < len(sources)
                else new
            )
            found.append([new, fewer / new - 1, np.full(len(new), left), *labels])
        weight, top, lefts, sources, sizes = map(
            np.concatenate, zip(*found, strict=True)
        )
        states = jax.tree.map(lambda x: x[sources], old.states)
        return Ensemble(weight / weight.sum(), top, lefts, states), sizes


def thinned(
    places: Float[np.ndarray, "points axes"],
    weights: Float[np.ndarray, "points"],
    kept: int,
) -> Float[np.ndarray, "points"]:
    """New weights with the same total, of which at most `kept` are above 0."""
    if len(weights) <= kept:
        return weights
    roots = np.sqrt(weights / weights.sum())
    kernel = np.exp(
        -spatial.distance.cdist(places, places, "sqeuclidean") / (2 * _WIDTH**2)
    )
    leading = len(weights) - max(kept - 1, 1), len(weights) - 1
    values, vectors = linalg.eigh(
        roots[:, None] * kernel * roots, subset_by_index=leading
    )
    # Column i holds each function at point i, times the root of its weight.
    functions = vectors.T[values > _FAINTEST * values[-1]][: kept - 1]
    matrix = np.vstack([roots, functions])
    found = roots * optimize.nnls(matrix, matrix @ roots, maxiter=50 * len(roots))[0]
    return found * (weights.sum() / found.sum())
