"""The best constant action.

A grid over the action's first number gives a start, which L-BFGS-B polishes. So does the best of some scattered points,
if it is ahead. Where penalties make cliffs, a compass search follows.
"""

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._progress import Work, working
from rsma_env._protocol.declarations import Reference
from rsma_env._protocol.search import spread_points
from rsma_env._protocol.slots import take_rows
from rsma_env._protocol.task import Task
from rsma_env._types import Array, Slots

_FIT_SLOTS = 20_000  # more make the fit less noisy, and each try slower
_FIT_ENTRIES = 2**22  # of channels, which bounds the memory
_FEWEST_EPISODES = 20
_FEW_NUMBERS = 5  # a longer action is fitted on fewer slots, since each gradient costs more
_FIRST_NUMBER = np.concatenate([np.linspace(0.0, 1.0, 21), np.logspace(-6.0, -1.5, 10)])  # the best t can be tiny
_FIRST_STEP = 0.125
_LAST_STEP = 1e-4
_MOST_STEPS = 200
_SCOUTS = 32
_MOST_POLISHED = 4096  # numbers in an action. Each costs a try for every gradient, and their square costs memory

Merit = Callable[[Array], float]


def _fit_count(task: Task) -> int:
    slots = _FIT_SLOTS if task.action_size <= _FEW_NUMBERS else _FIT_SLOTS // 10
    slots = min(slots, _FIT_ENTRIES // task.source.entries_in_a_slot)
    episodes = slots // task.episode_length if task.has_state else slots
    return max(episodes, _FEWEST_EPISODES)


def _first_slots(
    task: Task, rng: np.random.Generator, count: int, options: Mapping[str, Any] | None, rows: Array | None
) -> Slots:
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


def _compass_search(merit: Merit, point: Array) -> Array:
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


def _polish_tries(task: Task) -> int:
    return 100 if task.has_state else 600


def _has_cliffs(task: Task) -> bool:
    """A penalty can be one, and a gradient does not see it."""
    return bool(task.events) and task.has_own_worth


def _most_tries(task: Task) -> int:
    size = task.action_size
    tries = len(_FIRST_NUMBER) + (_SCOUTS + 2 if size > 1 else 0)
    if size > _MOST_POLISHED:
        return tries
    polishes = 2 if size > 1 else 1
    tries += polishes * (_polish_tries(task) + 2 * (size + 1))
    return tries + (_MOST_STEPS if _has_cliffs(task) else 0)


def _polished(merit: Merit, start: Array, tries: int) -> Array:
    from scipy.optimize import minimize

    scale = abs(merit(start)) or 1.0
    bounds = [(0.0, 1.0)] * len(start)
    found = minimize(lambda x: -merit(x) / scale, start, bounds=bounds, method="L-BFGS-B", options={"maxfun": tries})
    return max(start, found.x, key=merit)


def _best_point(task: Task, merit: Merit) -> Array:
    """In the unit box."""
    size = task.action_size
    starts = np.full((len(_FIRST_NUMBER), size), 0.5)
    starts[:, 0] = _FIRST_NUMBER
    if size > _MOST_POLISHED:
        points = [*starts, *spread_points(size, _SCOUTS)]
        warnings.warn(
            f"The action has {size:,} numbers, too many to optimise, so the best constant action is only the best of "
            f"{len(points)} that were tried.",
            stacklevel=3,
        )
        return max(points, key=merit)

    best = _polished(merit, max(starts, key=merit), _polish_tries(task))
    if size > 1:
        scout = max(spread_points(size, _SCOUTS), key=merit)
        if merit(scout) > merit(best):
            best = _polished(merit, scout, _polish_tries(task))
    return _compass_search(merit, best) if _has_cliffs(task) else best


def best_constant(
    task: Task, rng: np.random.Generator, options: Mapping[str, Any] | None = None, rows: Array | None = None
) -> Reference:
    """The one action with the best mean `worth`, as a `Reference` that plays it in every slot.

    Args:
        task: as `make_task` gives it.
        rng: draws the episodes that it is fitted on.
        options: reset options for those episodes.
        rows: the numbers of the samples of a file to fit on.
    """
    low, high = task.box
    size = task.action_size
    first = _first_slots(task, rng, _fit_count(task), options, rows)
    work = Work("fitting the best constant", _most_tries(task), "tries", may_end_early=True)

    def policy(point: Array) -> Reference:
        action = low + (high - low) * point
        label = f"best constant {task.action_names[0] if size == 1 else 'action'}"
        return Reference(label, lambda slots: np.tile(action, (len(slots["snr_db"]), 1)))

    def merit(point: Array) -> float:
        if task.has_state:
            worths = task.episode_worths(policy(point), copy.deepcopy(rng), first)
        else:
            worths = task.worth_of(task.outcome(policy(point), first))
        work.done += 1
        work.total = max(work.total, work.done + 1)  # the optimiser finishes its step before it heeds its limit
        return task.measure.sign * float(worths.mean())

    with working(work):
        return policy(_best_point(task, merit))
