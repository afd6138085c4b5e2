"""Measuring and cutting out the response to each stimulus, failures included."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._recording import check_sample_count
from ._amplitudes import Background, Binned, Block, fit_block
from ._edges import cut, first_where, samples, spans, touches
from ._grouping import Grouping, group
from ._latencies import CLEAR_EDGE, latency_shifts, shortest_gap
from ._mean_response import (
    LONGEST,
    Artefact,
    MeanResponse,
    artefact_of,
    blanked,
    mean_response,
    some_of,
    taken_up,
)
from ._spontaneous import (
    AT_END,
    BY_PULSE,
    DECAYS_KEPT,
    FEWEST_AFTER,
    FEWEST_BEFORE,
    Options,
)
from ._stimuli import Stimuli
from ._template import Stretch, Template, fit_template
from ._transients import action_potentials

# The limits below were chosen by trial; see this folder's __init__.py.
_RESPONDS = 5.0  # standard errors by which the mean must rise after the stimuli
_FAILS = 4.0  # standard errors under which a response is a failure
# Without a response, the shape that is looked for: its latency, time to peak and decay in ms.
_USUAL = {"pA": (1.5, 1.2, 5.0), "mV": (1.5, 5.0, 25.0)}
# So many stimuli are measured at a time, with so many more on either side for their overlap.
_AT_ONCE, _BESIDE = 10, 3
# Sweeps get a template of their own if so many of them are this many times the size of all others.
_FEWEST_ALIKE, _UNLIKE = 4, 3.0
_QUIET_RISES = 6  # times to peak that the sweeps must have before any stimulus, to show their noise
_MOST_STRETCHES, _MOST_IN_STRETCH = 8, 12  # that settle the template


class Evoked(NamedTuple):
    """The responses to stimuli. Rows are those of the stimuli with no reason to drop."""

    stimuli: Stimuli
    grouping: Grouping
    reasons: np.ndarray
    sign: int
    offsets: np.ndarray
    responses: np.ndarray
    baselines: np.ndarray
    amplitudes: np.ndarray
    errors: np.ndarray
    failures: np.ndarray
    blanked: int  # samples of each artefact
    mask: np.ndarray  # of the samples that stimuli and responses take up
    responds: bool  # whether the mean response stands out of the noise
    in_step: bool = False  # whether stimuli came while the command was stepped


class _Measured(NamedTuple):
    """The model of all stimuli. Each has a block, a place among its stimuli, and their template."""

    template: Template
    shifts: np.ndarray
    blocks: list[tuple[Block, int, Template]]

    @property
    def amplitudes(self) -> np.ndarray:
        return np.array([block.sizes[0, place] for block, place, _ in self.blocks])

    @property
    def errors(self) -> np.ndarray:
        return np.array([block.errors[place] for block, place, _ in self.blocks])


def find_evoked(
    sweeps: np.ndarray,
    stimuli: Stimuli,
    pulses: np.ndarray,
    unit: str,
    interval: float,
    options: Options,
) -> Evoked:
    """Blank the artefacts, measure each response, and cut it out up to the next stimulus."""
    sweep, sample, length = stimuli.sweep, stimuli.sample, sweeps.shape[1]
    artefact = artefact_of(sweeps, stimuli, unit, interval)
    if options.blank is not None:
        artefact = Artefact(artefact.start, *[round(options.blank / interval)] * 2)
    clean = blanked(sweeps, stimuli, artefact.start, artefact.settled)
    spikes = np.zeros(sweeps.shape, bool)
    if unit == "mV":
        spikes[action_potentials(clean, interval)] = True
    clear, reach = _room(stimuli, pulses, artefact, interval)
    mean = mean_response(
        clean, stimuli, pulses, artefact.settled, reach, interval, options.sign
    )
    grouping = group(sweep, sample, interval)
    ignored = pulses | spans(
        sweeps.shape, sweep, sample + artefact.start, sample + artefact.stop
    )
    bounds = None if options.latency is None else np.array(options.latency) / interval

    def measured(course: MeanResponse, chosen: np.ndarray) -> _Measured:
        rows, numbers = np.unique(sweep[chosen], return_inverse=True)
        some = Stimuli(numbers, sample[chosen], stimuli.source)
        trains = Grouping(*(x[chosen] for x in grouping))
        return _measured(
            course.sign * sweeps[rows],
            ignored[rows],
            some,
            trains,
            artefact,
            course,
            bounds,
        )

    # If nothing stands out, the shape is not the mean's, which is then noise or artefact.
    for course in [mean] * (mean.size > _RESPONDS) + [
        _usual(unit, interval, artefact, options)
    ]:
        found = measured(course, np.arange(len(sweep)))
        scores = found.amplitudes / found.errors
        if np.quantile(scores, 0.9) > CLEAR_EDGE or np.mean(scores) > _FAILS:
            break
    for chosen in _by_size(sweep, found):
        for i, block in zip(chosen, measured(course, chosen).blocks, strict=True):
            found.blocks[i] = block
    template, amplitudes, errors = found.template, found.amplitudes, found.errors

    before, after = _window(
        stimuli, length, template, found.shifts, artefact, clear, reach
    )
    if options.window:
        before, after = (min(samples(x, interval), length + 1) for x in options.window)
    window = sweep, sample - before, sample + after
    faults = {
        AT_END: (window[1] < 0) | (window[2] > length),
        BY_PULSE: touches(pulses, *window),
        "action potential": touches(spikes, *window),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    kept, offsets = np.flatnonzero(reasons == ""), np.arange(-before, after)
    check_sample_count(len(kept) * len(offsets))
    rows = cut(sweeps, sweep[kept], sample[kept], offsets)
    baselines = rows[:, offsets < max(artefact.start, 1 - before)].mean(axis=1)
    for row, i in zip(rows, kept, strict=True):
        row[:] = course.sign * _alone(
            course.sign * row, offsets, *found.blocks[i], artefact
        )

    # A response that is later than the mean's whole rise takes its mask along.
    late = np.where(found.shifts > template.to_peak, found.shifts, 0).astype(int)
    mask = taken_up(clean, stimuli, pulses, course, artefact, late, interval)
    failures = amplitudes < (
        _FAILS * errors if options.least is None else options.least
    )
    stands_out = amplitudes.sum() > _RESPONDS * np.linalg.norm(errors)
    return Evoked(
        stimuli,
        grouping,
        reasons,
        course.sign,
        offsets,
        rows,
        baselines,
        course.sign * amplitudes[kept],
        errors[kept],
        failures[kept],
        artefact.settled - artefact.start,
        mask,
        bool(mean.size > _RESPONDS and stands_out and not failures.all()),
    )


def _by_size(sweep: np.ndarray, found: _Measured) -> list[np.ndarray]:
    """The stimuli of small and of large sweeps, if they differ as in two levels of calcium."""
    _, numbers = np.unique(sweep, return_inverse=True)
    totals = np.bincount(numbers, found.amplitudes)
    ordered = np.sort(totals)[_FEWEST_ALIKE - 1 : len(totals) - _FEWEST_ALIKE + 1]
    # Sweeps that only fail are no kind of their own.
    least = CLEAR_EDGE * np.sqrt(np.bincount(numbers, found.errors**2)).max()
    gaps = np.flatnonzero(
        (ordered[:-1] > least) & (ordered[1:] > _UNLIKE * ordered[:-1])
    )
    if not len(gaps):
        return []
    is_small = totals[numbers] <= ordered[gaps[-1]]
    return [np.flatnonzero(is_small), np.flatnonzero(~is_small)]


def _usual(
    unit: str, interval: float, artefact: Artefact, options: Options
) -> MeanResponse:
    """The response that is looked for where none shows."""
    latency, to_peak, decay = np.array(_USUAL[unit]) / interval
    foot = max(latency, artefact.settled, (options.latency or [0])[0] / interval)
    sign = options.sign or (-1 if unit == "pA" else 1)
    return MeanResponse(sign, 0.0, int(foot), int(foot + to_peak), max(int(decay), 1))


def _room(
    stimuli: Stimuli, pulses: np.ndarray, artefact: Artefact, interval: float
) -> tuple[int, int]:
    """The samples that most stimuli have before and after them, short of another or of a pulse."""
    length, least = pulses.shape[1], artefact.settled + 4
    reach = min(
        max(shortest_gap(stimuli, length) + artefact.start, least),
        max(int(np.median(length - stimuli.sample)), 4),
        samples(LONGEST, interval),
    )
    around = cut(pulses, *some_of(stimuli), np.arange(-reach, reach)).mean(axis=0) > 0.5
    return first_where(around[reach - 1 :: -1]), max(first_where(around[reach:]), least)


def _window(
    stimuli: Stimuli,
    length: int,
    template: Template,
    shifts: np.ndarray,
    artefact: Artefact,
    clear: int,
    reach: int,
) -> tuple[int, int]:
    """The samples that are kept before and after each stimulus."""
    wanted = max(1.5 * template.decay, 2 * template.to_peak, FEWEST_BEFORE)
    before = (
        int(min(wanted, max(shortest_gap(stimuli, length) // 5, 2))) - artefact.start
    )
    before = max(
        min(before, clear, int(np.median(stimuli.sample[stimuli.place == 0]))), 1
    )
    top = template.onset + template.to_peak + shifts.max()
    after = int(min(top + max(DECAYS_KEPT * template.decay, FEWEST_AFTER), reach))
    left = length - stimuli.sample
    # A last stimulus near the end shortens all responses, unless by more than half.
    return before, int(np.min(left, initial=after, where=left > after / 2))


def _measured(
    upward: np.ndarray,
    ignored: np.ndarray,
    stimuli: Stimuli,
    grouping: Grouping,
    artefact: Artefact,
    course: MeanResponse,
    bounds: np.ndarray | None,
) -> _Measured:
    """Find the template and the latencies, and then fit the stimuli block by block."""
    sweep, sample, responds = stimuli.sweep, stimuli.sample, course.size > _RESPONDS
    binned = Binned.of(upward, ignored, course.top - course.foot)
    shifts = np.zeros(len(sample))
    guess: tuple[float, float, float] = course.foot, course.top, course.decay
    for _ in range(2):  # The second turn is for responses that were brought into line.
        lead = 2 * (guess[1] - guess[0]) + guess[2]
        extent = guess[1] + DECAYS_KEPT * guess[2]
        stretches = list(_stretches(binned, stimuli, grouping, shifts, lead, extent))
        template = fit_template(stretches, artefact.stop, *guess, responds)
        guess = template.onset, template.onset + template.to_peak, template.decay
        ends = sample + (shifts.max() + guess[1] + 4 * guess[2]).astype(int)
        busy = spans(upward.shape, sweep, sample + artefact.start, ends)
        # Late releases follow a train, so its noise is best judged from before it.
        early = np.cumsum(busy, axis=1) == 0
        is_enough = np.median(early.sum(1)) > _QUIET_RISES * template.to_peak
        background = Background.of(
            binned, binned.quiet(~early if is_enough else busy), template
        )
        if responds or bounds is not None:
            shifts = latency_shifts(binned, stimuli, template, background, bounds)
        if not shifts.any():
            break

    blocks: list[tuple[Block, int, Template]] = []
    lead = 2 * (template.to_peak + template.decay)
    extent = shifts.max() + guess[1] + 3 * template.decay
    breaks = (
        np.flatnonzero((np.diff(sweep) > 0) | (np.diff(sample) > lead + 2 * extent)) + 1
    )
    for run in np.split(np.arange(len(sample)), breaks):
        for own in np.array_split(run, -(-len(run) // _AT_ONCE)):
            near = slice(
                max(own[0] - _BESIDE, run[0]), min(own[-1] + _BESIDE, run[-1]) + 1
            )
            bins = _bins_about(binned, stimuli, near, lead, extent)
            values = binned.values[sweep[own[0]], bins]
            usable = binned.usable[sweep[own[0]], bins]
            block = fit_block(
                values,
                usable,
                binned.times(bins),
                sample[near],
                shifts[near],
                template,
                background,
            )
            blocks += [(block, i - near.start, template) for i in own]
    return _Measured(template, shifts, blocks)


def _bins_about(
    binned: Binned, stimuli: Stimuli, chosen: slice, lead: float, extent: float
) -> np.ndarray:
    """The bins about some stimuli of one sweep, which stay clear of the others' rises."""
    sweep = stimuli.sweep
    sample = stimuli.sample
    first = chosen.start
    last = chosen.stop - 1
    start, stop = sample[first] - lead, sample[last] + extent
    if first and sweep[first - 1] == sweep[first]:
        start = max(start, (sample[first - 1] + 3 * sample[first]) / 4)
    if last + 1 < len(sweep) and sweep[last + 1] == sweep[last]:
        stop = min(stop, sample[last + 1])
    low = int(np.clip(start / binned.width, 0, binned.values.shape[1] - 2))
    return np.arange(
        low, int(np.clip(stop / binned.width, low + 2, binned.values.shape[1]))
    )


