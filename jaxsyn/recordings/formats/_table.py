"""The times, channels and sweeps of a table, from text or from a workbook."""

import re
from collections.abc import Sequence

import numpy as np

from ...model._errors import InputError
from .._units import Unit, option, other_unit_in, parse_unit, unit_in
from ._cells import TURNED, Cells
from ._channel import Channel, Request, choose
from ._layout import TIME, check_kind, check_not_event_list, is_ramp, kind_of
from ._protocol import Signal

_COUNTER = re.compile(r"(?i)(?:|#|index|id|row|no\.?|n|points?|samples?|unnamed: 0)")
_SWEEP = re.compile(
    r"(?i)(?:sweep|trace|episode|trial)[\W_]*(?:no\.?|number|id|index)?"
)
_SUMMARY = re.compile(
    r"(?i)(?<![a-z])(?:mean|average|avg|median|sd|std|stdev|sem|variance|total)(?![a-z])"
)


def read_table(cells: Cells, request: Request, signals: Sequence[str] = ()) -> Channel:
    """One channel of a table. `signals` names each column's channel, if the file does.

    Otherwise currents, potentials and commands are separate channels.
    """
    try:
        return _read(cells, request, signals)
    except InputError as error:
        hint = TURNED * (cells.turned and "line " in str(error))
        raise InputError(f"{error}{hint}") from None


def _read(cells: Cells, request: Request, signals: Sequence[str]) -> Channel:
    headers, notes = _headers(cells), list(cells.notes)
    for i, suffix in cells.suffixes.items():
        headers[i] += f" ({suffix})" if suffix else ""
    filled = [i for i, x in enumerate(cells.values.T) if not np.isnan(x).all()]
    if not filled:
        raise InputError("it holds only NaNs")
    if empty := [
        repr(x) for i, x in enumerate(headers) if unit_in(x) and i not in filled
    ]:
        notes.append(f"these columns are empty, and were left out: {', '.join(empty)}")
    check_not_event_list(headers, cells.values[:10_000, filled])
    ts, clocks = _times(
        cells, headers, filled, request.time_unit, request.sampling_rate, notes
    )
    columns = [
        i
        for i in filled
        if i not in clocks and not _is_label(headers[i], cells.values[:, i])
    ]
    summaries = [i for i in columns if _SUMMARY.search(headers[i])]
    if 0 < len(summaries) < len(columns):
        names = ", ".join(repr(headers[i]) for i in summaries)
        notes.append(f"these columns are not sweeps, and were left out: {names}")
        columns = [i for i in columns if i not in summaries]
    if not columns:
        raise InputError("it has times but no sweeps; give each sweep a column")
    channels = _channels(headers, columns, signals)
    choose("channel", request.channel, list(channels), notes)
    check_kind([kind_of(headers[x[0]]) for x in channels.values()], request)
    columns = channels.pop(list(channels)[request.channel])
    labels = [f"column {i + 1} ({headers[i] or 'no header'})" for i in columns]
    sweeps = [_column(cells, i) for i in columns]
    if max(map(len, sweeps)) > len(ts):
        raise InputError(f"line {cells.lines[len(ts)]} has samples but no time")
    others = [
        Signal(f"the column {headers[x[0]]!r}", unit, list(cells.values.T[x]))
        for name, x in channels.items()
        if (unit := unit_in(headers[x[0]])) or name == "command"
    ]
    units = [unit_in(headers[i]) for i in columns]
    return Channel(ts, sweeps, units, labels, notes, others=others)


def _is_label(header: str, values: np.ndarray) -> bool:
    """Whether a column holds the number of the sweep. Stacked sweeps are refused."""
    steps = np.diff(values)
    if not (_SWEEP.fullmatch(header) and np.all((steps == 0) | (steps == 1))):
        return False
    if steps.any():
        raise InputError(
            f"its sweeps lie one below the other, numbered by the column {header!r}; "
            "give each sweep its own column"
        )
    return True


