"""Telling a file's format by its content."""

import re
import struct
import zipfile
from pathlib import Path

from ...model._errors import InputError

_EXPORT = "export the sweeps as ABF, NWB, an array or a table"
_UNPACK = "unpack it first"
_DATA = "give the file that holds the samples"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# Patterns for the first bytes of the formats that are read.
_READ = {
    rb"ABF[ 2]": "abf",
    rb"DAT2": "heka",
    rb"\x93NUMPY": "npy",
    rb"MATLAB 5\.0 MAT": "mat",
    # Version 4, as LabChart writes: a type, a shape, no imaginary part, and a name.
    rb"[\0-\x33]\0{3}.{8}\0{4}[\x02-\x40]\0{3}[A-Za-z]\w*\0": "mat",
    rb"(?=.*\bNBD=)(?=.*\bNR=)[A-Z]+=": "wcp",
    rb"(?=.*\bYCF0=)(?=.*\bNP=)[A-Z]+=": "edr",
    rb"VER=\d[\d.,]*\r\n": "wcp",  # one whose header is cut short
    rb"AxGr": "axgd",
    rb"axgx": "axgx",
    rb"..\(C\) CED 87": "smr",
}
# Those that are not: what the file is, and what to do.
_NOT_READ = {
    rb"DAT[1A]\0|(?:Tree|eerT).?\0": ("a part of an unbundled HEKA recording", _EXPORT),
    rb"(?:\xef\xbb\xbf)?IGOR[ \t]*[\r\n]": (
        "Igor text",
        "save the waves as Igor binary waves",
    ),
    rb"CEDFILE": ("a CED Signal file (CFS)", _EXPORT),
    rb"CLPX|FTCX": ("a file of pCLAMP 5 or older", _EXPORT),
    rb"TDSm": ("a LabVIEW TDMS file", _EXPORT),
    rb"PCFF": ("a GraphPad Prism project", _EXPORT),
    rb"CPY[AU]": ("an Origin project", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle, which is not safe to load", _EXPORT),
    rb"PAR1\x15": ("a Parquet table", _EXPORT),
    rb"ARROW1": ("an Arrow table", _EXPORT),
    rb"RD[XAB][23]\n": ("an R data file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"SQLite format": ("an SQLite database", _EXPORT),
    rb"RIFF....WAVE": ("a WAV sound file", _EXPORT),
    rb"%PDF-": ("a PDF document", _DATA),
    rb"\{\\rtf": ("an RTF document", "save it as plain text"),
    rb"\x89PNG": ("a PNG image", _DATA),
    rb"\xff\xd8\xff": ("a JPEG image", _DATA),
    rb"GIF8[79]a": ("a GIF image", _DATA),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image", _DATA),
    rb"\x1f\x8b": ("a gzip archive", _UNPACK),
    rb"BZh\d1AY": ("a bzip2 archive", _UNPACK),
    rb"\xfd7zXZ": ("an xz archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!": ("a RAR archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"\0\x05\x16\x07": ("the Finder's record of another file", _DATA),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch it with git lfs pull"),
    rb"(?i)\s*<(?:!doctype html|html)": ("a web page", "download the raw file"),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": ("an XML document", _EXPORT),
    rb'\s*(?:\{\s*"|\[\s*[\[{])': ("a JSON document", _EXPORT),
}
# Formats without a signature, for files that are not text.
_BY_EXTENSION = {
    ".pxp": "an Igor packed experiment; save its waves as Igor binary waves",
    ".pxt": "an Igor packed template; save its waves as Igor binary waves",
}
_IGOR_HEADERS = {1: 118, 2: 126, 3: 130, 5: 384}  # bytes, by version


def identify(path: Path, start: bytes) -> str | None:
    """The key of the file's format, if its first bytes show one that is read.

    A format that is known but not read is refused by name.
    """
    for pattern, key in _READ.items():
        if re.match(pattern, start, re.DOTALL):
            return key
    if any(start[i:].startswith(_HDF5) for i in (0, 512, 1024, 2048)):
        return "hdf5"
    if start.startswith(b"PK\x03\x04"):
        return _zipped(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        if path.suffix.lower() in (".doc", ".ppt"):
            raise InputError(f"it is an Office document; {_DATA}")
        return "workbook"
    if _is_igor_wave(start):
        return "igor"
    return None


def refuse_by_name(path: Path, start: bytes) -> None:
    """Refuse a format that is known, but not read."""
    for pattern, (name, remedy) in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"it is {name}, a format that is not read; {remedy}")
    if b"\0" in start and (what := _BY_EXTENSION.get(path.suffix.lower())):
        raise InputError(f"it is {what}")


def _zipped(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            kind = archive.open("mimetype").read(100) if "mimetype" in names else b""
    except zipfile.BadZipFile:
        raise InputError(
            "it is a workbook or an archive that is cut short or damaged; copy it "
            "again, or save the sheet as CSV"
        ) from None
    if b"spreadsheet" in kind or any(x.startswith("xl/") for x in names):
        return "workbook"
    if all(x.endswith(".npy") for x in names):
        return "npz"
    if kind or "[Content_Types].xml" in names:
        raise InputError(f"it is an Office document, and no workbook; {_DATA}")
    if any(x.endswith(".iwa") for x in names):
        raise InputError("it is a document of Apple Numbers; export it as CSV")
    raise InputError(f"it is a ZIP archive; {_UNPACK}")


def _is_igor_wave(start: bytes) -> bool:
    """A wave has no signature, but the 16-bit words of its header add up to 0."""
    for order in "<>":
        (version,) = struct.unpack_from(f"{order}h", start.ljust(2))
        if size := _IGOR_HEADERS.get(version):
            # Before version 5, the sum takes in the first 16 bytes of the samples.
            for length in (size, size + 16):
                words = struct.unpack_from(
                    f"{order}{length // 2}H", start.ljust(length)
                )
                if sum(words) % 65536 == 0:
                    return True
    return False
