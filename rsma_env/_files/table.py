"""CSV and TSV: what a header says about the axes."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.axes import ALIASES
from rsma_env._files.text import read_text
from rsma_env._files.variables import Variable
from rsma_env._types import Array

_INDEX_COLUMNS = {
    "sample", "user", "antenna", "subcarrier", "time", "slot", "packet", "snapshot", "rx_antenna",
    "realization", "realisation", "trial", "run", "drop", "frame", "symbol", "batch",
}  # fmt: skip
_ROW_LABELS = {"", "index", "id", "row", "unnamed_0"}
_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}


@dataclass(frozen=True)
class _Column:
    """A value column's name taken apart: "H_user2_ant1_im" is H_user#_ant#, numbers (2, 1), the imaginary part."""

    position: int
    pattern: str
    numbers: tuple[int, ...]
    labels: tuple[str | None, ...]  # the axis that each number counts, where the word before it says so
    part: int | None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[0-9]{1,9}", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def _index_name(name: str) -> str:
    joined = re.sub(r"(?<=\w)_(index|idx|id)$", "", "_".join(_words(name)))
    return ALIASES.get(joined, joined)


def _value_column(position: int, name: str) -> _Column:
    part = next((_PARTS[word] for word in _words(name) if word in _PARTS), None)
    words = [word for word in _words(name) if word not in _PARTS]
    digits = [i for i, word in enumerate(words) if word.isdecimal()]
    before = [ALIASES.get(words[i - 1], words[i - 1]) if i else None for i in digits]
    return _Column(
        position,
        pattern="".join("#" if word.isdecimal() else word for word in words) or "value",
        numbers=tuple(int(words[i]) for i in digits),
        labels=tuple(word if word in _INDEX_COLUMNS else None for word in before),
        part=part,
    )


def _may_be_remarks(name: str) -> bool:
    column = _value_column(0, name)
    return not column.numbers and column.part is None and _index_name(name) not in _INDEX_COLUMNS


def _grid(keys: Array, what: str) -> Array:
    """The positions of `keys` (count, axes), laid out by their values. Every combination must occur once."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in keys.T]
    shape = tuple(int(rank.max()) + 1 for rank in ranks)
    if math.prod(shape) == len(keys):
        positions = np.full(shape, -1, dtype=np.int64)
        positions[tuple(ranks) or ...] = np.arange(len(keys), dtype=np.int64).squeeze()
        if (positions >= 0).all():
            return positions
    raise InputError(
        f"The {len(keys)} {what} do not fill a grid of {shape} exactly once: some are missing or repeated."
    )


def _gather(matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix[rows.reshape(rows.shape + (1,) * columns.ndim), columns]


def _variable(matrix: Array, rows: Array, row_axes: list[str], columns: list[_Column]) -> Variable:
    first, has_parts = columns[0], any(column.part is not None for column in columns)
    if has_parts and {column.part for column in columns} != {0, 1}:
        raise InputError(f"The columns {first.pattern} need a real and an imaginary part each.")
    keys = np.array([[*column.numbers, *[column.part] * has_parts] for column in columns])
    if len(columns) > 1 and not keys.size:
        raise InputError(
            f"{len(columns)} columns have no name or the same one. The header must be just above the numbers."
        )
    in_order = _grid(keys, f"columns {first.pattern}")
    positions = np.array([column.position for column in columns], dtype=np.int64)[in_order]
    names: list[str | None] = [*row_axes, *first.labels]
    if names.count(None) == 1 and "user" in names and "antenna" not in names:
        names[names.index(None)] = "antenna"
    if has_parts and np.iscomplexobj(matrix):
        raise InputError(f"The columns {first.pattern} are real and imaginary parts, but the table has complex values.")
    if has_parts:
        names.append("reim")
    read = partial(_gather, matrix, rows, np.asarray(positions))
    return Variable(first.pattern, rows.shape + positions.shape, matrix.dtype, read, tuple(names))


@contextmanager
def open_table(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    header, matrix = read_text(path, max_bytes, _may_be_remarks)
    if header is None:
        counted = matrix[:, 0] - np.arange(len(matrix), dtype=np.int64)
        if len(matrix) > 2 and matrix.shape[1] > 1 and ((counted == 0).all() or (counted == 1).all()):
            matrix = matrix[:, 1:]  # row numbers
        yield [Variable("", matrix.shape, matrix.dtype, lambda: matrix, ("sample", None))]
        return
    indices, groups = {}, defaultdict(list)
    for position, name in enumerate(header):
        if (axis := _index_name(name)) in _INDEX_COLUMNS:
            if axis in indices or not np.isfinite(matrix[:, position]).all():
                raise InputError(f"The column {name!r} must occur once and have a number in every row.")
            indices[axis] = position
        elif axis not in _ROW_LABELS or position:
            column = _value_column(position, name)
            groups[column.pattern].append(column)
    rows = np.arange(len(matrix), dtype=np.int64)
    if indices:
        try:
            rows = _grid(matrix[:, list(indices.values())].real, f"rows, by their {', '.join(indices)},")
        except InputError as error:
            known = ", ".join(sorted(_INDEX_COLUMNS))
            raise InputError(f"{error} Or does an index column have another name than {known}?") from None
    yield [_variable(matrix, rows, list(indices) or ["sample"], columns) for columns in groups.values()]
