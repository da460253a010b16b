"""One environment."""

from typing import Any

import gymnasium
import numpy as np

from rsma_env._envs.shell import DEFAULT_TASK, RENDER_METADATA, Shell
from rsma_env._tasks.task import Task, take_rows
from rsma_env._types import Array, Slots

_BLOCK_ENTRIES = 256


class _Upcoming:
    """Episodes drawn ahead in blocks, since drawing a hundred takes hardly longer than drawing one.

    Blocks start at one episode for each new generator and double, so that seeding every reset wastes nothing.
    """

    def __init__(self, task: Task) -> None:
        self.task, self._largest = task, max(_BLOCK_ENTRIES // task.source.num_antennas, 1)
        self._rng: np.random.Generator | None = None
        self._slots: Slots = {}
        self._observations, self._taken = np.empty(0), 0

    def take(self, rng: np.random.Generator) -> tuple[Slots, Array]:
        if rng is not self._rng or self._taken == len(self._observations):
            count = min(2 * self._taken, self._largest) if rng is self._rng else 1
            self._slots = self.task.begin(rng, count)
            self._rng, self._observations, self._taken = rng, self.task.observe(self._slots), 0
        row, self._taken = self._taken, self._taken + 1
        return take_rows(self._slots, slice(row, row + 1)), self._observations[row]


class RsmaEnv(Shell, gymnasium.Env[Array, Any]):
    """A two-user downlink with rate splitting. Make it with `gymnasium.make`; the id chooses the task.

    Action: Box(0, 1): t, or five numbers for RSMA-Beamforming-v0. Finite values outside are clipped.
    Observation: flat float32, see `observation`.
    Reward: the max-min-fair rate in bit/s/Hz, see `reward`.
    Episode end: an episode of one slot terminates; a longer one is truncated.
    Reset options: "channels" (held for the episode), "snr_db" and "weak_user_db".
    Attributes: each keyword of the task can be read and set. A new value holds from the next reset.

    Args:
        channel: a fading model, an array (samples, 2, antennas) or a file. Rayleigh by default.
        num_antennas: 1 to 1024. By default that of the data, else 2.
        snr_db: a number, or a (low, high) range drawn for each episode. (0, 30) by default.
        tx_power_dbm: with `noise_power_dbm`, instead of `snr_db`, for physical gains.
        weak_user_db: the second user's gain, a number or a range. (−10, 0) by default for Rayleigh, Rician and
            Nakagami fading, and 0 for channels that bring their own gains.
        episode_length: the number of slots, 1 by default.
        observation: "features" (a few log-gains) or "csi" (real parts, imaginary parts, snr_db / 10).
        reward: "rate", "ratio" (rate / best) or "regret" (rate − best).
        normalize_action: take actions from Box(−1, 1).
        render_mode: "rgb_array" or "ansi": the rate against t.
    """

    metadata = dict(RENDER_METADATA)  # noqa: RUF012

    def __init__(self, task: str = DEFAULT_TASK, render_mode: str | None = None, **keywords: Any) -> None:
        self._open(task, render_mode, keywords)
        self.observation_space = self._task.observation_space()
        self.action_space = self._task.action_space()
        self._upcoming = _Upcoming(self._task)
        self._elapsed = 0

    @property
    def slot(self) -> dict[str, Any]:
        """The slot that the next action is for, as options that `reset` takes."""
        return {name: self._current()[name][0].copy() for name in self._task.reset_options}

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        task = self._setup.task
        if options is None or (isinstance(options, dict) and not options):
            if self._upcoming.task is not task:
                self._upcoming = _Upcoming(task)
            self._slots, self._observation = self._upcoming.take(self.np_random)
        else:
            self._slots = task.begin(self.np_random, 1, options)
            self._observation = task.observe(self._slots)[0]
        self._task, self._played, self._elapsed = task, None, 0
        return self._observation.copy(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        task, slots = self._task, self._current()
        actions = task.unit_actions(action)
        rewards, info = task.play(slots, actions)
        self._played = slots, actions
        self._elapsed += 1
        terminated = task.episode_length == 1
        if not terminated:
            self._slots = task.advance(self.np_random, slots)
            self._observation = task.observe(self._slots)[0]
        truncated = not terminated and self._elapsed >= task.episode_length
        numbers = {name: values.item() for name, values in info.items()}
        return self._observation.copy(), rewards.item(), terminated, truncated, numbers

    def render(self) -> Any:
        return None if self.render_mode is None else self._frame(0)
