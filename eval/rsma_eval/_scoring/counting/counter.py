"""From played slots to what the tally counts: single slots, or for a task with state whole episodes."""

import numpy as np

from rsma_env._types import Array
from rsma_eval._scoring.counting.tally import RATE_UNIT, Tally
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._scoring.turns import Step


def outage_rate_of(setting: Setting) -> float | None:
    """None if the measure is no rate."""
    measure = setting.task.measure
    return setting.outage_rate if measure.unit == RATE_UNIT and measure.more_is_better else None


def happened(amounts: Array) -> Array:
    """1 where an event is above 0 and 0 elsewhere. What was not reported stays NaN."""
    return np.sign(amounts).clip(min=0.0)


class Counter:
    def __init__(self, setting: Setting, policies: list[Policy], tally: Tally) -> None:
        self._task = setting.task
        self._policies = policies
        self._tally = tally
        self._outage_rate = outage_rate_of(setting)
        self._length = self._task.episode_length if self._task.has_state else 1
        self._steps_a_batch = self._task.episode_length * len(setting.snr_points)
        self._steps = 0
        self._sums: dict[str, Array] = {}  # over the slots of the episodes under way

    def _shares(self, step: Step) -> dict[str, Array]:
        """By their keys in a row. Each is decided in its own slot, before any mean is taken."""
        shares = {f"{name}_share": happened(amounts) for name, amounts in step.events.items()}
        if self._outage_rate is not None:
            shares["outage"] = step.values < self._outage_rate
        return shares

    def _require_bounds(self, values: Array) -> None:
        policies = self._policies
        best_seed = np.max if self._task.measure.more_is_better else np.min
        columns = zip(policies, self._tally.columns, strict=True)
        best = {one.name: best_seed(values[:, own], axis=1) for one, own in columns}
        for policy in policies:
            if policy.is_bound:
                limited = {other.name: best[other.name] for other in policies if policy.limits(other)}
                self._task.require_bound(policy.name, best[policy.name], limited)

    def _count(self, step: Step, values: Array, shares: dict[str, Array]) -> None:
        self._require_bounds(values)
        self._tally.add_slots(values, step.slots[0]["snr_db"], step.strategies, shares)

    def _add_to_episodes(self, step: Step) -> None:
        for name, numbers in {"values": step.values, **self._shares(step)}.items():
            self._sums[name] = self._sums.get(name, 0.0) + numbers

        if self._steps % self._length == 0:
            means = {name: total / self._length for name, total in self._sums.items()}
            self._sums = {}
            self._count(step, means.pop("values"), means)

    def add(self, step: Step) -> None:
        self._steps += 1
        if self._length == 1:
            self._count(step, step.values, self._shares(step))
        else:
            self._add_to_episodes(step)

        if self._steps % self._steps_a_batch == 0:  # the SNR points of a batch are the same episodes
            self._tally.end_episodes()
