""".npy and .npz."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from rsma_env._checks import InputError
from rsma_env._files.foreign import pickle_refusal
from rsma_env._files.variables import Variable, damage_reported
from rsma_env._types import Array

Opener = Callable[[], IO[bytes]]


def _read(opener: Opener, field: str | None) -> Array:
    with damage_reported(), opener() as file:
        array = npy.read_array(file, allow_pickle=False)
        if file.read(1):  # reading to the end is also what makes zipfile compare its checksum
            raise ValueError("it holds more data than its header declares")
    return array if field is None else array[field]


def _variables_of(name: str, opener: Opener) -> list[Variable]:
    """The array, or each field of a structured one. Only the header is read."""
    with opener() as file:
        version = npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:  # a pickle
        return []
    if dtype.names:
        variables = [
            Variable(f"{name}.{field}".lstrip("."), shape, dtype[field], partial(_read, opener, field))
            for field in dtype.names
        ]
    else:
        variables = [Variable(name, shape, dtype, partial(_read, opener, None))]
    return [variable for variable in variables if variable.is_numeric]


def _variables_in_archive(path: Path, archive: zipfile.ZipFile) -> list[Variable]:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        if any(name.endswith("data.pkl") for name in archive.namelist()):
            raise pickle_refusal(path, from_torch=True)
        raise InputError("It is a zip archive with no NumPy array in it. Save a spreadsheet as .xlsx or CSV.")
    variables = []
    for member in members:
        variables += _variables_of(member.removesuffix(".npy"), partial(archive.open, member))
    return variables


@contextmanager
def open_npy(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    with damage_reported():
        variables = _variables_of("", lambda: path.open("rb"))
    yield variables


@contextmanager
def open_npz(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    with damage_reported():
        archive = zipfile.ZipFile(path)
    with archive:
        with damage_reported():
            variables = _variables_in_archive(path, archive)
        yield variables
