"""From the readings of a train's components to the moments of every count."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...numerics._light import Values, frozen, namespace
from .._distribution import Pools, mixed_moments
from ..driver._dynamics import Mixture
from ._pmfs import Components, possible, third_moment
from ._reading import CONDUCTING, OPEN, Readout

# By Edgeworth's series, an error of 1 in the skewness moves a distribution by this much in l1.
_PER_SKEWNESS = 0.25
# What the correlation of receptors leaves open in a pmf's shape, for each unit of excess over
# variance: where they compete, and where merged histories make them covary. Both were set
# against the master equation, on the presets and trains of them.
_IF_COMPETING, _IF_MERGED = 0.3, 1.4


class Count(NamedTuple):
    """One count in each component, and what bounds it."""

    weight: Float[Values, "time parts"]
    # The moments that it would have if receptors were independent.
    independent: Float[Values, "time parts 3"]
    excess: Float[Values, "time parts"]  # what its variance has beyond that
    most: int

    @property
    def parts(self) -> Components:
        mean = self.independent[..., 0]
        return Components(
            self.weight,
            mean,
            possible(mean, self.independent[..., 1] + self.excess, self.most),
        )

    @property
    def moments(self) -> Float[Values, "time parts 3"]:
        """The third moment is that of independent receptors, changed as Pólya's would be."""
        (_, mean, variance), xp = self.parts, namespace(self.independent)
        third = third_moment(mean, variance, self.most) + self._beyond_polya
        return xp.stack([mean, variance, third], -1)

    @property
    def mixed(self) -> Float[Values, "time 3"]:
        return mixed_moments(self.weight, self.moments)

    @property
    def misfit(self) -> Float[Values, "time"]:
        """The l1 error that comes from giving each component Pólya's shape."""
        xp, variance = namespace(self.independent), self.parts.variance + 1e-30
        spread, share = xp.sqrt(variance + 0.25), self.excess / variance
        # A count that is nearly always 0 has no shape to get wrong.
        of_excess = (variance / spread**2) * xp.where(
            share < 0,
            -_IF_COMPETING * xp.maximum(share, -1) / spread,
            _IF_MERGED * share,
        )
        of_chances = _PER_SKEWNESS * xp.abs(self._beyond_polya) / spread**3
        return frozen(xp.sum(self.weight * (of_excess + of_chances), -1))

    @property
    def _beyond_polya(self) -> Values:
        mean, variance, third = (self.independent[..., i] for i in range(3))
        return third - third_moment(mean, variance, self.most)


class Counted(NamedTuple):
    """The components of a train at all times.

    Attributes:
        weight: The probability of each. Those with a weight of 0 only pad the arrays.
        pattern: A label that they share if they differ only in vesicles' sizes and places.
        reading: What was read of each. Its `open_chance` is that of the whole mixture.
        receptors: The number in each population.
        opening: The number in those that have an open state.
    """

    weight: Float[Values, "time parts"]
    pattern: Float[Values, "time parts"]
    reading: Readout
    receptors: tuple[int, ...]
    opening: int

    @classmethod
    def joined(
        cls, pieces: Iterable[Mixture], receptors: tuple[int, ...], opening: int
    ) -> "Counted":
        """The pieces one after another in time."""
        found = []
        for weight, _, pattern, reading in pieces:
            chance = namespace(reading).einsum(
                "tp,tpr->tr", weight, reading.open_chance
            )
            found.append(
                (chance, (weight, pattern, reading._replace(open_chance=None)))
            )
        xp, width = namespace(found), max(rest[0].shape[1] for _, rest in found)

        def join(*each: Values) -> Values:
            pads = [
                [(0, 0), (0, width - x.shape[1])] + [(0, 0)] * (x.ndim - 2)
                for x in each
            ]
            return xp.concatenate(list(map(xp.pad, each, pads)))

        chances, rests = zip(*found, strict=True)
        weight, pattern, reading = jax.tree.map(join, *rests)
        reading = reading._replace(open_chance=xp.concatenate(chances))
        return cls(weight, pattern, reading, receptors, opening)

    def state(self, population: int, state: int) -> Count:
        own = (
            self.reading.counts[:, :, population, state],
            self.reading.excess[:, :, population, state],
        )
        return Count(self.weight, *own, self.receptors[population])

    def occupied(self, population: int | None = None) -> Count:
        """The open receptors of one population, or of all."""
        counts = self.reading.counts[:, :, :, OPEN]
        between = self.reading.between[:, :, 0]
        if population is None:
            return Count(self.weight, counts.sum(2), between.sum((2, 3)), self.opening)
        own = counts[:, :, population], between[:, :, population, population]
        return Count(self.weight, *own, self.receptors[population])

    def transmitters(self, most: int) -> Count:
        """The molecules in the cleft. Only two of their moments are known."""
        xp = namespace(self.reading)
        (mean, variance) = (self.reading.left[..., i] for i in range(2))
        mean = xp.where(mean > most, most, mean)
        moments = xp.stack([mean, variance, third_moment(mean, variance, most)], -1)
        return Count(self.weight, moments, 0 * mean, most)

    def pools(self) -> Pools:
        """The conducting receptors of each population."""
        xp, count = namespace(self.reading), len(self.receptors)
        mean, variance, third = (
            self.reading.counts[..., CONDUCTING, i] for i in range(3)
        )
        opened = list(map(self.occupied, range(count)))
        # Correlations change the third moment as they do that of the open receptors.
        change = xp.stack(
            [x.moments[..., 2] - x.independent[..., 2] for x in opened], -1
        )
        level = mean / (self.reading.counts[..., OPEN, 0] + 1e-30)
        covariance = (
            self.reading.between[:, :, 1]
            + variance[..., None] * np.eye(count)[None, None]
        )
        return Pools(self.weight, mean, covariance, third + level**3 * change)
