"""What the single and the vector env have in common."""

from collections.abc import Mapping
from typing import Any

from gymnasium.error import ResetNeeded

from rsma_env import _checks as checks
from rsma_env._tasks.task import build_task
from rsma_env._types import Array, Slots

RENDER_METADATA = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}
DEFAULT_TASK = "rsma_env._tasks.power_split:PowerSplit"


class Shell:
    """Holds a task, the slots that wait for an action, and those last played."""

    def _open(self, task: str, render_mode: str | None, keywords: Mapping[str, Any]) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, ("rgb_array", "ansi"))
        self.render_mode = render_mode
        self._task = build_task(task, keywords)
        self._slots: Slots | None = None
        self._played: tuple[Slots, Array] | None = None

    def _current(self) -> Slots:
        if self._slots is None:
            raise ResetNeeded("Call reset() first.")
        return self._slots

    def _frame(self, row: int) -> Any:
        """The slot last played, or after a reset the one that waits."""
        from rsma_env._envs.rendering import render_slot

        slots, actions = self._played or (self._current(), None)
        return render_slot(self._task, slots, actions, row, as_text=self.render_mode == "ansi")
