"""Agents that need no training."""

import copy
import warnings
from typing import Any

import numpy as np

from rsma_agents._playing.agent import Agent
from rsma_agents._playing.layers import AnyEnv
from rsma_agents._playing.wrappers import Wrappers
from rsma_agents._streams import random_stream
from rsma_env import DEFAULT_ENV_ID, Reference, RsmaEnv, RsmaVectorEnv, Slots, Task, best_constant, find_task, make_task
from rsma_env import _checks as checks
from rsma_env._types import Array

_BLIND = ("constant", "random")  # the baselines that look at nothing

OurEnv = RsmaEnv | RsmaVectorEnv


class Baseline(Agent):
    """A task's reference policy. It acts on the slots that wait in its envs, or on those that observations describe."""

    reference: Reference

    def __init__(
        self, env_id: str, env_keywords: dict[str, Any], task: Task, name: str, seed: int, envs: list[OurEnv]
    ) -> None:
        super().__init__(env_id, env_keywords, task.observation_space().shape[0])
        self._task = task
        self._envs = envs
        self._is_blind = name in _BLIND
        if name == "constant":
            self.reference = best_constant(task, random_stream(seed, "fit"))
        elif name == "random":
            rng = random_stream(seed, "policy")
            self.reference = Reference("random", lambda slots: task.random_actions(rng, len(slots["snr_db"])))
        else:
            self.reference = task.all_references[name]

    def _act(self, observations: Array, deterministic: bool) -> Array:
        return self._task.to_agent(self._decide(observations))

    def _decide(self, observations: Array) -> Array:
        act = self.reference.act
        if self._is_blind and act:
            return act({"snr_db": np.zeros(len(observations))})
        if act and self.reference.is_causal:
            try:
                slots = self._task.reconstruct(observations)
            except checks.InputError as error:
                if not self._envs:
                    raise checks.InputError(f"{error} Give the baseline its env: baseline(name, env).") from None
            else:
                return act(slots)
        return self._decide_in_envs(observations)

    def _decide_in_envs(self, observations: Array) -> Array:
        """Look the observations up among those that wait in the envs, and act on the slots behind them."""
        waiting = np.concatenate([env.task.observe(env.waiting) for env in self._envs])
        row_of = {observation.tobytes(): row for row, observation in enumerate(waiting)}
        if any(observation.tobytes() not in row_of for observation in observations):
            raise checks.InputError("This baseline reads its env, so it takes only the observations that wait there.")
        actions = np.concatenate([self._actions_in(env) for env in self._envs])
        if np.array_equal(waiting, observations):  # equal observations may stand for different slots
            return actions
        rows = [row_of[observation.tobytes()] for observation in observations]
        return actions[rows]

    def _actions_in(self, env: OurEnv) -> Array:
        if self.reference.foresee is None:
            assert self.reference.act is not None
            return self.reference.act(env.waiting)
        if np.ptp(env.waiting["slots_left"]):
            raise checks.InputError(f"{self.reference.label} can foresee only envs whose episodes end together.")
        _, actions_by_slot = self.reference.foresee(_rest_of_episode(env))
        if actions_by_slot is None:
            raise checks.InputError(f"{self.reference.label} has a value but no actions, so it cannot play.")
        return actions_by_slot[0]


def _rest_of_episode(env: OurEnv) -> list[Slots]:
    """The slots that the env is going to draw, from a copy of its generator, under the action at the box's centre."""
    task = env.task
    rng = copy.deepcopy(env.np_random)
    slots_left = env.waiting["slots_left"]
    episode = [env.waiting]
    while len(episode) < slots_left[0]:
        central_actions = np.tile(task.box.mean(0), (len(slots_left), 1))
        episode.append(task.advance(rng, episode[-1], central_actions))
    return episode


def _settings_of(env: AnyEnv) -> tuple[str, dict[str, Any], list[OurEnv]]:
    """The id and the keywords of the envs inside, and those envs."""
    wrappers = Wrappers(env)
    if wrappers.changing:
        raise checks.InputError(
            f"A baseline cannot play this env: the wrapper {wrappers.changing[0]} changes the observations or the "
            "actions. Give it the env without that."
        )
    env_id, keywords = wrappers.required_settings()[0]
    unknown = wrappers.names + wrappers.hidden_names
    if unknown:
        warnings.warn(
            f"A baseline acts for the env inside {', '.join(unknown)}. If such a wrapper changes observations or "
            "actions, it earns less there. Give it the env without them to be sure.",
            stacklevel=3,
        )
    return env_id, keywords, wrappers.our_envs


def _require_playable(name: str, task: Task, env_id: str, has_env: bool) -> None:
    references = task.all_references
    playable = [key for key, reference in references.items() if reference.act or reference.foresee]
    if isinstance(name, str) and name in references and name not in playable:
        raise checks.InputError(f"{name!r} lies outside the action space of {env_id}. It is in every evaluation.")
    checks.choice("The baseline", name, [*playable, *_BLIND])
    if name in _BLIND or has_env:
        return
    reference = references[name]
    if reference.foresee or not reference.is_causal:
        needed = "the future" if reference.foresee else "the true channel"
        raise checks.InputError(
            f"{name!r} needs {needed}, which the observations of {env_id} lack. "
            f"Give it the env to look into: baseline({name!r}, env). It is in every evaluation."
        )


def baseline(name: str, env_id: str | AnyEnv = DEFAULT_ENV_ID, *, seed: int = 0, **env_keywords: Any) -> Agent:
    """An `Agent` that needs no training, for an env whose settings it takes.

    Args:
        name: "constant" (the best constant action, fitted on a stream of its own), "random", or the key of one of
            the task's references, such as "oracle".
        env_id: the env that it will play: single, vector or SB3's. Or an id, for the env that
            `gym.make(env_id, **env_keywords)` gives. A reference that knows more than the observation needs the env.
        seed: for "constant" and "random".
        env_keywords: the env's, if it is given by its id.

    Raises:
        InputError: if the task has no such reference, or it lies outside the action space.

    Example:
        >>> import gymnasium as gym
        >>> import rsma_agents
        >>> env = gym.make("RSMA-PowerSplit-v0")
        >>> observation, info = env.reset(seed=0)
        >>> rsma_agents.baseline("sdma", env).predict(observation)
        (array([1.], dtype=float32), None)
    """
    env_id = env_keywords.pop("env", env_id)
    envs: list[OurEnv] = []
    if not isinstance(env_id, str):
        if env_keywords:
            raise checks.InputError(f"Give either an env or keywords such as {next(iter(env_keywords))}, not both.")
        env_id, env_keywords, envs = _settings_of(env_id)
    env_id = find_task(env_id)
    task = envs[0].next_task if envs else make_task(env_id, **env_keywords)
    _require_playable(name, task, env_id, has_env=bool(envs))
    return Baseline(env_id, env_keywords, task, name, seed, envs)
