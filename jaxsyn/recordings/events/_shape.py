"""Whether a mean waveform is a synaptic response, and whether sweeps are aligned on one."""

import numpy as np
from scipy import ndimage, signal

from ._edges import first_where, robust_std, typical_sweep
from ._transients import SPIKE_HEIGHT

# The limits below were chosen by trial; see this folder's __init__.py.
_LONGEST_ALIGNED = 20_000  # samples; longer sweeps are searched for events
_MEDIAN_ERROR = 1.25  # the standard error of a Gaussian median over the mean's, √(π/2)
_SHARED_PEAK = 8  # standard errors that a response which sweeps share must reach
# The one response of an averaged sweep must reach so many standard deviations.
_AVERAGED_PEAK = 30
_LEAST_EXTENT = 0.005  # of the sweep, in which it must be over a quarter of its peak
_MOST_AGAINST = 0.15  # the share of the sweeps that may go the other way
# From 80% to 20%, a decay takes this many times as long as the rise at the least. The
# ratio is 5.5 for an alpha function, and 1 for a spike or a pair of ramps.
_LEAST_ASYMMETRY = 1.5
# In standard deviations of the noise: the least second phase that counts, and the least
# peak whose asymmetry is judged.
_CLEAR_PHASE, _CLEAR_PEAK = 6, 15
# A second phase marks a spike only if the first stays above half its peak for under so many ms.
_BROADEST_SPIKE = 3.0
_BRIEFEST = 0.4  # ms above half the peak; the fastest synaptic currents known take about so long
_DECAYS_WITHIN = 500.0  # ms; a level that lasts longer is a step or a drift
_TWO_PHASES = "spikes or artefacts: brief, and with two phases of opposite sign"


def aligned_response(sweeps: np.ndarray, interval: float) -> np.ndarray | None:
    """The response that most sweeps share, if it takes up a fair part of them."""
    count, length = sweeps.shape
    if count < 3 or length > _LONGEST_ALIGNED:
        return None
    typical = typical_sweep(sweeps)
    about = sweeps - np.median(sweeps, axis=1)[:, None] - typical[None]
    error = _MEDIAN_ERROR * robust_std(about) / np.sqrt(count)
    shape = about_baseline(typical)
    peak = shape[np.abs(shape).argmax()]
    if (
        abs(peak) < _SHARED_PEAK * error
        or np.mean(shape / peak > 0.25) <= _LEAST_EXTENT
    ):
        return None
    if max(shape[[0, -1]] / peak) > 0.5 and length * interval > _DECAYS_WITHIN:
        return None
    # Steps of either sign leave a median too, but some sweeps go against it.
    centred = shape - shape.mean()
    against = sweeps @ centred < -0.5 * (centred @ centred)
    return shape if against.mean() <= _MOST_AGAINST else None


def averaged_response(sweeps: np.ndarray) -> np.ndarray | None:
    """The one large response that one or two sweeps hold, as an average of many does."""
    if len(sweeps) > 2 or sweeps.shape[1] > _LONGEST_ALIGNED:
        return None
    shape = about_baseline(sweeps.mean(axis=0))
    peak, noise = shape[np.abs(shape).argmax()], robust_std(np.diff(shape))
    if abs(peak) < _AVERAGED_PEAK * noise:
        return None
    smooth = ndimage.uniform_filter1d(shape / peak, 5)
    stretches = ndimage.label(np.abs(smooth) > 0.1)[0]
    is_alone = (
        len(set(stretches[np.abs(smooth) > 0.2])) == 1 and not stretches[[0, -1]].any()
    )
    return (
        shape
        if is_alone and len(signal.find_peaks(smooth, prominence=0.1)[0]) == 1
        else None
    )


def about_baseline(trace: np.ndarray) -> np.ndarray:
    """A response less the level at one of its ends: the one further from its peak."""
    ends = trace[: max(1, len(trace) // 50)], trace[-len(trace) // 50 :]
    first, last = (trace - np.median(end) for end in ends)
    # Only a response that is under way at the first sample has its baseline at the end.
    begun = np.abs(first).max() < 1.2 * abs(np.median(last[: len(ends[0])]))
    early = np.abs(last).argmax() < len(trace) // 10
    return (
        last
        if begun and early and np.abs(last).max() > 1.05 * np.abs(first).max()
        else first
    )


def objection(mean: np.ndarray, unit: str, interval: float) -> str | None:
    """Why an upward mean waveform, about a level of 0, is not synaptic, if it is not."""
    top = int(mean.argmax())
    rise = first_where(mean[top::-1] < mean[top] / 2)
    smooth = ndimage.gaussian_filter1d(mean, max(rise / 4, 0.1), mode="nearest")
    top = int(smooth.argmax())
    peak, noise = smooth[top], robust_std(mean - smooth)
    if peak <= 0:
        return None
    # The rebound of a spike may be its steepest edge, with the spike itself just before.
    trough = np.sum(smooth < smooth.min() / 2)
    deep = -smooth.min() > max(peak / 2, _CLEAR_PHASE * noise)
    if (
        deep
        and trough * interval < _BROADEST_SPIKE
        and 0 < top - smooth.argmin() < 3 * trough
    ):
        return _TWO_PHASES
    back, ahead = smooth[top::-1] / peak, smooth[top:] / peak
    if back.min() > 0.2 or ahead.min() > 0.2:
        return None  # the sweeps do not show enough of it to tell

    def reach(side: np.ndarray, share: float) -> float:
        i = first_where(side < share)
        return i - (share - side[i]) / (side[i - 1] - side[i])

    half_width = reach(back, 0.5) + reach(ahead, 0.5)
    if half_width * interval < _BRIEFEST:
        return "noise or glitches: they are briefer than any synaptic current"
    near = smooth[max(0, top - int(3 * half_width)) : top + int(3 * half_width) + 1]
    if half_width * interval < _BROADEST_SPIKE:
        if near.min() < -max(0.25 * peak, _CLEAR_PHASE * noise):
            return _TWO_PHASES
        if unit == "mV" and peak > SPIKE_HEIGHT:
            return f"action potentials: brief, and {peak:.0f} mV high"
    up, down = (reach(side, 0.2) - reach(side, 0.8) for side in (back, ahead))
    if down < _LEAST_ASYMMETRY * up and peak > _CLEAR_PEAK * noise:
        return "spikes, artefacts or ramps: they fall about as fast as they rise"
    return None
