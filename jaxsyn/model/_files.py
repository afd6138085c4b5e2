"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import contextlib
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

from ._errors import InputError

# UTF-32 goes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(InputError):
    """A file that no encoding of text fits."""


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file in any Unicode form or Windows-1252, with Unix line ends."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes:,} bytes for this "
                "kind of file; check that it is the right file, or split it"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    for encoding in _encodings(data):
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            if "\0" not in text:
                return text.replace("\r\n", "\n").replace("\r", "\n")
    raise NotText(f"{path} is not text, or is cut short; save it again as UTF-8")


def read_pasted(path: Path, max_bytes: int) -> str:
    """`read_text`, less the no-break spaces and code fences of text from a page or a chat."""
    return re.sub(r"(?m)^```\w*$", "", read_text(path, max_bytes).replace("\xa0", " "))


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # In UTF-16 without a mark, every other byte of Latin text is zero.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8-sig", "cp1252")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written in full."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        yield scratch
        os.replace(scratch, path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def natural_order(name: str) -> list[str]:
    """A sort key that puts "sweep 2" before "sweep 10"."""
    return [part.zfill(20) for part in re.split(r"(\d+)", name)]
