"""The amplitudes of the responses to one protocol of stimuli."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from ...model._errors import InputError, check_type
from ...model._numbers import are_numbers, is_number
from ..events._measure import Measurements

# These limits turn a slip into a quick error. At the first, a fit needs about 2 GB.
MAX_STIMULI = 10_000
MAX_RESPONSES = 1_000_000
_LARGEST = 1e30  # of an amplitude or a time; its square must stay far from overflow


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Amplitudes:
    """The responses of one cell to one protocol. Each sweep starts from rest.

    Attributes:
        times: The increasing times of the stimuli in ms: one row for all sweeps, or one for
            each. A sweep with fewer stimuli ends in NaN. The default is a single stimulus.
        values: The amplitudes with their sign, with a sweep in each row and a stimulus in
            each column. One that was not measured is NaN. A failure is a value near 0.
        unit: The unit of the amplitudes, such as "pA" or "mV", or "" for normalised ones.
        noise: The standard deviation of an amplitude where there is no response, if it was
            measured. A fit then takes the noise to be at least that.
        cell: The name of the cell.
        protocol: The name of the protocol.
        condition: The name of a condition, such as a level of calcium. A fit gives each
            condition a probability of release of its own.
        notes: What was assumed or left out on the way from a file.

    Examples:
        >>> js.Amplitudes(times=[0, 20], values=[[-41, -18], [-22, np.nan]], unit="pA")
        Amplitudes: 2 sweeps of 2 stimuli in pA, 1 missing
    """

    times: Float[np.ndarray, "*sweeps stimuli"] = dataclasses.field(
        default_factory=lambda: np.zeros(1)
    )
    values: Float[np.ndarray, "sweeps stimuli"]
    unit: str = ""
    noise: float | None = None
    cell: str = ""
    protocol: str = ""
    condition: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        times, values = _array("times", self.times), _array("values", self.values)
        if values.ndim == 1:
            values = values[:, None] if times.shape == (1,) else values[None]
        if values.ndim != 2 or times.shape not in (values.shape, values.shape[1:]):
            raise InputError(
                "values must have a sweep in each row and a column for each of the times, but "
                f"their shapes are {values.shape} and {times.shape}"
            )
        check_size(*values.shape)
        _check_times(np.broadcast_to(times, values.shape), values)
        if not (
            self.noise is None or (is_number(self.noise) and 0 <= self.noise < _LARGEST)
        ):
            raise InputError(
                f"noise must be a standard deviation, or None, but it is {self.noise!r}"
            )
        for name in "unit", "cell", "protocol", "condition":
            if not isinstance(label := getattr(self, name), str):
                raise InputError(f"{name} must be text, but it is {label!r}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)

    @classmethod
    def from_measurements(cls, measured: Measurements) -> list["Amplitudes"]:
        """The amplitudes of evoked responses, with the noise that their errors show.

        Args:
            measured: What `measure_events` returned.

        Returns:
            The amplitudes of each protocol. Each train counts as a sweep.

        Examples:
            >>> ts = 0.1 * np.arange(1000)
            >>> ages = np.maximum(ts - [[21], [61]], 0)
            >>> pair = -20 * (np.exp(-ages / 3) - np.exp(-ages / 0.3)).sum(axis=0)
            >>> sweeps = pair + np.random.default_rng(0).normal(0, 0.5, (5, 1000))
            >>> cell = js.Recording(ts=ts, sweeps=sweeps, unit="pA")
            >>> measured = js.measure_events(js.detect_events(cell, stimuli=[20, 60]))
            >>> js.Amplitudes.from_measurements(measured)
            [Amplitudes: 5 sweeps of 2 stimuli in pA]
        """
        check_type("measured", measured, Measurements)
        if measured.stimulus is None:
            raise InputError(
                "these events were not evoked, so they say nothing of release; give the times "
                "of the stimuli with --stimuli (stimuli= of detect_events in Python)"
            )
        protocols = measured.protocol
        if protocols is None:
            protocols = np.zeros(len(measured.time), int)
        noise = None if measured.error is None else float(np.median(measured.error))
        kinds, found = np.unique(protocols), []
        for kind in kinds:
            times, values = _trains(measured, measured.stimulus, protocols == kind)
            found.append(
                cls(
                    times=times,
                    values=values,
                    unit=measured.unit,
                    noise=noise if noise and math.isfinite(noise) else None,
                    protocol=f"{kind + 1}" if len(kinds) > 1 else "",
                )
            )
        return found

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed.

        Args:
            **changes: The new value of each field, by its name.

        Returns:
            The copy, which is checked like new amplitudes.

        Examples:
            >>> js.Amplitudes(values=[-20, 0, -41], unit="pA").replace(condition="2.5 mM")
            Amplitudes of 2.5 mM: 3 sweeps of 1 stimulus in pA
        """
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        sweeps, stimuli = self.values.shape
        name = ", ".join(filter(None, (self.cell, self.protocol, self.condition)))
        missing = np.sum(np.isnan(self.values) & ~np.isnan(self.times))
        parts = [
            f"Amplitudes of {name}: " if name else "Amplitudes: ",
            "1 sweep of " if sweeps == 1 else f"{sweeps:,} sweeps of ",
            "1 stimulus" if stimuli == 1 else f"{stimuli:,} stimuli",
            f" in {self.unit}" if self.unit else "",
            f", {missing:,} missing" if missing else "",
        ]
        return "".join(parts)


