"""Where the command steps: from the file's protocol, and from the sweeps themselves."""

import numpy as np
from scipy import ndimage, signal

from .._recording import Recording
from ..formats._protocol import runs
from ._edges import (
    FASTEST_EDGE,
    SURVEYED,
    edges,
    first_where,
    robust_std,
    samples,
    typical_sweep,
)
from ._ramps import find_ramps

# The limits below were chosen by trial; see this folder's __init__.py.
# In ms: a voltage clamp's transient, and the charging of a fast and of a slow membrane.
_PULSE_SCALES = (0.25, 4.0, 16.0)
# In standard deviations: the edges of a pulse that sweeps share, and of a lone one.
_SHARED_SIZE, _LONE_SIZE = 20.0, 30.0
_LONGEST_PULSE = 2000.0  # ms between the two edges of a pulse at the most
_EQUAL = 0.75  # Those edges are equal if the smaller has this share of the larger.
_DOMINANT = 0.8  # Each has at least this share of the largest edge near it.
_AWAY = 0.2  # of its largest excursion, from which a shared waveform is masked
_SETTLING = 25.0  # ms for a current to settle after a step
_CHARGING = 100.0  # ms for a potential to settle: five membrane time constants of 20 ms
_SLOW_RISE = 60.0  # ms for which summed synaptic potentials may rise as a ramp does
_LOOK_AHEAD = (30.0, 400.0)  # ms, the least and the most, to see that a level is held
_STEP_RISE = 0.5  # ms within which the transient of a voltage step peaks
_STEP_CV = 0.05  # a step's transient varies less than this from sweep to sweep
# A step's level in the last quarter keeps this share of that in the quarter before: after
# a large transient; without one; and without one, where little of the sweep is left.
_HELD_AFTER_TRANSIENT, _HELD, _HELD_BRIEFLY = 0.85, 0.97, 0.995


def pulse_mask(recording: Recording, interval: float) -> np.ndarray:
    """Which samples belong to a test pulse, or to another step or ramp."""
    sweeps = recording.sweeps
    mask = np.array([_pulses(sweep, interval, _LONE_SIZE) for sweep in sweeps])
    if len(sweeps) >= 3:  # their median has the protocol's pulses, but no events
        typical = typical_sweep(sweeps)
        mask |= _pulses(typical, interval, _SHARED_SIZE)[None]
    settling = _SETTLING if recording.unit == "pA" else _CHARGING
    for row, steps in enumerate(recording.protocol.steps if recording.protocol else ()):
        for first, last in np.searchsorted(
            recording.ts, np.add(steps, [[-0.5, settling]])
        ):
            mask[row, first:last] = True
    for row, sweep in enumerate(sweeps):
        known = mask[row].copy()
        for first, last in find_ramps(sweep, interval):
            brief = recording.unit == "mV" and (last - first) * interval < _SLOW_RISE
            if not (brief or known[first:last].mean() > 0.5):
                mask[row, first : last + samples(settling, interval)] = True
    if len(sweeps) >= 3:
        _mark_lasting_step(sweeps, typical, mask, interval)
    else:
        for i, sweep in enumerate(sweeps):
            _mark_lasting_step(sweeps[i : i + 1], sweep, mask[i : i + 1], interval)
    return mask


def unsettled(pulses: np.ndarray, interval: float) -> np.ndarray:
    """The pulses without the middle of long ones, where responses are often evoked."""
    mask, margin = pulses.copy(), samples(_CHARGING, interval)
    for row in mask:
        for first, last in runs(row):
            end = last if last == len(row) else last - samples(_SETTLING + 1, interval)
            row[first + margin : max(end, 0)] = False
    return mask


def shared_waveform(
    sweeps: np.ndarray, onsets: np.ndarray, known: np.ndarray, interval: float
) -> np.ndarray:
    """The times around `onsets` at which the typical sweep is away from its level."""
    reach, free = samples(_SETTLING, interval), ~known.any(axis=0)
    typical = ndimage.uniform_filter1d(typical_sweep(sweeps), samples(2.0, interval))
    away = np.abs(typical - np.median(typical[free] if free.any() else typical)) * free
    away = away > _AWAY * away.max()
    away[onsets] = True
    stretches, _ = ndimage.label(ndimage.maximum_filter1d(away, reach))
    return np.isin(stretches, stretches[onsets])


