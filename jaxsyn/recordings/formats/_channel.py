"""What every reader is asked for, what it returns, and how that becomes a Recording."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from .._recording import Recording
from .._units import Unit, option
from ._protocol import Signal, find_protocol

_LISTED = 12  # names in a message
CUT_SHORT = "it is cut short; copy or export it again"


class Request(NamedTuple):
    """The arguments of `read_recording`, checked."""

    channel: int
    series: int
    unit: Unit | None
    time_unit: Unit | None
    sampling_rate: float | None  # kHz


class Channel(NamedTuple):
    """Sweeps as a file has them: of any lengths, and in any units."""

    ts: np.ndarray  # ms, for the longest sweep
    sweeps: list[np.ndarray]
    units: list[Unit | None]
    labels: list[str]  # how the file describes each sweep
    notes: list[str]
    holding_level: float | None = None  # of the command, in mV or pA
    command: Sequence[np.ndarray] = ()  # for each sweep, in mV or pA
    others: Iterable[Signal] = ()  # channels that may hold triggers or the command
    starts: np.ndarray | None = None  # ms, of each sweep
    tags: Sequence[tuple[float, str]] = ()  # with their times in ms, on the same clock


def evenly_sampled(
    sweeps: list[np.ndarray],
    interval: float,
    unit: Unit | None,
    label: str,
    request: Request,
    notes: list[str],
) -> Channel:
    """Sweeps of one unit, sampled every `interval` ms unless a rate was given."""
    if request.sampling_rate is not None:
        interval = 1 / request.sampling_rate
    ts = np.arange(max(map(len, sweeps))) * interval
    return Channel(ts, sweeps, [unit] * len(sweeps), [label] * len(sweeps), notes)


def choose(kind: str, index: int, names: Sequence[str], notes: list[str]) -> None:
    """Check the number of a "channel" or a "series", and note which one it is."""
    if not names:
        raise InputError("it holds no sweeps; check that it is the right file")
    listed = ", ".join(f"{i} ({name})" for i, name in enumerate(names[:_LISTED]))
    listed += f", and so on to {len(names) - 1}" if len(names) > _LISTED else ""
    if index >= len(names):
        raise InputError(
            f"it has no {kind} {index}; set {option(kind)} to one of: {listed}"
        )
    if len(names) > 1:
        notes.append(f"{kind} {index} was read; --{kind} chooses from {listed}")


def as_recording(channel: Channel, unit: Unit | None) -> Recording:
    """Scale the sweeps, and cut them to one length. `unit` overrides the file's."""
    notes = list(channel.notes)
    units = [unit or stated for stated in channel.units]
    if unit and set(channel.units) - {unit, None}:
        notes.append("the unit that was given overrides the file's")
    known = [unit for unit in units if unit and unit.base != "ms"]
    if len(known) < len(units):
        unknown = next(i for i, unit in enumerate(units) if unit not in known)
        raise InputError(
            f"{channel.labels[unknown]} has no unit of current or voltage; "
            f"give {option('unit')}: A, nA, pA, V or mV"
        )
    lengths = np.array([len(sweep) for sweep in channel.sweeps])
    kept = lengths >= np.median(lengths) / 2  # a stub must not cut all others short
    length = lengths[kept].min()
    if not kept.all():
        notes.append(f"sweeps under half the usual length were left out: {sum(~kept)}")
    if length < 2:
        raise InputError("its sweeps have fewer than 2 samples")
    if length < lengths.max():
        notes.append(
            f"the sweeps differ in length, and were cut to the shortest: {length:,} "
            f"of up to {lengths.max():,} samples"
        )
    rows, ts, base = np.flatnonzero(kept).tolist(), channel.ts[:length], known[0].base
    sweeps = np.array([channel.sweeps[i][:length] for i in rows], dtype=float)
    sweeps *= np.array([known[i].factor for i in rows])[:, None]

    def matching(signals: Sequence[np.ndarray]) -> list[np.ndarray]:
        whole = len(signals) == len(kept) and all(
            len(signals[i]) >= length for i in rows
        )
        return [signals[i][:length] for i in rows] if whole else []

    protocol, level, test_pulse, remarks = find_protocol(
        ts,
        base,
        channel.holding_level,
        matching(channel.command),
        (other._replace(sweeps=matching(other.sweeps)) for other in channel.others),
    )
    starts = None if channel.starts is None else channel.starts[rows]
    if starts is not None and not np.all(
        np.diff(starts) > 0
    ):  # as when each is stamped 0
        starts = None
    first = 0.0 if starts is None else starts[0]
    return Recording(
        ts=ts,
        sweeps=sweeps,
        unit=base,
        # At 0, the amplifier's own dial may have set the potential.
        holding_potential=(level or None) if base == "pA" else None,
        notes=(*notes, *remarks),
        protocol=protocol,
        test_pulse=test_pulse,
        starts=None if starts is None else starts - first,
        tags=tuple((float(time - first), text) for time, text in channel.tags),
    )
