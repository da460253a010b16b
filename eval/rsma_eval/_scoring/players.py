"""Agents and references as functions from slots to actions, checked against the env that they meet."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rsma_agents._agent import Agent
from rsma_agents._baselines import Baseline
from rsma_env._checks import InputError
from rsma_env._tasks.task import Task
from rsma_env._types import Array, Slots
from rsma_eval._scoring.setting import INTERFACE, Setting


@dataclass
class Player:
    """One seed of a policy."""

    act: Callable[[Slots], Array]
    seconds: float = 0.0
    decisions: int = 0
    clipped: int = 0

    def play(self, slots: Slots) -> Array:
        started = time.perf_counter()
        actions = self.act(slots)
        self.seconds += time.perf_counter() - started
        self.decisions += len(actions)
        return actions


@dataclass
class Policy:
    name: str
    kind: str  # "agent", "reference" (ratios are taken to it) or "baseline"
    players: list[Player]
    key: str | None = None  # of a task's reference
    is_bound: bool = False
    runs: list[Any] = field(default_factory=list)


def _view_for(name: str, member: Any, setting: Setting) -> Task:
    """The task as `member` sees it, or an explanation of why it cannot."""
    if isinstance(member, Agent):
        interface = {key: member.env_keywords.get(key, default) for key, default in INTERFACE.items()}
        for key, value in interface.items():
            if setting.keywords.get(key, value) != value:
                raise InputError(
                    f"{name} was made for {key}={value!r}, so it cannot use {key}={setting.keywords[key]!r}."
                )
        view = setting.task(**interface)
        if view.observation_space().shape != (member._observation_size,):
            raise InputError(
                f"{name} sees the channel's entries ({member._observation_size} numbers), so it cannot play "
                f"{view.source.num_antennas} antennas. An agent with observation='features' plays any number."
            )
        return view
    view = setting.task()
    for kind, ours in {"observation": view.observation_space(), "action": view.action_space()}.items():
        theirs = getattr(member, f"{kind}_space", ours)
        if theirs != ours:
            raise InputError(
                f"{name} has the {kind} space {theirs}, but {setting.env_id} has {ours} here. Give the env and the "
                "keywords that it was trained with (--env, --observation, --num-antennas, --normalize-action)."
            )
    return view


def _predict(agent: Any, observations: Array) -> Any:
    return agent.predict(observations, deterministic=True)[0]


def _one_by_one(function: Callable[[Array], Any], observations: Array) -> Any:
    return [function(observation) for observation in observations]


def _batched(function: Callable[[Array], Any], view: Task) -> Callable[[Array], Any]:
    """`function` if it gives a batch of actions for a batch of observations, and otherwise a loop over it."""
    size = view.observation_space().shape[0]
    count = size + view.action_size + 1  # no other axis is this long
    probe = view.observe(view.begin(np.random.default_rng(0), count))
    try:
        shape = np.shape(function(probe))
    except Exception:  # a function of one observation may fail in any way; its real faults recur in the loop
        shape = ()
    return function if shape[:1] == (count,) else partial(_one_by_one, function)


def agent_player(name: str, member: Any, setting: Setting) -> Player:
    view = _view_for(name, member, setting)
    if isinstance(member, Baseline):
        return Player(member._reference.act)
    decide = partial(_predict, member) if hasattr(member, "predict") else _batched(member, view)
    low = view.action_space().low

    def act(slots: Slots) -> Array:
        chosen, count = decide(view.observe(slots)), len(slots["snr_db"])
        try:
            actions = view.unit_actions(chosen, count)
        except InputError as error:
            raise InputError(f"{name} does not fit {setting.env_id}. {error}") from None
        given = np.reshape(chosen, actions.shape)
        player.clipped += int(((given < low) | (given > 1.0)).any(-1).sum())
        return actions

    player = Player(act)
    return player
