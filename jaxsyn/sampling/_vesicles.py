"""Which sites release at each spike, and how many molecules their vesicles hold.

Each site is followed by itself. Nothing here comes from the solver's tables, so that
simulations can check those.
"""

import itertools
from collections.abc import Iterable, Mapping, Sized
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..calls._guards import check_size
from ..model._errors import InputError
from ..model._release import MAX_RELEASES, Release
from ..model._times import MAX_TIME, Numbers, as_times
from ..numerics._light import Values
from ._limits import capacity


class RunVesicles(NamedTuple):
    """What a run releases, in order of time. Slots that are left over have the time ∞.

    Attributes:
        times: When each release comes, in ms.
        molecules: What it adds.
        course: For Gillespie paths, the first piece of the crowding that follows it.
        offsets: Its y and z from the release point, in units of the side, if vesicles scatter.
        solute: For Gillespie paths, the ambient molecules that are solute at t = 0, if any.
    """

    times: Float[Values, "*runs slots"]
    molecules: Int[Values, "*runs slots"]
    course: Int[Values, "*runs slots"] | None = None
    offsets: Float[Values, "*runs slots 2"] | None = None
    solute: Int[Values, "*runs"] | None = None

    @classmethod
    def listed(
        cls,
        times: Float[np.ndarray, "#runs spikes"],
        molecules: Int[np.ndarray, "runs spikes"],
        offsets: Float[np.ndarray, "runs spikes 2"] | None = None,
        sizes: tuple[int, int] = (1, 2),
    ) -> "RunVesicles":
        """Leave out the spikes that add nothing, and pad the rest.

        `sizes` has the least length, and the factor by which longer ones grow.
        """
        runs, spikes = np.nonzero(molecules)
        slots = np.arange(len(runs)) - np.searchsorted(runs, runs)
        shape = len(molecules), capacity(int(slots.max(initial=0)) + 1, *sizes)
        found = cls(np.full(shape, np.inf), np.zeros(shape, np.int32))
        found.times[runs, slots] = np.broadcast_to(times, molecules.shape)[runs, spikes]
        found.molecules[runs, slots] = molecules[runs, spikes]
        if offsets is None:
            return found
        places = np.zeros((*shape, 2))
        places[runs, slots] = offsets[runs, spikes]
        return found._replace(offsets=places)

    def so_far(self, ts: Float[np.ndarray, "time"]) -> Int[np.ndarray, "runs time"]:
        """The molecules that each of some plain runs has been given by each time."""
        added = np.zeros((len(self.times), len(ts) + 1), np.int32)
        runs, slots = np.nonzero(self.molecules)
        places = runs, np.searchsorted(ts, self.times[runs, slots])
        np.add.at(added, places, self.molecules[runs, slots])
        added[:, 0] += 0 if self.solute is None else self.solute
        return np.cumsum(added[:, :-1], 1, np.int32)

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


def checked_trains(
    spikes: Iterable[Numbers], most: int
) -> Float[np.ndarray, "runs spikes"]:
    """The spike times of each run, as rows that are padded with ∞."""
    remedy = "spikes must be a list with an array of times in ms for each run"
    if isinstance(spikes, str | bytes | Mapping) or not isinstance(spikes, Iterable):
        raise InputError(f"{remedy}, but it is of type {type(spikes).__name__}")
    listed = np.asarray(spikes) if isinstance(spikes, jax.Array) else spikes
    trains = []
    for run, train in enumerate(itertools.islice(listed, most + 1)):
        if not isinstance(train, Sized) or getattr(train, "ndim", 1) == 0:
            raise InputError(f"{remedy}; for one train, write spikes=[train]")
        if len(train) > MAX_RELEASES:
            raise InputError(
                f"a train may have {MAX_RELEASES:,} spikes, but spikes[{run}] has {len(train):,}"
            )
        trains.append(as_times(train, f"spikes[{run}]") if len(train) else ())
    if not 1 <= len(trains) <= most:
        raise InputError(f"{remedy}, and from 1 to {most:,} of them")
    shape = len(trains), max(map(len, trains))
    check_size("the trains", 4 * shape[0] * shape[1], "give fewer or shorter ones")
    times = np.full(shape, np.inf)
    for row, train in zip(times, trains, strict=True):
        row[: len(train)] = train
    return times


def draw_sites(
    release: Release,
    transmitters: int,
    seed: np.ndarray,
    times: Float[np.ndarray, "runs spikes"],
) -> tuple[Bool[np.ndarray, "runs spikes sites"], Int[np.ndarray, "runs spikes sites"]]:
    """Whether each site releases at each spike, and the molecules that it then adds.

    A time of ∞ is no spike.
    """
    shape, is_spike = (*times.shape, release.sites), times < np.inf
    at_rest = np.broadcast_to(release.probability, times.shape[1])
    # NumPy draws in order, so more realisations leave the first ones as they are.
    generator, drawn = np.random.default_rng(seed), (is_spike.sum(), release.sites)
    contents, tries, waits = np.ones((3, *shape))
    contents[is_spike], tries[is_spike] = np.moveaxis(
        generator.random((*drawn, 2)), -1, 0
    )
    waits[is_spike] = generator.spawn(1)[0].exponential(
        float(release.recovery_time), drawn
    )

    releases, filled_from = np.zeros(shape, bool), np.zeros((len(times), release.sites))
    # By how much the chance of release is above its value at rest.
    raised = np.zeros((len(times), 1))
    moments = np.where(is_spike, times, MAX_TIME).T[:, :, None]
    for i, time in enumerate(moments):
        if i and release.facilitation:
            raised *= np.exp((moments[i - 1] - time) / float(release.facilitation_time))
        chance = at_rest[i] + raised
        releases[:, i] = (
            is_spike[:, i, None] & (filled_from <= time) & (tries[:, i] < chance)
        )
        filled_from = np.where(releases[:, i], time + waits[:, i], filled_from)
        raised += float(release.facilitation) * (1 - chance)
    below = np.cumsum(release.size_pmf(transmitters))[:-1]
    molecules = releases * np.searchsorted(below, contents, side="right")
    return releases, molecules.astype(np.int32)
