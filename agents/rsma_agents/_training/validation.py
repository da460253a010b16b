"""A fixed set of slots that neither training nor evaluation draws."""

import copy
from collections.abc import Callable

from rsma_agents._streams import random_stream
from rsma_env import Reference, Task, best_constant
from rsma_env._types import Array

_ENTRIES = 2**22
_SLOTS_WITH_STATE = 2**17
_CHECKED_EPISODES = 256


class Validation:
    def __init__(self, task: Task, episodes: int, seed: int) -> None:
        self.task, self._rng, samples = task, random_stream(seed, "validation"), task.source.samples
        count = min(episodes, _ENTRIES // (task.source.num_users * task.source.num_antennas))
        if task.test_slots < Task.test_slots:  # its yardstick is slow
            count = min(count, task.test_slots)
        if task.has_state:
            count = max(min(count, _SLOTS_WITH_STATE // task.episode_length), 1)
        rows = samples.spread(count) if samples and not task.has_state else None
        self._first = task.begin(self._rng, count if rows is None else len(rows), rows=rows)
        keys, references = task.yardsticks, task.all_references
        yardstick = references[keys[0]] if keys else best_constant(task, random_stream(seed, "fit"))
        self._best = float(self._values(yardstick).mean())
        # A wrong bound should stop a run before it trains, and not in its report.
        bounds = [one for one in references.values() if one.is_bound]
        others = {one.label: self._values(one, _CHECKED_EPISODES) for one in references.values() if bounds}
        for bound in bounds:
            limited = {one.label: others[one.label] for one in references.values() if bound.limits(one)}
            task.require_bound(bound.label, others[bound.label], limited)

    def _values(self, policy: Reference, most: int | None = None) -> Array:
        """Each episode's worth, or the plain measure of the first `most`. Without a state, one slot stands for it."""
        first = {name: values[:most] for name, values in self._first.items()}
        if self.task.has_state:
            return self.task.episode_values(policy, copy.deepcopy(self._rng), first).mean(0)
        outcome = self.task.outcome(policy, first)
        return outcome[self.task.measure.key] if most else self.task.worth(outcome)

    def score(self, network: Callable[[Array], Array]) -> tuple[float, float]:
        """The mean measure, and its ratio to the yardstick's."""
        task = self.task
        policy = Reference("", lambda slots: task.from_agent(network(task.observe(slots)), len(slots["snr_db"])))
        value = float(self._values(policy).mean())
        return value, value / self._best if self._best else 1.0
