"""Finding the stimuli: from artefacts, from the protocol, or from the responses."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...model._errors import InputError
from ...model._numbers import are_numbers
from .._recording import Recording
from .._units import option
from ._candidates import at_onsets, distinct, find_candidates, time_course
from ._edges import MEDIAN_SAMPLES, edges, samples, typical_sweep
from ._transients import Transients, find_transients

GIVEN, ARTEFACTS = "the times that were given", "their artefacts"
PROTOCOL, RESPONSES = "the file's triggers", "the onsets of the responses"
# The limits below were chosen by trial; see this folder's __init__.py.
# A shared transient is an artefact if it has one sign in this share of the sweeps, and
# this share of the largest one's height.
_AGREEING, _LEAST_HEIGHT = 0.8, 0.2
_ALIKE = 0.7  # Another is like it if the smaller has this share of the larger's height.
_REGULAR = 0.6  # the share of the intervals that repeat when a clock times them
_CHANCE = 0.01  # the accepted chance that spontaneous events line up as a response does
_MOST_SKIPPED = 2  # faint responses in a row; a longer gap is a pause of the protocol
ONE_STIMULUS = 3.0  # ms within which artefacts belong to one stimulus
_LOCKED_THRESHOLD = 6.0  # standard deviations that a response reaches in the mean sweep


class Stimuli(NamedTuple):
    """Stimuli, in the order of their sweeps and times."""

    sweep: np.ndarray
    sample: np.ndarray
    source: str

    @property
    def place(self) -> np.ndarray:
        """Each one's place in its sweep, counted from 0."""
        return np.arange(len(self.sweep)) - np.searchsorted(self.sweep, self.sweep)


def _stimuli(rows: list[np.ndarray], source: str) -> Stimuli:
    rows = [np.unique(row).astype(int) for row in rows]
    sweep = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return Stimuli(sweep, np.concatenate(rows), source)


def _nearest(ts: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(ts, times - (ts[1] - ts[0]) / 2).clip(0, len(ts) - 1)


def given_stimuli(recording: Recording, times: object) -> Stimuli:
    """The stimuli at the user's times in ms: one list for all sweeps, or one for each."""
    count, ts = len(recording.sweeps), recording.ts
    try:
        given = [times] * count
        if isinstance(times, Iterable) and any(map(np.iterable, times)):
            given = list(times)
        if not all(map(are_numbers, given)):
            raise ValueError
        rows = [np.array(x, float, ndmin=1) for x in given]
        if (
            len(rows) != count
            or any(x.ndim > 1 for x in rows)
            or not sum(map(len, rows))
        ):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{option('stimuli')} must be a list of times in ms, or such a list for "
            f"each of the {count} sweeps, but it is {times!r:.80}"
        ) from None
    every: np.ndarray = np.concatenate(rows)
    if (outside := every[~((every >= ts[0]) & (every <= ts[-1]))]).size:
        raise InputError(
            f"{option('stimuli')} must be within the sweeps, from {ts[0]:g} to "
            f"{ts[-1]:g} ms, but one is at {outside[0]:g} ms"
        )
    return _stimuli([_nearest(ts, row) for row in rows], GIVEN)


def protocol_stimuli(recording: Recording) -> Stimuli:
    """The stimuli that the file's trigger pulses mark."""
    rows = recording.protocol.stimuli if recording.protocol else [np.empty(0)]
    return _stimuli([_nearest(recording.ts, row) for row in rows], PROTOCOL)


