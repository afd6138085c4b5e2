"""From a table in any layout to a list with one entry for each response."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from .._units import Unit, option
from ..formats._columns import SERIES, NamedTable, time_in
from ..formats._numbers import is_numeral, rough_number
from ._amplitudes import MAX_RESPONSES

NAME_IT = "--column {}=HEADER (columns= in Python)"


class Given(NamedTuple):
    """What the user said of a table."""

    times: np.ndarray | None  # ms
    unit: Unit | None
    time_unit: Unit | None


class Entries(NamedTuple):
    """Each response of a table, with what the table says of it."""

    row: np.ndarray  # of the table
    amplitude: np.ndarray
    unit: str
    sweep: np.ndarray | None  # a number that the responses of one sweep share
    stimulus: np.ndarray | None  # counted from 0
    time: np.ndarray | None  # ms
    gap: np.ndarray | None  # ms since the last stimulus
    noise: np.ndarray | None


def entries(
    table: NamedTable, roles: Mapping[str, int], given: Given, notes: list[str]
) -> Entries:
    """The responses, whether a row holds one of them, a sweep, or one stimulus of each sweep."""
    others = table.others(roles)
    by_sweep = [i for i in table.matching(SERIES["sweep"]) if i in others]
    clocks = [i for i in table.matching(SERIES["time"]) if i in others]
    is_wide = "amplitude" not in roles and len(by_sweep) < 2
    if "amplitude" in roles:
        columns = [roles["amplitude"]]
    elif is_wide:
        columns = _stimulus_columns(
            table, [i for i in others if i not in clocks], given
        )
        is_wide = len(columns) > 1
    else:
        columns = by_sweep
    clocks = clocks if is_wide and len(clocks) == len(columns) else []
    if unused := [table.headers[i] for i in others if i not in columns + clocks]:
        notes.append(f"these columns were not used: {', '.join(map(repr, unused))}")
    if len(columns) * len(table.rows) > 20 * MAX_RESPONSES:
        raise InputError(f"it holds over {20 * MAX_RESPONSES:,} responses; split it")
    amplitude, unit, factor = _amplitudes(table, columns, given.unit)
    row, place = map(np.asarray, np.indices(amplitude.shape))

    def each(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else np.broadcast_to(values, row.shape).ravel()

    sweep = place if columns == by_sweep else None
    stimulus = time = gap = noise = None
    if is_wide:
        sweep, stimulus = row, place
        time = (
            _times(table, clocks, given) if clocks else _headed(table, columns, given)
        )
    else:
        if "sweep" in roles:
            names = table.texts(roles["sweep"])
            sweep = _numbered(names)[:, None]
        if "stimulus" in roles:
            stimulus = _places(table, roles["stimulus"])
        if "time" in roles and given.times is None:
            time = _times(table, [roles["time"]], given)
    if time is None and given.times is None and "interval" in roles:
        gap = _times(table, [roles["interval"]], given)
    elif time is None and given.times is None and "frequency" in roles:
        gap = _periods(table, roles["frequency"])
    if "noise" in roles:
        noise, (own,) = table.numbers([roles["noise"]])
        noise = noise * (own.factor if own else factor)
    known = map(each, (sweep, stimulus, time, gap, noise))
    return Entries(row.ravel(), amplitude.ravel(), unit, *known)


def filled_down(names: Sequence[str]) -> list[str]:
    """Names in which a blank repeats the one above, as below a merged cell."""
    filled = [""]
    for name in names:
        filled.append(name or filled[-1])
    return filled[1:]


def _numbered(names: Sequence[str]) -> np.ndarray:
    """Numbers that put sweeps in their order: by their own numbers, or else as they come."""
    names = filled_down(names)
    if all(map(is_numeral, distinct := dict.fromkeys(names))):
        return np.array(list(map(rough_number, names)))
    order = {name: i for i, name in enumerate(distinct)}
    return np.array([order[name] for name in names])


def _stimulus_columns(table: NamedTable, others: list[int], given: Given) -> list[int]:
    """The columns of a table that has a stimulus in each."""
    headers = table.headers
    numeric = [i for i in others if any(map(is_numeral, table.texts(i)))]
    series = set(table.matching(SERIES["amplitude"]))
    for columns in (
        [i for i in others if time_in(headers[i]) is not None],
        [i for i in others if i in series],
        [i for i in others if is_numeral(headers[i])],
        [] if any(headers) else numeric,
    ):
        if columns:
            return columns
    if len(numeric) == 1 or (
        given.times is not None and len(numeric) == len(given.times)
    ):
        return numeric
    names = ", ".join(repr(headers[i]) for i in numeric[:8]) or "none"
    raise InputError(
        f"its columns are ambiguous: the amplitudes could be in {names}; name the column with "
        f"{NAME_IT.format('amplitude')}, or head a column for each stimulus with its time, as "
        "in '20 ms'"
    )


def _amplitudes(
    table: NamedTable, columns: list[int], given: Unit | None
) -> tuple[np.ndarray, str, float]:
    """The amplitudes in pA or mV, or in no unit, and the factor that the first column took."""
    values, units = table.numbers(columns)
    stated = [x if x and x.base != "ms" else None for x in units]
    # A unit may stand once, above the first column or the corner.
    usual = given or next(filter(None, stated), Unit("", 1.0))
    each = [given or x or usual for x in stated]
    if len({x.base for x in each}) > 1:
        raise InputError(
            "it has both currents and potentials; give each kind its own table"
        )
    return values * [[x.factor for x in each]], usual.base, each[0].factor


def _times(table: NamedTable, columns: list[int], given: Given) -> np.ndarray:
    values, units = table.numbers(columns)
    factors = [
        _time_factor(unit, given, table.headers[i])
        for i, unit in zip(columns, units, strict=True)
    ]
    return values * [factors]


def _time_factor(stated: Unit | None, given: Given, header: str) -> float:
    unit = given.time_unit or stated
    if unit is None or unit.base != "ms":
        raise InputError(
            f"the column {header!r} gives times without a unit; give {option('time_unit')}: "
            "s, ms or us"
        )
    return unit.factor


def _headed(table: NamedTable, columns: list[int], given: Given) -> np.ndarray | None:
    """The times that the headers give, unless they merely count the stimuli."""
    headers = [table.headers[i] for i in columns]
    if given.times is not None:
        return None
    if None not in (times := list(map(time_in, headers))):
        return np.array([times])
    numbers = np.array([list(map(rough_number, headers))])
    if not all(map(is_numeral, headers)) or np.all(np.diff(numbers) == 1):
        return None
    return numbers * _time_factor(None, given, headers[-1])


def _places(table: NamedTable, column: int) -> np.ndarray:
    """The stimuli's numbers from 0, whether the table counts from 0 or from 1."""
    numbers = table.numbers([column])[0]
    if not (is_whole := (numbers % 1 == 0) & (numbers >= 0) & (numbers < 1e9)).all():
        raise InputError(
            f"line {table.rows[is_whole.argmin()][0]} has no whole number in the column "
            f"{table.headers[column]!r}; number the stimuli of each sweep from 1"
        )
    return (numbers - min(numbers.min(), 1)).astype(int)


def _periods(table: NamedTable, column: int) -> np.ndarray:
    """The intervals in ms of trains whose frequency is given in Hz."""
    texts = filled_down(table.texts(column))
    rates = np.array([rough_number(x.lower().removesuffix("hz")) for x in texts])
    if not (is_rate := rates > 0).all():
        raise InputError(
            f"line {table.rows[is_rate.argmin()][0]} has no frequency in Hz in the column "
            f"{table.headers[column]!r}; correct it, or add a column of times"
        )
    return 1e3 / rates[:, None]
