"""The wrappers around an env, as far as they can be seen without running them."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector

from rsma_env import RsmaEnv, RsmaVectorEnv
from rsma_env._checks import InputError, show

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "rsma_agents.")
# What the libraries' own classes of these names do is documented. Any other wrapper has to be run.
HOLDERS = ("DummyVecEnv", "SyncVectorEnv", "NativeVecEnv")
RECORDERS = ("VecVideoRecorder", "RecordVideo", "HumanRendering", "RenderCollection")
_PASSIVE = (
    *HOLDERS,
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
_SHELL_KEYWORDS = ("task", "render_mode", "num_envs", "autoreset_mode", "vectorization_mode")

EnvSettings = tuple[str, dict[str, Any]]  # an env id and its keywords


def is_sb3_vector(env: Any) -> bool:
    return hasattr(type(env), "env_method")


def is_env(candidate: Any) -> bool:
    return isinstance(candidate, gymnasium.Env | vector.VectorEnv) or is_sb3_vector(candidate)


def library_name(layer: Any) -> str | None:
    """The name of its class, unless that is a user's."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.startswith(_LIBRARIES) else None


def is_normaliser(layer: Any) -> bool:
    return hasattr(type(layer), "normalize_obs")


def only_maps(layer: Any, kind: type) -> bool:
    """Whether it is of a kind such as `ObservationWrapper`, and leaves `step` and `reset` to that."""
    own = type(layer)
    return issubclass(own, kind) and all(getattr(own, name) is getattr(kind, name) for name in ("step", "reset"))


def inner_envs(layer: Any) -> list[Any]:
    attributes = getattr(layer, "__dict__", {})
    for name in "env", "venv", "native", "envs":
        held = attributes.get(name)
        envs = held if isinstance(held, list) else [held]
        if envs and all(map(is_env, envs)):
            return envs
    return []


def _walk(env: Any) -> Iterator[Any]:
    yield env
    for inner in inner_envs(env):
        yield from _walk(inner)


def _is_passive(layer: Any) -> bool:
    if library_name(layer) == "VecNormalize":
        return not layer.norm_obs
    return library_name(layer) in _PASSIVE or only_maps(layer, gymnasium.RewardWrapper)


def statistics_switch(layer: Any) -> str | None:
    """The attribute that says whether its running statistics move, if it has one."""
    switch = "training" if is_normaliser(layer) else "update_running_mean"
    return switch if hasattr(type(layer), switch) or switch in vars(layer) else None


def has_empty_statistics(layer: Any) -> bool:
    statistics = vars(layer).get("obs_rms")
    is_uncounted = getattr(statistics, "count", 1) < 1
    return is_uncounted and not np.any(getattr(statistics, "mean", 0)) and not _is_passive(layer)


