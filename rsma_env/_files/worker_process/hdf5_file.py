"""What all formats that rest on HDF5 share: its datasets as arrays, and a walk that cannot go on for ever.

It uses h5py's low level and keeps no dataset open, since a cell may refer to a million of them.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5l, h5o, h5r, h5s, h5t

from .entries import MAX_DEPTH, Entry

Node: TypeAlias = h5d.DatasetID | h5g.GroupID | h5t.TypeID
Ancestors: TypeAlias = tuple[Node, ...]


class _Type(NamedTuple):
    in_numpy: np.dtype
    to_ask_for: h5t.TypeID  # the library fills the array's memory in this layout


def has_attribute(node: Node, name: str) -> bool:
    return h5a.exists(node, name.encode())


def members(group: h5g.GroupID) -> dict[str, Callable[[], Node]]:
    """A function that opens each. Soft and external links are not followed."""
    return {
        key.decode(errors="replace"): partial(h5o.open, group, key)
        for key in group
        if group.links.get_info(key).type == h5l.TYPE_HARD
    }


def is_group_to_enter(node: Node, above: Ancestors) -> bool:
    return isinstance(node, h5g.GroupID) and len(above) <= MAX_DEPTH and node not in above


def _type_for(stored: np.dtype) -> _Type:
    """A pair of fields such as (r, i) or (real, imag) becomes one complex number."""
    real_first = sorted(stored.names or (), key=str.lower, reverse=True)
    if [field[:1].lower() for field in real_first] != ["r", "i"]:
        return _Type(stored, h5t.py_create(stored))
    complex_type = np.result_type(stored[real_first[0]], np.complex64)
    as_pair = np.dtype([(field, np.finfo(complex_type).dtype) for field in real_first])
    return _Type(complex_type, h5t.py_create(as_pair))


def _is_stored_elsewhere(dataset: h5d.DatasetID) -> bool:
    """External and virtual datasets would read other files than the one that was named and hashed."""
    storage = dataset.get_create_plist()
    return storage.get_external_count() > 0 or storage.get_layout() == h5d.VIRTUAL


class Hdf5File:
    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "r", locking=False)
        self._visits_left = 10_000 + path.stat().st_size
        self._types: dict[bytes, _Type] = {}  # a cache, since h5py takes long to work one out
        self.root: h5g.GroupID = self._file["/"].id

    def count_visit(self) -> None:
        self._visits_left -= 1
        if self._visits_left < 0:
            raise ValueError("its references lead round in circles")

    def follow(self, reference: h5r.Reference) -> Node:
        return h5r.dereference(reference, self._file.id)

    def _type_of(self, dataset: h5d.DatasetID) -> _Type:
        key = dataset.get_type().encode()
        if key not in self._types:
            self._types[key] = _type_for(dataset.dtype)
        return self._types[key]

    def dtype_of(self, dataset: h5d.DatasetID) -> np.dtype:
        return self._type_of(dataset).in_numpy

    def _read(self, reference: h5r.Reference, is_reversed: bool) -> np.ndarray:
        dataset = self.follow(reference)
        number_type = self._type_of(dataset)
        array = np.empty(dataset.shape or (1, 1), number_type.in_numpy)
        dataset.read(h5s.ALL, h5s.ALL, array, number_type.to_ask_for)
        return array.T if is_reversed else array

    def array_entry(self, name: str, dataset: h5d.DatasetID, source: str) -> Entry:
        """MATLAB and Octave store their axes in reverse, which this undoes."""
        dtype = self.dtype_of(dataset)
        shape = dataset.shape
        if shape == ():  # a single number, such as a saved size
            shape = (1, 1)
        if dtype.kind not in "fiuc" or not shape or _is_stored_elsewhere(dataset):
            return Entry(name)
        is_reversed = source != "unmarked"
        reference = h5r.create(dataset, b".", h5r.OBJECT)
        read = partial(self._read, reference, is_reversed)
        return Entry(name, shape[::-1] if is_reversed else shape, dtype, read, source)
