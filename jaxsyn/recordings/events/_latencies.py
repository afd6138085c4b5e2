"""How much later than the template each evoked response begins.

A response shows as an edge: a high value of the trace after a filter that matches the template's
rise. Times are in samples, and a shift counts from the template's own onset.
"""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from ._amplitudes import Background, Binned
from ._edges import cut, robust_std
from ._stimuli import Stimuli
from ._template import Template

# The limits below were chosen by trial; see this folder's __init__.py.
CLEAR_EDGE = 5.0  # standard deviations from which an edge shows a response's latency
_ON_TIME = 0.4  # an edge at the usual time is preferred to a later one, if it has this share of it
_JITTERS = 0.08  # latencies vary if they spread by this share of the time to peak
# They are then sought within so many such spreads, or within the second number for a large edge.
_SPREADS, _MOST_SPREADS = 4.0, 20.0


def shortest_gap(stimuli: Stimuli, length: int) -> int:
    """The fewest samples from a stimulus to the next in its sweep, and at most `length`."""
    return int(np.diff(stimuli.sample)[np.diff(stimuli.sweep) == 0].min(initial=length))


def latency_shifts(
    binned: Binned,
    stimuli: Stimuli,
    template: Template,
    background: Background,
    bounds: np.ndarray | None,
) -> Float[np.ndarray, "stimuli"]:
    """The shift of each response. All are 0 unless latencies vary, or the user gave `bounds`."""
    heights, shifts = _edges(binned, stimuli, template, background, bounds)
    clear = CLEAR_EDGE * background.edge
    # A clear edge at the usual time is the response, even if a somewhat larger event follows.
    is_near = np.abs(shifts) <= template.to_peak
    width = 2 * (len(background.kernel) // 2) + 1
    tops = heights * (heights == ndimage.maximum_filter1d(heights, width))
    least = np.maximum(clear, _ON_TIME * heights.max(1))
    heights[np.ix_(tops[:, is_near].max(1, initial=0) > least, ~is_near)] = -np.inf

    def highest(otherwise: float) -> np.ndarray:
        return np.where(heights.max(1) > clear, shifts[heights.argmax(1)], otherwise)

    if bounds is not None:
        return highest(np.clip(0, shifts[0], shifts[-1]))
    is_clear = heights.max(1) > clear
    if not is_clear.any():
        return np.zeros(len(heights))
    found, usual = highest(0.0)[is_clear], np.median(heights.max(1)[is_clear])
    spread = robust_std(found) if np.ptp(found) > 0 else 0.0
    # Noise alone scatters a latency by about the time to peak over the edge's clearness.
    share = max(_JITTERS, 2 * background.edge / usual)
    if spread <= max(share * template.to_peak, binned.width):
        return np.zeros(len(heights))
    # Further out, an edge must be as large as half the usual response.
    away = np.abs(shifts - np.median(found))[None] / spread
    heights[
        ((heights < usual / 2) & (away > _SPREADS)) | (away > _MOST_SPREADS)
    ] = -np.inf
    return highest(0.0)


def _edges(
    binned: Binned,
    stimuli: Stimuli,
    template: Template,
    background: Background,
    bounds: np.ndarray | None,
) -> tuple[Float[np.ndarray, "stimuli shifts"], Float[np.ndarray, "shifts"]]:
    """The height of the edge after each stimulus, at each shift that is possible."""
    room = shortest_gap(stimuli, binned.values.shape[1] * binned.width)
    if bounds is not None:
        earliest, latest = bounds
    else:
        # A response begins after the artefact. Without one, it may begin a little early.
        earliest = min(template.stop, template.onset) - (
            0 if template.stop else template.to_peak
        )
        duration = template.to_peak + template.decay
        latest = min(room - template.to_peak, 2 * template.onset + 4 * duration)
    reach = len(background.kernel) // 2  # the filter needs so many bins on either side
    first, last = (
        int(time // binned.width) for time in (earliest, max(latest, earliest))
    )
    bins = np.arange(first - reach, last + reach + 1)
    times, starts = binned.times(bins), stimuli.sample // binned.width
    rows = cut(binned.values, stimuli.sweep, starts, bins)
    rows -= template.tail_size * template.tail(times)[None]
    # What follows the next stimulus must not pass for a late response to this one.
    usable = (cut(binned.usable, stimuli.sweep, starts, bins) > 0) & (times < room)
    for row, known in zip(rows, usable, strict=True):
        if known.any():
            row[:] = np.interp(bins, bins[known], row[known])
    return background.heights(rows)[:, reach:-reach], times[
        reach:-reach
    ] - template.onset
