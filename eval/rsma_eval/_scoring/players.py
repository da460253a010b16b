"""Agents and references as functions from slots to actions, checked against the env that they meet."""

import inspect
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsma_agents._agent import Agent
from rsma_agents._baselines import Baseline
from rsma_agents._run import TrainedAgent
from rsma_env import RsmaEnv
from rsma_env._checks import InputError
from rsma_env._tasks.task import Task
from rsma_env._types import Array, Slots
from rsma_eval._scoring.callables import Caller
from rsma_eval._scoring.sb3_models import Sb3Model, remarks_on
from rsma_eval._scoring.setting import INTERFACE, Setting

_TIMINGS = 7
_TIMING_BUDGET_S = 0.3


@dataclass
class Player:
    """One seed of a policy."""

    act: Callable[[Slots], Array]
    decide: Callable[[Slots], Any] | None = None  # `act` without our checks
    remarks: Callable[[], list[str]] = list
    decisions: int = 0
    clipped: int = 0
    _seconds: list[float] = field(default_factory=list)  # for one decision, in the first batches

    def play(self, slots: Slots) -> Array:
        started = time.perf_counter()
        actions = self.act(slots)
        if len(self._seconds) < _TIMINGS:
            self._seconds.append((time.perf_counter() - started) / len(actions))
        self.decisions += len(actions)
        return actions

    def decision_seconds(self, slots: Slots) -> float:
        """A median, with the scoring as the warm-up. A slow policy is not played again for it."""
        count, times = len(slots["snr_db"]), list[float]()
        if len(self._seconds) >= 3 and min(self._seconds) * count > _TIMING_BUDGET_S / 3:
            return statistics.median(self._seconds)
        while not times or (len(times) < _TIMINGS and (len(times) < 3 or sum(times) < _TIMING_BUDGET_S)):
            started = time.perf_counter()
            (self.decide or self.act)(slots)
            times.append(time.perf_counter() - started)
        return statistics.median(times) / count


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
    if isinstance(member, Sb3Model):
        is_wrapped = member.chain.core is not None and bool(member.chain.names)
        member = member.chain.core if is_wrapped else member.model
        if isinstance(member, RsmaEnv):  # its wrappers expect this env's range of actions
            view = setting.task(normalize_action=bool(getattr(member, "normalize_action", False)))
    for kind, ours in {"observation": view.observation_space(), "action": view.action_space()}.items():
        theirs = getattr(member, f"{kind}_space", ours)
        if theirs != ours:
            raise InputError(
                f"{name} has the {kind} space {theirs}, but {setting.env_id} has {ours} here. Give the env and the "
                "keywords that it was trained with (--env, --observation, --num-antennas, --normalize-action)."
            )
    return view


def _prediction(agent: Any) -> Callable[[Array], Any]:
    def predict(observations: Array) -> Any:
        result = agent.predict(observations, **({"deterministic": True} if takes_flag else {}))
        return result[0] if isinstance(result, tuple) else result

    parameters = inspect.signature(agent.predict).parameters
    takes_flag = "deterministic" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return predict


def _caller(member: Any, view: Task, batched: bool | None) -> Caller:
    if isinstance(member, Sb3Model):
        return Caller(member.chain.around(_prediction(member.model)), view.action_size, batched=True)
    function = _prediction(member) if hasattr(member, "predict") else member
    caller = Caller(function, view.action_size, True if isinstance(member, TrainedAgent) else batched)
    count = view.observation_space().shape[0] + view.action_size + 1  # no other axis is this long
    caller.settle(view.observe(view.begin(np.random.default_rng(0), count)))
    return caller


def agent_player(name: str, member: Any, setting: Setting, batched: bool | None) -> Player:
    view = _view_for(name, member, setting)
    if isinstance(member, Baseline):
        return Player(member._reference.act)
    caller, low = _caller(member, view, batched), view.action_space().low
    applied = remarks_on(name, member, view) if isinstance(member, Sb3Model) else []

    def act(slots: Slots) -> Array:
        chosen, count = caller(view.observe(slots)), len(slots["snr_db"])
        try:
            actions = view.unit_actions(chosen, count)
        except InputError as error:
            raise InputError(f"{name} does not fit {setting.env_id}. {error}") from None
        given = np.reshape(chosen, actions.shape)
        player.clipped += int(((given < low) | (given > 1.0)).any(-1).sum())
        return actions

    def remarks() -> list[str]:
        remedy = "so it was called with one observation at a time. Say which it takes with batched=True or False."
        return applied + ([f"{name} {caller.remark}, {remedy}"] if caller.remark else [])

    player = Player(act, lambda slots: caller.unchecked(view.observe(slots)), remarks)
    return player
