"""MATLAB v7.3: HDF5, where a struct is a group, and a cell is a dataset of references to its elements."""

from collections.abc import Iterator

import h5py
import numpy as np
from h5py import h5d

from .entries import MAX_DEPTH, Entry, Request, cell_name
from .hdf5_file import Ancestors, Hdf5File, Node, has_attribute, is_group_to_enter, members


def _matlab_class(dataset: h5d.DatasetID, dtype: np.dtype) -> bytes:
    if dtype.kind in "fc":  # these can only be numbers, and an attribute is slow to read
        return b""
    return np.bytes_(h5py.Dataset(dataset).attrs.get("MATLAB_class", b""))


def _dataset(file: Hdf5File, name: str, dataset: h5d.DatasetID, above: Ancestors) -> Iterator[Entry]:
    dtype = file.dtype_of(dataset)
    matlab_class = _matlab_class(dataset, dtype)
    if matlab_class in (b"char", b"logical") or has_attribute(dataset, "MATLAB_empty") or len(above) > MAX_DEPTH:
        yield Entry(name)
    elif not h5py.check_ref_dtype(dtype):
        yield file.array_entry(name, dataset, "matlab")
    elif dataset not in above:
        # References that are no cell are one field of a struct array.
        struct, _, field = name.rpartition(".")
        references = h5py.Dataset(dataset)[()].ravel()
        for index, reference in enumerate(references, start=1):
            label = cell_name(name, index) if matlab_class == b"cell" else f"{struct}({index}).{field}"
            yield from _visit(file, label, file.follow(reference), (*above, dataset))


def _visit(file: Hdf5File, name: str, node: Node, above: Ancestors) -> Iterator[Entry]:
    file.count_visit()
    if isinstance(node, h5d.DatasetID):
        yield from _dataset(file, name, node, above)
        return
    yield Entry(name)
    if not is_group_to_enter(node, above):
        return
    for field, open_member in members(node).items():
        if not field.startswith("#"):  # #refs# stores the elements of all cells
            yield from _visit(file, f"{name}.{field}" if name else field, open_member(), (*above, node))


def entries(request: Request) -> Iterator[Entry]:
    file = Hdf5File(request.path)
    return _visit(file, "", file.root, above=())
