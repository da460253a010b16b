"""A team as one player: each policy sees its agent's observation, and their numbers are joined."""

import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsma_agents import Agent, OnnxModel, Sb3Model
from rsma_env import Roles, Slots
from rsma_env._checks import InputError, known_keys
from rsma_env._types import Array
from rsma_eval._scoring.players.agent_players import AgentPlayer
from rsma_eval._scoring.players.batching import FIRST_CHECK, Batcher
from rsma_eval._scoring.players.calling import Predictor
from rsma_eval._scoring.players.given import Group
from rsma_eval._scoring.players.onnx_models import check_actions, tried_slots
from rsma_eval._scoring.players.team import Team
from rsma_eval._scoring.players.views import interface_of, misfit
from rsma_eval._scoring.setting.setting import Setting


def _require_interface(label: str, policy: Any, interface: Mapping[str, Any], setting: Setting) -> None:
    """An agent of ours, or an ONNX file, has keywords in place of spaces."""
    if isinstance(policy, OnnxModel):
        own = policy.keywords
        known_keys(f"keyword of {label}, which may change only how it sees and acts:", own, interface)
    elif isinstance(policy, Agent) and policy.env_id == setting.env_id:
        own = interface_of(policy.env_keywords, setting)
    else:
        return
    for key, value in own.items():
        if value is not None and value != interface[key]:
            raise InputError(f"{label} was made for {key}={value!r}. Say so: Team(policies, {key}={value!r}).")


class _Teammate:
    """One agent's policy, with its memory of the episodes under way."""

    def __init__(self, label: str, policy: Any, roles: Roles, agent: str, batched: bool | None) -> None:
        problem = misfit(policy, roles.observation_spaces[agent], roles.action_spaces[agent])
        if problem:
            raise InputError(f"{label} {problem}. Give the keywords that it was trained with: Team(policies, KEY=...).")
        self.label = label
        if isinstance(policy, Sb3Model):
            policy = policy.predict  # which applies its statistics, and warns of wrappers that it cannot run
            batched = True
        self._predictor = Predictor(label, policy)
        size = len(roles.places[agent])
        self.batcher = Batcher(self._predictor, size, batched)
        self.state: Any = None

        task = roles.task
        rng = np.random.default_rng(0)
        odd_length = roles.observation_spaces[agent].shape[0] + task.action_size + 1  # no other axis is this long
        self.batcher.settle(roles.observe(task.begin(rng, odd_length))[agent])
        can_remember = self.batcher.returns_state or self._predictor.watches_episodes
        self.has_memory = can_remember and task.episode_length > 1
        if self.has_memory and batched is None:  # its only check, since later ones would disturb its memory
            self.batcher(roles.observe(task.begin(rng, FIRST_CHECK))[agent])
        if self.has_memory and not self.batcher.is_batched:
            raise InputError(
                f"{label} has a memory, so in a team it must take a batch, with one row for each episode. If it does, "
                "say so with batched=True."
            )

    def choose(self, observations: Array, is_first_slot: bool) -> Any:
        if not self.has_memory:
            return self.batcher(observations)
        starts = np.full(len(observations), is_first_slot)
        actions, self.state = self._predictor(observations, None if is_first_slot else self.state, starts)
        return actions


class TeamPlayer(AgentPlayer):
    def __init__(self, group: Group, team: Team, setting: Setting) -> None:
        name = group.name
        if group.wrap or group.env_wrappers.names or group.env_wrappers.hidden_names:
            raise InputError(f"{name} is a team, which plays through no wrappers. Let its policies do their work.")
        stated = {**setting.given, **team.keywords}
        interface = interface_of(stated, setting)  # never that of the agents beside it
        subject = f"keyword of {name} on {setting.env_id}, which may change only how it sees and acts:"
        known_keys(subject, team.keywords, interface)
        super().__init__(name, setting.env_id, setting.variant(**interface))
        try:
            self._roles = Roles(self.task)
        except InputError as error:
            raise InputError(f"{name} cannot play {setting.env_id}. {error}") from error

        policies = team.policies_for(list(self._roles.places))
        for agent, policy in policies.items():
            label = f"{agent} of {name}"
            _require_interface(label, policy, interface, setting)
            if isinstance(policy, OnnxModel):
                seen = self._roles.observe(tried_slots(self.task))[agent]
                check_actions(label, policy, seen, self._roles.action_spaces[agent], stated, setting.env_id)
        self._mates = {
            agent: _Teammate(f"{agent} of {name}", policy, self._roles, agent, group.batched)
            for agent, policy in policies.items()
        }
        self._is_first_slot = True
        self.notes = [f"{name} is a team of {', '.join(policies)}."]
        if not any(mate.has_memory for mate in self._mates.values()):
            self.decide = self._decide

    def _joined(self, actions: dict[str, Any], slots: Slots) -> Array:
        try:
            return self._roles.join(actions, len(slots["snr_db"]))
        except InputError as error:
            raise InputError(f"{self.name} does not fit {self._env_id}. {error}") from None

    def _decide(self, slots: Slots) -> Array:
        seen = self._roles.observe(slots)
        return self._joined({agent: mate.batcher.unchecked(seen[agent]) for agent, mate in self._mates.items()}, slots)

    def begin(self, rng: np.random.Generator, first: Slots) -> None:
        self._is_first_slot = True

    def _choose(self, slots: Slots) -> Array:
        seen = self._roles.observe(slots)
        actions = {agent: mate.choose(seen[agent], self._is_first_slot) for agent, mate in self._mates.items()}
        self._is_first_slot = False
        return self._joined(actions, slots)

    def remarks(self) -> list[str]:
        return [*self.notes, *(remark for mate in self._mates.values() for remark in mate.batcher.remarks(mate.label))]

    def decision_seconds(self, slots: Slots) -> float:
        return super().decision_seconds(slots) if self.decide else statistics.median(self._seconds)
