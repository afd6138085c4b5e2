"""The named arrays in files of NumPy, MATLAB and HDF5."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...model._errors import InputError
from ...model._libraries import library
from .._recording import check_sample_count
from ._arrays import NamedArray, read_arrays
from ._channel import Channel, Request
from ._nwb import read_nwb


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


def _flattened(name: str, value: Any) -> Iterator[NamedArray]:
    """The arrays in MATLAB's structures and cells."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}/{key}".lstrip("/"), item)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        for i, item in enumerate(value if isinstance(value, list) else value.flat, 1):
            yield from _flattened(f"{name}{i}", item)
    else:
        yield NamedArray(name, np.asarray(value))


def read_hdf5(path: Path, request: Request) -> Channel:
    """NWB, MATLAB 7.3, or any datasets with their attributes."""
    h5py = library("h5py", "formats")
    with h5py.File(path, "r", locking=False) as file:
        if "nwb_version" in file.attrs or "nwb_version" in file:
            return read_nwb(file, request)
        variables = []

        def visit(name: str, node: Any) -> None:
            if name.startswith("#"):  # MATLAB's store of cells
                return
            for key, value in node.attrs.items():
                if np.size(value) == 1:
                    variables.append(NamedArray(f"{name}/{key}", np.asarray(value)))
            if not isinstance(node, h5py.Dataset) or not node.size:
                return
            kind = node.attrs.get("MATLAB_class")
            if kind == b"char":
                text = "".join(map(chr, node[()].ravel()))
                variables.append(NamedArray(name, np.asarray(text)))
            elif node.dtype == h5py.ref_dtype and kind == b"cell":
                cells = enumerate(node[()].ravel(), 1)
                variables.extend(NamedArray(f"{name}{i}", file[x]) for i, x in cells)
            else:
                variables.append(NamedArray(name, node))

        visit("", file)
        file.visititems(visit)
        return read_arrays(variables, request)
