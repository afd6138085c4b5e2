"""Cutting out the response to each stimulus, failures included."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._recording import check_sample_count
from ._edges import (
    SURVEYED,
    cut,
    edges,
    first_where,
    robust_std,
    samples,
    spans,
    touches,
    widths,
)
from ._spontaneous import (
    AT_END,
    BY_PULSE,
    DECAYS_KEPT,
    FEWEST_AFTER,
    FEWEST_BEFORE,
    Options,
)
from ._stimuli import RESPONSES, Stimuli
from ._transients import action_potentials, artefact_extent, find_transients

# The limits below were chosen by trial; see this folder's __init__.py.
_LONGEST = 1000.0  # ms after a stimulus in which its response is followed
_LATEST_RISE = 100.0  # ms after a stimulus within which its response rises
_LEAD = 5.0  # ms before a stimulus that show an artefact's baseline
_ARTEFACT_WITHIN = 1.5  # ms between a stimulus and the peak of its artefact
_RESPONDS = 5.0  # standard errors by which the mean must rise after the stimuli
_FAILS = 4.0  # standard deviations of the noise under which a response is a failure
# A late rise is a response if it is this many times that limit, and has this share of
# the usual response's size.
_LATE_MARGIN, _LATE_SHARE = 1.5, 0.75
_SCALES = (0.25, 1.0, 4.0, 16.0)  # ms over which a mean response may rise
_MOST_AVERAGED = 500  # responses that settle the time course


class Evoked(NamedTuple):
    """The responses to stimuli. Rows are those of the stimuli with no reason to drop."""

    stimuli: Stimuli
    reasons: np.ndarray
    sign: int
    offsets: np.ndarray
    responses: np.ndarray
    baselines: np.ndarray
    failures: np.ndarray
    blanked: int  # samples of each artefact
    mask: np.ndarray  # of the samples that stimuli and responses take up
    responds: bool  # whether the mean response stands out of the noise
    in_step: bool = False  # whether stimuli came while the command was stepped


class _MeanResponse(NamedTuple):
    """The mean response, with times in samples from the stimulus."""

    sign: int
    size: float  # of its rise, in standard errors
    foot: int
    top: int
    decay: int


def find_evoked(
    sweeps: np.ndarray,
    stimuli: Stimuli,
    pulses: np.ndarray,
    unit: str,
    interval: float,
    options: Options,
) -> Evoked:
    """Blank the artefacts, and cut out what follows each stimulus up to the next."""
    sweep, sample, length = stimuli.sweep, stimuli.sample, sweeps.shape[1]
    gaps = np.where(np.diff(sweep) == 0, np.diff(sample), length)
    start, stop = _artefact(sweeps, stimuli, interval)
    clean = _blanked(sweeps, stimuli, start, stop)
    room = max(int(gaps.min(initial=length)) + start, stop + 4)
    reach = min(
        room, max(int(np.median(length - sample)), 4), samples(_LONGEST, interval)
    )
    # Windows stop short of a pulse that most stimuli have before or after them.
    around = cut(pulses, *_some(stimuli), np.arange(-reach, reach)).mean(axis=0) > 0.5
    clear, ahead = first_where(around[reach - 1 :: -1]), first_where(around[reach:])
    reach = max(ahead, stop + 4)
    course = _course(clean, stimuli, pulses, stop, reach, interval, options.sign)
    rise = max(1, course.top - course.foot)
    extent = course.top + max(DECAYS_KEPT * course.decay, FEWEST_AFTER)

    before = (
        min(max(3 * course.decay // 2, 2 * rise, FEWEST_BEFORE), max(room // 5, 2))
        - start
    )
    before = max(min(before, clear, int(np.median(sample[stimuli.place == 0]))), 1)
    after = min(extent, reach)
    # A last stimulus near the end shortens all responses, unless by more than half.
    after = int(
        np.min(length - sample, initial=after, where=length - sample > after / 2)
    )
    if options.window:
        before, after = (min(samples(x, interval), length + 1) for x in options.window)
    window = sweep, sample - before, sample + after
    spikes = np.zeros(sweeps.shape, bool)
    if unit == "mV":
        spikes[action_potentials(clean, interval)] = True
    faults = {
        AT_END: (window[1] < 0) | (window[2] > length),
        BY_PULSE: touches(pulses, *window),
        "action potential": touches(spikes, *window),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    kept = reasons == ""
    check_sample_count(len(sweep) * (max(before, 2 * rise) + after))

    # A longer lead gives the edges room at the very start of a response.
    lead = max(before, 2 * rise)
    offsets = np.arange(-lead, after)
    quiet = (offsets >= -before) & (offsets < max(start, 1 - before))
    responses = cut(clean, sweep, sample, offsets)
    baselines = responses[:, quiet].mean(axis=1)
    first = np.r_[True, (np.diff(sweep) > 0) | (gaps > extent)]
    rest = baselines[np.maximum.accumulate(np.where(first, np.arange(len(first)), 0))]
    responses -= rest[:, None]
    if not first.all():
        last = np.r_[first[1:], True] & ~first
        ends = cut(clean, sweep[last], sample[last], np.arange(2 * room))
        ends = ends[:, : max(4, np.min(length - sample[last]))] - rest[last, None]
        time = _tail_time(course.sign * ends.mean(axis=0), course)
        tail = np.exp(-np.maximum(offsets + before, 0) / time)
        responses -= np.outer((baselines - rest) / tail[quiet].mean(), tail)

    mask = spans(sweeps.shape, sweep, sample + start - 1, sample + extent)
    width = max(rise, samples(_SCALES[0], interval))
    noise = robust_std(edges(clean, width), mask | pulses)
    # A large response takes longer to sink into the noise, and its decay is no event.
    heights = np.maximum((course.sign * responses).max(axis=1) / noise, 1)
    sunk = course.top + (course.decay * (np.log(heights) + 2)).astype(int)
    mask |= spans(sweeps.shape, sweep, sample, sample + sunk)
    failures = _failures(course.sign * responses, offsets, course, stop, width, noise)
    return Evoked(
        stimuli,
        reasons,
        course.sign,
        offsets[lead - before :],
        responses[kept, lead - before :],
        baselines[kept],
        failures[kept],
        stop - start,
        mask,
        course.size > _RESPONDS,
    )


def _failures(
    upward: np.ndarray,
    offsets: np.ndarray,
    course: _MeanResponse,
    stop: int,
    width: int,
    noise: float,
) -> np.ndarray:
    """Whether each row lacks a rise that stands out where the mean rises."""
    rises, least = edges(upward, width), _FAILS * noise
    if 0 < stop <= offsets[-1]:  # what the blanking left of the artefact is no response
        least += max(0, np.median(upward[:, offsets == stop]))
    begun = offsets >= course.foot - width
    soon = rises[:, begun & (offsets <= course.top + width)].max(axis=1, initial=0)
    late = rises[:, begun & (offsets <= course.top + course.decay)].max(
        axis=1, initial=0
    )
    # Where latencies vary widely, a late rise counts if it is as large as most.
    usual = np.median(soon[soon > least]) if np.any(soon > least) else np.inf
    return (soon <= least) & (late <= max(_LATE_MARGIN * least, _LATE_SHARE * usual))


def _some(stimuli: Stimuli) -> tuple[np.ndarray, np.ndarray]:
    """The sweeps and samples of some of the stimuli, spread evenly over all of them."""
    count = len(stimuli.sweep)
    chosen = np.unique(np.linspace(0, count - 1, _MOST_AVERAGED).astype(int))
    return stimuli.sweep[chosen], stimuli.sample[chosen]


def _artefact(sweeps: np.ndarray, stimuli: Stimuli, interval: float) -> tuple[int, int]:
    """The samples that the artefact takes up, from the stimulus; (0, 0) without one."""
    lead = max(8, samples(_LEAD, interval))
    if stimuli.source == RESPONSES:
        return 0, 0
    mean = cut(sweeps, *_some(stimuli), np.arange(-lead, 2 * lead)).mean(axis=0)
    mean -= np.median(mean[lead // 4 : 3 * lead // 4])
    # The noise is judged before the stimulus, and the search stays close to it.
    padded = np.r_[np.tile(np.r_[mean[: lead // 2], mean[: lead // 2][::-1]], 8), mean]
    found = find_transients(padded[None], np.zeros((1, len(padded)), bool), interval)
    tops = found.sample - (len(padded) - len(mean))
    tops = tops[np.abs(tops - lead) <= max(2, samples(_ARTEFACT_WITHIN, interval))]
    if not len(tops):
        return 0, 0
    start, stop = artefact_extent(mean, tops[0], interval)
    if len(tops) > 1:
        stop = max(stop, artefact_extent(mean, tops[-1], interval)[1])
    return min(start - lead, 0), max(stop - lead, 1)


def _blanked(sweeps: np.ndarray, stimuli: Stimuli, start: int, stop: int) -> np.ndarray:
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


def _course(
    clean: np.ndarray,
    stimuli: Stimuli,
    pulses: np.ndarray,
    stop: int,
    reach: int,
    interval: float,
    sign: int | None,
) -> _MeanResponse:
    """The sign and the timing of the mean response, from its most significant edge."""
    sweep, sample = _some(stimuli)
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
        decay = int(min(decay / np.log(shape[top] / shape[-1]), _LONGEST / interval))
    return _MeanResponse(
        way, float(size), max(foot - lead, 0), top - lead, max(1, decay)
    )


def _tail_time(mean: np.ndarray, course: _MeanResponse) -> float:
    """The time constant, in samples, of the late decay after the last of a train."""
    late = mean[min(course.top + (len(mean) - course.top) // 4, len(mean) - 2) :]
    first, second = map(np.mean, np.array_split(late, 2))
    if not 0 < second < first:
        return course.decay
    return max(len(late) / 2 / np.log(first / second), course.decay / 2)