def _pulses(sweep: np.ndarray, interval: float, least: float) -> np.ndarray:
    """The pulses of one sweep.

    A pulse is two large edges, equal and opposite, with a shifted level between them.
    An event has one such edge, and its level decays.
    """
    mask = np.zeros(len(sweep), bool)
    noise = robust_std(edges(sweep[:SURVEYED], samples(FASTEST_EDGE, interval)))
    for scale in _PULSE_SCALES:
        width = samples(scale, interval)
        change = edges(sweep, width)
        settling = max(samples(_SETTLING, interval), 8 * width)
        apart = max(samples(2.0, interval), 2 * width)
        size = np.abs(change)
        found = signal.find_peaks(size, least * robust_std(change), distance=apart)[0]
        if len(found) < 2:
            continue
        # An event's decay is an edge too, but it follows a larger one.
        largest = ndimage.maximum_filter1d(size, 2 * settling + 1)
        found = found[size[found] > _DOMINANT * largest[found]]
        for i, on in enumerate(found):
            end = np.searchsorted(found, on + _LONGEST_PULSE / interval)
            later = found[i + 1 : end]
            later = later[later > on + 4 * width]
            ratios = -change[later] / change[on]
            for off in later[(ratios > _EQUAL) & (ratios < 1 / _EQUAL)][:3]:
                if (
                    not mask[on]
                    and _is_mirrored(sweep, on, off, apart)
                    and _is_held(sweep, on, off, np.sign(change[on]), noise)
                ):
                    mask[max(0, on - apart) : off + settling] = True
    return mask


def _is_mirrored(sweep: np.ndarray, on: int, off: int, reach: int) -> bool:
    """Whether the two edges have opposite shapes. Two artefacts have the same."""
    back, ahead = min(reach, on), min(reach, len(sweep) - off)
    first, second = (sweep[i - back : i + ahead] - sweep[i - back] for i in (on, off))
    return bool(first[np.abs(first).argmax()] * second[np.abs(second).argmax()] < 0)


def _is_held(sweep: np.ndarray, on: int, off: int, sign: float, noise: float) -> bool:
    """Whether the level is shifted from `on` to `off`, and does not decay."""
    third = (off - on) // 3
    stretches = (
        sweep[max(0, on - third) : on],
        sweep[on + third : off - third],
        sweep[off - third : off],
        sweep[off : off + 3 * third],
    )
    if min(map(len, stretches)) < 2:
        return False
    before, middle, late, after = (sign * np.median(x) for x in stretches)
    shift = late - max(before, after)
    return bool(shift > noise / 2 and 0.5 * shift < middle - before < 1.5 * shift)


def _mark_lasting_step(
    sweeps: np.ndarray, typical: np.ndarray, mask: np.ndarray, interval: float
) -> None:
    """Mask a step that does not end within the sweep, and so has only one edge.

    It peaks at once, is the same in every sweep, and settles at a new level.
    """
    width = samples(_PULSE_SCALES[0], interval)
    change = edges(typical, width)
    noise = robust_std(change)
    change[mask.any(axis=0)] = 0
    on = int(np.abs(change).argmax())
    least, most = (samples(x, interval) for x in _LOOK_AHEAD)
    if abs(change[on]) < _SHARED_SIZE * noise or on < 4 * width:
        return
    base = slice(max(0, on - least), on - 2 * width)
    after = np.sign(change[on]) * (typical[on : on + most] - np.median(typical[base]))
    if len(after) < least:
        return
    top = first_where(after >= 0.95 * after.max())
    earlier, late = map(np.median, np.array_split(after, 4)[2:])
    lowest = min(map(np.median, np.array_split(after, min(16, len(after)))))
    peaks = sweeps[:, on + top] - np.median(sweeps[:, base], axis=1)
    spread = (
        robust_std(peaks) ** 2
        - robust_std(sweeps[:, base] - sweeps[:, base][:, :1]) ** 2
    )
    # Without a transient, only a level that holds still tells a step from an event.
    held = _HELD if len(after) > 3 * least else _HELD_BRIEFLY
    settled = _HELD_AFTER_TRANSIENT if late < after.max() / 3 else held
    if (
        top * interval <= _STEP_RISE
        and late > max(2 * noise, 0.01 * after.max(), settled * earlier)
        and lowest > 0.8 * late  # an event is back at its baseline before any drift
        and spread < (_STEP_CV * after.max()) ** 2
    ):
        mask[:, max(0, on - samples(2.0, interval)) :] = True
