"""Reading a recording from a file."""

import contextlib
import errno
import functools
import importlib
import math
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ...model._errors import InputError, check_count
from ...model._files import NotText, read_text
from ...model._libraries import LibraryError, library
from ...model._numbers import is_number
from .._recording import Recording
from .._units import given_unit, option
from ._channel import Channel, Request, as_recording, choose
from ._columns import NamedTable
from ._delimited import read_rows
from ._identify import identify, refuse_by_name
from ._numbers import Row
from ._text import read_text_file
from ._workbook import sheet_rows

MAX_TEXT_BYTES = 300_000_000
# Samples that are so many ms apart, or more, could show no synaptic response.
COARSEST = 2.0
_HEAD = 200  # lines that show what kind of table a file is
_TABLES = ("csv", "tsv", "txt", "atf", "asc")
# Each binary format's name, module and function. A module loads when it is needed.
_READERS = {
    "abf": ("an Axon binary file", "_abf", "read"),
    "wcp": ("a WinWCP file", "_winwcp", "read"),
    "heka": ("a HEKA bundle", "_heka", "read"),
    "igor": ("an Igor wave", "_igor", "read"),
    "workbook": ("a workbook", "_workbook", "read"),
    "npy": ("a NumPy array", "_array_files", "read_npy"),
    "npz": ("a NumPy archive", "_array_files", "read_npz"),
    "mat": ("a MATLAB file", "_array_files", "read_mat"),
    "hdf5": ("an HDF5 or NWB file", "_array_files", "read_hdf5"),
}
_BINARY = ("abf", "wcp", "ibw", "nwb", "h5", "hdf5", "mat", "npy", "npz", "xlsx")

Reader = Callable[[Path, Request], Channel]


