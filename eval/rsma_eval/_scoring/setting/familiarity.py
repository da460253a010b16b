"""Whether the slots that are scored lie within those that an agent was trained on."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rsma_agents import TrainedAgent, random_stream
from rsma_agents._internal import is_built_in_model
from rsma_env import Task, make_task, task_type
from rsma_env._checks import InputError, show
from rsma_env._types import Array

_SLOTS = 8192
_FEWEST_SLOTS = 512  # of each of a training's many settings
_ENTRIES = 2**20
_TAIL = 0.001  # training hardly meets what lies beyond this share at either end
_WORTH_A_NOTE = 0.02  # of the slots; the tails alone make up 0.8% at most
_MARGIN_DB = 1.0  # so that an agent trained at 20 dB is at home at 20.1 dB
_FLOOR = 1e-30


def _needs_nothing_outside(env_id: str, keywords: Mapping[str, Any]) -> bool:
    has_files = any(name in keywords for name in task_type(env_id).data_keywords)
    return not has_files and is_built_in_model(keywords.get("channel"))


def can_be_redrawn(run: TrainedAgent) -> bool:
    """Without opening a file, or importing a model that the run names."""
    if not run.may_reopen_training:
        return False
    return all(_needs_nothing_outside(run.env_id, setting) for setting in run.config.settings)


def _checked(traits: object, count: int, task: Task) -> dict[str, Array]:
    where = f"{type(task).__name__}.familiarity_traits"
    if not isinstance(traits, Mapping):
        raise InputError(f"{where} must return a dict of arrays, got {show(traits)}.")
    arrays = {name: np.asarray(values, np.float64) for name, values in traits.items()}
    for name, values in arrays.items():
        if values.shape != (count,) or (values < 0.0).any():
            raise InputError(f"{where}'s {name!r} must be {count} numbers, none below 0, got {show(values)}.")
    return arrays


def _traits(task: Task, points: Sequence[float | None] = (None,), most: int = _SLOTS) -> dict[str, Array]:
    """The task's `familiarity_traits` in dB, for a sample of its slots in which there is something to choose."""
    source = task.source
    count = min(most, max(_ENTRIES // source.entries_in_a_slot, 1))
    rows = source.samples.spread(count) if source.samples else None
    if rows is not None:
        count = len(rows)
    slots = task.begin(random_stream(0, "fit"), count, rows=rows)
    if None not in points:
        slots["snr_db"] = np.resize(np.array(points), count)

    traits = _checked(task.familiarity_traits(slots), count, task)
    has_choice = ~np.isnan(list(traits.values())).any(axis=0)
    return {name: 10.0 * np.log10(values[has_choice].clip(_FLOOR)) for name, values in traits.items()}


def _familiar_ranges(tasks: list[Task]) -> dict[str, Array]:
    """Each trait's (low, high) in dB."""
    each = [_traits(task, most=max(_SLOTS // len(tasks), _FEWEST_SLOTS)) for task in tasks]
    names = dict.fromkeys(name for traits in each for name in traits)
    pooled = {name: np.concatenate([traits.get(name, []) for traits in each]) for name in names}
    return {name: np.quantile(values, [_TAIL, 1.0 - _TAIL]) for name, values in pooled.items() if len(values)}


def _purpose(task: Task) -> tuple[dict[str, str], bool]:
    """Its solver's named choices, such as what to maximise, and whether it has only an estimate.

    What an agent learns for one purpose says little about another. It may even hold a network for each.
    """
    arguments = task.solver_arguments or {}
    choices = {name: value for name, value in arguments.items() if isinstance(value, str)}
    return choices, task.source.has_estimate


def _load(task: Task) -> float:
    return task.source.num_users / task.source.num_antennas


def _about_size(run: TrainedAgent, task: Task, tasks: list[Task]) -> Iterator[str]:
    """Of the `tasks` of its training, only those with the same purpose count."""
    trained = [one for one in tasks if _purpose(one) == _purpose(task)] or tasks
    training = f"{_name(run)} was trained on"
    if len(trained) < len(tasks):
        training += " for this goal"

    users = task.source.num_users
    most_users = max(one.source.num_users for one in trained)
    if users > most_users:
        yield f"{users} users are more than {training}, at most {most_users}, and it can do much worse."

    most_load = max(map(_load, trained))
    if _load(task) > max(most_load, 1.0):
        yield (
            f"{_load(task):.3g} users for each antenna are more than {training}, at most {most_load:.3g}, and it can "
            "do much worse."
        )


def _sentences(run: TrainedAgent, met: dict[str, Array], task: Task) -> Iterator[str]:
    with warnings.catch_warnings(action="ignore"):  # they were shown when it was trained
        tasks = [make_task(run.env_id, **setting) for setting in run.config.settings]
        ranges = _familiar_ranges(tasks)

    yield from _about_size(run, task, tasks)

    outside = {}
    for name, values in met.items():
        if name in ranges:
            low, high = ranges[name]
            outside[name] = (values < low - _MARGIN_DB) | (values > high + _MARGIN_DB)
    share = np.any(list(outside.values()), axis=0).mean()
    if share >= _WORTH_A_NOTE:
        name = max(outside, key=lambda name: outside[name].sum())
        low, high = ranges[name]
        yield (
            f"About {share:.0%} of the slots lie outside what {_name(run)} was trained on, and it can do much worse "
            f"there. Most often, {name} is not within {low:.0f} to {high:.0f} dB."
        )


def _name(run: TrainedAgent) -> str:
    if run.is_pretrained:
        return "the pretrained agent"
    return f"the agent in {run.folder.parent if run.folder.name == f'seed-{run.config.seed}' else run.folder}"


def unfamiliar_slots(runs: Sequence[TrainedAgent], task: Task, points: Sequence[float | None]) -> list[str]:
    """A note for each run, or folder of seeds, that would meet many slots unlike those of its training."""
    distinct = {(_name(run), repr(run.config.env_keywords)): run for run in runs if can_be_redrawn(run)}
    met = _traits(task, points) if distinct else {}
    if not all(map(len, met.values())):  # no slot leaves a choice
        return []
    return [sentence for run in distinct.values() for sentence in _sentences(run, met, task)]
