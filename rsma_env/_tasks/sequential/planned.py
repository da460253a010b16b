"""What the battery and the queues share: episodes that end, and references that are fitted when first played."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import numpy as np

from rsma_env._channels.source import ChannelSource
from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Policy, Task
from rsma_env._tasks.ideal_link import REFUSED_KEYWORDS
from rsma_env._tasks.sequential.law import Pins, why_slots_depend
from rsma_env._types import Array, Slots

MOST_STAGES = 1024  # with more slots left, a program acts as with this many. Each costs time, and a table
_PINNED = ("snr_db", "weak_user_db")


class FittedPolicy:
    """A policy that is fitted when first played, and again for each SNR or gain that a reset option brings."""

    def __init__(self, fit: Callable[[Pins], Policy], source: ChannelSource, action_size: int) -> None:
        self._fit = fit
        self._action_size = action_size
        self._policies: dict[Pins, Policy] = {}
        self._own: dict[str, float] = {}  # the task's keywords that are one number. One fit serves a whole range
        for name in _PINNED:
            low, high = getattr(source, name)
            if low == high:
                self._own[name] = low

    def __call__(self, slots: Slots) -> Array:
        if self._has_own_setting(slots):
            return self._policy_for(self._own.values())(slots)

        settings = np.column_stack([slots[name] for name in self._own])
        actions = np.empty((len(settings), self._action_size))
        waiting = np.ones(len(settings), dtype=bool)
        while waiting.any():
            setting = settings[waiting.argmax()]
            rows = (settings == setting).all(1)
            policy = self._policy_for(setting)
            actions[rows] = policy(take_rows(slots, rows))
            waiting[rows] = False
        return actions

    def _has_own_setting(self, slots: Slots) -> bool:
        if "weak_user_db" not in slots:  # they were read back from observations, which name no gain
            return True
        return all((slots[name] == value).all() for name, value in self._own.items())

    def _policy_for(self, setting: Iterable[float]) -> Policy:
        named = zip(self._own, setting, strict=True)
        pins = tuple((name, float(value)) for name, value in named if value != self._own[name])
        if pins not in self._policies:
            self._policies[pins] = self._fit(pins)
        return self._policies[pins]


class PlannedTask(Task):
    """A task whose yardstick is a dynamic program. A *stage* of that is the number of slots that follow."""

    defaults: ClassVar = {"episode_length": 64, "snr_db": 10.0, "weak_user_db": -5.0}
    terminates = True
    refused_keywords = REFUSED_KEYWORDS

    @property
    def stage_count(self) -> int:
        return min(self.episode_length, MOST_STAGES)

    def stages_of(self, slots: Slots) -> Array:
        """The slots that follow each of these, as far as a program looks."""
        return (slots["slots_left"] - 1).clip(0, self.stage_count - 1)

    def reconstruct_channels_and_time(self, observations: Array) -> Slots:
        """Both tasks' observations end with the share of the slots that is left, and one over their number."""
        share_left = observations[:, -2].astype(np.float64)
        slots_left = np.rint(share_left * self.episode_length).astype(np.int64)
        return self.encoder.reconstruct(observations) | {"slots_left": slots_left}

    def fitted(self, fit: Callable[[Pins], Policy]) -> Policy:
        return FittedPolicy(fit, self.source, self.action_size)

    def optimum(self, pins: Pins = (), refinement: int = 1) -> Policy:
        """The policy of the task's dynamic program. `refinement` multiplies its grid and its sample of channels."""
        raise NotImplementedError

    def program_reference(self, state: str) -> Reference:
        """The yardstick, which is called the optimum only where the program's assumptions hold."""
        label = "causal optimum"
        remark = f"It comes from dynamic programming over {state}."
        caveat = self._why_not_optimal()
        if caveat:
            label = "dynamic program (baseline)"
            remark += f" Here it is only a baseline, which an agent may beat: {caveat}."
        else:
            remark += " It is the best on average, so a policy may beat it in single episodes."
            if self.source.samples:
                remark += " It knows the data's channels, which are drawn independently and not in their order."
        return Reference(label, self.fitted(self.optimum), is_yardstick=True, remark=remark)

    def _why_not_optimal(self) -> str | None:
        reason = why_slots_depend(self.source)
        if reason:
            return f"it takes slots to be independent, but {reason}"
        if self.episode_length > MOST_STAGES:
            return f"it looks only {MOST_STAGES:,} slots ahead"
        return None
