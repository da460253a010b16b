"""The envs as a learner sees them: scaled rewards, perhaps shared luck, and no info that it would not read."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rsma_agents._streams import random_stream
from rsma_env._checks import InputError
from rsma_env._types import Array

_PROBE_STEPS, _PROBE_SLOTS = 64, 8192


class TrainingEnvs(VecEnv):
    """With `shared_luck` = g, there are g batches with one seed. Their k-th envs meet the same channels and
    arrivals, and each is rewarded by how far it is ahead of those g envs' mean. With
    `compare_advantages` the rewards stay whole, and the learner makes that comparison.
    """

    def __init__(self, env_id: str, recipe: Mapping[str, Any], env_keywords: Mapping[str, Any]) -> None:
        count, group = recipe["n_envs"], recipe.get("shared_luck", 1)
        if count % group:
            raise InputError(f"n_envs must be a multiple of shared_luck={group}, got {count}.")
        self._batches: list[Any] = [gymnasium.make_vec(env_id, count // group, **env_keywords) for _ in range(group)]
        super().__init__(count, self._batches[0].single_observation_space, self._batches[0].single_action_space)
        self._actions, self._no_infos = np.empty(0), [dict[str, Any]()] * count
        self._compares_rewards = group > 1 and not recipe.get("compare_advantages")
        self._scale, self._offset = recipe["reward_scale"], recipe["reward_offset"]
        self._power = recipe.get("reward_power", 1.0)
        if "auto" in (self._scale, self._offset):
            rewards = self._probe(recipe.get("noise", 0.15))
            self._scale = 1.0 / (float(rewards.std()) or 1.0) if self._scale == "auto" else self._scale
            self._offset = float(rewards.mean()) if self._offset == "auto" else self._offset

    def _probe(self, noise: float) -> Array:
        """The rewards of a learner's first policy, on a stream that is the same for every run."""
        rng, space, task = random_stream(0, "fit"), self._batches[0].single_action_space, self._batches[0].task
        self.seed(0)
        self.reset()
        rewards = []
        for _ in range(max(min(task.episode_length, _PROBE_STEPS), _PROBE_SLOTS // self.num_envs)):
            self._actions = space.low + (space.high - space.low) * rng.normal(0.5, noise, (self.num_envs, *space.shape))
            rewards.append(self._step()[1])
        return np.concatenate(rewards)

    def reset(self) -> Array:
        if (seed := self._seeds[0]) is not None:
            for envs in self._batches:
                envs.np_random = random_stream(seed, "train")
        self._reset_seeds()
        return np.concatenate([envs.reset()[0] for envs in self._batches])

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def _step(self) -> VecEnvStepReturn:
        parts = self._actions.reshape(len(self._batches), -1, self._actions.shape[-1])
        *columns, infos = zip(*(envs.step(part) for envs, part in zip(self._batches, parts, strict=True)), strict=True)
        if self._compares_rewards:
            columns[1] = columns[1] - np.mean(columns[1], axis=0)
        observations, rewards, terminated, truncated = map(np.concatenate, columns)
        if not truncated.any():  # all episodes end together, and nothing follows one that terminates
            return observations, rewards, terminated, self._no_infos
        last = np.concatenate([info["final_obs"] for info in infos])
        return (
            observations,
            rewards,
            truncated,
            [{"TimeLimit.truncated": True, "terminal_observation": o} for o in last],
        )

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self._step()
        rewards = self._scale * (rewards.astype(np.float32) - self._offset)
        if self._power != 1.0:
            rewards = np.copysign(np.abs(rewards) ** self._power, rewards)
        return observations, rewards, dones, infos

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._batches[0], attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("A run's envs are fixed by its config.")

    set_attr = env_method = _unsupported

    def close(self) -> None:
        """The envs hold nothing but memory."""