def _headers(cells: Cells) -> list[str]:
    """Each column's name, joined to its unit if that has a row of its own."""
    width = cells.values.shape[1]
    filled = np.sum(~np.isnan(cells.values).all(axis=0))
    rows = [row for row in cells.preamble if sum(map(bool, row)) > filled / 2]
    if not rows:
        rows = [row for row in cells.preamble[-1:] if any(map(TIME.match, row))]
    if not rows:
        return [""] * width
    if any(rows[-1][width:]) and width > 1 and not any(map(unit_in, rows[-1][width:])):
        return [""] * width  # a title that happens to hold the delimiter
    if filled > sum(map(bool, rows[-1])) + 1 > 2 and len(rows[-1]) < width:
        raise InputError(
            f"its header has {len(rows[-1])} columns, but its rows have up to {width}; "
            "if commas are decimal marks too, save it with semicolons or tabs"
        )
    *above, last = [(row + [""] * width)[:width] for row in rows[-2:]]
    units = [cell.strip("()[] -") for cell in last]
    if above and all(map(parse_unit, filter(None, units))):
        return [f"{name} ({unit})" for name, unit in zip(above[0], units, strict=True)]
    return last


def _column(cells: Cells, column: int) -> np.ndarray:
    """A column up to its last number. A gap before that is refused."""
    values = cells.values[:, column]
    values = values[: np.flatnonzero(~np.isnan(values))[-1] + 1]
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"line {cells.lines[finite.argmin()]}, column {column + 1} is empty, NaN "
            "or infinite; fill the gap, or remove that column"
        )
    return values


def _times(
    cells: Cells,
    headers: list[str],
    filled: list[int],
    time_unit: Unit | None,
    sampling_rate: float | None,
    notes: list[str],
) -> tuple[np.ndarray, list[int]]:
    """The times in ms, and the columns that hold times or count rows."""
    timed = [
        i
        for i in filled
        if (
            unit.base == "ms"
            if (unit := unit_in(headers[i]))
            else TIME.match(headers[i])
        )
    ]
    ramps = [
        i for i in filled[:2] if not unit_in(headers[i]) and is_ramp(cells.values[:, i])
    ]
    counters = [i for i in ramps if _COUNTER.fullmatch(headers[i])]
    clocks = timed + (counters if timed else ramps[:1])
    if clocks and not timed:  # each sweep may have its own copy of the times
        first = cells.values[:, clocks[0]]
        clocks = [i for i in filled if np.array_equal(cells.values[:, i], first, True)]
    if sampling_rate is not None:
        if timed:
            notes.append("the sampling rate that was given overrides the file's times")
        return np.arange(len(cells.values)) / sampling_rate, clocks
    if not clocks:
        raise InputError(
            "it has no column of times; head one 'Time (ms)', or give "
            f"{option('sampling_rate')} in kHz"
        )
    times = []
    for i in timed or clocks:
        stated = unit_in(headers[i])
        if (unit := time_unit or stated) is None:
            raise InputError(
                f"the times in column {i + 1} ({headers[i] or 'no header'}) have no "
                f"unit; give {option('time_unit')}: s, ms or us"
            )
        if stated and stated != unit:
            notes.append("the time unit that was given overrides the file's")
        times.append(_column(cells, i) * unit.factor)
    longest = max(times, key=len)
    if not all(np.allclose(ts, longest[: len(ts)], rtol=1e-9, atol=0) for ts in times):
        raise InputError("its columns of times differ; put all sweeps on one time axis")
    return longest, clocks


def _channels(
    headers: list[str], columns: list[int], signals: Sequence[str]
) -> dict[str, list[int]]:
    """The columns of each channel. One that shows no kind joins the first channel."""
    if signals:
        names = [signals[i] if i < len(signals) else "" for i in columns]
    else:
        kinds = [kind_of(headers[i]) for i in columns]
        usual = next((x for x in kinds if x in ("pA", "mV")), "no unit")
        names = [kind or usual for kind in kinds]
    channels: dict[str, list[int]] = {}
    for column, name in zip(columns, names, strict=True):
        channels.setdefault(name, []).append(column)
    # What is neither a current nor a potential is never the first channel.
    return dict(
        sorted(channels.items(), key=lambda x: bool(other_unit_in(headers[x[1][0]])))
    )
