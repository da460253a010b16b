"""Many environments as one batch."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._envs.keywords import Setup
from rsma_env._envs.shell import DEFAULT_TASK, RENDER_METADATA, Shell
from rsma_env._model.allocation import Allocation
from rsma_env._protocol.slots import take_rows, with_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

_MODES = {spelling: mode for mode in AutoresetMode for spelling in (mode.value, mode.name, mode.name.lower())}
_LARGEST_SEED = 2**128


def _masked(info: dict[str, Array], mask: Array) -> dict[str, Any]:
    """`info` in Gymnasium's vector layout: zeros outside the mask, and "_key" beside each key."""
    count = np.count_nonzero(mask)
    if count == 0:
        return {}
    if count < len(mask):
        info = {name: np.where(mask, values.T, values.dtype.type(0)).T for name, values in info.items()}
    return info | {f"_{name}": mask.copy() for name in info}


class RsmaVectorEnv(Shell, VectorEnv):
    """Many copies of `RsmaEnv` as one batch, drawn from one stream. Make it with `gymnasium.make_vec`.

    Args:
        num_envs: how many.
        task: as in `RsmaEnv`.
        autoreset_mode: "SameStep" (the default, where a finished slot's info is under "final_info"), "NextStep" or
            "Disabled".
        render_mode: "rgb_array" or "ansi".
        keywords: those of `Task`, and the task's own.

    Attributes:
        metadata: Gymnasium's, with the render modes and `autoreset_mode`.

    Example:
        >>> import gymnasium as gym
        >>> import rsma_env
        >>> envs = gym.make_vec("RSMA-PowerSplit-v0", num_envs=1024)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())
        >>> info["final_info"]["oracle_rate"].shape
        (1024,)
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.SAME_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        task: Task | type[Task] | str = DEFAULT_TASK,
        autoreset_mode: str | AutoresetMode = AutoresetMode.SAME_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1, checks.MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = _MODES[checks.choice("autoreset_mode", autoreset_mode, _MODES)]
        self.autoreset_mode = autoreset_mode
        self.metadata = {**RENDER_METADATA, "autoreset_mode": autoreset_mode}
        self._open(task, render_mode, keywords)
        self._check_size(self._setup)
        self._groups: dict[Setup, Array] = {}  # each setup's rows, while they differ
        self._waits_for_all: str | None = None  # a keyword that was set, and that the rows can only take together
        self.single_observation_space = self._task.observation_space()
        self.single_action_space = self._task.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._elapsed = np.zeros(self.num_envs, dtype=np.int64)
        self._observations = np.empty(0)

    def _check_size(self, setup: Setup) -> None:
        entries = self.num_envs * setup.task.source.num_antennas * setup.task.source.num_users // 2
        checks.integer("num_envs times num_antennas", entries, 1, checks.MAX_ENV_ANTENNAS)

    def _setup_of(self, row: int) -> Setup:
        return next((setup for setup, rows in self._groups.items() if rows[row]), self._setup)

    def _set_keyword(self, name: str, value: Any, mask: Array | None = None) -> None:
        if mask is None:
            mask = np.ones(self.num_envs, dtype=bool)
        is_shared = name not in self._task.episode_keywords
        if is_shared and not mask.all():
            allowed = ", ".join(self._task.episode_keywords)
            raise checks.InputError(f"The envs are one batch and share {name}. Only these can differ: {allowed}.")
        if is_shared and np.ptp(self._elapsed):
            raise checks.InputError(f"The envs share {name}, but their episodes end apart. Reset them all first.")

        groups = self._regrouped(name, value, mask)
        self._setup = next(iter(groups))
        if is_shared:
            self._waits_for_all = name
        if len(groups) > 1:
            self._groups = groups
        else:
            self._groups = {}
            self.spec = self._spec_for(self._setup)

    def _regrouped(self, name: str, value: Any, mask: Array) -> dict[Setup, Array]:
        """Each setup's rows, once those in `mask` have the new value. Rows with like keywords share a setup."""
        nobody = np.zeros(self.num_envs, dtype=bool)
        groups: dict[Setup, Array] = {}
        for setup, rows in (self._groups or {self._setup: ~nobody}).items():
            staying = rows & ~mask
            if staying.any():
                groups[setup] = groups.get(setup, nobody) | staying
            moving = rows & mask
            if moving.any():
                changed = setup.changed(name, value)
                self._check_size(changed)
                changed = next((known for known in (*groups, *self._groups) if known.is_like(changed)), changed)
                groups[changed] = groups.get(changed, nobody) | moving
        return groups

    def _keyword(self, name: str) -> Any:
        if self._groups and name in self._task.episode_keywords:
            return [self._setup_of(row).value(name) for row in range(self.num_envs)]
        return self._setup.value(name)

    @property
    def slot(self) -> dict[str, Array]:
        """The slots that the next actions are for, as options that `reset` takes."""
        return self._slot_options()

    def allocation(self, actions: ArrayLike) -> Allocation:
        """What `actions` would send in the slots that wait, with their rates on the true channels."""
        return self._task.allocation(self.waiting, self._task.from_agent(actions, self.num_envs))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start episodes. Returns the observations, (num_envs, size), and an empty info.

        Args:
            seed: restarts the one stream. A list with a seed for each env is mixed into one.
            options: as in `RsmaEnv.reset`, with one value for all envs or one for each. "reset_mask", (num_envs,)
                booleans, resets only some.
        """
        mask = np.ones(self.num_envs, dtype=bool)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            mask = self._checked_mask(options.pop("reset_mask"))
        super().reset(seed=self._one_seed(seed))

        # Options hold a value for every env, so each setup draws a whole batch.
        fresh = self._setup.task.begin(self.np_random, self.num_envs, options)
        for setup, rows in self._groups.items():
            if setup is not self._setup:
                own = setup.task.begin(self.np_random, self.num_envs, options)
                fresh = with_rows(fresh, rows, take_rows(own, rows))
        self._restart(mask, take_rows(fresh, mask))
        self._played.clear()
        return self._observations.copy(), {}

    def _checked_mask(self, given: ArrayLike) -> Array:
        mask = np.asarray(given)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise checks.InputError(f"reset_mask must hold {self.num_envs} booleans, got {checks.show(mask)}.")
        if not mask.all():
            _ = self.waiting  # raises before the first reset
            if self._waits_for_all:
                raise checks.InputError(f"The envs share {self._waits_for_all}, which was set: reset them all.")
        return mask

    def _one_seed(self, seed: object) -> int | None:
        if not isinstance(seed, list | tuple | np.ndarray):
            return None if seed is None else checks.integer("seed", seed, 0, _LARGEST_SEED)
        if len(seed) != self.num_envs:
            raise checks.InputError(f"seed must be one number or {self.num_envs} of them, got {checks.show(seed)}.")
        seeds = [checks.integer("seed", one, 0, _LARGEST_SEED) for one in seed if one is not None]
        return int(np.random.SeedSequence(seeds).generate_state(1, np.uint64)[0]) if seeds else None

    def _restart(self, mask: Array, fresh: Slots | None = None) -> None:
        if self._task is not self._setup.task:
            self._take_on(self._setup.task)
        if fresh is None:
            fresh = self._first_slots(mask)
        self._waits_for_all = None
        self._show(with_rows(self._slots or {}, mask, fresh))
        self._elapsed *= ~mask

    def _first_slots(self, mask: Array) -> Slots:
        """For the rows in `mask`, each from its own setup."""
        fresh = self._unchecked.begin(self.np_random, int(np.count_nonzero(mask)))
        for setup, rows in self._groups.items():
            count = int(np.count_nonzero(rows[mask]))
            if count and setup is not self._setup:
                fresh = with_rows(fresh, rows[mask], setup.task.begin(self.np_random, count))
        return fresh

    def _show(self, slots: Slots) -> None:
        self._observations = self._unchecked.observe(slots)
        self._slots = slots

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Play `actions`, (num_envs, action size), one slot in each env.

        Returns:
            The observations (num_envs, size); the rewards, terminations and truncations, each (num_envs,); and the
            info, in Gymnasium's vector layout.
        """
        task = self._unchecked
        slots = self.waiting
        chosen = task.from_agent(actions, self.num_envs)
        playing = self._elapsed < task.episode_length
        if self.autoreset_mode is AutoresetMode.DISABLED and not playing.all():
            raise ResetNeeded(f"Env {playing.argmin()} has ended: call reset(options={{'reset_mask': ended}}).")
        rewards, scores = task.play(slots, chosen)
        self._played.append((slots, chosen))
        self._elapsed += 1
        if task.episode_length > 1:
            self._show(self._advance(slots, chosen))
        ended = self._elapsed == task.episode_length

        info: dict[str, Any]
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            info = _masked(scores, ~ended)
            info |= {"final_info": _masked(scores, ended), "_final_info": ended.copy()}
            info |= {"final_obs": self._observations, "_final_obs": ended.copy()}
            self._restart(ended)
        else:
            info = _masked(scores, playing)
            if not playing.all():
                rewards[~playing] = 0.0
                self._restart(~playing)
        never = np.zeros(self.num_envs, dtype=bool)
        if task.episode_length == 1 or task.terminates:
            return self._observations.copy(), rewards, ended, never, info
        return self._observations.copy(), rewards, never, ended, info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each env, as `RsmaEnv.render` gives it, or None without a `render_mode`."""
        return None if self.render_mode is None else tuple(self._frame(row) for row in range(self.num_envs))