def read_recording(
    path: str | os.PathLike[str],
    channel: int = 0,
    series: int = 0,
    *,
    unit: str | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
) -> Recording:
    """Read the sweeps of one channel, in ms and in pA or mV.

    The format is told by the file's content: ABF, ATF, NWB, HEKA, WinWCP, an Igor wave,
    a workbook, a text table, arrays of NumPy, MATLAB or HDF5, or another that Neo reads.

    Args:
        path: The file.
        channel: The channel, counted from 0.
        series: The series, sheet or array, counted from 0, in a file that has several.
        unit: The unit of the sweeps, where the file does not say: A, nA, pA, V or mV.
        time_unit: The unit of the times, where the file does not say: s, ms or us.
        sampling_rate: The rate in kHz, for a file without times.

    Returns:
        The sweeps. Their `notes` say what else the file holds, and what was assumed.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "cell.csv")
        ...     _ = path.write_text("Time (s),I (nA)\\n0,-0.02\\n0.001,-0.05\\n")
        ...     recording = js.read_recording(path)
        >>> recording.ts.tolist(), recording.sweeps.tolist()
        ([0.0, 1.0], [[-20.0, -50.0]])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, but it is {path!r}")
    path = Path(path)
    check_count("channel", channel, 0, 100_000)
    check_count("series", series, 0, 100_000)
    given = given_unit("unit", unit, ("pA", "mV"))
    clock = given_unit("time_unit", time_unit, ("ms",))
    if sampling_rate is not None and not (
        is_number(sampling_rate) and 0 < sampling_rate < math.inf
    ):
        raise InputError(
            f"{option('sampling_rate')} must be above 0 (kHz), "
            f"but it is {sampling_rate!r}"
        )
    request = Request(channel, series, given, clock, sampling_rate)
    with naming(path):
        try:
            recording = _read(path, request)
        except LibraryError:
            raise
        except InputError:
            _refuse_amplitudes(path, series)
            raise
        if np.diff(recording.ts[:2])[0] >= COARSEST:
            _refuse_amplitudes(path, series)
        return recording


class AmplitudeTable(InputError):
    """A file that was to hold sweeps holds the amplitudes of responses."""


def _refuse_amplitudes(path: Path, series: int) -> None:
    try:
        rows = table_rows(path, series, [], _HEAD)
        is_table = NamedTable.of(rows).is_of_amplitudes()
    except InputError:
        return
    if is_table:
        raise AmplitudeTable(
            f"{path} is a table of amplitudes, and not of samples; give it to jaxsyn quantal "
            "(read_amplitudes in Python)"
        ) from None


def table_rows(
    path: Path, series: int, notes: list[str], most: int | None = None
) -> list[Row]:
    """The cells of a workbook's sheet or of delimited text, or of its first `most` lines."""
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError(f"{path} is empty; copy or export it again")
    key = identify(path, start)
    if key == "workbook":
        with _blaming_the_file("a workbook"):
            return sheet_rows(path, series, notes)[:most]
    if key:
        raise InputError(
            "it is a recording, and no table; find its events and measure them first"
        )
    refuse_by_name(path, start)
    choose("series", series, ["the only one"], [])
    text = read_text(path, MAX_TEXT_BYTES)
    return read_rows(text if most is None else "\n".join(text.split("\n", most)[:most]))


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in any error of reading it."""
    try:
        yield
    except AmplitudeTable:
        raise
    except InputError as error:
        named = str(path) in str(error)
        raise InputError(str(error) if named else f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(
            f"cannot read {path}: there is too little free memory; close other "
            "programs, or split the file"
        ) from None


def _read(path: Path, request: Request) -> Recording:
    with path.open("rb") as file:
        start = file.read(4096)
    if not start:
        raise InputError(f"{path} is empty; copy or export it again")
    key, extension = identify(path, start), path.suffix[1:].lower()
    if key in _READERS:
        name, module, function = _READERS[key]
        reader = getattr(importlib.import_module(f".{module}", __package__), function)
        return _read_binary(path, request, reader, name)
    # Tables go by the extension "dat" too.
    is_table = extension in _TABLES or (extension == "dat" and b"\0" not in start)
    if key is None and extension not in ("xml", "json"):  # headers that Neo knows
        refuse_by_name(path, start)
    if key or not is_table:
        library("neo.rawio")  # It is slow to load, so it loads only here.
        from . import _neo

        if _neo.readers_for(key or extension):
            reader = functools.partial(_neo.read, extension=key or extension)
            try:
                return _read_binary(path, request, reader, "a file for Neo")
            except LibraryError:
                raise
            except InputError:
                refuse_by_name(path, start)
                if key or extension != "dat":
                    raise
    if extension in _BINARY and len(start) < 512 and start.count(b"\n") < 2:
        raise InputError("it is cut short; copy or export it again")
    try:
        channel = read_text_file(read_text(path, MAX_TEXT_BYTES), request)
    except NotText:
        raise InputError(
            "it is not text, and not a binary format that is read, unless it is cut "
            "short or damaged; export the sweeps as ABF, NWB, an array or a table"
        ) from None
    return as_recording(channel, request.unit)


def _read_binary(path: Path, request: Request, reader: Reader, name: str) -> Recording:
    with _blaming_the_file(name):
        return as_recording(reader(path, request), request.unit)


@contextlib.contextmanager
def _blaming_the_file(name: str) -> Iterator[None]:
    """Tell a fault of the file that is being read from one of the system."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError as error:  # Some readers import what they need as they go.
        raise LibraryError(
            f"its reader needs a package that fails to import ({error}). The fault is "
            "in the installation, not in the file; install or upgrade that package"
        ) from None
    except NotImplementedError as error:
        raise InputError(
            f"it is {name} of a kind that is not read ({error}); export its sweeps as "
            "a table"
        ) from None
    except BaseException as error:  # damage fails in any way, even as a panic of Rust's
        # A damaged offset makes a seek fail with EINVAL, which is not the system's fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise InputError(
            f"it is {name} that is cut short or damaged; copy or export it again "
            f"(its reader reports: {str(error)[:200]})"
        ) from None
