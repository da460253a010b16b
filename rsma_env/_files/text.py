"""Rows of cells from delimited text, as people and spreadsheets save it: its encoding, separator and Markdown."""

import codecs
import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from rsma_env._checks import InputError
from rsma_env._files.rows import HEAD_LINES, MaySkip, ParsedTable, Row, count_numbers, is_data, parse_rows
from rsma_env._types import Array

_DELIMITERS = "\t;|, "  # in the order of trying: a comma may also mark decimals, and a space may be padding
_MAX_LINE = 2**24
_SPACED_SIGN = re.compile(r" +([+-]) +(?=[\w.*+-]+(?:im|i|j)\b)")  # as in 1.0 + 2.0im
_FENCES = ("```", "~~~")
_MARKDOWN_RULE = re.compile(r"\|?(\s*:?-+:?\s*\|)+\s*:?-+:?\s*\|?")  # as in |---|--:|


class Table(NamedTuple):
    header: list[str] | None
    matrix: Array
    header_is_comment: bool  # it is not delimited as the numbers are


def encoding_of(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 3:  # UTF-16 with no mark: half of each ASCII character is zero
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _without_borders(line: str) -> str:
    """A line of a Markdown table, without the bars at its ends."""
    bare = line.strip()
    return bare[1:-1] if bare.startswith("|") and bare.endswith("|") else line


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Those that are not blank."""
    if delimiter == " ":
        lines = (_SPACED_SIGN.sub(r"\1", line) for line in lines)
    reader = csv.reader((line.strip(" \r\n\x1a") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not delimited text: {error}.") from None


def _has_numbers_when_split(lines: list[str], delimiter: str) -> bool:
    return any(count_numbers(row.cells) >= 2 and is_data(row.cells) for row in _rows(lines, delimiter))


def _delimiter(head: list[str]) -> str | None:
    return next((delimiter for delimiter in _DELIMITERS if _has_numbers_when_split(head, delimiter)), None)


def _rule_under_header(head: list[str]) -> int | None:
    """Its place, if this is a Markdown table. Further down, a row of dashes stands for missing values."""
    rule = next((index for index, line in enumerate(head) if _MARKDOWN_RULE.fullmatch(line.strip())), None)
    if rule is None or _delimiter(head[: max(rule - 1, 0)]):
        return None
    return rule


def _is_fence(line: str) -> bool:
    return line.lstrip().startswith(_FENCES)


def _inside_fence(head: list[str], rest: Iterator[str]) -> Iterator[str]:
    """The lines, with a Markdown fence and the prose around it made blank, so that each keeps its number."""
    opening = next((index for index, line in enumerate(head) if _is_fence(line)), None)
    if opening is not None and _delimiter(head[:opening]) is None:
        head = [""] * (opening + 1) + head[opening + 1 :]
    numbered = enumerate(chain(head, rest), start=1)
    for _, line in numbered:
        if _is_fence(line):
            break
        yield line
    for number, line in numbered:
        if _delimiter([line]):
            raise InputError(f"Line {number} has numbers after the fence that ends the table. Keep one table only.")


def parse_text(path: Path, max_bytes: float, may_skip: MaySkip) -> ParsedTable:
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(512))
    # Numbers are ASCII in every code page, so a title's other characters may be lost.
    with path.open(encoding=encoding, errors="replace") as file:
        lines = iter(lambda: file.readline(_MAX_LINE), "")
        lines = _inside_fence(list(islice(lines, HEAD_LINES)), lines)
        head = list(islice(lines, HEAD_LINES))
        rule = _rule_under_header(head)
        if rule is not None:
            head[rule] = ""
            head = [_without_borders(line) for line in head]
            lines = map(_without_borders, lines)
        rows = _rows(chain(head, lines), _delimiter(head) or ",")
        return parse_rows(rows, max_bytes, may_skip)


def read_table(path: Path, max_bytes: float, may_skip: Callable[[str], bool]) -> Table:
    """Read a table of numbers from delimited text, in any encoding and separator that a spreadsheet saves.

    Args:
        path: the file.
        max_bytes: refuse a table that needs more memory.
        may_skip: given the name of a column that starts with no number, whether to leave it out.

    Returns:
        The `header` (the columns' names, or None), the `matrix` (rows, columns), and `header_is_comment`, which says
        that the header is not delimited as the numbers are.
    """
    table = parse_text(path, max_bytes, may_skip)
    return Table(table.header, table.matrix, table.header_is_comment)
