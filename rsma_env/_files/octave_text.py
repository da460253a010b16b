"""Octave's default format: text, with each variable's name, type and shape in comments above its values.

    # name: runs
    # type: cell
    # rows: 1
    # columns: 2
    # name: <cell-element>
    # type: complex scalar
    (1,2)

A container's members follow it with no indentation, so one that is miscounted would move all later ones to other
owners. Each known type is therefore read by its own count. For any other type, the blank lines tell: Octave ends every
variable, at every depth, with two.
"""

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NoReturn, TextIO

import numpy as np

from rsma_env._checks import InputError, show
from rsma_env._files.text import encoding_of
from rsma_env._files.variables import Variable, too_large
from rsma_env._types import Array

_START = re.compile(r"^[#%] name: .*\s+[#%] type: ", re.MULTILINE)
_KEYWORD = re.compile(r"[#%] (\w+): *(.*)")
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_TEXT = re.compile(r"(null_)?(sq_)?string")
_WITHOUT_MEMBERS = re.compile(
    r"bool|(\w+_)?range|null_matrix|(float |sparse )?(complex )?(bool |diagonal |permutation )?matrix"
)
_CELL_ELEMENT = "<cell-element>"
_PUNCTUATION_TO_SPACES = str.maketrans("(),", "   ")
_CLOSING_BLANKS = 2
_MAX_DEPTH = 32
_MAX_LINE = 2**28


def is_octave_text(start: bytes) -> bool:
    text = start.decode(encoding_of(start[:512]), errors="replace").replace("\r", "\n")
    return bool(_START.search(text))


def _placeholder(name: str) -> Variable:
    return Variable(name, (), np.dtype(object), partial(np.empty, 0), source="matlab")


def _dtype_of(kind: str) -> np.dtype:
    is_single = "float" in kind
    if "complex" in kind:
        return np.dtype(np.complex64 if is_single else np.complex128)
    return np.dtype(np.float32 if is_single else np.float64)


