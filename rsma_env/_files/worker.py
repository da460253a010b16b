"""The process that reads MATLAB and HDF5 files. Their C libraries can crash or hang on a damaged file.

It is run as a script and imports nothing of the package. It prints the variables as a line of JSON, then
answers each index that it is sent with a line of JSON and the array's bytes.
"""

import json
import math
import struct
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Entry = tuple[str, tuple[int, ...], np.dtype, Callable[[], np.ndarray]]  # name, shape, type, reader

_MAX_DEPTH = 16
_MAT_COMPRESSED, _MAT_COMPLEX, _MAT_LOGICAL = 15, 0x800, 0x200
_MAT_CONTAINERS = (1, 2)  # cell and struct
_MAT_NUMBERS = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))


class TooLargeError(Exception):
    """Its arguments are a variable's name and its size in bytes."""


def _mat_headers(path: Path) -> Iterator[tuple[str, tuple[int, ...], int, int]]:
    """Each variable's name, shape, flags and unpacked size. SciPy's whosmat lacks the last two."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if end > path.stat().st_size:
                raise EOFError("it ends in the middle of a variable")
            head = file.read(min(length, 4096))
            head = zlib.decompressobj().decompress(head, 1024) if kind == _MAT_COMPRESSED else tag + head
            size, flags, shape_bytes = struct.unpack_from(f"{order}4xI8xI8xI", head)
            if flags & 0xFF in (*_MAT_CONTAINERS, *_MAT_NUMBERS) and not flags & _MAT_LOGICAL:
                shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", head, 32)
                at = 32 + math.ceil(shape_bytes / 8) * 8
                short, long = struct.unpack_from(f"{order}II", head, at)
                name = head[at + 4 :][: short >> 16] if short >> 16 else head[at + 8 :][:long]
                if name:
                    yield name.decode("latin-1"), shape, flags, size
            file.seek(end)


def _nested(name: str, value: Any, depth: int = 0) -> Iterator[Entry]:
    if type(value) is not np.ndarray or depth > _MAX_DEPTH:
        return
    if value.dtype.names:
        for i, record in enumerate(value.ravel("F"), start=1):
            for field in value.dtype.names:
                yield from _nested(f"{name}{f'({i})' if value.size > 1 else ''}.{field}", record[field], depth + 1)
    elif value.dtype.hasobject:
        for i, cell in enumerate(value.ravel("F"), start=1):
            yield from _nested(f"{name}{{{i}}}", cell, depth + 1)
    elif value.dtype.kind in "fiuc":
        yield name, value.shape, value.dtype, lambda: value


def _mat_entries(path: Path, max_bytes: float, wanted: str) -> Iterator[Entry]:
    from scipy.io import loadmat

    def read(name: str) -> np.ndarray:
        return loadmat(path, variable_names=[name], appendmat=False)[name]

    for name, shape, flags, size in _mat_headers(path):
        if flags & 0xFF in _MAT_NUMBERS:
            dtype = np.dtype(_MAT_NUMBERS[flags & 0xFF])
            yield (
                name,
                shape,
                np.result_type(dtype, np.complex64) if flags & _MAT_COMPLEX else dtype,
                partial(read, name),
            )
        elif size <= max_bytes:
            yield from _nested(name, read(name))
        elif not wanted or wanted.startswith(name):
            raise TooLargeError(name, size)


def _dataset_entry(name: str, dataset: Any, matlab: bool) -> Iterator[Entry]:
    stored = dataset.dtype
    parts = sorted(stored.names or (), key=str.lower, reverse=True)  # "r..." sorts after "i..."
    if [part[:1].lower() for part in parts] == ["r", "i"]:
        dtype = np.result_type(stored[parts[0]], np.complex64)
        stored = np.dtype([(part, np.finfo(dtype).dtype) for part in parts])
    else:
        dtype = stored

    def read() -> np.ndarray:
        array = np.empty(dataset.shape, stored)
        dataset.read_direct(array)
        return array.view(dtype).T if matlab else array.view(dtype)

    # External and virtual datasets would read other files than the one that was named and hashed.
    if dtype.kind in "fiuc" and dataset.shape and not dataset.external and not dataset.is_virtual:
        yield name, dataset.shape[::-1] if matlab else dataset.shape, dtype, read


def _hdf5_entries(name: str, node: Any, matlab: bool, above: tuple[Any, ...] = ()) -> Iterator[Entry]:
    import h5py

    if len(above) > _MAX_DEPTH or node in above:
        return
    above = (*above, node)
    matlab_class = np.bytes_(node.attrs.get("MATLAB_class", b"")) if matlab else b""
    if isinstance(node, h5py.Group):
        for key in node:
            if isinstance(node.get(key, getlink=True), h5py.HardLink) and not (matlab and key.startswith("#")):
                yield from _hdf5_entries(
                    f"{name}{'.' if matlab else '/'}{key}" if name else key, node[key], matlab, above
                )
    elif not isinstance(node, h5py.Dataset) or matlab_class in (b"char", b"logical") or "MATLAB_empty" in node.attrs:
        return
    elif matlab and h5py.check_ref_dtype(node.dtype):
        owner, _, field = name.rpartition(".")
        for i, reference in enumerate(node[()].ravel(), start=1):
            label = f"{name}{{{i}}}" if matlab_class == b"cell" else f"{owner}({i}).{field}"
            yield from _hdf5_entries(label, node.file[reference], matlab, above)
    else:
        yield from _dataset_entry(name, node, matlab)


def _limit_memory(allowance: float) -> None:
    """A damaged length field can ask for any amount."""
    if sys.platform == "linux":
        import resource

        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        if hard == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (in_use + int(allowance) + 2**29, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _send(**message: Any) -> None:
    sys.stdout.buffer.write(json.dumps(message).encode() + b"\n")
    sys.stdout.buffer.flush()


def _serve(kind: str, path: Path, max_bytes: float, wanted: str) -> None:
    if kind == "mat":
        import scipy.io  # noqa: F401

        _send(ready=True)
        _limit_memory(min(4 * max_bytes, 20_000 * path.stat().st_size))  # zlib packs about 1,000 to 1 at best
        entries = list(_mat_entries(path, max_bytes, wanted))
    else:
        import h5py

        _send(ready=True)
        _limit_memory(4 * max_bytes)
        entries = list(_hdf5_entries("", h5py.File(path, "r", locking=False), kind == "mat73"))
    _send(variables=[[name, shape, dtype.str] for name, shape, dtype, _ in entries])
    for line in sys.stdin:
        array = entries[int(line)][3]()
        order: Any = "F" if array.flags.f_contiguous else "C"
        _send(shape=array.shape, dtype=array.dtype.str, order=order)
        sys.stdout.buffer.write(array.ravel(order).view(np.uint8).data)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    try:
        _serve(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]), sys.argv[4])
    except TooLargeError as error:
        _send(too_large=error.args)
    except Exception as error:
        _send(error=" ".join(str(error).split())[:200] or type(error).__name__)