def artefact_stimuli(
    recording: Recording, transients: Transients, pulses: np.ndarray, interval: float
) -> Stimuli:
    """The stimuli that artefacts mark.

    Artefacts are the transients that the sweeps share, and others of their size. If the
    sweeps share none, they are the transients that come at regular intervals.
    """
    sweeps, count = recording.sweeps, len(recording.sweeps)
    transients = transients.not_action_potentials(recording.unit)
    shared = transients.where(np.zeros(len(transients.sweep), bool))
    if count >= 3:
        typical = typical_sweep(sweeps)[None]
        shared = find_transients(typical, pulses.max(axis=0)[None], interval)
        shared = shared.not_action_potentials(recording.unit)
        # Channel noise leaves transients in a median too, but not of one sign in all.
        at = np.stack([shared.sample, shared.sample - samples(1.0, interval)]).clip(0)
        agree = (sweeps[:, at[0]] - sweeps[:, at[1]]) * shared.height[None] > 0
        largest = np.abs(shared.height).max(initial=0)
        shared = shared.where(
            (agree.mean(axis=0) >= _AGREEING)
            & (np.abs(shared.height) > _LEAST_HEIGHT * largest)
        )
    if len(shared.sample):
        ratio = transients.height / np.median(shared.height)
        apart = np.abs(transients.sample[:, None] - shared.sample[None]).min(axis=1)
        moving = (
            (ratio > _ALIKE) & (ratio < 1 / _ALIKE) & (apart > samples(2.0, interval))
        )
        # A stimulus that moves from sweep to sweep is in most of them.
        moving &= len(set(transients.sweep[moving])) > count / 2
        rows = [
            transients.sample[moving & (transients.sweep == i)] for i in range(count)
        ]
        return _firsts(
            _stimuli([np.r_[shared.sample, row] for row in rows], ARTEFACTS), interval
        )
    size = np.abs(transients.height)
    alike = transients.where(size > 0.5 * np.quantile(np.r_[size, 0], 0.9))
    if not _is_regular(alike, count):
        alike = shared
    return _firsts(Stimuli(alike.sweep, alike.sample, ARTEFACTS), interval)


def _firsts(marks: Stimuli, interval: float) -> Stimuli:
    """Only the first of artefacts that come too close together to be stimuli of their own."""
    follows = np.diff(marks.sample, prepend=0) * interval < ONE_STIMULUS
    kept = ~follows | (marks.place == 0)
    return Stimuli(marks.sweep[kept], marks.sample[kept], marks.source)


def _is_regular(found: Transients, count: int) -> bool:
    """Whether a clock may have timed them: they are few, or their intervals repeat."""
    if len(set(found.sweep)) <= count / 2:
        return False
    gaps = np.sort(np.diff(found.sample)[np.diff(found.sweep) == 0])
    if len(gaps) <= count:
        return True
    repeats = np.searchsorted(gaps, gaps + 3) - np.searchsorted(gaps, gaps - 2)
    return bool(np.mean(repeats >= max(2, len(gaps) / 10)) >= _REGULAR)


def locked_stimuli(
    sweeps: np.ndarray, blocked: np.ndarray, interval: float, sign: int | None
) -> Stimuli:
    """Onsets that more sweeps share than chance allows, for stimuli that leave no mark."""
    count, length = sweeps.shape
    none = Stimuli(np.empty(0, int), np.empty(0, int), RESPONSES)
    if count < 3:
        return none
    mean, shut = sweeps.mean(axis=0)[None], (blocked.mean(axis=0) > 0.5)[None]
    best = find_candidates(mean, shut, shut, interval, sign, _LOCKED_THRESHOLD)
    if best is None:
        return none
    sign, width, found = best
    rise, decay = time_course(sign * mean, found, width, interval)
    found = distinct(found, rise, decay)
    width = max(width, rise)
    change = sign * edges(sweeps, width)
    at = change[:, found.sample]
    half = at.mean(axis=0) / 2
    everywhere = np.sort(change.ravel()[:: change.size // MEDIAN_SAMPLES + 1])
    share = 1 - np.searchsorted(everywhere, half) / (len(everywhere) + 1)
    agreeing = np.sum(at > half[None], axis=0)
    chance = special.bdtrc(agreeing - 1, count, share) * length / width
    found = found.where((agreeing >= max(3, count / 4)) & (chance < _CHANCE))
    if not len(found.sample):
        return none
    onsets = at_onsets(sign * mean, found, width, rise).sample - max(1, rise // 2)
    onsets = onsets[np.diff(onsets, prepend=-np.inf) * interval >= ONE_STIMULUS]
    return _stimuli([_completed(onsets, width).clip(0)] * count, RESPONSES)


def _completed(onsets: np.ndarray, slack: int) -> np.ndarray:
    """The onsets of a regular train with those that were too faint to find, or else as they are."""
    if len(onsets) < 4:
        return onsets
    numbers = np.r_[0, np.cumsum(np.rint(np.diff(onsets) / np.median(np.diff(onsets))))]
    line = np.polynomial.Polynomial.fit(numbers, onsets, 1)
    is_regular = (
        np.abs(line(numbers) - onsets).max() <= slack
        and np.diff(numbers).max() <= _MOST_SKIPPED + 1
    )
    return np.rint(line(np.arange(numbers[-1] + 1))) if is_regular else onsets
