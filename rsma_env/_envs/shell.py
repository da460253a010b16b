"""What the single and the vector env have in common."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.vector.utils import CloudpickleWrapper

from rsma_env import _checks as checks
from rsma_env._envs.keywords import KeywordAttribute, Setup
from rsma_env._protocol.building import build_task, keywords_of
from rsma_env._protocol.checked import unchecked
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi"], "render_fps": 2}
_LONGEST_TRACE = 1000
DEFAULT_TASK = "rsma_env._tasks.power_split:PowerSplit"


class Shell:
    """Holds a task, the slots that wait for an action, and those last played.

    The task's keywords are attributes. Setting one builds `_setup` anew, whose task takes over at the next reset.
    """

    spec: EnvSpec | None
    """Gymnasium's record of the id and the keywords. It follows a keyword that is set."""
    np_random: np.random.Generator
    """The generator that the slots are drawn from. `reset(seed=...)` seeds it."""
    _setup: Setup
    _keyword_names: frozenset[str] = frozenset()

    def _open(self, task: Task | type[Task] | str, render_mode: str | None, keywords: Mapping[str, Any]) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, ("rgb_array", "ansi"))
        self.render_mode = render_mode
        self._take_on(task if isinstance(task, Task) else build_task(task, keywords))
        self._slots: Slots | None = None
        # The slots last played, with their actions: an episode's worth if there is a state to draw.
        kept = _LONGEST_TRACE if self._task.has_state and render_mode else 1
        self._played: deque[tuple[Slots, Array]] = deque(maxlen=kept)
        self._setup = Setup(type(self._task), dict(keywords), self._task)
        self._keyword_names = frozenset(keywords_of(type(self._task)))
        self._offer_keywords()

    def _take_on(self, task: Task) -> None:
        self._task = task
        self._unchecked = unchecked(task)  # for the env's own slots, and actions that have been through `from_agent`

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_unchecked"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._take_on(self._task)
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

    def _spec_for(self, setup: Setup) -> EnvSpec | None:
        if self.spec is None:
            return None
        others = {name: value for name, value in self.spec.kwargs.items() if name not in self._keyword_names}
        return replace(self.spec, kwargs=others | dict(setup.keywords))

    @property
    def task(self) -> Task:
        """The `Task` that is being played."""
        return self._task

    @property
    def next_task(self) -> Task:
        """The task from the next reset on, which differs once a keyword has been set."""
        return self._setup.task

    @property
    def waiting(self) -> Slots:
        """All of the slots that the next actions are for, as the task sees them. Do not change the arrays."""
        if self._slots is None:
            raise ResetNeeded("Call reset() first.")
        return self._slots

    def portable_spec(self) -> CloudpickleWrapper:
        """`spec`, as the `fn` of a parcel that any pipe between processes can carry."""
        return CloudpickleWrapper(self.spec)  # type: ignore[arg-type]  # it carries any object

    def _advance(self, slots: Slots, actions: Array) -> Slots:
        return self._unchecked.advance(self.np_random, slots, actions)

    def _slot_options(self) -> Slots:
        return {name: self.waiting[name].copy() for name in self._task.reset_options}

    def _episode_so_far(self, row: int) -> list[tuple[Slots, Array | None]]:
        """Up to the slot last played, or after a reset the slot that waits."""
        latest_first: list[tuple[Slots, Array | None]] = []
        for slots, actions in reversed(self._played):
            if latest_first:
                following, _ = latest_first[-1]
                if slots["slots_left"][row] != following["slots_left"][0] + 1:  # of an earlier episode
                    break
            latest_first.append((take_rows(slots, [row]), actions[[row]]))
        return latest_first[::-1] or [(take_rows(self.waiting, [row]), None)]

    def _frame(self, row: int) -> str | Array:
        from rsma_env._envs.rendering import as_image, as_text
        from rsma_env._protocol.charts import chart_of

        chart = chart_of(self._task, self._episode_so_far(row))
        return as_text(chart) if self.render_mode == "ansi" else as_image(chart)
