"""A first look at the sweeps: where the response is, and what the noise is like."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from ...model._errors import InputError
from ..likelihood._observation import ORDER, Observation

# The numbers below were chosen by trial, on simulated sweeps and on real recordings.
# A response must reach this many standard errors at its peak. Its shape must reach them
# too, or else the second number as an rms over the sweep.
_PEAK_ERRORS, _RMS_ERRORS = 5, 2
_LEAST_NOISE = 0.02  # of the variance of the sweeps' differences; dither makes it up
_FIRST_WHITE = 0.1  # the start of the white noise, as a share of the coloured noise
# Noise is judged on at least so many samples, or on one of so many parts of a sweep.
_FEWEST_QUIET, _QUIET_PARTS = 12, 20
_MOST_COLOUR = 0.995  # a partial autocorrelation of 1 would make the noise singular
_SEGMENT = 64  # samples in each segment of a spectrum
# The spectrum of the sweeps' differences may fall to this share of its top before
# dither fills it up.
_STOPBAND = 0.2


class Survey(NamedTuple):
    """Rough figures to start from. Times count from the release."""

    peak: float  # of the mean, from the baseline and with its sign
    rise: float  # ms from 10% to 90% of the peak
    decay: float  # ms from the peak to 1/e of it, or to the end
    size_cv: float  # of the multiples of the mean that fit each sweep best
    spread: float  # the standard deviation of a typical sample
    cutoff: float | None  # cycles a sample, where the spectrum shows a filter
    observation: Observation


def survey(ts: np.ndarray, sweeps: np.ndarray, rest: float) -> Survey:
    """Look at the sweeps. `rest` is a level besides 0 that their baseline may have."""
    mean = sweeps.mean(axis=0)
    residuals = sweeps - mean[None]
    variance = residuals.var(axis=0, ddof=1)
    if not variance.max() > 1e-20 * np.abs(mean).max() ** 2:
        raise InputError(
            "the sweeps are all the same, so they hold no fluctuations to fit; "
            "pass the single sweeps, not copies of their average"
        )
    level, onset, peak, rise = _response(ts, mean, rest)
    if not _stands_out(mean, peak, variance / len(sweeps)):
        raise InputError(
            "the mean of the sweeps shows no response; if they are stretches of a "
            "continuous recording, pass them through detect_events first"
        )
    quiet = _quiet(ts < onset - rise, residuals, variance)
    cutoff, dither = _stopband(residuals)
    # The noise alone may have been filtered, and sweeps without any need a floor.
    floor = _LEAST_NOISE * np.diff(residuals).var() - np.diff(quiet).var() / 2
    dither = max(dither, _stopband(quiet)[1], np.sqrt(max(floor, 0)))
    noise, colour = _autoregression(quiet)
    observation = Observation(
        delay=onset,
        baseline=level,
        count_share=1.0,
        white_noise=_FIRST_WHITE * noise,
        coloured_noise=noise,
        colour=colour,
        dither=dither,
    )
    shape = (mean - level) / peak
    falling = shape[shape.argmax() :]
    decay = (ts[1] - ts[0]) * np.append(falling < np.exp(-1), True).argmax()
    size_cv = float(np.std(residuals @ shape) / abs(peak * shape @ shape))
    spread = float(np.sqrt(variance.mean()))
    return Survey(peak, rise, decay, size_cv, spread, cutoff, observation)


def _stands_out(mean: np.ndarray, peak: float, error_variance: np.ndarray) -> bool:
    """Whether the mean varies by more than its own error could explain."""
    if abs(peak) < _PEAK_ERRORS * np.sqrt(error_variance.min()):
        return False
    off = (mean - np.median(mean)) ** 2 / (error_variance + 1e-3 * error_variance.max())
    return bool(off.max() > _PEAK_ERRORS**2 or off.mean() > _RMS_ERRORS**2)


def _response(ts: np.ndarray, mean: np.ndarray, rest: float) -> tuple[float, ...]:
    """The baseline, and the onset, peak and rise time of the mean."""
    interval = ts[1] - ts[0]

    def edge(level: float) -> tuple[float, float, float]:
        top = np.abs(mean - level).argmax()
        share = (mean[: top + 1] - level) / (mean[top] - level or 1)
        late = np.argmax(share >= 0.9)
        early = np.flatnonzero(share[:late] <= 0.1).max(initial=0)
        rise = max(ts[late] - ts[early], interval)
        return ts[early], mean[top] - level, rise

    early, _, rise = edge(mean[0])
    if early - ts[0] > rise / 4 + interval:
        level = np.median(mean[ts <= early])
    elif 0 < ts[0] < ts[-1] / 3:  # the sweeps begin after the response has
        level = min((0.0, rest), key=lambda level: abs(np.median(mean) - level))
        return level, 0.0, *edge(level)[1:]
    else:
        level = mean[0]
    return level, *edge(level)


def _quiet(
    before: np.ndarray, residuals: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """The baseline or, without one, the stretch that varies least."""
    if before.sum() >= _FEWEST_QUIET:
        return residuals[:, before]
    length = max(_FEWEST_QUIET, len(variance) // _QUIET_PARTS)
    first = np.convolve(variance, np.ones(length), "valid").argmin()
    return residuals[:, first : first + length]


def _autoregression(quiet: np.ndarray) -> tuple[float, np.ndarray]:
    """The noise's standard deviation and partial autocorrelations, by Burg's method."""
    forward, backward, colour = quiet, quiet, np.zeros(ORDER)
    for lag in range(ORDER):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.sum(forward**2 + backward**2)
        k = 2 * np.sum(forward * backward) / power if power else 0.0
        forward, backward = forward - k * backward, backward - k * forward
        colour[lag] = np.clip(k, -_MOST_COLOUR, _MOST_COLOUR)
    return float(quiet.std()), colour


def _stopband(residuals: np.ndarray) -> tuple[float | None, float]:
    """The cutoff of a filter that shows, and the dither that the sweeps need.

    Unfiltered channel noise has white differences. Where their spectrum falls far
    below its top, a likelihood would draw most of its information from the exact shape
    of the filter.
    """
    differences = np.diff(residuals, axis=1)
    length = min(_SEGMENT, differences.shape[1])
    cycles, power = signal.welch(differences, nperseg=length, detrend=False)
    power = ndimage.uniform_filter1d(power.mean(axis=0)[1:-1] / 2, 3)
    top, end = power.max(), power[-len(power) // 4 :].mean()
    dither = np.sqrt(max(_STOPBAND * top - end, 0) / 4)
    if end >= top / 2:
        return None, dither
    return cycles[1:-1][np.flatnonzero(power > top / 2).max()], dither
