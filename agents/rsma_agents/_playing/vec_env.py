"""The native vector env behind the interface of Stable-Baselines3."""

import time
from collections.abc import Sequence
from itertools import compress
from typing import Any, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rsma_agents._playing.sub_env import ResetResult, SubEnv
from rsma_agents._streams import random_stream
from rsma_env import DEFAULT_ENV_ID, RsmaEnv, RsmaVectorEnv, find_task
from rsma_env import _checks as checks
from rsma_env._types import Array

Info = dict[str, Any]
Columns = dict[str, Array | list[Any]]  # for each key of an info, one value for each env


def _columns(scores: dict[str, Array], rows: Array | slice) -> Columns:
    """Some rows of a Gymnasium vector info, without its masks."""
    columns: Columns = {}
    for name, values in scores.items():
        if not name.startswith("_"):
            chosen = values[rows]
            columns[name] = chosen.tolist() if chosen.ndim == 1 else chosen
    return columns


def _fill(infos: list[Info], mask: Array, columns: Columns) -> None:
    """Hand the columns' values out to the infos that `mask` selects."""
    chosen = infos if mask.all() else list(compress(infos, mask.tolist()))
    for name, values in columns.items():
        for info, value in zip(chosen, values, strict=True):
            info[name] = value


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
        seed = self._seeds[0]
        options_by_row = self._options
        self._reset_seeds()
        self._reset_options()
        if seed is not None:
            self.native.np_random = random_stream(seed, "train")

        if all(options is options_by_row[0] for options in options_by_row):
            observations, _ = self.native.reset(options=options_by_row[0])
        else:
            observations, _ = self.native.reset()
            for row, options in enumerate(options_by_row):
                if options:
                    observations, _ = self.native.reset(options=options | {"reset_mask": self._mask([row])})
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        length = self.native.task.episode_length  # read first: an autoreset may bring in another task
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        self._returns += rewards
        ended = terminated | truncated

        infos: list[Info] = [{"TimeLimit.truncated": cut} for cut in truncated.tolist()]
        if "final_info" in info:
            _fill(infos, ended, self._end_episodes(ended, info, length))
        if not ended.all():
            _fill(infos, ~ended, _columns(info, ~ended))
        return observations, rewards.astype(np.float32), ended, infos

    def _end_episodes(self, ended: Array, info: Info, length: int) -> Columns:
        """What SB3 expects in the infos of the envs that have ended. Their entries are taken out of `info`."""
        rows = slice(None) if ended.all() else ended  # a slice copies nothing
        seconds = round(time.monotonic() - self._started, 6)
        columns = _columns(info.pop("final_info"), rows)
        columns["terminal_observation"] = info.pop("final_obs")[rows]
        columns["episode"] = [{"r": total, "l": length, "t": seconds} for total in self._returns[rows].tolist()]
        self._returns[rows] = 0.0
        return columns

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
        envs = self.native
        mask = self._mask(self._rows(indices))
        checks.known_keys("attribute to set", [attr_name], [*envs._keyword_names, "render_mode", "np_random"])
        if not mask.any():
            return
        if attr_name in envs._keyword_names:
            envs._set_keyword(attr_name, value, mask)
        elif not mask.all():
            raise checks.InputError(f"The envs are one batch and share {attr_name}, so indices={indices} fails.")
        elif attr_name == "render_mode":
            mode = None if value is None else checks.choice("render_mode", value, ("rgb_array", "ansi"))
            self.render_mode = mode
            envs.render_mode = mode
        else:
            envs.np_random = value

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        rows = self._rows(indices)
        if method_name == "reset":
            return self.reset_rows(rows, *args, **kwargs)
        if method_name == "set_wrapper_attr":
            return self.set_wrapper_attr_of_rows(rows, *args, **kwargs)
        return [getattr(SubEnv(self, row), method_name)(*args, **kwargs) for row in rows]

    def set_wrapper_attr_of_rows(self, rows: list[int], name: str, value: Any, *, force: bool = True) -> list[bool]:
        is_set = force or self.has_attr(name)
        if is_set:
            self.set_attr(name, value, rows)
        return [is_set] * len(rows)

    def reset_rows(
        self, rows: list[int], *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[ResetResult]:
        mask = self._mask(rows)
        if seed is not None and not mask.all():
            raise checks.InputError("The envs draw from one stream, so a seed cannot be for only some of them.")
        if self.native._slots is None and not mask.all():  # the other rows need slots too
            self.native.reset()
        observations, _ = self.native.reset(seed=seed, options=(options or {}) | {"reset_mask": mask})
        self._returns[mask] = 0.0
        return [(observations[row], {}) for row in rows]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        all_rows = range(self.num_envs)  # indexing it resolves a negative index, and refuses one out of range
        return [all_rows[index] for index in self._get_indices(indices)]

    def _mask(self, rows: list[int]) -> Array:
        mask = np.zeros(self.num_envs, dtype=bool)
        mask[rows] = True
        return mask

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        # The infos carry Monitor's episode statistics, which is what SB3 asks this for.
        return [wrapper_class.__name__ == "Monitor" for _ in self._rows(indices)]


def make_vec_env(env_id: str = DEFAULT_ENV_ID, n_envs: int = 256, seed: int | None = 0, **env_keywords: Any) -> VecEnv:
    """An SB3 `VecEnv` that steps `n_envs` environments as one batch.

    Different seeds share no channels with each other, nor with validation or evaluation. Equal seeds, as in two
    calls with the default, play the same channels; `seed=None` gives fresh ones.

    Args:
        env_id: a registered id, or "module:Id".
        n_envs: how many. Observations are (n_envs, size), and actions (n_envs, action size).
        seed: chooses the stream of channels.
        env_keywords: the env's.

    Example:
        >>> import rsma_agents
        >>> rsma_agents.make_vec_env("RSMA-PowerSplit-v0", n_envs=64, snr_db=20).reset().shape
        (64, 5)
    """
    if "num_envs" in env_keywords:
        raise checks.InputError("As in SB3, the number of envs is n_envs here. num_envs is for gymnasium.make_vec.")
    if "autoreset_mode" in env_keywords:
        raise checks.InputError("autoreset_mode cannot be chosen: SB3 always resets in the same step.")
    env_id = find_task(env_id)
    n_envs = checks.integer("n_envs", n_envs, 1, checks.MAX_ENVS)
    envs = gymnasium.make_vec(env_id, n_envs, **env_keywords)
    adapter = NativeVecEnv(cast(RsmaVectorEnv, envs))
    if seed is not None:
        adapter.seed(checks.integer("seed", seed, 0, checks.MAX_SEED))
    return adapter
