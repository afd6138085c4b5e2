"""From a table's responses of one protocol to sweeps, with the times of their stimuli."""

import numpy as np

from ...model._errors import InputError
from ._amplitudes import check_size
from ._entries import NAME_IT, Entries

# Where no column numbers the sweeps, a pause of so many ms begins one. Sites refill in less.
_PAUSE = 5000.0
_SAME = 1e-3  # Intervals that differ by less than this share are the same.
# Without numbers for the stimuli, a time that this share of the sweeps have belongs to all.
_MOST = 0.6
_STIMULI = "--stimuli (times= in Python)"


def sweeps_of(
    found: Entries,
    chosen: np.ndarray,
    lines: np.ndarray,
    times: np.ndarray | None,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The times and the amplitudes of the chosen responses, with a sweep in each row."""
    if found.sweep is not None:
        chosen = chosen[np.argsort(found.sweep[chosen], kind="stable")]
        if found.stimulus is not None:
            ordered = chosen[np.lexsort((found.stimulus[chosen], found.sweep[chosen]))]
            twice = np.diff([found.sweep[ordered], found.stimulus[ordered]]) == 0
            # A sweep that repeats a number holds several trains, and keeps its order.
            chosen = chosen if twice.all(axis=0).any() else ordered
    begins = _beginnings(found, chosen, lines[found.row[chosen]], times, notes)
    sweep = np.cumsum(begins) - 1
    place = np.arange(len(chosen)) - np.flatnonzero(begins)[sweep]
    if found.stimulus is not None:
        place = found.stimulus[chosen]
    elif found.time is not None:
        place = _by_time(found.time[chosen], sweep, place, notes)
    shape = sweep[-1] + 1, place.max() + 1
    check_size(*shape)

    def laid_out(values: np.ndarray) -> np.ndarray:
        table = np.full(shape, np.nan)
        table[sweep, place] = values[chosen]
        return table

    values = laid_out(found.amplitude)
    if times is not None:
        if len(times) != shape[1]:
            raise InputError(
                f"{_STIMULI} gives {len(times)} times, but a sweep has {shape[1]} responses"
            )
        return times, values
    if found.time is not None:
        starts = np.unique(laid_out(found.time)[:, 0])
        starts = starts[np.isfinite(starts)]
        start = starts[0] if len(starts) == 1 else 0.0
        return start + _summed(np.diff(laid_out(found.time)), values), values
    if found.gap is not None:
        return _summed(laid_out(found.gap)[:, 1:], values), values
    if shape[1] > 1:
        raise InputError(
            f"it does not say when the {shape[1]} stimuli of a sweep came; give {_STIMULI}, or "
            "a column or headers with times in ms"
        )
    return np.zeros(1), values


def _beginnings(
    found: Entries,
    chosen: np.ndarray,
    lines: np.ndarray,
    times: np.ndarray | None,
    notes: list[str],
) -> np.ndarray:
    """Whether each response begins a sweep."""

    def steps(values: np.ndarray | None) -> np.ndarray:
        return (
            np.full(len(chosen) - 1, np.nan)
            if values is None
            else np.diff(values[chosen])
        )

    later, onward = steps(found.time), steps(found.stimulus)
    if found.sweep is not None:
        begins = (steps(found.sweep) != 0) | ((onward <= 0) & (later > 0))
    elif found.stimulus is not None:
        begins = onward <= 0
    elif found.time is not None:
        begins = (later >= _PAUSE) | (found.time[chosen][1:] <= found.time[chosen][0])
        if np.any(later >= _PAUSE):
            notes.append(f"each pause of {_PAUSE / 1e3:g} s or more begins a sweep")
    elif found.gap is not None:
        gaps = found.gap[chosen][1:]
        begins = ~((gaps > 0) & (gaps < _PAUSE))
    else:
        begins = np.arange(1, len(chosen)) % (1 if times is None else len(times)) == 0
    if (faults := ~begins & ((later <= 0) | (onward <= 0))).any():
        raise InputError(
            f"the times or the stimuli of a sweep do not increase in line "
            f"{lines[faults.argmax() + 1]}; correct them or, if sweeps share a number, name "
            f"what tells them apart with {NAME_IT.format('protocol')}"
        )
    return np.r_[True, begins]


def _by_time(
    time: np.ndarray, sweep: np.ndarray, place: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Each response's stimulus. A sweep that lacks a time which most have lacks a response."""
    distinct, which, counts = np.unique(time, return_inverse=True, return_counts=True)
    if not np.isfinite(distinct).all() or counts.min() < _MOST * (sweep[-1] + 1):
        return place
    if not np.array_equal(which, place):
        notes.append(
            "a sweep without a row at one of the usual times lacks that response"
        )
    return which


def _summed(gaps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Times from 0. An interval that is unknown is that of the other sweeps, if they agree."""
    for column in gaps.T:
        known = column[np.isfinite(column)]
        if len(known) and np.ptp(known) > _SAME * np.abs(known).max():
            break  # From here on, each sweep has its own times.
        column[:] = np.median(known) if len(known) else np.nan
    times = np.c_[np.zeros(len(values)), np.cumsum(gaps, axis=1)].round(9)
    return times[0] if np.all(times == times[:1]) else times
