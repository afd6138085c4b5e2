"""Excel and OpenDocument workbooks, through calamine. Each sheet is a series."""

import re
import zipfile
from pathlib import Path

from ...model._errors import InputError
from ...model._libraries import library
from ._cells import cells_of
from ._channel import Channel, Request, choose
from ._numbers import Row
from ._table import read_table

_MAX_UNPACKED_BYTES = 500_000_000
_MAX_CELLS = 20_000_000
# Three digits after a comma may be thousands, unless it follows 0 or over three digits.
_DECIMAL_COMMA = re.compile(
    r"\s*[-−+]?(?:(?:0?|\d{4,}),\d+|\d+,(?:\d{1,2}|\d{4,}))(?:[eE][-+]?\d+)?\s*"
)


def read(path: Path, request: Request) -> Channel:
    """One sheet, read as a table."""
    notes: list[str] = []
    channel = read_table(cells_of(sheet_rows(path, request.series, notes)), request)
    return channel._replace(notes=notes + channel.notes)


def sheet_rows(path: Path, series: int, notes: list[str]) -> list[Row]:
    """The cells of one sheet, as text. Sheets without numbers are not counted."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(x.file_size for x in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(
                    f"it unpacks to over {_MAX_UNPACKED_BYTES:,} bytes; save the sheet "
                    "as CSV"
                )
    calamine = library("python_calamine", "formats")
    with path.open("rb") as file:  # so that its content tells its kind, not its name
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = {}
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        if sheet.total_height * sheet.total_width > _MAX_CELLS:
            raise InputError(f"a sheet has over {_MAX_CELLS:,} cells; save it as CSV")
        rows = sheet.to_python(skip_empty_area=False)
        cells = (str(cell) for row in rows for cell in row)
        if sum(cell.lstrip("-−")[:1].isdigit() for cell in cells) >= 4:
            sheets[name] = rows
    choose("series", series, list(sheets), notes)
    rows = list(sheets.values())[series]
    # Numbers that were kept as text may have decimal commas, beside cells that are real numbers.
    texts = (cell for row in rows for cell in row if isinstance(cell, str))
    mark = "," if any(map(_DECIMAL_COMMA.fullmatch, texts)) else "."

    def text(cell: object) -> str:
        return str(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    return [(i, list(map(text, row))) for i, row in enumerate(rows, 1)]
