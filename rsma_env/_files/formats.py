"""Telling a file's format by its first bytes."""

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

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class Format(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    matches: Callable[[bytes], bool]
    open: Callable[[Path, float, str | None], AbstractContextManager[list[Variable]]]


def _is_text(start: bytes) -> bool:
    controls = sum(0 < byte < 9 or 14 <= byte < 26 for byte in start)
    return controls <= len(start) // 100 and not start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"\x80"))


def _is_mat4(start: bytes) -> bool:
    """It has no signature, so the first variable's header must make sense."""
    for order, machine in ("<", 0), (">", 10):
        code, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start.ljust(20, b"\xff"))
        name = start[20 : 20 + length]
        if code // 100 == machine and code % 100 < 53 and is_complex < 2 and name[:1].isalpha() and name[-1] == 0:
            return True
    return False


def _is_zip(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04")


_WORKBOOK = Format("an Excel workbook", (".xlsx", ".xlsm"), _is_zip, open_workbook)
_FORMATS = (
    Format("a NumPy array", (".npy",), lambda start: start.startswith(b"\x93NUMPY"), open_npy),
    Format("a zip archive", (".npz",), _is_zip, open_npz),
    Format(
        "MATLAB v7.3 data", (".mat",),
        lambda start: start.startswith(b"MATLAB") and start[512:].startswith(_HDF5_MAGIC),
        partial(open_isolated, "mat73"),
    ),
    Format(
        "MATLAB data", (".mat",), lambda start: start[124:128] in (b"\0\1IM", b"\1\0MI"), partial(open_isolated, "mat")
    ),
    Format(
        "HDF5", (".h5", ".hdf5", ".hdf", ".mat"),  # Octave and Julia save it as .mat too
        lambda start: _HDF5_MAGIC in (start[:8], start[512:520], start[1024:1032]),
        partial(open_isolated, "hdf5"),
    ),
    Format("NetCDF-3", (".nc",), lambda start: start[:4] in (b"CDF\1", b"CDF\2"), partial(open_isolated, "netcdf")),
    Format("MATLAB v4 data", (".mat",), _is_mat4, partial(open_isolated, "mat4")),
    Format("Octave text", (".mat", ".txt", ".csv", ".tsv"), is_octave_text, open_octave_text),
    Format("text", (".csv", ".tsv", ".txt"), _is_text, open_table),
)  # fmt: skip


def format_of(path: Path) -> Format:
    if not path.is_file():
        raise InputError("It is not a regular file." if path.exists() else "There is no such file.")
    with path.open("rb") as file:
        start = file.read(2048)
    if not start:
        raise InputError("It is empty.")
    found = next((candidate for candidate in _FORMATS if candidate.matches(start)), None)
    if _is_zip(start) and is_workbook(path):
        found = _WORKBOOK
    if found is None or found.open is open_table:
        refuse_foreign(path, start)
    if found is None:
        raise InputError(
            "It is truncated, damaged, or none of: "
            ".npy, .npz, MATLAB v4 to v7.3, Octave text, HDF5, NetCDF, .xlsx, CSV, TSV."
        )
    suffix = path.suffix.lower()
    # NetCDF-4 is HDF5, so that suffix promises no one format.
    if suffix not in (*found.suffixes, ".nc") and any(suffix in other.suffixes for other in _FORMATS):
        raise InputError(
            f"It is named {suffix} but looks like {found.title}. If it is whole, rename it to {found.suffixes[0]}."
        )
    return found
