"""A first look at the mean of all responses: its artefact, its sign and its timing."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ._edges import (
    SURVEYED,
    cut,
    edges,
    first_where,
    robust_std,
    samples,
    spans,
    widths,
)
from ._spontaneous import DECAYS_KEPT, FEWEST_AFTER
from ._stimuli import ONE_STIMULUS, RESPONSES, Stimuli
from ._transients import artefact_extent, find_transients

# The limits below were chosen by trial; see this folder's __init__.py.
LONGEST = 1000.0  # ms after a stimulus in which its response is followed
_LATEST_RISE = 100.0  # ms after a stimulus within which its response rises
_LEAD = 5.0  # ms before a stimulus that show an artefact's baseline
_ARTEFACT_WITHIN = 1.5  # ms between a stimulus and the peak of its artefact
_SCALES = (0.25, 1.0, 4.0, 16.0)  # ms over which a mean response may rise
# Crosstalk has so many standard deviations, and is over once it stays under this share of its peak.
_CLEAR_CROSSTALK, _OVER_SHARE = 12, 0.3
_MOST_AVERAGED = 500  # responses that settle the time course


class Artefact(NamedTuple):
    """Where an artefact starts, and where its spike and its tail end. All are 0 without one."""

    start: int = 0
    stop: int = 0
    settled: int = 0


class MeanResponse(NamedTuple):
    """The mean response, with times in samples from the stimulus."""

    sign: int
    size: float  # of its rise, in standard errors
    foot: int
    top: int
    decay: int


def some_of(stimuli: Stimuli) -> tuple[np.ndarray, np.ndarray]:
    """The sweeps and samples of some of the stimuli, spread evenly over all of them."""
    count = len(stimuli.sweep)
    chosen = np.unique(np.linspace(0, count - 1, _MOST_AVERAGED).astype(int))
    return stimuli.sweep[chosen], stimuli.sample[chosen]


def artefact_of(
    sweeps: np.ndarray, stimuli: Stimuli, unit: str, interval: float
) -> Artefact:
    """The samples that the artefact takes up, from the stimulus."""
    lead = max(8, samples(_LEAD, interval))
    mean = cut(sweeps, *some_of(stimuli), np.arange(-lead, 2 * lead)).mean(axis=0)
    mean -= np.median(mean[lead // 4 : 3 * lead // 4])
    if unit == "mV" and (crosstalk := _crosstalk(mean, lead, interval)).stop:
        return crosstalk
    if stimuli.source == RESPONSES:
        return Artefact()
    # The noise is judged before the stimulus, and the search stays close to it.
    padded = np.r_[np.tile(np.r_[mean[: lead // 2], mean[: lead // 2][::-1]], 8), mean]
    found = find_transients(padded[None], np.zeros((1, len(padded)), bool), interval)
    tops = found.sample - (len(padded) - len(mean))
    # The spike of a presynaptic cell, or the pulse's end, may leave a second one.
    is_near = np.abs(tops - lead) <= max(2, samples(_ARTEFACT_WITHIN, interval))
    tops = tops[
        is_near
        | (is_near.any() & (tops > lead) & (tops - lead < ONE_STIMULUS / interval))
    ]
    if not len(tops):
        return Artefact()
    start = artefact_extent(mean, tops[0], interval)[0]
    stop, settled = (
        np.max([artefact_extent(mean, top, interval)[1:] for top in tops], 0) - lead
    )
    return Artefact(min(start - lead, 0), max(int(stop), 1), max(int(settled), 1))


def _crosstalk(mean: np.ndarray, lead: int, interval: float) -> Artefact:
    """A deflection that is over too soon to be a potential, as from a presynaptic pipette."""
    size = np.abs(ndimage.uniform_filter1d(mean, samples(_SCALES[0], interval)))
    large = np.flatnonzero(size > _OVER_SHARE * size.max()) - lead
    is_clear = size.max() > _CLEAR_CROSSTALK * robust_std(size[: lead // 2])
    if not (is_clear and -lead / 2 < large[0] and large[-1] < ONE_STIMULUS / interval):
        return Artefact()
    margin = samples(_SCALES[0], interval)
    return Artefact(
        min(int(large[0]) - margin, 0), *[max(int(large[-1]) + margin, 1)] * 2
    )


def blanked(sweeps: np.ndarray, stimuli: Stimuli, start: int, stop: int) -> np.ndarray:
    """The sweeps with a straight line in place of each artefact."""
    if start == stop:
        return sweeps
    clean, offsets = sweeps.copy(), np.arange(start, stop)
    sides = start - np.arange(1, 5), stop + np.arange(2)
    ends = [cut(sweeps, stimuli.sweep, stimuli.sample, x).mean(axis=1) for x in sides]
    columns = (stimuli.sample[:, None] + offsets[None]).clip(0, sweeps.shape[1] - 1)
    clean[stimuli.sweep[:, None], columns] = np.linspace(
        ends[0], ends[1], len(offsets), axis=1
    )
    return clean


def mean_response(
    clean: np.ndarray,
    stimuli: Stimuli,
    pulses: np.ndarray,
    stop: int,
    reach: int,
    interval: float,
    sign: int | None,
) -> MeanResponse:
    """The sign and the timing of the mean response, from its most significant edge."""
    sweep, sample = some_of(stimuli)
    lead = samples(_SCALES[-1], interval)
    offsets = np.arange(-lead, reach)
    rows = cut(clean, sweep, sample, offsets)
    rows -= rows[:, max(0, lead - samples(1.0, interval)) : lead].mean(axis=1)[:, None]
    mean = rows.mean(axis=0)
    # What remains of the last response, or of the artefact, is no rise.
    mean[: lead + stop] = mean[min(lead + stop, len(mean) - 1)] if stop else 0
    size, way, edge, width = 0.0, sign or -1, lead + stop, 1
    for scale in widths(_SCALES, interval, clean.shape[1]):
        error = robust_std(edges(clean[:, :SURVEYED], scale), pulses[:, :SURVEYED])
        change = edges(mean, scale) / (error / np.sqrt(len(rows)))
        change[lead + samples(_LATEST_RISE, interval) :] = 0
        ahead = ndimage.uniform_filter1d(mean, scale, origin=-(scale // 2))
        change[change * ahead <= 0] = 0  # a response leaves the baseline
        strength = np.abs(change) if sign is None else sign * change
        if strength[i := int(strength.argmax())] > size:
            size, way, edge, width = strength[i], int(np.sign(change[i])), i, scale
    shape = ndimage.gaussian_filter1d(way * mean, max(width / 8, 0.5), mode="nearest")
    begin = max(lead + stop, edge - 2 * width)
    begin = min(begin, len(shape) - 1)
    top = begin + int(shape[begin : edge + 4 * width + lead].argmax())
    floor = shape[min(lead + stop, top) : top + 1].min()
    foot = top - first_where(shape[top::-1] <= floor + 0.1 * (shape[top] - floor))
    decay = first_where(shape[top:] < shape[top] / np.e)
    if top + decay == len(shape) and 0 < shape[-1] < shape[top]:  # the next one came
        decay = int(min(decay / np.log(shape[top] / shape[-1]), LONGEST / interval))
    return MeanResponse(
        way, float(size), max(foot - lead, 0), top - lead, max(1, decay)
    )


def taken_up(
    clean: np.ndarray,
    stimuli: Stimuli,
    pulses: np.ndarray,
    course: MeanResponse,
    artefact: Artefact,
    late: np.ndarray,
    interval: float,
) -> np.ndarray:
    """The mask of artefacts and responses, each of which is `late` by so many samples."""
    sweep, sample = stimuli.sweep, stimuli.sample
    extent = course.top + max(DECAYS_KEPT * course.decay, FEWEST_AFTER)
    mask = spans(
        clean.shape, sweep, sample + artefact.start - 1, sample + late + extent
    )
    width = max(course.top - course.foot, samples(_SCALES[0], interval))
    noise = robust_std(edges(clean, width), mask | pulses)
    # A large response takes longer to sink into the noise, and its decay is no event.
    rest = cut(clean, sweep, sample, artefact.start - np.arange(1, 2 * width + 1))
    peaks = cut(clean, sweep, sample + late, np.arange(course.top + course.decay))
    heights = (course.sign * (peaks - rest.mean(axis=1)[:, None])).max(axis=1)
    decays = np.log(np.maximum(heights / noise, 1)) + 2
    sunk = course.top + (course.decay * decays).astype(int)
    return mask | spans(clean.shape, sweep, sample, sample + late + sunk)
