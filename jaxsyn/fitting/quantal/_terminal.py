"""The constants of a terminal whose quanta add."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, namespace
from ...terminal._sites import Chances, chances
from ._layout import StimulusRows

# A sweep's factor takes one of these values, in standard deviations of its logarithm. More
# would cost in proportion, and these lie close enough for sweeps of 100 stimuli.
_LEVELS = np.linspace(-2.4, 2.4, 7)
LEVEL_WEIGHTS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()
_LEVELS /= np.sqrt(LEVEL_WEIGHTS @ _LEVELS**2)
_LEAST_CV = 1e-3  # of skewed quanta; below it, rounding would spoil their density
#: The constants that each condition has of its own. Calcium raises both.
BY_CONDITION = ("probability", "facilitation")


class Terminal(NamedTuple):
    """What `amplitude_log_likelihood` takes. A mechanism that is absent has constants of 0."""

    sites: Scalar
    probability: Scalar  # one for each condition
    quantal_size: Scalar
    quantal_cv: Scalar
    noise: Scalar
    recovery_time: Scalar = 0.0
    facilitation: Scalar = 0.0  # one for each condition, or one for all
    facilitation_time: Scalar = 0.0
    sweep_cv: Scalar = 0.0

    def at_each(self, stimuli: StimulusRows) -> "Terminal":
        """A copy of each constant for each stimulus, so that each has its own derivative."""
        xp = namespace(self, stimuli)
        both = xp.broadcast_arrays(self.probability, self.facilitation)
        probability, facilitation = (x[stimuli.condition] for x in both)
        each = self._replace(probability=probability, facilitation=facilitation)
        return Terminal(*(xp.broadcast_to(x, stimuli.gap.shape) for x in each))

    def chances(self, row: StimulusRows) -> Chances:
        """The chances of one site along a row, for constants that are given at each stimulus."""
        return chances(
            row.gap[1:],
            self.probability,
            self.recovery_time[1:],
            self.facilitation[1:],
            self.facilitation_time[1:],
        )

    def sweep_factors(self) -> Float[Values, "... levels"]:
        """The factors by which a sweep's quanta may differ from the usual. Their mean is 1."""
        xp = namespace(self)
        factors = xp.exp(xp.tensordot(self.sweep_cv, _LEVELS, 0))
        return factors / (factors @ LEVEL_WEIGHTS)[..., None]

    @property
    def sweep_variance(self) -> Values:
        """The variance of a sweep's factor."""
        return self.sweep_factors() ** 2 @ LEVEL_WEIGHTS - 1

    def moments(self, releases: Values) -> tuple[Values, Values]:
        """The mean and the variance of a response, if each site releases with this chance."""
        mean, spread = self.quantal_size * self.sites * releases, self.sweep_variance
        quantal = self.quantal_size * mean * (1 - releases + self.quantal_cv**2)
        return mean, self.noise**2 + (1 + spread) * quantal + spread * mean**2

    def log_densities(
        self, value: Values, factors: Values, quanta: Values, skewed: bool = True
    ) -> Float[Values, "levels quanta"]:
        """The log-density of a response, given each sweep factor and each number of quanta."""
        xp = namespace(self, value, factors, quanta)
        size = (self.quantal_size * factors)[:, None]
        quanta = quanta[None]
        if not skewed:
            variance = self.noise**2 + quanta * (self.quantal_cv * size) ** 2
            return _gaussian(value - quanta * size, variance)
        spread = xp.maximum(self.quantal_cv, _LEAST_CV) ** 2
        some = _noisy_gamma(
            value, xp.maximum(quanta, 1) / spread, size * spread, self.noise**2
        )
        return xp.where(quanta > 0, some, _gaussian(value, self.noise**2))


def _gaussian(miss: Values, variance: Values) -> Values:
    return -0.5 * (miss**2 / variance + namespace(variance).log(2 * np.pi * variance))


def _noisy_gamma(value: Values, shape: Values, scale: Values, noise: Values) -> Values:
    """The log-density of a gamma variable plus Gaussian noise of this variance.

    It is the saddle-point formula with its first correction (Daniels 1954). The cumulants'
    generating function is K(s) = noise s²/2 − shape log t, with t = 1 − scale s, so the
    saddle K′(s) = value is the root of t² − b t − c.
    """
    xp = namespace(value, shape, scale, noise)
    b, c = 1 - value * scale / noise, shape * scale**2 / noise
    larger = (xp.abs(b) + xp.sqrt(b**2 + 4 * c)) / 2
    t = xp.where(b < 0, c / larger, larger)
    s, stiffening = (1 - t) / scale, c / t**2  # K″(s) = noise (1 + stiffening)
    share = stiffening / (1 + stiffening)
    return (
        (noise * s / 2 - value) * s
        - shape * xp.log(t)
        - 0.5 * xp.log(2 * np.pi * noise * (1 + stiffening))
        + share**2 * (3 / 4 - 5 / 6 * share) / shape
    )
