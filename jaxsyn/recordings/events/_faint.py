"""A second search, for events that barely stand out of the noise.

An edge uses only an event's rise. A filter that is matched to the whole event, and to the
noise's spectrum, finds the most at a given rate of false events. It is kept for faint
events, because the channel noise and the varied shapes of large ones set it off too.
"""

import numpy as np
from scipy import ndimage, signal

from ._candidates import Candidates
from ._curves import fit_mean
from ._edges import robust_std, touches

# The limits below were chosen by trial; see this folder's __init__.py.
# Events are faint if half, and nine tenths, stay under these multiples of the threshold.
# Where their median is higher, the edges miss under one event in ten.
_FAINT = (1.32, 1.8)
_FEWEST = 10  # events that are needed for their mean to serve as a template
_FALSE_SHARE = 0.003  # of the events found, that Gaussian noise is expected to make
# The shares of the threshold between which it may move. Real noise has heavier tails than
# Gaussian noise: at 0.9, up to a tenth of the events found in three cells' noise were false.
_LOWEST, _HIGHEST = 0.95, 1.25
_PIECES = 400  # pieces of the recording from which its spectrum is estimated
_BELOW_MEDIAN = 1.8  # Few events lie this many standard deviations under their median.


def is_faint(found: Candidates, threshold: float) -> bool:
    """Whether there are many events, and nearly all of them just above the threshold."""
    enough = len(found.size) >= _FEWEST
    return enough and all(np.quantile(found.size, (0.5, 0.9)) / threshold < _FAINT)


def matched_search(
    upward: np.ndarray,
    found: Candidates,
    ignored: np.ndarray,
    rise: int,
    decay: int,
    threshold: float,
) -> Candidates:
    """The onsets of upward events that are like the mean of those `found`."""
    lead, length = 2 * (rise + decay), 1 << (8 * (rise + decay)).bit_length()
    if length > upward.shape[1]:
        return found
    # Twice, since the first template is biased by the noise that let its events in.
    for _ in range(2):
        mean = found.cut(upward, np.arange(-lead, length - lead)).mean(axis=0)
        curve = fit_mean(mean[: 3 * lead] - mean[: lead // 2].mean(), 0)
        template = curve.at(np.arange(length))[0]
        kernel = np.fft.irfft(
            np.fft.rfft(template) / _spectrum(upward, ignored, length)
        )
        kernel -= kernel.mean()
        match = signal.oaconvolve(
            np.pad(upward - upward[:, :1], ((0, 0), (lead, length - lead - 1)), "edge"),
            kernel[None, ::-1],
            "valid",
            axes=1,
        )
        match -= np.median(match[:, ::rise])
        match /= robust_std(match, ignored)
        peaks = signal.find_peaks(
            match.ravel(), _LOWEST * threshold, distance=rise + decay
        )[0]
        size = match.ravel()[peaks]
        kept = peaks[size >= _least_size(size, match, threshold)]
        sweep, sample = np.unravel_index(kept, match.shape)
        onset = sample + round(curve.onset[0]) - lead
        again = Candidates(
            sweep, onset.clip(0, match.shape[1] - 1), match[sweep, sample]
        )
        again = again.where(
            ~touches(ignored, sweep, onset - rise, onset + rise + decay)
        )
        if len(again.size) < len(found.size) / 2:
            break
        found = again
    return found


def _spectrum(sweeps: np.ndarray, ignored: np.ndarray, length: int) -> np.ndarray:
    """The noise's power at each frequency of `length` samples, up to a factor."""
    whole = sweeps.shape[1] // length * length
    clear = ~ignored[:, :whole].reshape(-1, length).any(axis=1)
    rows = np.flatnonzero(clear if clear.any() else ~clear)
    rows = rows[:: len(rows) // _PIECES + 1]
    sweep, piece = np.divmod(rows, whole // length)
    pieces = sweeps[sweep[:, None], piece[:, None] * length + np.arange(length)[None]]
    power = signal.periodogram(pieces, window="hann")[1].mean(axis=0)
    power[0] = power[1]
    power = ndimage.uniform_filter1d(power, 3)
    # A floor keeps the filter out of the amplifier's stopband, where no event is either.
    return power + power.mean()


def _least_size(sizes: np.ndarray, match: np.ndarray, threshold: float) -> float:
    """The lowest size at which noise makes only `_FALSE_SHARE` of the peaks.

    By Rice's formula, Gaussian noise crosses z upward exp(-z²/2) times as often as 0.
    """
    crossings = np.sum((match[:, 1:] > 0) & (match[:, :-1] <= 0))
    sizes = np.sort(sizes)[::-1]
    expected = crossings * np.exp(-(sizes**2) / 2)
    allowed = sizes[expected <= _FALSE_SHARE * np.arange(1, len(sizes) + 1)]
    least = allowed.min(initial=threshold)
    needed = (
        np.median(sizes[sizes >= least]) - _BELOW_MEDIAN if len(allowed) else threshold
    )
    return float(max(least, min(needed, _HIGHEST * threshold)))
