"""The native vector env behind the interface of Stable-Baselines3."""

import time
from collections.abc import Sequence
from itertools import compress
from typing import Any, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rsma_agents._playing.sub_env import SubEnv
from rsma_agents._streams import random_stream
from rsma_env import RsmaEnv, RsmaVectorEnv, find_task
from rsma_env import _checks as checks
from rsma_env._types import Array


def _columns(scores: dict[str, Array], rows: Any) -> dict[str, Any]:
    chosen = {name: values[rows] for name, values in scores.items() if not name.startswith("_")}
    return {name: values.tolist() if values.ndim == 1 else values for name, values in chosen.items()}


def _fill(infos: list[dict[str, Any]], columns: dict[str, Any]) -> None:
    for name, values in columns.items():
        for entry, value in zip(infos, values, strict=True):
            entry[name] = value


class NativeVecEnv(VecEnv):
    """The sub-envs are the rows of one vector env. Attributes and methods are those of a single env."""

    def __init__(self, envs: RsmaVectorEnv) -> None:
        self.native = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(RsmaEnv.metadata)
        self._returns = np.zeros(self.num_envs)
        self._started = time.monotonic()
        self._actions = np.empty(0)

    def reset(self) -> Array:
        seed, options = self._seeds[0], self._options
        self._reset_seeds()
        self._reset_options()
        if seed is not None:
            self.native.np_random = random_stream(seed, "train")
        shared = all(given is options[0] for given in options)
        observations, _ = self.native.reset(options=options[0] if shared else None)
        for index, given in enumerate([] if shared else options):
            if given:
                observations, _ = self.native.reset(options=given | {"reset_mask": self._mask([index])})
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        length = self.native.task.episode_length  # read first: an autoreset may bring in another task
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        self._returns += rewards
        ended = terminated | truncated
        all_ended = ended.all()
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        if "final_info" in info:
            rows = slice(None) if all_ended else ended
            seconds = round(time.monotonic() - self._started, 6)
            columns = _columns(info.pop("final_info"), rows)
            columns["terminal_observation"] = info.pop("final_obs")[rows]
            columns["episode"] = [{"r": total, "l": length, "t": seconds} for total in self._returns[rows].tolist()]
            _fill(infos if all_ended else list(compress(infos, ended.tolist())), columns)
            self._returns[rows] = 0.0
        if not all_ended:
            _fill(list(compress(infos, (~ended).tolist())), _columns(info, ~ended))
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> Sequence[Array | None]:
        return self.native.render() or [None] * self.num_envs

    def has_attr(self, attr_name: str) -> bool:
        return SubEnv(self, 0).has_wrapper_attr(attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(SubEnv(self, row), attr_name) for row in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set a keyword of the env, which holds from each sub-env's next reset."""
        envs, mask = self.native, self._mask(self._rows(indices))
        checks.known_keys("attribute to set", [attr_name], [*envs._keyword_names, "render_mode", "np_random"])
        if not mask.any():
            return
        if attr_name in envs._keyword_names:
            envs._set_keyword(attr_name, value, mask)
        elif not mask.all():
            raise checks.InputError(f"The envs are one batch and share {attr_name}, so indices={indices} fails.")
        elif attr_name == "render_mode":
            mode = None if value is None else checks.choice("render_mode", value, ("rgb_array", "ansi"))
            self.render_mode = envs.render_mode = mode
        else:
            envs.np_random = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        rows = self._rows(indices)
        if method_name == "reset":
            return self._reset_rows(rows, *args, **kwargs)
        if method_name == "set_wrapper_attr":
            return self._set_wrapper_attr(rows, *args, **kwargs)
        return [getattr(SubEnv(self, row), method_name)(*args, **kwargs) for row in rows]

    def _set_wrapper_attr(self, rows: list[int], name: str, value: Any, *, force: bool = True) -> list[bool]:
        is_set = force or self.has_attr(name)
        if is_set:
            self.set_attr(name, value, rows)
        return [is_set] * len(rows)

    def _reset_rows(
        self, rows: list[int], *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[tuple[Array, dict[str, Any]]]:
        mask = self._mask(rows)
        if seed is not None and not mask.all():
            raise checks.InputError("The envs draw from one stream, so a seed cannot be for only some of them.")
        if self.native._slots is None and not mask.all():
            self.native.reset()
        observations, _ = self.native.reset(seed=seed, options=(options or {}) | {"reset_mask": mask})
        self._returns[mask] = 0.0
        return [(observations[row], {}) for row in rows]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[index] for index in self._get_indices(indices)]

    def _mask(self, rows: list[int]) -> Array:
        mask = np.zeros(self.num_envs, dtype=bool)
        mask[rows] = True
        return mask

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # The infos carry Monitor's episode statistics, which is what SB3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._rows(indices)]


def make_vec_env(
    env_id: str = "RSMA-PowerSplit-v0", n_envs: int = 256, seed: int | None = 0, **env_keywords: Any
) -> VecEnv:
    """An SB3 `VecEnv` that steps `n_envs` environments as one batch.

    Different seeds share no channels with each other, nor with validation or evaluation. Equal seeds, as in two
    calls with the default, play the same channels; `seed=None` gives fresh ones.
    """
    if "num_envs" in env_keywords:
        raise checks.InputError("As in SB3, the number of envs is n_envs here. num_envs is for gymnasium.make_vec.")
    if "autoreset_mode" in env_keywords:
        raise checks.InputError("autoreset_mode cannot be chosen: SB3 always resets in the same step.")
    envs = gymnasium.make_vec(find_task(env_id), checks.integer("n_envs", n_envs, 1, checks.MAX_ENVS), **env_keywords)
    adapter = NativeVecEnv(cast(RsmaVectorEnv, envs))
    if seed is not None:
        adapter.seed(checks.integer("seed", seed, 0, checks.MAX_SEED))
    return adapter
