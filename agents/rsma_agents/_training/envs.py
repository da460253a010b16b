"""The envs as a learner sees them: scaled rewards, perhaps shared luck, and no info that it would not read."""

from collections.abc import Mapping
from typing import Any, NoReturn, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rsma_agents._streams import random_stream
from rsma_env import RsmaVectorEnv
from rsma_env._checks import InputError
from rsma_env._types import Array

# An automatic reward scale is measured on an episode of at most so many steps, and on about so many slots or more.
_PROBE_STEPS = 64
_PROBE_SLOTS = 8192


class TrainingEnvs(VecEnv):
    """With `shared_luck` = g, there are g batches with one seed. Their k-th envs meet the same channels and
    arrivals, and each is rewarded by how far it is ahead of those g envs' mean. With
    `compare_advantages` the rewards stay whole, and the learner makes that comparison.
    """

    def __init__(self, env_id: str, recipe: Mapping[str, Any], env_keywords: Mapping[str, Any]) -> None:
        count = recipe["n_envs"]
        group = recipe.get("shared_luck", 1)
        if count % group:
            raise InputError(f"n_envs must be a multiple of shared_luck={group}, got {count}.")
        batches = [gymnasium.make_vec(env_id, count // group, **env_keywords) for _ in range(group)]
        self._batches = cast(list[RsmaVectorEnv], batches)
        super().__init__(count, batches[0].single_observation_space, batches[0].single_action_space)
        self._actions: Array = np.empty(0)
        self._no_infos: list[dict[str, Any]] = [{}] * count
        self._compares_rewards = group > 1 and not recipe.get("compare_advantages")

        self._scale = recipe["reward_scale"]
        self._offset = recipe["reward_offset"]
        self._power = recipe.get("reward_power", 1.0)
        if "auto" in (self._scale, self._offset):
            rewards = self._probe(recipe.get("noise", 0.15))
            if self._scale == "auto":
                self._scale = 1.0 / (float(rewards.std()) or 1.0)
            if self._offset == "auto":
                self._offset = float(rewards.mean())

    def _probe(self, noise: float) -> Array:
        """The rewards of a learner's first policy, on a stream that is the same for every run."""
        rng = random_stream(0, "fit")
        box = cast(gymnasium.spaces.Box, self.action_space)
        episode_steps = min(self._batches[0].task.episode_length, _PROBE_STEPS)
        steps = max(episode_steps, _PROBE_SLOTS // self.num_envs)
        self.seed(0)
        self.reset()
        all_rewards = []
        for _ in range(steps):
            shares = rng.normal(0.5, noise, (self.num_envs, *box.shape))
            self._actions = box.low + (box.high - box.low) * shares
            _, rewards, _, _ = self._step()
            all_rewards.append(rewards)
        return np.concatenate(all_rewards)

    def reset(self) -> Array:
        seed = self._seeds[0]
        if seed is not None:
            for envs in self._batches:
                envs.np_random = random_stream(seed, "train")
        self._reset_seeds()
        observations, _ = zip(*(envs.reset() for envs in self._batches), strict=True)
        return np.concatenate(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def _step(self) -> VecEnvStepReturn:
        """A step of every batch, with rewards that are not yet scaled."""
        parts = self._actions.reshape(len(self._batches), -1, self._actions.shape[-1])
        results = [envs.step(part) for envs, part in zip(self._batches, parts, strict=True)]
        observations_by_batch, rewards_by_batch, terminated, truncated, infos = zip(*results, strict=True)
        observations = np.concatenate(observations_by_batch)
        rewards = np.stack(rewards_by_batch)
        if self._compares_rewards:
            rewards = rewards - rewards.mean(axis=0)
        rewards = rewards.ravel()

        is_cut = np.concatenate(truncated)
        if not is_cut.any():  # all episodes end together, and nothing follows one that terminates
            return observations, rewards, np.concatenate(terminated), self._no_infos
        last_observations = np.concatenate([info["final_obs"] for info in infos])
        cut_infos = [{"TimeLimit.truncated": True, "terminal_observation": last} for last in last_observations]
        return observations, rewards, is_cut, cut_infos

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self._step()
        rewards = self._scale * (rewards.astype(np.float32) - self._offset)
        if self._power != 1.0:
            rewards = np.copysign(np.abs(rewards) ** self._power, rewards)
        return observations, rewards, dones, infos

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._batches[0], attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *_: object, **__: object) -> NoReturn:
        raise NotImplementedError("A run's envs are fixed by its config.")

    def env_method(self, *_: object, **__: object) -> NoReturn:
        raise NotImplementedError("A run's envs are fixed by its config.")

    def close(self) -> None:
        """The envs hold nothing but memory."""
