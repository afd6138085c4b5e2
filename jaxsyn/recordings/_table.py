"""Tables with a column for each sweep: CSV, TSV and Axon text files."""

import re

import numpy as np

from ..model._errors import InputError
from ._cells import Cells, read_cells
from ._channel import Channel, check_channel
from ._units import Unit, option, parse_unit, unit_in

_TIME = re.compile(r"(?i)\W*(?:time|t(?![^\W_])|zeit|temps|tiempo)")
_COUNTER = re.compile(r"(?i)(?:|#|index|id|row|no\.?|n|points?|samples?|unnamed: 0)")
_SUMMARY = re.compile(
    r"(?i)(?<![a-z])(?:mean|average|avg|median|sd|std|stdev|sem|variance|total)(?![a-z])"
)


def read_table(
    text: str, channel: int, time_unit: Unit | None, sampling_rate: float | None
) -> Channel:
    """One channel of a table. Currents and potentials are separate channels."""
    cells = read_cells(text)
    headers, notes = _headers(cells), list(cells.notes)
    for i, unit in cells.suffixes.items():
        headers[i] += f" ({unit})" * bool(unit)
    filled = [i for i, x in enumerate(cells.values.T) if not np.isnan(x).all()]
    if not filled:
        raise InputError("it holds only NaNs")
    if empty := [
        repr(x) for i, x in enumerate(headers) if unit_in(x) and i not in filled
    ]:
        notes.append(f"these columns are empty, and were left out: {', '.join(empty)}")
    ts, clocks = _times(cells, headers, filled, time_unit, sampling_rate, notes)
    columns = [i for i in filled if i not in clocks]
    summaries = [i for i in columns if _SUMMARY.search(headers[i])]
    if 0 < len(summaries) < len(columns):
        names = ", ".join(repr(headers[i]) for i in summaries)
        notes.append(f"these columns are not sweeps, and were left out: {names}")
        columns = [i for i in columns if i not in summaries]
    if not columns:
        raise InputError("it has times but no sweeps; give each sweep a column")
    units = {i: unit_in(headers[i]) for i in columns}
    columns = _channel_columns(cells, units, channel)
    labels = [f"column {i + 1} ({headers[i] or 'no header'})" for i in columns]
    sweeps = [_column(cells, i) for i in columns]
    if max(map(len, sweeps)) > len(ts):
        raise InputError(f"line {cells.lines[len(ts)]} has samples but no time")
    return Channel(ts, sweeps, [units[i] for i in columns], labels, notes)


def _headers(cells: Cells) -> list[str]:
    """Each column's name, joined to its unit if that has a row of its own."""
    width = cells.values.shape[1]
    filled = np.sum(~np.isnan(cells.values).all(axis=0))
    rows = [row for row in cells.preamble if sum(map(bool, row)) > filled / 2]
    if not rows:
        rows = [row for row in cells.preamble[-1:] if any(map(_TIME.match, row))]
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


def _is_ramp(values: np.ndarray) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 0 and steps.min() > 0 and steps.max() < 3 * steps.min()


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
            else _TIME.match(headers[i])
        )
    ]
    ramps = [
        i
        for i in filled[:2]
        if not unit_in(headers[i]) and _is_ramp(cells.values[:, i])
    ]
    counters = [i for i in ramps if _COUNTER.fullmatch(headers[i])]
    clocks = timed + (counters if timed else ramps[:1])
    if sampling_rate is not None:
        if timed:
            notes.append("the sampling rate that was given overrides the file's times")
        return np.arange(len(cells.values)) / sampling_rate, clocks
    if not clocks:
        raise InputError(
            "it has no column of times; head one 'Time (ms)', or give "
            f"{option('sampling_rate')} in kHz. Sweeps go in columns, not in rows"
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


def _channel_columns(
    cells: Cells, units: dict[int, Unit | None], channel: int
) -> list[int]:
    signals = next((row for row in cells.preamble if row[0] == "Signals="), None)
    if signals:  # an Axon text file names the channel of each column
        names = {i: signals[i] if i < len(signals) else "" for i in units}
    else:
        usual = next((unit.base for unit in units.values() if unit), "no unit")
        names = {i: unit.base if unit else usual for i, unit in units.items()}
    channels = list(dict.fromkeys(names.values()))
    check_channel(channel, channels)
    return [i for i, name in names.items() if name == channels[channel]]
