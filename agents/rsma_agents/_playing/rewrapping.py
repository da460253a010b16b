"""An agent's real wrappers, put around envs that serve an evaluation's slots."""

import copy
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import gymnasium

from rsma_agents._playing.copying import StackCopy
from rsma_agents._playing.layers import (
    AnyEnv,
    Spaces,
    has_empty_statistics,
    inner_envs,
    is_normaliser,
    is_sb3_vector,
    spaces_of,
    statistics_switch,
)
from rsma_agents._playing.wrappers import Wrappers
from rsma_env import RsmaVectorEnv
from rsma_env._checks import InputError, show
from rsma_env._internal import EpisodeServer

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv, VecNormalize

Wrap = Callable[[gymnasium.Env], AnyEnv]


class Rewrapped(NamedTuple):
    envs: "VecEnv"
    shared: list[str]  # attributes of the user's wrappers that could not be copied


class SpacesDifferError(InputError):
    """The wrappers were made for an env with other spaces."""


def _as_vector(envs: list[gymnasium.Env]) -> "VecEnv":
    from stable_baselines3.common.vec_env import DummyVecEnv  # here, since it loads torch

    return DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]


def _require_same_spaces(original: AnyEnv, replacement: AnyEnv) -> None:
    for kind, theirs, ours in zip(Spaces._fields, spaces_of(original), spaces_of(replacement), strict=True):
        if theirs != ours:
            raise SpacesDifferError(f"has the {kind} space {theirs}, but the env has {ours} here")


def _stand_in(core: AnyEnv, server: EpisodeServer) -> AnyEnv:
    if isinstance(core, RsmaVectorEnv):
        return server.vector_env(core.num_envs)
    if is_sb3_vector(core):
        return _as_vector([server.env() for _ in range(core.num_envs)])
    return server.env()


def _around_our_envs(wrappers: Wrappers, server: EpisodeServer) -> Rewrapped:
    if isinstance(wrappers.env, gymnasium.vector.VectorEnv):
        raise InputError(
            f"Gymnasium's vector wrappers, such as {wrappers.names[0]}, are not run. Give the same wrappers for a "
            "single env, as wrap=lambda env: ..."
        )
    replacements = {id(core): _stand_in(core, server) for core in wrappers.cores}
    first_core = wrappers.cores[0]
    _require_same_spaces(first_core, replacements[id(first_core)])
    stack = StackCopy(wrappers, replacements)
    envs = stack.env if is_sb3_vector(stack.env) else _as_vector([stack.env])
    return Rewrapped(envs, stack.shared)


def _wrapped(wrap: Wrap, server: EpisodeServer) -> AnyEnv:
    ours = server.env()
    try:
        env = wrap(ours)
    except Exception as error:  # a user's function may fail in any way
        raise SpacesDifferError(f"has a wrap= that raised {error!r}") from error
    if not isinstance(env, gymnasium.Env) and not is_sb3_vector(env):
        raise InputError(f"wrap= must return a Gymnasium env or an SB3 VecEnv, got {show(env)}.")
    cores = Wrappers(env).cores
    if len(cores) != 1 or cores[0] is not ours:
        raise InputError("wrap= must return wrappers around the one env that it is given, in this process.")
    return env


def _by_function(wrappers: Wrappers, wrap: Wrap, server: EpisodeServer) -> Rewrapped:
    """A Gymnasium env takes the place of the sub-envs, under any wrappers of the vector env. A VecEnv replaces all."""
    first = _wrapped(wrap, server)
    if is_sb3_vector(first):
        return Rewrapped(first, [])
    vectors = [one for one in (*wrappers.layers, *wrappers.cores) if is_sb3_vector(one)]
    if not vectors:
        return Rewrapped(_as_vector([first]), [])
    innermost = vectors[-1]
    others = [_wrapped(wrap, server) for _ in range(innermost.num_envs - 1)]
    replacement = _as_vector([first, *others])
    _require_same_spaces(innermost, replacement)

    # An outer wrapper may point to anything inside the vector env that is replaced.
    inside = Wrappers(innermost)
    replacements = {id(one): first for one in (*inside.layers, *inside.cores)}
    replacements[id(innermost)] = replacement
    stack = StackCopy(wrappers, replacements)
    return Rewrapped(stack.env, stack.shared)


def _normaliser_around(envs: "VecEnv", statistics: "VecNormalize") -> "VecNormalize":
    """A shallow copy of `statistics`. `copy.copy` would go through SB3's pickling, which drops attributes."""
    twin = object.__new__(type(statistics))
    vars(twin).update(vars(statistics), venv=None, ret_rms=copy.deepcopy(statistics.ret_rms))
    twin.set_venv(envs)
    return twin


def _with_statistics(envs: "VecEnv", statistics: "VecNormalize") -> "VecEnv":
    """In the place of the stack's own `VecNormalize`, or else as far out as their shape allows."""
    stack: list[AnyEnv] = [envs]  # the outermost first
    while "venv" in vars(stack[-1]):
        stack.append(inner_envs(stack[-1])[0])
    shape = statistics.observation_space.shape
    places = [place for place, layer in enumerate(stack) if layer.observation_space.shape == shape]
    if not places:
        raise SpacesDifferError(
            f"has statistics for observations of shape {shape}, but its env gives {envs.observation_space.shape}"
        )

    places_of_normalisers = [place for place in places if is_normaliser(stack[place])]
    if places_of_normalisers:
        place = places_of_normalisers[0]
        normaliser = _normaliser_around(stack[place].venv, statistics)
    else:
        place = places[0]
        normaliser = _normaliser_around(stack[place], statistics)
    if place == 0:
        return normaliser
    stack[place - 1].venv = normaliser
    return envs


def freeze(wrappers: Wrappers, unless_empty: bool = False) -> None:
    """Stop running statistics where they are."""
    for layer in wrappers.layers:
        switch = statistics_switch(layer)
        if switch is None:
            continue
        if has_empty_statistics(layer) and unless_empty and getattr(layer, switch):
            warnings.warn(
                f"The {type(layer).__name__} from wrap= has no statistics, so it learns them from the test slots. "
                "Give it those of training to score the agent as it was trained.",
                stacklevel=2,
            )
        else:
            setattr(layer, switch, False)


def rewrap(
    wrappers: Wrappers, server: EpisodeServer, wrap: Wrap | None = None, statistics: "VecNormalize | None" = None
) -> Rewrapped:
    """A copy of `wrappers`, or what `wrap` makes, around envs of `server`. Running statistics are frozen.

    Args:
        statistics: a `VecNormalize` to use.
    """
    if wrap is not None:
        envs, shared = _by_function(wrappers, wrap, server)
    elif wrappers.env is not None:
        envs, shared = _around_our_envs(wrappers, server)
    else:
        envs = _as_vector([server.env()])
        shared = []
    if statistics is not None:
        envs = _with_statistics(envs, statistics)
    freeze(Wrappers(envs), unless_empty=wrap is not None)
    return Rewrapped(envs, shared)
