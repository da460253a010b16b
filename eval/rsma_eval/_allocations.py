"""The file that `rsma solve` writes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rsma_env._types import Array
from rsma_eval._arrays import ARRAY_WRITERS, Labels
from rsma_eval._csv import write_csv

IDEAL_VERSION = 1
LINK_VERSION = 2  # it adds "spent" and the link, without which a reader would misread the values
SURFACE_VERSION = 3  # it adds "phases", which the precoders are for, and has no "bound"
FIELDS = (
    "mmf_rate",
    "t",
    "strategy",
    "status",
    "common_rate",
    "user_rates",
    "private_rates",
    "common_shares",
    "powers",
    "precoders",
    "value",
    "bound",
    "shortfall",
)
SUFFIXES = (".csv", *ARRAY_WRITERS)
_ROWS_AT_ONCE = 4096


def _heading(name: str, index: tuple[int, ...], shape: tuple[int, ...]) -> str:
    """Users and antennas count from 0. The common stream, which is the last, is "c"."""
    places = [str(place) for place in index]
    if name in ("powers", "precoders") and index[0] == shape[0] - 1:
        places[0] = "c"
    return "_".join([name, *places])


def _flat_columns(arrays: dict[str, Array]) -> dict[str, Array]:
    """A column for each real number in a row of the arrays."""
    columns = {}
    for name, array in arrays.items():
        row_shape = array.shape[1:]
        for index in np.ndindex(row_shape):
            heading = _heading(name, index, row_shape)
            column = array[:, *index]
            if np.iscomplexobj(column):
                columns[f"{heading}_re"] = column.real
                columns[f"{heading}_im"] = column.imag
            else:
                columns[heading] = column
    return columns


def _rows(columns: list[Array], labels: Labels) -> Iterator[tuple[object, ...]]:
    """In pieces, since Python's numbers take far more memory than an array."""
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        pieces = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns]
        for row in zip(*pieces, strict=True):
            yield (*row, *labels.values())


def write_allocations(path: Path, arrays: dict[str, Array], labels: Labels) -> None:
    """`arrays` have one row for each channel, and `labels` hold for all rows."""
    version = LINK_VERSION if "spent" in arrays else IDEAL_VERSION
    if "phases" in arrays:
        version = SURFACE_VERSION
    if path.suffix.lower() == ".csv":
        columns = _flat_columns(arrays)
        write_csv(path, [*columns, *labels], _rows(list(columns.values()), labels), version)
    else:
        ARRAY_WRITERS[path.suffix.lower()](path, arrays, labels | {"format_version": version})
