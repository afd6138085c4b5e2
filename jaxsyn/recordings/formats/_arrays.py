"""Sweeps, times and units among named arrays."""

import collections
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ...model._errors import InputError
from ...model._files import natural_order
from .._recording import check_sample_count
from .._units import Unit, option, parse_unit, unit_in
from ._channel import Channel, Request, choose, evenly_sampled
from ._layout import TIME, check_kind, is_ramp, kind_of, sweeps_are_rows

_RATE = re.compile(
    r"(?i)(?:fs|sr|(?:sampl(?:e|ing)_?)?(?:rate|freq(?:uency)?))_?(k?hz)?"
)
_INTERVAL = re.compile(r"(?i)(?:dt|si|(?:sampl(?:e|ing)_?)?interval)(?:_(\w+))?")
_PATCHMASTER = re.compile(r"(Trace_\d+_\d+)_\d+_(\d+)")  # group, series, sweep, trace
# What turns a digitiser's counts into the unit. A gain may multiply or divide.
_SCALE = re.compile(
    r"(?i)conversion|scal(?:e|ing)(?:_?factor)?|multiplier|lsb|y_?scale"
)
_OFFSET = re.compile(r"(?i)(?:add_?|y_?)?offset")
_UNCLEAR = re.compile(r"(?i).*(?:gain|scal|calib|coeff|bit_?volts|range).*")
_SURELY_HERTZ = 1000.0  # no patch clamp is sampled at this many kHz
_FEWEST_SAMPLES = 8  # shorter arrays are settings, unless the file has no others


class NamedArray(NamedTuple):
    """An array, or an HDF5 dataset that is not loaded yet. Its name is a path."""

    name: str
    array: Any
    transposed: bool = False  # as MATLAB stores its matrices in HDF5

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n for n in self.array.shape if n != 1)[
            :: -1 if self.transposed else 1
        ]

    def load(self) -> np.ndarray:
        check_sample_count(self.array.size)
        values = np.asarray(self.array[()]).squeeze()
        return values.T if self.transposed else values


def read_arrays(variables: list[NamedArray], request: Request) -> Channel:
    """The sweeps of one series and channel, with the times and the unit near them."""
    notes: list[str] = []
    series = _series(variables)
    choose("series", request.series, list(series), notes)
    channels = list(series.values())[request.series]
    choose("channel", request.channel, list(channels), notes)
    members = list(channels.values())[request.channel]
    first = members[0]
    check_kind([kind_of(x[0].leaf) for x in channels.values()], request)
    check_sample_count(sum(x.array.size for x in members))
    nearby = _nearby(first, variables)
    clocks = [x for x in nearby if _is_clock(x) and x.shape[0] in first.shape]
    clock, ts = (clocks[0], clocks[0].load()) if clocks else (None, None)
    sweeps: list[np.ndarray] = []
    for member in members:
        rows = _rows(member, None if clock is None else clock.shape[0], notes)
        if clock is None and len(rows) > 1 and is_ramp(rows[0], even=True):
            ts, rows = rows[0], rows[1:]
        sweeps += list(_scaled(rows, member, variables, notes))
    unit = unit_in(first.leaf) or _stated_unit(
        nearby, ("unit", "units", "yunit"), False
    )
    label = f"the array {first.name!r}"
    if request.sampling_rate is not None or ts is None:
        interval = 0.0 if request.sampling_rate else _interval(nearby, request, notes)
        return evenly_sampled(sweeps, interval, unit, label, request, notes)
    time_unit = request.time_unit or (clock and unit_in(clock.leaf))
    names = ("unit", "units", "time_unit", "time_units", "xunit")
    time_unit = time_unit or _stated_unit(
        _nearby(clock or first, variables), names, True
    )
    if not time_unit:
        raise InputError(
            f"its times have no unit; give {option('time_unit')}: s, ms or us"
        )
    channel = evenly_sampled(sweeps, 0.0, unit, label, request, notes)
    return channel._replace(ts=ts.astype(float) * time_unit.factor)


def _scaled(
    rows: np.ndarray,
    variable: NamedArray,
    variables: list[NamedArray],
    notes: list[str],
) -> np.ndarray:
    """The samples with their scale and offset. Whole numbers look for them in their groups too."""
    is_raw = rows.dtype.kind in "iu"
    near = [
        x
        for x in _nearby(variable, variables)
        if x.array.dtype.kind in "iuf"
        and not x.shape
        and (is_raw or x.name.startswith(f"{variable.name}/"))
    ]
    scale, offset = (
        next((x for x in near if name.fullmatch(x.leaf)), None)
        for name in (_SCALE, _OFFSET)
    )
    if scale is None:
        if is_raw and (
            doubt := next(
                (x for x in near if _UNCLEAR.fullmatch(x.leaf) and x.load() != 1), None
            )
        ):
            raise InputError(
                f"the array {variable.name!r} holds a digitiser's counts, and it is not clear how "
                f"{doubt.leaf!r} scales them; save the sweeps in pA or mV"
            )
        return rows
    note = f"the samples were multiplied by {scale.leaf!r}" + (
        f", and {offset.leaf!r} was added" if offset else ""
    )
    notes += [note] * (note not in notes)
    return rows * float(scale.load()) + (float(offset.load()) if offset else 0.0)


