"""Excel's .xlsx. Each sheet is a table, and gives its name to the variable."""

import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rsma_env._checks import InputError
from rsma_env._files.column_names import INDEX_COLUMNS, index_name, may_be_remarks
from rsma_env._files.rows import HEAD_LINES, NoNumbersError, ParsedTable, Row, is_data, parse_rows
from rsma_env._files.table import variables_of
from rsma_env._files.variables import Variable, check_size, damage_reported

SheetValues = Iterable[Sequence[object]]

_UNKNOWN_SHAPE = (2, 2)  # for a broken sheet that does not state its size: it must still count as a table


def is_workbook(path: Path) -> bool:
    """A zip archive lists its members at its end, so its first bytes do not tell."""
    try:
        with damage_reported(), zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except InputError:
        return False


def _rows(values: SheetValues) -> Iterator[Row]:
    """Those that are not blank. A sheet does not store the empty cells at a row's end, so they are added."""
    width = 0
    for line, row in enumerate(values, start=1):
        cells = ["" if value is None else str(value) for value in row]
        width = max(width, len(cells))
        if any(map(str.strip, cells)):
            yield Row(line, cells + [""] * (width - len(cells)))


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell.strip())


def _margin(head: list[Row]) -> int:
    """The number of empty columns to the left of the table. A title in one cell is no part of it."""
    in_table = [row for row in head if is_data(row.cells) or sum(map(bool, row.cells)) > 1]
    return min(map(_indent, in_table), default=0)


def _without_margin(rows: Iterable[Row], margin: int) -> Iterator[Row]:
    for row in rows:
        if _indent(row) >= margin:
            yield Row(row.line, row.cells[margin:])
        elif is_data(row.cells):
            raise InputError(f"Line {row.line} starts to the left of the table.")


def _named_after(sheet: str, variables: list[Variable]) -> list[Variable]:
    """If it has columns of several kinds, their patterns follow the sheet's name."""
    named = []
    for variable in variables:
        name = sheet if len(variables) == 1 else f"{sheet}.{variable.name}"
        # Two sheets joined as parts keep their dimensions, so their headers still say what the axes are.
        axis_names = variable.axis_names or ()
        dimensions = () if None in axis_names else tuple(map(str, axis_names))
        named.append(replace(variable, name=name, dimensions=dimensions))
    return named


def _noting_lines(rows: Iterable[Row], lines: list[int]) -> Iterator[Row]:
    for row in rows:
        lines.append(row.line)
        yield row


def _row_labels(table: ParsedTable, lines: list[int]) -> bytes:
    """The values in its index columns, or else each row's distance from the first, which shows the blank rows."""
    names = [index_name(name) for name in table.header or ()]
    positions = sorted((name, position) for position, name in enumerate(names) if name in INDEX_COLUMNS)
    indices = [np.unique(table.matrix[:, position].real) for _, position in positions]
    varying = [values for values in indices if len(values) > 1]  # a sheet for each user may state its user
    if varying:
        return np.concatenate(varying).tobytes()
    data_lines = np.array(lines[-len(table.matrix) :], np.float64)
    return (data_lines - data_lines[0]).tobytes()


def _sheet_variables(sheet: str, values: SheetValues, max_bytes: float) -> list[Variable]:
    rows = _rows(values)
    head = list(islice(rows, HEAD_LINES))
    margin = _margin(head)
    lines: list[int] = []
    inside = _noting_lines(_without_margin(chain(head, rows), margin), lines)
    table = parse_rows(inside, max_bytes, may_be_remarks, margin)
    labels = _row_labels(table, lines)
    variables = [replace(variable, row_labels=labels) for variable in variables_of(table) if not variable.is_fallback]
    return _named_after(sheet, variables)


def _broken_sheet(sheet: str, shape: tuple[int, int], error: InputError) -> Variable:
    """It stays a candidate, so that another sheet is never read in its place."""
    flaw = f"Sheet {sheet!r}: {error}"
    return Variable(sheet, shape, np.dtype(np.float64), partial(np.empty, 0), flaw=flaw)


def _workbook_variables(path: Path, max_bytes: float) -> list[Variable]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:  # all but the sheets is unpacked at once
        texts = [member for member in archive.infolist() if not member.filename.startswith("xl/worksheets/")]
    check_size("The workbook's text", sum(member.file_size for member in texts), max_bytes)
    variables: list[Variable] = []
    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as workbook:
        for sheet in workbook.worksheets:
            stated_shape = (sheet.max_row or 0, sheet.max_column or 0)
            sheet.reset_dimensions()  # some writers state too small a size, which would cut the table short
            try:
                variables += _sheet_variables(sheet.title, sheet.iter_rows(values_only=True), max_bytes)
            except NoNumbersError:
                continue
            except InputError as error:
                shape = stated_shape if min(stated_shape) > 1 else _UNKNOWN_SHAPE
                variables.append(_broken_sheet(sheet.title, shape, error))
            held_bytes = sum(math.prod(one.shape) * one.dtype.itemsize for one in variables if not one.flaw)
            check_size(f"The workbook up to sheet {sheet.title!r}", held_bytes, max_bytes)
    return variables


@contextmanager
def open_workbook(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    with damage_reported():
        variables = _workbook_variables(path, max_bytes)
    if not variables:
        raise InputError("None of its sheets has a row of numbers. A formula counts only once its result is saved.")
    yield variables
