"""What the battery and the queues share: episodes that end, and references that are fitted when first played."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Policy, Task
from rsma_env._tasks.sequential.law import Pins, why_slots_depend
from rsma_env._types import Array, Slots

MOST_STAGES = 1024  # with more slots left, a program acts as with this many
_PINNED = ("snr_db", "weak_user_db")


class PlannedTask(Task):
    defaults: ClassVar = {"episode_length": 64, "snr_db": 10.0, "weak_user_db": -5.0}
    terminates = True

    @property
    def stage_count(self) -> int:
        return min(self.episode_length, MOST_STAGES)

    def stages_of(self, slots: Slots) -> Array:
        """The slots that follow each of these, as far as a program looks."""
        return (slots["slots_left"] - 1).clip(0, self.stage_count - 1)

    def reconstruct_channels_and_time(self, observations: Array) -> Slots:
        slots_left = np.rint(observations[:, -2].astype(np.float64) * self.episode_length).astype(np.int64)
        return self.encoder.reconstruct(observations) | {"slots_left": slots_left}

    def fitted(self, fit: Callable[[Pins], Policy]) -> Policy:
        """A policy that is fitted when first played, and again for each SNR or gain that a reset option brings.

        Slots that were read back from observations name no gain, and get the fit for the task's own keywords.
        """
        policies: dict[Pins, Policy] = {}
        own = {name: low for name in _PINNED for low, high in [getattr(self.source, name)] if low == high}

        def policy_for(values: Any) -> Policy:
            pins = tuple((name, float(value)) for name, value in zip(own, values, strict=True) if value != own[name])
            if pins not in policies:
                policies[pins] = fit(pins)
            return policies[pins]

        def act(slots: Slots) -> Array:
            if "weak_user_db" not in slots or all((slots[name] == value).all() for name, value in own.items()):
                return policy_for(own.values())(slots)
            settings = np.column_stack([slots[name] for name in own])
            actions, waiting = np.empty((len(settings), self.action_size)), np.ones(len(settings), dtype=bool)
            while waiting.any():
                setting = settings[waiting.argmax()]
                rows = (settings == setting).all(1)
                actions[rows], waiting[rows] = policy_for(setting)(take_rows(slots, rows)), False
            return actions

        return act

    def optimum(self, pins: Pins = (), refinement: int = 1) -> Policy:
        """The policy of the task's dynamic program. `refinement` multiplies its grid and its sample of channels."""
        raise NotImplementedError

    def program_reference(self, state: str) -> Reference:
        """The yardstick, which is called the optimum only where the program's assumptions hold."""
        remark = f"It comes from dynamic programming over {state}"
        if reason := why_slots_depend(self.source):
            caveat = f"it takes slots to be independent, but {reason}"
        elif self.episode_length > MOST_STAGES:
            caveat = f"it looks only {MOST_STAGES:,} slots ahead"
        else:
            remark += ". It is the best on average, so a policy may beat it in single episodes."
            if self.source.samples:
                remark += " It knows the data's channels, which are drawn independently and not in their order."
            return Reference("causal optimum", self.fitted(self.optimum), is_yardstick=True, remark=remark)
        remark += f". Here it is only a baseline, which an agent may beat: {caveat}."
        return Reference("dynamic program (baseline)", self.fitted(self.optimum), is_yardstick=True, remark=remark)
