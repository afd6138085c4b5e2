"""Axon binary files, and the other formats that Neo reads."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from neo import rawio
from neo.rawio.axonrawio import parse_axon_soup

from ..model._errors import InputError
from ._channel import Channel, check_channel
from ._recording import check_size
from ._units import parse_unit

# One makes up a layout for any bytes; the other downloads a program to do its work.
_UNSAFE = ("RawBinarySignalRawIO", "Plexon2RawIO")
# Neo skips these fields of an ABF 1 header: sDACChannelUnits and fDACHoldingLevel.
_ABF1_UNITS, _ABF1_LEVELS = 1346, 1394


def readers_for(path: Path, start: bytes) -> list[type]:
    """Neo's readers that may know a file, which begins with `start`."""
    if start[:4] in (b"ABF ", b"ABF2"):
        return [rawio.AxonRawIO]
    return [
        reader
        for reader in rawio.rawiolist
        if reader.rawmode == "one-file"
        and reader.__name__ not in _UNSAFE
        and path.suffix[1:].lower() in filter(None, reader.extensions)
    ]


def read_binary(path: Path, readers: list[type], channel: int) -> Channel:
    """One channel, by the first of the readers that can parse the file."""
    for reader in readers:
        try:
            file = reader(filename=str(path))
            file.parse_header()
            return _read(file, channel)
        except InputError:
            raise
        except ImportError as error:
            problem = f"Neo needs another package to read it ({error})"
        except Exception as error:  # a damaged header fails in any way at all
            problem = (
                "it is cut short, damaged or of another format; copy or export it "
                f"again (Neo reports: {error})"
            )
    raise InputError(problem)


def _read(file: Any, channel: int) -> Channel:
    channels, streams = file.header["signal_channels"], file.header["signal_streams"]
    check_channel(channel, [f"{row['name']}, {row['units']}" for row in channels])
    row = channels[channel]
    stream = list(streams["id"]).index(row["stream_id"])
    within = int(np.sum(channels["stream_id"][:channel] == row["stream_id"]))
    where = {"stream_index": stream, "channel_indexes": [within]}
    segments = [
        (b, s) for b in range(file.block_count()) for s in range(file.segment_count(b))
    ]
    lengths = [int(file.get_signal_size(b, s, stream)) for b, s in segments]
    check_size(sum(lengths))
    sweeps = [
        file.rescale_signal_raw_to_float(
            file.get_analogsignal_chunk(b, s, **where), dtype="float64", **where
        )[:, 0]
        for b, s in segments
    ]
    unit = parse_unit(str(row["units"]))
    label = f"channel {channel} ({row['name']}, in {str(row['units'])!r})"
    is_axon = isinstance(file, rawio.AxonRawIO)
    return Channel(
        ts=np.arange(max(lengths)) * (1e3 / float(row["sampling_rate"])),
        sweeps=sweeps,
        units=[unit] * len(sweeps),
        labels=[label] * len(sweeps),
        notes=[],
        holding_potential=_holding_potential(file.filename)
        if is_axon and channel == 0
        else None,
    )


def _holding_potential(filename: str) -> float | None:
    """The first output's level. At 0, the amplifier's own dial may have set it."""
    header = parse_axon_soup(filename)
    if header["fFileVersionNumber"] >= 2:
        output: dict = next(iter(header["listDACInfo"]), {})
        unit, level = output.get("DACChUnits", b""), output.get("fDACHoldingLevel", 0)
    else:
        with open(filename, "rb") as file:
            start = file.read(_ABF1_LEVELS + 4)
        (unit,) = struct.unpack_from("8s", start, _ABF1_UNITS)
        (level,) = struct.unpack_from("<f", start, _ABF1_LEVELS)
    return (
        float(level) if unit.strip(b" \0") == b"mV" and 0 < abs(level) < 500 else None
    )
