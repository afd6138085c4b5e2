"""The folder that a command writes: tables, figures and `summary.json`.

A command calls `make_folder` before its work, and writes inside `new_results` after it.
"""

import contextlib
import csv
import itertools
import json
import math
import os
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._version import __version__
from ..model._errors import InputError
from ..model._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_DOTS_PER_INCH = 200

# Older summaries list no files. These are the tables that only some of their runs gave.
_UNLISTED = {
    "run": ["noise_budget.csv", "responses.csv", "states.csv"],
    "simulate": ["events.csv", "states.csv", "conducting.csv"],
    "validate": ["states.csv"],
    "events": ["stimuli.csv"],
    "fit": [],
    "paper": [],
}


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


@contextlib.contextmanager
def new_results(folder: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give an empty draft folder, whose files then replace the results in `folder`.

    Either every file is replaced or none is. The earlier run's other files are deleted
    if the same command wrote them, and are moved to a subfolder if another one did.
    Files that no run wrote stay.

    Args:
        folder: The output folder, which exists.
        inputs: Files that the command has read. They are left as they are, except that
            a scenario file makes way for a new one by moving to "earlier-NAME".
    """
    # The files of a folder from `tempfile` would stay private to their owner on Windows.
    scratch = folder / f".jaxsyn-{uuid.uuid4().hex}"
    draft = scratch / "new"
    try:
        draft.mkdir(parents=True)
        yield draft
        _publish(draft, folder, scratch / "old", {path.resolve() for path in inputs})
    except InputError as error:  # The user knows nothing of the draft.
        raise InputError(str(error).replace(str(draft), str(folder))) from None
    except OSError as error:
        raise InputError(
            f"cannot write the results in {folder}: {error.strerror}; close any program "
            "that has them open, or choose another --out"
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _publish(draft: Path, folder: Path, discarded: Path, inputs: set[Path]) -> None:
    """Move the earlier results out of `folder`, and the draft's files into it."""
    command, new = _contents(draft)
    earlier_command, earlier = _contents(folder)
    read = {name for name in new if (folder / name).resolve() in inputs}
    for name in new:
        if name in read and not name.endswith(".toml"):
            raise InputError(
                f"cannot write {folder / name}: it is the file that was read; choose "
                "another --out"
            )
        if (folder / name).is_dir():
            raise InputError(
                f"cannot write {folder / name}: it is a folder; rename it, or choose "
                "another --out"
            )
    # A scenario file stays, since it is there to be given to later commands.
    stale = [
        name
        for name in earlier
        if not name.endswith(".toml") and (folder / name).resolve() not in inputs
    ]
    leaving = [name for name in {*new, *stale} if os.path.lexists(folder / name)]
    keep = earlier_command not in (None, command)
    aside = _unused(folder / f"earlier-{earlier_command}") if keep else discarded
    aside.mkdir()
    # The summary leaves first and arrives last, so even a process that is killed
    # midway leaves none beside the tables of another run.
    leaving.sort(key=lambda name: name != SUMMARY)
    new.sort(key=lambda name: name == SUMMARY)
    saved = {
        name: _unused(folder / f"earlier-{name}")
        for name in read.intersection(leaving)
        if (folder / name).read_bytes() != (draft / name).read_bytes()
    }
    try:
        _move_all(
            [(folder / name, saved.get(name, aside / name)) for name in leaving]
            + [(draft / name, folder / name) for name in new]
        )
    finally:
        with contextlib.suppress(OSError):
            aside.rmdir()  # This succeeds only if it is empty.
    for name, path in saved.items():
        warnings.warn(f"{folder / name}, which was read, is now {path}", stacklevel=1)
    if keep:
        warnings.warn(
            f"{folder} held the results of jaxsyn {earlier_command}, which are now in "
            f"{aside}",
            stacklevel=1,
        )


def _contents(folder: Path) -> tuple[str | None, list[str]]:
    """The command that a folder's summary names, and those of its files that exist."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        command = summary["command"]
        listed = {SUMMARY, *summary.get("files", _UNLISTED[command])}
    except (OSError, ValueError, KeyError, TypeError):
        return None, []
    return command, [
        x.name for x in folder.iterdir() if x.name in listed and x.is_file()
    ]


def _unused(path: Path) -> Path:
    """`path`, with a number added to its name if it exists already."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(x for x in itertools.chain([path], numbered) if not os.path.lexists(x))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Move files in order. After a failure or Ctrl-C, move them all back."""
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            os.replace(source, target)
            undo.callback(os.replace, target, source)
        undo.pop_all()


def write_text(path: Path, text: str) -> None:
    """Write a report, in UTF-8."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """Write a CSV file. Each header names its unit, as in "time (ms)"."""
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
        figure.savefig(scratch, dpi=_DOTS_PER_INCH)


def write_summary(
    folder: Path,
    command: str,
    inputs: Mapping[str, Any],
    results: Mapping[str, Any],
    seed: int | None = None,
) -> None:
    """Write `summary.json` in a draft. It lists the files there, so it comes last."""
    summary = {
        "format_version": FORMAT_VERSION,
        "jaxsyn_version": __version__,
        "command": command,
        "seed": seed,
        "files": sorted(path.name for path in folder.iterdir()),
        "inputs": inputs,
        "results": results,
    }
    text = json.dumps(
        summary, indent=2, allow_nan=False, default=lambda x: np.asarray(x).tolist()
    )
    write_text(folder / SUMMARY, text + "\n")
