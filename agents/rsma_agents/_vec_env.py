"""The native vector env behind the interface of Stable-Baselines3."""

import time
from collections.abc import Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rsma_agents._streams import stream
from rsma_env import RsmaVectorEnv
from rsma_env import _checks as checks
from rsma_env._tasks.task import known_env_id
from rsma_env._types import Array


class NativeVecEnv(VecEnv):
    """All sub-envs are one object, so attributes and methods are those of the shared vector env."""

    def __init__(self, envs: RsmaVectorEnv) -> None:
        self._envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._started = time.monotonic()
        self._actions = np.empty(0)

    def reset(self) -> Array:
        seed, options = self._seeds[0], self._options
        self._reset_seeds()
        self._reset_options()
        if seed is not None:
            self._envs.np_random = stream(seed, "train")
        shared = all(given is options[0] for given in options)
        observations, _ = self._envs.reset(options=options[0] if shared else None)
        for index, given in enumerate([] if shared else options):
            if given:
                observations, _ = self._envs.reset(options=given | {"reset_mask": np.arange(self.num_envs) == index})
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        self._returns += rewards
        # The sub-envs are reset together and their episodes are equally long, so they all end at once.
        ended = "final_info" in info
        scores = info["final_info"] if ended else info
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        columns = {name: values.tolist() for name, values in scores.items() if not name.startswith("_")}
        if ended:
            length, seconds = self._envs._task.episode_length, round(time.monotonic() - self._started, 6)
            columns["terminal_observation"] = info["final_obs"]
            columns["episode"] = [{"r": total, "l": length, "t": seconds} for total in self._returns.tolist()]
            self._returns[:] = 0.0
        for name, values in columns.items():
            for entry, value in zip(infos, values, strict=True):
                entry[name] = value
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> Sequence[Array | None]:
        return self._envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._envs, attr_name)
        if attr_name == "slot":
            return [{name: rows[i] for name, rows in value.items()} for i in self._get_indices(indices)]
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._envs, method_name)(*args, **kwargs)] * self.num_envs

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise checks.InputError(f"The sub-envs are one batch and change together, so indices={indices} fails.")

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # The infos carry Monitor's episode statistics, which is what SB3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


def make_vec_env(
    env_id: str = "RSMA-PowerSplit-v0", n_envs: int = 256, seed: int | None = 0, **env_keywords: Any
) -> VecEnv:
    """An SB3 `VecEnv` that steps `n_envs` environments as one batch.

    Different seeds share no channels with each other, nor with validation or evaluation.
    """
    if "autoreset_mode" in env_keywords:
        raise checks.InputError("autoreset_mode cannot be chosen: SB3 always resets in the same step.")
    envs = gymnasium.make_vec(
        known_env_id(env_id), checks.integer("n_envs", n_envs, 1, checks.MAX_ENVS), **env_keywords
    )
    adapter = NativeVecEnv(cast(RsmaVectorEnv, envs))
    if seed is not None:
        adapter.seed(checks.integer("seed", seed, 0, checks.MAX_SEED))
    return adapter
