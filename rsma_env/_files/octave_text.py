"""Octave's default format: text, with each variable's name, type and shape in comments above its values."""

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np

from rsma_env._checks import InputError, show
from rsma_env._files.text import encoding_of
from rsma_env._files.variables import Variable, check_size
from rsma_env._types import Array

_START = re.compile(r"^[#%] name: .*\s+[#%] type: ", re.MULTILINE)
_KEYWORD = re.compile(r"[#%] (\w+): *(.*)")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(matrix|scalar)")
_BLANKS = str.maketrans("(),", "   ")
_MAX_DEPTH, _MAX_LINE = 32, 2**28


def is_octave_text(start: bytes) -> bool:
    text = start.decode(encoding_of(start[:512]), errors="replace").replace("\r", "\n")
    return bool(_START.search(text))


def _placeholder(name: str) -> Variable:
    return Variable(name, (), np.dtype(object), partial(np.empty, 0), source="matlab")


class _Parser:
    def __init__(self, file: TextIO, max_bytes: float) -> None:
        self._file, self._max_bytes, self._held = file, max_bytes, 0
        self._number, self.line = 0, ""
        self._advance()

    def _damage(self, problem: str) -> InputError:
        return InputError(f"It is truncated or damaged ({problem}, at line {self._number}).")

    def _advance(self) -> None:
        """To the next line that is not blank. At the end, `line` is empty."""
        while (line := self._file.readline(_MAX_LINE)).isspace():
            self._number += 1
        self._number += 1
        self.line = line

    def _keyword(self) -> tuple[str, str]:
        match = _KEYWORD.match(self.line)
        return (match[1], match[2].strip()) if match else ("", "")

    def _take(self, keyword: str) -> str:
        found, value = self._keyword()
        if found != keyword:
            raise self._damage(f"'# {keyword}:' is missing")
        self._advance()
        return value

    def _count(self, text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,18}", text):
            raise self._damage(f"{show(text)} is no length")
        return int(text)

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """And whether the values come in Octave's own order, not row by row."""
        if self._keyword()[0] != "ndims":
            return (self._count(self._take("rows")), self._count(self._take("columns"))), False
        rank, shape = self._count(self._take("ndims")), tuple(map(self._count, self.line.split()))
        if len(shape) != rank or not 0 < rank <= _MAX_DEPTH:
            raise self._damage("the shape is not whole")
        self._advance()
        return shape, True

    def skip_to_name(self) -> int:
        """Returns the last length that it passed."""
        length = 0
        while self.line and (keyword := self._keyword())[0] != "name":
            length = self._count(keyword[1]) if keyword[0] == "length" else length
            self._advance()
        return length

    def _skip_text(self) -> None:
        """By its length, since it may hold lines that look like keywords."""
        while self.line and (keyword := self._keyword())[0] != "name":
            left = self._count(keyword[1]) if keyword[0] == "length" else 0
            while left > 0 and (line := self._file.readline(_MAX_LINE)):
                left, self._number = left - len(line.encode()), self._number + 1
            self._advance()

    def _values(self, name: str, count: int) -> Array:
        values = array("d")
        while self.line and self.line[0] not in "#%" and len(values) <= count:
            if not self.line.endswith(("\n", ")")):
                raise self._damage("it ends in the middle of a line")
            try:
                values.extend(map(float, self.line.translate(_BLANKS).replace("NA", "NaN").split()))
            except ValueError:
                raise self._damage(f"{show(self.line.strip())} is not made of numbers") from None
            self._advance()
        if len(values) != count:
            raise self._damage(f"{name!r} has {len(values):,} numbers where its shape needs {count:,}")
        return np.frombuffer(values)

    def _too_large(self, name: str, size: int) -> Array:
        check_size(f"The file up to {name!r}", size, self._max_bytes)
        raise AssertionError

    def _array(self, name: str, kind: str) -> Variable:
        shape, by_column = ((1, 1), True) if kind.endswith("scalar") else self._shape()
        parts = 2 if "complex" in kind else 1
        dtype = np.dtype(f"{'fc'[parts - 1]}{parts * (4 if 'float' in kind else 8)}")
        count = parts * math.prod(shape)
        if not count:
            return _placeholder(name)
        if (size := self._held + 8 * count) > self._max_bytes:
            self.skip_to_name()
            return Variable(name, shape, dtype, partial(self._too_large, name, size), source="matlab")
        self._held = size
        values = self._values(name, count).view(np.complex128 if parts == 2 else np.float64)
        with np.errstate(over="ignore"):
            values = values.astype(dtype, copy=False).reshape(shape, order="F" if by_column else "C")
        return Variable(name, shape, dtype, lambda: values, source="matlab")

    def _head(self) -> tuple[str, str]:
        return self._take("name"), self._take("type").removeprefix("global ")

    def variable(self, owner: str = "", depth: int = 0) -> Iterator[Variable]:
        name, kind = self._head()
        if depth > _MAX_DEPTH:
            raise self._damage("it is nested too deeply")
        name = owner if name == "<cell-element>" else f"{owner}.{name}".lstrip(".")
        if _NUMERIC.fullmatch(kind):
            yield self._array(name, kind)
            return
        yield _placeholder(name)
        if kind == "cell":
            for i in range(1, math.prod(self._shape()[0]) + 1):
                yield from self.variable(f"{name}{{{i}}}", depth + 1)
        elif kind == "struct":  # an array: each field is a cell
            for _ in range(self.skip_to_name()):
                field, count = self._head()[0], math.prod(self._shape()[0])
                for i in range(1, count + 1):
                    yield from self.variable(f"{name}{f'({i})' if count > 1 else ''}.{field}", depth + 1)
        elif "string" in kind:
            self._skip_text()
        else:  # a struct's fields, or what a function handle or an object holds
            for _ in range(self.skip_to_name()):
                members = list(self.variable(name, depth + 1))
                yield from members if kind == "scalar struct" else ()


@contextmanager
def open_octave_text(path: Path, max_bytes: float, variable: str | None) -> Iterator[list[Variable]]:
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(512))
    variables: list[Variable] = []
    with path.open(encoding=encoding, errors="replace") as file:
        parser = _Parser(file, max_bytes)
        parser.skip_to_name()
        while parser.line:
            variables += parser.variable()
            parser.skip_to_name()
    yield variables