class _Lines:
    """A cursor on the lines that are not blank."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._number = 0
        self.current = ""  # empty at the end of the file
        self.spare_blanks = 0  # the blank lines above the current one that nothing has accounted for
        self.advance()

    def damage(self, problem: str) -> InputError:
        return InputError(f"It is truncated or damaged ({problem}, at line {self._number}).")

    def _next(self) -> str:
        self._number += 1
        return self._file.readline(_MAX_LINE)

    def advance(self) -> None:
        self.spare_blanks = 0
        self.current = self._next()
        while self.current.isspace():
            self.spare_blanks += 1
            self.current = self._next()

    @property
    def keyword(self) -> str:
        """As "rows" in "# rows: 2", or empty."""
        match = _KEYWORD.match(self.current)
        return match[1] if match else ""

    @property
    def is_inside_variable(self) -> bool:
        return bool(self.current) and self.keyword != "name"

    def value_of(self, keyword: str) -> str:
        match = _KEYWORD.match(self.current)
        if not match or match[1] != keyword:
            raise self.damage(f"'# {keyword}:' is missing")
        # Bytes that are not UTF-8 were kept only to be counted.
        return match[2].strip().encode(errors="replace").decode()

    def take(self, keyword: str) -> str:
        value = self.value_of(keyword)
        self.advance()
        return value

    def count(self, text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text):
            raise self.damage(f"{show(text)} is no length")
        return int(text)

    def take_count(self, keyword: str) -> int:
        return self.count(self.take(keyword))

    def skip_to_name(self) -> None:
        while self.is_inside_variable:
            self.advance()

    def skip_bytes(self, size: int) -> None:
        """Past a text that starts on the next line. It may hold lines that look like keywords."""
        is_from_windows = self.current.endswith("\r\n")  # there, each line's end has grown by a byte
        left = size
        passed_a_name = False
        while left > 0:
            line = self._next()
            if not line:
                break
            if is_from_windows:
                line = line.replace("\r\n", "\n")
            left -= len(line.encode(errors="surrogateescape"))
            passed_a_name |= line.startswith(("# name:", "% name:"))
        if passed_a_name and left not in (0, -1):  # -1 is the line's end that follows the text
            raise self.damage("a text differs from its stated length")
        self.advance()
        if left == 0:
            self.spare_blanks -= 1


class _Parser:
    def __init__(self, lines: _Lines, max_bytes: float) -> None:
        self._lines = lines
        self._max_bytes = max_bytes
        self._held_bytes = 0

    def variables(self) -> Iterator[Variable]:
        self._lines.skip_to_name()
        while self._lines.current:
            yield from self._member("", depth=0)
            self._lines.skip_to_name()

    def _member(self, owner: str, depth: int) -> Iterator[Variable]:
        """A variable of the file, or a field of a struct."""
        name = self._lines.take("name")
        if name == _CELL_ELEMENT:
            raise self._lines.damage("an element stands outside its cell")
        yield from self._value(f"{owner}.{name}" if owner else name, depth)

    def _element(self, label: str, depth: int) -> Iterator[Variable]:
        name = self._lines.take("name")
        if name != _CELL_ELEMENT:
            raise self._lines.damage(f"{show(name)} stands in the place of {label!r}")
        yield from self._value(label, depth)

    def _value(self, name: str, depth: int) -> Iterator[Variable]:
        """From the line with the type to the next variable."""
        if depth > _MAX_DEPTH:
            raise self._lines.damage("it is nested too deeply")
        kind = self._lines.take("type").removeprefix("global ")
        if _NUMBERS.fullmatch(kind):
            yield self._array(name, kind)
        elif kind == "lazy_index":  # from find or sort: it wraps one matrix
            self._lines.take("name")
            yield from self._value(name, depth + 1)
        else:
            yield _placeholder(name)
            yield from self._contents(name, kind, depth + 1)
        self._lines.spare_blanks -= _CLOSING_BLANKS

    def _contents(self, name: str, kind: str, depth: int) -> Iterator[Variable]:
        if kind == "cell":
            yield from self._elements(name, depth)
        elif kind == "scalar struct":
            for _ in range(self._member_count()):
                yield from self._member(name, depth)
        elif kind == "struct":
            for _ in range(self._member_count()):
                yield from self._field_of_struct_array(name, depth)
        elif _TEXT.fullmatch(kind):
            self._skip_text()
        elif kind in ("function handle", "class"):
            for _ in range(self._member_count()):
                self._skip_variable(name, depth)
        elif _WITHOUT_MEMBERS.fullmatch(kind):
            self._lines.skip_to_name()
        else:
            self._skip_unknown(name, kind, depth)

    def _elements(self, cell: str, depth: int) -> Iterator[Variable]:
        for index in range(1, math.prod(self._shape()) + 1):
            yield from self._element(f"{cell}{{{index}}}", depth)

    def _field_of_struct_array(self, owner: str, depth: int) -> Iterator[Variable]:
        """It is a cell, with an element for each struct."""
        field = self._lines.take("name")
        if self._lines.take("type") != "cell":
            raise self._lines.damage(f"{show(field)} is no field of {owner!r}")
        count = math.prod(self._shape())
        for index in range(1, count + 1):
            label = f"{owner}({index}).{field}" if count > 1 else f"{owner}.{field}"
            yield from self._element(label, depth)
        self._lines.spare_blanks -= _CLOSING_BLANKS

    def _member_count(self) -> int:
        """It moves on to the first member."""
        count = 0
        while self._lines.is_inside_variable:
            if self._lines.keyword == "length":
                count = self._lines.take_count("length")
            elif self._lines.keyword == "rows":  # a handle to a subfunction, with a bare cell of its parents
                count = math.prod(self._shape())
                self._lines.skip_to_name()
            else:
                self._lines.advance()
        return count

    def _skip_variable(self, owner: str, depth: int) -> None:
        self._lines.take("name")
        for _ in self._value(owner, depth):
            pass

    def _skip_text(self) -> None:
        lines = self._lines
        if lines.keyword == "ndims":
            lines.advance()
            lines.skip_bytes(math.prod(map(lines.count, lines.current.split())))
        while lines.is_inside_variable:
            if lines.keyword == "length":  # one for each row
                lines.skip_bytes(lines.count(lines.value_of("length")))
            else:
                lines.advance()

    def _skip_unknown(self, name: str, kind: str, depth: int) -> None:
        """A variable that follows with no blank line to spare is inside it."""
        lines = self._lines
        lines.skip_to_name()
        if not lines.current:
            return
        while lines.current and lines.spare_blanks == 0:
            self._skip_variable(name, depth)
            lines.skip_to_name()
        if lines.spare_blanks < _CLOSING_BLANKS:
            raise InputError(
                f"{name!r} has the unknown type {show(kind)}, and the blank lines do not show where it ends. "
                "Save the channels without it, or with: save -v7 channels.mat H"
            )

    def _shape(self) -> tuple[int, ...]:
        lines = self._lines
        if lines.keyword != "ndims":
            rows = lines.take_count("rows")
            columns = lines.take_count("columns")
            if columns == 0:  # each row is an empty line
                lines.spare_blanks -= rows
            return rows, columns
        rank = lines.take_count("ndims")
        shape = tuple(map(lines.count, lines.current.split()))
        if len(shape) != rank or not 0 < rank <= _MAX_DEPTH:
            raise lines.damage("the shape is not whole")
        lines.advance()
        return shape

    def _array(self, name: str, kind: str) -> Variable:
        is_row_by_row = self._lines.keyword == "rows"
        shape = (1, 1) if kind.endswith("scalar") else self._shape()
        dtype = _dtype_of(kind)
        is_complex = dtype.kind == "c"
        count = math.prod(shape) * (2 if is_complex else 1)
        if count == 0:
            return _placeholder(name)
        needed_bytes = self._held_bytes + 8 * count
        if needed_bytes > self._max_bytes:  # a smaller variable may be the one that is wanted
            self._lines.skip_to_name()
            return Variable(name, shape, dtype, partial(self._refuse_size, name, needed_bytes), source="matlab")
        self._held_bytes = needed_bytes
        flat = self._numbers(name, count).view(np.complex128 if is_complex else np.float64)
        with np.errstate(over="ignore"):
            values = flat.astype(dtype, copy=False).reshape(shape, order="C" if is_row_by_row else "F")
        return Variable(name, shape, dtype, lambda: values, source="matlab")

    def _refuse_size(self, name: str, size: int) -> NoReturn:
        raise too_large(f"The file up to {name!r}", size, self._max_bytes)

    def _numbers(self, name: str, count: int) -> Array:
        lines = self._lines
        numbers = array("d")
        while lines.current and lines.current[0] not in "#%" and len(numbers) <= count:
            if not lines.current.endswith(("\n", "\r", ")")):
                raise lines.damage("it ends in the middle of a line")
            words = lines.current.translate(_PUNCTUATION_TO_SPACES).replace("NA", "NaN").split()
            try:
                numbers.extend(map(float, words))
            except ValueError:
                raise lines.damage(f"{show(lines.current.strip())} is not made of numbers") from None
            lines.advance()
        if len(numbers) != count:
            raise lines.damage(f"{name!r} has {len(numbers):,} numbers where its shape needs {count:,}")
        return np.frombuffer(numbers)


@contextmanager
def open_octave_text(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(512))
    # A text's length is given in bytes, so neither its bytes nor its lines' ends may be changed in reading.
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        variables = list(_Parser(_Lines(file), max_bytes).variables())
    yield variables
