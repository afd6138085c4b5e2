"""Edges that may be events: their sign, their time course and their onsets."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from ...model._errors import InputError
from .._units import option
from ._edges import edges, robust_std, samples

_SCALES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # ms over which events may rise
_LONGEST_DECAY = 200.0  # ms


class Candidates(NamedTuple):
    """Possible events, in the order of their sweeps and times."""

    sweep: np.ndarray
    sample: np.ndarray
    size: np.ndarray

    def where(self, chosen: np.ndarray) -> "Candidates":
        return Candidates(*(column[chosen] for column in self))


def find_candidates(
    sweeps: np.ndarray,
    pulses: np.ndarray,
    interval: float,
    sign: int | None,
    threshold: float,
) -> tuple[int, int, Candidates]:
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


def _peaks(change: np.ndarray, threshold: float, width: int) -> Candidates:
    peaks, _ = signal.find_peaks(
        change.ravel(),
        threshold,
        prominence=threshold / 2,
        distance=2 * width,
        wlen=40 * width + 1,
    )
    # The decay of an event of the other sign is an edge too, just after that event's.
    reach = 16 * width + 1
    opposite = -change >= ndimage.maximum_filter1d(np.abs(change), reach)
    peaks = peaks[~ndimage.maximum_filter1d(opposite, reach).ravel()[peaks]]
    sweep, sample = np.unravel_index(peaks, change.shape)
    return Candidates(sweep, sample, change[sweep, sample])


def cut(sweeps: np.ndarray, events: Candidates, offsets: np.ndarray) -> np.ndarray:
    columns = np.clip(events.sample[:, None] + offsets[None], 0, sweeps.shape[1] - 1)
    return sweeps[events.sweep[:, None], columns]


def time_course(
    sweeps: np.ndarray, found: Candidates, width: int, interval: float
) -> tuple[int, int]:
    """The samples that large events take to rise, and to decay to 1/e."""
    sizes = np.sort(found.size)[::-1]
    typical = sizes[np.searchsorted(np.cumsum(sizes**2), np.sum(sizes**2) / 2)]
    large = found.where(
        np.flatnonzero(found.size >= min(typical / 2, sizes[:5][-1]))[:200]
    )
    lead = 4 * width
    cuts = cut(
        sweeps, large, np.arange(-lead, lead + samples(_LONGEST_DECAY, interval))
    )
    shape = np.median(cuts - cuts[:, : 2 * width].mean(axis=1)[:, None], axis=0)
    top = shape[: 4 * lead].argmax()
    foot = np.flatnonzero(shape[:top] < 0.1 * shape[top]).max(initial=0)
    fallen = np.flatnonzero(shape[top:] < shape[top] / np.e).min(
        initial=len(shape) - top
    )
    return max(1, int(top - foot)), max(1, int(fallen))


def distinct(found: Candidates, rise: int, decay: int) -> Candidates:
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


def at_onsets(
    sweeps: np.ndarray, found: Candidates, width: int, rise: int
) -> Candidates:
    """Onsets: where each event is half-way up, less the mean's time to get there."""
    lead = 2 * max(rise, width)
    offsets = np.arange(-2 * lead, lead)

    def shapes(events: Candidates) -> np.ndarray:
        cuts = cut(sweeps, events, offsets)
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
