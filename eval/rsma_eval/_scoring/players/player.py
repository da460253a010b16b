"""Agents and references as functions of slots, checked against the env that they meet."""

import inspect
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from rsma_agents import Agent, TrainedAgent
from rsma_env import Reference, Slots, Task, task_keywords
from rsma_env._checks import InputError, show
from rsma_env._types import Array
from rsma_eval._scoring.players.callables import Caller
from rsma_eval._scoring.players.given import is_sb3_agent
from rsma_eval._scoring.setting.setting import Setting

_TIMINGS = 7
_TIMING_BUDGET_S = 0.3

Outcome = dict[str, Array]  # the measure under its key, and events


@dataclass
class Player:
    """One seed of a policy."""

    task: Task  # as this player meets it
    reference: Reference
    decide: Callable[[Slots], Any] | None = None  # its `act` without our checks
    remarks: Callable[[], list[str]] = list
    decisions: int = 0
    clipped: int = 0
    failure: str = ""  # why it gave up, if it may do so without ending the evaluation
    tick: Callable[[int], None] = lambda _: None  # a slow player calls it with the slots that it has played
    _seconds: list[float] = field(default_factory=list)  # for one decision, in the first batches

    @property
    def is_slow(self) -> bool:
        return False

    def begin(self, rng: np.random.Generator, first: Slots) -> None:
        """Called before each batch of episodes. `rng` is their luck, which a player may copy but not draw from."""

    def timed(self, function: Callable[[Any], Any], argument: Any, decisions: int) -> Any:
        started = time.perf_counter()
        result = function(argument)
        if len(self._seconds) < _TIMINGS:
            self._seconds.append((time.perf_counter() - started) / decisions)
        self.decisions += decisions
        return result

    def play(self, slots: Slots) -> tuple[Array | None, Outcome]:
        task, reference, count = self.task, self.reference, len(slots["snr_db"])
        if reference.value or not reference.act:
            return None, self.timed(lambda one: task.outcome(reference, one), slots, count)
        actions = self.timed(reference.act, slots, count)
        return actions, task.outcome_of(slots, actions)

    def ask(self, slots: Slots) -> Array | None:
        """Its actions, outside the score."""
        if self.decide:
            return self.task.from_agent(self.decide(slots), len(slots["snr_db"]))
        return self.reference.act(slots) if self.reference.act else None

    def decision_seconds(self, slots: Slots) -> float:
        """A median, with the scoring as the warm-up. A slow reference is not played again for it."""
        count, times, reference = len(slots["snr_db"]), list[float](), self.reference
        decide = self.decide or reference.value or reference.act
        is_slow = min(self._seconds) * count > _TIMING_BUDGET_S / 3 and (len(self._seconds) >= 3 or not self.decide)
        if decide is None or reference.foresee or is_slow:
            return statistics.median(self._seconds)
        while len(times) < 3 or (len(times) < _TIMINGS and sum(times) < _TIMING_BUDGET_S):
            started = time.perf_counter()
            decide(slots)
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

    def limits(self, other: "Policy") -> bool:
        """A bound that acts says nothing of an agent with another kind of action."""
        own, theirs = self.players[0], other.players[0]
        is_alike = own.reference.act is None or own.task.action_size == theirs.task.action_size
        return is_alike and own.reference.limits(theirs.reference)


def _own_view(name: str, agent: Agent, setting: Setting, is_alone: bool) -> Task:
    known = task_keywords(setting.env_id)
    interface = {key: agent.env_keywords.get(key, one.default) for key, one in known.items() if one.is_interface}
    for key, value in interface.items():
        if is_alone and value is not None and setting.given.get(key, value) != value:
            raise InputError(f"{name} was made for {key}={value!r}, so it cannot use {key}={setting.given[key]!r}.")
    view = setting.variant(**interface)
    if agent.observation_size not in (None, view.observation_space().shape[0]):
        source = view.source
        size = f"{source.num_users} users and " * view.any_users + f"{source.num_antennas} antennas"
        raise InputError(
            f"{name} sees {agent.observation_size} numbers, so it cannot play {size}, which give "
            f"{view.observation_space().shape[0]}. An agent with observation='features' plays any number of antennas."
        )
    return view


