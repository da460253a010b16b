"""CSV and TSV: what a header says about the axes."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.axes import ALIASES
from rsma_env._files.rows import ParsedTable
from rsma_env._files.text import parse_text
from rsma_env._files.variables import Variable
from rsma_env._types import Array

_INDEX_COLUMNS = {
    "sample", "user", "antenna", "subcarrier", "time", "slot", "packet", "snapshot", "rx_antenna",
    "realization", "realisation", "trial", "run", "drop", "frame", "symbol", "batch",
}  # fmt: skip
_ROW_LABELS = {"", "index", "id", "row", "unnamed_0"}
_BARE_VALUE_NAMES = {"h", "i", "q", "r", "hi", "hq", "hr"}
_PARTS = {"re": 0, "real": 0, "im": 1, "imag": 1, "imaginary": 1}
_NOT_AN_AMPLITUDE = re.compile(r"db|deg|rad|°", re.IGNORECASE)
_OTHER_PART = {"re": "im", "real": "imag", "im": "re", "imag": "real", "imaginary": "real"}


@dataclass(frozen=True)
class _Column:
    """A value column's name taken apart: "H_user2_ant1_im" is H_user#_ant#, numbers (2, 1), the imaginary part."""

    position: int
    name: str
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
        name,
        pattern="".join("#" if word.isdecimal() else word for word in words) or "value",
        numbers=tuple(int(words[i]) for i in digits),
        labels=tuple(word if word in _INDEX_COLUMNS else None for word in before),
        part=part,
    )


def may_be_remarks(name: str) -> bool:
    if "".join(_words(name)) in _BARE_VALUE_NAMES:
        return False
    column = _value_column(0, name)
    return not column.numbers and column.part is None and _index_name(name) not in _INDEX_COLUMNS


def _grid(keys: Array, what: str, name_of: Callable[[tuple[float, ...]], str]) -> Array:
    """The positions of `keys` (count, axes), laid out by their values. Every combination must occur once."""
    ranks = [np.unique(column, return_inverse=True)[1] for column in keys.T]
    shape = tuple(int(rank.max()) + 1 for rank in ranks)
    if math.prod(shape) == len(keys):
        positions = np.full(shape, -1, dtype=np.int64)
        positions[tuple(ranks) or ...] = np.arange(len(keys), dtype=np.int64).squeeze()
        if (positions >= 0).all():
            return positions
    present = set(map(tuple, keys.tolist()))
    absent = next(
        (key for key in product(*(np.unique(column).tolist() for column in keys.T)) if key not in present), None
    )
    raise InputError(
        f"The {len(keys)} {what} do not fill a grid of {shape} exactly once: some are missing or repeated."
        + ("" if absent is None else f" The first one missing is {name_of(absent)}.")
    )


def _column_name(columns: list[_Column], key: tuple[float, ...]) -> str:
    """What a column with these numbers and this part would be called, going by the others."""
    part = key[-1] if len(key) > len(columns[0].numbers) else None
    model = next((column for column in columns if column.part == part), columns[0])
    numbers = iter(key)
    name = re.sub(r"[0-9]{1,9}", lambda old: f"{next(numbers):0{len(old[0]) if old[0][0] == '0' else 1}}", model.name)
    if model.part != part:
        words = r"(?i:imaginary|imag|real|im|re)(?![a-z])"
        name = re.sub(words, lambda old: _OTHER_PART.get(old[0].lower(), old[0]), name)
    return repr(name)


def _gather(matrix: Array, rows: Array, columns: Array) -> Array:
    return matrix[rows.reshape(rows.shape + (1,) * columns.ndim), columns]


