"""Events cut out of a recording, with where each came from."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from .._recording import Recording

# Real events that cannot be cut out cleanly. They count towards the frequency.
AT_END, BY_PULSE = "at the end of a sweep", "next to a test pulse"
BY_SPIKE, BY_STIMULUS = "next to a spike or an artefact", "next to a stimulus"
OUTSIZED, OVERLAPPING = "far larger than the rest", "overlapping"
SHIFTED = "on a shifting baseline"  # such as the corner of a ramp, which is no event
_UNCUT = (AT_END, BY_PULSE, BY_SPIKE, BY_STIMULUS, OUTSIZED, OVERLAPPING)

_PER_EVENT = (
    "origins",
    "baselines",
    "stimulus",
    "failures",
    "protocols",
    "amplitudes",
    "errors",
)


class Detections(NamedTuple):
    """Everything that the detector found, in the order of sweeps and times.

    Attributes:
        sweep: The sweep, counted from 0.
        time: The time in the sweep, in ms.
        reason: Why it was dropped, or "" if it was kept.
    """

    sweep: np.ndarray
    time: np.ndarray
    reason: np.ndarray

    @property
    def is_event(self) -> Bool[np.ndarray, " detections"]:
        """Whether each counts towards the frequency: it was kept, or could not be cut out."""
        return np.isin(self.reason, ("", *_UNCUT))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Events(Recording):
    """A `Recording` with an event in each sweep, as `detect_events` returns it.

    Attributes:
        kind: "spontaneous", "evoked", or "aligned" for sweeps that were events already.
        sign: -1 for downward events, and 1 for upward ones.
        origins: For each event, the sweep that it came from, and the time of its onset
            or its stimulus in that sweep, in ms.
        baselines: The level of the trace before each event, which is the holding
            current or the resting potential.
        stimulus: The place of each one's stimulus in its train, counted from 0. It is
            -1 for events that were not evoked.
        failures: Whether each stimulus brought no response above the noise.
        detections: The `.sweep` and `.time` of all that was found, with the `.reason`
            for dropping it.
        duration: The time that was searched for spontaneous events, in ms.
        protocols: For evoked events, a number from 0 that trains share if they have the same
            intervals.
        amplitudes: For evoked events, the amplitude of each, from a model of its whole train.
        errors: The standard error of each of those.
    """

    kind: str
    sign: int
    origins: Float[np.ndarray, "sweeps 2"]
    baselines: Float[np.ndarray, " sweeps"]
    stimulus: Int[np.ndarray, " sweeps"]
    failures: Bool[np.ndarray, " sweeps"]
    detections: Detections
    duration: float = 0.0
    protocols: Int[np.ndarray, " sweeps"] | None = None
    amplitudes: Float[np.ndarray, " sweeps"] | None = None
    errors: Float[np.ndarray, " sweeps"] | None = None

    def select(self, chosen: ArrayLike | slice) -> "Events":
        """The events that a mask, a slice or a list of indices picks.

        Args:
            chosen: A mask with an entry for each event, a slice, or a list of indices.

        Returns:
            Those events, each with its origin, baseline and stimulus.

        Examples:
            >>> ts = 0.1 * np.arange(10_000)
            >>> age = (ts + 50) % 100
            >>> current = -20 * (np.exp(-age / 3) - np.exp(-age / 0.3))
            >>> current += np.random.default_rng(0).normal(0, 0.2, len(ts))
            >>> events = js.detect_events(js.Recording(ts=ts, sweeps=current, unit="pA"))
            >>> len(events.select(events.origins[:, 1] < 500).sweeps)
            5
        """
        names = [x for x in ("sweeps", *_PER_EVENT) if getattr(self, x) is not None]
        return dataclasses.replace(self, **{x: getattr(self, x)[chosen] for x in names})

    def replace(self, **changes: Any) -> Any:
        """A copy with some fields changed.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            The copy. If the number of sweeps changes, their origins are unknown, and it
            is a plain `Recording`. Use `select` to keep the origins.

        Examples:
            >>> ts = 0.1 * np.arange(10_000)
            >>> age = (ts + 50) % 100
            >>> current = -20 * (np.exp(-age / 3) - np.exp(-age / 0.3))
            >>> current += np.random.default_rng(0).normal(0, 0.2, len(ts))
            >>> events = js.detect_events(js.Recording(ts=ts, sweeps=current, unit="pA"))
            >>> events.replace(holding_potential=-70.0).kind
            'spontaneous'
        """
        if "sweeps" in changes:  # The amplitudes were those of other sweeps.
            changes = {"amplitudes": None, "errors": None} | changes
        changed = super().replace(**changes)
        if len(changed.sweeps) == len(changed.origins):
            return changed
        names = [field.name for field in dataclasses.fields(Recording)]
        return Recording(**{name: getattr(changed, name) for name in names})


def account(dropped: Mapping[str, int]) -> str:
    """The counts of what was dropped, with their reasons, as a phrase."""
    return ", ".join(f"{count} ({why})" for why, count in dropped.items()) or "none"
