"""What every reader returns, and how it becomes a Recording."""

from typing import NamedTuple

import numpy as np

from ..model._errors import InputError
from ._recording import Recording
from ._units import Unit, option


class Channel(NamedTuple):
    """Sweeps as a file has them: of any lengths, and in any units."""

    ts: np.ndarray  # ms, for the longest sweep
    sweeps: list[np.ndarray]
    units: list[Unit | None]
    labels: list[str]  # how the file describes each sweep
    notes: list[str]
    holding_potential: float | None = None


def check_channel(channel: int, names: list[str]) -> None:
    if channel >= len(names):
        listed = ", ".join(f"{i} ({name})" for i, name in enumerate(names))
        raise InputError(
            f"it has no channel {channel}; set {option('channel')} to one of: {listed}"
        )


def as_recording(channel: Channel, unit: Unit | None) -> Recording:
    """Scale the sweeps, and cut them to one length. `unit` overrides the file's."""
    notes = list(channel.notes)
    units = [unit or stated for stated in channel.units]
    if unit and set(channel.units) - {unit, None}:
        notes.append("the unit that was given overrides the file's")
    if None in units:
        raise InputError(
            f"{channel.labels[units.index(None)]} has no unit of current or voltage; "
            f"give {option('unit')}: A, nA, pA, V or mV"
        )
    known = [unit for unit in units if unit]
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
    rows = [channel.sweeps[i][:length] * known[i].factor for i in np.flatnonzero(kept)]
    return Recording(
        ts=channel.ts[:length],
        sweeps=np.array(rows),
        unit=known[0].base,
        holding_potential=channel.holding_potential if known[0].base == "pA" else None,
        notes=tuple(notes),
    )
