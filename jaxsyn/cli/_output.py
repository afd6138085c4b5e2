"""What a command writes: tables, figures and `summary.json`."""

import csv
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._version import __version__
from ..model._files import replacing
from ._folder import SUMMARY, checksum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..fitting.report._goodness import Goodness
    from ..fitting.report._uncertainty import Estimate

FORMAT_VERSION = 1
_DOTS_PER_INCH = 200


def write_text(path: Path, text: str) -> None:
    """Write a report, in UTF-8."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_table(path: Path, columns: Mapping[str, ArrayLike]) -> None:
    """Write a CSV file. Each header names its unit, as in "time (ms)"."""
    cells = (map(_cell, np.asarray(column).tolist()) for column in columns.values())
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*cells, strict=True))


def write_cells(folder: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write `cells.csv`, with a row for each cell. Its last column says what went wrong."""
    names = dict.fromkeys(name for row in rows for name in row if name != "problem")
    columns = {
        name: np.array([row.get(name) for row in rows], object)
        for name in (*names, "problem")
    }
    write_table(folder / "cells.csv", columns)


def write_estimates(path: Path, estimates: Mapping[str, "Estimate"]) -> None:
    """Write a row for each constant. An interval without an upper end has "inf" there."""
    value, low, high, identifiable, units = zip(*estimates.values(), strict=True)
    write_table(
        path,
        {
            "constant": list(estimates),
            "unit": units,
            "estimate": value,
            "low (95%)": low,
            "high (95%)": high,
            "identifiable": identifiable,
        },
    )


def goodness_summary(goodness: "Goodness") -> dict[str, object]:
    checks = {name: x._asdict() for name, x in goodness.checks.items()}
    return {"passed": goodness.passed, "p_value": goodness.p_value, "checks": checks}


def _cell(value: object) -> object:
    if isinstance(value, float):
        # Adding 0 turns -0 into 0. A value that does not exist leaves its cell empty.
        return "" if math.isnan(value) else f"{value + 0.0:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def write_figure(path: Path, figure: "Figure") -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=_DOTS_PER_INCH)


def write_summary(
    folder: Path,
    command: str,
    inputs: Mapping[str, object],
    results: Mapping[str, object],
    seed: int | None = None,
) -> None:
    """Write `summary.json` in a draft. It lists the files there, so it comes last."""
    files = sorted(path.name for path in folder.iterdir())
    summary = {
        "format_version": FORMAT_VERSION,
        "jaxsyn_version": __version__,
        "command": command,
        "seed": seed,
        "files": files,
        "inputs": inputs,
        "results": results,
        "checksums": {name: checksum(folder / name) for name in files},
    }
    text = json.dumps(
        summary, indent=2, allow_nan=False, default=lambda x: np.asarray(x).tolist()
    )
    write_text(folder / SUMMARY, text + "\n")
