"""What each reader lists, and how the parent hears of it."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

MAX_DEPTH = 16  # of cells, structs and groups inside one another

# The attributes that say how a NetCDF variable's values are encoded. The parent decodes them.
ENCODING_ATTRIBUTES = (
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "valid_min", "valid_max", "valid_range"
)  # fmt: skip


class Request(NamedTuple):
    path: Path
    max_bytes: float
    wanted: str  # the caller's `variable`, or empty


class Entry(NamedTuple):
    """An array that has not been read yet. With a name alone, it holds the place of something else."""

    name: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(object)
    read: Callable[[], np.ndarray] = partial(np.empty, 0)
    source: str = "matlab"  # as in Variable
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, list[float] | str] | None = None
    netcdf_version: int = 0  # for any other format


class TooLargeError(Exception):
    """Its arguments are a variable's name and its size in bytes."""


def send(**message: object) -> None:
    sys.stdout.buffer.write(json.dumps(message).encode() + b"\n")
    sys.stdout.buffer.flush()


def cell_name(cell: str, index: int) -> str:
    return f"{cell}{{{index}}}"


def field_name(struct: str, field: str, index: int, count: int) -> str:
    """runs(2).H in an array of `count` structs, and runs.H in an array of one."""
    return f"{struct}({index}).{field}" if count > 1 else f"{struct}.{field}"


def plain_attribute(attribute: object) -> list[float] | str:
    """As JSON can carry it."""
    values = np.ravel(np.asarray(attribute))
    if values.dtype.names:  # the parts of a complex number
        values = values[values.dtype.names[0]]
    if values.dtype.kind == "c" and not np.nan_to_num(values.imag).any():
        values = values.real
    if values.dtype.kind in "fiu":
        return values.tolist()
    return " ".join(word.decode("latin-1") if isinstance(word, bytes) else str(word) for word in values)
