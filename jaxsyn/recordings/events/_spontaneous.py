"""Cutting out spontaneous events."""

from typing import NamedTuple

import numpy as np

from ._candidates import Candidates, at_onsets, distinct, find_candidates, time_course
from ._edges import samples, touches
from ._faint import is_faint, matched_search

_OUTSIZED = 10.0  # times the median event
# Real events that cannot be cut out cleanly. They count towards the frequency.
AT_END, BY_PULSE = "at the end of a sweep", "next to a test pulse"
BY_SPIKE, BY_STIMULUS = "next to a spike or an artefact", "next to a stimulus"
OUTSIZED, OVERLAPPING = "far larger than the rest", "overlapping"
UNCUT = (AT_END, BY_PULSE, BY_SPIKE, BY_STIMULUS, OUTSIZED, OVERLAPPING)


class Masks(NamedTuple):
    """The samples in which no spontaneous event is looked for."""

    pulses: np.ndarray
    spikes: np.ndarray
    evoked: np.ndarray


class Options(NamedTuple):
    """The choices of `detect_events` that both kinds of event share."""

    sign: int | None
    threshold: float
    window: tuple[float, float] | None


class Spontaneous(NamedTuple):
    """Onsets, why each is dropped ("" if it is not), and the samples to cut out."""

    sign: int
    found: Candidates
    reasons: np.ndarray
    offsets: np.ndarray
    baseline: int  # the number of samples, from the first, that are before the rise

    def cut(
        self, sweeps: np.ndarray, most: int | None = None
    ) -> tuple[np.ndarray, ...]:
        """The kept events without their baselines, and those baselines."""
        kept = np.flatnonzero(self.reasons == "")[:most]
        events = self.found.where(kept).cut(sweeps, self.offsets)
        baselines = events[:, : self.baseline].mean(axis=1)
        events -= baselines[:, None]
        return events, baselines


def find_spontaneous(
    sweeps: np.ndarray, masks: Masks, interval: float, options: Options, evoked: str
) -> Spontaneous | None:
    """The events outside the masks. Those among the responses are dropped as `evoked`."""
    blocked = masks.pulses | masks.spikes
    best = find_candidates(
        sweeps, blocked, masks.evoked, interval, options.sign, options.threshold
    )
    if best is None:
        return None
    sign, width, found = best
    upward = sign * sweeps
    free = ~masks.evoked[found.sweep, found.sample]
    rise, decay = time_course(upward, found.where(free), width, interval)
    found = distinct(found, rise, decay)
    free = ~masks.evoked[found.sweep, found.sample]
    if not free.any():
        return None
    own, length = at_onsets(upward, found.where(free), width, rise), sweeps.shape[1]
    if is_faint(own, options.threshold):
        ignored = blocked | masks.evoked
        own = matched_search(upward, own, ignored, rise, decay, options.threshold)
    found = Candidates(*map(np.concatenate, zip(own, found.where(~free), strict=True)))
    order = np.lexsort((found.sample, found.sweep))
    found = found._replace(sample=found.sample.clip(0, length - 1)).where(order)
    free = order < len(own.size)

    before, after = max(3 * decay // 2, 2 * rise, 10), rise + max(6 * decay, 20)
    if options.window:
        before, after = (min(samples(x, interval), length + 1) for x in options.window)
    gaps = np.where(np.diff(found.sweep) == 0, np.diff(found.sample), np.inf)
    window = found.sweep, found.sample - before, found.sample + after
    faults = {
        evoked: ~free,
        AT_END: (window[1] < 0) | (window[2] > length),
        BY_PULSE: touches(masks.pulses, *window),
        BY_SPIKE: touches(masks.spikes, *window),
        BY_STIMULUS: touches(masks.evoked, *window),
        OUTSIZED: found.size > _OUTSIZED * np.median(found.size[free]),
        OVERLAPPING: (np.r_[np.inf, gaps] < before + 4 * decay)
        | (np.r_[gaps, np.inf] < after),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    baseline = max(1, before - min(rise, before // 2))
    return Spontaneous(sign, found, reasons, np.arange(-before, after), baseline)
