"""A few vesicle contents that stand for a whole distribution of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..model._release import Release

# Up to so many listed vesicle sizes each get a peak of their own in a density. Each costs
# a solve for every release, which is why they are few.
MOST_PEAKS = 4


class GaussRule(NamedTuple):
    """A Gauss quadrature rule over the number of molecules in a vesicle.

    Its few contents and weights have the same first moments as the whole distribution.
    Its polynomials are those that are orthonormal under that distribution.
    """

    contents: Float[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "nodes"]
    # Row k gives a function's coefficient of polynomial k, from its values at the nodes.
    analysis: Float[np.ndarray, "nodes nodes"]
    recurrence: Float[np.ndarray, "nodes nodes"]

    @classmethod
    def of(cls, pmf: np.ndarray, nodes: int) -> "GaussRule":
        """Build the rule by Lanczos's method. `pmf` must allow more contents than `nodes`."""
        contents = np.flatnonzero(pmf)
        basis = [np.sqrt(pmf[contents])]
        for _ in range(nodes - 1):
            vector = contents * basis[-1]
            for earlier in basis + basis:  # twice, against rounding
                vector -= (earlier @ vector) * earlier
            basis.append(vector / np.linalg.norm(vector))
        recurrence = np.array(basis) * contents @ np.transpose(basis)
        points, vectors = np.linalg.eigh(recurrence)
        return cls(points, vectors[0] ** 2, vectors * vectors[0], recurrence)

    def interpolation(
        self, contents: np.ndarray
    ) -> Float[np.ndarray, "contents nodes"]:
        """The matrix that takes a function from the nodes to other contents."""
        values = [np.zeros(len(contents)), np.ones(len(contents))]
        for k, row in enumerate(self.recurrence[:-1]):
            values.append(
                ((contents - row[k]) * values[-1] - row[k - 1] * values[-2])
                / row[k + 1]
            )
        return np.transpose(values[1:]) @ self.analysis


def has_set_sizes(release: Release) -> bool:
    """Whether vesicles come in a few sizes, each of which makes a peak of its own."""
    return 1 < len(set(release.sizes or ())) <= MOST_PEAKS


def varies_in_size(release: Release) -> bool:
    """Whether the vesicles that open can hold different numbers of molecules."""
    varies = release.size_cv > 0 or len(set(release.sizes or ())) > 1
    return varies and release.is_random
