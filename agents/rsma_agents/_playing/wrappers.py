"""What the wrappers around an env do to its observations and actions."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium import vector

from rsma_env import RsmaEnv, RsmaVectorEnv
from rsma_env._checks import InputError, show
from rsma_env._types import Array

_PROBE_STEPS = 4
_SHELL_KEYWORDS = ("task", "render_mode", "num_envs", "autoreset_mode", "vectorization_mode")
_INERT = ("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "RecordVideo", "RecordEpisodeStatistics",
          "HumanRendering", "RenderCollection", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit")  # fmt: skip

Map = Callable[[Array], Array]  # from a batch to a batch


@dataclass
class Chain:
    """The way from an env to its agent, and back. Each map comes with its wrapper's name."""

    core: Any = None  # the env inside, or the vector env whose processes hold it
    siblings: list[Any] = field(default_factory=list)  # the other envs of a vector env that keeps them in a list
    observing: list[tuple[str, Map]] = field(default_factory=list)  # the innermost first
    acting: list[tuple[str, Map]] = field(default_factory=list)  # the outermost first

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.observing + self.acting))

    def settings(self) -> tuple[str, dict[str, Any]]:
        """The id and the keywords of the env inside."""
        spec = getattr(self.core, "spec", None)
        if not isinstance(self.core, RsmaEnv | RsmaVectorEnv) and hasattr(self.core, "get_attr"):
            spec = self.core.get_attr("spec")[0]
        if spec is None or "task" not in spec.kwargs:
            raise InputError(f"Expected one of our env ids, or an env made from one, got {show(self.core)}.")
        return spec.id, {name: value for name, value in spec.kwargs.items() if name not in _SHELL_KEYWORDS}

    def local_envs(self) -> list[Any]:
        """Our single or vector envs inside, unless they are in other processes."""
        cores = [getattr(self.core, "native", self.core), *self.siblings]
        return [env for env in cores if isinstance(env, RsmaEnv | RsmaVectorEnv)]

    def around(self, decide: Map) -> Map:
        def wrapped(values: Array) -> Array:
            for step in (*(one for _, one in self.observing), decide, *(one for _, one in self.acting)):
                values = step(values)
            return values

        return wrapped


class OpaqueWrapperError(InputError):
    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"the wrapper {name} {reason}")


def frozen_normalisation(statistics: Any) -> list[tuple[str, Map]]:
    """A `VecNormalize` as it is now."""
    frozen = object.__new__(type(statistics))  # copy would recurse on one that has no env
    vars(frozen).update(vars(statistics), obs_rms=copy.deepcopy(vars(statistics).get("obs_rms")))
    return [("VecNormalize", frozen.normalize_obs)] if statistics.norm_obs else []


def _samples(space: Any, count: int) -> Array:
    low, high = np.maximum(space.low, -3.0), np.minimum(space.high, 3.0)
    return np.random.default_rng(0).uniform(low, high, (count, *space.shape)).astype(space.dtype)


class _Spy:
    """Stands in for the env below a wrapper: it shows known observations, and keeps the actions that arrive."""

    def __init__(self, inner: Any) -> None:
        self._inner, self._is_sb3 = inner, hasattr(inner, "step_wait") and not isinstance(inner, vector.VectorEnv)
        self._count = getattr(inner, "num_envs", None)
        self.shown, self.received = np.empty(0), list[Array]()
        self._script = iter(self.draw(inner.observation_space))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def draw(self, space: Any) -> Array:
        if not self._is_sb3:
            return _samples(space, _PROBE_STEPS + 1)
        return _samples(space, (_PROBE_STEPS + 1) * self._inner.num_envs).reshape(_PROBE_STEPS + 1, -1, *space.shape)

    def reset(self, **_: Any) -> Any:
        self.shown = next(self._script)
        return self.shown.copy() if self._is_sb3 else (self.shown.copy(), {})

    def step_async(self, actions: Array) -> None:
        self.received.append(np.array(actions))

    def step_wait(self) -> Any:
        self.shown, shape = next(self._script), () if self._count is None else (self._count,)
        rewards, ended = np.ones(shape)[()], np.zeros(shape, bool)[()]
        # Reward wrappers read the info, so every key has a value.
        infos = [_AnyInfo() for _ in range(self._count or 0)] if self._is_sb3 else _AnyInfo()
        return self.shown.copy(), rewards, ended, *(() if self._is_sb3 else (ended,)), infos

    def step(self, actions: Array) -> Any:
        self.step_async(actions)
        return self.step_wait()


class _AnyInfo(dict[str, Any]):
    def __missing__(self, key: str) -> float:
        return 1.0


