"""One environment for a team of agents."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import gymnasium
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from rsma_env import _checks as checks
from rsma_env._envs.shell import RENDER_METADATA
from rsma_env._envs.single import RsmaEnv
from rsma_env._protocol.building import keywords_of
from rsma_env._protocol.roles import Roles
from rsma_env._registry import find_task
from rsma_env._types import Array

Observations = dict[str, Array]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]

_API_TEST_OPTION = "options"  # PettingZoo's own test resets with this key, and demands that it is ignored


class RsmaParallelEnv(ParallelEnv):
    """`RsmaEnv` with its action shared out. Make it with `rsma_env.parallel_env`.

    Action: for each agent, its numbers of the task's action.
    Observation: the task's, or the agent's own if the task gives it one. `state()` is always the task's.
    Reward, info and episode end: the task's, the same for all agents.

    Each keyword of the task can be read and set as an attribute. A new value holds from the next reset.

    Attributes:
        single: the Gymnasium env inside, which has the task and the slot that waits.
    """

    def __init__(self, env_id: str, /, **keywords: Any) -> None:
        spec = gymnasium.spec(find_task(env_id))
        self.single = RsmaEnv(**spec.kwargs | keywords)
        self.metadata = {**RENDER_METADATA, "name": spec.id, "is_parallelizable": True}
        self.render_mode = self.single.render_mode
        self._roles = Roles(self.single.task)
        self.possible_agents = list(self._roles.places)
        self.agents: list[str] = []
        self.observation_spaces = dict(self._roles.observation_spaces)
        self.action_spaces = dict(self._roles.action_spaces)
        self.state_space = self.single.observation_space
        self._state: Array | None = None
        self._keyword_names = frozenset(keywords_of(type(self.single.task)).keys() - dir(self))

    def _is_keyword(self, name: str) -> bool:
        return name in vars(self).get("_keyword_names", ())  # there are none while it is built or unpickled

    def __getattr__(self, name: str) -> Any:
        if self._is_keyword(name):
            return getattr(self.single, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_keyword(name):
            setattr(self.single, name, value)
        else:
            super().__setattr__(name, value)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[checks.choice("agent", agent, self.possible_agents)]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[checks.choice("agent", agent, self.possible_agents)]

    def _observe(self, state: Array) -> Observations:
        self._state = state
        seen = self._roles.observe(self.single.waiting, state[None])
        return {name: rows[0] for name, rows in seen.items()}

    def _follow_keywords(self) -> None:
        """A keyword that was set gives `single` another task at a reset."""
        if self._roles.task is self.single.task:
            return
        roles = Roles(self.single.task)
        if roles.places != self._roles.places or roles.observation_spaces != self.observation_spaces:
            raise checks.InputError("A keyword that was set changes the agents or their spaces. Make a new env.")
        self._roles = roles

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        if isinstance(options, Mapping):
            options = {name: value for name, value in options.items() if name != _API_TEST_OPTION}
        state, _ = self.single.reset(seed=seed, options=options)
        self._follow_keywords()
        self.agents = list(self.possible_agents)
        return self._observe(state), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> Step:
        if not self.agents:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        state, reward, terminated, truncated, info = self.single.step(self._roles.join(actions))
        names = self.agents
        if terminated or truncated:
            self.agents = []
        return (
            self._observe(state),
            dict.fromkeys(names, reward),
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            {name: {key: copy(value) for key, value in info.items()} for name in names},
        )

    def state(self) -> Array:
        """What a single agent would observe."""
        if self._state is None:
            raise ResetNeeded("Call reset() first.")
        return self._state.copy()

    def render(self) -> Any:
        return self.single.render()
