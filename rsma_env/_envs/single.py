"""One environment."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from rsma_env._envs.shell import DEFAULT_TASK, RENDER_METADATA, Shell
from rsma_env._model.allocation import Allocation
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

_BLOCK_ENTRIES = 512  # of channels in the largest block. Another value gives other seeded streams


class _Upcoming:
    """Episodes drawn ahead in blocks, since drawing a hundred takes hardly longer than drawing one.

    Blocks start at one episode for each new generator and double, so that seeding every reset wastes nothing.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        entries = task.source.num_users * task.source.num_antennas
        self._largest = max(_BLOCK_ENTRIES // entries, 1)
        self._rng: np.random.Generator | None = None
        self._rows: list[Slots] = []
        self._observations = np.empty(0)
        self._taken = 0

    def take(self, rng: np.random.Generator, unchecked: Task) -> tuple[Slots, Array]:
        """The first slot of the next episode, and its observation."""
        if rng is not self._rng:
            self._draw(rng, unchecked, 1)
        elif self._taken == len(self._rows):
            self._draw(rng, unchecked, min(2 * self._taken, self._largest))
        row = self._taken
        self._taken += 1
        return self._rows[row], self._observations[row]

    def _draw(self, rng: np.random.Generator, unchecked: Task, count: int) -> None:
        slots = unchecked.begin(rng, count)
        self._observations = unchecked.observe(slots)
        # Iterating over an array makes its views in half the time that slicing takes.
        rows = zip(*(values[:, None] for values in slots.values()), strict=True)
        self._rows = [dict(zip(slots, row)) for row in rows]  # noqa: B905  strict would cost as much again
        self._rng = rng
        self._taken = 0


class RsmaEnv(Shell, gymnasium.Env[Array, Any]):
    """The Gymnasium env of any task. Make it with `gymnasium.make`; the id chooses the `Task`.

    - Action: the task's box. Finite values outside are clipped.
    - Observation: flat float32.
    - Reward: the task's measure, or what its keyword `reward` says.
    - Episode end: an episode of one slot terminates, and so does one whose slots left are observed. Others are
      truncated.

    Each keyword of the task can be read and set as an attribute. A new value holds from the next reset.

    Args:
        task: a `Task`, its class or its "module:Class". `gymnasium.make` gives it.
        render_mode: "rgb_array" or "ansi".
        keywords: those of `Task`, and the task's own.

    Attributes:
        metadata: Gymnasium's, with the render modes.

    Example:
        >>> import gymnasium as gym
        >>> import rsma_env
        >>> env = gym.make("RSMA-PowerSplit-v0")
        >>> observation, info = env.reset(options={"channels": [[1.0, 0.0], [0.6, 0.4j]], "snr_db": 20})
        >>> observation, reward, terminated, truncated, info = env.step([0.1])
        >>> print(f"{reward:.2f} of {info['oracle_rate']:.2f} bit/s/Hz")
        3.53 of 4.02 bit/s/Hz
    """

    metadata = dict(RENDER_METADATA)  # noqa: RUF012

    def __init__(
        self, task: Task | type[Task] | str = DEFAULT_TASK, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._open(task, render_mode, keywords)
        self.observation_space = self._task.observation_space()
        self.action_space = self._task.action_space()
        self._upcoming = _Upcoming(self._task)
        self._elapsed = 0

    @property
    def slot(self) -> dict[str, Any]:
        """The slot that the next action is for, as options that `reset` takes."""
        return take_rows(self._slot_options(), 0)

    def allocation(self, action: ArrayLike) -> Allocation:
        """What `action` would send in the slot that waits, with its rates on the true channel. Nothing is played."""
        return self._task.allocation(self.waiting, self._task.from_agent(action))._only_row()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. Returns its first observation, (size,), and an empty info.

        Args:
            seed: restarts the stream of slots.
            options: values to take in place of drawn ones, by the task's `reset_options`: "channels" (users, antennas),
                which are held for the episode, "snr_db", the users' gains and the task's state.
        """
        super().reset(seed=seed)
        task = self._setup.task
        playing = self._unchecked if task is self._task else task
        if options is None or (isinstance(options, dict) and not options):
            if self._upcoming.task is not task:
                self._upcoming = _Upcoming(task)
            self._slots, self._observation = self._upcoming.take(self.np_random, playing)
        else:
            self._slots = playing.begin(self.np_random, 1, options)
            self._observation = playing.observe(self._slots)[0]
        if task is not self._task:
            self._take_on(task)
        self._elapsed = 0
        self._played.clear()
        return self._observation.copy(), {}

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play `action`, (action size,). Returns the observation, the reward, terminated, truncated and the info.

        Raises:
            InputError: for an action of another shape, NaN or infinity.
        """
        task = self._unchecked
        slots = self._slots or self.waiting  # which raises before the first reset
        actions = task.from_agent(action)
        rewards, info = task.play(slots, actions)
        self._played.append((slots, actions))
        self._elapsed += 1
        if task.episode_length > 1:
            self._slots = self._advance(slots, actions)
            self._observation = task.observe(self._slots)[0]
        ended = self._elapsed >= task.episode_length
        terminated = ended and (task.episode_length == 1 or task.terminates)
        truncated = ended and not terminated
        numbers = {name: values.item() if values.ndim == 1 else values[0].copy() for name, values in info.items()}
        return self._observation.copy(), rewards.item(), terminated, truncated, numbers

    def render(self) -> Any:
        """The slot last played: a uint8 image (height, width, 3), text, or None without a `render_mode`."""
        return None if self.render_mode is None else self._frame(0)