def _variable(matrix: Array, rows: Array, row_axes: list[str], columns: list[_Column]) -> Variable:
    first, has_parts = columns[0], any(column.part is not None for column in columns)
    if has_parts and {column.part for column in columns} != {0, 1}:
        half = next(column for column in columns if column.part is not None)
        other = _column_name([half], (*half.numbers, int(not half.part)))
        raise InputError(
            f"The columns need a real and an imaginary part each, but {half.name!r} has no column {other}."
        )
    keys = np.array([[*column.numbers, *[column.part] * has_parts] for column in columns])
    if len(columns) > 1 and not keys.size:
        raise InputError(
            f"{len(columns)} columns have no name or the same one. The header must be just above the numbers."
        )
    in_order = _grid(keys, f"columns {first.pattern}", partial(_column_name, columns))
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


def _rows_by(matrix: Array, indices: dict[str, int], columns: list[_Column]) -> Array:
    keys = matrix[:, list(indices.values())].real

    def name_of(key: tuple[float, ...]) -> str:
        return ", ".join(f"{axis} {value:.12g}" for axis, value in zip(indices, key, strict=True))

    try:
        return _grid(keys, f"rows, by their {', '.join(indices)},", name_of)
    except InputError as error:
        named = {*indices, *(label for column in columns for label in column.labels)}
        named |= {"antenna"} if any(None in column.labels for column in columns) else set()
        absent = [repr(axis) for axis in ("sample", "user", "antenna") if axis not in named]
        if len(np.unique(keys, axis=0)) == len(keys):
            raise
        cause = f"The table has no column {' or '.join(absent)}. " if absent else ""
        known = ", ".join(sorted(_INDEX_COLUMNS))
        raise InputError(f"{cause}{error} Or does an index column have another name than {known}?") from None


def _without_header(matrix: Array) -> Variable:
    counted = matrix[:, 0] - np.arange(len(matrix), dtype=np.int64)
    if len(matrix) > 2 and matrix.shape[1] > 1 and ((counted == 0).all() or (counted == 1).all()):
        matrix = matrix[:, 1:]  # row numbers
    return Variable("", matrix.shape, matrix.dtype, lambda: matrix, ("sample", None))


def _with_units_checked(variable: Variable, columns: list[_Column], units: list[str]) -> Variable:
    """Units are not converted, so they must be linear and all the same."""
    stated = {units[column.position].strip("[]() ") for column in columns} - {"", "-"} if units else set()
    if len(stated) < 2 and not any(_NOT_AN_AMPLITUDE.match(unit) for unit in stated):
        return variable
    flaw = (
        f"The columns {variable.name} are in {' and '.join(map(repr, sorted(stated)))}. "
        "Save them as real and imaginary parts, in one linear unit."
    )
    return replace(variable, flaw=flaw)


def _by_header(header: list[str], units: list[str], matrix: Array) -> list[Variable]:
    indices, groups = {}, defaultdict(list)
    for position, name in enumerate(header):
        if (axis := _index_name(name)) in _INDEX_COLUMNS:
            if axis in indices or not np.isfinite(matrix[:, position]).all():
                raise InputError(f"The column {name!r} must occur once and have a number in every row.")
            indices[axis] = position
        elif axis not in _ROW_LABELS or position:
            column = _value_column(position, name)
            groups[column.pattern].append(column)
    if not groups:
        raise InputError("The table has no column of values: it needs 're' and 'im', or 'h'.")
    rows = np.arange(len(matrix), dtype=np.int64)
    if indices:
        rows = _rows_by(matrix, indices, [column for columns in groups.values() for column in columns])
    row_axes = list(indices) or ["sample"]
    return [
        _with_units_checked(_variable(matrix, rows, row_axes, columns), columns, units) for columns in groups.values()
    ]


def variables_of(table: ParsedTable) -> list[Variable]:
    if table.header is None:
        return [_without_header(table.matrix)]
    variables = _by_header(table.header, table.units, table.matrix)
    has_index_columns = {"user", "antenna"} & set(map(_index_name, table.header))
    if table.header_is_comment and not has_index_columns:  # the comment may have been no header after all
        variables.append(replace(_without_header(table.matrix), is_fallback=True))
    return variables


@contextmanager
def open_table(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    variables = variables_of(parse_text(path, max_bytes, may_be_remarks))
    yield variables
