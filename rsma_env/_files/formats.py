"""Telling a file's format by its first bytes. To add a format, give it a row in `_FORMATS`."""

import struct
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rsma_env._checks import InputError
from rsma_env._files.foreign import refuse_foreign
from rsma_env._files.isolated import open_isolated
from rsma_env._files.numpy_files import open_npy, open_npz
from rsma_env._files.octave_text import is_octave_text, open_octave_text
from rsma_env._files.table import open_table
from rsma_env._files.variables import Variable
from rsma_env._files.workbook import is_workbook, open_workbook

_START_BYTES = 2048
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    title: str
    suffixes: tuple[str, ...]  # the usual one first
    matches: Callable[[bytes], bool]  # given the file's start
    # Given the path, the limit in bytes and the caller's `variable`. The variables can be read while it is open.
    open: Callable[[Path, float, str | None], AbstractContextManager[list[Variable]]]


def _is_npy(start: bytes) -> bool:
    return start.startswith(b"\x93NUMPY")


def _is_zip(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04")


def _is_mat73(start: bytes) -> bool:
    return start.startswith(b"MATLAB") and start[512:].startswith(_HDF5_MAGIC)


def _is_mat(start: bytes) -> bool:
    """Its header ends with the version and the letters MI, in either byte order."""
    return start[124:128] in (b"\0\1IM", b"\1\0MI")


def _is_hdf5(start: bytes) -> bool:
    """The writer may put a block of its own first."""
    return any(start[offset:].startswith(_HDF5_MAGIC) for offset in (0, 512, 1024))


def _is_netcdf3(start: bytes) -> bool:
    return start.startswith((b"CDF\1", b"CDF\2"))


def _is_mat4(start: bytes) -> bool:
    """It has no signature, so the first variable's header must make sense."""
    header = start.ljust(20, b"\xff")
    for byte_order, code_of_order in ("<", 0), (">", 10):
        code, _, _, is_complex, name_length = struct.unpack_from(f"{byte_order}5I", header)
        name = start[20 : 20 + name_length]
        has_known_code = code // 100 == code_of_order and code % 100 < 53 and is_complex in (0, 1)
        if has_known_code and name[:1].isalpha() and name.endswith(b"\0"):
            return True
    return False


def _is_text(start: bytes) -> bool:
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"\x80")):  # a cut MATLAB file, or a pickle
        return False
    control_bytes = sum(0 < byte < 9 or 14 <= byte < 26 for byte in start)  # zeros may be UTF-16
    return control_bytes <= len(start) // 100


_TEXT = Format("text", (".csv", ".tsv", ".txt"), _is_text, open_table)
_WORKBOOK = Format("an Excel workbook", (".xlsx", ".xlsm"), _is_zip, open_workbook)

# The first that matches counts. Octave and Julia name their HDF5 files .mat too.
_FORMATS = (
    Format("a NumPy array", (".npy",), _is_npy, open_npy),
    Format("a zip archive", (".npz",), _is_zip, open_npz),
    Format("MATLAB v7.3 data", (".mat",), _is_mat73, partial(open_isolated, "mat73")),
    Format("MATLAB data", (".mat",), _is_mat, partial(open_isolated, "mat")),
    Format("HDF5", (".h5", ".hdf5", ".hdf", ".mat"), _is_hdf5, partial(open_isolated, "hdf5")),
    Format("NetCDF-3", (".nc",), _is_netcdf3, partial(open_isolated, "netcdf")),
    Format("MATLAB v4 data", (".mat",), _is_mat4, partial(open_isolated, "mat4")),
    Format("Octave text", (".mat", ".txt", ".csv", ".tsv"), is_octave_text, open_octave_text),
    _TEXT,
)


def _start_of(path: Path) -> bytes:
    if not path.is_file():
        raise InputError("It is not a regular file." if path.exists() else "There is no such file.")
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    if not start:
        raise InputError("It is empty.")
    return start


def _check_suffix(path: Path, found: Format) -> None:
    """A suffix that promises another format is a sign of damage or of a mix-up."""
    suffix = path.suffix.lower()
    if suffix in found.suffixes or suffix == ".nc":  # NetCDF-4 is HDF5, so .nc promises no one format
        return
    if any(suffix in other.suffixes for other in _FORMATS):
        raise InputError(
            f"It is named {suffix} but looks like {found.title}. If it is whole, rename it to {found.suffixes[0]}."
        )


def format_of(path: Path) -> Format:
    start = _start_of(path)
    found = next((candidate for candidate in _FORMATS if candidate.matches(start)), None)
    if _is_zip(start) and is_workbook(path):
        found = _WORKBOOK
    if found is None or found is _TEXT:
        refuse_foreign(path, start)
    if found is None:
        raise InputError(
            "It is truncated, damaged, or none of: "
            ".npy, .npz, MATLAB v4 to v7.3, Octave text, HDF5, NetCDF, .xlsx, CSV, TSV."
        )
    _check_suffix(path, found)
    return found
