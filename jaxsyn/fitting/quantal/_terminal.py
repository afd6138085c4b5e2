"""The constants of a terminal whose quanta add."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model._constants import Scalar
from ...numerics._light import Values, namespace
from ...terminal._sites import Chances, chances
from ._layout import Stimuli

# A sweep's factor takes one of these values, in standard deviations of its logarithm. More
# would cost in proportion, and these lie close enough for sweeps of 100 stimuli.
_LEVELS = np.linspace(-2.4, 2.4, 7)
LEVEL_WEIGHTS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()
_LEVELS /= np.sqrt(LEVEL_WEIGHTS @ _LEVELS**2)


class Terminal(NamedTuple):
    """What `amplitude_log_likelihood` takes. A mechanism that is absent has constants of 0."""

    sites: Scalar
    probability: Scalar  # one for each condition
    quantal_size: Scalar
    quantal_cv: Scalar
    noise: Scalar
    recovery_time: Scalar = 0.0
    facilitation: Scalar = 0.0
    facilitation_time: Scalar = 0.0
    sweep_cv: Scalar = 0.0

    def at_each(self, stimuli: Stimuli) -> "Terminal":
        """A copy of each constant for each stimulus, so that each has its own derivative."""
        xp = namespace(self, stimuli)
        each = self._replace(
            probability=xp.asarray(self.probability)[stimuli.condition]
        )
        return Terminal(*(xp.broadcast_to(x, stimuli.gap.shape) for x in each))

    def chances(self, row: Stimuli) -> Chances:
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
        self, value: Values, factors: Values, quanta: Values
    ) -> Float[Values, "levels quanta"]:
        """The log-density of a response, given each sweep factor and each number of quanta."""
        size = (self.quantal_size * factors)[:, None]
        variance = self.noise**2 + quanta[None] * (self.quantal_cv * size) ** 2
        squared = (value - quanta[None] * size) ** 2 / variance
        return -0.5 * (squared + namespace(variance).log(2 * np.pi * variance))
