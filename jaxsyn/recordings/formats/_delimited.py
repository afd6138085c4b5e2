"""From delimited text, as people save it, to rows of cells."""

import csv
import re
from collections.abc import Iterable

import numpy as np

from ...model._errors import InputError
from ._cells import PROBE, Cells, cells_of
from ._numbers import Row, is_numeral

_DELIMITERS = ("\t", ";", ",", "|", " ")  # a comma may be a decimal mark, so it is late
_ENDS, _CHUNK = 100_000, 4_000_000  # characters: of a long table's ends, and of a part
# A quoted cell of a few lines, as a spreadsheet saves a header with its unit below it.
_WRAPPED = re.compile(r'(?<![^\n,;\t])"[^"\n\t]*(?:\n[^"\n\t,;]+){1,2}"(?=[\n,;\t])')


def read_cells(text: str) -> Cells:
    """Find the numbers in delimited text, below any title and above any footer."""
    text = text.rstrip("\x1a")
    text = _WRAPPED.sub(_unwrapped, text[:_ENDS]) + text[_ENDS:]
    if len(text) > 4 * _ENDS and (cells := _read_long(text)):
        return cells
    return _read_lines(list(enumerate(text.split("\n"), 1)))[0]


def read_rows(text: str) -> list[Row]:
    """The cells of a table whose columns may hold names as well as numbers."""
    text = _WRAPPED.sub(_unwrapped, text[:_ENDS]) + text[_ENDS:].rstrip("\x1a")
    numbered = [(i, x) for i, x in enumerate(text.split("\n"), 1) if x.strip()]
    lines = [line for _, line in numbered]
    probe = lines[: PROBE // 2] + lines[:: len(lines) // PROBE + 1]

    def parts(delimiter: str) -> bool:
        """Whether it splits most lines, and not merely at their decimal commas."""
        rows = list(_split(probe, delimiter))
        worded = [row for row in rows if not any(map(is_numeral, row))]
        is_decimal = delimiter == "," and max(map(len, rows)) == 2
        if is_decimal and worded and max(map(len, worded)) == 1:
            return False
        split = sum(len(row) > 1 and any(map(is_numeral, row)) for row in rows)
        return split > (len(rows) - len(worded)) / 2 and split > len(rows) / 4

    try:
        delimiter = next(filter(parts, _DELIMITERS), "\t") if lines else "\t"
        split = zip(numbered, _split(lines, delimiter), strict=True)
        return [(i, row) for (i, _), row in split]
    except csv.Error as error:
        raise InputError(f"it is not a table: {error}") from None


def _unwrapped(cell: re.Match[str]) -> str:
    return cell[0].replace("\n", " ")


def _read_lines(numbered: list[tuple[int, str]]) -> tuple[Cells, str]:
    """The cells of numbered lines, and their delimiter."""
    ended = not numbered[-1][1].strip()
    numbered = [(i, line) for i, line in numbered if line.strip()]
    if not numbered:
        raise InputError("it is empty")
    lines = [line for _, line in numbered]
    try:
        delimiter = _delimiter(lines)
        split = zip(numbered, _split(lines, delimiter), strict=True)
        rows = [(i, row) for (i, _), row in split]
    except csv.Error as error:
        raise InputError(f"it is not a table of numbers: {error}") from None
    if not ended:
        _check_last_row(rows)
    return cells_of(rows), delimiter


def _read_long(text: str) -> Cells | None:
    """A long table, if NumPy can read all but its ends, which is 30 times as fast."""
    start = text.find("\n", _ENDS) + 1
    stop = text.rfind("\n", 0, -_ENDS) + 1
    head, tail = text[:start].split("\n")[:-1], text[stop:].split("\n")
    if min(len(head), len(tail)) < 20:
        return None
    skipped = np.arange(len(head), text.count("\n", 0, stop)) + 1
    try:
        cells, delimiter = _read_lines(
            [*enumerate(head, 1), *enumerate(tail, len(head) + len(skipped) + 1)]
        )
        at = int(np.searchsorted(cells.lines, len(head), "right"))
        comma = delimiter != "," and "," in head[-1]

        def load(part: str) -> np.ndarray:
            lines = (part.replace(",", ".") if comma else part).splitlines()
            mark = None if delimiter == " " else delimiter
            return np.loadtxt(lines, delimiter=mark, comments=None, ndmin=2)

        if not np.array_equal(load("\n".join(head[-10:])), cells.values[at - 10 : at]):
            return None
        parts = [cells.values[:at]]
        while start < stop:
            end = text.find("\n", min(start + _CHUNK, stop - 1)) + 1
            parts.append(load(text[start:end]))
            start = end
        values = np.concatenate([*parts, cells.values[at:]])
    except ValueError:  # the slow reader finds the fault, or copes with it
        return None
    lines = np.concatenate([cells.lines[:at], skipped, cells.lines[at:]])
    return (
        cells._replace(values=values, lines=lines)
        if len(lines) == len(values)
        else None
    )


def _split(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    for line in lines:  # one by one, so that a stray quote cannot swallow the rest
        if delimiter == " ":
            yield re.findall(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]*[)\]])?', line)
        elif '"' in line:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split(delimiter)


def _delimiter(lines: list[str]) -> str:
    probe = lines[:: len(lines) // PROBE + 1]
    for delimiter in _DELIMITERS:
        numbers = [sum(map(is_numeral, row)) for row in _split(probe, delimiter)]
        if sum(count > 1 for count in numbers) > sum(n > 0 for n in numbers) / 4:
            return delimiter
    return "\t"  # one column


def _check_last_row(rows: list[Row]) -> None:
    """Refuse a last line that has no end, and lacks cells or digits that others have."""
    *above, (line, last) = rows[-PROBE:]
    if (
        not above
        or not any(map(is_numeral, last[:2]))
        or not is_numeral(last[0] or "0")
    ):
        return
    above = [(i, row) for i, row in above if any(map(is_numeral, row))]
    if not above:
        return

    def fraction(cell: str) -> int:
        return len(re.sub(r"^[^.,]*", "", cell.strip()))

    previous = above[-1][1]
    digits = {fraction(row[-1]) for _, row in above}
    fixed = len(above) >= 10 and len(digits) == 1 and fraction(last[-1]) < min(digits)
    emptied = last[-1].strip() in ("", "-") and is_numeral(previous[-1])
    if len(last) < len(previous) or fixed or emptied:
        raise InputError(f"it is cut short in line {line}; copy or export it again")
