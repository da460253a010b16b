"""What can be told about one layer of a stack of wrappers, without running it."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import vector

# An env or a wrapper, single or vector, of Gymnasium or SB3. They share no base class, and SB3's are known by their
# methods, since importing SB3 would load torch.
AnyEnv = Any

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "rsma_agents.")
# What the libraries' own classes of these names do is documented. Any other wrapper has to be run.
_HOLDERS = ("DummyVecEnv", "SyncVectorEnv", "NativeVecEnv")
RECORDERS = ("VecVideoRecorder", "RecordVideo", "HumanRendering", "RenderCollection")
PASSIVE = (
    *_HOLDERS,
    *RECORDERS,
    "Monitor",
    "VecMonitor",
    "VecCheckNan",
    "RecordEpisodeStatistics",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "TimeLimit",
    "TransformReward",
    "ClipReward",
    "NormalizeReward",
)
MAPPING_KINDS = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)


class Spaces(NamedTuple):
    """Of one observation and one action."""

    observation: gymnasium.Space
    action: gymnasium.Space


def is_sb3_vector(env: object) -> bool:
    return hasattr(type(env), "env_method")


def is_env(candidate: object) -> bool:
    return isinstance(candidate, gymnasium.Env | vector.VectorEnv) or is_sb3_vector(candidate)


def is_normaliser(layer: object) -> bool:
    """Whether it is SB3's `VecNormalize`."""
    return hasattr(type(layer), "normalize_obs")


def library_name(layer: AnyEnv) -> str | None:
    """The name of its class, unless that is a user's."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.startswith(_LIBRARIES) else None


def only_maps(layer: AnyEnv, kind: type[gymnasium.Wrapper]) -> bool:
    """Whether it is of a kind such as `ObservationWrapper`, and leaves `step` and `reset` to that."""
    own = type(layer)
    return issubclass(own, kind) and own.step is kind.step and own.reset is kind.reset


def inner_envs(layer: AnyEnv) -> list[AnyEnv]:
    """The envs that it holds directly."""
    attributes = getattr(layer, "__dict__", {})
    for name in "env", "venv", "native", "envs":
        held = attributes.get(name)
        envs = held if isinstance(held, list) else [held]
        if envs and all(is_env(env) for env in envs):
            return envs
    return []


def spaces_of(env: AnyEnv) -> Spaces:
    if isinstance(env, vector.VectorEnv):
        return Spaces(env.single_observation_space, env.single_action_space)
    return Spaces(env.observation_space, env.action_space)


def is_passive(layer: AnyEnv) -> bool:
    """Whether it surely leaves observations and actions as they are."""
    if library_name(layer) == "VecNormalize":
        return not layer.norm_obs
    return library_name(layer) in PASSIVE or only_maps(layer, gymnasium.RewardWrapper)


def is_changing(layer: AnyEnv) -> bool:
    """Whether it surely changes observations or actions. A user's wrapper is often neither this nor passive."""
    if is_normaliser(layer):
        return bool(layer.norm_obs)
    if isinstance(layer, MAPPING_KINDS):
        return True
    if isinstance(layer, vector.VectorObservationWrapper | vector.VectorActionWrapper):
        return True
    return spaces_of(layer) != spaces_of(inner_envs(layer)[0])


def statistics_switch(layer: AnyEnv) -> str | None:
    """The attribute that says whether its running statistics move, if it has one."""
    switch = "training" if is_normaliser(layer) else "update_running_mean"
    if hasattr(type(layer), switch) or switch in vars(layer):
        return switch
    return None


def is_frozen(layer: AnyEnv) -> bool:
    switch = statistics_switch(layer)
    return switch is not None and not getattr(layer, switch)


def has_empty_statistics(layer: AnyEnv) -> bool:
    statistics = vars(layer).get("obs_rms")
    is_uncounted = getattr(statistics, "count", 1) < 1
    return is_uncounted and not np.any(getattr(statistics, "mean", 0)) and not is_passive(layer)
