"""HDF5 from any tool but MATLAB's `save`: plain datasets, NetCDF-4's variables, and Octave's."""

from collections.abc import Callable, Iterator

import h5py
import numpy as np
from h5py import h5d, h5g

from .entries import ENCODING_ATTRIBUTES, Entry, Request, cell_name, field_name, plain_attribute
from .hdf5_file import Ancestors, Hdf5File, Node, has_attribute, is_group_to_enter, members


def _is_bare_dimension(dataset: h5d.DatasetID) -> bool:
    """NetCDF-4 keeps a dataset with no values for each dimension."""
    if not has_attribute(dataset, "NAME"):
        return False
    return str(plain_attribute(h5py.Dataset(dataset).attrs["NAME"])).startswith("This is a netCDF dimension")


def _is_netcdf(file: Hdf5File, dataset: h5d.DatasetID) -> bool:
    if has_attribute(file.root, "_NCProperties"):
        return True
    # Older files lack that mark, but give each variable dimensions and a fill value.
    has_fill = dataset.get_create_plist().fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
    return has_fill and has_attribute(dataset, "DIMENSION_LIST")


def _dimension_names(dataset: h5d.DatasetID) -> tuple[str, ...]:
    if not has_attribute(dataset, "DIMENSION_LIST"):
        return ()
    paths = [scales[0].name if scales else "unnamed" for scales in h5py.Dataset(dataset).dims]
    return tuple(path.rpartition("/")[2] for path in paths)


def _dataset_entry(file: Hdf5File, name: str, dataset: h5d.DatasetID) -> Entry:
    entry = file.array_entry(name, dataset, "unmarked")
    if entry.dtype.hasobject or _is_bare_dimension(dataset):
        return Entry(name)
    present = [key for key in ENCODING_ATTRIBUTES if has_attribute(dataset, key)]
    entry = entry._replace(attributes={key: plain_attribute(h5py.Dataset(dataset).attrs[key]) for key in present})
    if _is_netcdf(file, dataset):
        return entry._replace(dimensions=_dimension_names(dataset), netcdf_version=4)
    return entry


def _is_octave_variable(group: h5g.GroupID) -> bool:
    """Such a group has the members `type` and `value`."""
    return has_attribute(group, "OCTAVE_NEW_FORMAT") and b"value" in group


def _octave_elements(cell_value: Node) -> list[Callable[[], Node]]:
    """A cell's value is a group of its `dims` and its elements _0, _1 and so on."""
    if isinstance(cell_value, h5d.DatasetID):  # an empty cell is stored as its shape
        return []
    elements = members(cell_value)
    keys = sorted(elements.keys() - {"dims"}, key=lambda key: int(key[1:]))
    return [elements[key] for key in keys]


def _inside_octave_value(name: str, kind: str, value: h5g.GroupID) -> Iterator[tuple[str, Node]]:
    """The variables in a cell or a struct, with their full names."""
    if kind == "cell":
        for index, open_element in enumerate(_octave_elements(value), start=1):
            yield cell_name(name, index), open_element()
    elif kind == "scalar struct":
        for field, open_field in members(value).items():
            yield f"{name}.{field}", open_field()
    elif kind == "struct":  # an array, where each field is a cell
        for field, open_field in members(value).items():
            field_value = members(open_field())["value"]()
            elements = _octave_elements(field_value)
            for index, open_element in enumerate(elements, start=1):
                yield field_name(name, field, index, len(elements)), open_element()


class _Walk:
    def __init__(self, file: Hdf5File, follows_octave: bool) -> None:
        self._file = file
        self._follows_octave = follows_octave

    def visit(self, name: str, node: Node, above: Ancestors) -> Iterator[Entry]:
        self._file.count_visit()
        if isinstance(node, h5d.DatasetID):
            yield _dataset_entry(self._file, name, node)
        elif not is_group_to_enter(node, above):
            yield Entry(name)
        elif self._follows_octave and _is_octave_variable(node):
            yield from self._octave_variable(name, node, (*above, node))
        else:
            yield Entry(name)
            for key, open_member in members(node).items():
                yield from self.visit(f"{name}/{key}" if name else key, open_member(), (*above, node))

    def _octave_variable(self, name: str, group: h5g.GroupID, above: Ancestors) -> Iterator[Entry]:
        parts = members(group)
        kind = np.bytes_(h5py.Dataset(parts["type"]())[()]).decode()
        value = parts["value"]()
        if not isinstance(value, h5d.DatasetID):
            yield Entry(name)
            for label, node in _inside_octave_value(name, kind, value):
                yield from self.visit(label, node, above)
        elif "string" in kind or "bool" in kind or has_attribute(group, "OCTAVE_EMPTY_MATRIX"):
            yield Entry(name)
        else:
            yield self._file.array_entry(name, value, "octave")


def entries(request: Request) -> Iterator[Entry]:
    file = Hdf5File(request.path)
    # A path such as H/value names the HDF5 dataset itself, and not Octave's variable.
    walk = _Walk(file, follows_octave="/value" not in request.wanted)
    return walk.visit("", file.root, above=())
