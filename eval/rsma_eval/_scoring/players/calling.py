"""One way to call every kind of agent: that of `predict` in Stable-Baselines3."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from rsma_agents import Agent, OnnxModel, Sb3Model
from rsma_env._checks import InputError
from rsma_env._types import Array


def _as_numpy(result: Any) -> Any:
    return result.detach().cpu().numpy() if hasattr(result, "detach") else result


def _is_network(agent: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(agent, torch.nn.Module)


def _with_tensors(network: Any) -> Callable[..., Any]:
    """A torch module as a function of arrays, with dropout and batch statistics as at test time."""
    import torch

    like = next((one for one in network.parameters() if one.is_floating_point()), torch.zeros(0))
    modules = list(network.modules())

    def forward(observations: Array, **memory: Any) -> Any:
        if "episode_start" in memory:
            memory["episode_start"] = torch.as_tensor(memory["episode_start"], device=like.device)
        training = [module for module in modules if module.training]
        for module in training:
            module.training = False
        try:
            with torch.no_grad():
                return network(torch.as_tensor(observations, dtype=like.dtype, device=like.device), **memory)
        finally:
            for module in training:
                module.training = True

    return forward


def _options_of(function: Callable[..., Any]) -> tuple[set[str], bool]:
    """The names of its parameters after the observation, and whether it takes any others too."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in may have no signature
        return set(), False
    return {one.name for one in parameters[1:]}, any(one.kind is one.VAR_KEYWORD for one in parameters)


def is_one_action(action: Any, size: int) -> bool:
    return np.size(action) == size == (np.shape(action) or (1,))[-1]


class Predictor:
    """An SB3 model, any object with `predict`, a torch module or a function.

    Attributes:
        watches_episodes: it may keep a memory of its own, since it asks when episodes start.
    """

    def __init__(self, name: str, agent: Any) -> None:
        self._name = name
        is_sb3 = isinstance(agent, Sb3Model)
        agent = agent.model if is_sb3 else agent
        self._is_method = hasattr(agent, "predict")
        if self._is_method:
            self._function = agent.predict
            self._options, self._takes_any = _options_of(agent.predict)
        elif _is_network(agent):
            self._function = _with_tensors(agent)
            self._options, self._takes_any = _options_of(agent.forward)
        else:
            self._function = agent
            self._options, self._takes_any = _options_of(agent)
        keeps_nothing = is_sb3 or getattr(type(agent), "predict", None) in (Agent.predict, OnnxModel.predict)
        self.watches_episodes = "episode_start" in self._options and not keeps_nothing
        self.takes_masks = "action_masks" in self._options

    def __call__(self, observations: Any, state: Any, starts: Array, **masks: Any) -> tuple[Any, Any]:
        """The actions, and the state for the next call. `starts` marks the rows whose episode begins."""
        options = dict(masks)
        is_told_of_starts = "episode_start" in self._options
        if state is not None and not is_told_of_starts and starts.all():
            state = None  # nothing else tells it to forget the last episode
        if self._is_method and ("deterministic" in self._options or self._takes_any):
            options["deterministic"] = True
        if state is not None or {"state", "episode_start"} <= self._options:
            options["state"] = state
        if is_told_of_starts or (state is not None and self._takes_any):
            options["episode_start"] = starts
        actions, state = self._split(self._function(observations, **options))
        return _as_numpy(actions), state

    def _split(self, result: Any) -> tuple[Any, Any]:
        """A pair is an action and a state, unless it can only be an action of two numbers."""
        if not isinstance(result, tuple):
            return result, None
        if len(result) == 2 and (result[1] is None or "state" in self._options):
            return result
        if self._is_method:
            return result if len(result) == 2 and self._takes_any else (result[0], None)
        if any(isinstance(part, tuple) or np.ndim(_as_numpy(part)) > 1 for part in result):
            raise InputError(
                f"{self._name} returns {len(result)} things. Return the actions alone, or with a state if it also "
                "takes the arguments state and episode_start."
            )
        return tuple(map(_as_numpy, result)), None

    def afresh(self, observations: Array) -> tuple[Any, Any]:
        """As in the first slot of an episode, for one observation or a batch."""
        count = len(observations) if observations.ndim > 1 else 1
        return self(observations.copy(), None, np.ones(count, dtype=bool))
