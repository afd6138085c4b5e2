"""Distributions that have a given mean and variance, and their mixtures.

Pólya's distribution is the binomial whose trials are all equally correlated. That makes it a
beta-binomial where receptors share a fluctuation, and a hypergeometric where they compete for
molecules or differ in their chances.
"""

import functools
import operator
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ...calls._guards import check_size
from ...calls._warnings import warn_beyond
from ...numerics._light import Values, frozen, namespace
from .._distribution import Pmf, PmfSource

_TINY = 1e-30  # a count this close to 0 or to its most is taken to be that far from it
_MOST_CORRELATED = 1 - 1e-9
_FURTHEST = 2.0  # no two distributions are further apart in l1
# The most in l1 that one time's error adds to those of the others.
_MOST_BY_CHANCE = 0.01
_ROUGH = 0.2  # a shape that may be further off than this in l1 draws a warning


class Components(NamedTuple):
    """The components of one count at each time. Those with a weight of 0 only pad the arrays."""

    weight: Float[Values, "*time parts"]
    mean: Float[Values, "*time parts"]
    variance: Float[Values, "*time parts"]


def possible(mean: Values, variance: Values, most: Values | int) -> Values:
    """The nearest variance that a count from 0 to `most` with this mean can have."""
    xp = namespace(mean, variance)
    fraction = mean - xp.floor(mean)
    low, high = fraction * (1 - fraction), mean * (most - mean)
    return xp.where(variance > high, high, xp.where(variance < low, low, variance))


def _chance_and_correlation(
    mean: Values, variance: Values, most: Values | int
) -> tuple[Values, Values]:
    xp = namespace(mean, variance)
    chance = xp.clip(mean / most, _TINY, 1 - 1e-15)
    others = xp.maximum(most - 1, 1)
    correlation = (variance / (most * chance * (1 - chance)) - 1) / others
    return chance, xp.clip(correlation, -_MOST_CORRELATED / others, _MOST_CORRELATED)


def third_moment(mean: Values, variance: Values, most: Values | int) -> Values:
    """The third central moment of Pólya's distribution."""
    chance, correlation = _chance_and_correlation(mean, variance, most)
    return (
        variance
        * (1 - 2 * chance)
        * (1 + (2 * most - 1) * correlation)
        / (1 + correlation)
    )


def polya(
    mean: Float[Values, "*rows"], variance: Values, most: int
) -> Float[Values, "*rows most+1"]:
    """Pólya's distribution over 0 to `most`, from the ratios of its successive terms."""
    xp, k = namespace(mean, variance), np.arange(most).reshape(*[1] * mean.ndim, -1)
    chance, correlation = (
        x[..., None] for x in _chance_and_correlation(mean, variance, most)
    )
    gain = correlation / (1 - correlation)
    above, below = chance + k * gain, 1 - chance + (most - 1 - k) * gain
    ratios = (
        (most - k) * xp.maximum(above, _TINY) / ((k + 1) * xp.maximum(below, _TINY))
    )
    logs = xp.concatenate([0 * chance, xp.cumsum(xp.log(ratios), -1)], -1)
    pmf = xp.exp(logs - frozen(logs).max(-1, keepdims=True))
    return pmf / pmf.sum(-1, keepdims=True)


def mixture(parts: Components, most: int) -> Float[Values, "*time most+1"]:
    """The distribution of the whole mixture."""
    if namespace(parts) is not np:
        return (parts.weight[..., None] * polya(*parts[1:], most)).sum(-2)
    # One component at a time takes no more memory than the result.
    each = zip(*(np.moveaxis(np.asarray(x), -1, 0) for x in parts), strict=True)
    return functools.reduce(
        operator.iadd, (w[..., None] * polya(m, v, most) for w, m, v in each)
    )


class PolyaPmf(PmfSource):
    """A pmf that is made on demand. Its error is its distance from a twin, plus `misfit`."""

    fine: Components
    twin: Components
    misfit: Float[Values, "*time"]
    most: int = eqx.field(static=True)

    def make(self) -> Pmf:
        xp = namespace(self)
        fine, twin, misfit = jax.tree.map(
            xp.asarray, (self.fine, self.twin, self.misfit)
        )
        rows = fine.weight.size if xp is not np else misfit.size
        check_size("the pmf", 8 * rows * (self.most + 1), "ask for fewer times")
        values = mixture(fine, self.most)
        distance = abs(frozen(values) - mixture(twin, self.most)).sum(-1)
        # Twins can agree at one time by chance, so their largest distance counts too.
        distance += xp.minimum(distance.max(-1, keepdims=True) / 2, _MOST_BY_CHANCE)
        warn_beyond(_ROUGH, _wording, misfit.max())
        return Pmf(*jax.device_put((values, xp.minimum(distance + misfit, _FURTHEST))))


def _wording(misfit: float) -> str:
    return (
        f"this pmf's shape may be off by {misfit:.1f} in l1, since one smooth peak stands for "
        "many histories of the train. Its mean and variance are better. Simulate the synapse if "
        "the shape matters"
    )
