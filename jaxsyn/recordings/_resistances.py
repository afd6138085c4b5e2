"""The series and the input resistance of each sweep, from its test pulse."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ._recording import Recording

_PEAK_WITHIN = 2.0  # ms after the step, within which the capacitive transient peaks
_MOST_SIZE = {"pA": 30.0, "mV": 500.0}  # mV or pA; a larger step is no test pulse


class Resistances(NamedTuple):
    """The resistances of each sweep, in MΩ. A value is NaN where the trace does not show it.

    Attributes:
        series: The step over the transient's peak. Filtering blunts that peak, so this errs on
            the high side. Only a voltage clamp has it.
        input: The step over the steady change, less `series`.
    """

    series: np.ndarray
    input: np.ndarray


def resistances(recording: "Recording") -> Resistances | None:
    """The resistances, if the recording has a test pulse."""
    ts, sweeps, pulse = recording.ts, recording.sweeps, recording.test_pulse
    if pulse is None or abs(pulse[2]) > _MOST_SIZE[recording.unit]:
        return None
    start, end, size = pulse
    fifth = (end - start) / 5

    def between(first: float, last: float) -> np.ndarray:
        return np.sign(size) * sweeps[:, (ts >= first) & (ts < last)]

    # The amplifier's filter may let the transient begin a little before the step.
    before = between(start - 2 * fifth, start - 2 * recording.interval)
    if not before.size:
        return None
    level = np.median(before, axis=1)
    steady = (
        np.median(between(end - fifth, end - 2 * recording.interval), axis=1) - level
    )
    steady = np.where(steady > 0, steady, np.nan)
    if recording.unit == "mV":
        return Resistances(np.nan * steady, 1e3 * steady / abs(size))
    peak = between(start, start + min(_PEAK_WITHIN, 2 * fifth)).max(axis=1) - level
    series = (
        1e3 * abs(size) / np.where(peak > 1.5 * np.nan_to_num(steady), peak, np.nan)
    )
    return Resistances(series, 1e3 * abs(size) / steady - np.nan_to_num(series))