def _detached(wrapper: Any, inner: Any, stand_in: Any) -> Any:
    """A copy that can be used without moving the user's own env or statistics."""
    twin = object.__new__(type(wrapper))
    for name, value in vars(wrapper).items():
        try:
            vars(twin)[name] = copy.deepcopy(value, {id(inner): stand_in, id(wrapper): twin})
        except (TypeError, copy.Error):  # an open file, say
            vars(twin)[name] = value
    return twin


def _require_inert(wrapper: Any, inner: Any) -> None:
    """Play a few made-up steps through a wrapper of unknown kind."""
    name = type(wrapper).__name__
    if (wrapper.observation_space, wrapper.action_space) != (inner.observation_space, inner.action_space):
        raise OpaqueWrapperError(name, "changes the spaces")
    try:
        spy = _Spy(inner)
        twin, actions = _detached(wrapper, inner, spy), spy.draw(inner.action_space)[:_PROBE_STEPS]
        first = twin.reset()
        unchanged = [np.array_equal(first[0] if isinstance(first, tuple) else first, spy.shown)]
        unchanged += [np.array_equal(twin.step(action.copy())[0], spy.shown) for action in actions]
    except Exception as error:  # a user's wrapper may fail in any way
        raise OpaqueWrapperError(name, f"could not be tried out ({error!r})") from None
    if not all(unchanged) or not np.array_equal(spy.received, actions):
        raise OpaqueWrapperError(name, f"changes the {'actions' if all(unchanged) else 'observations'} in its step")


def _row_by_row(function: Map, shape: tuple[int, ...], rows: Array) -> Array:
    return np.array([function(row) for row in np.array(rows).reshape(-1, *shape)])


def _as_map(wrapper: Any, method: str, space: Any) -> tuple[str, Map]:
    """A wrapper's `observation` or `action`, if it is a plain function of its argument."""
    name, twin = type(wrapper).__name__, _detached(wrapper, wrapper.env, wrapper.env)
    if hasattr(twin, "update_running_mean"):
        twin.update_running_mean = False
    if not isinstance(space, gymnasium.spaces.Box):
        space = copy.deepcopy(space)
        probe = np.array([space.sample() for _ in range(8)])
    else:
        probe = _samples(space, 8)
    mapped = partial(_row_by_row, getattr(twin, method), space.shape)
    try:
        is_plain = np.array_equal(mapped(probe), mapped(probe[::-1])[::-1])
    except Exception as error:  # a user's wrapper may fail in any way
        raise OpaqueWrapperError(name, f"could not be tried out ({error!r})") from None
    code = getattr(getattr(type(wrapper), method), "__code__", None)
    reads_env = code is not None and bool({"env", "unwrapped", "get_wrapper_attr"} & set(code.co_names))
    if not is_plain or reads_env:
        raise OpaqueWrapperError(name, f"changes the {method}s in a way that depends on earlier steps or on chance")
    return name, mapped


def _inner(env: Any) -> Any:
    if isinstance(env, gymnasium.Wrapper | vector.VectorWrapper):
        return env.env
    return getattr(env, "__dict__", {}).get("venv")


def _refuse_remote_wrappers(envs: Any) -> None:
    if hasattr(envs, "remotes") and not envs.closed:
        for kind in gymnasium.ObservationWrapper, gymnasium.ActionWrapper:
            if any(envs.env_is_wrapped(kind)):
                raise OpaqueWrapperError(f"(an {kind.__name__})", "lives in another process")


def trace(env: Any) -> Chain:
    """Follow Gymnasium's and SB3's wrappers inwards. Raises `OpaqueWrapperError` for one that cannot be applied."""
    chain = Chain()
    while True:
        inner, kind = _inner(env), type(env)
        if inner is None:
            if not isinstance(getattr(env, "envs", None), list):
                break
            inner, chain.siblings = env.envs[0], [one.unwrapped for one in env.envs[1:]]
        elif hasattr(env, "normalize_obs"):
            chain.observing[:0] = frozen_normalisation(env)
        elif isinstance(env, gymnasium.ObservationWrapper):
            chain.observing.insert(0, _as_map(env, "observation", inner.observation_space))
        elif isinstance(env, gymnasium.ActionWrapper):
            chain.acting.append(_as_map(env, "action", env.action_space))
        elif kind.__name__ not in _INERT or not kind.__module__.startswith(("gymnasium.", "stable_baselines3.")):
            _require_inert(env, inner)
        env = inner
    _refuse_remote_wrappers(env)
    chain.core = env
    return chain
