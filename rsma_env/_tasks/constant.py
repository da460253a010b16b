"""The best constant action."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._tasks.declarations import Reference
from rsma_env._tasks.search import spread_points
from rsma_env._tasks.slots import take_rows
from rsma_env._tasks.task import Task
from rsma_env._types import Array, Slots

_FIT_SLOTS = 20_000
_FIT_ENTRIES = 2**22
_FEW_NUMBERS = 5  # a longer action is fitted on fewer slots, since each gradient costs more
_FIRST_NUMBER = np.concatenate([np.linspace(0.0, 1.0, 21), np.logspace(-6.0, -1.5, 10)])  # the best t can be tiny
_FIRST_STEP = 0.125
_LAST_STEP = 1e-4
_MOST_STEPS = 200


def _fit_count(task: Task) -> int:
    slots = _FIT_SLOTS if task.action_size <= _FEW_NUMBERS else _FIT_SLOTS // 10
    entries = task.source.num_users * task.source.num_antennas
    return max(min(slots, _FIT_ENTRIES // entries) // (task.episode_length if task.has_state else 1), 20)


def _first_slots(task: Task, rng: np.random.Generator, count: int, options: Any, rows: Array | None) -> Slots:
    """A few rows are repeated to meet many SNRs or errors. Where that only gives copies, one of each is enough."""
    if rows is None:
        return task.begin(rng, count, options)
    if np.ndim(rows) != 1 or not len(rows):
        raise checks.InputError(f"rows must be a list of sample numbers, got {checks.show(rows)}.")
    rows = np.asarray(rows)
    distinct = min(len(rows), count)
    chosen = rows[np.arange(distinct, dtype=np.int64) * len(rows) // distinct]
    slots = task.begin(rng, count, options, np.resize(chosen, count))
    repeats = distinct < count and all(np.array_equal(one[distinct:], one[:-distinct]) for one in slots.values())
    return take_rows(slots, slice(distinct)) if repeats and not task.has_state else slots


def _compass_search(merit: Callable[[Array], float], point: Array) -> Array:
    """Step along each axis of the unit box, and halve the step when none gains. It needs no gradient."""
    directions = np.vstack([np.eye(len(point)), -np.eye(len(point))])
    best = merit(point)
    step = _FIRST_STEP
    misses = 0
    for turn in range(_MOST_STEPS):
        trial = np.clip(point + step * directions[turn % len(directions)], 0.0, 1.0)
        found = merit(trial)
        if found > best:
            point = trial
            best = found
            misses = 0
        else:
            misses += 1

        if misses == len(directions):
            step /= 2.0
            misses = 0
        if step < _LAST_STEP:
            break
    return point


def best_constant(
    task: Task, rng: np.random.Generator, options: Mapping[str, Any] | None = None, rows: Array | None = None
) -> Reference:
    """The one action with the best mean `worth` on episodes drawn from `rng`.

    Args:
        options: reset options for those episodes.
        rows: the samples of a file to fit on.
    """
    from scipy.optimize import minimize

    count, (low, high), size = _fit_count(task), task.box, task.action_size
    first = _first_slots(task, rng, count, options, rows)

    def policy(point: Array) -> Reference:
        action = low + (high - low) * point
        label = f"best constant {task.action_names[0] if size == 1 else 'action'}"
        return Reference(label, lambda slots: np.tile(action, (len(slots["snr_db"]), 1)))

    def merit(point: Array) -> float:
        if task.has_state:
            return task.measure.sign * float(task.episode_worths(policy(point), copy.deepcopy(rng), first).mean())
        return task.measure.sign * float(task.worth_of(task.outcome(policy(point), first)).mean())

    def polished(start: Array) -> Array:
        scale, limit = abs(merit(start)) or 1.0, {"maxfun": 100 if task.has_state else 600}
        found = minimize(
            lambda x: -merit(x) / scale, start, bounds=[(0.0, 1.0)] * size, method="L-BFGS-B", options=limit
        )
        return max(start, found.x, key=merit)

    starts = np.full((len(_FIRST_NUMBER), size), 0.5)
    starts[:, 0] = _FIRST_NUMBER
    best = polished(max(starts, key=merit))
    if size > 1 and merit(scout := max(spread_points(size, 32), key=merit)) > merit(best):
        best = polished(scout)
    if task.events and task.has_own_worth:  # a penalty can be a cliff, which a gradient does not see
        best = _compass_search(merit, best)
    return policy(best)
