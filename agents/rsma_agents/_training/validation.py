"""A fixed set of slots that neither training nor evaluation draws."""

import copy
from collections.abc import Callable

import numpy as np

from rsma_agents._streams import random_stream
from rsma_env import Reference, Slots, Task, best_constant
from rsma_env._types import Array

# Limits that keep a validation short beside the training between two of them.
_MOST_CHANNEL_ENTRIES = 2**22
_MOST_SLOTS_WITH_STATE = 2**17
_CHECKED_EPISODES = 256  # on which a bound is checked


def ratio_to(yardstick: float, value: float) -> float:
    """1 at the yardstick, and rising with `value` whatever their signs: 1 + (value − yardstick) / |yardstick|.

    A yardstick of 0 gives no scale, so the measure's unit stands in.
    """
    if yardstick > 0.0:
        return value / yardstick
    return 1.0 + (value - yardstick) / (abs(yardstick) or 1.0)


def _first_slots(task: Task, episodes: int, rng: np.random.Generator) -> Slots:
    count = min(episodes, _MOST_CHANNEL_ENTRIES // task.source.entries_in_a_slot)
    if task.test_slots < Task.test_slots:  # its yardstick is slow
        count = min(count, task.test_slots)
    if task.has_state:
        count = min(count, _MOST_SLOTS_WITH_STATE // task.episode_length)
        return task.begin(rng, max(count, 1))
    if task.source.samples:
        rows = task.source.samples.spread(count)
        return task.begin(rng, len(rows), rows=rows)
    return task.begin(rng, count)


class Validation:
    """Without a state, one slot stands for an episode."""

    def __init__(self, task: Task, episodes: int, seed: int) -> None:
        self.task = task
        self._rng = random_stream(seed, "validation")
        self._first = _first_slots(task, episodes, self._rng)
        if task.yardsticks:
            yardstick = task.all_references[task.yardsticks[0]]
        else:
            yardstick = best_constant(task, random_stream(seed, "fit"))
        self._yardstick_worth = self._mean_worth(yardstick)
        self._check_bounds()

    def _check_bounds(self) -> None:
        """A wrong bound should stop a run before it trains, and not in its report."""
        references = self.task.all_references.values()
        bounds = [one for one in references if one.is_bound]
        if not bounds:
            return
        measures = {one.label: self._first_measures(one) for one in references}
        for bound in bounds:
            limited = {one.label: measures[one.label] for one in references if bound.limits(one)}
            self.task.require_bound(bound.label, measures[bound.label], limited)

    def _first_measures(self, policy: Reference) -> Array:
        task = self.task
        first = {name: values[:_CHECKED_EPISODES] for name, values in self._first.items()}
        if task.has_state:
            return task.episode_values(policy, copy.deepcopy(self._rng), first).mean(0)
        return task.outcome(policy, first)[task.measure.key]

    def _mean_worth(self, policy: Reference) -> float:
        task = self.task
        first = dict(self._first)
        if task.has_state:
            worths = task.episode_worths(policy, copy.deepcopy(self._rng), first).mean(0)
        else:
            worths = task.worth_of(task.outcome(policy, first))
        return float(worths.mean())

    def ratio(self, worth: float) -> float:
        return ratio_to(self._yardstick_worth, worth)

    def score(self, network: Callable[[Array], Array]) -> tuple[float, float]:
        """The mean `worth`, and its ratio to the yardstick's."""
        task = self.task

        def act(slots: Slots) -> Array:
            actions = network(task.observe(slots))
            return task.from_agent(actions, len(slots["snr_db"]))

        worth = self._mean_worth(Reference("", act))
        return worth, self.ratio(worth)
