"""Finding spontaneous events, and cutting them out as aligned sweeps."""

import collections
import math
import numbers
from typing import Any

import numpy as np
from scipy import ndimage

from ...model._errors import InputError, check_type
from .._recording import Recording, check_size
from .._units import option
from ._candidates import (
    Candidates,
    at_onsets,
    cut,
    distinct,
    find_candidates,
    time_course,
)
from ._edges import pulse_mask, robust_std, samples, typical_sweep

_LONGEST_ALIGNED = 20_000  # samples
_OUTSIZED = 10.0  # times the median event


def detect_events(
    recording: Recording,
    *,
    sign: int | None = None,
    threshold: float = 5.0,
    window: tuple[float, float] | None = None,
) -> Recording:
    """Cut out spontaneous events, with their baselines taken off and onsets at t = 0.

    The result's `dropped` counts what was left out, and why. Sweeps that are aligned
    on one response already come back as they are.

    Args:
        recording: Evenly sampled sweeps.
        sign: -1 for downward events, +1 for upward; by default the commoner kind.
        threshold: The least rise of an event, in standard deviations of the noise.
        window: The ms to keep before and after each onset; by default 1.5 and 6 times
            the events' decay time.
    """
    check_type("recording", recording, Recording)
    _check_options(sign, threshold, window)
    interval = recording.interval
    if len(recording.ts) < 10:
        raise InputError("no events: the sweeps have fewer than 10 samples")
    pulses = pulse_mask(recording.sweeps, interval)
    if _is_aligned(recording.sweeps, pulses):
        note = "the sweeps are aligned already, so no events were cut out"
        return recording.replace(notes=tuple(dict.fromkeys((*recording.notes, note))))
    sign, width, found = find_candidates(
        recording.sweeps, pulses, interval, sign, threshold
    )
    sweeps = sign * recording.sweeps
    rise, decay = time_course(sweeps, found, width, interval)
    found = at_onsets(sweeps, distinct(found, rise, decay), width, rise)
    before, after = max(3 * decay // 2, 2 * rise, 10), rise + max(6 * decay, 20)
    if window:
        before, after = (samples(length, interval) for length in window)

    dropped = collections.Counter(
        {"test pulse": sum(ndimage.label(x)[1] for x in pulses)}
    )
    kept = np.ones(len(found.size), bool)
    for reason, applies in _faults(
        found, pulses, before, after, decay, interval
    ).items():
        dropped[reason] += int(np.sum(kept & applies))
        kept &= ~applies
    counts = dict(+dropped)
    account = ", ".join(f"{count} ({why})" for why, count in counts.items()) or "none"
    if not kept.any():
        raise InputError(
            f"no events are left; dropped: {account}. Try a shorter {option('window')}"
        )
    check_size(int(kept.sum()) * (before + after))
    offsets = np.arange(-before, after)
    events = cut(recording.sweeps, found.where(kept), offsets)
    events -= events[:, : max(1, before - min(rise, before // 2))].mean(axis=1)[:, None]
    way = "upward" if sign > 0 else "downward"
    note = f"{len(events)} {way} events kept; dropped: {account}"
    return recording.replace(
        ts=offsets * interval,
        sweeps=events,
        dropped=counts,
        notes=(*recording.notes, note),
    )


def _check_options(sign: Any, threshold: Any, window: Any) -> None:
    def positive(x: Any) -> bool:
        return isinstance(x, numbers.Real) and 0 < float(x) < math.inf

    if sign not in (None, -1, 1):
        raise InputError(f"{option('sign')} must be -1 or 1, but it is {sign!r}")
    if not positive(threshold):
        raise InputError(
            f"{option('threshold')} must be above 0, but it is {threshold!r}"
        )
    pair = isinstance(window, tuple | list) and len(window) == 2
    if window is not None and not (pair and all(map(positive, window))):
        raise InputError(
            f"{option('window')} must be the ms before and after an onset, both above "
            f"0, but it is {window!r}"
        )


def _is_aligned(sweeps: np.ndarray, pulses: np.ndarray) -> bool:
    """Whether most sweeps share one response, which takes up a fair part of them."""
    count, length = sweeps.shape
    if count < 3 or length > _LONGEST_ALIGNED:
        return False
    typical = typical_sweep(sweeps)
    about = sweeps - np.median(sweeps, axis=1)[:, None] - typical[None]
    error = 1.25 * robust_std(about) / np.sqrt(count)
    ends = typical[: max(1, length // 50)], typical[-length // 50 :]
    shape = min(
        (typical - np.median(end) for end in ends), key=lambda x: -np.abs(x).max()
    )
    peak = shape[np.abs(shape).argmax()]
    if abs(peak) < 8 * error or pulses.all(axis=0).any():
        return False
    return bool(np.mean(shape / peak > 0.25) > 0.005)


def _faults(
    found: Candidates,
    pulses: np.ndarray,
    before: int,
    after: int,
    decay: int,
    interval: float,
) -> dict[str, np.ndarray]:
    """For each reason to drop an event, the events that it applies to."""
    count, length = pulses.shape
    gaps = np.where(np.diff(found.sweep) == 0, np.diff(found.sample), np.inf)
    first, last = found.sample - before, found.sample + after
    pulsed = np.pad(pulses.cumsum(axis=1), ((0, 0), (1, 0)))
    in_pulse = (
        pulsed[found.sweep, last.clip(0, length)]
        > pulsed[found.sweep, first.clip(0, length)]
    )
    times, reach = np.sort(found.sample), samples(0.5, interval)
    alike = np.searchsorted(times, found.sample + reach, "right") - np.searchsorted(
        times, found.sample - reach
    )
    locked = alike >= max(4, 0.75 * count)
    return {
        "at the end of a sweep": (first < 0) | (last > length),
        "next to a test pulse": in_pulse,
        "at the same time in every sweep": locked & (locked.mean() < 0.5),
        "far larger than the rest": found.size > _OUTSIZED * np.median(found.size),
        "overlapping": (np.r_[np.inf, gaps] < before + 4 * decay)
        | (np.r_[gaps, np.inf] < after),
    }
