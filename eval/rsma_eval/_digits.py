"""Numbers as text, with the digits that their interval leaves meaningful."""

import math
from collections.abc import Iterable
from typing import NamedTuple

_MOST_DIGITS = 6  # significant ones, however narrow the interval is
_TWO_DIGITS_BELOW = 3.0  # a margin that starts with 1 or 2 keeps a second digit, or rounding could double it
_NEARLY_EQUAL = 0.8  # margins this close are shown as ± the larger
_NEGLIGIBLE = 1e-3  # of the last digit: the rounding error of sums, and no interval
_EXACT_DIGITS = 8  # of the largest mean. Below them, figures of that size hold only rounding errors
_SMALL_DIGITS = 4  # of a mean that is far smaller, as an error rate may be
_DOUBLE_NOISE = 1e-14  # of the largest mean: what is left of 0 after sums in double precision
_SLACK = 1e-9  # of the last digit, so that 0.1 + 0.2 does not round outwards to 0.4


class Rounded(NamedTuple):
    """A figure and its interval. The last three are empty without an interval."""

    value: str
    margin: str = ""  # "±0.04", or "+0.02/-0.07" if the interval is lopsided
    low: str = ""
    high: str = ""

    def __str__(self) -> str:
        return f"{self.value} {self.margin}".rstrip()


def decimals_for_digits(number: float, digits: int) -> int:
    """The decimal places that give `number` so many significant digits. Negative for tens, hundreds and so on."""
    return digits - 1 - math.floor(math.log10(abs(number))) if number else 0


def decimals_for_margin(margin: float) -> int:
    """The place of the margin's first digit, or of its second if the first is 1 or 2."""
    first = decimals_for_digits(margin, 1)
    return first + 1 if margin * 10.0**first < _TWO_DIGITS_BELOW - _SLACK else first


def finest_decimals(means: Iterable[float]) -> int:
    """The decimal place below which a measure with these means holds only rounding errors."""
    sizes = [abs(mean) for mean in means]
    largest = max(sizes) or 1.0
    smallest = min((size for size in sizes if size > _DOUBLE_NOISE * largest), default=largest)
    return max(decimals_for_digits(largest, _EXACT_DIGITS), decimals_for_digits(smallest, _SMALL_DIGITS))


def fixed(number: float, decimals: int) -> str:
    return f"{round(number, decimals):z.{max(decimals, 0)}f}"


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


def significant(number: float, digits: int, finest: int | None = None) -> str:
    """For a figure without an interval. `finest` is the most decimal places to show."""
    decimals = decimals_for_digits(number, digits)
    text = fixed(number, decimals if finest is None else min(decimals, finest))
    return text if float(text) else "0"


def _upwards(number: float, decimals: int) -> float:
    return math.ceil(number * 10.0**decimals - _SLACK) / 10.0**decimals


def _margin_text(below: float, above: float, decimals: int) -> str:
    down = fixed(_upwards(below, decimals), decimals)
    up = fixed(_upwards(above, decimals), decimals)
    if down == up or min(below, above) >= _NEARLY_EQUAL * max(below, above):
        return f"±{up if above > below else down}"
    return f"+{up}/-{down}"


def by_interval(
    value: float, low: float | None, high: float | None, finest: int | None = None, shows_sign: bool = False
) -> Rounded:
    """`value` to the place where its interval makes the digits noise. Margins and ends are rounded outwards.

    Args:
        low, high: the interval's ends, or None if there is none.
        finest: the most decimal places to show, for a figure that may be 0 but for rounding errors.
        shows_sign: if the interval is above 0, its value and its lower end get the digits that show it.
    """
    below = 0.0 if low is None else value - low
    above = 0.0 if high is None else high - value
    margin = max(below, above)

    most = decimals_for_digits(max(abs(value), margin), _MOST_DIGITS)
    if finest is not None:
        most = min(most, finest)
    if low is None or high is None or margin < _NEGLIGIBLE * 10.0**-most:
        return Rounded(_trimmed(fixed(value, most)))

    decimals = min(decimals_for_margin(margin), most)

    def place(number: float) -> int:
        if not shows_sign or low <= 0.0:
            return decimals
        return max(decimals, min(decimals_for_digits(number, 1), most))

    return Rounded(
        value=fixed(value, place(value)),
        margin=_margin_text(below, above, decimals),
        low=fixed(-_upwards(-low, place(low)), place(low)),
        high=fixed(_upwards(high, decimals), decimals),
    )
