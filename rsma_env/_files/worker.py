"""The process that reads MATLAB, HDF5 and NetCDF files. Their libraries can crash or hang on a damaged file.

It is run as a script and imports nothing of the package. It prints the variables as a line of JSON, then
answers each index that it is sent with a line of JSON and the array's bytes. An empty line says that it is at work.
"""

import json
import math
import re
import struct
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_MAX_DEPTH = 16
_MAT_COMPRESSED, _MAT_COMPLEX, _MAT_LOGICAL = 15, 0x800, 0x200
_MAT_CONTAINERS = (1, 2)  # cell and struct
_MAT_NUMBERS = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_MAT4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")
_CONVENTIONS = (
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "valid_min", "valid_max", "valid_range"
)  # fmt: skip
_PULSE_S = 0.05


class Entry(NamedTuple):
    """With a name alone, it holds the place of a cell or field that is no array of numbers."""

    name: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(object)
    read: Callable[[], np.ndarray] = partial(np.empty, 0)
    source: str = "matlab"
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, list[float] | str] | None = None  # those that say how the values are encoded
    netcdf_version: int = 0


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
        yield Entry(name)
    elif value.dtype.names and value.size:
        for i, record in enumerate(value.ravel("F"), start=1):
            for field in value.dtype.names:
                yield from _nested(f"{name}{f'({i})' if value.size > 1 else ''}.{field}", record[field], depth + 1)
    elif value.dtype.hasobject and value.size:
        for i, cell in enumerate(value.ravel("F"), start=1):
            yield from _nested(f"{name}{{{i}}}", cell, depth + 1)
    else:
        yield Entry(name, value.shape, value.dtype, lambda: value) if value.dtype.kind in "fiuc" else Entry(name)


def _load_mat(path: Path, name: str) -> np.ndarray:
    from scipy.io import loadmat

    return loadmat(path, variable_names=[name], appendmat=False)[name]


def _mat_entries(path: Path, max_bytes: float, wanted: str) -> Iterator[Entry]:
    for name, shape, flags, size in _mat_headers(path):
        if flags & 0xFF in _MAT_NUMBERS:
            dtype = np.dtype(_MAT_NUMBERS[flags & 0xFF])
            dtype = np.result_type(dtype, np.complex64) if flags & _MAT_COMPLEX else dtype
            yield Entry(name, shape, dtype, partial(_load_mat, path, name))
        elif size <= max_bytes:
            _send(unpacking=size)
            yield from _nested(name, _load_mat(path, name))
        elif not wanted or name in re.findall(r"\w+", wanted):
            raise TooLargeError(name, size)


