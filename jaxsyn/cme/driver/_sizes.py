"""A few vesicle contents that stand for a whole distribution of them."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft

from ...model._release import Release
from ...model._vesicle import Vesicle

# Up to so many listed vesicle sizes each get a peak of their own in a density. Each costs
# a solve for every release, which is why they are few.
MOST_PEAKS = 4
# What an FFT gives below this share of its largest value stands for 0.
_ROUNDING = 1e-13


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


class Contents(NamedTuple):
    """The numbers of molecules that are solved for, in the place of all that can occur.

    Attributes:
        molecules: Each number.
        weights: The chance that it stands for.
        top: The highest polynomial of the Gauss rule there, or 0 if every number is listed.
            The mean of a result times this shows the rule's error.
        pmf: The chance of 0, 1, 2, ... molecules.
        rule: The Gauss rule, if there is one.
    """

    molecules: Float[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "nodes"]
    top: Float[np.ndarray, "nodes"]
    pmf: Float[np.ndarray, "counts"]
    rule: GaussRule | None


@functools.lru_cache(maxsize=256)
def contents_of(
    vesicle: Vesicle, transmitters: int, count: int, nodes: int
) -> Contents:
    """The contents of `count` vesicles together, as a list or a rule of up to `nodes`."""
    pmf = _summed(vesicle.pmf(transmitters), count)
    possible = np.flatnonzero(pmf)
    if len(possible) <= nodes:
        return Contents(possible * 1.0, pmf[possible], 0.0 * possible, pmf, None)
    rule = GaussRule.of(pmf, nodes)
    return Contents(
        rule.contents, rule.weights, rule.analysis[-1] / rule.weights, pmf, rule
    )


def _summed(pmf: np.ndarray, count: int) -> np.ndarray:
    """The pmf of the sum of `count` independent draws."""
    if count < 2:
        return pmf if count else np.ones(1)
    size = count * (len(pmf) - 1) + 1
    length = fft.next_fast_len(size, real=True)
    whole = fft.irfft(fft.rfft(pmf, length) ** count, length)[:size]
    whole *= whole > _ROUNDING * whole.max()
    return whole / whole.sum()


def has_set_sizes(release: Release) -> bool:
    """Whether vesicles come in a few sizes, each of which makes a peak of its own."""
    return 1 < len(set(release.sizes or ())) <= MOST_PEAKS


def varies_in_size(release: Release) -> bool:
    """Whether the vesicles that open can hold different numbers of molecules."""
    return Vesicle.of(release).varies and release.is_random
