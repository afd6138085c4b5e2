"""The folder in which the commands keep JAX's compilation cache from one run to the next."""

import contextlib
import glob
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

# A first `jaxsyn run S0` stores under 4 MB, so this is room for over a hundred like it.
MAX_BYTES = 500_000_000
_UNREADABLE = "Error reading persistent compilation cache entry for '(.+?)'"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep the programs that this block compiles, repair damaged ones, and trim the rest."""
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    folder = _folder()
    if folder is None:
        yield
        return
    try:
        with _repairing(folder):
            yield
    finally:
        if folder == _own_folder():  # one that the user chose may serve other software
            _trim(folder.glob("*-cache"))


def _own_folder() -> Path:
    return platformdirs.user_cache_path("jaxsyn")


def _folder() -> Path | None:
    """The folder that the user gave JAX, or else jaxsyn's own, which JAX is then given.

    The result is None if the cache is turned off, is remote, or cannot be made.
    """
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    chosen = jax.config.values["jax_compilation_cache_dir"]
    if chosen is not None:
        return Path(chosen) if chosen and "://" not in str(chosen) else None
    try:
        _own_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return None  # a home that cannot be written costs only time
    jax.config.update("jax_compilation_cache_dir", os.fspath(_own_folder()))
    return _own_folder()


@contextlib.contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """Delete an entry as soon as JAX warns that it cannot read it.

    JAX then compiles the program and stores it, but it never overwrites an entry.
    """
    with warnings.catch_warnings():
        show = warnings.showwarning

        def repair_or_show(message: Warning | str, *rest: Any, **options: Any) -> None:
            found = re.match(_UNREADABLE, str(message))
            if not (found and _delete_entries(folder, found[1])):
                show(message, *rest, **options)

        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = repair_or_show
        yield


def _delete_entries(folder: Path, program: str) -> bool:
    """Delete the entries of a program, and return whether that succeeded."""
    # The warning names only the program, which has an entry for each shape of arguments.
    entries = list(folder.glob(f"{glob.escape(program)}-*-cache"))
    try:
        for entry in entries:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)


def _trim(entries: Iterable[Path]) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `MAX_BYTES`.

    JAX's own limit, `jax_compilation_cache_max_size`, does not serve: it fails on a folder
    with entries that were written without it.
    """
    found = []
    for entry in entries:
        with contextlib.suppress(OSError):  # another command may have just deleted it
            status = entry.stat()
            found.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    total = 0
    for _, size, entry in sorted(found, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()
