"""The folder that a command writes: tables, figures and `summary.json`."""

import csv
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..model._errors import InputError
from ..model._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


def make_folder(folder: Path) -> None:
    """Make the output folder. Call it before the work, so that a bad one fails fast."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; choose another --out"
        ) from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; choose another --out")


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """A CSV file. Each header names its unit, as in "time (ms)"."""
    cells = (map(_cell, np.asarray(column).tolist()) for column in columns.values())
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(zip(*cells, strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        # Adding 0 turns -0 into 0. A value that does not exist leaves its cell empty.
        return "" if math.isnan(value) else f"{value + 0.0:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def write_figure(path: Path, figure: "Figure") -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=200)


def write_summary(
    folder: Path,
    command: str,
    inputs: Mapping[str, Any],
    results: Mapping[str, Any],
    seed: int | None = None,
) -> None:
    """`summary.json`. Write it last: it marks the folder as complete."""
    summary = {
        "format_version": FORMAT_VERSION,
        "jaxsyn_version": __version__,
        "command": command,
        "seed": seed,
        "inputs": inputs,
        "results": results,
    }
    text = json.dumps(
        summary, indent=2, allow_nan=False, default=lambda x: np.asarray(x).tolist()
    )
    with replacing(folder / "summary.json") as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")
