"""What the searches for a yardstick share: how they spend more effort, and how they bound their memory."""

import math
from collections.abc import Callable

import numpy as np

from rsma_env import _checks as checks
from rsma_env._progress import counted
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

_MOST_EFFORT = 4096
_ENTRIES_A_ROW = 64  # a larger slot and action count as several rows


class Effort:
    """A multiple of the usual work, divided evenly between more starts and more steps."""

    def __init__(self, times: int) -> None:
        self.times = checks.integer("effort", times, 1, _MOST_EFFORT)
        self._width = round(math.sqrt(self.times))

    def widened(self, starts: int) -> int:
        return starts * self._width

    def lengthened(self, steps: int) -> int:
        return steps * self.times // self._width

    def rng(self) -> np.random.Generator:
        """Each effort tries other points."""
        return np.random.default_rng(self.times - 1)


def in_parts(search: Callable[[Slots], Array], slots: Slots, action_size: int, most_slots: float) -> Array:
    """The actions that `search` finds, on at most `most_slots` small slots at a time, or fewer large ones."""
    count = len(slots["snr_db"])
    if not count:
        return np.empty((0, action_size))
    entries = action_size + sum(values[:1].size for values in slots.values())
    pieces = math.ceil(count * max(entries / _ENTRIES_A_ROW, 1.0) / most_slots)
    parts = np.array_split(np.arange(count, dtype=np.int64), min(pieces, count))
    subject = f"searching for the best actions of {count:,} slots"
    return np.concatenate([search(take_rows(slots, rows)) for rows in counted(parts, subject, "parts")])
