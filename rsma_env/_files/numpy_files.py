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
    with opener() as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return []
    fields: dict[str, str | None] = {f"{name}.{field}".lstrip("."): field for field in dtype.names or ()}
    fields = fields or {name: None}
    kinds = {label: dtype if field is None else dtype[field] for label, field in fields.items()}
    return [
        Variable(label, shape, kind, partial(_read, opener, fields[label]))
        for label, kind in kinds.items()
        if kind.kind in "fiuc"
    ]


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
            members = [name for name in archive.namelist() if name.endswith(".npy")]
            if not members and any(name.endswith("data.pkl") for name in archive.namelist()):
                raise pickle_refusal(path, from_torch=True)
            if not members:
                raise InputError("It is a zip archive with no NumPy array in it. Save a spreadsheet as .xlsx or CSV.")
            variables = [found for name in members for found in _variables_of(name[:-4], partial(archive.open, name))]
        yield variables
