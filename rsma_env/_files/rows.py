"""From rows of cells, be they lines of text or of a sheet, to a header and a matrix of numbers.

Titles may come first, then a header and a row of units, and then the numbers.
"""

import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from rsma_env._checks import InputError, show
from rsma_env._files.cell_numbers import DecimalMarks, is_missing, parse_number
from rsma_env._files.variables import check_size
from rsma_env._types import Array

HEAD_LINES = 200  # the numbers must start within so many
_UNIT = re.compile(
    r"\[.*\]|\(.*\)|[-–—#%°1]|n/?a|none|a\.? ?u\.?|p\.?u\.?|lin(ear)?|(unit|dimension)less|units?|db\w*|deg(rees?)?|rad"
    r"|[kmgµμunp]?(v|w|hz|s|m)(/\w+)?",
    re.IGNORECASE,
)

# Says of a column's name whether the column may hold remarks, and so be left out.
MaySkip = Callable[[str], bool]


class Row(NamedTuple):
    line: int
    cells: list[str]


class NoNumbersError(InputError):
    """It is not a damaged table, but none at all."""


@dataclass(frozen=True)
class ParsedTable:
    header: list[str] | None
    units: list[str]  # for each column, or empty
    matrix: Array
    header_is_comment: bool  # it is not delimited as the numbers are


@dataclass(frozen=True)
class _Heading:
    width: int
    names: list[str] | None = None
    units: list[str] | None = None
    is_comment: bool = False


def count_numbers(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def is_data(cells: list[str]) -> bool:
    """Mostly numbers. A row with one bad cell is then reported, not skipped as a title."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if not filled:  # a sample that is missing as a whole
        return True
    if 2 * count_numbers(filled) > len(filled):
        return True
    return len(filled) == 2 and parse_number(filled[0]) is not None


def _filled_width(cells: list[str]) -> int:
    return max(column for column, cell in enumerate(cells, start=1) if cell.strip())


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells[: _filled_width(cells)]]


def _is_pandas_header(names: list[str], above: list[list[str]]) -> bool:
    """Pandas numbers nameless columns from 0. Under a header of its own width, such a row is data."""
    numbered = names[1:] if names[0] == "" else names
    counts_from_zero = len(numbered) > 1 and numbered == [str(column) for column in range(len(numbered))]
    return counts_from_zero and all(len(title) < len(numbered) for title in above)


def _mostly_channel_names(names: list[str], may_skip: MaySkip) -> bool:
    return 2 * sum(map(may_skip, names)) < len(names)


def _are_units(cells: list[str], names: list[str], may_skip: MaySkip) -> bool:
    """Either they look like units, or they say nothing of channels where the row above them does."""
    filled = [cell for cell in cells if cell]
    if len(cells) > len(names) or any(parse_number(cell) not in (None, 1) for cell in filled):
        return False
    if all(_UNIT.fullmatch(cell) for cell in filled):
        return True
    return _mostly_channel_names(names, may_skip) and all(may_skip(cell) or _UNIT.fullmatch(cell) for cell in filled)


def _names_in_comment(cells: list[str], width: int, may_skip: MaySkip) -> list[str] | None:
    """np.savetxt writes "# " and any text. That is a header if it has a word for each column, and most mean one."""
    words = re.findall(r"[^\s,;|]+", " ".join(cells).lstrip("#% "))
    is_header = len(words) == width and not count_numbers(words) and _mostly_channel_names(words, may_skip)
    return words if is_header else None


def _heading(above: list[list[str]], first_data: list[str], may_skip: MaySkip) -> _Heading:
    """`above` has the rows before the first one of numbers."""
    width = _filled_width(first_data)
    if not above:
        return _Heading(width)

    def spans_the_table(names: list[str]) -> bool:
        return width <= len(names) <= len(first_data)

    names = above[-1]
    units = None
    if len(above) > 1 and spans_the_table(above[-2]) and _are_units(above[-1], above[-2], may_skip):
        names = above[-2]
        units = above[-1] + [""] * (len(names) - len(above[-1]))
    if spans_the_table(names):
        return _Heading(len(names), [names[0].lstrip("#% "), *names[1:]], units)
    commented = _names_in_comment(names, width, may_skip)
    return _Heading(width, commented, is_comment=commented is not None)


def _up_to_numbers(rows: Iterator[Row]) -> tuple[list[list[str]], Row]:
    """The rows above the first one of numbers, and that one."""
    above: list[list[str]] = []
    for row in islice(rows, HEAD_LINES):
        names = _trimmed(row.cells)
        if is_data(row.cells) and not _is_pandas_header(names, above):
            return above, row
        above.append(names)
    raise NoNumbersError(f"It has no row of numbers in its first {HEAD_LINES} lines, so it is not a table of channels.")


def _value_of(cell: str) -> complex | None:
    if "_" in cell:  # float() would read 1_0 as 10
        return None
    try:
        return float(cell)  # much the fastest, and the usual case
    except ValueError:
        return math.nan if is_missing(cell) else parse_number(cell)


def _check_width(row: Row, width: int) -> None:
    if len(row.cells) < width or _filled_width(row.cells) > width:
        raise InputError(
            f"Line {row.line} has {_filled_width(row.cells)} values where the table has {width} columns. "
            "Is the file cut short, or are commas both its separator and its decimal mark?"
        )


def _read_matrix(rows: Iterable[Row], width: int, kept: list[int], max_bytes: float, margin: int) -> Array:
    """Real unless some cell is complex, which halves the memory of tables with separate parts."""
    real = array("d")
    imaginary = array("d")  # empty until the first complex cell
    marks = DecimalMarks()
    for row in rows:
        _check_width(row, width)
        line, cells = row
        for column in kept:
            cell = cells[column]
            value = _value_of(cell)
            if value is None:
                raise InputError(f"Line {line}, column {margin + column + 1}: {show(cell)} is not a number.")
            marks.see(line, cell)
            if value.imag or imaginary:
                zeros_so_far = len(real) - len(imaginary)
                imaginary.frombytes(bytes(8 * zeros_so_far))
                imaginary.append(value.imag)
            real.append(value.real)
        check_size(f"The table up to line {line}", 8 * (len(real) + len(imaginary)), max_bytes)
    marks.check()
    matrix = np.frombuffer(real).reshape(-1, len(kept))
    if imaginary:
        matrix = matrix.astype(np.complex128)
        matrix.imag = np.frombuffer(imaginary).reshape(-1, len(kept))
    return matrix


def parse_rows(rows: Iterator[Row], max_bytes: float, may_skip: MaySkip, margin: int = 0) -> ParsedTable:
    """No row may be blank. `margin` counts the empty columns that were cut off their left, for messages."""
    above, first = _up_to_numbers(rows)
    heading = _heading(above, first.cells, may_skip)

    def holds_remarks(column: int) -> bool:
        return bool(heading.names and may_skip(heading.names[column])) and parse_number(first.cells[column]) is None

    kept = [column for column in range(heading.width) if not holds_remarks(column)]
    return ParsedTable(
        header=[heading.names[column] for column in kept] if heading.names else None,
        units=[heading.units[column] for column in kept] if heading.units else [],
        matrix=_read_matrix(chain([first], rows), heading.width, kept, max_bytes, margin),
        header_is_comment=heading.is_comment,
    )
