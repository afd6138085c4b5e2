"""Letting one command at a time write in a folder. The lock ends with its process."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_RETRY_SECONDS = 0.1  # writing a folder takes some ten times as long


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other command holds the folder, and hold it for this block."""
    with contextlib.ExitStack() as held:
        if sys.platform == "win32":
            # Windows cannot lock a folder, but deletes this file when it is closed.
            flags = os.O_CREAT | os.O_EXCL | os.O_TEMPORARY
            while True:
                with contextlib.suppress(FileExistsError):
                    held.callback(os.close, os.open(folder / ".jaxsyn.lock", flags))
                    break
                time.sleep(_RETRY_SECONDS)
        else:
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            with contextlib.suppress(
                OSError
            ):  # Some network drives have no such locks.
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
