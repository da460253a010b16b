"""Agents that play a whole batch of episodes at once, slot by slot."""

import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_env import Reference, Slots, Task
from rsma_env._checks import InputError
from rsma_env._types import Array
from rsma_eval._scoring.players.batching import Batcher
from rsma_eval._scoring.players.calling import Predictor
from rsma_eval._scoring.players.player import Player

Observe = Callable[[Slots], Array]


class AgentPlayer(Player):
    """Checks what an agent chooses, and counts what had to be clipped."""

    def __init__(self, name: str, env_id: str, task: Task) -> None:
        super().__init__(task, Reference(name, self._act))
        self.name = name
        self._env_id = env_id
        self._space = task.action_space()

    def _choose(self, slots: Slots) -> Any:
        """Actions in the agent's own space."""
        raise NotImplementedError

    def _act(self, slots: Slots) -> Array:
        chosen = self._choose(slots)
        try:
            actions = self.task.from_agent(chosen, len(slots["snr_db"]))
        except InputError as error:
            raise InputError(f"{self.name} does not fit {self._env_id}. {error}") from None
        given = np.reshape(chosen, actions.shape).astype(np.float32)
        is_outside = (given < self._space.low) | (given > self._space.high)
        self.clipped += int(np.count_nonzero(is_outside.any(-1)))
        return actions

    def ask(self, slots: Slots) -> Array | None:
        """An agent whose choice depends on the slots before cannot be asked out of turn."""
        return super().ask(slots) if self.decide else None


class MemorylessPlayer(AgentPlayer):
    def __init__(self, name: str, env_id: str, task: Task, observe: Observe, batcher: Batcher) -> None:
        super().__init__(name, env_id, task)
        self._observe = observe
        self._batcher = batcher
        self.decide = lambda slots: batcher.unchecked(observe(slots))

    def _choose(self, slots: Slots) -> Any:
        return self._batcher(self._observe(slots))

    def remarks(self) -> list[str]:
        return [*self.notes, *self._batcher.remarks(self.name)]


class RecurrentPlayer(AgentPlayer):
    """Each row of the batch is one episode, so each row of its state is that episode's memory."""

    def __init__(self, name: str, env_id: str, task: Task, observe: Observe, predictor: Predictor) -> None:
        super().__init__(name, env_id, task)
        self._observe = observe
        self._predictor = predictor
        self._state: Any = None
        self._is_first_slot = True

    def begin(self, rng: np.random.Generator, first: Slots) -> None:
        self._state = None
        self._is_first_slot = True

    def _choose(self, slots: Slots) -> Any:
        starts = np.full(len(slots["snr_db"]), self._is_first_slot)
        actions, self._state = self._predictor(self._observe(slots), self._state, starts)
        self._is_first_slot = False
        return actions

    def decision_seconds(self, slots: Slots) -> float:
        return statistics.median(self._seconds)
