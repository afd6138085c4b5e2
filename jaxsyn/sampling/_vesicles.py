"""Which sites release at each spike, and how many molecules their vesicles hold.

Each site is followed by itself. Nothing here comes from the solver's tables, so that
simulations can check those.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..model._release import Release
from ..numerics._light import Values
from ._limits import capacity


class RunVesicles(NamedTuple):
    """What a run releases, in order of time. Slots that are left over have the time ∞.

    Attributes:
        times: When each release comes, in ms.
        molecules: What it adds.
        course: For Gillespie paths, the first piece of the crowding that follows it.
        offsets: Its y and z from the release point, in units of the side, if vesicles scatter.
    """

    times: Float[Values, "*runs slots"]
    molecules: Int[Values, "*runs slots"]
    course: Int[Values, "*runs slots"] | None = None
    offsets: Float[Values, "*runs slots 2"] | None = None

    @classmethod
    def listed(
        cls,
        times: Float[np.ndarray, "#runs spikes"],
        molecules: Int[np.ndarray, "runs spikes"],
        offsets: Float[np.ndarray, "runs spikes 2"] | None = None,
    ) -> "RunVesicles":
        """Leave out the spikes that add nothing, and pad the rest to a few lengths."""
        runs, spikes = np.nonzero(molecules)
        slots = np.arange(len(runs)) - np.searchsorted(runs, runs)
        shape = len(molecules), capacity(int(slots.max(initial=0)) + 1, 1)
        found = cls(np.full(shape, np.inf), np.zeros(shape, np.int32))
        found.times[runs, slots] = np.broadcast_to(times, molecules.shape)[runs, spikes]
        found.molecules[runs, slots] = molecules[runs, spikes]
        if offsets is None:
            return found
        places = np.zeros((*shape, 2))
        places[runs, slots] = offsets[runs, spikes]
        return found._replace(offsets=places)

    def births(self, slots: int) -> Float[Array, "slots"]:
        """When each molecule of one run appears. The slots that are left over never do."""
        return jnp.append(self.times, jnp.inf)[self._releases(slots)]

    def origins(self, slots: int, point: Float[Values, "2"]) -> Float[Array, "2 slots"]:
        """Where each molecule of one run appears, given the release point."""
        if self.offsets is None:
            return jnp.broadcast_to(point[:, None], (2, slots))
        offsets = jnp.pad(self.offsets, [(0, 1), (0, 0)])
        return offsets[self._releases(slots)].T + point[:, None]

    def _releases(self, slots: int) -> Int[Array, "slots"]:
        return jnp.searchsorted(
            jnp.cumsum(self.molecules), jnp.arange(slots), side="right"
        )


def draw_offsets(
    seed: np.ndarray, shape: tuple[int, ...]
) -> Float[np.ndarray, "*shape 2"]:
    """Points that are uniform in a disc of radius 1."""
    generator = np.random.default_rng(seed).spawn(2)[1]
    area, turn = np.moveaxis(generator.random((*shape, 2)), -1, 0)
    return np.stack([np.sqrt(area) * f(2 * np.pi * turn) for f in (np.cos, np.sin)], -1)


def draw_sites(
    release: Release, transmitters: int, seed: np.ndarray, realisations: int
) -> tuple[Bool[np.ndarray, "runs spikes sites"], Int[np.ndarray, "runs spikes sites"]]:
    """Whether each site releases at each spike, and the molecules that it then adds."""
    times, at_rest = np.array(release.times), release.probabilities
    shape = realisations, len(times), release.sites
    # NumPy draws in order, so more realisations leave the first ones as they are.
    generator = np.random.default_rng(seed)
    contents, tries = np.moveaxis(generator.random((*shape, 2)), -1, 0)
    waits = generator.spawn(1)[0].exponential(float(release.recovery_time), shape)

    releases, filled_from = (
        np.zeros(shape, bool),
        np.zeros((realisations, release.sites)),
    )
    raised = 0.0  # by how much the chance of release is above its value at rest
    for i, time in enumerate(times):
        if i and release.facilitation:
            raised *= np.exp((times[i - 1] - time) / float(release.facilitation_time))
        chance = at_rest[i] + raised
        releases[:, i] = (filled_from <= time) & (tries[:, i] < chance)
        filled_from = np.where(releases[:, i], time + waits[:, i], filled_from)
        raised += float(release.facilitation) * (1 - chance)
    below = np.cumsum(release.size_pmf(transmitters))[:-1]
    molecules = releases * np.searchsorted(below, contents, side="right")
    return releases, molecules.astype(np.int32)