def _stretches(
    binned: Binned,
    stimuli: Stimuli,
    grouping: Grouping,
    shifts: np.ndarray,
    lead: float,
    extent: float,
) -> Iterator[Stretch]:
    """The mean trace about each kind of train. Those with shifted responses stand alone."""
    firsts = np.flatnonzero(grouping.place == 0)
    kinds: dict[bytes, list[slice]] = {}
    for first, end in zip(firsts, [*firsts[1:], len(shifts)], strict=True):
        train = slice(first, min(end, first + _MOST_IN_STRETCH))
        pattern = np.r_[np.diff(stimuli.sample[train]), shifts[train]]
        kinds.setdefault(pattern.tobytes(), []).append(train)
    for trains in sorted(kinds.values(), key=len, reverse=True)[:_MOST_STRETCHES]:
        bins = _bins_about(binned, stimuli, trains[0], lead, extent + shifts.max())
        starts = np.array([train.start for train in trains])
        moves = np.rint(
            (stimuli.sample[starts] - stimuli.sample[starts[0]]) / binned.width
        ).astype(int)
        values, usable = (
            cut(x, stimuli.sweep[starts], moves, bins).mean(0) for x in binned[:2]
        )
        used = usable > 0.9 if np.sum(usable > 0.9) > 2 else usable >= 0
        chosen = trains[0]
        yield Stretch(
            binned.times(bins)[used],
            values[used],
            stimuli.sample[chosen],
            shifts[chosen],
            len(trains) ** 0.5,
        )


def _alone(
    row: np.ndarray,
    offsets: np.ndarray,
    block: Block,
    place: int,
    template: Template,
    artefact: Artefact,
) -> np.ndarray:
    """One upward response without its baseline, its artefact and what came before it."""
    times = block.stimuli[place] + offsets
    each = block.responses(template, times)
    starts, sizes = block.others[:, block.others[0] < block.starts[place]]
    row = (
        row
        - each[:, :place].sum(1)
        - template.response(times[:, None] - starts[None]) @ sizes
    )
    row -= block.tail_size * template.tail(
        times[:, None] - block.stimuli[None, : place + 1]
    ).sum(1)
    row -= row[offsets < max(artefact.start, offsets[0] + 1)].mean()
    return np.where(
        (offsets >= artefact.start) & (offsets < artefact.settled), each[:, place], row
    )
