"""Steps and stimuli, from a file's command and from its other channels."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._recording import Protocol
from .._units import Unit

# The limits below were chosen by trial. They trade a protocol that is missed against
# a noisy channel that passes for one.
_USUAL_SHARE = 0.25  # of the time at the holding level, for a cell to be held there
_LARGEST_COMMAND = 300.0  # mV; a trigger line swings by volts
_BRIEF = 5.0  # ms: a pulse that fires a presynaptic cell is no longer
_CLEAN = 50.0  # how many times its noise a trigger or a command swings by
_BURST = 2.0  # ms within which pulses make one stimulus
_FEWEST_IN_PULSE = 20  # samples of a test pulse; a ramp changes sooner
_MOST_MISSES = 0.05  # of a plain step's samples, that may lie off its level


class Signal(NamedTuple):
    """Another channel of the file, or an output that it describes."""

    name: str
    unit: Unit | None
    sweeps: list[np.ndarray]


def runs(mask: np.ndarray) -> np.ndarray:
    """The first sample of each run of True, and the one after its last: (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def find_protocol(
    ts: np.ndarray,
    unit: str,
    holding: float | None,
    command: list[np.ndarray],
    others: Iterable[Signal],
) -> tuple[Protocol | None, float | None, tuple[float, float, float] | None, list[str]]:
    """The protocol, the level at which the cell was held, its test pulse, and notes."""
    command_unit = "mV" if unit == "pA" else "pA"
    stimuli: list[np.ndarray] = []
    notes: list[str] = []
    changes = any(np.ptp(x) > 0 or x[0] != holding for x in command)
    command = command if changes else []
    for other in others:
        if not other.sweeps or not (swing := _swing(other.sweeps)):
            continue
        base, factor = other.unit or (None, 1.0)
        pulses = [runs(np.abs(x - x[0]) > swing / 2) for x in other.sweeps]
        longest = np.ptp(np.concatenate(pulses), axis=1).max() * (ts[1] - ts[0])
        is_trigger = base is None or (
            base == "mV" and swing * factor > _LARGEST_COMMAND
        )
        if is_trigger or (base == "mV" and longest <= _BRIEF):
            if not stimuli:
                times = [ts[x[:, 0]] for x in pulses]
                stimuli = [t[np.diff(t, prepend=-np.inf) > _BURST] for t in times]
                notes.append(f"{other.name} has pulses that may be stimuli")
        elif base == command_unit and not command:
            command = [_levels(x * factor, swing * factor) for x in other.sweeps]
            if all(map(len, command)):
                notes.append(f"{other.name} was taken for the command")
            else:
                command = []
    steps: list[np.ndarray] = []
    if command:
        away, holding, remarks = _steps(command, holding, command_unit)
        steps = [ts[runs(x) - [0, 1]] for x in away]
        notes += remarks
    if not (stimuli or steps):
        return None, holding, None, notes
    stimuli = stimuli or [np.empty(0)] * len(steps)
    steps = steps or [np.empty((0, 2))] * len(stimuli)
    return (
        Protocol(tuple(stimuli), tuple(steps)),
        holding,
        _test_pulse(ts, command),
        notes,
    )


def _test_pulse(
    ts: np.ndarray, command: list[np.ndarray]
) -> tuple[float, float, float] | None:
    """The start, the end and the size of a first step that is flat, and the same in all sweeps."""
    changes = np.flatnonzero(np.diff(command[0] if command else []))[:2] + 1
    if len(changes) == 0:
        return None
    start, end = changes[0], changes[1] if len(changes) > 1 else len(ts) - 1
    if end - start < _FEWEST_IN_PULSE or not all(
        np.array_equal(x[:end], command[0][:end]) for x in command
    ):
        return None
    return float(ts[start]), float(ts[end]), float(command[0][start] - command[0][0])


def _swing(sweeps: list[np.ndarray]) -> float:
    """How far a clean signal leaves its first level, or 0 for one that is not clean."""
    swing = max(float(np.abs(x - x[0]).max()) for x in sweeps)
    first = sweeps[0][:1_000_000]
    # Differences over a few samples show filtered noise, but few of a signal's edges.
    noise = np.median(np.abs(first[5:] - first[:-5])) if len(first) > 5 else np.inf
    return swing if swing > _CLEAN * noise else 0.0


def _levels(sweep: np.ndarray, swing: float) -> np.ndarray:
    """A recorded command without its noise, or nothing if it is not a plain step."""
    away = np.abs(sweep - sweep[0]) > max(np.ptp(sweep) / 2, swing / 10)
    levels = np.full(len(sweep), round(float(np.median(sweep[~away]))), float)
    if away.any():
        levels[away] = round(float(np.median(sweep[away])))
    misses = np.abs(sweep - levels) > swing / 20 + 0.5
    return levels if misses.sum() <= _MOST_MISSES * away.sum() else np.empty(0)


def _steps(
    command: list[np.ndarray], holding: float | None, unit: str
) -> tuple[list[np.ndarray], float | None, list[str]]:
    """Where the command is away from its usual level, that level, and a note."""
    stated = float(command[0][0]) if holding is None else holding
    if np.mean([np.mean(np.abs(x - stated) < 1e-3) for x in command]) >= _USUAL_SHARE:
        usual = np.full(len(command), stated)
    else:
        usual = np.array([np.median(x) for x in command])
    away = [np.abs(x - level) > 1e-3 for x, level in zip(command, usual, strict=True)]
    if np.ptp(usual) > 0:
        note = (
            f"the command is at {usual[0]:g} {unit} for most of sweep 0, and at "
            f"{usual.min():g} to {usual.max():g} {unit} over all sweeps, so they have "
            f"no one holding level (the file states {stated:g} {unit})"
        )
        return away, None, [note]
    notes = []
    if usual[0] != stated:
        notes.append(
            f"the command is at {usual[0]:g} {unit} for most of each sweep, and not at "
            f"the holding level of {stated:g} {unit}"
        )
    if share := np.mean([x.mean() for x in away]):
        low, high = min(map(np.min, command)), max(map(np.max, command))
        notes.append(
            f"the command steps or ramps between {low:g} and {high:g} {unit}, and is "
            f"away from {usual[0]:g} {unit} for {100 * share:.2g}% of the time"
        )
    # A command that rests at 0 adds to a level that the amplifier's dial may have set.
    return away, float(usual[0]) if stated else None, notes
