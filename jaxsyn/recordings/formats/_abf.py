"""Axon binary files, of versions 1 and 2.

Neo parses the header. The samples are mapped here, because Neo keeps a file open for
each sweep, joins sweeps that have no synch array, and reads past a short header.
"""

import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from ...model._libraries import library
from ...model._toml import Table
from .._recording import check_sample_count
from .._units import parse_unit
from ._abf_outputs import EXTENDED_HEADER, Output, decoded, read_outputs
from ._channel import CUT_SHORT, Channel, Request, choose, evenly_sampled
from ._protocol import Signal

_BLOCK, _SHORT_HEADER, _LONG_HEADER = 512, 2048, 6144  # bytes
_GAP_FREE, _EPISODIC = 3, 5  # values of nOperationMode
_GAINS = ("fInstrumentScaleFactor", "fSignalGain", "fADCProgrammableGain")
_OFFSETS = ("fInstrumentOffset", "fSignalOffset")


class _Input(NamedTuple):
    number: int  # of the digitiser's socket
    name: str
    unit: str
    gain: float
    offset: float
    clamped: bool  # whether it is a current, and no telegraph reports current clamp


def read(path: Path, request: Request) -> Channel:
    """One channel, with its command."""
    with path.open("rb") as file:
        start = file.read(_LONG_HEADER)
    header = _parsed(path, start)
    header = _flat_v2(header) if start[:4] == b"ABF2" else _flat_v1(header, start)
    inputs = [_input(header, fields) for fields in header["listADCInfo"]]
    names = [f"{x.name}, {x.unit}" for x in inputs]
    notes: list[str] = []
    choose("series", request.series, ["the only one"], notes)
    choose("channel", request.channel, names, notes)
    if header["end"] > path.stat().st_size:
        raise InputError(CUT_SHORT)
    shape = (header["lActualAcqLength"] // len(inputs), len(inputs))
    check_sample_count(shape[0])
    data = np.memmap(path, header["dtype"], "r", header["start"], shape)
    ends = np.cumsum(_lengths(path, header)) // len(inputs)

    def sweeps(i: int) -> list[np.ndarray]:
        scaled = np.asarray(data[:, i], float) * inputs[i].gain + inputs[i].offset
        return np.split(scaled, ends)[:-1]

    label = f"channel {request.channel} ({names[request.channel]})"
    unit, interval = parse_unit(inputs[request.channel].unit), header["interval"] / 1e3
    channel = evenly_sampled(
        sweeps(request.channel), interval, unit, label, request, notes
    )
    outputs, digital = read_outputs(header, start)
    possible = _own_outputs(inputs, inputs[request.channel], outputs)
    own = possible[0] if possible else None
    if len(possible) > 1:
        own = max(possible, key=lambda x: _likeness(x, channel.sweeps))
    if own and (len(possible) > 1 or sum(x.clamped for x in inputs) > 1):
        notes.append(f"the output {own.name!r} was taken for this channel's command")
    size = (len(ends), len(channel.ts))
    episodic = header["nOperationMode"] == _EPISODIC

    def others() -> Iterator[Signal]:
        # A recorded trigger goes first: it shows when the stimulus really came.
        for i, other in enumerate(inputs):
            if i != request.channel:
                name = f"channel {i} ({other.name})"
                yield Signal(name, parse_unit(other.unit), sweeps(i))
        for output in [*digital, *outputs] if episodic else ():
            if output is not own and output.epochs and output.may_trigger(interval):
                yield Signal(output.name, None, output.waveforms(*size))

    return channel._replace(
        holding_level=own.holding if own else None,
        command=own.waveforms(*size) if own and own.epochs and episodic else (),
        others=others(),
        starts=_starts(path, header, len(ends)),
        tags=_tags(path, header),
    )


def _parsed(path: Path, start: bytes) -> Table:
    """Neo's header. It reads a long one, even from a small file with a short one."""
    if start[:4] == b"ABF2" or not _SHORT_HEADER <= len(start) < _LONG_HEADER:
        return library("neo.rawio.axonrawio").parse_axon_soup(str(path))
    with tempfile.TemporaryDirectory() as folder:
        padded = Path(folder, "padded.abf")
        padded.write_bytes(start.ljust(_LONG_HEADER, b"\0"))
        return library("neo.rawio.axonrawio").parse_axon_soup(str(padded))


def _flat_v2(header: Table) -> Table:
    """The header, with what both versions share under the same keys."""
    sections = header["sections"]
    data, synch = sections["DataSection"], sections["SynchArraySection"]
    return {
        **header,
        **header["protocol"],
        "dtype": "<f4" if header["nDataFormat"] else "<i2",
        "start": data["uBlockIndex"] * _BLOCK,
        "end": max(
            x["uBlockIndex"] * _BLOCK + x["uBytes"] * x["llNumEntries"]
            for x in (data, synch)
        ),
        "interval": header["protocol"]["fADCSequenceInterval"],
        "lActualAcqLength": data["llNumEntries"],
        "lSynchArrayPtr": synch["uBlockIndex"],
        "lSynchArraySize": synch["llNumEntries"],
        "lTagSectionPtr": sections["TagSection"]["uBlockIndex"],
        "lNumTagEntries": sections["TagSection"]["llNumEntries"],
    }


def _flat_v1(header: Table, start: bytes) -> Table:
    count = header["nADCNumChannels"]
    numbers = [int(x) for x in header["nADCSamplingSeq"][:count]]
    if len(set(numbers)) < count or min(numbers) < 0:  # as some exporters leave it
        numbers = list(range(count))
    (second_interval,) = struct.unpack_from("<f", start, 126)
    if second_interval not in (0, header["fADCSampleInterval"]):
        raise InputError("its sampling rate changes within a sweep; export it as ATF")
    inputs = []
    for i in numbers:
        if header["fFileVersionNumber"] >= EXTENDED_HEADER:
            told, gain = header["nTelegraphEnable"][i], header["fTelegraphAdditGain"][i]
        else:  # the one telegraph of the short header
            told, number, _, gain = struct.unpack_from("<3hf", start, 262)
            told = told and number == i
        inputs.append(
            {key: float(header[key][i]) for key in _GAINS + _OFFSETS}
            | {"nADCNum": i, "nTelegraphEnable": told, "fTelegraphAdditGain": gain}
            | {"ADCChNames": header["sADCChannelName"][i]}
            | {"ADCChUnits": header["sADCUnits"][i]}
        )
    dtype = np.dtype("<f4" if header["nDataFormat"] else "<i2")
    first = header["lDataSectionPtr"] * _BLOCK
    first += header["nNumPointsIgnored"] * dtype.itemsize
    return header | {
        "listADCInfo": inputs,
        "dtype": dtype,
        "start": first,
        "end": max(
            first + header["lActualAcqLength"] * dtype.itemsize,
            header["lSynchArrayPtr"] * _BLOCK + 8 * header["lSynchArraySize"],
        ),
        "interval": header["fADCSampleInterval"] * count,
    }


def _input(header: Table, fields: Table) -> _Input:
    gain, offset, told = 1.0, 0.0, bool(fields["nTelegraphEnable"] == 1)
    if not header["nDataFormat"]:
        gains = [fields[key] for key in _GAINS] + [fields["fTelegraphAdditGain"]] * told
        gain = header["fADCRange"] / header["lADCResolution"]
        gain /= float(np.prod(gains)) or np.nan
        offset = fields["fInstrumentOffset"] - fields["fSignalOffset"]
    number, unit = fields["nADCNum"], decoded(fields["ADCChUnits"])
    is_current = (parsed := parse_unit(unit)) is not None and parsed.base == "pA"
    clamped = is_current and not (told and fields.get("nTelegraphMode"))
    name = decoded(fields["ADCChNames"]) or f"IN {number}"
    return _Input(number, name, unit, gain, offset, clamped)


def _lengths(path: Path, header: Table) -> np.ndarray:
    """The samples in each sweep, over all channels."""
    total, count = header["lActualAcqLength"], header["lSynchArraySize"]
    if count > 0:
        where = header["lSynchArrayPtr"] * _BLOCK
        lengths = np.fromfile(path, "<i4", 2 * count, offset=where)[1::2].astype(int)
        if lengths.min() >= 0 and lengths.sum() == total:
            return lengths
    count = header["lActualEpisodes"]
    if header["nOperationMode"] == _GAP_FREE or count <= 1:
        return np.array([total])
    if total % count or header["nOperationMode"] == 1:  # sweeps of any lengths
        raise InputError(
            f"its header is damaged: {total:,} samples do not make up its {count:,} "
            "sweeps; export it again"
        )
    return np.full(count, total // count)


def _tick(header: Table) -> float:
    """The ms in a unit of the synch array and the tags. By default it is one conversion."""
    return (
        header["fSynchTimeUnit"] or header["interval"] / len(header["listADCInfo"])
    ) / 1e3


def _starts(path: Path, header: Table, sweeps: int) -> np.ndarray | None:
    """When each sweep began, in ms."""
    if header["lSynchArraySize"] == sweeps:
        where = header["lSynchArrayPtr"] * _BLOCK
        return np.fromfile(path, "<u4", 2 * sweeps, offset=where)[::2] * _tick(header)
    period = 1e3 * header.get("fEpisodeStartToStart", 0)
    return period * np.arange(sweeps) if period > 0 else None


def _tags(path: Path, header: Table) -> list[tuple[float, str]]:
    """The time in ms and the comment of each tag. Neo misplaces those of version 1."""
    layout = np.dtype([("time", "<i4"), ("comment", "S56"), ("kind", "<i4")])
    tags = np.fromfile(
        path,
        layout,
        max(header["lNumTagEntries"], 0),
        offset=header["lTagSectionPtr"] * _BLOCK,
    )
    return [
        (time * _tick(header), decoded(text) or "no comment") for time, text, _ in tags
    ]


def _own_outputs(
    inputs: list[_Input], chosen: _Input, outputs: list[Output]
) -> list[Output]:
    """The outputs that may command the chosen channel, the likeliest first.

    The file does not record the wiring. Amplifiers are wired in order, and take either
    one input each or two.
    """
    wanted = "mV" if chosen.clamped else "pA"
    used = {
        x.number: x for x in outputs if x.unit == wanted and (x.holding or x.epochs)
    }
    cells = [x for x in inputs if x.clamped == chosen.clamped]
    if len(used) == len(cells):
        return [list(used.values())[cells.index(chosen)]]
    by_ones, by_twos = chosen.number, chosen.number // 2
    if any(x.number % 2 for x in cells):
        numbers = [by_ones]
    else:
        numbers = [by_twos] if len(cells) > 1 else [by_ones, by_twos]
    return [used[i] for i in dict.fromkeys(numbers) if i in used]


def _likeness(output: Output, sweeps: list[np.ndarray]) -> float:
    """The correlation of the sweeps with an output's waveform, or 0 if that is flat."""
    waveforms = output.waveforms(len(sweeps), min(map(len, sweeps)))
    recorded = [x[: len(waveforms[0])] - np.median(x) for x in sweeps]
    return float(
        np.nan_to_num(np.corrcoef(np.ravel(waveforms), np.ravel(recorded))[0, 1])
    )
