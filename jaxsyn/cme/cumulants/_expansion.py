"""The distribution of one count, as a binomial with a series of corrections.

With w = z − 1 and u = w / (1 + p w), its generating function is

    (1 + p w)^n · exp(T(u)) = (1 + p w)^n · Σ a_k u^k

Term k is a_k times the k-th difference of Binomial(n − k, p). Its size in l1 is known,
so the cut of the series and its error are found without forming any distribution.

Each row of an array is one distribution. `xp` is NumPy or `jax.numpy`.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Complex, Float, Inexact

from ...numerics._light import Values, frozen, namespace
from ._estimates import difference_norms, next_term

# The terms of Σ a_k u^k that can be kept. If more were needed, the binomial would be too
# poor a start. The next `_TAIL` terms after a cut stand for all the rest. Like the margins
# below, both were chosen by trial.
_TERMS, _TAIL = 32, 3
# A cut is as good as the best if its error is within this factor of the least, or below
# this share of the error that is allowed.
_AS_GOOD, _HARMLESS = 1.01, 1e-3
_MOST_TRIALS = 1e9  # a binomial with more is as good as a Poisson
# The fitted binomial is taken only where it promises to be this much better. Otherwise
# it would often win by a chance zero in its last terms.
_FITTED_MARGIN = 4


class Expansion(NamedTuple):
    """A binomial and its series of corrections, for each row."""

    trials: Float[Values, "rows"]  # n; negative for a negative binomial
    chance: Float[Values, "rows"]  # p
    terms: Float[Values, "rows terms"]  # a_k, with zeros beyond the cut
    error: Float[Values, "rows"]  # estimated, in l1

    def transform(
        self, xp: ModuleType, omega: Float[Values, "frequencies"]
    ) -> Complex[Values, "rows frequencies"]:
        """The generating function at z = exp(i omega)."""
        n, p, half = self.trials[:, None], self.chance[:, None], xp.sin(omega / 2) ** 2
        w = (1j * xp.sin(omega) - 2 * half)[None]
        base = 1 + p * w
        size = xp.log1p(-4 * p * (1 - p) * half[None]) / 2
        used = _TERMS if xp is not np else np.flatnonzero(self.terms.any(0))[-1] + 1
        backwards = self.terms[:, :used].T[::-1, :, None]
        rolled = {} if xp is np else {"unroll": 1}  # which compiles sooner
        series = xp.polyval(backwards, w / base, **rolled)
        return xp.exp(n * size + 1j * (n * xp.arctan2(base.imag, base.real))) * series

    @property
    def variance(self) -> Float[Values, "rows"]:
        """The variance of the binomial alone."""
        return self.trials * self.chance * (1 - self.chance)


def expand(
    xp: ModuleType,
    trials: Float[Values, "rows"],
    mean: Float[Values, "rows"],
    series: Float[Values, "rows terms"],
    enough: float,
) -> Expansion:
    """Expand a count of at most `trials`, given its mean and the `series` of T.

    Where few molecules limit the count, a binomial with fewer trials fits far better. So
    unless the error is already below `enough`, the binomial with the count's own mean and
    variance is tried as well.
    """
    chance = xp.clip(mean / xp.maximum(trials, 1), 0, 1)
    natural = trials, chance, series * _beyond_mean(series)
    if xp is np and (found := _expansion(xp, enough, *natural)).error.max() <= enough:
        return found
    pairs = zip(natural, _fitted(xp, *natural), strict=True)
    both = _expansion(xp, enough, *map(xp.concatenate, pairs))
    first, second = both.error.reshape(2, -1)
    chosen = np.arange(len(mean)) + len(mean) * (_FITTED_MARGIN * second < first)
    return jax.tree.map(lambda leaf: leaf[chosen], both)


def _fitted(
    xp: ModuleType,
    trials: Float[Values, "rows"],
    chance: Float[Values, "rows"],
    series: Float[Values, "rows terms"],
) -> tuple[Values, Values, Values]:
    """The trials, the chance and the series of T, about the binomial of closest variance."""
    factorial = _substituted(xp, series, chance)
    factorial += trials[:, None] * _log_series(chance, series.shape[1])
    mean, deficit = frozen((trials * chance, -2 * factorial[:, 2]))
    poisson = abs(deficit) * _MOST_TRIALS <= mean**2
    fitted = mean**2 / xp.where(poisson, 1e-300 + mean**2 / _MOST_TRIALS, deficit)
    fitted = xp.where(fitted < 0, fitted, xp.maximum(xp.round(fitted), mean // 1 + 1))
    return fitted, trials * chance / fitted, about_binomial(xp, factorial, fitted)


def about_binomial(
    xp: ModuleType,
    factorial: Float[Values, "rows terms"],
    trials: Float[Values, "rows"],
) -> Float[Values, "rows terms"]:
    """The terms of T about a binomial, given the k-th factorial cumulants divided by k!."""
    chance = factorial[:, 1] / xp.where(trials == 0, 1, trials)
    series = _substituted(xp, factorial, -chance)
    return series + trials[:, None] * _log_series(-chance, factorial.shape[1])


def _beyond_mean(series: Float[Values, "rows terms"]) -> np.ndarray:
    """A mask of the terms of degree 2 and up."""
    return (np.arange(series.shape[1]) > 1)[None]


def _log_series(p: Float[Values, "rows"], size: int) -> Float[Values, "rows size"]:
    """The terms of log(1 + p u)."""
    return -_powers(-p, size) * np.append(0, 1 / np.arange(1, size))[None]


def _powers(x: Float[Values, "rows"], size: int) -> Float[Values, "rows size"]:
    return namespace(x).stack([x**n for n in range(size)], 1)


def _substituted(
    xp: ModuleType, series: Float[Values, "rows terms"], p: Float[Values, "rows"]
) -> Float[Values, "rows terms"]:
    """The terms of series(u / (1 + p u))."""
    n, k = np.indices((series.shape[1],) * 2)
    factors = (
        _powers(-p, len(n))[:, np.maximum(n - k, 0)]
        * scipy.special.comb(n - 1, k - 1)[None]
    )
    return xp.sum(factors * series[:, None], -1)


def exponential(
    xp: ModuleType, series: Inexact[Values, "terms *rows"], count: int
) -> Inexact[Values, "count *rows"]:
    """The first terms of exp(series), without its constant. Both run along axis 0.

    They follow from n a_n = Σ k series_k a_(n − k).
    """
    order = len(series) - 1
    degrees = np.arange(order, 0, -1).reshape(-1, *[1] * (series.ndim - 1))
    slopes = degrees * series[:0:-1]
    if xp is np:
        terms = np.zeros((order - 1 + count, *series.shape[1:]), series.dtype)
        terms[order - 1], slopes = 1, np.ascontiguousarray(slopes)
        for n in range(1, count):
            latest = terms[n - 1 : n - 1 + order]
            terms[n - 1 + order] = np.einsum("k...,k...->...", slopes, latest) * (1 / n)
        return terms[order - 1 :]

    # The terms are carried, since JAX fails to transpose a scan's unused outputs here.
    def step(terms: Values, n: Values) -> tuple[Values, None]:
        term = xp.sum(slopes * terms[-order:], 0, keepdims=True) / n
        return xp.concatenate([terms[1:], term]), None

    first = xp.zeros((count, *series.shape[1:]), series.dtype).at[-1].set(1)
    return jax.lax.scan(step, first, np.arange(1.0, count))[0]


def _expansion(
    xp: ModuleType,
    enough: float,
    trials: Float[Values, "rows"],
    chance: Float[Values, "rows"],
    series: Float[Values, "rows terms"],
) -> Expansion:
    """Sum the series up to the cut with the least error, since it may diverge further on.

    That error has three parts. The terms after the cut are left out. Those before it
    lack their share of the first unknown term of T. And terms beyond the number of
    trials should be 0, so their size counts too.
    """
    order, k = series.shape[1] - 1, np.arange(_TERMS + _TAIL)[None]
    terms = exponential(xp, (series * _beyond_mean(series)).T, k.size).T
    n, p, t, a = frozen((trials, chance, series, abs(terms)))
    possible = (k <= n[:, None]) | (n[:, None] < 0)
    variance = n * p * (1 - p)
    norms = difference_norms(xp, n, variance, k.size)
    impossible = xp.sum((a * norms * ~possible)[:, : order + 1], 1)
    narrowest = xp.minimum(variance, variance + 2 * t[:, 2])
    of_t = abs(t) * difference_norms(xp, n, narrowest, order + 1)
    unknown = next_term(xp, of_t[:, 2:])

    # Column i is for the cut after term order + i.
    usable = norms * possible
    tails = sum((a * usable)[:, order + i : _TERMS + i] for i in range(1, _TAIL + 1))
    shares = a[:, : _TERMS - order] * usable[:, order:_TERMS] / norms[:, order, None]
    errors = 2 * tails + unknown[:, None] * xp.maximum(xp.cumsum(shares, 1), 1)
    # Of the cuts that are as good as any, the first is the cheapest.
    good = errors <= xp.maximum(_AS_GOOD * errors.min(1), _HARMLESS * enough)[:, None]
    kept = terms * (possible & (k <= order + xp.argmax(good, 1)[:, None]))
    return Expansion(trials, chance, kept[:, :_TERMS], errors.min(1) + impossible)
