"""The slots that each player met, kept once wherever all met the same."""

import numpy as np

from rsma_env import Task
from rsma_env._types import Array
from rsma_eval._scoring.turns import Step


def _is_numeric(entry: object, count: int) -> bool:
    return isinstance(entry, np.ndarray) and entry.dtype.kind in "fiubc" and entry.shape[:1] == (count,)


class SlotEntries:
    """Every entry of the slots: the draws, the state, and what the task derives from the channels."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._parts: dict[str, list[Array]] = {}  # each (1 or owners, episodes, ...)
        self._owners: list[int] = []  # the players whose slots are their own
        self._players = 0
        self._steps = 0

    def add(self, step: Step) -> None:
        self._steps += 1
        self._players = len(step.slots)
        self._owners = [0]
        if self._task.has_state:
            self._owners = [player for player in range(self._players) if step.has_own_state(player)]

        met = [step.slots[player] for player in self._owners]
        for name, first in met[0].items():
            if not _is_numeric(first, len(step.values)) or not all(name in slots for slots in met):
                continue
            is_shared = all(slots[name] is first or np.array_equal(slots[name], first) for slots in met)
            part = first[None] if is_shared else np.stack([slots[name] for slots in met])
            self._parts.setdefault(name, []).append(part)

    def _of_every_player(self, parts: list[Array]) -> Array:
        """NaN for a player whose states are not known."""
        owned = np.concatenate([np.broadcast_to(part, (len(self._owners), *part.shape[1:])) for part in parts], axis=1)
        if len(self._owners) == self._players:
            return owned
        entry = np.full((self._players, *owned.shape[1:]), np.nan, np.result_type(owned, np.float64))
        entry[self._owners] = owned
        return entry

    def take(self) -> dict[str, Array]:
        """Each as (1, slots, ...) if all met the same, or else (players, slots, ...), which a state always is."""
        entries = {}
        for name in list(self._parts):
            parts = self._parts.pop(name)
            if len(parts) < self._steps:  # only some slots had it
                continue
            is_shared = name not in self._task.state and all(len(part) == 1 for part in parts)
            entries[name] = np.concatenate(parts, axis=1) if is_shared else self._of_every_player(parts)
        return entries
