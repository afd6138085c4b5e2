"""Sudden changes in a sweep, and the test pulses among them."""

import numpy as np
from scipy import ndimage, signal

_PULSE_SCALES = (0.25, 4.0)  # ms: a voltage clamp's transient, a membrane's charging
# In standard deviations: the edges of a pulse that sweeps share, and of a lone one.
_SHARED_SIZE, _LONE_SIZE = 20.0, 30.0
_LONGEST_PULSE = 2000.0  # ms
_SETTLING = 25.0  # ms


def robust_std(values: np.ndarray) -> float:
    """From the median deviation. A trace without noise gets a small one."""
    values = values.ravel()
    some = values[:: len(values) // 200_000 + 1]
    spread = 1.4826 * np.median(np.abs(some - np.median(some)))
    return float(max(spread, 1e-4 * np.ptp(values)) or 1.0)


def edges(sweeps: np.ndarray, width: int) -> np.ndarray:
    """The mean of the next `width` samples less that of the last. It ignores drift."""
    width = min(width, (sweeps.shape[-1] - 1) // 2)
    ahead = ndimage.uniform_filter1d(sweeps, width, origin=-(width // 2))
    change = np.zeros_like(sweeps)
    change[..., width:-width] = ahead[..., width:-width] - ahead[..., : -2 * width]
    return change


def samples(duration: float, interval: float) -> int:
    return max(1, round(duration / interval))


def pulse_mask(sweeps: np.ndarray, interval: float) -> np.ndarray:
    """Which samples belong to a test pulse."""
    mask = np.array([_pulses(sweep, interval, _LONE_SIZE) for sweep in sweeps])
    if len(sweeps) >= 3:  # their median has the protocol's pulses, but no events
        mask |= _pulses(typical_sweep(sweeps), interval, _SHARED_SIZE)[None]
    return mask


def typical_sweep(sweeps: np.ndarray) -> np.ndarray:
    return np.median(sweeps - np.median(sweeps, axis=1)[:, None], axis=0)


def _pulses(sweep: np.ndarray, interval: float, least: float) -> np.ndarray:
    """The pulses of one sweep.

    A pulse is two large edges, equal and opposite, with a shifted level between them.
    An event has one such edge, and its level decays.
    """
    mask = np.zeros(len(sweep), bool)
    noise = robust_std(edges(sweep, samples(0.1, interval)))
    for scale in _PULSE_SCALES:
        width = samples(scale, interval)
        change = edges(sweep, width)
        size = least * robust_std(change)
        settling = max(samples(_SETTLING, interval), 8 * width)
        apart = max(samples(2.0, interval), 2 * width)
        found = signal.find_peaks(np.abs(change), size, distance=apart)[0]
        # An event's decay is an edge too, but it follows a larger one.
        largest = ndimage.maximum_filter1d(np.abs(change), 2 * settling + 1)
        found = found[np.abs(change[found]) > 0.8 * largest[found]]
        for i, on in enumerate(found):
            later = found[
                i + 1 : np.searchsorted(found, on + _LONGEST_PULSE / interval)
            ]
            later = later[later > on + 4 * width]
            ratios = -change[later] / change[on]
            for off in later[(ratios > 0.75) & (ratios < 1 / 0.75)][:3]:
                if not mask[on] and _is_held(
                    sweep, on, off, np.sign(change[on]), noise
                ):
                    mask[max(0, on - apart) : off + settling] = True
    return mask


def _is_held(sweep: np.ndarray, on: int, off: int, sign: float, noise: float) -> bool:
    """Whether the level is shifted from `on` to `off`, and does not decay."""
    third = (off - on) // 3
    stretches = (
        sweep[max(0, on - third) : on],
        sweep[on + third : off - third],
        sweep[off - third : off],
        sweep[off : off + 3 * third],
    )
    if min(map(len, stretches)) < 2:
        return False
    before, middle, late, after = (sign * np.median(x) for x in stretches)
    shift = late - max(before, after)
    return bool(shift > noise / 2 and 0.5 * shift < middle - before < 1.5 * shift)
