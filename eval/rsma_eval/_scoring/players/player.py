"""A player is one seed of a policy: a function of slots, with a record of its time."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsma_env import Reference, Slots, Task
from rsma_env._types import Array
from rsma_eval._wording import pretrained_label

_TIMINGS = 7
_TIMING_BUDGET_S = 0.3

Outcome = dict[str, Array]  # the measure under its key, and events


@dataclass
class Player:
    """One seed of a policy."""

    task: Task  # as this player meets it
    reference: Reference
    decide: Callable[[Slots], Any] | None = None  # its `act` without our checks
    notes: list[str] = field(default_factory=list)  # what is known before it plays
    decisions: int = 0
    clipped: int = 0
    failure: str = ""  # why it gave up, if it may do so without ending the evaluation
    tick: Callable[[int], None] = lambda _: None  # a slow player calls it with the slots that it has played
    _seconds: list[float] = field(default_factory=list)  # for one decision, in the first batches

    @property
    def is_slow(self) -> bool:
        return False

    def remarks(self) -> list[str]:
        """For the report, once it has played."""
        return self.notes

    def begin(self, rng: np.random.Generator, first: Slots) -> None:
        """Called before each batch of episodes. `rng` is their luck, which a player may copy but not draw from."""

    def finish(self) -> None:
        """Called after the last slot."""

    def timed(self, function: Callable[[Any], Any], argument: Any, decisions: int) -> Any:
        started = time.perf_counter()
        result = function(argument)
        if len(self._seconds) < _TIMINGS:
            self._seconds.append((time.perf_counter() - started) / decisions)
        self.decisions += decisions
        return result

    def play(self, slots: Slots) -> tuple[Array | None, Outcome]:
        reference = self.reference
        count = len(slots["snr_db"])
        if reference.value or not reference.act:
            return None, self.timed(lambda one: self.task.outcome(reference, one), slots, count)
        actions = self.timed(reference.act, slots, count)
        return actions, self.task.outcome_of(slots, actions)

    def ask(self, slots: Slots) -> Array | None:
        """Its actions, outside the score."""
        if self.decide:
            return self.task.from_agent(self.decide(slots), len(slots["snr_db"]))
        return self.reference.act(slots) if self.reference.act else None

    def decision_seconds(self, slots: Slots) -> float:
        """A median, with the scoring as the warm-up. A slow reference is not played again for it."""
        count = len(slots["snr_db"])
        reference = self.reference
        decide = self.decide or reference.value or reference.act
        is_slow = min(self._seconds) * count > _TIMING_BUDGET_S / 3 and (len(self._seconds) >= 3 or not self.decide)
        if decide is None or reference.foresee or is_slow:
            return statistics.median(self._seconds)
        times: list[float] = []
        while len(times) < 3 or (len(times) < _TIMINGS and sum(times) < _TIMING_BUDGET_S):
            started = time.perf_counter()
            decide(slots)
            times.append(time.perf_counter() - started)
        return statistics.median(times) / count


@dataclass
class Policy:
    name: str
    kind: str  # "agent", "reference" (ratios are taken to it) or "baseline"
    players: list[Player]
    key: str | None = None  # of a task's reference
    is_bound: bool = False
    runs: list[Any] = field(default_factory=list)
    is_simple: bool = False  # a rule that each agent is compared with
    is_pretrained: bool = False

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        return pretrained_label(self.name) if self.is_pretrained else self.name

    def limits(self, other: "Policy") -> bool:
        """A bound that acts says nothing of an agent with another kind of action."""
        own = self.players[0]
        theirs = other.players[0]
        is_alike = own.reference.act is None or own.task.action_size == theirs.task.action_size
        return is_alike and own.reference.limits(theirs.reference)