def spaces_of(env: Any) -> tuple[Any, Any]:
    """Of one observation and one action."""
    if isinstance(env, vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def _changes_by_its_kind(layer: Any) -> bool:
    if is_normaliser(layer):
        return bool(layer.norm_obs)
    if isinstance(layer, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
        return True
    if isinstance(layer, vector.VectorObservationWrapper | vector.VectorActionWrapper):
        return True
    return spaces_of(layer) != spaces_of(inner_envs(layer)[0])


def _names(layers: list[Any]) -> list[str]:
    return list(dict.fromkeys(type(layer).__name__ for layer in layers))


class Wrappers:
    """What stands between an agent and the innermost envs, in Gymnasium's or SB3's way. `env` may be None.

    Attributes:
        layers: every wrapper and every vector env that holds others, each before those inside it.
        cores: the innermost envs. A vector env whose envs are in other processes counts as one.
    """

    def __init__(self, env: Any = None) -> None:
        if env is not None and not is_env(env):
            raise InputError(f"Expected one of our env ids, or an env made from one, got {show(env)}.")
        self.env = env
        found = [] if env is None else list(_walk(env))
        self.layers = [one for one in found if inner_envs(one)]
        self.cores = [one for one in found if not inner_envs(one)]

    @property
    def names(self) -> list[str]:
        """Of the wrappers that may change what the agent sees or does."""
        return _names([layer for layer in self.layers if not _is_passive(layer)])

    @property
    def changing(self) -> list[str]:
        """Of those that surely do, also in other processes."""
        return _names([layer for layer in self.layers if _changes_by_its_kind(layer)]) + self.hidden_changing

    @property
    def normalisers(self) -> list[Any]:
        """SB3's `VecNormalize`s, the innermost first."""
        return [layer for layer in reversed(self.layers) if is_normaliser(layer)]

    @property
    def frozen(self) -> list[Any]:
        """The layers that normalise observations by statistics that stand still."""
        switches = [(layer, statistics_switch(layer)) for layer in self.layers if not _is_passive(layer)]
        return [layer for layer, switch in switches if switch and not getattr(layer, switch)]

    @property
    def without_statistics(self) -> list[Any]:
        """The normalisers that have never seen an observation."""
        return [layer for layer in self.layers if has_empty_statistics(layer)]

    @property
    def keeps_observations(self) -> bool:
        """Whether the agent surely meets the env's own."""
        return all(_is_passive(layer) or only_maps(layer, gymnasium.ActionWrapper) for layer in self.layers)

    def shares_envs_with(self, other: "Wrappers") -> bool:
        return not {id(core) for core in self.cores}.isdisjoint(id(core) for core in other.cores)

    def must_run(self, episode_length: int) -> bool:
        """False if the agent meets the env's own observations, at most normalised by SB3, and its own episodes."""
        for layer in self.layers:
            if library_name(layer) == "TimeLimit" and getattr(layer, "_max_episode_steps", 0) < episode_length:
                return True
            if not _is_passive(layer) and library_name(layer) != "VecNormalize":
                return True
        return False

    @property
    def our_envs(self) -> list[Any]:
        return [core for core in self.cores if isinstance(core, RsmaEnv | RsmaVectorEnv)]

    @property
    def core_spaces(self) -> tuple[Any, Any]:
        return spaces_of(self.cores[0])

    # Other processes

    @property
    def is_remote(self) -> bool:
        return any(hasattr(core, "processes") for core in self.cores)

    @property
    def _open_remote(self) -> Any:
        """The `SubprocVecEnv` inside, if it can be asked now."""
        if not self.is_remote:
            return None
        core = self.cores[0]
        return core if is_sb3_vector(core) and not core.closed and not core.waiting else None

    def _ask_remote(self, method: str) -> list[Any]:
        """Each env's answer from its process, if all have the method. To ask for one that is missing kills them."""
        if self._open_remote:
            return list(self._open_remote.env_method(method)) if self._open_remote.has_attr(method) else []
        core = self.cores[0] if self.cores else None
        if isinstance(core, vector.AsyncVectorEnv) and not core.closed and all(core.call("has_wrapper_attr", method)):
            return list(core.call(method))
        return []

    @property
    def is_known(self) -> bool:
        """Whether every wrapper is known, at least by its name."""
        return bool(self.cores) and (not self.is_remote or self._open_remote is not None)

    @cached_property
    def hidden_names(self) -> list[str]:
        """Like `names`, in other processes. Only text is asked for, since a reply that cannot be pickled kills them."""
        texts = self._ask_remote("__str__")
        names = [name for text in texts for name in re.findall(r"<(\w+)(?=<)", text)]
        return [name for name in dict.fromkeys(names) if name not in (*_PASSIVE, RsmaEnv.__name__)]

    @property
    def hidden_changing(self) -> list[str]:
        kinds = gymnasium.ObservationWrapper, gymnasium.ActionWrapper
        is_changed = self._open_remote and any(any(self._open_remote.env_is_wrapped(kind)) for kind in kinds)
        return self.hidden_names if is_changed else []

    # The envs inside

    def _specs(self) -> list[Any]:
        native = [layer for layer in self.layers if library_name(layer) == "NativeVecEnv"]
        if native:
            return list(native[0].get_attr("spec"))  # its rows can differ
        if self.is_remote:
            return [parcel.fn for parcel in self._ask_remote("portable_spec")]
        return [env.spec for env in self.our_envs]

    @cached_property
    def settings(self) -> list[EnvSettings]:
        """The id and the keywords of each distinct env of ours inside. Empty if they cannot be seen."""
        distinct: dict[str, EnvSettings] = {}
        for spec in self._specs():
            if spec is not None and "task" in spec.kwargs:
                keywords = {name: value for name, value in spec.kwargs.items() if name not in _SHELL_KEYWORDS}
                text = repr([spec.id, *(f"{name}={show(keywords[name])}" for name in sorted(keywords))])
                distinct.setdefault(text, (spec.id, keywords))
        return list(distinct.values())

    def required_settings(self) -> list[EnvSettings]:
        if not self.settings:
            raise InputError(f"Expected one of our env ids, or an open env made from one, got {show(self.env)}.")
        return self.settings
