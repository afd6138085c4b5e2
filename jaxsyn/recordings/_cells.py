"""From delimited text, as people save it, to a header and a block of numbers."""

import collections
import csv
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..model._errors import InputError
from ._units import parse_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")  # a comma may be a decimal mark, so it is late
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf")
_SPELLINGS = str.maketrans("−–", "--", " \t\xa0\u202f\u2009\u200b\ufeff'’\"=")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|#+$)")  # but not a spreadsheet's error
_PROBE = 200  # lines that settle the layout

Row = tuple[int, list[str]]  # a line's number, and its cells


class Cells(NamedTuple):
    """A table. Missing values are NaN."""

    preamble: list[list[str]]  # the rows above the numbers
    values: np.ndarray
    suffixes: dict[int, str]  # the unit in each cell of a column, where there is one
    lines: list[int]  # of the rows of values
    notes: list[str]


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).lower()
    if text.startswith("(") and text.endswith(")"):  # as accountants write negatives
        return "-" + text[1:-1]
    return "-" + text[:-1] if text[-1:] == "-" and text[:1].isdigit() else text


def _without_unit(text: str) -> tuple[str, str]:
    """ "1.5pa" as "1.5" and "pa"."""
    match = re.fullmatch(r"(.*\d)([^\W\d]+)", text)
    return (match[1], match[2]) if match and parse_unit(match[2]) else (text, "")


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_without_unit(_plain(cell))[0]) is not None


def _split(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    for line in lines:  # one by one, so that a stray quote cannot swallow the rest
        if delimiter == " ":
            yield re.findall(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]*[)\]])?', line)
        elif '"' in line:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split(delimiter)


def _delimiter(lines: list[str]) -> str:
    probe = lines[:: len(lines) // _PROBE + 1]
    for delimiter in _DELIMITERS:
        numbers = [sum(map(_is_number, row)) for row in _split(probe, delimiter)]
        if sum(count > 1 for count in numbers) > sum(n > 0 for n in numbers) / 4:
            return delimiter
    return "\t"  # one column


def read_cells(text: str) -> Cells:
    """Find the numbers in a table, below any title and above any footer."""
    numbered = [
        (i, x) for i, x in enumerate(text.rstrip("\x1a").split("\n"), 1) if x.strip()
    ]
    if not numbered:
        raise InputError("it is empty")
    lines = [line for _, line in numbered]
    try:
        split = zip(numbered, _split(lines, _delimiter(lines)), strict=True)
        rows = [(i, row) for (i, _), row in split if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise InputError(f"it is not a table of numbers: {error}") from None
    first, last, key = _extent(rows)
    preamble = [[cell.strip(' "\ufeff\xa0') for cell in row] for _, row in rows[:first]]
    header = rows[first - 1][1] if first else None
    body = [
        (i, row)
        for i, row in rows[first:last]
        if row != header and not _COMMENT.match(row[0])
    ]
    if len(body) < 2:
        raise InputError("it has only one row of numbers; give each sample its own row")
    ended = text.rstrip(" \x1a").endswith("\n") or last < len(rows)
    if not ended and len(body[-1][1]) < len(body[-2][1]):
        raise InputError(
            f"it is cut short in line {body[-1][0]}; copy or export it again"
        )
    notes = [f"the text from line {i} on was left out" for i, _ in rows[last:][:1]]
    return Cells(preamble, *_numbers(body, key), [i for i, _ in body], notes)


def _extent(rows: list[Row]) -> tuple[int, int, int]:
    """The first row of numbers, one past the last, and the first column with them."""
    probe = [row for _, row in rows[:: len(rows) // _PROBE + 1]]
    firsts = collections.Counter(
        next((i for i, cell in enumerate(row) if _is_number(cell)), -1) for row in probe
    )
    del firsts[-1]
    if not firsts:
        raise InputError("it holds no numbers; it needs a column for each sweep")
    key = firsts.most_common(1)[0][0]
    width = np.median([sum(map(_is_number, row)) for row in probe])

    def is_data(row: list[str]) -> bool:
        numbers = sum(_is_number(cell) or _plain(cell) == "nan" for cell in row)
        return len(row) > key and _is_number(row[key]) and numbers > width / 2

    first = next((i for i, (_, row) in enumerate(rows) if is_data(row)), 0)
    # Below a header, a row of numbers with a bad time is a fault, not a second header.
    if first > 1 and sum(map(_is_number, rows[first - 1][1])) > width / 2:
        above, row = rows[first - 2][1], rows[first - 1][1]
        named = re.match(r"(?i)\W*t", row[key]) or parse_unit(row[key].strip("()[] "))
        first -= len(above) >= len(row) and bool(above[-1].strip()) and not named
    last = len(rows)
    while last > first + 1 and _is_footer(rows[last - 1][1], key):
        last -= 1
    return first, last, key


def _is_footer(row: list[str], key: int) -> bool:
    """Text, such as "Mean" or "End of file", where a row of samples has its time."""
    leading = [cell for cell in row[: key + 1] if _plain(cell) not in _MISSING]
    return bool(leading) and not _is_number(leading[-1])


def _numbers(body: list[Row], key: int) -> tuple[np.ndarray, dict[int, str]]:
    width = max(len(row) for _, row in body)
    if width * len(body) > 4 * sum(len(row) for _, row in body) + 10**6:
        raise InputError("its rows differ too much in length to be a table of sweeps")
    table = [row + [""] * (width - len(row)) for _, row in body]
    try:
        return np.array(table, dtype=float), {}
    except ValueError:
        pass  # not every cell is a plain number
    plain = [[_plain(cell) for cell in row] for row in table]
    suffixes: dict[int, str] = {}
    for (line, _), texts in zip(body, plain, strict=True):
        for column, text in enumerate(texts):
            texts[column], unit = _without_unit(text)
            if (
                _NUMBER.fullmatch(texts[column])
                and suffixes.setdefault(column, unit) != unit
            ):
                raise InputError(
                    f"line {line}, column {column + 1} has another unit than the cells "
                    "above it; put the unit in the header only"
                )
    decimal = _decimal_mark(plain, body)
    group = re.escape("." if decimal == "," else ",")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*)"
    spelled = re.compile(
        rf"[-+]?(?:(?=\D?\d){whole}(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf)"
    )
    values = np.full((len(body), width), np.nan)
    for column, cells in enumerate(zip(*plain, strict=True)):
        if column != key and not any(map(_NUMBER.fullmatch, cells)):
            continue  # remarks
        for row, cell in enumerate(cells):
            if spelled.fullmatch(cell):
                values[row, column] = float(re.sub(group, "", cell).replace(",", "."))
            elif cell not in _MISSING:
                raise InputError(
                    f"line {body[row][0]}, column {column + 1} holds "
                    f"{table[row][column].strip()[:40]!r}, which is not a number with "
                    f"the decimal mark {decimal!r}; correct it"
                )
    return values, suffixes


def _decimal_mark(plain: list[list[str]], body: list[Row]) -> str:
    """The mark that some cell shows to be decimal: it cannot be grouping thousands."""
    grouped = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
    doubtful = None
    for (line, _), row in zip(body, plain, strict=True):
        for cell in filter(_NUMBER.fullmatch, row):
            if (marks := re.findall("[.,]", cell)) and not grouped.fullmatch(cell):
                return marks[-1]
            if marks == [","]:
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"the comma of {doubtful[1]!r} in line {doubtful[0]} may be a decimal mark "
            "or group thousands; save the table with decimal points"
        )
    return "."
