"""A smooth curve through each event, on which it is measured.

Peaks and crossings that are read off a noisy trace are biased: the highest sample is
partly noise. So the mean event is fitted with

    height (1 - exp(-t / rise))^power ((1 - share) exp(-t / decay) + share exp(-t / slow))

and each event with its own height, onset, rise and decay, but the mean's power, share and
ratio of decays. With a power of 1 and no slow share, this is a difference of exponentials.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ._edges import first_where, robust_std

_BINS_PER_RISE = 10  # up to the peak; later bins widen by _GROWTH of the time since
_GROWTH = 0.06
_STEPS = 12  # of Gauss and Newton
# The spread of log(rise) and log(decay) that is expected among a cell's events. It keeps
# small events from taking any shape that the noise suggests, and leaves large ones free.
_SPREAD = 0.5
_BATCH = 2000  # events


class Curves(NamedTuple):
    """Fitted curves. Times are in samples, and the first four have an entry an event."""

    height: np.ndarray
    onset: np.ndarray
    rise: np.ndarray
    decay: np.ndarray
    power: float
    share: float
    ratio: float

    def after_onset(self, since: np.ndarray) -> np.ndarray:
        """The curves for a height of 1, with a row of times for each."""
        since = np.maximum(since, 0)
        fall = since / self.decay[:, None]
        rising = (-np.expm1(-since / self.rise[:, None])) ** self.power
        falling = (1 - self.share) * np.exp(-fall) + self.share * np.exp(-fall / self.ratio)
        return rising * falling

    def at(self, times: np.ndarray) -> np.ndarray:
        """The curves for a height of 1, all at the same times."""
        return self.after_onset(times[None] - self.onset[:, None])


def fit_mean(mean: np.ndarray, start: int) -> Curves:
    """The curve of an upward mean event, which does not begin before sample `start`."""
    top = start + int(ndimage.uniform_filter1d(mean, 3)[start:].argmax())
    peak = max(mean[top], 1e-12)
    rise = max(1, first_where(mean[top::-1] < 0.1 * peak))
    decay = max(1, first_where(mean[top:] < peak / np.e))
    times, counts, (values,) = _binned(mean[None] / peak, top, rise)

    def curve(x: np.ndarray) -> Curves:
        return Curves(x[:1], rise * x[1:2], *np.exp(x[2:4, None]), *x[4:])

    def misses(x: np.ndarray, pull: float) -> np.ndarray:
        model = curve(x)
        (off,) = _levelled(model.height[:, None] * model.at(times) - values[None], counts)
        # The data must call for a slow part, or for a rise that starts gently.
        return np.r_[np.sqrt(counts) * off, pull * x[5], pull * (x[4] - 1) / 3]

    longest = np.log(5 * len(mean))
    bounds = (
        [0, -len(mean) / rise, np.log(0.1), np.log(0.3), 1, 0, 2],
        [100, top / rise + 1, longest, longest, 6, 0.9, 20],
    )
    first = np.array(
        [1.3, (top - 1.2 * rise) / rise, np.log(rise / 2.5), np.log(decay / 1.3), 1.5, 0.1, 4]
    )
    pull = 3 * robust_std(np.diff(mean) / peak)
    best = optimize.least_squares(misses, first.clip(*bounds), bounds=bounds, args=(pull,))
    return curve(best.x)._replace(height=peak * best.x[:1])


def best_shifts(events: np.ndarray, mean: Curves, low: int, high: int) -> np.ndarray:
    """The samples, from `low` to `high`, by which the mean best matches each event."""
    shifts = np.unique(np.linspace(low, high, 200).round())
    count = len(shifts)
    moved = mean._replace(
        onset=mean.onset + shifts, rise=mean.rise.repeat(count), decay=mean.decay.repeat(count)
    )
    templates = moved.at(np.arange(events.shape[1]))
    templates /= np.linalg.norm(templates, axis=1)[:, None] + 1e-12
    return shifts[(events @ templates.T).argmax(axis=1)]


def fit_events(events: np.ndarray, mean: Curves) -> Curves:
    """The curve of each upward event, which is within about a rise time of the mean."""
    shape = mean.at(np.arange(events.shape[1]))[0]
    top = int(shape.argmax())
    rise = max(1.0, top - mean.onset[0])
    times, counts, values = _binned(events, top + int(rise), int(rise))
    start = np.r_[mean.onset, np.log(mean.rise), np.log(mean.decay)]
    spread = np.array([rise / 2, _SPREAD, _SPREAD])
    # Coloured noise counts for more than its variance: it is judged over a rise time.
    rest = events[:_BATCH] - np.outer(events[:_BATCH] @ shape / (shape @ shape), shape)
    width = max(1, int(rise))
    noise = robust_std(ndimage.uniform_filter1d(rest, width)) * np.sqrt(width)
    weights = np.sqrt(counts) / noise

    def curves(x: np.ndarray) -> Curves:
        onset, log_rise, log_decay = (start[None] + spread[None] * x).T
        return mean._replace(onset=onset, rise=np.exp(log_rise), decay=np.exp(log_decay))

    def misses(x: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shapes = _levelled(curves(x).at(times), counts) * weights[None]
        height = np.sum(shapes * data, axis=1) / (np.sum(shapes**2, axis=1) + 1e-300)
        return np.c_[height[:, None] * shapes - data, x], height

    fitted, heights, weighted = [], [], _levelled(values, counts) * weights[None]
    for data in np.split(weighted, range(_BATCH, len(values), _BATCH)):
        x, length = np.zeros((len(data), 3)), np.ones(len(data))
        now, height = misses(x, data)
        for _ in range(_STEPS):
            slopes = [(misses(x + 1e-4 * e[None], data)[0] - now) / 1e-4 for e in np.eye(3)]
            jacobian = np.stack(slopes, axis=1)
            step = np.linalg.solve(jacobian @ jacobian.mT, jacobian @ now[..., None])[..., 0]
            trial = (x - length[:, None] * step.clip(-1, 1)).clip(-6, 6)
            then, new = misses(trial, data)
            better = np.sum(then**2, axis=1) < np.sum(now**2, axis=1)
            x[better], now[better], height[better] = trial[better], then[better], new[better]
            length = np.where(better, 1, length / 3)
        fitted.append(x)
        heights.append(height)
    return curves(np.concatenate(fitted))._replace(height=np.concatenate(heights))


def _levelled(rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Binned rows about their means. Fitting these leaves each row's baseline free."""
    return rows - (rows @ counts / counts.sum())[:, None]


def _binned(rows: np.ndarray, top: int, rise: int) -> tuple[np.ndarray, ...]:
    """The middle, the size and the rows' means of bins that widen away from the rise."""
    length, narrowest = rows.shape[1], max(1, rise // _BINS_PER_RISE)
    bounds = sorted({0, max(0, min(top - 4 * rise, length - 2))})
    while bounds[-1] < length:
        bounds.append(bounds[-1] + max(narrowest, int(_GROWTH * (bounds[-1] - top))))
    starts, counts = np.array(bounds[:-1]), np.diff(np.minimum(bounds, length))
    sums = np.add.reduceat(rows, starts, axis=1)
    return starts + (counts - 1) / 2, counts, sums / counts[None]
