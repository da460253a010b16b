"""The numbers of an action that decide the precoders."""

from typing import NamedTuple

import numpy as np

from rsma_env._types import Array

USER_NUMBERS = ("loading", "power", "common weight, real", "common weight, imaginary")


class Numbers(NamedTuple):
    """A part of an action, with one entry for each number."""

    names: tuple[str, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]

    @classmethod
    def within(cls, names: tuple[str, ...], low: float, high: float) -> "Numbers":
        return cls(names, (low,) * len(names), (high,) * len(names))

    def then(self, other: "Numbers") -> "Numbers":
        return Numbers(self.names + other.names, self.lows + other.lows, self.highs + other.highs)

    @property
    def bounds(self) -> tuple[float, float] | tuple[Array, Array]:
        """As `action_bounds`."""
        if len(set(self.lows)) == 1 and len(set(self.highs)) == 1:
            return self.lows[0], self.highs[0]
        return np.array(self.lows), np.array(self.highs)


SPLIT = Numbers.within(("t",), 0.0, 1.0)
SPENDING = Numbers.within(("share of the budget that is sent",), 0.0, 1.0)


def structured_numbers(users: int) -> Numbers:
    names = tuple(f"user {k + 1}'s {name}" for k in range(users) for name in USER_NUMBERS)
    return SPLIT.then(Numbers.within(names, 0.0, 1.0))


def raw_numbers(users: int, antennas: int) -> Numbers:
    streams = (*(f"stream {k + 1}" for k in range(users)), "common stream")
    entries = [f"{stream}, antenna {a + 1}" for stream in streams for a in range(antennas)]
    names = tuple(f"{entry}, {part}" for part in ("real", "imaginary") for entry in entries)
    return Numbers.within(names, -1.0, 1.0)