def _mat4_entries(path: Path, max_bytes: float, wanted: str) -> Iterator[Entry]:
    with path.open("rb") as file:
        while header := file.read(20):
            order = "<" if 0 <= struct.unpack_from("<i", header)[0] < 1000 else ">"
            code, rows, columns, is_complex, name_length = struct.unpack(f"{order}5I", header)
            name = file.read(min(name_length, 4096)).rstrip(b"\0").decode("latin-1")
            dtype = np.dtype(_MAT4_NUMBERS[code // 10 % 10])
            size = rows * columns * dtype.itemsize * (2 if is_complex and code % 10 != 2 else 1)
            if file.seek(size, 1) > path.stat().st_size:
                if size > max_bytes:
                    raise TooLargeError(name, size)
                raise EOFError("it ends in the middle of a variable")
            if code % 10 == 0:  # neither text nor sparse
                dtype = np.result_type(dtype, np.complex64) if is_complex else dtype
                yield Entry(name, (rows, columns), dtype, partial(_load_mat, path, name))


def _plain(attribute: object) -> list[float] | str:
    """An attribute as JSON can carry it."""
    values = np.ravel(np.asarray(attribute))
    if values.dtype.names:  # the parts of a complex number
        values = values[values.dtype.names[0]]
    if values.dtype.kind == "c" and not np.nan_to_num(values.imag).any():
        values = values.real
    if values.dtype.kind in "fiu":
        return values.tolist()
    return " ".join(word.decode("latin-1") if isinstance(word, bytes) else str(word) for word in values)


def _netcdf_entries(path: Path, max_bytes: float, wanted: str) -> Iterator[Entry]:
    from scipy.io import netcdf_file

    def read(name: str) -> np.ndarray:
        return file.variables[name].data

    file = netcdf_file(path, mmap=True)
    for name, variable in file.variables.items():
        if variable.data.dtype.kind in "fiu" and variable.shape:
            attributes = {key: _plain(getattr(variable, key)) for key in _CONVENTIONS if hasattr(variable, key)}
            yield Entry(
                name, variable.shape, variable.data.dtype, partial(read, name), "unmarked", variable.dimensions,
                attributes, netcdf_version=3,
            )  # fmt: skip


class _Hdf5:
    """It uses h5py's low level, and keeps no dataset open, since a cell may refer to a million of them."""

    def __init__(self, path: Path, matlab: bool, follow_octave: bool) -> None:
        import h5py

        self._h5, self._matlab, self._follow_octave = h5py, matlab, follow_octave
        self._file = h5py.File(path, "r", locking=False)
        self._visits_left = 10_000 + path.stat().st_size
        self._types: dict[bytes, tuple[np.dtype, Any]] = {}

    def entries(self) -> Iterator[Entry]:
        return self._visit("", self._file["/"].id, ())

    def _type(self, node: Any) -> tuple[np.dtype, Any]:
        """As NumPy is to hold it, and as the library must be asked for it."""
        key = node.get_type().encode()
        if key not in self._types:
            dtype = stored = node.dtype
            parts = sorted(stored.names or (), key=str.lower, reverse=True)  # "r..." sorts after "i..."
            if [part[:1].lower() for part in parts] == ["r", "i"]:
                dtype = np.result_type(stored[parts[0]], np.complex64)
                stored = np.dtype([(part, np.finfo(dtype).dtype) for part in parts])
            self._types[key] = dtype, self._h5.h5t.py_create(stored)
        return self._types[key]

    def _read(self, reference: Any, reverse: bool) -> np.ndarray:
        node = self._h5.h5r.dereference(reference, self._file.id)
        dtype, asked = self._type(node)
        array = np.empty(node.shape or (1, 1), dtype)
        node.read(self._h5.h5s.ALL, self._h5.h5s.ALL, array, asked)
        return array.T if reverse else array

    def _array(self, name: str, node: Any, source: str) -> Entry:
        dtype, storage, reverse = self._type(node)[0], node.get_create_plist(), source != "unmarked"
        shape = (1, 1) if source == "octave" and node.shape == () else node.shape
        # External and virtual datasets would read other files than the one that was named and hashed.
        is_elsewhere = storage.get_external_count() or storage.get_layout() == self._h5.h5d.VIRTUAL
        if dtype.kind not in "fiuc" or not shape or is_elsewhere:
            return Entry(name)
        read = partial(self._read, self._h5.h5r.create(node, b".", self._h5.h5r.OBJECT), reverse)
        return Entry(name, shape[::-1] if reverse else shape, dtype, read, source)

    def _with_conventions(self, entry: Entry, node: Any) -> Entry:
        if not entry.shape:
            return entry
        dataset = self._h5.Dataset(node)
        if self._has(node, b"NAME") and str(_plain(dataset.attrs["NAME"])).startswith("This is a netCDF dimension"):
            return Entry(entry.name)
        attributes = {key: _plain(dataset.attrs[key]) for key in _CONVENTIONS if self._has(node, key.encode())}
        has_dimensions = self._has(node, b"DIMENSION_LIST")
        has_fill = node.get_create_plist().fill_value_defined() == self._h5.h5d.FILL_VALUE_USER_DEFINED
        is_netcdf = "_NCProperties" in self._file.attrs or (has_dimensions and has_fill)  # the mark came in 2016
        dimensions: tuple[str, ...] = ()
        if is_netcdf and has_dimensions:
            dimensions = tuple(scales[0].name.rpartition("/")[2] if scales else "unnamed" for scales in dataset.dims)
        return entry._replace(dimensions=dimensions, attributes=attributes, netcdf_version=4 if is_netcdf else 0)

    def _members(self, node: Any) -> dict[str, Any]:
        return {
            key.decode(errors="replace"): partial(self._h5.h5o.open, node, key)
            for key in node
            if node.links.get_info(key).type == self._h5.h5l.TYPE_HARD and not (self._matlab and key.startswith(b"#"))
        }

    def _has(self, node: Any, attribute: bytes) -> bool:
        return self._h5.h5a.exists(node, attribute)

    def _visit(self, name: str, node: Any, above: tuple[Any, ...]) -> Iterator[Entry]:
        self._visits_left -= 1
        if self._visits_left < 0:
            raise ValueError("its references lead round in circles")
        is_dataset = isinstance(node, self._h5.h5d.DatasetID)
        if is_dataset and not self._matlab:
            yield self._with_conventions(self._array(name, node, "unmarked"), node)
        elif is_dataset:
            yield from self._matlab_dataset(name, node, above)
        elif not isinstance(node, self._h5.h5g.GroupID) or len(above) > _MAX_DEPTH or node in above:
            yield Entry(name)
        elif self._follow_octave and self._has(node, b"OCTAVE_NEW_FORMAT") and b"value" in node:
            yield from self._octave(name, node, (*above, node))
        else:
            yield Entry(name)
            for key, member in self._members(node).items():
                label = f"{name}{'.' if self._matlab else '/'}{key}" if name else key
                yield from self._visit(label, member(), (*above, node))

    def _matlab_dataset(self, name: str, node: Any, above: tuple[Any, ...]) -> Iterator[Entry]:
        dtype = self._type(node)[0]
        kind = b"" if dtype.kind in "fc" else np.bytes_(self._h5.Dataset(node).attrs.get("MATLAB_class", b""))
        if kind in (b"char", b"logical") or self._has(node, b"MATLAB_empty") or len(above) > _MAX_DEPTH:
            yield Entry(name)
        elif not self._h5.check_ref_dtype(dtype):
            yield self._array(name, node, "matlab")
        elif node not in above:
            owner, _, field = name.rpartition(".")
            for i, reference in enumerate(self._h5.Dataset(node)[()].ravel(), start=1):
                label = f"{name}{{{i}}}" if kind == b"cell" else f"{owner}({i}).{field}"
                yield from self._visit(label, self._h5.h5r.dereference(reference, self._file.id), (*above, node))

    def _octave_cells(self, group: Any) -> list[Any]:
        if isinstance(group, self._h5.h5d.DatasetID):  # an empty cell is stored as its shape
            return []
        members = self._members(group)
        return [members[key] for key in sorted(members.keys() - {"dims"}, key=lambda key: int(key[1:]))]

    def _octave(self, name: str, node: Any, above: tuple[Any, ...]) -> Iterator[Entry]:
        """Each variable is a group of its `type` and its `value`."""
        members = self._members(node)
        kind = np.bytes_(self._h5.Dataset(members["type"]())[()]).decode()
        value = members["value"]()
        if isinstance(value, self._h5.h5d.DatasetID):
            is_other = re.search("string|bool", kind) or self._has(node, b"OCTAVE_EMPTY_MATRIX")
            yield Entry(name) if is_other else self._array(name, value, "octave")
            return
        yield Entry(name)
        if kind == "cell":
            for i, cell in enumerate(self._octave_cells(value), start=1):
                yield from self._visit(f"{name}{{{i}}}", cell(), above)
        for field, member in self._members(value).items() if kind.endswith("struct") else ():
            if kind == "scalar struct":
                yield from self._visit(f"{name}.{field}", member(), above)
                continue
            cells = self._octave_cells(self._members(member())["value"]())
            for i, cell in enumerate(cells, start=1):
                yield from self._visit(f"{name}{f'({i})' if len(cells) > 1 else ''}.{field}", cell(), above)


def _limit_memory(allowance: float) -> None:
    """A damaged length field can ask for any amount."""
    if sys.platform == "linux":
        import resource

        in_use = int(Path("/proc/self/statm").read_text(encoding="ascii").split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        if hard == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (in_use + int(allowance) + 2**29, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _send(**message: Any) -> None:
    sys.stdout.buffer.write(json.dumps(message).encode() + b"\n")
    sys.stdout.buffer.flush()


def _listed(entries: Iterator[Entry]) -> list[Entry]:
    listed, last_pulse = [], time.monotonic()
    for entry in entries:
        listed.append(entry)
        if time.monotonic() - last_pulse > _PULSE_S:
            print(flush=True)
            last_pulse = time.monotonic()
    return listed


def _serve(kind: str, path: Path, max_bytes: float, wanted: str) -> None:
    size = path.stat().st_size
    if reader := {"mat": _mat_entries, "mat4": _mat4_entries, "netcdf": _netcdf_entries}.get(kind):
        import scipy.io  # noqa: F401

        _send(ready=True)
        _limit_memory(min(4 * max_bytes, 20_000 * size) + size)  # zlib packs about 1,000 to 1 at best
        entries = _listed(reader(path, max_bytes, wanted))
    else:
        import h5py  # noqa: F401

        _send(ready=True)
        _limit_memory(4 * max_bytes)
        # A path such as H/value names the HDF5 dataset itself, and not Octave's variable.
        entries = _listed(_Hdf5(path, kind == "mat73", follow_octave="/value" not in wanted).entries())
    _send(
        variables=[
            [one.name, one.shape, one.dtype.str, one.source, one.dimensions, one.attributes, one.netcdf_version]
            for one in entries
        ]
    )
    for line in sys.stdin:
        for index in line.split():
            array = entries[int(index)].read()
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
