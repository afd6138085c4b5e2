"""Changes too brief to be synaptic: stimulus artefacts, spikes and glitches."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from .._recording import Recording
from ._edges import FASTEST_EDGE, cut, edges, first_where, robust_std, samples, spans

# The limits below were chosen by trial; see this folder's __init__.py.
_SHARP = 8.0  # standard deviations of the noise that a transient's edge must reach
_APART = 2.0  # ms that lie between two transients at the least
_SOONEST = 0.6  # ms from an artefact to the steepest rise of its response
_AROUND = (1.5, 2.5)  # ms that are looked at before and after the steepest edge
_PEAK_WITHIN = 0.6  # ms between the steepest edge and the peak
# Two phases are of like size if the smaller has this share of the larger.
_ALIKE = 0.75
_MIRRORED = 0.4  # A fall is as fast as a rise if it has this share of its slope.
# A transient is over once it stays under this share of its height for this many ms.
_OVER_SHARE, _OVER_FOR = 0.3, 0.3
# The ms within which a transient is over: if it falls as fast as it rises, and if not.
_OVER = (1.8, 0.8)
_NEGLIGIBLE = 0.25  # of its height: a smaller remainder or second phase does not count
_GLITCH = 0.2  # ms above half its height; the fastest synaptic currents take longer
_LONGEST_BLANK = 5.0  # ms of an artefact that are blanked at the most
# An artefact starts where the mean exceeds this many standard deviations of the noise,
# and this share of its peak.
_START_NOISE, _START_SHARE = 4, 0.02
# It goes on while its slope exceeds this share of its steepest and this many standard
# deviations, and ends once it has been calm for this many ms.
_BUSY_SLOPE, _BUSY_NOISE, _CALM_FOR = 0.1, 6, 0.2
SPIKE_HEIGHT = 35.0  # mV by which an action potential rises and falls
_SPIKE_REACH = 5.0  # ms within which it does either
_BRIEFEST_SPIKE = 0.3  # ms above half its height, for the briefest action potential
_AFTER_CURRENT, _AFTER_POTENTIAL = 10.0, 100.0  # ms that are masked after a spike


class Transients(NamedTuple):
    """Brief transients, in the order of their sweeps and times."""

    sweep: np.ndarray
    sample: np.ndarray  # of the peak
    height: np.ndarray  # signed
    width: np.ndarray  # ms above half that height
    spiky: np.ndarray  # whether it has two phases, or is only a glitch

    def not_action_potentials(self, unit: str) -> "Transients":
        """The transients that are lower or briefer than an action potential."""
        high = self.height > 0.75 * SPIKE_HEIGHT
        return self.where(~(high & (self.width > _BRIEFEST_SPIKE) & (unit == "mV")))

    def where(self, chosen: np.ndarray) -> "Transients":
        return Transients(*(column[chosen] for column in self))


def find_transients(
    sweeps: np.ndarray, ignored: np.ndarray, interval: float
) -> Transients:
    """Sharp edges after which the sweep is back near its level within a ms or two."""
    change = edges(sweeps, samples(FASTEST_EDGE, interval))
    least = _SHARP * robust_std(change, ignored)
    change[ignored] = 0
    size, apart = np.abs(change).ravel(), samples(_APART, interval)
    peaks = signal.find_peaks(size, least, distance=apart)[0]
    found, brief = _described(sweeps, change, peaks, least, interval)
    # A large response may rise faster than the artefact just before it, and hide it.
    lags = np.arange(samples(_SOONEST, interval), apart + 1)
    ahead = (peaks[~brief, None] - lags[None]).clip(0)
    hidden = ahead[np.arange(len(ahead)), size[ahead].argmax(axis=1)]
    previous = np.r_[-apart, peaks[:-1]][: len(peaks)][~brief]
    hidden = hidden[(size[hidden] > 2 * least) & (hidden - previous >= apart)]
    more, also = _described(sweeps, change, hidden, least, interval)
    both = zip(found.where(brief), more.where(also), strict=True)
    found = Transients(*map(np.concatenate, both))
    return found.where(np.lexsort((found.sample, found.sweep)))


def _described(
    sweeps: np.ndarray,
    change: np.ndarray,
    peaks: np.ndarray,
    least: float,
    interval: float,
) -> tuple[Transients, np.ndarray]:
    """What lies at each of the `peaks` of the flattened edges, and whether it is brief."""
    sweep, sample = np.unravel_index(peaks, sweeps.shape)
    before, after = (max(4, samples(x, interval)) for x in _AROUND)
    offsets = np.arange(-before, after + 1)
    shapes, slopes = (cut(x, sweep, sample, offsets) for x in (sweeps, change))
    shapes -= np.median(shapes[:, : before // 3], axis=1)[:, None]
    near = np.abs(offsets) <= max(2, samples(_PEAK_WITHIN, interval))
    sizes = np.where(near[None], np.abs(shapes), 0)
    # The first of two phases of like size marks the time, whichever noise makes larger.
    top = (sizes >= _ALIKE * sizes.max(axis=1, initial=0)[:, None]).argmax(axis=1)
    height = shapes[np.arange(len(top)), top]
    shapes /= np.where(height == 0, np.inf, height)[:, None]
    up, down = slopes.max(axis=1, initial=0), -slopes.min(axis=1, initial=0)
    mirrored = np.minimum(up, down) > _MIRRORED * np.maximum(up, down)

    since = offsets[None] - offsets[top][:, None]
    envelope = ndimage.maximum_filter1d(
        np.abs(shapes), max(2, samples(_OVER_FOR, interval))
    )
    limit = np.maximum(np.where(mirrored, *_OVER) / interval, 2)[:, None]
    brief = ((envelope < _OVER_SHARE) & (since > 0) & (since <= limit)).any(axis=1)
    brief &= np.ptp(shapes[:, : before // 2], axis=1) < 0.5  # it starts from rest
    ends = np.abs(np.median(shapes[:, -after // 4 :], axis=1)) < _NEGLIGIBLE
    other_phase = -shapes.min(axis=1, initial=0)
    biphasic = (other_phase > _NEGLIGIBLE) & (
        other_phase * np.abs(height) > 0.75 * least
    )
    high = np.sum(shapes > 0.5, axis=1)
    glitch = high <= samples(_GLITCH, interval)
    glitch &= np.abs(np.sum(shapes * (since > 2), axis=1)) < 0.1 * after
    # Slow sampling makes a glitch of any fast event.
    spiky = mirrored & ends & (biphasic | (glitch & (interval <= _GLITCH)))
    found = Transients(sweep, sample + offsets[top], height, high * interval, spiky)
    return found, brief & (height != 0)


def artefact_extent(
    mean: np.ndarray, top: int, interval: float
) -> tuple[int, int, int]:
    """The first sample of the artefact that peaks at `top`, and the ends of its spike and tail.

    The tail ends where `mean`, which starts at a level of 0, stops falling back to that level.
    """
    size, slope = np.abs(mean), np.abs(np.diff(mean, append=mean[-1]))
    noise = robust_std(mean[: max(3, top // 2)])
    stirred = size > max(_START_NOISE * noise, _START_SHARE * size[top])
    # The gap between two phases of an artefact is not its start.
    stirred = ndimage.maximum_filter1d(stirred, 3)
    start = max(
        top - first_where(~stirred[top::-1]), top - samples(_APART, interval), 1
    )
    reach = slice(top, top + samples(_LONGEST_BLANK, interval))
    width = max(2, samples(_CALM_FOR, interval))
    near = slope[start : top + width].max()
    busy = (slope > max(_BUSY_SLOPE * near, _BUSY_NOISE * noise)) | (
        size > _OVER_SHARE * size[top]
    )
    busy = ndimage.maximum_filter1d(busy, width, origin=-(width // 2))
    calm = first_where(~busy[reach])
    tail = ndimage.uniform_filter1d(size[reach][calm:], width, mode="nearest")
    over = (np.diff(tail, append=np.inf) >= 0) | (tail < noise)
    return start, top + calm, top + calm + first_where(over)


def action_potentials(sweeps: np.ndarray, interval: float) -> tuple[np.ndarray, ...]:
    """The sweep and the sample of each action potential in a potential."""
    reach = samples(_SPIKE_REACH, interval)
    peaks = [
        signal.find_peaks(
            sweep,
            np.min(sweep) + SPIKE_HEIGHT,
            prominence=SPIKE_HEIGHT,
            distance=samples(_APART, interval),
            wlen=2 * reach + 1,
        )[0]
        for sweep in sweeps
    ]
    return np.repeat(np.arange(len(peaks)), list(map(len, peaks))), np.concatenate(
        peaks
    )


def find_spikes(
    recording: Recording, transients: Transients, evoked: np.ndarray | None
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Find the spikes and stray artefacts that lie outside the `evoked` mask.

    Returns:
        Their sweeps and samples, and a mask of them and of what follows them.
    """
    sweeps, interval = recording.sweeps, recording.interval
    spiky = transients.where(transients.spiky)
    sweep, sample = spiky.sweep, spiky.sample
    after = np.full(len(sweep), samples(_AFTER_CURRENT, interval))
    if recording.unit == "mV":
        rows, peaks = action_potentials(sweeps, interval)
        lasting = np.full(len(rows), samples(_AFTER_POTENTIAL, interval))
        known = spans(sweeps.shape, rows, peaks - lasting // 5, peaks + lasting)
        own = ~known[sweep, sample]
        sweep, sample = np.r_[sweep[own], rows], np.r_[sample[own], peaks]
        after = np.r_[after[own], lasting]
    if evoked is not None:
        sweep, sample, after = (
            x[~evoked[sweep, sample]] for x in (sweep, sample, after)
        )
    return (sweep, sample), spans(
        sweeps.shape, sweep, sample - after // 5 - 2, sample + after
    )
