"""Igor binary waves, through igor2."""

import logging
from pathlib import Path

import numpy as np

from ...model._errors import InputError
from ...model._libraries import library
from .._recording import check_sample_count
from .._units import Unit, option, parse_unit
from ._channel import Channel, Request, choose, evenly_sampled

# A step below this would be over 500 kHz if it were in ms, so it is in seconds.
_SURELY_SECONDS = 0.002
# Without a handler, igor2 prints the bytes of a damaged wave before it raises its error.
logging.getLogger("igor2").addHandler(logging.NullHandler())


def read(path: Path, request: Request) -> Channel:
    """A wave is one sweep. A matrix has a sweep in each column."""
    check_sample_count(path.stat().st_size // 8)
    wave = library("igor2.binarywave", "formats").load(str(path))["wave"]
    header, values = wave["wave_header"], wave["wData"]
    if values.dtype.kind not in "iuf" or values.ndim > 2 or not values.size:
        raise InputError("its wave is not a vector or a matrix of real numbers")
    name = _text(header["bname"])
    notes: list[str] = []
    choose("series", request.series, [name], notes)
    choose("channel", request.channel, [name], notes)
    if "sfA" in header:  # version 5
        step, start = float(header["sfA"][0]), float(header["sfB"][0])
        extended = wave["dimension_units"][: wave["bin_header"]["dimEUnitsSize"][0]]
        clock = _text(extended) or _text(header["dimUnits"][0])
    else:
        step, start, clock = header["hsA"], header["hsB"], _text(header["xUnits"])
    unit = parse_unit(_text(wave.get("data_units", b"")) or _text(header["dataUnits"]))
    sweeps = list(values.reshape(len(values), -1).T)
    if request.sampling_rate is not None:
        return evenly_sampled(sweeps, 0.0, unit, f"the wave {name!r}", request, notes)
    factor = (request.time_unit or _time_unit(clock, step, notes)).factor
    channel = evenly_sampled(
        sweeps, step * factor, unit, f"the wave {name!r}", request, notes
    )
    return channel._replace(ts=channel.ts + start * factor)


def _text(field: bytes | np.ndarray) -> str:
    data = field if isinstance(field, bytes) else np.asarray(field).tobytes()
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _time_unit(stated: str, step: float, notes: list[str]) -> Unit:
    if (unit := parse_unit(stated)) and unit.base == "ms":
        return unit
    if not stated and 0 < step < _SURELY_SECONDS:
        notes.append(
            f"the wave's step of {step:g} has no unit, and was taken for seconds"
        )
        return Unit("ms", 1e3)
    raise InputError(
        f"the wave's step of {step:g} has no unit of time; give {option('time_unit')}, "
        f"or {option('sampling_rate')} in kHz"
    )
