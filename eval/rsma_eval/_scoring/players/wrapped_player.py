"""An agent that plays through its real wrappers, in the plain loop of SB3's `evaluate_policy`.

It plays each batch of episodes on envs that serve those slots and keep the actions that arrive. The evaluation then
scores the kept actions as it does any others.
"""

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rsma_env import Slots
from rsma_env._checks import InputError, show
from rsma_env._internal import EpisodeServer
from rsma_env._types import Array
from rsma_eval._scoring.players.agent_players import AgentPlayer
from rsma_eval._scoring.players.calling import Predictor, is_one_action

_MOST_IDLE_STEPS = 1000  # in which no slot is played
_SLOTS_A_TICK = 256


def _rows(observations: Any, rows: int | slice) -> Any:
    if isinstance(observations, Mapping):
        return {name: values[rows] for name, values in observations.items()}
    return observations[rows]


class _RowByRow:
    """Calls an agent for each sub-env by itself, with one observation or, if it needs that, a batch of one."""

    def __init__(self, predictor: Predictor, action_size: int) -> None:
        self._predictor = predictor
        self._action_size = action_size
        self._needs_batch: bool | None = None

    def _takes_one(self, observation: Any) -> bool:
        try:
            action, _ = self._predictor(observation, None, np.ones(1, dtype=bool))
        except Exception:  # the wrong form may fail in any way; a real fault recurs with the other
            return False
        return is_one_action(action, self._action_size)

    def __call__(self, observations: Any, states: Any, starts: Array) -> tuple[list[Any], list[Any]]:
        if self._needs_batch is None:
            self._needs_batch = not self._takes_one(_rows(observations, 0))
        actions, following = [], []
        for row, state in enumerate(states or [None] * len(starts)):
            alone = slice(row, row + 1)
            observation = _rows(observations, alone if self._needs_batch else row)
            action, state = self._predictor(observation, state, starts[alone])
            actions.append(np.ravel(action))
            following.append(state)
        return actions, following


class WrappedPlayer(AgentPlayer):
    """
    Args:
        envs: an SB3 `VecEnv` whose innermost envs are those of `server`.
        is_batched: the agent takes all sub-envs' observations at once.
    """

    def __init__(
        self, name: str, env_id: str, server: EpisodeServer, envs: Any, predictor: Predictor, is_batched: bool
    ) -> None:
        super().__init__(name, env_id, server.task)
        self._server = server
        self._envs = envs
        self._action_shape = (envs.num_envs, *envs.action_space.shape)
        self._predict: Any = predictor if is_batched else _RowByRow(predictor, int(np.prod(envs.action_space.shape)))
        self._has_masks = is_batched and predictor.takes_masks and envs.has_attr("action_masks")
        self._kept: Iterator[Array] = iter(())
        self._thinking_seconds = 0.0
        self._choices = 0

    @property
    def is_slow(self) -> bool:
        return True

    def _decide(self, observations: Any, state: Any, starts: Array) -> tuple[Array, Any]:
        masks = {"action_masks": np.stack(self._envs.env_method("action_masks"))} if self._has_masks else {}
        started = time.perf_counter()
        actions, state = self._predict(observations, state, starts, **masks)
        self._thinking_seconds += time.perf_counter() - started
        self._choices += len(starts)
        if np.size(actions) != np.prod(self._action_shape):
            raise InputError(f"Its wrappers take actions from {self._envs.action_space}, got {show(actions)}.")
        return np.reshape(actions, self._action_shape), state

    def _play_batch(self) -> None:
        server = self._server
        observations = self._envs.reset()
        state = None
        starts = np.ones(self._envs.num_envs, dtype=bool)
        unreported = server.actions[..., 0].size  # the slots that were left at the last tick
        idle_steps = 0
        while server.slots_left:
            before = server.slots_left
            actions, state = self._decide(observations, state, starts)
            observations, _, starts, _ = self._envs.step(actions)
            idle_steps = idle_steps + 1 if server.slots_left == before else 0
            if idle_steps > _MOST_IDLE_STEPS:
                raise InputError("Its wrappers do not pass steps on, or never let an episode end.")
            if unreported - server.slots_left >= _SLOTS_A_TICK:
                self.tick(unreported - server.slots_left)
                unreported = server.slots_left
        self.tick(unreported)

    def begin(self, rng: np.random.Generator, first: Slots) -> None:
        self._server.load(rng, first)
        try:
            self._play_batch()
        except InputError as error:
            raise InputError(f"{self.name} does not fit {self._env_id}. {error}") from error
        self._kept = iter(self._server.actions)

    def _choose(self, slots: Slots) -> Any:
        return next(self._kept)

    def decision_seconds(self, slots: Slots) -> float:
        return self._thinking_seconds / self._choices

    def remarks(self) -> list[str]:
        server = self._server
        remarks = list(self.notes)
        if server.ignored:
            remarks.append(
                f"The wrappers of {self.name} set {', '.join(sorted(server.ignored))}. That was ignored, since all "
                "policies play the same slots."
            )
        if server.early_resets:
            remarks.append(
                f"The wrappers of {self.name} ended {server.early_resets:,} episodes early. Each went on with its "
                "next slot and its state, so give the episode_length that the agent was trained with."
            )
        if server.late_steps:
            remarks.append(
                f"The wrappers of {self.name} took {server.late_steps:,} steps after an episode's end, which do not "
                "count. Give the episode_length that the agent was trained with."
            )
        return remarks
