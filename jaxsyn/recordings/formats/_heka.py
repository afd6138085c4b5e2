"""HEKA PatchMaster bundles, through Myokit."""

import re
import struct
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import numpy as np

from ...model._errors import InputError
from ...model._libraries import library
from .._recording import check_sample_count
from .._units import Unit, parse_unit
from ._channel import (
    CUT_SHORT,
    Channel,
    Request,
    choose,
    evenly_sampled,
)
from ._protocol import Signal

if TYPE_CHECKING:
    import myokit

_EXPORT = "export the series from PatchMaster as ASCII or for MATLAB"


def read(path: Path, request: Request) -> Channel:
    """One trace of each sweep of a series. Series are counted through all groups."""
    _check_header(path)
    notes: list[str] = []
    with _opened(path) as file:
        found = [(group, series) for group in file for series in group if len(series)]
        labels = [f"{a.label()}: {b.label()}, {len(b)} sweeps" for a, b in found]
        choose("series", request.series, labels, notes)
        series = found[request.series][1]
        names = [f"{trace.label()} {trace.value_unit()}" for trace in series[0]]
        choose("channel", request.channel, names, notes)
        whole = [sweep for sweep in series if len(sweep) >= len(names)]
        if lacking := len(series) - len(whole):
            notes.append(f"sweeps that lack a trace were left out: {lacking}")
        check_sample_count(
            sum(sweep[request.channel].count_samples() for sweep in whole)
        )
        first = whole[0][request.channel]
        interval = 1e3 * float(f"{np.diff(first.times()[:2])[0]:.10g}")
        command = _command(series, first)
        starts = [1e3 * (x.time() - whole[0].time()).total_seconds() for x in whole]

    def sweeps(i: int) -> list[np.ndarray]:
        data = np.memmap(path, np.uint8, "r")
        return [_values(data, sweep[i]) for sweep in whole]

    label = f"channel {request.channel} ({names[request.channel]})"
    channel = evenly_sampled(
        sweeps(request.channel), interval, _unit(first), label, request, notes
    )
    return channel._replace(
        starts=np.array(starts),
        holding_level=float(command[0][0]) if command else None,
        command=command
        if list(map(len, command[:1])) == [first.count_samples()]
        else (),
        others=(
            Signal(f"channel {i} ({names[i]})", _unit(trace), sweeps(i))
            for i, trace in enumerate(whole[0])
            if i != request.channel and _unit(trace)
        ),
    )


def _opened(path: Path) -> "myokit.formats.heka.PatchMasterFile":
    """Myokit's tree of the bundle. It would give up at a trace whose unit it does not know."""
    heka, myokit = (
        library(name, "formats") for name in ("myokit.formats.heka", "myokit")
    )
    strict = myokit.parse_unit

    def lenient(text: str) -> object:
        try:
            return strict(text)
        except myokit.ParseError:
            return text

    with mock.patch.object(myokit, "parse_unit", lenient):
        return heka.PatchMasterFile(path)


def _check_header(path: Path) -> None:
    """Refuse what Myokit would misread: other layouts, and a bundle that ends early."""
    with path.open("rb") as file:
        header = file.read(256)
    if len(header) < 256:
        raise InputError(CUT_SHORT)
    version = re.match(rb"(\d+)\.(\d+)\.\d+ \[", header[8:40])
    if version and (int(version[1]), int(version[2])) >= (1, 6):
        raise InputError(
            f"bundles of PatchMaster Next from 1.6 are not read; {_EXPORT}"
        )
    if not header[52]:
        raise InputError(f"bundles from PowerPC Macs are not read; {_EXPORT}")
    items = struct.iter_unpack("<ii8x", header[64:])
    if max(start + size for start, size in items) > path.stat().st_size:
        raise InputError(CUT_SHORT)


def _unit(trace: "myokit.formats.heka.Trace") -> Unit | None:
    return parse_unit(str(trace.value_unit()).strip("[]"))


def _values(data: np.ndarray, trace: "myokit.formats.heka.Trace") -> np.ndarray:
    """A trace's samples. Myokit finds where they are, but cannot join the blocks in
    which a continuous recording interleaves its channels."""
    dtype = np.dtype(trace._data_type)
    start, size = trace._data_pos, trace.count_samples() * dtype.itemsize
    block, stride = trace._data_interleave_size, trace._data_interleave_skip
    if not (block > 0 and stride > 0):
        block = stride = max(size, 1)
    starts = start + stride * np.arange(-(-size // block))
    joined = b"".join(data[i : i + block].tobytes() for i in starts)
    return np.frombuffer(joined, dtype, trace.count_samples()) * trace._data_scale


def _command(
    series: "myokit.formats.heka.Series", trace: "myokit.formats.heka.Trace"
) -> list[np.ndarray]:
    """The output in mV or pA, where Myokit can rebuild it."""
    try:
        unit, own = parse_unit(str(series.da_units(0)).strip("[]")), _unit(trace)
        if not (unit and own) or unit.base == own.base:
            return []
        return [np.round(x * unit.factor, 3) for x in series.da(0)[1]]
    except (NotImplementedError, IndexError, ValueError):
        return []  # the steps are then found from their transients
