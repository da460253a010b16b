"""All players on the same channels and the same luck."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rsma_env import Slots, Task
from rsma_env._types import Array
from rsma_eval._scoring.players.player import Outcome, Player


@dataclass(frozen=True)
class Step:
    """One slot of each episode in a batch. The lists have an entry for each player."""

    slots: list[Slots]  # the same for all, unless the task has a state
    actions: list[Array | None]
    values: Array  # (episodes, players)
    events: dict[str, Array]  # likewise, NaN for a player that does not report the event


def _step(task: Task, slots: list[Slots], played: list[tuple[Array | None, Outcome]]) -> Step:
    key, unknown = task.measure.key, np.full(len(slots[0]["snr_db"]), np.nan)
    names = dict.fromkeys(name for _, outcome in played for name in outcome)
    columns = {name: np.column_stack([outcome.get(name, unknown) for _, outcome in played]) for name in names}
    return Step(slots, [actions for actions, _ in played], columns.pop(key), columns)


def _turns(player: Player, rng: np.random.Generator, first: Slots) -> Iterator[tuple[Slots, Array | None, Outcome]]:
    """One player's own way through the episodes. A reference without actions sees the states of the box's centre."""
    task, reference, count = player.task, player.reference, len(first["snr_db"])
    centre = np.tile(task.box.mean(0), (count, 1))
    if reference.foresee:
        episode = [slots for slots, _ in task.episodes(rng, first, lambda _: centre)]
        values = player.timed(reference.foresee, episode, count * len(episode))[0]
        yield from ((slots, None, {task.measure.key: value}) for slots, value in zip(episode, values, strict=True))
        return
    slots = first
    for left in reversed(range(task.episode_length)):
        actions, outcome = player.play(slots)
        yield slots, actions, outcome
        if left:
            slots = task.advance(rng, slots, centre if actions is None else actions)


def steps(task: Task, players: list[Player], rng: np.random.Generator, first: Slots) -> Iterator[Step]:
    for player in players:
        player.begin(rng, first)
    if task.has_state or any(player.reference.foresee for player in players):
        for turns in zip(*(_turns(player, copy.deepcopy(rng), first) for player in players), strict=True):
            yield _step(task, [turn[0] for turn in turns], [turn[1:] for turn in turns])
        return
    for slots, _ in task.episodes(rng, first, lambda _: np.empty(0)):
        yield _step(task, [slots] * len(players), [player.play(slots) for player in players])
