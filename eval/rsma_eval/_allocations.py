"""The file that `rsma solve` writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rsma_env._types import Array
from rsma_eval._arrays import ARRAY_WRITERS
from rsma_eval._csv import write_csv

ALLOCATIONS_VERSION = 1
FIELDS = (
    "mmf_rate", "t", "strategy", "status", "common_rate",
    "user_rates", "private_rates", "common_shares", "powers", "precoders", "value", "bound", "shortfall",
)  # fmt: skip
SUFFIXES = (".csv", *ARRAY_WRITERS)
_ROWS_AT_ONCE = 4096


def _flat_columns(arrays: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """Users and antennas count from 0, and the common stream is "c"."""
    for name, array in arrays.items():
        for index in np.ndindex(array.shape[1:]):
            is_common = name in ("powers", "precoders") and index[0] == array.shape[1] - 1
            label = "_".join([name, *("c" if is_common and not i else str(at) for i, at in enumerate(index))])
            column = array[:, *index]
            yield from (
                [(f"{label}_re", column.real), (f"{label}_im", column.imag)]
                if np.iscomplexobj(column)
                else [(label, column)]
            )


def _write_table(path: Path, arrays: dict[str, Array], labels: dict[str, Any]) -> None:
    names, columns = zip(*_flat_columns(arrays), strict=True)
    rows = (
        (*row, *labels.values())
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE)
        for row in zip(*(column[start : start + _ROWS_AT_ONCE].tolist() for column in columns), strict=True)
    )
    write_csv(path, [*names, *labels], rows)


def write_allocations(path: Path, arrays: dict[str, Array], labels: dict[str, Any]) -> None:
    """`arrays` have one row for each channel, and `labels` hold for all rows."""
    if path.suffix.lower() == ".csv":
        _write_table(path, arrays, labels)
    else:
        ARRAY_WRITERS[path.suffix.lower()](path, arrays, labels | {"format_version": ALLOCATIONS_VERSION})
