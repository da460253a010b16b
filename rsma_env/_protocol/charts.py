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
    yardsticks = [task.all_references[key] for key in task.yardsticks]
    choices = {reference.label: reference.act(slot) for reference in yardsticks if reference.act}
    if action is not None:
        choices["agent"] = action

    name = task.action_names[0]
    short = task.measure.short or task.measure.name
    points = {}
    for label, chosen in choices.items():
        at = float(chosen[0, 0])
        value = float(task.value(slot, chosen)[0])
        points[f"{label}: {name} = {at:.4f}, {short} = {value:.4f}"] = (at, value)

    low, high = task.box[:, 0]
    marked = [at for at, _ in points.values()]
    x = np.sort(np.append(np.linspace(low, high, _SWEEP_POINTS), marked))
    centre = task.box.mean(0)[None]
    held = next(iter(choices.values()), centre) if action is None else action
    sweep = np.repeat(held, len(x), axis=0)
    sweep[:, 0] = x
    values = task.value(take_rows(slot, np.zeros(len(x), dtype=np.int64)), sweep)

    title = f"{task.measure.name} against {name} at {slot['snr_db'][0]:.1f} dB"
    return Chart(title[0].upper() + title[1:], name, task.measure.unit, x, {"": values}, points=points)


def episode_chart(task: Task, last: Slots, subject: str, unit: str, series: Mapping[str, Array]) -> Chart:
    """`series` hold a number for each slot up to `last`. A short episode leaves room for the slots to come."""
    slot = task.episode_length + 1 - int(last["slots_left"][0])
    shown = len(next(iter(series.values())))
    to_come = min(max(task.episode_length - slot, 0), _MOST_SLOTS_TO_COME)
    x = np.arange(slot - shown + 1, slot + to_come + 1, dtype=np.int64)
    padded = {name: np.append(values, np.full(to_come, np.nan)) for name, values in series.items()}
    return Chart(f"{subject} slot {slot} of {task.episode_length}", "slot", unit, x, padded)


def state_chart(task: Task, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
    """Each number of the state over the episode, or the measure if the task declares none."""
    states = [task.state_columns(slot) for slot, _ in played]
    series = {name: np.concatenate([state[name] for state in states]) for name in states[0]}
    if not series:
        values = [np.nan if action is None else task.value(slot, action)[0] for slot, action in played]
        series = {task.measure.name: np.array(values)}
    last_slot, _ = played[-1]
    return episode_chart(task, last_slot, "The state in", "", series)


def chart_of(task: Task, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
    """The task's own chart, or else the usual one."""
    own = task.chart(played)
    if own:
        return own
    return state_chart(task, played) if task.has_state else sweep_chart(task, *played[-1])
