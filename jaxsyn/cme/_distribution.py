"""The distribution of a count over time."""

import abc
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, cast

import equinox as eqx
from jaxtyping import Array, Float, Int

from ..calls._guards import checked_probabilities
from ..model._constants import Scalar
from ..model._times import Numbers
from ..numerics._light import Values, light, namespace
from ..numerics._precision import in_float64, on_demand


class Pmf(NamedTuple):
    """The probabilities of a count at each time, and their l1 error."""

    values: Float[Values, "time counts"]
    error: Float[Values, "time"] | None


class PmfSource(eqx.Module):
    """What a `Distribution` keeps in the place of a pmf that nobody has read yet."""

    @abc.abstractmethod
    def make(self) -> Pmf:
        """Compute the pmf."""


class Distribution(eqx.Module):
    """The distribution of a count, at each time.

    From windows, the pmf falls short of 1 by the lost mass, and the moments are those
    of the mass that was kept. From cumulants, the moments are more accurate than the
    pmf. A pmf that is rarely read is computed when it, or its `error`, is first used.

    Attributes:
        pmf: The probabilities, with a row for each time and a column for each count
            from 0 on.
        mean: The mean at each time.
        variance: The variance at each time.
        std: The standard deviation at each time.
        skewness: The skewness. It is 0 where the count is certain.
        cv: The coefficient of variation, `std / mean`. It is 0 where the count is
            certain.
        error: The l1 error of the pmf, from every approximation of the solver. It
            is None for the models of `compare`.
    """

    _pmf: Pmf | PmfSource
    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]

    def __init__(
        self,
        pmf: Float[Values, "time counts"] | PmfSource,
        mean: Float[Array, "time"],
        variance: Float[Array, "time"],
        std: Float[Array, "time"],
        skewness: Float[Array, "time"],
        cv: Float[Array, "time"],
        error: Float[Values, "time"] | None = None,
    ) -> None:
        self._pmf = pmf if isinstance(pmf, PmfSource) else Pmf(pmf, error)
        self.mean, self.variance, self.std = mean, variance, std
        self.skewness, self.cv = skewness, cv

    @on_demand
    def _made(self) -> Pmf:
        return self._pmf.make() if isinstance(self._pmf, PmfSource) else self._pmf

    @property
    def pmf(self) -> Float[Array, "time counts"]:
        """The probabilities, with a row for each time and a column for each count."""
        return cast(Array, self._made.values)

    @property
    def error(self) -> Float[Array, "time"] | None:
        """The l1 error of the pmf at each time."""
        return cast(Array | None, self._made.error)

    @in_float64
    def quantile(self, q: Numbers) -> Int[Array, "time *q"]:
        """The least count that is not exceeded with probability `q`.

        Args:
            q: A probability, or an array of them.

        Returns:
            The counts, with an axis of time followed by the axes of `q`.

        Examples:
            >>> occupied = js.solve(js.presets.S0, [1.0]).occupied
            >>> occupied.quantile([0.05, 0.5, 0.95]).tolist()
            [[42, 52, 63]]
        """
        return _quantile(self.pmf, checked_probabilities(q))

    def __repr__(self) -> str:
        if isinstance(self._pmf, PmfSource):
            return f"Distribution(mean of shape {self.mean.shape}, pmf on demand)"
        return f"Distribution(pmf of shape {self.pmf.shape})"


class Conducting(eqx.Module):
    """The sum of conductance × count over all states, which drives current and potential.

    Its unit is one fully open receptor. Each attribute has one value for each time.

    Attributes:
        mean: The mean.
        variance: The variance.
        std: The standard deviation.
        skewness: The skewness. It is 0 where the sum is certain.
        cv: The coefficient of variation, `std / mean`. It is 0 where the sum is certain.
    """

    mean: Float[Array, "time"]
    variance: Float[Array, "time"]
    std: Float[Array, "time"]
    skewness: Float[Array, "time"]
    cv: Float[Array, "time"]

    def __repr__(self) -> str:
        return f"Conducting(mean of shape {self.mean.shape})"


class Pools(NamedTuple):
    """The conducting receptors of each population, in each component of a train."""

    weight: Float[Values, "time parts"]
    mean: Float[Values, "time parts populations"]
    covariance: Float[Values, "time parts populations populations"]
    third: Float[Values, "time parts populations"]

    def summed(
        self, weights: Sequence[Scalar] | Values
    ) -> Float[Values, "time parts 3"]:
        """The mean, variance and third central moment of a weighted sum of the populations."""
        xp = namespace(self, weights)
        w = xp.asarray(weights)
        return xp.stack([self.mean @ w, self.covariance @ w @ w, self.third @ w**3], -1)


def shape_of(
    xp: ModuleType,
    mean: Float[Values, "*rows"],
    variance: Float[Values, "*rows"],
    third: Scalar,
) -> tuple:
    """The standard deviation, skewness and CV. Their slopes stay finite at a variance of 0."""
    spread = variance > 1e-190
    std = xp.sqrt(xp.where(spread, variance, 1.0))
    size = xp.where(spread & (mean != 0), xp.abs(mean), xp.inf)
    return spread * std, spread * third / std**3, std / size


def central_moments(
    xp: ModuleType, pmf: Float[Values, "*rows counts"], counts: Values
) -> Float[Values, "*rows 3"]:
    """The mean, variance and third central moment of a pmf over `counts`, on a last axis."""
    weights = pmf / pmf.sum(-1, keepdims=True)
    mean = xp.sum(weights * counts, -1)
    offset = counts - mean[..., None]
    weights = weights * offset * offset
    return xp.stack([mean, xp.sum(weights, -1), xp.sum(weights * offset, -1)], -1)


def mixed_moments(
    weight: Float[Values, "time parts"],
    moments: Float[Values, "time parts *more 3"],
    signed: bool = False,
) -> Float[Values, "time *more 3"]:
    """The mean, variance and third central moment of a mixture at each time.

    Only a quantity that is `signed` can have a mean below 0.
    """
    xp = namespace(weight, moments)

    def mean_of(values: Values) -> Values:
        return xp.einsum("tp,tp...->t...", weight, values)

    means, variances, thirds = xp.moveaxis(moments, -1, 0)
    mean = mean_of(means)
    offset = means - mean[:, None]
    variance = mean_of(variances + offset**2)
    third = mean_of(thirds + offset * (3 * variances + offset**2))
    # Rounding can leave a hair below 0. Unlike `maximum`, this has a slope at 0.
    mean = mean if signed else xp.where(mean < 0, 0, mean)
    return xp.stack([mean, xp.where(variance < 0, 0, variance), third], -1)


def statistics(moments: Float[Values, "*time 3"]) -> tuple:
    """The mean, variance, standard deviation, skewness and CV, from three central moments."""
    mean, variance, third = (moments[..., i] for i in range(3))
    return mean, variance, *shape_of(namespace(moments), mean, variance, third)


@light
def _quantile(xp: ModuleType, pmf: Float[Values, "*rows counts"], q: Values) -> Values:
    levels = xp.clip(q, 1e-300, 1 - 1e-14).ravel()

    def search(row: Values) -> Values:
        cdf = xp.cumsum(row)
        return xp.searchsorted(cdf / cdf[-1], levels)

    return xp.vectorize(search, signature="(k)->(q)")(pmf).reshape(len(pmf), *q.shape)
