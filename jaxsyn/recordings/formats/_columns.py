"""A table with named columns, and what each name means in a table of amplitudes."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...model._errors import InputError, check_known
from .._units import Unit, parse_unit, unit_in
from ._numbers import (
    MISSING,
    Row,
    as_numbers,
    is_numeral,
    plain_text,
    rough_number,
)

_RESPONSE = (
    "amplitudes?|ampl?|peak|responses?|resp|e?[ei]?ps[cp]s?|values?|current|size"
)
_STIMULUS = "stimulus|stim|pulse|spike|ap|shock"
_SWEEP = "sweep|trial|trace|episode|repeat|rep|repetition|run"
#: The names by which each role is known, after `_words`.
ROLES = {
    "amplitude": f"(?:(?:{_RESPONSE}|normali[sz]ed|norm|evoked) ?)+",
    "time": f"(?:(?:{_STIMULUS}) )?(?:times?|t|onset)",
    "interval": f"(?:inter ?(?:{_STIMULUS}) )?interval|isi|ipi",
    "frequency": f"(?:(?:{_STIMULUS}|train) )?(?:frequency|freq|rate)",
    "stimulus": _STIMULUS,
    "sweep": _SWEEP,
    "noise": "noise(?: sd| std)?|error of the amplitude",
    "cell": "cell|neuron|pair|experiment|exp|connection|synapse|recording|file",
    "protocol": "protocol|pattern",
    "condition": r"condition|calcium|ca(?: 2)?(?: [oe])?|drug|treatment",
}
#: Columns that come in a numbered row, as "EPSC 1", "EPSC 2" do.
SERIES = {
    "amplitude": rf"(?:(?:{_RESPONSE}|{_STIMULUS}|[apsr]) )+\d+(?: (?:{_RESPONSE}))?",
    "time": r"(?:time|t) \d+",
    "sweep": rf"(?:{_SWEEP}) \d+",
}
_SUMMARY = re.compile(
    r"(?i)\W*(?:mean|average|avg|median|sd|std|stdev|sem|cv|total)\b(?![-_ ]*\d)"
)
_UNIT_AT_END = re.compile(r"(?i)[ _/]+(?:in )?(?:[munpµμ][asvm]|[sv]|sec|hz)$")
_TIMED = re.compile(r"(?i)(?:\D*[ _=@])?([-+]?\d+(?:[.,]\d+)?) ?_?\(?([muµμ]?s)\b")


def _words(header: str) -> str:
    """A header in lower case and without its unit, as "stim 1" for "Stim_1 (pA)"."""
    text = re.sub(r"[(\[{].*?[)\]}]", " ", header).strip() or header
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNIT_AT_END.sub("", text))
    words = re.findall(r"[^\W\d_]+|\d+", text.lower())
    counted = ("id", "no", "nr", "num", "number", "index", "idx", "name")
    return " ".join(x for i, x in enumerate(words) if not (i and x in counted))


def time_in(header: str) -> float | None:
    """The time in ms that a header such as "20 ms" or "EPSC at 0.02 s" names."""
    match = _TIMED.match(header)
    unit = match and parse_unit(match[2])
    return rough_number(match[1]) * unit.factor if match and unit else None


class NamedTable(NamedTuple):
    """Rows of text below their headers, which are "" where there are none."""

    headers: list[str]
    rows: list[Row]

    @classmethod
    def of(cls, rows: list[Row]) -> "NamedTable":
        """Find the table below any title, and leave out remarks and summaries."""
        rows = [(i, [x.strip(' "\ufeff\xa0\t') for x in row]) for i, row in rows]
        rows = [(i, row) for i, row in rows if any(row)]
        numeric = [row for _, row in rows if any(map(is_numeral, row))]
        if not numeric:
            raise InputError(
                "it holds no numbers; it needs the amplitudes of responses"
            )
        filled = np.median([sum(map(bool, row)) for row in numeric])
        wide = [
            i for i, (_, row) in enumerate(rows) if sum(map(bool, row)) > filled / 2
        ]
        first = next((i for i in wide if not _is_header(rows[i][1], numeric[-1])), None)
        if first is None:
            raise InputError("it has headers, but no amplitudes below them")
        above = [rows[i][1] for i in wide if i < first][-2:]
        first = max((i + 1 for i in wide if i < first), default=0)
        body = [
            (i, row)
            for i, row in rows[first:]
            if row not in above
            and any(is_numeral(x) or (x and plain_text(x) in MISSING) for x in row)
            and not (_SUMMARY.match(row[0]) or row[0].startswith("# "))
        ]
        if not body:
            raise InputError(
                "it has summaries alone; it needs the amplitudes of single sweeps"
            )
        width = max(len(row) for row in (*above, *(row for _, row in body)))
        if width * len(body) > 4 * sum(len(row) for _, row in body) + 10**6:
            raise InputError("its rows differ too much in length to be a table")

        def padded(row: list[str]) -> list[str]:
            return row + [""] * (width - len(row))

        headers = _joined(list(map(padded, above))) if above else [""] * width
        return cls(headers, [(i, padded(row)) for i, row in body])

    def texts(self, column: int) -> list[str]:
        """A column's cells as names. A workbook's 1.0 is the name 1."""
        return [re.sub(r"^(-?\d+)[.,]0$", r"\1", row[column]) for _, row in self.rows]

    def numbers(self, columns: list[int]) -> tuple[np.ndarray, list[Unit | None]]:
        """The numbers of these columns, and the unit that each one's cells or header name."""
        # The other cells are blanked, and not removed, so that errors give the right column.
        wanted = set(columns)
        cells = [
            (i, [x if j in wanted else "" for j, x in enumerate(row)])
            for i, row in self.rows
        ]
        values, suffixes = as_numbers(cells, columns[0])
        units = [
            parse_unit(suffixes.get(i, "")) or unit_in(self.headers[i]) for i in columns
        ]
        return values[:, columns], units

    def column(self, name: str) -> int:
        """The column with this header, whose case and unit need not be given."""
        same = [i for i, x in enumerate(self.headers) if x == name] or [
            i for i, x in enumerate(self.headers) if x and _words(x) == _words(name)
        ]
        if len(same) != 1:
            check_known(name, filter(None, self.headers), "column")
            raise InputError(f"several columns are named {name!r}; rename all but one")
        return same[0]

    def matching(self, pattern: str) -> list[int]:
        return [
            i for i, x in enumerate(self.headers) if re.fullmatch(pattern, _words(x))
        ]

    def roles(self, named: Mapping[str, str]) -> dict[str, int]:
        """The column of each role that the table has. Those in `named` are the user's choice."""
        for role in named:
            check_known(role, ROLES, "role of a column")
        found = {role: self.column(name) for role, name in named.items() if name}
        for role in ROLES.keys() - named.keys():
            columns = [i for i in self.matching(ROLES[role]) if i not in found.values()]
            if len(columns) > 1:
                names = " and ".join(repr(self.headers[i]) for i in columns[:5])
                raise InputError(
                    f"its columns are ambiguous: {names} could each be the {role}; name one "
                    f"with --column {role}=HEADER (columns= in Python)"
                )
            found |= dict.fromkeys([role] * len(columns), *columns[:1])
        return found

    def others(self, roles: Mapping[str, int]) -> list[int]:
        """The columns that have no role, and are neither empty, a summary nor a count of rows."""
        taken, found = set(roles.values()), []
        for i, header in enumerate(self.headers):
            texts = self.texts(i)
            counts = len(texts) > 2 and any(
                texts == list(map(str, range(first, first + len(texts))))
                for first in (0, 1)
            )
            if i not in taken and any(texts) and not (counts or _SUMMARY.match(header)):
                found.append(i)
        return found

    def is_of_amplitudes(self) -> bool:
        """Whether the headers are those of amplitudes, and not of samples or of other events."""
        has = {role for role, pattern in ROLES.items() if self.matching(pattern)}
        if "amplitude" in has:
            return (
                "stimulus" in has or "time" not in has or {"protocol", "sweep"} <= has
            )
        timed = sum(time_in(x) is not None for x in self.headers)
        return "time" not in has and (
            len(self.matching(SERIES["amplitude"])) > 1 or timed > 1
        )


