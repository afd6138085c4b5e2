"""Cutting out spontaneous events."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ._candidates import Candidates, at_onsets, distinct, find_candidates, time_course
from ._edges import cut, robust_std, samples, touches
from ._events import (
    AT_END,
    BY_PULSE,
    BY_SPIKE,
    BY_STIMULUS,
    OUTSIZED,
    OVERLAPPING,
    SHIFTED,
)
from ._faint import is_faint, matched_search

# The limits below were chosen by trial; see this folder's __init__.py.
_OUTSIZED = 10.0  # An event this many times the median one is dropped.
# The baseline has shifted if it changes across a window by this many standard deviations
# of its usual change, and by this share of the event's peak.
_SHIFT, _SHIFT_SHARE = 6.0, 0.7
_PROBES = 2000  # places in the recording at which that usual change is measured
_CLEAR_DECAYS = 4  # decay times after which an event has fallen to 2% of its peak
DECAYS_KEPT = 6  # decay times that a window keeps, which leave 0.25% of the peak
# If this share of the events would be lost, a window keeps only so many decay times.
_CROWDED, _CROWDED_DECAYS = 0.9, 1
FEWEST_BEFORE, FEWEST_AFTER = 10, 20  # samples that a window keeps around an event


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
    least: float | None = None  # the smallest amplitude that counts, in pA or mV
    blank: float | None = None  # ms after each stimulus
    latency: tuple[float, float] | None = None  # ms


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
    free = ~found.near(masks.evoked, width)
    rise, decay = time_course(upward, found.where(free), width, interval)
    found = distinct(found, rise, decay)
    free = ~found.near(masks.evoked, width)
    if not free.any():
        return None
    own, length = at_onsets(upward, found.where(free), width, rise), sweeps.shape[1]
    if is_faint(own, options.threshold):
        ignored = blocked | masks.evoked
        own = matched_search(upward, own, ignored, rise, decay, options.threshold)
    if options.least is not None:
        own = own.where(_heights(upward, own, rise) >= options.least)
        if not len(own.size):
            return None
    found = Candidates(*map(np.concatenate, zip(own, found.where(~free), strict=True)))
    order = np.lexsort((found.sample, found.sweep))
    found = found._replace(sample=found.sample.clip(0, length - 1)).where(order)
    free = order < len(own.size)

    gaps = np.where(np.diff(found.sweep) == 0, np.diff(found.sample), np.inf)
    # Where events are so crowded that hardly any would be kept, their windows are shorter.
    for decays in (DECAYS_KEPT, _CROWDED_DECAYS):
        before = max(decays * decay // 4, 2 * rise, FEWEST_BEFORE)
        after = rise + max(decays * decay, FEWEST_AFTER)
        if options.window:
            before, after = (
                min(samples(x, interval), length + 1) for x in options.window
            )
        window = found.sweep, found.sample - before, found.sample + after
        clear = before + _CLEAR_DECAYS * decay * decays // DECAYS_KEPT
        faults = {
            evoked: ~free,
            AT_END: (window[1] < 0) | (window[2] > length),
            BY_PULSE: touches(masks.pulses, *window),
            BY_SPIKE: touches(masks.spikes, *window),
            BY_STIMULUS: touches(masks.evoked, *window),
            OUTSIZED: found.size > _OUTSIZED * np.median(found.size[free]),
            OVERLAPPING: (np.r_[np.inf, gaps] < clear) | (np.r_[gaps, np.inf] < after),
            SHIFTED: _is_shifted(upward, found, before, after, rise)
            & (decays == DECAYS_KEPT),
        }
        reasons = np.select(list(faults.values()), list(faults), "")
        if (
            options.window
            or np.isin(reasons, (AT_END, OVERLAPPING)).sum() <= _CROWDED * free.sum()
        ):
            break
    baseline = max(1, before - min(rise, before // 2))
    return Spontaneous(sign, found, reasons, np.arange(-before, after), baseline)


def _heights(upward: np.ndarray, found: Candidates, rise: int) -> np.ndarray:
    """The amplitude of each event, as the size of the mean event that fits its first part."""
    rows = found.cut(upward, np.arange(-2 * rise - 2, 3 * rise + 2))
    shape = rows.mean(axis=0)
    peak = (
        ndimage.uniform_filter1d(shape, rise // 4 + 1).max() - shape[: rise + 1].mean()
    )
    shape -= shape.mean()
    return peak * rows @ shape / (shape @ shape + 1e-300)


def _is_shifted(
    upward: np.ndarray, found: Candidates, before: int, after: int, rise: int
) -> np.ndarray:
    """Whether the level at each window's end is further from its start than the event's
    own peak is, and than drift and noise account for."""
    if after < 8 * rise:  # a short window ends before the event does
        return np.zeros(len(found.size), bool)
    parts = [(-before, 0), (rise // 2, 3 * rise // 2), (after - after // 4, after)]
    offsets = [np.linspace(*part, 20).astype(int) for part in parts]

    def levels(sweep: np.ndarray, sample: np.ndarray) -> list[np.ndarray]:
        return [cut(upward, sweep, sample, x).mean(axis=1) for x in offsets]

    anywhere = np.linspace(0, upward.size - 1, _PROBES).astype(int)
    start, _, end = levels(*np.unravel_index(anywhere, upward.shape))
    usual = robust_std(end - start)
    start, peak, end = levels(found.sweep, found.sample)
    return np.abs(end - start) > np.maximum(
        _SHIFT * usual, _SHIFT_SHARE * (peak - start)
    )
