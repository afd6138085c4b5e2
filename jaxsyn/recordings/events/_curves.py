"""A smooth curve through each event, on which it is measured.

Peaks and crossings that are read off a noisy trace are biased: the highest sample is
partly noise. So the mean event is fitted with

    height (1 - exp(-t / rise))^power ((1 - share) exp(-t / decay) + share exp(-t / slow))

and then each event, with constants of its own but for the ratio of the two decays. With
a power of 1 and no slow share, this is a difference of exponentials.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ._edges import first_where, robust_std

# The limits below were chosen by trial; see this folder's __init__.py.
# Samples are averaged in bins, for speed. Up to the peak a rise time has this many, and
# a later bin is as wide as this share of the time since the peak.
_BINS_PER_RISE, _GROWTH = 10, 0.06
_STEPS = 12  # Gauss-Newton steps that an event gets at the most
_SETTLED = 0.05  # the change in χ² below which it gets no more
_DIFFERENCE = 1e-4  # the step of the finite differences, in units of the spread
# A first guess of how log(rise) and log(decay) vary among a cell's events.
_SPREAD = 0.3
_ROUNDS = 4  # rounds in which that spread and the noise are estimated
_OUTLYING = 16.0  # the most that one event counts for in the spread, in variances
# White noise of this share of its variance is added to the noise's model.
_NUGGET = 1.0
_SURVEYED = 300_000  # samples from which the noise is estimated
_BATCH = 2000  # events that are fitted at once, which bounds the memory


class Curves(NamedTuple):
    """Fitted curves. Times are in samples, and the arrays have an entry for each event."""

    height: np.ndarray
    onset: np.ndarray
    rise: np.ndarray
    decay: np.ndarray
    share: np.ndarray
    power: np.ndarray
    ratio: float  # of the slow decay time to `decay`

    def after_onset(self, since: np.ndarray) -> np.ndarray:
        """The curves for a height of 1, with a row of times for each."""
        since, share = np.maximum(since, 0), self.share[:, None]
        fall = since / self.decay[:, None]
        rising = (-np.expm1(-since / self.rise[:, None])) ** self.power[:, None]
        return rising * (
            (1 - share) * np.exp(-fall) + share * np.exp(-fall / self.ratio)
        )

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
        return Curves(
            x[:1], rise * x[1:2], np.exp(x[2:3]), np.exp(x[3:4]), x[5:6], x[4:5], x[6]
        )

    def misses(x: np.ndarray, pull: float) -> np.ndarray:
        model = curve(x)
        (off,) = _levelled(
            model.height[:, None] * model.at(times) - values[None], counts
        )
        # The data must call for a slow part, for a rise that starts gently, or for one
        # that outlasts the decay, since `decay` alone then sets the whole shape.
        unusual = np.array([x[5], (x[4] - 1) / 3, max(0, x[2] - x[3])])
        return np.r_[np.sqrt(counts) * off, pull * unusual]

    longest = np.log(5 * len(mean))
    # The unknowns: height, onset, log(rise), log(decay), power, share, slow / decay.
    bounds = (
        [0, -len(mean) / rise, np.log(0.1), np.log(0.3), 1, 0, 2],
        [100, top / rise + 1, longest, longest, 6, 0.9, 20],
    )
    first = np.array(
        [
            1.3,
            (top - 1.2 * rise) / rise,
            np.log(rise / 2.5),
            np.log(decay / 1.3),
            1.5,
            0.1,
            4,
        ]
    )
    pull = 3 * robust_std(np.diff(mean) / peak)
    best = optimize.least_squares(
        misses, first.clip(*bounds), bounds=bounds, args=(pull,)
    )
    return curve(best.x)._replace(height=peak * best.x[:1])


def best_shifts(events: np.ndarray, mean: Curves, low: int, high: int) -> np.ndarray:
    """The samples, from `low` to `high`, by which the mean best matches each event."""
    shifts = np.unique(np.linspace(low, high, 200).round())
    templates = mean.after_onset(
        np.arange(events.shape[1])[None] - mean.onset[0] - shifts[:, None]
    )
    templates /= np.linalg.norm(templates, axis=1)[:, None] + 1e-12
    return shifts[(events @ templates.T).argmax(axis=1)]


def fit_events(events: np.ndarray, mean: Curves) -> Curves:
    """The curve of each upward event, which is within about a rise time of the mean.

    A first fit to some of them shows the noise, and how much their kinetics differ. The
    second weighs each event's own data against that spread: a small event keeps near the
    mean's shape, and a large one is free.
    """
    times = np.arange(events.shape[1])
    shape = mean.at(times)[0]
    top = int(shape.argmax())
    rise = max(1, int(top - mean.onset[0]))
    middles, counts, values = _binned(events, top + rise, rise)
    picked = slice(None, None, events.size // _SURVEYED + 1)
    some = events[picked]
    spread = np.array([rise / 2, _SPREAD, _SPREAD, 2 * _SPREAD, _SPREAD])
    rest = some - np.outer(some @ shape / (shape @ shape + 1e-300), shape)
    for _ in range(_ROUNDS):
        whiten = _whitener(rest, counts)
        curves, moments = _fit(values[picked], middles, whiten, mean, spread)
        rest = some - curves.height[:, None] * curves.at(times)
        spread *= np.sqrt(np.minimum(moments, _OUTLYING).mean(axis=0))
        # A few slow events draw out the mean event, but not the typical one.
        typical = (np.median(x, keepdims=True) for x in curves[:-1])
        mean = mean._replace(**dict(zip(Curves._fields, typical, strict=False)))
    batches = np.split(values, range(_BATCH, len(values), _BATCH))
    fitted = [_fit(batch, middles, whiten, mean, spread)[0][:-1] for batch in batches]
    return Curves._make([*np.concatenate(fitted, axis=1), mean.ratio])


def _fit(
    values: np.ndarray,
    times: np.ndarray,
    whiten: np.ndarray,
    mean: Curves,
    spread: np.ndarray,
) -> tuple[Curves, np.ndarray]:
    """Find the likeliest curves by damped Gauss-Newton steps.

    Returns:
        The curves, and for each the expected squared distance of its constants from
        those of `mean`, in units of `spread`. All but the onset are on a log scale.
    """
    start = np.r_[mean.onset, np.log(np.ravel(mean[2:6]) + 1e-9)]
    data = values @ whiten

    def curves(x: np.ndarray) -> Curves:
        onset, *logs = (start[None] + spread[None] * x).T
        rise, decay, share, power = np.exp(logs)
        return Curves(
            mean.height,
            onset,
            rise,
            decay,
            share.clip(0, 0.95),
            power.clip(1),
            mean.ratio,
        )

    def misses(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shapes = curves(x).at(times) @ whiten
        height = np.sum(shapes * data[rows], axis=1) / (
            np.sum(shapes**2, axis=1) + 1e-300
        )
        return np.c_[height[:, None] * shapes - data[rows], x], height

    x = np.zeros((len(data), len(start)))
    length, rows = np.ones(len(data)), np.arange(len(data))  # of steps; not yet settled
    covariance = np.empty((*x.shape, len(start)))
    now, height = misses(x, rows)
    for _ in range(_STEPS):
        moved = [
            misses(x[rows] + _DIFFERENCE * e[None], rows)[0] for e in np.eye(len(start))
        ]
        jacobian = (np.stack(moved, axis=1) - now[rows, None]) / _DIFFERENCE
        covariance[rows] = np.linalg.inv(jacobian @ jacobian.mT)
        step = (covariance[rows] @ jacobian @ now[rows, :, None])[..., 0]
        trial = x[rows] - length[rows, None] * step.clip(-2, 2)
        then, new = misses(trial, rows)
        gain = np.sum(now[rows] ** 2 - then**2, axis=1)
        better = rows[gain > 0]
        x[better], now[better], height[better] = (
            y[gain > 0] for y in (trial, then, new)
        )
        length[rows] = np.where(gain > 0, 1, length[rows] / 3)
        rows = rows[np.abs(gain) > _SETTLED]
        if not len(rows):
            break
    variances = np.einsum("eii->ei", covariance)
    # Each constant that follows the noise adds one variance to the squared height.
    energy = np.sum((now[:, : -len(start)] + data) ** 2, axis=1) + 1e-300
    height *= np.sqrt(np.maximum(1 - np.sum(1 - variances, axis=1) / energy, 0.5))
    return curves(x)._replace(height=height), x**2 + variances


def _whitener(rest: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The matrix that makes the noise of binned rows white, and takes off their level."""
    length = rest.shape[1]
    power = np.abs(np.fft.rfft(rest - rest.mean(axis=1)[:, None], 2 * length)) ** 2
    lagged = np.fft.irfft(power.mean(axis=0))[:length] / length
    # Extra white noise keeps the weight off the fastest changes, which the curve misses.
    lagged[0] += _NUGGET * lagged[0] + 1e-300
    # Half the variance of a sum of n samples gives the covariance of any two sums.
    half = np.r_[0, np.cumsum(np.cumsum(lagged) - lagged[0] / 2)]
    bounds = np.r_[0, np.cumsum(counts)]
    apart = half[np.abs(bounds[:, None] - bounds[None])]
    covariance = -np.diff(np.diff(apart, axis=0), axis=1) / np.outer(counts, counts)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
    level = whiten.sum(axis=0)
    level /= np.linalg.norm(level)
    return whiten - np.outer(whiten @ level, level)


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
