"""The named arrays in files of NumPy, MATLAB and HDF5."""

import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...model._errors import InputError
from ...model._libraries import library
from .._recording import check_sample_count
from ._arrays import NamedArray, read_arrays
from ._channel import Channel, Request
from ._nwb import read_nwb

if TYPE_CHECKING:
    import h5py

_DEEPEST = 32  # levels of MATLAB's cells and structures


def read_npy(path: Path, request: Request) -> Channel:
    """A file of one array. Pickled objects are never loaded."""
    with path.open("rb") as file:
        if b"|O" in file.read(128):
            raise InputError("it holds pickled objects; save a plain array of numbers")
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    names = array.dtype.names
    variables = [NamedArray(x, array[x]) for x in names or ()]
    return read_arrays(variables or [NamedArray("array", array)], request)


def read_npz(path: Path, request: Request) -> Channel:
    """An archive of arrays."""
    with zipfile.ZipFile(path) as archive:
        check_sample_count(max(x.file_size for x in archive.infolist()) // 8)
    with np.load(path, allow_pickle=False) as file:
        variables = []
        for name in file:
            with file.zip.open(f"{name}.npy") as member:
                if b"|O" not in member.read(128):
                    variables.append(NamedArray(name, file[name]))
        return read_arrays(variables, request)


def read_mat(path: Path, request: Request) -> Channel:
    """A MATLAB file up to version 7. Later ones are HDF5."""
    io = library("scipy.io")  # It is slow to load.
    check_sample_count(
        max((int(np.prod(x[1])) for x in io.whosmat(path, False)), default=0)
    )
    contents = io.loadmat(path, appendmat=False, simplify_cells=True)
    named = {name: x for name, x in contents.items() if not name.startswith("__")}
    return read_arrays(list(_flattened("", named)), request)


def _flattened(name: str, value: object) -> Iterator[NamedArray]:
    """The arrays in MATLAB's structures and cells."""
    if isinstance(value, NamedArray):
        yield value._replace(name=name)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for i, item in enumerate(
            value if isinstance(value, list) else np.asarray(value).flat, 1
        ):
            yield from _flattened(f"{name}{i}", item)
    else:
        yield NamedArray(name, np.asarray(value))


def read_hdf5(path: Path, request: Request) -> Channel:
    """NWB, MATLAB 7.3, or any datasets with their attributes."""
    h5py = library("h5py", "formats")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r", locking=False))
        except OSError:  # This program may have it open already, with other options.
            file = stack.enter_context(
                h5py.File(stack.enter_context(path.open("rb")), "r")
            )
        if "nwb_version" in file.attrs or "nwb_version" in file:
            return read_nwb(file, request)
        if "header/Acquisition" in file or "header/AIChannelScales" in file:
            raise InputError(
                "it is a WaveSurfer file, whose counts need that program's calibration; load it "
                "with PyWaveSurfer, and save the sweeps as an array"
            )
        if any("MATLAB_class" in node.attrs for node in file.values()):
            named = {
                name: _from_matlab(node)
                for name, node in file.items()
                if name[0] != "#"
            }
            return read_arrays(list(_flattened("", named)), request)
        variables = []

        def visit(name: str, node: "h5py.HLObject") -> None:
            for key, value in node.attrs.items():
                if np.size(value) == 1:
                    variables.append(NamedArray(f"{name}/{key}", np.asarray(value)))
            if isinstance(node, h5py.Dataset) and node.size:
                variables.append(NamedArray(name, node))

        visit("", file)
        file.visititems(visit)
        return read_arrays(variables, request)


def _from_matlab(node: "h5py.HLObject", depth: int = 0) -> object:
    """A variable of version 7.3, laid out as SciPy gives those of version 7."""
    if depth > _DEEPEST:
        raise InputError(
            "its cells and structures are nested too deeply; save the sweeps by themselves"
        )
    kind = node.attrs.get("MATLAB_class")
    if hasattr(node, "keys"):
        fields = {name: _from_matlab(x, depth + 1) for name, x in node.items()}
        # In an array of structures, each field is a list of references that has no class.
        if fields and all(
            getattr(x, "dtype", None) == np.dtype(object)
            and "MATLAB_class" not in x.attrs
            for x in node.values()
        ):
            return [
                dict(zip(fields, row, strict=True))
                for row in zip(*fields.values(), strict=True)
            ]  # type: ignore[call-overload]
        return fields
    if node.attrs.get("MATLAB_empty") or kind == b"logical":
        return {}
    if kind == b"char":
        return "".join(map(chr, node[()].ravel()))
    if node.dtype == np.dtype(object):
        return [_from_matlab(node.file[x], depth + 1) for x in node[()].ravel()]
    return NamedArray("", node, transposed=True)
