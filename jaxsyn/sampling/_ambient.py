"""The ambient molecules of the particle methods, each as a vesicle of its own.

Those that are degraded are replaced anywhere in the cleft. An open side would let in countless
molecules that leave at once. So theirs appear further in, on a square around all receptors, at
the rate that keeps the density inside it at the ambient one. Outside it, the density falls
linearly to 0.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..model._geometry import Geometry
from ..model._parameters import Synapse, ambient_molecules
from ._vesicles import RunVesicles
from ._wall import centres_of

_SPARE_STDS = 8  # no Poisson count in any simulation is so far above its mean
_MOST_DECAY = 30.0  # across the cleft, in units of the length over which molecules last


class Supply(NamedTuple):
    """The mean numbers of ambient molecules that a run needs, and where they appear.

    Attributes:
        means: Those that are there at first, that replace degraded ones, and that come in.
        margin: The distance from the sides to the square, in units of the side.
        until: The end of the run, in ms.
        origin: The release point, from which places count.
    """

    means: tuple[float, float, float]
    margin: float
    until: float
    origin: np.ndarray

    @classmethod
    def of(cls, synapse: Synapse, geometry: Geometry, until: float) -> "Supply":
        side, diffusion = geometry.lateral_size, float(synapse.diffusion_coefficient)
        margin = inflow = 0.0
        if geometry.sides == "open":
            furthest = np.abs(
                np.vstack(list(centres_of(synapse, geometry).values()))
            ).max()
            radius = geometry.receptor_radius
            margin = max(side / 2 - furthest - radius, radius) / side
            inflow = 4 * diffusion / side**2 * (1 - margin) / margin
        # Molecules appear at the presynaptic wall, and a few are lost before they have crossed.
        decay = float(
            synapse.cleft_width * np.sqrt(synapse.degradation_rate / diffusion)
        )
        decay = min(decay, _MOST_DECAY)
        renewal = float(synapse.degradation_rate) * (
            math.sinh(decay) / decay if decay else 1
        )
        molecules, inside = float(ambient_molecules(synapse) or 0), (1 - margin) ** 2
        means = molecules * np.array([inside, inside * renewal * until, inflow * until])
        return cls(tuple(means), margin, until, np.array(geometry.release_point) / side)

    @property
    def most(self) -> int:
        """A bound on the molecules of any run."""
        mean = sum(self.means)
        return math.ceil(mean + _SPARE_STDS * math.sqrt(mean) + _SPARE_STDS**2 / 2)

    def added_to(
        self,
        vesicles: RunVesicles,
        seed: np.ndarray,
        rows: Int[np.ndarray, "runs"],
        room: int,
    ) -> RunVesicles:
        """The vesicles of the runs with these numbers, and `room` slots for their molecules."""
        times = np.full((len(rows), room), np.inf)
        places = np.zeros((len(rows), room, 2))
        for i, row in enumerate(rows):
            generator = np.random.default_rng([*seed, row])
            first, replacing, entering = generator.poisson(self.means)
            count = first + replacing + entering
            times[i, :count] = self.until * generator.random(count)
            times[i, :first] = 0
            # The sum of two uniform numbers has a density that falls linearly at both ends.
            spans = np.array([self.margin, 1 - self.margin])
            drawn = (generator.random((count, 2, 2)) - 0.5) @ spans
            axes, signs = generator.integers(2, size=(2, entering))
            drawn[np.arange(count - entering, count), axes] = (1 - 2 * self.margin) * (
                signs - 0.5
            )
            places[i, :count] = drawn - self.origin
        offsets = vesicles.offsets
        if offsets is None:
            offsets = np.zeros((*vesicles.times.shape, 2))
        return RunVesicles(
            np.hstack([vesicles.times, times]),
            np.hstack([vesicles.molecules, times < np.inf]),
            offsets=np.hstack([offsets, places]),
        )
