"""MATLAB v4 to v7. SciPy reads the values; the headers are read here, to know each size before it is unpacked."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from .entries import MAX_DEPTH, Entry, Request, TooLargeError, cell_name, field_name, send

# The codes of "MAT-File Format", for v5 to v7.
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_NUMBER_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_CLASS_BITS = 0xFF
_LOGICAL_BIT = 0x200
_COMPLEX_BIT = 0x800
_SHAPE_OFFSET = 32  # after the variable's tag, its flags and the shape's own tag

# The digits of a v4 variable's code: tens for the type of its numbers, and units for its kind.
_V4_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_FULL = 0
_V4_SPARSE = 2


class _Header(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype | None  # None for a cell or a struct
    unpacked_bytes: int


def _load(path: Path, name: str) -> np.ndarray:
    return loadmat(path, variable_names=[name], appendmat=False)[name]


def _number_type(code: str, is_complex: bool) -> np.dtype:
    return np.result_type(code, np.complex64) if is_complex else np.dtype(code)


def _name_at(head: bytes, offset: int, order: str) -> str:
    """A name of up to four bytes shares the eight of its tag. A longer one follows them."""
    first_word, second_word = struct.unpack_from(f"{order}II", head, offset)
    short_length = first_word >> 16
    if short_length:
        return head[offset + 4 :][:short_length].decode("latin-1")
    return head[offset + 8 :][:second_word].decode("latin-1")


def _parse_header(head: bytes, order: str) -> _Header | None:
    """None for text, logical values, sparse matrices and objects."""
    unpacked_bytes, flags, shape_bytes = struct.unpack_from(f"{order}4xI8xI8xI", head)
    matlab_class = flags & _CLASS_BITS
    if matlab_class not in (_CELL, _STRUCT, *_NUMBER_CLASSES) or flags & _LOGICAL_BIT:
        return None
    shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", head, _SHAPE_OFFSET)
    padded_shape_bytes = math.ceil(shape_bytes / 8) * 8
    name = _name_at(head, _SHAPE_OFFSET + padded_shape_bytes, order)
    dtype = None
    if matlab_class in _NUMBER_CLASSES:
        dtype = _number_type(_NUMBER_CLASSES[matlab_class], is_complex=bool(flags & _COMPLEX_BIT))
    return _Header(name, shape, dtype, unpacked_bytes)


def _headers(path: Path) -> Iterator[_Header]:
    """SciPy's whosmat says neither which variables are complex, nor how large a cell is."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise EOFError("it ends in the middle of a variable")
            start = file.read(min(length, 4096))
            head = zlib.decompressobj().decompress(start, 1024) if kind == _COMPRESSED else tag + start
            header = _parse_header(head, order)
            if header and header.name:  # the nameless one holds the workspaces of function handles
                yield header
            file.seek(end)


def _nested(name: str, value: object, depth: int = 0) -> Iterator[Entry]:
    """The arrays in a cell or a struct that SciPy has loaded."""
    if type(value) is not np.ndarray or depth > MAX_DEPTH:  # objects and function handles are subclasses
        yield Entry(name)
    elif value.dtype.names and value.size:
        for index, record in enumerate(value.ravel("F"), start=1):
            for field in value.dtype.names:
                yield from _nested(field_name(name, field, index, value.size), record[field], depth + 1)
    elif value.dtype.hasobject and value.size:
        for index, element in enumerate(value.ravel("F"), start=1):
            yield from _nested(cell_name(name, index), element, depth + 1)
    elif value.dtype.kind in "fiuc":
        yield Entry(name, value.shape, value.dtype, lambda: value)
    else:
        yield Entry(name)


def entries(request: Request) -> Iterator[Entry]:
    """Of v5 to v7, where a cell or a struct must be loaded whole to list what it holds."""
    for header in _headers(request.path):
        load = partial(_load, request.path, header.name)
        if header.dtype is not None:
            yield Entry(header.name, header.shape, header.dtype, load)
        elif header.unpacked_bytes <= request.max_bytes:
            send(unpacking=header.unpacked_bytes)
            yield from _nested(header.name, load())
        elif not request.wanted or header.name in re.findall(r"\w+", request.wanted):
            raise TooLargeError(header.name, header.unpacked_bytes)


def v4_entries(request: Request) -> Iterator[Entry]:
    with request.path.open("rb") as file:
        while header := file.read(20):
            is_little_endian = 0 <= struct.unpack_from("<i", header)[0] < 1000
            code, rows, columns, is_complex, name_length = struct.unpack("<5I" if is_little_endian else ">5I", header)
            name = file.read(min(name_length, 4096)).rstrip(b"\0").decode("latin-1")
            number_type = _V4_NUMBER_TYPES[code // 10 % 10]
            kind = code % 10
            parts = 2 if is_complex and kind != _V4_SPARSE else 1
            size = rows * columns * parts * np.dtype(number_type).itemsize
            end = file.seek(file.tell() + size)
            if end > request.path.stat().st_size:
                if size > request.max_bytes:
                    raise TooLargeError(name, size)
                raise EOFError("it ends in the middle of a variable")
            if kind == _V4_FULL:
                dtype = _number_type(number_type, is_complex)
                yield Entry(name, (rows, columns), dtype, partial(_load, request.path, name))