def _is_clock(variable: NamedArray) -> bool:
    named = TIME.match(variable.leaf) or variable.leaf.lower() in ("ts", "x", "tvec")
    numeric = variable.array.dtype.kind in "iuf" and len(variable.shape) == 1
    return bool(named and numeric and is_ramp(variable.load()))


def _series(variables: list[NamedArray]) -> dict[str, dict[str, list[NamedArray]]]:
    """The arrays of samples, by series and by channel.

    Vectors that differ only in a number are the sweeps of one series. A current and a
    potential of one shape are channels of it.
    """
    arrays = [x for x in variables if x.array.dtype.kind in "iuf" and x.shape]
    arrays = [x for x in arrays if not _is_clock(x)]
    arrays = [x for x in arrays if max(x.shape) >= _FEWEST_SAMPLES] or arrays
    series: dict[Hashable, dict[str, list[NamedArray]]] = collections.defaultdict(dict)
    titles: dict[Hashable, str] = {}
    for variable in sorted(arrays, key=lambda x: natural_order(x.name)):
        name, shape = variable.name, variable.shape
        if len(shape) == 1:
            name = re.sub(r"\d+(?=\D*$)", "#", name)
        key: Hashable = name
        if match := _PATCHMASTER.fullmatch(variable.name):
            key, name = match[1], f"{match[1]}_#_{match[2]}"
        elif kind := kind_of(variable.leaf):
            key = (name.rpartition("/")[0], shape)
            taken = {kind_of(x[0].leaf) for x in series[key].values()}
            key = name if kind in taken and name not in series[key] else key
        series[key].setdefault(name, []).append(variable)
        titles.setdefault(key, f"{name}, {' × '.join(map(str, shape))}")
    return {titles[key]: channels for key, channels in series.items()}


def _nearby(variable: NamedArray, variables: list[NamedArray]) -> list[NamedArray]:
    """Its own attributes, and then what lies in each group above it."""

    def folder(x: NamedArray) -> str:
        return x.name.rpartition("/")[0]

    inside = [x for x in variables if f"{variable.name}/".startswith(f"{folder(x)}/")]
    top = [x for x in variables if not folder(x)]
    return sorted(inside, key=lambda x: -len(folder(x))) + top


def _rows(variable: NamedArray, samples: int | None, notes: list[str]) -> np.ndarray:
    """The array with a sweep in each row. `samples` is the number of times, if known."""
    if len(variable.shape) > 2:
        raise InputError(
            f"the array {variable.name!r} has the shape {variable.shape}; save one "
            "channel's sweeps as a matrix"
        )
    values = np.atleast_2d(variable.load())
    if len(values) == 1:
        return values
    if samples is not None and values.shape.count(samples) == 1:
        return values if values.shape[1] == samples else values.T
    as_rows = sweeps_are_rows(values, values.shape)
    note = f"the {'rows' if as_rows else 'columns'} of the array were taken for sweeps"
    notes += [note] * (note not in notes)
    return values if as_rows else values.T


def _stated_unit(
    nearby: list[NamedArray], names: tuple[str, ...], of_time: bool
) -> Unit | None:
    for variable in nearby:
        if variable.leaf.lower() in names and not variable.shape:
            text = variable.load().item()
            text = text.decode(errors="replace") if isinstance(text, bytes) else text
            if (unit := parse_unit(str(text))) and (unit.base == "ms") == of_time:
                return unit
    return None


def _interval(nearby: list[NamedArray], request: Request, notes: list[str]) -> float:
    """The ms between samples, from a number such as `fs`, `rate_khz` or `dt_ms`."""
    for variable in nearby:
        if variable.shape or variable.array.dtype.kind not in "iuf":
            continue
        value = float(variable.load())
        if not 0 < value < np.inf:
            continue
        if rate := _RATE.fullmatch(variable.leaf):
            if rate[1]:
                return (1 if rate[1].lower() == "khz" else 1e3) / value
            if value >= _SURELY_HERTZ:
                notes.append(f"{variable.leaf} = {value:g} was taken for a rate in Hz")
                return 1e3 / value
        elif step := _INTERVAL.fullmatch(variable.leaf):
            unit = request.time_unit or parse_unit(step[1] or "")
            if unit and unit.base == "ms":
                return value * unit.factor
    raise InputError(
        "it has no times, and no sampling rate with a clear unit; give "
        f"{option('sampling_rate')} in kHz"
    )
