"""WinWCP files: a header of KEY=value lines, then records of interleaved samples.

Neo's reader refuses dates in most styles, and gives all records the last one's gain.
"""

import re
from pathlib import Path

import numpy as np

from ...model._errors import InputError
from .._recording import check_sample_count
from .._units import parse_unit
from ._channel import CUT_SHORT, Channel, Request, choose, evenly_sampled
from ._protocol import Signal

_SECTOR = 512  # bytes


def read(path: Path, request: Request) -> Channel:
    """One channel of every record."""
    with path.open("rb") as file:
        text = file.read(32 * _SECTOR).partition(b"\0")[0].decode("cp1252", "replace")
    header = dict(re.findall(r"(?m)^(\w+)=([^\r\n]*)", text))

    def number(key: str) -> float:
        return float(header[key].replace(",", "."))

    count, width = int(number("NR")), int(number("NC"))
    first = int(number("NBH")) if "NBH" in header else 1024
    first *= _SECTOR if first < _SECTOR else 1  # old versions count it in sectors
    lead, size = (int(number(key)) * _SECTOR for key in ("NBA", "NBD"))
    length = size // (2 * width)
    length = min(length, int(number("NP"))) if "NP" in header else length
    names = [f"{header[f'YN{i}']}, {header[f'YU{i}']}" for i in range(width)]
    notes: list[str] = []
    choose("series", request.series, ["the only one"] if count else [], notes)
    choose("channel", request.channel, names, notes)
    check_sample_count(count * length)
    if path.stat().st_size < first + count * (lead + size):
        raise InputError(CUT_SHORT)
    layout = {
        "names": ["status", "interval", "range", "samples"],
        "formats": ["S8", "<f4", ("<f4", (width,)), ("<i2", (length, width))],
        "offsets": [0, 20, 24, lead],
        "itemsize": lead + size,
    }
    records = np.memmap(path, np.dtype(layout), "r", first, (count,))  # type: ignore[call-overload]
    intervals = records["interval"]
    if np.ptp(intervals) > 1e-3 * intervals[0]:
        raise InputError("its records differ in sampling rate; export each kind apart")
    if rejected := int(np.sum(records["status"] == b"REJECTED")):
        notes.append(f"records marked as rejected were read too: {rejected}")

    def sweeps(i: int) -> list[np.ndarray]:
        gain = (
            records["range"][:, i].astype(float) / number("ADCMAX") / number(f"YG{i}")
        )
        return list(records["samples"][:, :, int(number(f"YO{i}"))] * gain[:, None])

    units = [parse_unit(header[f"YU{i}"]) for i in range(width)]
    i, interval = request.channel, 1e3 * float(f"{intervals[0]:.6g}")
    label = f"channel {i} ({names[i]})"
    return evenly_sampled(
        sweeps(i), interval, units[i], label, request, notes
    )._replace(
        others=(
            Signal(f"channel {k} ({names[k]})", units[k], sweeps(k))
            for k in range(width)
            if k != i
        )
    )
