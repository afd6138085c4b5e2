"""Ramps of the command, in a sweep whose file does not describe them."""

import numpy as np

from ..formats._protocol import runs
from ._edges import edges, robust_std, samples

# The limits below were chosen by trial; see this folder's __init__.py.
_BIN = 0.5  # ms; nothing faster matters to a ramp
_WIDTHS = (4, 8, 16, 32, 64)  # bins over which ramps show, from steep to shallow
_SLOPING, _SURE = 2.5, 5.0  # standard deviations: of a ramp's ends, and of its middle
_LONGEST = 2000.0  # ms; a longer slope is drift
_STRAIGHT = 0.7  # its least slope over its greatest; the rise of an event has under 0.5
# On a smooth slope, this share of the finest edges is within this many standard
# deviations of their median.
_SMOOTH_SHARE, _SMOOTH_WITHIN = 0.8, 3
_STEEPER = 1.5  # A slope is a decay if it follows a rise this many times as steep.


def find_ramps(sweep: np.ndarray, interval: float) -> list[tuple[int, int]]:
    """The first sample of each straight, smooth slope, and the one after its last."""
    size = samples(_BIN, interval)
    binned = sweep[: len(sweep) // size * size].reshape(-1, size).mean(axis=1)
    if len(binned) < 16 * _WIDTHS[0]:
        return []
    fine, found = _slopes(binned, _WIDTHS[0]), []
    for width in (x for x in _WIDTHS if 16 * x <= len(binned)):
        slopes = _slopes(binned, width)
        for upward in (slopes, -slopes):
            stretches = runs(upward > _SLOPING)
            length = np.diff(stretches)[:, 0]
            fits = (length >= 6 * width) & (length * size * interval <= _LONGEST)
            found += [
                (
                    max(0, start - width) * size,
                    (_end(upward, start, stop) + width) * size,
                )
                for start, stop in stretches[fits]
                if _is_ramp(upward, fine, start, stop, width)
            ]
    return found


def _slopes(binned: np.ndarray, width: int) -> np.ndarray:
    """The edges less the drift, in standard deviations of the noise."""
    change = edges(binned, width)
    return (change - np.median(change)) / robust_std(change)


def _end(upward: np.ndarray, start: int, stop: int) -> int:
    """The end of the ramp, or of its way back if that is as long, as in a membrane test."""
    back = upward[stop - 1 : 2 * stop - start]
    returns = np.median(back) < -np.median(upward[start:stop]) / 2
    return 2 * stop - start if returns else stop


def _is_ramp(
    upward: np.ndarray, fine: np.ndarray, start: int, stop: int, width: int
) -> bool:
    inner = slice(start + 3 * width // 2, stop - 3 * width // 2)
    parts = [np.median(x) for x in np.array_split(upward[inner], 4)]
    straight = min(parts) > _STRAIGHT * max(parts) and max(parts) > _SURE
    # The responses to a fast train add up to a slope too, but not to a smooth one.
    smooth = (
        np.quantile(np.abs(fine[inner] - np.median(fine[inner])), _SMOOTH_SHARE)
        < _SMOOTH_WITHIN
    )
    # A decay may be straight, but it follows a steeper rise.
    before = upward[max(0, start - 4 * width - (stop - start) // 2) : start + 1]
    return bool(straight and smooth and -before.min() < _STEEPER * max(parts))
