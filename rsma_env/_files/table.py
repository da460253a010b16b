"""From a table's header and numbers to its variables.

Index columns, such as `sample` and `user`, lay the rows out on a grid. The other columns form a variable for each
pattern of name, and the numbers in their names lay them out on a second grid. A variable has the axes of both.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, product
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.column_names import (
    IMAGINARY,
    INDEX_COLUMNS,
    REAL,
    Column,
    index_name,
    may_be_remarks,
    name_of_missing,
    value_column,
)
from rsma_env._files.rows import HEAD_LINES, ParsedTable
from rsma_env._files.text import parse_text
from rsma_env._files.variables import Variable
from rsma_env._types import Array

_ROW_LABELS = {"", "index", "id", "row", "unnamed_0"}  # as the first column, they only count the rows
_NOT_AN_AMPLITUDE = re.compile(r"(?<![a-z])(db|deg|rad)|°", re.IGNORECASE)


def _first_missing(keys: Array) -> tuple[float, ...] | None:
    present = set(map(tuple, keys.tolist()))
    values_of_axes = [np.unique(column).tolist() for column in keys.T]
    return next((key for key in product(*values_of_axes) if key not in present), None)


def _grid(keys: Array, what: str, name_of: Callable[[tuple[float, ...]], str]) -> Array:
    """The positions of `keys` (count, axes), laid out by their values. Every combination must occur once."""
    if not keys.size:  # one column, with no number in its name
        return np.zeros((), dtype=np.int64)
    ranks = tuple(np.unique(column, return_inverse=True)[1] for column in keys.T)
    shape = tuple(int(rank.max()) + 1 for rank in ranks)
    if math.prod(shape) == len(keys):
        positions = np.full(shape, -1, dtype=np.int64)
        positions[ranks] = np.arange(len(keys), dtype=np.int64)
        if (positions >= 0).all():
            return positions
    message = f"The {len(keys)} {what} do not fill a grid of {shape} exactly once: some are missing or repeated."
    missing = _first_missing(keys)
    if missing is not None:
        message += f" The first one missing is {name_of(missing)}."
    raise InputError(message)


def _axes_without_a_column(index_columns: dict[str, int], columns: list[Column]) -> list[str]:
    labels = {label for column in columns for label in column.labels}
    named = {*index_columns, *labels}
    if None in labels:  # bare numbers, as in h1 and h2, may count the antennas
        named.add("antenna")
    return [axis for axis in ("sample", "user", "antenna") if axis not in named]


def _row_grid(matrix: Array, index_columns: dict[str, int], columns: list[Column]) -> Array:
    if not index_columns:
        return np.arange(len(matrix), dtype=np.int64)
    keys = matrix[:, list(index_columns.values())].real

    def name_of(key: tuple[float, ...]) -> str:
        return ", ".join(f"{axis} {value:.12g}" for axis, value in zip(index_columns, key, strict=True))

    try:
        return _grid(keys, f"rows, by their {', '.join(index_columns)},", name_of)
    except InputError as error:
        has_repeats = len(np.unique(keys, axis=0)) < len(keys)
        if not has_repeats:
            raise
        # Rows repeat when the column that tells them apart is absent, or has a name that we do not know.
        absent = _axes_without_a_column(index_columns, columns)
        cause = f"The table has no column {' or '.join(map(repr, absent))}. " if absent else ""
        known = ", ".join(sorted(INDEX_COLUMNS))
        raise InputError(f"{cause}{error} Or does an index column have another name than {known}?") from None


def _check_both_parts(columns: list[Column]) -> None:
    halves = [column for column in columns if column.part is not None]
    if not halves or {column.part for column in columns} == {REAL, IMAGINARY}:
        return
    half = halves[0]
    other_part = IMAGINARY if half.part == REAL else REAL
    other = name_of_missing([half], (*half.numbers, other_part))
    raise InputError(f"The columns need a real and an imaginary part each, but {half.name!r} has no column {other}.")


def _column_grid(columns: list[Column]) -> Array:
    """It has an axis for each number in their names, and a last one for the parts if they are parts."""
    _check_both_parts(columns)
    keys = np.array([column.numbers if column.part is None else (*column.numbers, column.part) for column in columns])
    if len(columns) > 1 and not keys.size:
        raise InputError(
            f"{len(columns)} columns have no name or the same one. The header must be just above the numbers."
        )
    order = _grid(keys, f"columns {columns[0].pattern}", partial(name_of_missing, columns))
    positions = np.array([column.position for column in columns], dtype=np.int64)
    return np.asarray(positions[order])


def _axis_names(row_axes: list[str], column: Column) -> tuple[str | None, ...]:
    names: list[str | None] = [*row_axes, *column.labels]
    if names.count(None) == 1 and "user" in names and "antenna" not in names:
        names[names.index(None)] = "antenna"
    if column.part is not None:
        names.append("reim")
    return tuple(names)


def _stated_units(columns: list[Column], units: list[str]) -> set[str]:
    if not units:
        return set()
    return {units[column.position].strip("[]() ") for column in columns} - {"", "-"}


def _flaw_in_units(columns: list[Column], units: list[str]) -> str:
    """Units are not converted, so they must be linear and all the same."""
    stated = _stated_units(columns, units)
    if len(stated) < 2 and not any(_NOT_AN_AMPLITUDE.search(unit) for unit in stated):
        return ""
    return (
        f"The columns {columns[0].pattern} are in {' and '.join(map(repr, sorted(stated)))}. "
        "Save them as real and imaginary parts, in one linear unit."
    )


def _only_first_row_is_whole(matrix: Array) -> bool:
    """Given that the first row holds whole numbers: some of the next rows do not."""
    below = matrix[1:HEAD_LINES]
    return bool((np.isfinite(below) & (below != below.round())).any())


def _doubt_of_units(table: ParsedTable) -> str:
    first_row = table.matrix[0]
    if table.units or len(first_row) < 2 or (first_row != 1).any() or not _only_first_row_is_whole(table.matrix):
        return ""
    return "the row of ones under the header is read as channels. If it gives the units, delete it or write [1]."


def _doubt_of_header(matrix: Array) -> str:
    """Columns that are numbered from 1 cannot be told from a sample, unlike those that pandas numbers from 0."""
    first_row = matrix[0, 1:] if np.isnan(matrix[0, 0]) else matrix[0]  # the corner above row numbers is empty
    counts_from_one = len(first_row) > 1 and (first_row == np.arange(1, len(first_row) + 1)).all()
    if not counts_from_one or not _only_first_row_is_whole(matrix):
        return ""
    return (
        f"the first row counts from 1 to {len(first_row)}, and is read as channels. "
        "If it is a header, delete it or write h1, h2 and so on."
    )


def _gather(matrix: Array, row_grid: Array, column_grid: Array) -> Array:
    rows = row_grid.reshape(row_grid.shape + (1,) * column_grid.ndim)
    return matrix[rows, column_grid]


def _variable(table: ParsedTable, row_grid: Array, row_axes: list[str], columns: list[Column]) -> Variable:
    first = columns[0]
    column_grid = _column_grid(columns)
    if first.part is not None and np.iscomplexobj(table.matrix):
        raise InputError(f"The columns {first.pattern} are real and imaginary parts, but the table has complex values.")
    return Variable(
        first.pattern,
        row_grid.shape + column_grid.shape,
        table.matrix.dtype,
        partial(_gather, table.matrix, row_grid, column_grid),
        axis_names=_axis_names(row_axes, first),
        flaw=_flaw_in_units(columns, table.units),
        unit=min(_stated_units(columns, table.units), default=""),
        doubt=_doubt_of_units(table),
    )


def _index_columns(header: list[str], matrix: Array) -> dict[str, int]:
    """Their positions, by the axis that each counts."""
    positions = {}
    for position, name in enumerate(header):
        axis = index_name(name)
        if axis not in INDEX_COLUMNS:
            continue
        if axis in positions or not np.isfinite(matrix[:, position]).all():
            raise InputError(f"The column {name!r} must occur once and have a number in every row.")
        positions[axis] = position
    return positions


def _value_columns(header: list[str]) -> list[list[Column]]:
    """A list for each pattern of name."""
    by_pattern = defaultdict(list)
    for position, name in enumerate(header):
        axis = index_name(name)
        counts_rows = position == 0 and axis in _ROW_LABELS
        if axis not in INDEX_COLUMNS and not counts_rows:
            column = value_column(position, name)
            by_pattern[column.pattern].append(column)
    if not by_pattern:
        raise InputError("The table has no column of values: it needs 're' and 'im', or 'h'.")
    return list(by_pattern.values())


def _by_header(table: ParsedTable, header: list[str]) -> list[Variable]:
    index_columns = _index_columns(header, table.matrix)
    groups = _value_columns(header)
    row_grid = _row_grid(table.matrix, index_columns, list(chain.from_iterable(groups)))
    row_axes = list(index_columns) or ["sample"]
    return [_variable(table, row_grid, row_axes, columns) for columns in groups]


def _starts_with_row_numbers(matrix: Array) -> bool:
    rows, columns = matrix.shape
    if rows <= 2 or columns == 1:
        return False
    first_number = matrix[:, 0] - np.arange(rows, dtype=np.int64)
    return bool((first_number == 0).all() or (first_number == 1).all())


def _without_header(matrix: Array) -> Variable:
    values = matrix[:, 1:] if _starts_with_row_numbers(matrix) else matrix
    doubt = _doubt_of_header(matrix)
    return Variable("", values.shape, values.dtype, lambda: values, axis_names=("sample", None), doubt=doubt)


def variables_of(table: ParsedTable) -> list[Variable]:
    if table.header is None:
        return [_without_header(table.matrix)]
    variables = _by_header(table, table.header)
    has_index_columns = {"user", "antenna"} & set(map(index_name, table.header))
    if table.header_is_comment and not has_index_columns:  # the comment may have been no header after all
        variables.append(replace(_without_header(table.matrix), is_fallback=True))
    return variables


@contextmanager
def open_table(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    yield variables_of(parse_text(path, max_bytes, may_be_remarks))
