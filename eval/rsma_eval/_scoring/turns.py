"""All players on the same channels and the same luck."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsma_env import Slots, Task
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._scoring.players.player import Outcome, Player


@dataclass(frozen=True)
class Step:
    """One slot of each episode in a batch. The lists have an entry for each player."""

    slots: list[Slots]  # the same for all, unless the task has a state
    actions: list[Array | None]  # those that earn the values
    plans: list[Array | None]  # the actions behind a reference that foresees, which may earn less than its values
    values: Array  # (episodes, players)
    events: dict[str, Array]  # likewise, NaN for a player that does not report the event
    strategies: Array | None  # the yardstick's, by name

    def has_own_state(self, player: int) -> bool:
        """A player with neither actions nor a plan is shown the states of the box's centre."""
        return self.actions[player] is not None or self.plans[player] is not None


class _Turn(NamedTuple):
    slots: Slots
    actions: Array | None
    outcome: Outcome
    plan: Array | None = None


def _amounts(outcome: Outcome, event: str, count: int) -> Array:
    """One number for each slot. Of several, such as one for each user, the largest."""
    if event not in outcome:
        return np.full(count, np.nan)
    return np.asarray(outcome[event], dtype=np.float64).reshape(count, -1).max(1)


def _step(task: Task, turns: list[_Turn]) -> Step:
    values = np.column_stack([turn.outcome[task.measure.key] for turn in turns])
    events = {
        event: np.column_stack([_amounts(turn.outcome, event, len(values)) for turn in turns]) for event in task.events
    }

    yardstick = turns[0]
    strategies = None
    if task.group_names and not task.has_state and yardstick.actions is not None:
        strategies = task.group(yardstick.slots, yardstick.actions)

    return Step(
        slots=[turn.slots for turn in turns],
        actions=[turn.actions for turn in turns],
        plans=[turn.plan for turn in turns],
        values=values,
        events=events,
        strategies=strategies,
    )


def _centre(task: Task, first: Slots) -> Array:
    return np.tile(task.box.mean(0), (len(first["snr_db"]), 1))


def _checked_plan(player: Player, plan: object, values: Array) -> Array:
    what = f"The actions that {player.reference.label!r} foresees"
    shape = (*values.shape, player.task.action_size)
    actions = checks.numeric_array(what, plan)
    if actions.shape not in (shape, shape[:-1]) or actions.size != np.prod(shape) or not np.isfinite(actions).all():
        raise checks.InputError(f"{what} must be finite, with shape {shape}, got {checks.show(actions)}.")
    return np.ascontiguousarray(actions, dtype=np.float64).reshape(shape).clip(*player.task.box)


def _foreseen_turns(player: Player, rng: np.random.Generator, first: Slots) -> Iterator[_Turn]:
    """It is shown the episodes' luck. Then its plan is played on the same luck, for its own states and events."""
    task = player.task
    centre = _centre(task, first)
    ahead = [slots for slots, _ in task.episodes(copy.deepcopy(rng), first, lambda _: centre)]
    assert player.reference.foresee
    values, plan = player.timed(player.reference.foresee, ahead, len(centre) * len(ahead))

    if plan is None:
        for slots, value in zip(ahead, values, strict=True):
            yield _Turn(slots, None, {task.measure.key: value})
        return

    del ahead  # a whole batch of episodes
    planned = iter(_checked_plan(player, plan, np.asarray(values)))
    for (slots, actions), value in zip(task.episodes(rng, first, lambda _: next(planned)), values, strict=True):
        events = task.outcome_of(slots, actions) if task.events else {}
        yield _Turn(slots, None, events | {task.measure.key: value}, actions)


def _played_turns(player: Player, rng: np.random.Generator, first: Slots) -> Iterator[_Turn]:
    task = player.task
    centre = _centre(task, first)
    slots = first
    for left in reversed(range(task.episode_length)):
        actions, outcome = player.play(slots)
        yield _Turn(slots, actions, outcome)
        if left:
            slots = task.advance(rng, slots, centre if actions is None else actions)


def _turns(player: Player, rng: np.random.Generator, first: Slots) -> Iterator[_Turn]:
    """One player's own way through the episodes."""
    way = _foreseen_turns if player.reference.foresee else _played_turns
    return way(player, copy.deepcopy(rng), first)


def steps(task: Task, players: list[Player], rng: np.random.Generator, first: Slots) -> Iterator[Step]:
    for player in players:
        player.begin(rng, first)

    if task.has_state or any(player.reference.foresee for player in players):
        for turns in zip(*(_turns(player, rng, first) for player in players), strict=True):
            yield _step(task, list(turns))
        return

    for slots, _ in task.episodes(rng, first, lambda _: np.empty(0)):
        yield _step(task, [_Turn(slots, *player.play(slots)) for player in players])
