"""The histories of a random release: which vesicles open, and how full they are.

Each history is solved with its own mean field, and the results are mixed.
"""

import dataclasses
import functools
import itertools
import math
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from ..model._release import Release
from ._sizes import GaussRule

# Each history costs a solve, so this bounds the wait. A Sobol sample needs a power of two.
MAX_HISTORIES = 256
FEWEST_NODES = 3  # with fewer, a Gauss rule would miss the skewness


@dataclasses.dataclass(frozen=True, eq=False)
class Histories:
    """Histories with their weights.

    Attributes:
        kind: "all" lists every history. "gauss" lists every pattern of failures, with a
            Gauss rule over each vesicle's size. "sample" is a quasi-random sample.
        sizes: Each vesicle as a multiple of `transmitters`, and 0 where it fails.
        weight: The probability that each history stands for.
        contrast: Weights that add up to 0. The sum of a result with these weights shows
            the error of mixing. They are the Gauss rule's highest polynomial, or one half
            of the sample less the other.
        pattern: A label that histories share if the same releases succeed in them.
        rule: The Gauss rule, if just one release has one. Results can then be
            interpolated to all the contents that `pmf` allows.
        pmf: The chance of each content of a vesicle that opens.
    """

    kind: Literal["all", "gauss", "sample"]
    sizes: Float[np.ndarray, "histories releases"]
    weight: Float[np.ndarray, "histories"]
    contrast: Float[np.ndarray, "histories"]
    pattern: np.ndarray
    rule: GaussRule | None
    pmf: np.ndarray

    def error(self, xp: Any, contrast: Any) -> Any:
        """The error of a mixture, from the relative size of its sum with `contrast`."""
        if self.kind == "sample":
            # One difference can be small by chance, but hardly at every time.
            return 2 * xp.max(contrast, axis=-1, keepdims=True) + 0 * contrast
        # A Gauss rule is exact up to twice the degree of its highest polynomial.
        return 2 * contrast**2


def most_nodes(release: Release, wanted: int) -> int:
    """The most nodes, up to `wanted`, that keep the histories within their limit, or 0."""
    fails = [chance < 1 for chance in release.probabilities.tolist() if chance > 0]
    fitting = (
        n
        for n in range(wanted, 0, -1)
        if math.prod(n + f for f in fails) <= MAX_HISTORIES
    )
    return next(fitting, 0)


@functools.lru_cache(maxsize=16)
def histories(release: Release, transmitters: int, nodes: int) -> Histories:
    """List the histories, with a rule of up to `nodes` where sizes are too many to list."""
    pmf = release.size_pmf(transmitters)
    contents, rule = np.flatnonzero(pmf), None
    listed = len(contents) <= nodes or not release.size_cv
    if listed and most_nodes(release, min(len(contents), MAX_HISTORIES)) == len(
        contents
    ):
        opened = np.column_stack([contents, pmf[contents], 0 * contents])
    elif (nodes := most_nodes(release, nodes)) >= FEWEST_NODES:
        rule = GaussRule.of(pmf, nodes)
        opened = np.column_stack(
            [rule.contents, rule.weights, rule.analysis[-1] / rule.weights]
        )
    else:
        return _sample(release.probabilities, pmf, transmitters)
    outcomes = [
        [(n, chance * weight, top) for n, weight, top in opened if chance > 0]
        + [(-1, 1 - chance, 0)] * (chance < 1)
        for chance in release.probabilities.tolist()
    ]
    molecules, chances, tops = np.array(list(itertools.product(*outcomes))).transpose(
        2, 0, 1
    )
    weight = chances.prod(1)
    return Histories(
        "all" if rule is None else "gauss",
        np.maximum(molecules, 0) / transmitters,
        weight,
        weight * tops.sum(1),
        np.unique(molecules < 0, axis=0, return_inverse=True)[1],
        rule if np.count_nonzero(release.probabilities) == 1 else None,
        pmf,
    )


def _sample(chances: np.ndarray, pmf: np.ndarray, transmitters: int) -> Histories:
    """Draw the histories as two independent Sobol samples, whose difference is the error.

    Where sizes vary, each pattern comes twice, with sizes from opposite quantiles. The
    difference within a pair is then what the sizes add to the variance.
    """
    from scipy.stats import qmc  # slow to import

    twins = 2 if np.count_nonzero(pmf) > 1 else 1
    points = np.vstack(
        [
            qmc.Sobol(twins * len(chances), seed=seed).random(
                MAX_HISTORIES // (2 * twins)
            )
            for seed in (0, 1)
        ]
    )
    opens, levels = points[:, : len(chances)] < chances, points[:, -len(chances) :]
    cdf = np.cumsum(pmf) / pmf.sum()
    molecules = [opens * np.searchsorted(cdf, u) for u in (levels, 1 - levels)[:twins]]
    weight = np.full(MAX_HISTORIES, 1 / MAX_HISTORIES)
    return Histories(
        "sample",
        np.stack(molecules, 1).reshape(MAX_HISTORIES, -1) / transmitters,
        weight,
        weight * np.repeat([1, -1], MAX_HISTORIES // 2),
        np.arange(MAX_HISTORIES) // twins,
        None,
        pmf,
    )