def _view_by_spaces(name: str, member: Any, setting: Setting) -> Task:
    """The first way to meet the env whose spaces are the member's. The caller's keywords go first."""
    task = setting.task
    choices = {key: dict.fromkeys((getattr(task, key), *values)) for key, values in task.interface_values.items()}
    for values in product(*choices.values()):
        try:
            view = setting.variant(**dict(zip(choices, values, strict=True)))
        except InputError:  # the task lacks this observation
            continue
        ours = {"observation": view.observation_space(), "action": view.action_space()}
        if all(getattr(member, f"{kind}_space", space) == space for kind, space in ours.items()):
            return view
    for kind, space in {"observation": task.observation_space(), "action": task.action_space()}.items():
        if (theirs := getattr(member, f"{kind}_space", space)) != space:
            break
    raise InputError(
        f"{name} has the {kind} space {theirs}, but {setting.env_id} has {space} here. Give the env and the "
        "keywords that it was trained with (--env, --num-antennas and so on)."
    )


def _prediction(agent: Any) -> Callable[[Array], Any]:
    def predict(observations: Array) -> Any:
        result = agent.predict(observations, **({"deterministic": True} if takes_flag else {}))
        return result[0] if isinstance(result, tuple) else result

    parameters = inspect.signature(agent.predict).parameters
    takes_flag = "deterministic" in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return predict


def _caller(member: Any, view: Task, batched: bool | None) -> Caller:
    function = _prediction(member) if hasattr(member, "predict") else member
    caller = Caller(function, view.action_size, isinstance(member, TrainedAgent) or is_sb3_agent(member) or batched)
    count = view.observation_space().shape[0] + view.action_size + 1  # no other axis is this long
    caller.settle(view.observe(view.begin(np.random.default_rng(0), count)))
    return caller


def _other_goals(name: str, member: Any, setting: Setting) -> list[str]:
    known, notes = task_keywords(setting.env_id), []
    made = "trained" if isinstance(member, TrainedAgent) else "made"
    for key in setting.task.goal_keywords if isinstance(member, Agent) else ():
        then, now = (keywords.get(key, known[key].default) for keywords in (member.env_keywords, setting.keywords))
        if not np.array_equal(np.asarray(then, object), np.asarray(now, object)):
            notes.append(f"{name} was {made} for {key}={show(then)}, and is scored with {key}={show(now)}.")
    return notes


def agent_player(name: str, member: Any, setting: Setting, batched: bool | None, is_alone: bool) -> Player:
    """`is_alone`: there is no other agent that the caller's observation or action keywords could be meant for."""
    if isinstance(member, Agent):
        view = _own_view(name, member, setting, is_alone)
        if member.reference:
            return Player(view, member.reference, remarks=lambda: _other_goals(name, member, setting))
    else:
        view = _view_by_spaces(name, member, setting)
    caller, space = _caller(member, view, batched), view.action_space()
    applied = member.remarks(name, view) if is_sb3_agent(member) else _other_goals(name, member, setting)

    def act(slots: Slots) -> Array:
        chosen, count = caller(view.observe(slots)), len(slots["snr_db"])
        try:
            actions = view.from_agent(chosen, count)
        except InputError as error:
            raise InputError(f"{name} does not fit {setting.env_id}. {error}") from None
        given = np.reshape(chosen, actions.shape).astype(np.float32)
        player.clipped += int(np.count_nonzero(((given < space.low) | (given > space.high)).any(-1)))
        return actions

    def remarks() -> list[str]:
        remedy = "so it was called with one observation at a time. Say which it takes with batched=True or False."
        return applied + ([f"{name} {caller.remark}, {remedy}"] if caller.remark else [])

    player = Player(view, Reference(name, act), lambda slots: caller.unchecked(view.observe(slots)), remarks)
    return player
