"""Whether a mean waveform is a synaptic response, and whether sweeps are aligned on one."""

import numpy as np
from scipy import ndimage

from ._edges import first_where, robust_std, typical_sweep

_LONGEST_ALIGNED = 20_000  # samples
# From 80% to 20%, a decay takes this many times as long as the rise at the least. The
# ratio is 5.5 for an alpha function, and 1 for a spike or a pair of ramps.
_LEAST_ASYMMETRY = 1.5
_SPIKE_WIDTH = 3.0  # ms above half the peak, up to which a second phase marks a spike
_SPIKE_HEIGHT = 35.0  # mV
_TWO_PHASES = "spikes or artefacts: brief, and with two phases of opposite sign"
_DECAYS_WITHIN = 500.0  # ms; a level that lasts longer is a step or a drift


def aligned_response(sweeps: np.ndarray, interval: float) -> np.ndarray | None:
    """The response that most sweeps share, if it takes up a fair part of them."""
    count, length = sweeps.shape
    if count < 3 or length > _LONGEST_ALIGNED:
        return None
    typical = typical_sweep(sweeps)
    about = sweeps - np.median(sweeps, axis=1)[:, None] - typical[None]
    error = 1.25 * robust_std(about) / np.sqrt(count)
    shape = about_baseline(typical)
    peak = shape[np.abs(shape).argmax()]
    if abs(peak) < 8 * error or np.mean(shape / peak > 0.25) <= 0.005:
        return None
    if max(shape[[0, -1]] / peak) > 0.5 and length * interval > _DECAYS_WITHIN:
        return None
    # Steps of either sign leave a median too, but some sweeps go against it.
    centred = shape - shape.mean()
    against = sweeps @ centred < -0.5 * (centred @ centred)
    return shape if against.mean() <= 0.15 else None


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
    deep = -smooth.min() > max(peak / 2, 6 * noise)
    if (
        deep
        and trough * interval < _SPIKE_WIDTH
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
    near = smooth[max(0, top - int(3 * half_width)) : top + int(3 * half_width) + 1]
    if half_width * interval < _SPIKE_WIDTH:
        if near.min() < -max(0.25 * peak, 6 * noise):
            return _TWO_PHASES
        if unit == "mV" and peak > _SPIKE_HEIGHT:
            return f"action potentials: brief, and {peak:.0f} mV high"
    up, down = (reach(side, 0.2) - reach(side, 0.8) for side in (back, ahead))
    if down < _LEAST_ASYMMETRY * up and peak > 15 * noise:
        return "spikes, artefacts or ramps: they fall about as fast as they rise"
    return None
