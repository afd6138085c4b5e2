"""Reading a recording from a file."""

import math
import numbers
import os
from pathlib import Path

import numpy as np

from ..model._errors import InputError, check_count
from ..model._files import read_text
from ._channel import as_recording
from ._recording import Recording
from ._table import read_table
from ._units import given_unit, option

MAX_TEXT_BYTES = 300_000_000
_TEXT = (".csv", ".tsv", ".txt", ".atf")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_recording(
    path: str | os.PathLike[str],
    channel: int = 0,
    *,
    unit: str | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
) -> Recording:
    """Read the sweeps of one channel, in ms and in pA or mV.

    Args:
        path: An ABF or ATF file, a CSV or TSV table with a column for each sweep, or
            a file of another format that Neo reads.
        channel: The channel, counted from 0.
        unit: Of the sweeps, where the file does not say: A, nA, pA, V or mV.
        time_unit: Of a table's times, where its header does not say: s, ms or us.
        sampling_rate: In kHz, for a table without times.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, but it is {path!r}")
    path = Path(path)
    check_count("channel", channel, 0, 100_000)
    given = given_unit("unit", unit, ("pA", "mV"))
    clock = given_unit("time_unit", time_unit, ("ms",))
    if sampling_rate is not None and not (
        isinstance(sampling_rate, numbers.Real) and 0 < sampling_rate < math.inf
    ):
        raise InputError(
            f"{option('sampling_rate')} must be above 0 (kHz), "
            f"but it is {sampling_rate!r}"
        )
    start = _first_bytes(path)
    readers = []
    if path.suffix.lower() not in _TEXT or start.startswith(b"ABF"):
        from ._binary import read_binary, readers_for  # Neo is slow to load

        readers = readers_for(path, start)
    if path.suffix.lower() == ".dat" and b"\0" not in start:
        readers = []  # tables go by this name too
    text = "" if readers else read_text(path, MAX_TEXT_BYTES)
    try:
        if not readers:
            return as_recording(read_table(text, channel, clock, sampling_rate), given)
        found = read_binary(path, readers, channel)
        if sampling_rate is not None:
            found = found._replace(ts=np.arange(len(found.ts)) / sampling_rate)
        return as_recording(found, given)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise InputError(f"{path} is empty; copy or export it again")
    if start.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive; save the sheet as CSV")
    return start
