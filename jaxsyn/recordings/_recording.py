"""Sweeps on a common time axis."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ..model._errors import InputError
from ..model._numbers import are_numbers, is_number
from ._resistances import Resistances, resistances

MAX_VALUES = 200_000_000  # samples, which take 1.6 GB


class Protocol(NamedTuple):
    """What a file says was done to the cell. Each field has an array for each sweep.

    Attributes:
        stimuli: The times of trigger pulses, in ms.
        steps: The start and the end, in ms, of each stretch in which the command is
            away from its usual level.
    """

    stimuli: tuple[np.ndarray, ...]
    steps: tuple[np.ndarray, ...]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording:
    """Sweeps of a current or a potential.

    Attributes:
        ts: Increasing times, in ms. They may start below 0.
        sweeps: The samples, with one row for each sweep.
        unit: The unit of the samples, "pA" or "mV".
        holding_potential: The potential of a voltage clamp in mV, if it is known.
        dropped: How many events `detect_events` left out, for each reason.
        notes: What was assumed or changed on the way from the file.
        protocol: The file's `.stimuli` and command `.steps`, if it has any. It is
            forgotten when the times or the number of sweeps change.
        starts: When each sweep began, in ms from the first, if the file says. They are
            forgotten when the number of sweeps changes.
        tags: The comments that were typed while recording, each with its time on that clock.
        test_pulse: The start and the end in ms, and the size in mV or pA, of the first step
            that is the same in every sweep, if the command has one.

    Examples:
        >>> cell = js.Recording(ts=[0, 0.1, 0.2], sweeps=[[0, -5, -2]], unit="pA")
        >>> cell
        Recording: 1 sweep of 3 samples in pA, from 0 to 0.2 ms
    """

    ts: Float[np.ndarray, " time"]
    sweeps: Float[np.ndarray, "sweeps time"]
    unit: str
    holding_potential: float | None = None
    dropped: Mapping[str, int] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    protocol: Protocol | None = None
    starts: Float[np.ndarray, " sweeps"] | None = None
    tags: tuple[tuple[float, str], ...] = ()
    test_pulse: tuple[float, float, float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.unit, str) and self.unit in ("pA", "mV")):
            raise InputError(
                f'unit must be "pA" or "mV", but it is {self.unit!r}; '
                "scale the sweeps to one of the two"
            )
        held = self.holding_potential
        if not (held is None or (is_number(held) and math.isfinite(held))):
            raise InputError(f"holding_potential must be in mV, but it is {held!r}")
        ts, sweeps = _array("ts", self.ts), np.atleast_2d(_array("sweeps", self.sweeps))
        _check_shapes(ts, sweeps)
        _check_values(ts, sweeps)
        object.__setattr__(self, "ts", ts)
        object.__setattr__(self, "sweeps", sweeps)
        if self.protocol and len(self.protocol.steps) != len(sweeps):
            object.__setattr__(self, "protocol", None)
        if self.starts is not None and len(self.starts) != len(sweeps):
            object.__setattr__(self, "starts", None)

    @functools.cached_property
    def interval(self) -> float:
        """The time between samples, in ms. Uneven sampling is refused."""
        interval = (self.ts[-1] - self.ts[0]) / (len(self.ts) - 1)
        off = np.abs(self.ts - self.ts[0] - interval * np.arange(len(self.ts)))
        if off.max() > interval / 3:  # rounded times pass, a missing row does not
            raise InputError(
                f"the samples must be evenly spaced, but those near "
                f"{self.ts[off.argmax()]:g} ms are not; look for missing rows, or "
                "resample the sweeps"
            )
        return float(interval)

    @functools.cached_property
    def resistances(self) -> Resistances | None:
        """The series and the input resistance of each sweep, or None without a test pulse."""
        return resistances(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            The copy, which is checked like a new recording.

        Examples:
            >>> cell = js.Recording(ts=[0, 0.1, 0.2], sweeps=[[0, -5, -2]], unit="pA")
            >>> cell.replace(holding_potential=-70.0).holding_potential
            -70.0
        """
        if "ts" in changes:
            changes = {"protocol": None, "test_pulse": None} | changes
        return dataclasses.replace(self, **changes)

    def part(
        self,
        *,
        sweeps: tuple[int, int] | None = None,
        times: tuple[float, float] | None = None,
    ) -> "Recording":
        """Some of the sweeps, or some of the time, as before or after a drug.

        Args:
            sweeps: The first and the last sweep, counted from 0.
            times: The first and the last time in ms. Of one long sweep, that stretch is cut
                out. Of several, those are taken that begin within it.

        Returns:
            That part. Its `starts` and `tags` keep the clock of the whole.

        Examples:
            >>> cell = js.Recording(ts=[0, 0.1], sweeps=[[0, 1], [2, 3], [4, 5]], unit="pA")
            >>> cell.part(sweeps=(1, 2)).sweeps.tolist()
            [[2.0, 3.0], [4.0, 5.0]]
        """
        count, columns = len(self.sweeps), np.ones(len(self.ts), bool)
        rows = np.arange(count)
        if sweeps is not None:
            rows = rows[_within("sweeps", rows, sweeps, 1)]
        if times is not None and count == 1:
            columns = _within("times", self.ts, times, 2)
        elif times is not None:
            if self.starts is None:
                raise InputError(
                    "the file does not say when its sweeps began; choose them by number"
                )
            rows = rows[_within("times", self.starts[rows], times, 1)]
        ts, protocol = self.ts[columns], self.protocol
        if protocol:
            stimuli = (protocol.stimuli[i] for i in rows)
            inside = tuple(x[(x >= ts[0]) & (x <= ts[-1])] for x in stimuli)
            protocol = Protocol(inside, tuple(protocol.steps[i] for i in rows))
        return Recording(
            ts=ts,
            sweeps=self.sweeps[rows][:, columns],
            unit=self.unit,
            holding_potential=self.holding_potential,
            notes=self.notes,
            protocol=protocol,
            starts=None if self.starts is None else self.starts[rows],
            tags=self.tags,
            test_pulse=self.test_pulse if columns.all() else None,
        )

    def __repr__(self) -> str:
        count, samples = self.sweeps.shape
        held = self.holding_potential
        head = (
            f"Recording: {count:,} sweep{'s' * (count != 1)} of {samples:,} samples in "
            f"{self.unit}, from {self.ts[0]:g} to {self.ts[-1]:g} ms"
        ) + ("" if held is None else f", held at {held:g} mV")
        tags = (f"tag at {time / 1e3:.1f} s: {text}" for time, text in self.tags)
        return "\n  ".join((head, *self.notes, *tags))


