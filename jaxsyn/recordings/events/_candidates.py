"""Edges that may be events: their sign, their time course and their onsets."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from ._edges import cut, edges, robust_std, samples, touches, widths

# The limits below were chosen by trial; see this folder's __init__.py.
_SCALES = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # ms over which events may rise
_LONGEST_DECAY = 200.0  # ms for which an event's decay is followed
_RAMP_WIDTHS = 25  # A slope that lasts this many edge widths is a ramp, and no event.
# Edges at least this wide, in ms, have ramps taken out of them; and edges at least this
# wide count towards the events' sign only if they are not on a ramp.
_LEVELLED_FROM, _RAMP_CHECKED_FROM = 0.5, 1
# Noise makes edges of both signs, so those of the other sign count against a sign.
_OPPOSITE_WEIGHT = 0.9
_MOST_AVERAGED = 200  # large events whose median gives the time course
_NOISY = 0.1  # of its peak; a median with more noise is smoothed, or it would seem to decay early
_FOOT, _ONSET = 0.1, 0.05  # shares of the peak at which a rise and an event begin
# An edge on the decay of a larger event is an event of its own if it has over this share
# of that one's size. The share falls with time, down to the second number times itself.
_OWN_SHARE, _OWN_SHARE_FLOOR = 0.5, 0.2


class Candidates(NamedTuple):
    """Possible events, in the order of their sweeps and times."""

    sweep: np.ndarray
    sample: np.ndarray
    size: np.ndarray  # in standard deviations of the noise

    def where(self, chosen: np.ndarray) -> "Candidates":
        return Candidates(*(column[chosen] for column in self))

    def near(self, mask: np.ndarray, width: int) -> np.ndarray:
        """Whether each edge, of this width on either side, reaches into the mask."""
        return touches(mask, self.sweep, self.sample - width, self.sample + width + 1)

    def cut(self, sweeps: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return cut(sweeps, self.sweep, self.sample, offsets)


def find_candidates(
    sweeps: np.ndarray,
    blocked: np.ndarray,
    unscored: np.ndarray,
    interval: float,
    sign: int | None,
    threshold: float,
) -> tuple[int, int, Candidates] | None:
    """The sign and the edge width that show events best, and the edges found so.

    An event rises faster than it decays, so its rise outweighs the opposite edge.
    Nothing is found where `blocked`, and what is `unscored` has no say in the choice.
    """
    best, most, ignored = None, 0.0, blocked | unscored
    for width in widths(_SCALES, interval, sweeps.shape[1]):
        change = edges(sweeps, width)
        change /= robust_std(change, ignored)
        if width * interval >= _LEVELLED_FROM:
            _level_ramps(change, width)
        found = _peaks(change, threshold, width)
        found = found.where(~found.near(blocked, width))
        counts = ~found.near(unscored, width)
        if width * interval >= _RAMP_CHECKED_FROM:
            counts &= ~_on_ramp(change, found, width)
        scored = found.size[counts]
        weight = {
            way: np.sum((way * scored)[way * scored > 0] - threshold + 1)
            for way in (-1, 1)
        }
        for way in (sign,) if sign else (-1, 1):
            score = weight[way] - (0 if sign else _OPPOSITE_WEIGHT * weight[-way])
            if score > most:
                same = found._replace(size=way * found.size).where(way * found.size > 0)
                best, most = (int(way), width, same), score
    return best


def _on_ramp(change: np.ndarray, found: Candidates, width: int) -> np.ndarray:
    """Whether each edge goes on, at over half its size, just before or after itself."""
    beside = found.cut(change, np.array([-2 * width, 2 * width]))
    return (beside / found.size[:, None]).max(axis=1) > 0.5


def _level_ramps(change: np.ndarray, width: int) -> None:
    """Take a lasting slope out of the edges, as far as it exceeds the noise."""
    slope = ndimage.median_filter(change[:, ::width].ravel(), _RAMP_WIDTHS)
    slope -= slope.clip(-1, 1)
    slope = slope.reshape(len(change), -1)
    change -= np.repeat(slope, width, axis=1)[:, : change.shape[1]]


def _peaks(change: np.ndarray, threshold: float, width: int) -> Candidates:
    """The peaks of both signs, with signed sizes."""
    flat = change.ravel()
    options = {
        "prominence": threshold / 2,
        "distance": 2 * width,
        "wlen": 40 * width + 1,
    }
    both = [signal.find_peaks(way * flat, threshold, **options)[0] for way in (-1, 1)]
    peaks = np.sort(np.concatenate(both))
    size = flat[peaks]
    # The decay of an event is an edge of the other sign, near that event's larger one.
    # Peaks of one sign are 2 widths apart, so at most 10 of both lie within 8 widths.
    others = (np.arange(len(peaks))[:, None] + np.arange(-10, 11)[None]).clip(
        0, len(peaks) - 1
    )
    near = np.abs(peaks[others] - peaks[:, None]) <= 8 * width
    dominant = np.abs(size) >= (np.abs(size)[others] * near).max(axis=1, initial=0)
    shadowed = (near & dominant[others] & (size[others] * size[:, None] < 0)).any(
        axis=1
    )
    sweep, sample = np.unravel_index(peaks[~shadowed], change.shape)
    return Candidates(sweep, sample, size[~shadowed])


def time_course(
    sweeps: np.ndarray, found: Candidates, width: int, interval: float
) -> tuple[int, int]:
    """The number of samples that large events take to rise, and to decay to 1/e."""
    sizes = np.sort(found.size)[::-1]
    typical = sizes[np.searchsorted(np.cumsum(sizes**2), np.sum(sizes**2) / 2)]
    large = found.where(
        np.flatnonzero(found.size >= min(typical / 2, sizes[:5][-1]))[:_MOST_AVERAGED]
    )
    lead = 4 * width
    cuts = large.cut(sweeps, np.arange(-lead, lead + samples(_LONGEST_DECAY, interval)))
    shape = np.median(cuts - cuts[:, : 2 * width].mean(axis=1)[:, None], axis=0)
    if robust_std(np.diff(shape)) > _NOISY * shape[: 4 * lead].max():
        shape = ndimage.uniform_filter1d(shape, width)
    top = shape[: 4 * lead].argmax()
    foot = np.flatnonzero(shape[:top] < _FOOT * shape[top]).max(initial=0)
    fallen = np.flatnonzero(shape[top:] < shape[top] / np.e).min(
        initial=len(shape) - top
    )
    return max(1, int(top - foot)), max(1, int(fallen))


def distinct(found: Candidates, rise: int, decay: int) -> Candidates:
    """Drop the edges that come from a larger event's own rise or its channel noise."""
    kept = np.ones(len(found.size), bool)
    place = found.sweep * (found.sample.max() + 13 * (rise + decay)) + found.sample
    for i in np.argsort(-found.size):
        if kept[i]:
            near = slice(
                *np.searchsorted(place, place[i] + np.array([-rise, 12 * decay + rise]))
            )
            since = np.abs(place[near] - place[i])
            share = np.where(
                since <= rise,
                1,
                _OWN_SHARE * np.exp(-since / decay / 2).clip(_OWN_SHARE_FLOOR),
            )
            kept[near] &= (found.size[near] > share * found.size[i]) | (since == 0)
    return found.where(kept)


def at_onsets(
    sweeps: np.ndarray, found: Candidates, width: int, rise: int
) -> Candidates:
    """Move each candidate to its onset.

    That is where it is half-way up, less the time that the mean event takes to get there.
    """
    lead = 2 * max(rise, width)
    offsets = np.arange(-2 * lead, lead)

    def shapes(events: Candidates) -> np.ndarray:
        cuts = events.cut(sweeps, offsets)
        return cuts - cuts[:, :lead].mean(axis=1)[:, None]

    smooth = ndimage.gaussian_filter1d(shapes(found), rise / 6)
    height = smooth[:, 2 * lead : 2 * lead + max(rise, width) + 1].max(axis=1)
    above = smooth >= height[:, None] / 2
    crossing = above[:, 1:] & ~above[:, :-1]
    nearest = np.where(crossing, np.abs(offsets[None, 1:]), np.inf).argmin(axis=1)
    halfway = found.sample + np.where(crossing.any(axis=1), offsets[1:][nearest], 0)
    mean = shapes(found._replace(sample=halfway)).mean(axis=0)
    foot = np.flatnonzero(mean[: 2 * lead] < _ONSET * mean.max()).max(initial=0)
    return found._replace(sample=halfway + offsets[foot])
