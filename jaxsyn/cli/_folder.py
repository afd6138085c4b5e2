"""The folder that a command writes, in which nothing of the user's is ever lost.

A command calls `check_folder` before its work, and writes inside `new_results` after it.
"""

import contextlib
import hashlib
import itertools
import json
import os
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..model._errors import InputError
from ._lock import locked

SUMMARY = "summary.json"
_SCRATCH = ".jaxsyn-"  # how the hidden folder of a draft begins; 32 hex digits follow

# The first summaries list no files. These are the tables that only some of their runs gave.
_UNLISTED = {
    "run": ["noise_budget.csv", "responses.csv", "states.csv"],
    "simulate": ["events.csv", "states.csv", "conducting.csv"],
    "validate": ["states.csv"],
    "events": ["stimuli.csv"],
}


class _Earlier(NamedTuple):
    """What an earlier command left in a folder."""

    command: str | None
    files: set[str]  # those that are still as it wrote them
    doubtful: set[str]  # those that were edited since, or that it may not have written


def check_folder(folder: Path) -> None:
    """Refuse an output folder that cannot be made or written, and leave nothing behind."""
    place = Path(os.path.realpath(folder))
    above = next(x for x in (place, *place.parents) if os.path.lexists(x))
    try:
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=above) as trial:
            Path(trial, place.relative_to(above)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        what = "write in" if os.path.isdir(place) else "make the folder"
        raise InputError(
            f"cannot {what} {folder}: {error.strerror}; choose another --out"
        ) from None


def checksum(path: Path) -> str:
    """The SHA-256 of a file, by which a later command knows that nobody has edited it."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextlib.contextmanager
def new_results(folder: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Give an empty draft folder, whose files then replace the results in `folder`.

    Either every file is replaced or none is, and commands take turns. The earlier run's
    files are deleted if the same command wrote them, and are moved to a subfolder if
    another one did. Any other file stays, or moves to "earlier-NAME" if it is in the way.

    Args:
        folder: The output folder, which is made if it is missing.
        inputs: Files that the command has read. They stay where they are, except that
            a scenario file makes way for a new one.
    """
    # The files of a folder from `tempfile` would stay private to their owner on Windows.
    scratch = folder / f"{_SCRATCH}{uuid.uuid4().hex}"
    draft = scratch / "new"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder), contextlib.ExitStack() as afterwards:
            # No other command is writing, so any draft is that of one which was killed.
            for abandoned in folder.glob(_SCRATCH + "[0-9a-f]" * 32):
                shutil.rmtree(abandoned, ignore_errors=True)
            afterwards.callback(shutil.rmtree, scratch, ignore_errors=True)
            draft.mkdir(parents=True)
            yield draft
            _publish(draft, folder, scratch / "old", {x.resolve() for x in inputs})
    except InputError as error:  # The user knows nothing of the draft.
        raise InputError(str(error).replace(str(draft), str(folder))) from None
    except OSError as error:
        raise InputError(
            f"cannot write the results in {folder}: {error.strerror}; close any program "
            "that has them open, or choose another --out"
        ) from None


def _publish(draft: Path, folder: Path, discarded: Path, inputs: set[Path]) -> None:
    """Move the earlier results out of `folder`, and the draft's files into it."""
    new = {path.name for path in draft.iterdir()}
    command = json.loads((draft / SUMMARY).read_text(encoding="utf-8"))["command"]
    earlier = _earlier(folder)
    known = new | earlier.files | earlier.doubtful
    read = {name for name in known if (folder / name).resolve() in inputs}
    _check_room(folder, new, read)

    # A scenario file stays, since it is there to be given to later commands.
    stale = {name for name in known - new - read if not name.endswith(".toml")}
    leaving = {name for name in new | stale if os.path.lexists(folder / name)}
    saved = {
        name: _unused(folder / f"earlier-{name}")
        for name in sorted(leaving - (earlier.files - read))
        if not _same(folder / name, draft / name)
    }
    keep = earlier.command not in (None, command)
    aside = _unused(folder / f"earlier-{earlier.command}") if keep else discarded
    aside.mkdir()
    # The summary leaves first and arrives last, so even a process that is killed
    # midway leaves none beside the tables of another run.
    out = sorted(leaving, key=lambda name: name != SUMMARY)
    into = sorted(new, key=lambda name: name == SUMMARY)
    try:
        _move_all(
            [(folder / name, saved.get(name, aside / name)) for name in out]
            + [(draft / name, folder / name) for name in into]
        )
    finally:
        with contextlib.suppress(OSError):
            aside.rmdir()  # This succeeds only if it is empty.
    for name, path in saved.items():
        why = "was read" if name in read else "may be your own work"
        warnings.warn(f"{folder / name}, which {why}, is now {path}", stacklevel=1)
    if keep:
        warnings.warn(
            f"{folder} held the results of jaxsyn {earlier.command}, which are now in "
            f"{aside}",
            stacklevel=1,
        )


def _check_room(folder: Path, new: set[str], read: set[str]) -> None:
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


def _earlier(folder: Path) -> _Earlier:
    """Read the summary in a folder. One that is not ours, or is damaged, lists nothing."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        earlier = summary["command"]
        if not (earlier.isalpha() and "jaxsyn_version" in summary):
            return _Earlier(None, set(), set())
        listed = {SUMMARY, *summary.get("files", _UNLISTED.get(earlier, ()))}
        sums = dict(summary.get("checksums", {}))
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return _Earlier(None, set(), set())
    found = {x.name for x in folder.iterdir() if x.name in listed and x.is_file()}
    edited = {name for name in found & {*sums} if checksum(folder / name) != sums[name]}
    # Without a list, a table's name is no proof that it is ours.
    if "files" not in summary:
        return _Earlier(earlier, {SUMMARY}, found - {SUMMARY})
    return _Earlier(earlier, found - edited, edited)


def _same(old: Path, new: Path) -> bool:
    return old.is_file() and new.is_file() and checksum(old) == checksum(new)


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