def _is_header(row: list[str], last: list[str]) -> bool:
    """Whether a row near the top holds names or times, by comparison with the last row."""
    numerals = [x for x in row if is_numeral(x)]
    if all(time_in(x) is not None for x in numerals) and any(
        plain_text(x) not in MISSING for x in row
    ):
        return True
    numbers = np.array(list(map(rough_number, numerals)))
    if len(numbers) < 2 or numbers[0] < 0 or not np.all(np.diff(numbers) > 0):
        return False
    is_named = _words(row[0]) and re.fullmatch(
        "|".join(ROLES[x] for x in ("sweep", "time", "stimulus")), _words(row[0])
    )
    below = np.array([rough_number(x) for x in last[1:] if is_numeral(x)])
    is_whole = np.all(numbers % 1 == 0) and numbers[0] <= 1 and np.any(below % 1)
    # A first row of labels and counts in a long table also rises, but ends in an amplitude.
    return bool(
        is_named or (is_whole and len(numbers) >= len(row) - 1 and len(numbers) > 2)
    )


def _joined(above: list[list[str]]) -> list[str]:
    """Each column's name, with the unit or the time that a second row of headers gives it."""
    *names, last = above
    if names and all(parse_unit(x.strip("()[] ")) for x in last if x.strip("- ")):
        return [
            f"{x} ({unit.strip('()[] ')})"
            for x, unit in zip(names[0], last, strict=True)
        ]
    # In a row such as "time (ms), 0, 20, 40", the first cell gives the unit of the others.
    unit, rest = unit_in(last[0]), [x for x in last[1:] if x]
    is_clock = unit and unit.base == "ms" and time_in(last[0]) is None
    if not (unit and is_clock and len(rest) > 1 and all(map(is_numeral, rest))):
        return last
    if set(np.diff(list(map(rough_number, rest)))) == {
        1
    }:  # They count the sweeps instead.
        return [last[0], *(x and f"sweep {rough_number(x):.0f}" for x in last[1:])]
    return ["sweep", *(x and f"{rough_number(x) * unit.factor:f} ms" for x in last[1:])]
