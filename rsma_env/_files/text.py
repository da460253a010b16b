"""A header and a matrix of numbers from delimited text, as people and spreadsheets save it."""

import codecs
import csv
import math
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsma_env._checks import InputError, show
from rsma_env._files.variables import check_size
from rsma_env._types import Array

_DELIMITERS = "\t;|, "
_HEAD_LINES = 200
_MAX_LINE = 2**24
_TIDY = str.maketrans({"−": "-", " ": None, "\t": None, "\xa0": None, "*": None, "\x1a": None})
_HAS_VALUE = re.compile(r"\d|nan|inf")  # Python would read a bare "j" as a number
_SPLIT_NUMBER = re.compile(r"[\d.,]\s+[\d.,]|_")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPACED_SIGN = re.compile(r" +([+-]) +(?=[\w.*+-]+(?:im|i|j)\b)")  # as in 1.0 + 2.0im
_JULIA_EXPONENT = re.compile(r"(?<=\d)f(?=[+-]?\d)")  # as in 1.0f-3

Row = tuple[int, list[str]]  # the line number and the cells


class Table(NamedTuple):
    header: list[str] | None
    matrix: Array
    header_is_comment: bool  # it is not delimited as the numbers are


def encoding_of(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def parse_number(cell: str) -> complex | None:
    """Reads 1+2i, 1+2j, (1+2j) and 1 + 2im, with a decimal point or comma."""
    text = cell.translate(_TIDY).lower().replace(",", ".").replace("+-", "-").replace("im", "i").replace("i)", "j)")
    if "f" in text:
        text = _JULIA_EXPONENT.sub("e", text)
    try:
        value = complex(text[:-1] + "j" if text.endswith("i") else text)
    except ValueError:
        return None
    if "(" in text and "j" not in text:  # a spreadsheet's way to write a negative number
        return None
    return value if _HAS_VALUE.search(text) and not _SPLIT_NUMBER.search(cell) else None


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (_SPACED_SIGN.sub(r"\1", line) for line in lines)
    reader = csv.reader((line.strip(" \r\n\x1a") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not delimited text: {error}.") from None


def _numbers_in(cells: list[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers. A row with one bad cell is then reported, not skipped as a title."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * _numbers_in(filled) > len(filled) or (len(filled) == 2 and parse_number(filled[0]) is not None)


def _delimiter(head: list[str]) -> str:
    for delimiter in _DELIMITERS:
        if any(_numbers_in(cells) >= 2 and _is_data(cells) for _, cells in _rows(head, delimiter)):
            return delimiter
    return ","


def _filled_width(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells, start=1) if cell.strip())


def _names_in_comment(cells: list[str], width: int, may_skip: Callable[[str], bool]) -> list[str] | None:
    """np.savetxt writes "# " and any text. That is a header if it has a word for each column, and most mean one."""
    words = re.findall(r"[^\s,;|]+", " ".join(cells).lstrip("#% "))
    is_header = len(words) == width and not _numbers_in(words) and 2 * sum(map(may_skip, words)) < width
    return words if is_header else None


def _split_header(
    rows: Iterator[Row], may_skip: Callable[[str], bool]
) -> tuple[list[str] | None, bool, int, Iterator[Row]]:
    """The header if there is one, whether it stood in a comment, the number of columns, and the rows of data."""
    above = None
    for line, cells in islice(rows, _HEAD_LINES):
        names = [cell.strip() for cell in cells[: _filled_width(cells)]]
        counted = names[1:] if names[0] == "" else names
        is_pandas_header = above is None and len(counted) > 1 and counted == list(map(str, range(len(counted))))
        if is_pandas_header or not _is_data(cells):
            above = names
            continue
        data = chain([(line, cells)], rows)
        if above is not None and len(names) <= len(above) <= len(cells):
            return [above[0].lstrip("#% "), *above[1:]], False, len(above), data
        header = above and _names_in_comment(above, len(names), may_skip)
        return header, bool(header), len(names), data
    raise InputError(f"It has no row of numbers in its first {_HEAD_LINES} lines, so it is not a table of channels.")


class _DecimalMarks:
    """1,234 is about one or about a thousand. The rest of the file must say which."""

    def __init__(self) -> None:
        self.comma = self.point = ""
        self.comma_is_decimal = False

    def see(self, line: int, cell: str) -> None:
        if "," in cell:
            self.comma = self.comma or f"{cell!r} on line {line}"
            self.comma_is_decimal |= not _THOUSANDS.fullmatch(cell.strip())
        if "." in cell and not self.point:
            self.point = f"{cell!r} on line {line}"

    def check(self) -> None:
        if self.comma and self.point:
            raise InputError(f"It mixes commas ({self.comma}) and points ({self.point}). Use one decimal mark only.")
        if self.comma and not self.comma_is_decimal:
            raise InputError(f"The comma in {self.comma} may mark decimals or thousands. Save it with decimal points.")


def _read_matrix(rows: Iterable[Row], width: int, kept: list[int], max_bytes: float) -> Array:
    """Real unless some cell is complex, which halves the memory of tables with separate parts."""
    real, imaginary, marks = array("d"), array("d"), _DecimalMarks()
    for line, cells in rows:
        if len(cells) < width or _filled_width(cells) > width:
            raise InputError(
                f"Line {line} has {_filled_width(cells)} values where the table has {width} columns. "
                "Is the file cut short, or are commas both its separator and its decimal mark?"
            )
        for column in kept:
            cell = cells[column]
            try:
                value: complex | None = None if "_" in cell else float(cell)
            except ValueError:
                value = parse_number(cell) if cell.strip() else math.nan
            if value is None:
                raise InputError(f"Line {line}, column {column + 1}: {show(cell)} is not a number.")
            marks.see(line, cell)
            if value.imag or imaginary:
                imaginary.frombytes(bytes(8 * (len(real) - len(imaginary))))
                imaginary.append(value.imag)
            real.append(value.real)
        check_size(f"The table up to line {line}", 8 * (len(real) + len(imaginary)), max_bytes)
    marks.check()
    matrix = np.frombuffer(real).reshape(-1, len(kept))
    if imaginary:
        matrix = matrix.astype(np.complex128)
        matrix.imag = np.frombuffer(imaginary).reshape(-1, len(kept))
    return matrix


def read_table(path: Path, max_bytes: float, may_skip: Callable[[str], bool]) -> Table:
    """A column that starts with no number is left out, if `may_skip` allows it for the column's name."""
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(512))
    # Numbers are ASCII in every code page, so a title's other characters may be lost.
    with path.open(encoding=encoding, errors="replace") as file:
        lines = iter(lambda: file.readline(_MAX_LINE), "")
        head = list(islice(lines, _HEAD_LINES))
        header, is_comment, width, rows = _split_header(_rows(chain(head, lines), _delimiter(head)), may_skip)
        first = next(rows)
        kept = [i for i in range(width) if not (header and may_skip(header[i]) and parse_number(first[1][i]) is None)]
        matrix = _read_matrix(chain([first], rows), width, kept, max_bytes)
        return Table(header and [header[i] for i in kept], matrix, is_comment)
