"""Text files: plain tables, Axon text files and HEKA's ASCII exports."""

import itertools
import re

import numpy as np

from ...model._errors import InputError
from ._channel import CUT_SHORT, Channel, Request, choose
from ._delimited import read_cells
from ._table import read_table

_HEKA_SWEEP = re.compile(r"(?m)^\W?Sweep_(\d+_\d+)_\d+\b.*\n?")
_HEKA_SERIES = re.compile(r"(?m)^\W?Series_\d+_\d+.*\n?")
_ATF_RECORD = re.compile(r'"?\w+=')


def read_text_file(text: str, request: Request) -> Channel:
    """One channel of a text file, of whichever kind it is."""
    start = text[:2000].lstrip("\ufeff \n")
    if _HEKA_SWEEP.search(start) and re.search(r"(?i)time ?\[", start):
        return _read_heka(text, request)
    choose("series", request.series, ["the only one"], [])
    if re.match(r'"?ATF"?[\s,;]+"?\d', start):
        return _read_atf(text, request)
    return read_table(read_cells(text), request)


def _check_ended(text: str) -> None:
    """These programs end every line. An editor may take the last end off, but a last
    line that is also briefer than those above it was cut."""
    *above, last = text[-100_000:].rstrip(" \x1a").split("\n")[-10:]

    def extent(line: str) -> tuple[int, int]:
        """The number of cells, and of digits after the last one's decimal point."""
        cells = re.split(r"[\s,;]+", line.strip())
        return len(cells), len(cells[-1].partition(".")[2])

    rows = [extent(x) for x in above if re.match(r"\s*[-\d]", x)]
    whole = (
        rows and extent(last) >= max(rows) and extent(last)[1] and last[-1].isdigit()
    )
    if last and not whole:
        raise InputError(
            f"its last line has no end, so {CUT_SHORT}, or end that line if it is whole"
        )


def _read_atf(text: str, request: Request) -> Channel:
    """Line 2 counts the header's records and the columns, and is not a row of samples."""
    _check_ended(text)
    lines = text.split("\n", 200)
    filled = (i for i, line in enumerate(lines) if line.strip("\ufeff \t,;"))
    header = list(itertools.islice(filled, 2))
    header += itertools.takewhile(lambda i: _ATF_RECORD.match(lines[i]), filled)
    signals = []
    for i in header:
        if lines[i].lstrip('"').startswith("Signals="):
            signals = [cell.strip('" ') for cell in re.split("[\t,;]", lines[i])]
        lines[i] = ""  # and not removed, so that errors give the right line
    rest = "\n".join(lines)
    if rest.isspace():
        raise InputError(CUT_SHORT)
    return read_table(read_cells(rest), request, signals)


def _read_heka(text: str, request: Request) -> Channel:
    """Each sweep is a table below a line such as "Sweep_1_2_3": group, series, sweep."""
    _check_ended(text)
    _, *parts = _HEKA_SWEEP.split(_HEKA_SERIES.sub("", text))
    series: dict[str, list[str]] = {}
    for name, table in zip(parts[::2], parts[1::2], strict=True):
        series.setdefault(f"Series_{name}", []).append(table)
    notes: list[str] = []
    choose("series", request.series, list(series), notes)
    found = []
    for i, table in enumerate(list(series.values())[request.series]):
        try:
            cells = read_cells(table)
            headers = [x for row in cells.preamble[-1:] for x in row]
            found.append(read_table(cells, request, headers))
        except InputError as error:
            raise InputError(f"in the table of sweep {i + 1}, {error}") from None
    *earlier, last = (len(x.ts) for x in found)
    if len(set(earlier)) == 1 and last < earlier[0]:
        raise InputError(f"its last sweep is shorter than the others, so {CUT_SHORT}")
    # Times may count from the start of the series, and not of each sweep.
    ts = max((x.ts - x.ts[0] for x in found), key=len)
    if not all(
        np.allclose(x.ts - x.ts[0], ts[: len(x.ts)], atol=ts[1] / 3) for x in found
    ):
        raise InputError("its sweeps differ in sampling rate; export each kind apart")
    others = [
        same[0]._replace(sweeps=[sweep for x in same for sweep in x.sweeps])
        for same in zip(*(x.others for x in found), strict=False)
    ]
    return Channel(
        ts,
        [sweep for x in found for sweep in x.sweeps],
        [unit for x in found for unit in x.units],
        [label for x in found for label in x.labels],
        notes + found[0].notes,
        others=others,
    )
