"""The usual pictures of a task: the measure against the action, or the state over the episode."""

from collections.abc import Mapping, Sequence

import numpy as np

from rsma_env._protocol.declarations import Chart
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

_SWEEP_POINTS = 361
_MOST_SLOTS_TO_COME = 1000


def sweep_chart(task: Task, slot: Slots, action: Array | None) -> Chart:
    """The measure against the action's first number. Any further numbers stay as they were played."""
    references = [task.all_references[key] for key in task.yardsticks]
    choices = {one.label: one.act(slot) for one in references if one.act} | (
        {} if action is None else {"agent": action}
    )
    held = next(iter(choices.values()), task.box.mean(0)[None]) if action is None else action
    name, short = task.action_names[0], task.measure.short or task.measure.name
    spots = {label: (float(chosen[0, 0]), float(task.value(slot, chosen)[0])) for label, chosen in choices.items()}
    x = np.sort(
        np.append(np.linspace(task.box[0, 0], task.box[1, 0], _SWEEP_POINTS), [spot[0] for spot in spots.values()])
    )
    sweep = np.repeat(held, len(x), axis=0)
    sweep[:, 0] = x
    values = task.value(take_rows(slot, np.zeros(len(x), dtype=np.int64)), sweep)
    points = {f"{label}: {name} = {at:.4f}, {short} = {value:.4f}": (at, value) for label, (at, value) in spots.items()}
    title = f"{task.measure.name} against {name} at {slot['snr_db'][0]:.1f} dB"
    return Chart(title[0].upper() + title[1:], name, task.measure.unit, x, {"": values}, points=points)


def episode_chart(task: Task, last: Slots, subject: str, unit: str, series: Mapping[str, Array]) -> Chart:
    """`series` hold a number for each slot up to `last`. A short episode leaves room for the slots to come."""
    slot, count = task.episode_length + 1 - int(last["slots_left"][0]), len(next(iter(series.values())))
    padding = np.full(min(max(task.episode_length - slot, 0), _MOST_SLOTS_TO_COME), np.nan)
    x = np.arange(slot - count + 1, slot + len(padding) + 1, dtype=np.int64)
    series = {name: np.append(values, padding) for name, values in series.items()}
    return Chart(f"{subject} slot {slot} of {task.episode_length}", "slot", unit, x, series)


def state_chart(task: Task, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
    states = [task.state_columns(slot) for slot, _ in played]
    series = {name: np.concatenate([state[name] for state in states]) for name in states[0]}
    series = series or {task.measure.name: np.array([np.nan if a is None else task.value(s, a)[0] for s, a in played])}
    return episode_chart(task, played[-1][0], "The state in", "", series)


def chart_of(task: Task, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
    return task.chart(played) or (state_chart(task, played) if task.has_state else sweep_chart(task, *played[-1]))
