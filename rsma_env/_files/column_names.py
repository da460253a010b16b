"""What the name of a table's column says: that it counts an axis, or which entry of the channel it holds."""

import re
from dataclasses import dataclass

from rsma_env._files.axes import ALIASES

INDEX_COLUMNS = {
    "sample", "user", "antenna", "subcarrier", "time", "slot", "packet", "snapshot", "rx_antenna",
    "realization", "realisation", "trial", "run", "drop", "frame", "symbol", "batch", "element",
}  # fmt: skip
REAL = 0
IMAGINARY = 1

_PARTS = {"re": REAL, "real": REAL, "im": IMAGINARY, "imag": IMAGINARY, "imaginary": IMAGINARY}
_OTHER_PART = {"re": "im", "real": "imag", "im": "re", "imag": "real", "imaginary": "real"}
_BARE_VALUE_NAMES = {"h", "i", "q", "r", "hi", "hq", "hr"}
_PART_WORD = re.compile(r"(?i:imaginary|imag|real|im|re)(?![a-z])")
_NUMBER = re.compile(r"[0-9]{1,9}")
_WORD = re.compile(r"[^\W\d_]+|[0-9]{1,9}")
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_INDEX_SUFFIX = re.compile(r"(?<=\w)_(index|idx|id)$")


@dataclass(frozen=True)
class Column:
    """A value column's name taken apart: "H_user2_ant1_im" is huser#ant#, numbers (2, 1), the imaginary part."""

    position: int
    name: str
    pattern: str
    numbers: tuple[int, ...]
    labels: tuple[str | None, ...]  # the axis that each number counts, where the word before it says so
    part: int | None  # REAL, IMAGINARY, or None for whole values


def _words(name: str) -> list[str]:
    """["h", "user", "2"] for H_user2 and for hUser2."""
    return _WORD.findall(_CAMEL_CASE_BREAK.sub(" ", name).lower())


def index_name(name: str) -> str:
    """The axis that a column of this name would count: "user" for "UE index"."""
    plain = _INDEX_SUFFIX.sub("", "_".join(_words(name)))
    return ALIASES.get(plain, plain)


def value_column(position: int, name: str) -> Column:
    part = next((_PARTS[word] for word in _words(name) if word in _PARTS), None)
    pattern = ""
    numbers = []
    labels = []
    previous = ""
    for word in _words(name):
        if word in _PARTS:
            continue
        if word.isdecimal():
            axis = ALIASES.get(previous, previous)
            is_known = axis in INDEX_COLUMNS and axis != "element"  # which may be the element of an antenna array
            labels.append(axis if is_known else None)
            numbers.append(int(word))
        pattern += "#" if word.isdecimal() else word
        previous = word
    return Column(position, name, pattern or "value", tuple(numbers), tuple(labels), part)


def may_be_remarks(name: str) -> bool:
    """Nothing in the name says that the column belongs to the channels."""
    if "".join(_words(name)) in _BARE_VALUE_NAMES:
        return False
    column = value_column(0, name)
    return not column.numbers and column.part is None and index_name(name) not in INDEX_COLUMNS


def name_of_missing(columns: list[Column], key: tuple[float, ...]) -> str:
    """What a column would be called, going by the others. `key` has its numbers, and then its part if it is one."""
    has_part = len(key) > len(columns[0].numbers)
    part = key[-1] if has_part else None
    model = next((column for column in columns if column.part == part), columns[0])
    numbers = iter(key)

    def next_number(old: re.Match[str]) -> str:
        digits = len(old[0]) if old[0].startswith("0") else 1
        return f"{next(numbers):0{digits}}"

    def other_part(old: re.Match[str]) -> str:
        return _OTHER_PART.get(old[0].lower(), old[0])

    name = _NUMBER.sub(next_number, model.name)
    if model.part != part:
        name = _PART_WORD.sub(other_part, name)
    return repr(name)
