"""The wrappers around an env, as far as they can be seen without running them."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import EnvSpec

from rsma_agents._playing.layers import (
    MAPPING_KINDS,
    PASSIVE,
    AnyEnv,
    Spaces,
    has_empty_statistics,
    inner_envs,
    is_changing,
    is_env,
    is_frozen,
    is_normaliser,
    is_passive,
    is_sb3_vector,
    library_name,
    only_maps,
    spaces_of,
)
from rsma_env import RsmaEnv, RsmaVectorEnv
from rsma_env._checks import InputError, show

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

_SHELL_KEYWORDS = ("task", "render_mode", "num_envs", "autoreset_mode", "vectorization_mode")
_WRAPPER_NAME = re.compile(r"<(\w+)(?=<)")  # as in "<Monitor<TimeLimit<RsmaEnv<..."


class EnvSettings(NamedTuple):
    env_id: str
    keywords: dict[str, Any]


def _walk(env: AnyEnv) -> Iterator[AnyEnv]:
    yield env
    for inner in inner_envs(env):
        yield from _walk(inner)


def _class_names(layers: Iterable[AnyEnv]) -> list[str]:
    """Each name once, in their order."""
    return list(dict.fromkeys(type(layer).__name__ for layer in layers))


class Wrappers:
    """What stands between an agent and the innermost envs, in Gymnasium's or SB3's way. `env` may be None.

    Attributes:
        layers: every wrapper and every vector env that holds others, each before those inside it.
        cores: the innermost envs. A vector env whose envs are in other processes counts as one.
    """

    def __init__(self, env: AnyEnv = None) -> None:
        if env is not None and not is_env(env):
            raise InputError(f"Expected one of our env ids, or an env made from one, got {show(env)}.")
        self.env = env
        found = [] if env is None else list(_walk(env))
        self.layers = [one for one in found if inner_envs(one)]
        self.cores = [one for one in found if not inner_envs(one)]

    @property
    def names(self) -> list[str]:
        """Of the wrappers that may change what the agent sees or does."""
        return _class_names(layer for layer in self.layers if not is_passive(layer))

    @property
    def changing(self) -> list[str]:
        """Of those that surely do, also in other processes."""
        visible = _class_names(layer for layer in self.layers if is_changing(layer))
        return visible + self.hidden_changing

    @property
    def normalisers(self) -> list["VecNormalize"]:
        """SB3's `VecNormalize`s, the innermost first."""
        return [layer for layer in reversed(self.layers) if is_normaliser(layer)]

    @property
    def frozen(self) -> list[AnyEnv]:
        """The layers that normalise observations by statistics that stand still."""
        return [layer for layer in self.layers if not is_passive(layer) and is_frozen(layer)]

    @property
    def without_statistics(self) -> list[AnyEnv]:
        """The normalisers that have never seen an observation."""
        return [layer for layer in self.layers if has_empty_statistics(layer)]

    @property
    def keeps_observations(self) -> bool:
        """Whether the agent surely meets the env's own."""
        return all(is_passive(layer) or only_maps(layer, gymnasium.ActionWrapper) for layer in self.layers)

    def shares_envs_with(self, other: "Wrappers") -> bool:
        own = {id(core) for core in self.cores}
        return any(id(core) in own for core in other.cores)

    def must_run(self, episode_length: int) -> bool:
        """False if the agent meets the env's own observations, at most normalised by SB3, and its own episodes."""
        for layer in self.layers:
            if library_name(layer) == "TimeLimit" and getattr(layer, "_max_episode_steps", 0) < episode_length:
                return True
            if not is_passive(layer) and library_name(layer) != "VecNormalize":
                return True
        return False

    @property
    def our_envs(self) -> list[RsmaEnv | RsmaVectorEnv]:
        return [core for core in self.cores if isinstance(core, RsmaEnv | RsmaVectorEnv)]

    @property
    def core_spaces(self) -> Spaces:
        return spaces_of(self.cores[0])

    # Other processes

    @property
    def is_remote(self) -> bool:
        return any(hasattr(core, "processes") for core in self.cores)

    @property
    def _open_remote(self) -> "SubprocVecEnv | None":
        """The `SubprocVecEnv` inside, if it can be asked now."""
        if not self.is_remote:
            return None
        core = self.cores[0]
        if is_sb3_vector(core) and not core.closed and not core.waiting:
            return core
        return None

    def _ask_remote(self, method: str) -> list[Any]:
        """Each env's answer from its process, if all have the method. To ask for one that is missing kills them."""
        remote = self._open_remote
        if remote is not None:
            return list(remote.env_method(method)) if remote.has_attr(method) else []
        core = self.cores[0] if self.cores else None
        if isinstance(core, gymnasium.vector.AsyncVectorEnv) and not core.closed:
            all_have_it = all(core.call("has_wrapper_attr", method))
            return list(core.call(method)) if all_have_it else []
        return []

    @property
    def is_known(self) -> bool:
        """Whether every wrapper is known, at least by its name."""
        return bool(self.cores) and (not self.is_remote or self._open_remote is not None)

    @cached_property
    def hidden_names(self) -> list[str]:
        """Like `names`, in other processes. Only text is asked for, since a reply that cannot be pickled kills them."""
        names = []
        for text in self._ask_remote("__str__"):
            names += _WRAPPER_NAME.findall(text)
        harmless = (*PASSIVE, RsmaEnv.__name__)
        return [name for name in dict.fromkeys(names) if name not in harmless]

    @property
    def hidden_changing(self) -> list[str]:
        """All of `hidden_names` if one of them surely changes something, since SB3 does not tell which."""
        remote = self._open_remote
        if remote is None:
            return []
        for kind in MAPPING_KINDS:
            if any(remote.env_is_wrapped(kind)):
                return self.hidden_names
        return []

    # The envs inside

    def _specs(self) -> list[EnvSpec | None]:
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
            if spec is None or "task" not in spec.kwargs:
                continue
            keywords = {name: value for name, value in spec.kwargs.items() if name not in _SHELL_KEYWORDS}
            # Keywords can be arrays, so they are compared as text.
            shown = [f"{name}={show(keywords[name])}" for name in sorted(keywords)]
            distinct.setdefault(repr([spec.id, *shown]), EnvSettings(spec.id, keywords))
        return list(distinct.values())

    def required_settings(self) -> list[EnvSettings]:
        if not self.settings:
            raise InputError(f"Expected one of our env ids, or an open env made from one, got {show(self.env)}.")
        return self.settings
