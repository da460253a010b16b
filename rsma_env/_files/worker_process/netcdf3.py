"""NetCDF-3, as it is stored. NetCDF-4 is HDF5."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.io import netcdf_file

from .entries import ENCODING_ATTRIBUTES, Entry, Request, plain_attribute


def _read(file: netcdf_file, name: str) -> np.ndarray:
    data = file.variables[name].data
    return data if data.shape else data.reshape(1, 1)


def entries(request: Request) -> Iterator[Entry]:
    file = netcdf_file(request.path, mmap=True)
    for name, variable in file.variables.items():
        if variable.data.dtype.kind not in "fiu":
            continue
        present = [key for key in ENCODING_ATTRIBUTES if hasattr(variable, key)]
        yield Entry(
            name,
            variable.shape or (1, 1),  # a single number, such as a saved size
            variable.data.dtype,
            partial(_read, file, name),
            source="unmarked",
            dimensions=variable.dimensions,
            attributes={key: plain_attribute(getattr(variable, key)) for key in present},
            netcdf_version=3,
        )
