"""Finding spontaneous events, and cutting them out as aligned sweeps."""

import collections
import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

from ..model._errors import InputError, check_type
from ._edges import edges, pulse_mask, robust_std, samples, typical_sweep
from ._recording import Recording, check_size
from ._units import option

_SCALES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # ms over which events may rise
_LONGEST_DECAY = 200.0  # ms
_LONGEST_ALIGNED = 20_000  # samples
_OUTSIZED = 10.0  # times the median event


class _Events(NamedTuple):
    """Candidates, in the order of their sweeps and times."""

    sweep: np.ndarray
    sample: np.ndarray
    size: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Events":
        return _Events(*(column[chosen] for column in self))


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
    sign, width, found = _candidates(
        recording.sweeps, pulses, interval, sign, threshold
    )
    sweeps = sign * recording.sweeps
    rise, decay = _time_course(sweeps, found, width, interval)
    found = _aligned(sweeps, _distinct(found, rise, decay), width, rise)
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
    events = _cut(recording.sweeps, found.where(kept), offsets)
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


def _candidates(
    sweeps: np.ndarray,
    pulses: np.ndarray,
    interval: float,
    sign: int | None,
    threshold: float,
) -> tuple[int, int, _Events]:
    """The sign and the edge width that show events best, and the edges found so.

    An event rises faster than it decays, so its rise outweighs the opposite edge.
    """
    best, most = None, 0.0
    for width in sorted({samples(scale, interval) for scale in _SCALES}):
        change = edges(sweeps, width)
        change /= robust_std(change)
        change[ndimage.maximum_filter1d(pulses, 2 * width + 1)] = 0
        found = {way: _peaks(way * change, threshold, width) for way in (-1, 1)}
        weight = {way: np.sum(x.size - threshold + 1) for way, x in found.items()}
        for way in (sign,) if sign else (-1, 1):
            score = weight[way] - (0 if sign else 0.9 * weight[-way])
            if score > most:
                best, most = (int(way), width, found[way]), score
    if best is None:
        raise InputError(
            f"no events rise by {threshold:g} standard deviations of the noise; check "
            f"{option('channel')}, or lower {option('threshold')}"
        )
    return best


def _peaks(change: np.ndarray, threshold: float, width: int) -> _Events:
    peaks, _ = signal.find_peaks(
        change.ravel(),
        threshold,
        prominence=threshold / 2,
        distance=2 * width,
        wlen=40 * width + 1,
    )
    return _Events(*np.unravel_index(peaks, change.shape), change.ravel()[peaks])


def _cut(sweeps: np.ndarray, events: _Events, offsets: np.ndarray) -> np.ndarray:
    columns = np.clip(events.sample[:, None] + offsets[None], 0, sweeps.shape[1] - 1)
    return sweeps[events.sweep[:, None], columns]


def _time_course(
    sweeps: np.ndarray, found: _Events, width: int, interval: float
) -> tuple[int, int]:
    """The samples that large events take to rise, and to decay to 1/e."""
    sizes = np.sort(found.size)[::-1]
    typical = sizes[np.searchsorted(np.cumsum(sizes**2), np.sum(sizes**2) / 2)]
    large = found.where(
        np.flatnonzero(found.size >= min(typical / 2, sizes[:5][-1]))[:200]
    )
    lead = 4 * width
    cuts = _cut(
        sweeps, large, np.arange(-lead, lead + samples(_LONGEST_DECAY, interval))
    )
    shape = np.median(cuts - cuts[:, : 2 * width].mean(axis=1)[:, None], axis=0)
    top = shape[: 4 * lead].argmax()
    foot = np.flatnonzero(shape[:top] < 0.1 * shape[top]).max(initial=0)
    fallen = np.flatnonzero(shape[top:] < shape[top] / np.e).min(
        initial=len(shape) - top
    )
    return max(1, int(top - foot)), max(1, int(fallen))


def _distinct(found: _Events, rise: int, decay: int) -> _Events:
    """Without the edges that a larger event's own rise and channel noise make."""
    kept = np.ones(len(found.size), bool)
    place = found.sweep * (found.sample.max() + 13 * (rise + decay)) + found.sample
    for i in np.argsort(-found.size):
        if kept[i]:
            near = slice(
                *np.searchsorted(place, place[i] + np.array([-rise, 12 * decay + rise]))
            )
            since = np.abs(place[near] - place[i])
            share = np.where(
                since <= rise, 1, 0.5 * np.exp(-since / decay / 2).clip(0.2)
            )
            kept[near] &= (found.size[near] > share * found.size[i]) | (since == 0)
    return found.where(kept)


def _aligned(sweeps: np.ndarray, found: _Events, width: int, rise: int) -> _Events:
    """Onsets: where each event is half-way up, less the mean's time to get there."""
    lead = 2 * max(rise, width)
    offsets = np.arange(-2 * lead, lead)

    def shapes(events: _Events) -> np.ndarray:
        cuts = _cut(sweeps, events, offsets)
        return cuts - cuts[:, :lead].mean(axis=1)[:, None]

    smooth = ndimage.gaussian_filter1d(shapes(found), rise / 6)
    height = smooth[:, 2 * lead : 2 * lead + max(rise, width) + 1].max(axis=1)
    above = smooth >= height[:, None] / 2
    crossing = above[:, 1:] & ~above[:, :-1]
    nearest = np.where(crossing, np.abs(offsets[None, 1:]), np.inf).argmin(axis=1)
    halfway = found.sample + np.where(crossing.any(axis=1), offsets[1:][nearest], 0)
    mean = shapes(found._replace(sample=halfway)).mean(axis=0)
    foot = np.flatnonzero(mean[: 2 * lead] < 0.05 * mean.max()).max(initial=0)
    return found._replace(sample=halfway + offsets[foot])


def _faults(
    found: _Events,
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
