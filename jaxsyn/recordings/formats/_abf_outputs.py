"""The analogue and digital outputs that an Axon binary file describes."""

import struct
from typing import Any, NamedTuple

import numpy as np

from ...model._toml import Table
from .._units import parse_unit

EXTENDED_HEADER = 1.6  # the version from which an ABF 1 header has 6,144 bytes
_STEP, _RAMP, _PULSES = 1, 2, 3  # values of nEpochType; 0 is an epoch that is off
_EPOCHS = 10  # for each output of an ABF 1 file
_LONGEST_TRIGGER = 10.0  # ms; longer steps of another output are a cell's test pulses


class Epoch(NamedTuple):
    """A part of a waveform. Times are in samples."""

    kind: int
    level: float
    level_increment: float  # from sweep to sweep
    duration: int
    duration_increment: int
    period: int = 0
    width: int = 0


class Output(NamedTuple):
    """An output, with its levels in mV or pA. A digital one has no unit."""

    number: int
    name: str
    unit: str | None
    holding: float
    epochs: list[Epoch]
    keeps_last_level: bool = False

    def waveforms(self, count: int, length: int) -> list[np.ndarray]:
        """The output in each of `count` sweeps."""
        waveforms, resting = [], self.holding
        for sweep in range(count):
            waveform = np.full(length, resting, np.float32)
            at, last = length // 64, resting  # Clampex holds for 1/64 of a sweep first
            for epoch in self.epochs:
                duration = max(0, epoch.duration + sweep * epoch.duration_increment)
                level = epoch.level + sweep * epoch.level_increment
                part = waveform[at : at + duration]
                since = np.arange(len(part))
                if epoch.kind == _STEP:
                    part[:] = level
                elif epoch.kind == _PULSES and epoch.period > 0:
                    part[:] = np.where(since % epoch.period < epoch.width, level, last)
                else:  # other shapes count as a ramp: the command is on the move
                    part[:] = last + (level - last) * (since + 1) / max(duration, 1)
                at += duration
                last = level if epoch.kind in (_STEP, _RAMP) else last
            resting = last if self.keeps_last_level else self.holding
            waveform[at:] = resting
            waveforms.append(waveform)
        return waveforms

    def may_trigger(self, interval: float) -> bool:
        """Whether it is digital, or leaves its holding level only for brief pulses."""
        lengths = [
            epoch.width if epoch.kind == _PULSES else epoch.duration
            for epoch in self.epochs
            if epoch.level != self.holding or epoch.level_increment
        ]
        return bool(lengths) and (
            self.unit is None or max(lengths) * interval <= _LONGEST_TRIGGER
        )


def decoded(field: bytes) -> str:
    """The text of a padded field."""
    return field.decode("cp1252", "replace").strip(" \0")


def read_outputs(header: Table, start: bytes) -> tuple[list[Output], list[Output]]:
    """The analogue outputs and the digital ones. `start` is the file's first bytes."""
    outputs, tables, patterns = (
        _outputs_v2(header) if start[:4] == b"ABF2" else _outputs_v1(header, start)
    )
    timing = tables.get(header["nActiveDACChannel"], {})
    digital = []
    for bit in range(8 if header["nDigitalEnable"] else 0):
        epochs = []
        for i, epoch in timing.items():
            steady, train = (x >> bit & 1 for x in patterns.get(i, (0, 0)))
            kind = _PULSES if train else _STEP
            epochs.append(
                epoch._replace(kind=kind, level=steady | train, level_increment=0)
            )
        holding = header["nDigitalHolding"] >> bit & 1
        if any(epoch.level for epoch in epochs):
            digital.append(Output(bit, f"digital output {bit}", None, holding, epochs))
    return outputs, digital


# The outputs; each one's epochs by number; each epoch's steady and pulsing digital bits.
_Parsed = tuple[list[Output], dict[int, dict[int, Epoch]], dict[int, tuple[int, int]]]


def _output(
    number: int, name: bytes, unit: bytes, level: float, epochs: list[Epoch], keep: int
) -> Output:
    base, factor = parse_unit(decoded(unit)) or (decoded(unit), 1.0)
    if not abs(level * factor) < (500 if base == "mV" else np.inf):
        base = "V"  # no cell is held there, so this drives something else
    epochs = [
        x._replace(level=x.level * factor, level_increment=x.level_increment * factor)
        for x in epochs
    ]
    label = decoded(name) or f"output {number}"
    return Output(number, label, base, level * factor, epochs, bool(keep))


def _outputs_v2(header: Table) -> _Parsed:
    keys = "nEpochType fEpochInitLevel fEpochLevelInc lEpochInitDuration"
    keys += " lEpochDurationInc lEpochPulsePeriod lEpochPulseWidth"
    tables = {
        number: {
            i: Epoch(*(x[key] for key in keys.split()))
            for i, x in epochs.items()
            if x["nEpochType"]
        }
        for number, epochs in header["dictEpochInfoPerDAC"].items()
    }
    outputs = []
    for x in header["listDACInfo"]:
        number, from_epochs = x["nDACNum"], x["nWaveformSource"] == 1
        played = tables.get(number, {}) if x["nWaveformEnable"] and from_epochs else {}
        fields = x["DACChNames"], x["DACChUnits"], x["fDACHoldingLevel"]
        outputs.append(
            _output(number, *fields, list(played.values()), x["nInterEpisodeLevel"])
        )
    patterns = {
        x["nEpochNum"]: (x["nDigitalValue"], x["nDigitalTrainValue"])
        for x in header["EpochInfo"]
    }
    return outputs, tables, patterns


def _outputs_v1(header: Table, start: bytes) -> _Parsed:
    """The offsets are those of ABFFileHeader in Axon's abfheadr.h."""

    def at(offset: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{layout}", start, offset)

    if header["fFileVersionNumber"] >= EXTENDED_HEADER:
        offsets = (2308, 2348, 2428, 2508, 2588, 2136, 2216)
        fields = [
            at(x, f"20{kind}") for x, kind in zip(offsets, "hffiiii", strict=True)
        ]
        sources = np.multiply(at(2296, "2h"), at(2300, "2h"))
        keeps, trains, owners = at(2304, "2h"), at(2668, "10h"), [0, 1]
    else:
        short = (1444, 1464, 1504, 1544, 1564)
        fields = [at(x, f"10{kind}") for x, kind in zip(short, "hffhh", strict=True)]
        sources, keeps, trains = np.array(at(1438, "h")), at(1442, "h"), (0,) * _EPOCHS
        owners = [header["nActiveDACChannel"]]
    epochs = [Epoch(*values) for values in zip(*fields, strict=True)]
    tables = {
        owner: {i: x for i, x in enumerate(epochs[k * _EPOCHS :][:_EPOCHS]) if x.kind}
        for k, owner in enumerate(owners)
    }
    outputs = []
    described = at(1306, "10s" * 4), at(1346, "8s" * 4), at(1394, "4f")
    for number, (name, unit, level) in enumerate(zip(*described, strict=True)):
        plays = number in owners and sources[owners.index(number)] == 1
        played = list(tables[number].values()) if plays else []
        keep = plays and keeps[owners.index(number)]
        outputs.append(_output(number, name, unit, level, played, keep))
    return outputs, tables, dict(enumerate(zip(at(1588, "10h"), trains, strict=True)))
