"""Numbers as people and spreadsheets spell them."""

import re
import unicodedata

import numpy as np

from ...model._errors import InputError
from .._units import parse_unit

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf")
_SPELLINGS = str.maketrans("−–", "--", " \t\xa0\u202f\u2009\u200b\ufeff'’\"=")
Row = tuple[int, list[str]]  # a line's number, and its cells


def plain_text(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SPELLINGS).lower()
    if text.startswith("(") and text.endswith(")"):  # as accountants write negatives
        return "-" + text[1:-1]
    return "-" + text[:-1] if text[-1:] == "-" and text[:1].isdigit() else text


def _without_unit(text: str) -> tuple[str, str]:
    """ "1.5pa" as "1.5" and "pa"."""
    match = re.fullmatch(r"(.*\d)([^\W\d]+)", text)
    return (match[1], match[2]) if match and parse_unit(match[2]) else (text, "")


def is_numeral(cell: str) -> bool:
    return _NUMBER.fullmatch(_without_unit(plain_text(cell))[0]) is not None


def rough_number(cell: str) -> float:
    """A cell's number, whichever its decimal mark, or NaN."""
    try:
        return float(_without_unit(plain_text(cell))[0].replace(",", "."))
    except ValueError:
        return np.nan


def as_numbers(body: list[Row], key: int) -> tuple[np.ndarray, dict[int, str]]:
    width = max(len(row) for _, row in body)
    if width * len(body) > 4 * sum(len(row) for _, row in body) + 10**6:
        raise InputError("its rows differ too much in length to be a table of sweeps")
    table = [row + [""] * (width - len(row)) for _, row in body]
    try:
        return np.array(table, dtype=float), {}
    except ValueError:
        pass  # not every cell is a plain number
    plain = [[plain_text(cell) for cell in row] for row in table]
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
            elif cell not in MISSING:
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
