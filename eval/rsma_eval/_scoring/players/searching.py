"""A yardstick that comes from a search, which measures how much it leaves."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rsma_env import Reference, Slots, task_keywords
from rsma_env import _checks as checks
from rsma_env._progress import Work, working
from rsma_env._types import Array
from rsma_eval._scoring.players.player import Outcome, Player
from rsma_eval._scoring.setting.resolve import resolve_env_id
from rsma_eval._scoring.setting.setting import Setting
from rsma_eval._wording import opening, the

OPTION = "search_effort"
_MOST_EFFORT = 1024
_HARDER = 4  # times the effort
_SAMPLED_SHARE = 1 / 16  # so the check adds a quarter to the yardstick's time
_SAMPLE_RANGE = (32, 1024)
_TOLERATED_GAIN = 0.005


def effort_and_keywords(
    given: object, members: list[Any], env_id: str | None, env_keywords: dict[str, Any]
) -> tuple[int, dict[str, Any]]:
    """What is given as `search_effort` goes to the env's keywords if the task has one of that name."""
    if given is None:
        return 1, env_keywords
    if OPTION in task_keywords(resolve_env_id(members, env_id)):
        return 1, env_keywords | {OPTION: given}
    return checks.integer(OPTION, given, 1, _MOST_EFFORT), env_keywords


def require_search(setting: Setting, effort: int) -> None:
    references = setting.task.all_references
    if effort > 1 and not any(references[key].search for key in setting.task.yardsticks):
        raise checks.InputError(f"{OPTION} is for a yardstick that is searched for, and {setting.env_id} has none.")


class SearchCheck(NamedTuple):
    """Saved with the policy, under "search"."""

    effort: int
    harder_effort: int
    slots: int
    gain: float  # in worth, taking the better action in each slot, over the size of the sample's mean measure


class SearchPlayer(Player):
    """It keeps evenly spaced slots of those that it plays, to search them again."""

    def __init__(self, setting: Setting, reference: Reference, effort: int) -> None:
        search = reference.search
        assert search is not None
        played = reference if effort == 1 else replace(reference, act=lambda slots: search(slots, effort))
        super().__init__(setting.task, played)
        self._search = search
        self._effort = effort
        self._is_option_hidden = OPTION in task_keywords(setting.env_id)

        count = min(int(np.clip(setting.slots * _SAMPLED_SHARE, *_SAMPLE_RANGE)), setting.slots)
        self._sampled = np.linspace(0, setting.slots - 1, count).round().astype(np.int64)
        self._slots: list[Slots] = []
        self._actions: list[Array] = []
        self.check: SearchCheck | None = None

    def play(self, slots: Slots) -> tuple[Array | None, Outcome]:
        before = self.decisions
        actions, outcome = super().play(slots)
        assert actions is not None
        rows = self._sampled[(self._sampled >= before) & (self._sampled < self.decisions)] - before
        if len(rows):
            self._slots.append({name: values[rows] for name, values in slots.items()})
            self._actions.append(actions[rows])
        return actions, outcome

    def _measured(self) -> SearchCheck:
        task = self.task
        names = set.intersection(*map(set, self._slots))
        slots = {name: np.concatenate([part[name] for part in self._slots]) for name in sorted(names)}
        found = task.outcome_of(slots, np.concatenate(self._actions))
        harder_effort = _HARDER * self._effort
        with working(Work(f"checking the {self.reference.label}")):
            harder = task.outcome_of(slots, self._search(slots, harder_effort))

        gains = np.maximum(task.measure.sign * (task.worth_of(harder) - task.worth_of(found)), 0.0)
        key = task.measure.key
        scale = abs(found[key].mean()) or gains.mean() or 1.0  # any gain over a mean of 0 counts as 100%
        return SearchCheck(self._effort, harder_effort, len(gains), float(gains.mean() / scale))

    def _remedy(self, effort: int) -> str:
        if self._is_option_hidden:
            return f"To raise the effort, rename the task's own keyword {OPTION}, which hides the option of that name."
        if effort > _MOST_EFFORT:
            return f"{OPTION} goes no higher than {_MOST_EFFORT}, so give the task a yardstick of its own."
        return f"Raise it with rsma eval --search-effort {effort}, or {OPTION}={effort} in Python."

    def finish(self) -> None:
        check = self._measured()
        self.check = check
        label = opening(the(self.reference.label))
        self.notes.append(
            f"{label} was searched for with effort {check.effort}. On {check.slots:,} of the slots, a search with "
            f"{_HARDER} times that effort gains {check.gain:.2%}. That search is in no table and no saved slot."
        )
        if check.gain > _TOLERATED_GAIN:
            warnings.warn(
                f"{label} falls short: more effort gains {check.gain:.2%}, so ratios to it flatter every policy. "
                f"{self._remedy(check.harder_effort)}",
                stacklevel=2,
            )