def _within(
    name: str, values: np.ndarray, ends: tuple[float, float], fewest: int
) -> np.ndarray:
    if not (are_numbers(ends) and np.shape(ends) == (2,)):
        raise InputError(
            f"{name} must be a first and a last number, but it is {ends!r}"
        )
    chosen = (values >= ends[0]) & (values <= ends[1])
    if chosen.sum() < fewest:
        raise InputError(
            f"the {name} from {ends[0]:g} to {ends[1]:g} hold nothing; the recording's run "
            f"from {values[0]:g} to {values[-1]:g}"
        )
    return chosen


def _array(name: str, values: object) -> np.ndarray:
    if not are_numbers(values) or np.ma.is_masked(values):
        raise InputError(
            f"{name} must be an array of real numbers, in rows of equal length"
        )
    array = np.asarray(values)
    check_sample_count(array.size)
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array


def check_sample_count(values: int) -> None:
    """Refuse a recording with too many samples, before they are loaded."""
    if values > MAX_VALUES:
        raise InputError(
            f"a recording may hold {MAX_VALUES:,} samples, but this one holds "
            f"{values:,}; split it"
        )


def _check_shapes(ts: np.ndarray, sweeps: np.ndarray) -> None:
    if ts.ndim != 1 or len(ts) < 2:
        raise InputError(
            f"ts must be a flat sequence of 2 or more times, "
            f"but its shape is {ts.shape}"
        )
    if sweeps.ndim != 2 or sweeps.shape[1] != len(ts) or not len(sweeps):
        hint = "; transpose it" if sweeps.shape[0] == len(ts) else ""
        raise InputError(
            f"sweeps must have a row of {len(ts)} samples for each sweep, "
            f"but its shape is {sweeps.shape}{hint}"
        )


def _check_values(ts: np.ndarray, sweeps: np.ndarray) -> None:
    if not np.isfinite(ts).all():
        raise InputError("ts must be finite, but it holds a NaN or an infinity")
    if (falls := np.flatnonzero(np.diff(ts) <= 0)).size:
        before, after = ts[falls[0] : falls[0] + 2]
        raise InputError(
            f"the times must increase, but {after:g} ms follows {before:g} ms; give "
            "each sweep its own column, and the times enough digits"
        )
    if not (finite := np.isfinite(sweeps)).all():
        sweep, sample = np.unravel_index(finite.argmin(), finite.shape)
        raise InputError(
            f"sweep {sweep + 1} holds a NaN or an infinity at {ts[sample]:g} ms; "
            "remove that sweep, or cut all sweeps short"
        )
