"""From rows of cells to a header and a block of numbers."""

import collections
import re
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError
from .._units import parse_unit
from ._layout import TIME, is_ramp, sweeps_are_rows
from ._numbers import MISSING, Row, as_numbers, is_numeral, plain_text, rough_number

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#+$)")  # but not a spreadsheet's error
PROBE = 200  # lines that settle the layout
_FEWEST_IN_A_ROW = 10  # samples, for a row to be taken for a sweep
TURNED = " (its sweeps are in rows, so read line for column here, and column for line)"


class Cells(NamedTuple):
    """A table. Missing values are NaN."""

    preamble: list[list[str]]  # the rows above the numbers
    values: np.ndarray
    suffixes: dict[int, str]  # the unit in each cell of a column, where there is one
    lines: np.ndarray  # of the rows of values
    notes: list[str]
    turned: bool  # whether the file has these columns as its rows


def cells_of(rows: list[Row]) -> Cells:
    """Find the numbers in rows of cells. Sweeps that are in rows are put in columns."""
    rows = [(i, row) for i, row in rows if any(cell.strip() for cell in row)]
    notes = []
    if turned := _turned(rows):
        rows = turned
        notes.append("its sweeps are in rows, and not in columns")
    try:
        first, last, key = _extent(rows)
        header = rows[first - 1][1] if first else None
        body = [
            (i, row)
            for i, row in rows[first:last]
            if row != header and not _COMMENT.match(row[0])
        ]
        if len(body) < 2:
            raise InputError(
                "it has only one row of numbers; give each sample its own row"
            )
        values, suffixes = as_numbers(body, key)
    except InputError as error:
        raise InputError(f"{error}{TURNED}" if turned else str(error)) from None
    preamble = [[cell.strip(' "\ufeff\xa0') for cell in row] for _, row in rows[:first]]
    notes += [f"the text from line {i} on was left out" for i, _ in rows[last:][:1]]
    lines = np.array([i for i, _ in body])
    return Cells(preamble, values, suffixes, lines, notes, bool(turned))


def _turned(rows: list[Row]) -> list[Row] | None:
    """The columns as rows, if time runs along the rows."""
    width = max((len(row) for _, row in rows[:PROBE]), default=0)
    if width < _FEWEST_IN_A_ROW or len(rows) > 20 * width:
        return None
    wide = [row + [""] * (width - len(row)) for _, row in rows if len(row) > width / 2]
    named = [row for row in wide[:3] if sum(map(is_numeral, row[:20])) < 4]
    if any(sum(map(bool, row)) > width / 2 for row in named):
        return None  # the columns have names
    wide = [row[:width] for row in wide if row not in named]
    if not wide:
        return None
    corner = np.array([[rough_number(x) for x in row[:PROBE]] for row in wide[:PROBE]])
    labelled = np.isnan(corner[1:, 0]).all() and np.isnan(corner[-1, 0])
    if np.isnan(corner[0, 0]) and is_ramp(corner[1:, 0]):
        # Both edges hold numbers. Those that count 1, 2, 3 number the sweeps.
        counted = set(np.diff(corner[1:, 0])) == {1} and set(
            np.diff(corner[0, 1:])
        ) != {1}
        if not (counted and is_ramp(corner[0], even=True)) or TIME.match(wide[0][0]):
            return None
        wide = [["Time", *wide[0][1:]], *([f"row {x[0]}", *x[1:]] for x in wide[1:])]
    elif labelled:
        if not (is_ramp(corner[0], even=True) or width > len(wide)):
            return None
    elif (is_ramp(corner[:, 0]) and len(wide) > 3) or not sweeps_are_rows(
        corner, (len(wide), width)
    ):
        return None
    return [(i, list(column)) for i, column in enumerate(zip(*wide, strict=True), 1)]


def _extent(rows: list[Row]) -> tuple[int, int, int]:
    """The first row of numbers, one past the last, and the first column with them."""
    probe = [row for _, row in rows[:: len(rows) // PROBE + 1]]
    firsts = collections.Counter(
        next((i for i, cell in enumerate(row) if is_numeral(cell)), -1) for row in probe
    )
    del firsts[-1]
    if not firsts:
        raise InputError("it holds no numbers; it needs a column for each sweep")
    key = firsts.most_common(1)[0][0]
    width = np.median([sum(map(is_numeral, row)) for row in probe])

    def is_data(row: list[str]) -> bool:
        numbers = sum(is_numeral(cell) or plain_text(cell) == "nan" for cell in row)
        return len(row) > key and is_numeral(row[key]) and numbers > width / 2

    first = next((i for i, (_, row) in enumerate(rows) if is_data(row)), 0)
    # Below a header, a row of numbers with a bad time is a fault, not a second header.
    if first > 1 and sum(map(is_numeral, rows[first - 1][1])) > width / 2:
        above, row = rows[first - 2][1], rows[first - 1][1]
        named = re.match(r"(?i)\W*t", row[key]) or parse_unit(row[key].strip("()[] "))
        first -= len(above) >= len(row) and bool(above[-1].strip()) and not named
    last = len(rows)
    while last > first + 1 and _is_footer(rows[last - 1][1], key):
        last -= 1
    return first, last, key


def _is_footer(row: list[str], key: int) -> bool:
    """Text, such as "Mean" or "End of file", where a row of samples has its time."""
    leading = [cell for cell in row[: key + 1] if plain_text(cell) not in MISSING]
    return bool(leading) and not is_numeral(leading[-1])
