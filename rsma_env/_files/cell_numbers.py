"""The number in one cell of a table, as people and their tools spell it."""

import re

from rsma_env._checks import InputError

_TIDY = str.maketrans({"−": "-", " ": None, "\t": None, "\xa0": None, "*": None, "\x1a": None})
_FROM_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type ASCII
_MISSING = {"", "na", "n/a", "#n/a", "null", "missing"}  # from R, spreadsheets, databases and Julia
_HAS_VALUE = re.compile(r"\d|nan|inf")  # Python would read a bare "j" as a number
_SPLIT_NUMBER = re.compile(r"[\d.,]\s+[\d.,]|_")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_JULIA_EXPONENT = re.compile(r"(?<=\d)f(?=[+-]?\d)")  # as in 1.0f-3


def _in_pythons_spelling(cell: str) -> str:
    text = cell.translate(_TIDY).lower()
    text = text.replace(",", ".").replace("+-", "-")
    text = text.replace("im", "i").replace("i)", "j)")
    if "f" in text:
        text = _JULIA_EXPONENT.sub("e", text)
    return text[:-1] + "j" if text.endswith("i") else text


def parse_number(cell: str) -> complex | None:
    """Reads 1+2i, 1+2j, (1+2j) and 1 + 2im, with a decimal point or comma."""
    if not cell.isascii():
        cell = cell.translate(_FROM_FULL_WIDTH)
    text = _in_pythons_spelling(cell)
    try:
        value = complex(text)
    except ValueError:
        return None
    if "(" in text and "j" not in text:  # a spreadsheet's way to write a negative number
        return None
    if not _HAS_VALUE.search(text) or _SPLIT_NUMBER.search(cell):
        return None
    return value


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


class DecimalMarks:
    """1,234 is about one or about a thousand. The rest of the file must say which."""

    def __init__(self) -> None:
        self._first_comma = ""
        self._first_point = ""
        self._comma_is_decimal = False

    def see(self, line: int, cell: str) -> None:
        if not cell.isascii():
            cell = cell.translate(_FROM_FULL_WIDTH)
        if "," in cell:
            self._first_comma = self._first_comma or f"{cell!r} on line {line}"
            self._comma_is_decimal |= not _THOUSANDS.fullmatch(cell.strip())
        if "." in cell and not self._first_point:
            self._first_point = f"{cell!r} on line {line}"

    def check(self) -> None:
        if self._first_comma and self._first_point:
            raise InputError(
                f"It mixes commas ({self._first_comma}) and points ({self._first_point}). Use one decimal mark only."
            )
        if self._first_comma and not self._comma_is_decimal:
            raise InputError(
                f"The comma in {self._first_comma} may mark decimals or thousands. Save it with decimal points."
            )