#: What may stand for the amplitudes of one cell.
AmplitudesLike = Amplitudes | Measurements | Sequence[Amplitudes | Measurements]


def as_protocols(data: AmplitudesLike) -> list[Amplitudes]:
    """The protocols of one cell, which share a unit."""
    found: list[Amplitudes] = []
    for part in data if isinstance(data, list | tuple) else [data]:
        if isinstance(part, Measurements):
            found += Amplitudes.from_measurements(part)
        elif isinstance(part, list | tuple):
            found += as_protocols(part)
        elif isinstance(part, Amplitudes):
            found.append(part)
        else:
            raise InputError(
                "data must be a jaxsyn.Amplitudes, what measure_events returned, or a list of "
                f"those, but it holds a {type(part).__name__}"
            )
    if not found:
        raise InputError("data must hold the amplitudes of one protocol at least")
    if len(cells := dict.fromkeys(x.cell for x in found if x.cell)) > 1:
        raise InputError(
            f"these amplitudes are of {len(cells)} cells, each of which needs its own fit; "
            f"choose one, as in [x for x in data if x.cell == {next(iter(cells))!r}]"
        )
    if len(units := dict.fromkeys(repr(x.unit) for x in found)) > 1:
        raise InputError(
            f"the protocols of one cell need one unit, but they have {' and '.join(units)}"
        )
    if (count := sum(x.values.size for x in found)) > MAX_RESPONSES:
        raise InputError(
            f"a cell may have {MAX_RESPONSES:,} responses, but this has {count:,}"
        )
    return found


def check_size(sweeps: int, stimuli: int) -> None:
    """Refuse too many amplitudes, before they are laid out."""
    if not (1 <= stimuli <= MAX_STIMULI and 1 <= sweeps * stimuli <= MAX_RESPONSES):
        raise InputError(
            f"amplitudes may have 1 to {MAX_STIMULI:,} stimuli in a sweep and "
            f"{MAX_RESPONSES:,} responses in all, but these are {sweeps:,} sweeps of {stimuli:,}"
        )


def _array(name: str, values: object) -> np.ndarray:
    if not are_numbers(values):
        raise InputError(
            f"{name} must be an array of numbers, in rows of equal length, with NaN for any "
            "that is missing"
        )
    array: np.ndarray = np.atleast_1d(
        np.ma.filled(np.ma.array(values, float, copy=True), np.nan)
    )
    if np.any(np.abs(array) > _LARGEST):
        raise InputError(
            f"{name} must be finite and below {_LARGEST:g}; mark a missing one with NaN"
        )
    array.flags.writeable = False
    return array


def _check_times(times: np.ndarray, values: np.ndarray) -> None:
    absent = np.isnan(times)
    needed = ~np.isnan(values)
    needed[:, 0] = True
    needed[:, :-1] |= ~absent[:, 1:]
    if (untimed := np.argwhere(absent & needed)).size:
        sweep, stimulus = untimed[0]
        raise InputError(
            f"stimulus {stimulus + 1} of sweep {sweep} has no time; a stimulus needs one even "
            "if its response is missing"
        )
    if (falls := np.argwhere(np.diff(times) <= 0)).size:
        sweep, stimulus = falls[0]
        before, after = times[sweep, stimulus : stimulus + 2]
        raise InputError(
            f"the times of a sweep must increase, but {after:g} ms follows {before:g} ms in "
            f"sweep {sweep}; give times, and not intervals"
        )


def _trains(
    measured: Measurements, stimuli: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times of one protocol's stimuli, and its amplitudes with a train in each row."""
    sweep, stimulus = measured.sweep[chosen], stimuli[chosen]
    train = np.cumsum(np.r_[False, (np.diff(sweep) != 0) | (np.diff(stimulus) <= 0)])
    shape = train[-1] + 1, stimulus.max() + 1
    check_size(*shape)
    times, values = np.full((2, *shape), np.nan)
    times[train, stimulus] = measured.time[chosen]
    values[train, stimulus] = measured.amplitude[chosen]
    times -= times[:, :1]
    if (unknown := np.isnan(times).all(axis=0)).any():
        raise InputError(
            f"no train has a response to stimulus {unknown.argmax() + 1}, so its time is "
            "unknown; measure all events, and set unwanted amplitudes to NaN"
        )
    return np.nanmedian(times, axis=0), values
