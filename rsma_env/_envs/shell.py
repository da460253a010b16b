"""What the single and the vector env have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gymnasium.error import ResetNeeded

from rsma_env import _checks as checks
from rsma_env._envs.keywords import KeywordAttribute, Setup
from rsma_env._tasks.task import build_task
from rsma_env._types import Array, Slots

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}
DEFAULT_TASK = "rsma_env._tasks.power_split:PowerSplit"


class Shell:
    """Holds a task, the slots that wait for an action, and those last played.

    The task's keywords are attributes. Setting one builds `_setup` anew, whose task takes over at the next reset.
    """

    spec: Any
    _keyword_names: frozenset[str] = frozenset()

    def _open(self, task: str, render_mode: str | None, keywords: Mapping[str, Any]) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, ("rgb_array", "ansi"))
        self.render_mode = render_mode
        self._task = build_task(task, keywords)
        self._slots: Slots | None = None
        self._played: tuple[Slots, Array] | None = None
        self._setup = Setup(task, dict(keywords), self._task)
        self._keyword_names = frozenset(self._task.keywords())
        self._offer_keywords()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._offer_keywords()  # this process may never have made such an env

    def _offer_keywords(self) -> None:
        for name in self._keyword_names:
            if not hasattr(type(self), name):
                setattr(Shell, name, KeywordAttribute(name))

    def _keyword(self, name: str) -> Any:
        return self._setup.value(name)

    def _set_keyword(self, name: str, value: Any) -> None:
        self._setup = self._setup.changed(name, value)
        self.spec = self._spec_for(self._setup)

    def _spec_for(self, setup: Setup) -> Any:
        if self.spec is None:
            return None
        others = {name: value for name, value in self.spec.kwargs.items() if name not in self._keyword_names}
        return replace(self.spec, kwargs=others | dict(setup.keywords))

    def _current(self) -> Slots:
        if self._slots is None:
            raise ResetNeeded("Call reset() first.")
        return self._slots

    def _frame(self, row: int) -> Any:
        """The slot last played, or after a reset the one that waits."""
        from rsma_env._envs.rendering import render_slot

        slots, actions = self._played or (self._current(), None)
        return render_slot(self._task, slots, actions, row, as_text=self.render_mode == "ansi")
