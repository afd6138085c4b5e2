"""The other formats that Neo reads from one file."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from neo import rawio

from ...model._errors import InputError
from .._recording import check_sample_count
from .._units import parse_unit
from ._channel import Channel, Request, choose, evenly_sampled

if TYPE_CHECKING:
    import neo

# One makes up a layout for any bytes; another downloads a program to do its work. The
# formats of the last two are told by their content.
_UNUSED = ("RawBinarySignalRawIO", "Plexon2RawIO", "AxonRawIO", "WinWcpRawIO")


def readers_for(extension: str) -> list[type]:
    """Neo's readers of files with this extension, which has no dot."""
    return [
        reader
        for reader in rawio.rawiolist
        if reader.rawmode == "one-file"
        and reader.__name__ not in _UNUSED
        and extension.lower() in filter(None, reader.extensions)
    ]


def read(path: Path, request: Request, extension: str) -> Channel:
    """One channel, by the first reader that can parse the file."""
    *others, last = readers_for(extension)
    for reader in others:
        try:
            return _read(reader(filename=str(path)), request)
        except InputError:
            raise
        except Exception:  # another format with the same extension fails in any way
            continue
    return _read(last(filename=str(path)), request)


def _read(file: "neo.io.baseio.BaseIO", request: Request) -> Channel:
    file.parse_header()
    channels, streams = file.header["signal_channels"], file.header["signal_streams"]
    channel, names = request.channel, [f"{x['name']}, {x['units']}" for x in channels]
    notes: list[str] = []
    choose("series", request.series, ["the only one"], notes)
    choose("channel", channel, names, notes)
    row = channels[channel]
    stream = list(streams["id"]).index(row["stream_id"])
    within = int(np.sum(channels["stream_id"][:channel] == row["stream_id"]))
    where = {"stream_index": stream, "channel_indexes": [within]}
    segments = [
        (b, s) for b in range(file.block_count()) for s in range(file.segment_count(b))
    ]
    check_sample_count(
        sum(int(file.get_signal_size(b, s, stream)) for b, s in segments)
    )
    sweeps = [
        file.rescale_signal_raw_to_float(
            file.get_analogsignal_chunk(b, s, **where), dtype="float64", **where
        )[:, 0]
        for b, s in segments
    ]
    interval, unit = 1e3 / float(row["sampling_rate"]), parse_unit(str(row["units"]))
    label = f"channel {channel} ({names[channel]})"
    return evenly_sampled(sweeps, interval, unit, label, request, notes)
