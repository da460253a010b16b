"""What is scored, resolved once: the env that the agents were trained on, with the caller's changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from rsma_agents._storage import library_versions
from rsma_env import ChannelSet, Task, make_task, task_keywords
from rsma_env import _checks as checks

MAX_EPISODES = 10**9
_COUNTING = 2  # raised when a figure's definition changes, so that a report can tell a saved result's


@dataclass(frozen=True)
class Wishes:
    """The caller's arguments, as `evaluate` describes them."""

    env_id: str | None
    keywords: Mapping[str, Any]
    episodes: int | None
    seed: int
    snr_points: Sequence[float] | None
    outage_rate: float
    all_samples: bool
    swept: str | None = None  # the keyword whose value is a sweep's point

    def __post_init__(self) -> None:
        checks.number("outage_rate", self.outage_rate, 0.0)
        checks.flag("all_samples", self.all_samples)


@dataclass(frozen=True)
class Setting:
    env_id: str
    task: Task
    episodes: int
    snr_points: Sequence[float | None]  # a single None stands for the env's own SNRs
    seed: int
    outage_rate: float
    notes: Sequence[str]
    has_other_channels: bool  # than the runs were trained on
    given: Mapping[str, Any]  # the keywords that the caller chose
    keywords: Mapping[str, Any]  # all of them, with "channel" opened, so that a file is read once
    _record: Mapping[str, Any]
    _variants: dict[str, Task] = field(default_factory=dict)

    def variant(self, **changes: Any) -> Task:
        """The task with other keywords, as an agent with another observation or action meets it."""
        usual = {name: keyword.default for name, keyword in task_keywords(self.env_id).items()} | dict(self.keywords)
        changes = {name: value for name, value in sorted(changes.items()) if value is None or usual.get(name) != value}
        if not changes:
            return self.task
        key = repr(changes)
        if key not in self._variants:
            self._variants[key] = make_task(self.env_id, **{**self.keywords, **changes})
        return self._variants[key]

    @property
    def slots(self) -> int:
        return self.episodes * self.task.episode_length * len(self.snr_points)

    @cached_property
    def rows(self) -> ChannelSet | None:
        """The samples that are each played once. Episodes with a state draw from them instead."""
        return None if self.task.has_state else self.task.source.samples

    def record(self) -> dict[str, Any]:
        source = self.task.source
        measure = self.task.measure
        return {
            "env_id": self.env_id,
            **self._record,
            "num_antennas": source.num_antennas,
            "snr_db": source.snr_db,
            "snr_points": None if None in self.snr_points else self.snr_points,
            "seed": self.seed,
            "episodes": self.episodes,
            "slots": self.slots,
            "outage_rate": self.outage_rate,
            "versions": library_versions(),
            "num_users": source.num_users,
            "has_state": self.task.has_state,
            "measure": vars(measure) | {"short": measure.short or measure.name},
            "counting": _COUNTING,
        }
