"""A yardstick for a task that brings none: the best action of each slot, by differential evolution.

Each slot has a population of points in the unit box. In each generation, every member tries a step towards the best
member plus the difference of two others, and keeps the step unless it loses. That is slow in many dimensions, so the
best of a long action then climbs on, along slopes from finite differences.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from rsma_env._protocol.actions import TaskActions
from rsma_env._protocol.ascent import polish
from rsma_env._protocol.climbing import Probe, Pull, Terrain
from rsma_env._protocol.effort import Effort, in_parts
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

Judge = Callable[[Slots, Array], Array]  # the measure, or the worth

_ROWS_AT_ONCE = 2**16  # slots times members, which bounds the memory
_SCOUTS = 4  # starting points for each member of the population. More find narrow optima, and take longer
_MOST_MEMBERS = 64
_MOST_GENERATIONS = 200

_CLIMBING_SIZES = range(6, 1025)  # evolution suffices below, and above a slope costs too much
_CLIMBING_TRIES = 12_000  # of actions in a slot, about as many as the longest evolution
_CLIMBING_STEPS = (20, 250)
_NUDGE = 1e-7  # of the box's width


@cache
def spread_points(size: int, count: int) -> Array:
    """The centre of the unit box, then Sobol points stretched so that some lie on its faces, where optima often do."""
    from scipy.stats import qmc

    rng = np.random.default_rng(0)
    if size > qmc.Sobol.MAXDIM:
        points = rng.random((count - 1, size))
    else:
        points = qmc.Sobol(size, rng=rng).random_base2(int(count - 1).bit_length())[: count - 1]
    return np.vstack([np.full(size, 0.5), np.clip(1.3 * points - 0.15, 0.0, 1.0)])


def _shortest(differences: Array, is_periodic: Array) -> Array:
    return differences - is_periodic * differences.round() if is_periodic.any() else differences


def _into_box(points: Array, is_periodic: Array) -> Array:
    clipped = np.clip(points, 0.0, 1.0)
    return np.where(is_periodic, points % 1.0, clipped) if is_periodic.any() else clipped


def _evolve(merit: Callable[[Array], Array], starts: Array, is_periodic: Array, effort: Effort) -> Array:
    """From `starts` (points, count, size) in the unit box. All slots share the random numbers, so that a slot's
    result does not depend on its batch.
    """
    _, count, size = starts.shape
    members = len(starts) // _SCOUTS
    rng = effort.rng()
    each_slot = np.arange(count, dtype=np.int64)

    start_merits = np.concatenate([merit(part) for part in starts.reshape(-1, members, count, size)])
    kept = np.argsort(-start_merits, axis=0, kind="stable")[:members]
    points = starts[kept, each_slot]
    merits = start_merits[kept, each_slot]

    for _ in range(effort.lengthened(min(10 + 12 * size, _MOST_GENERATIONS))):
        best = points[merits.argmax(0), each_slot]
        partners = rng.permutation(members)
        pull = rng.random((members, 1, 1))
        stride = rng.uniform(0.4, 1, (members, 1, 1))
        to_best = _shortest(best - points, is_periodic)
        difference = _shortest(points[partners] - points[np.roll(partners, 1)], is_periodic)
        trials = _into_box(points + pull * to_best + stride * difference, is_periodic)
        trial_merits = merit(trials)
        points = np.where((trial_merits >= merits)[..., None], trials, points)
        merits = np.maximum(merits, trial_merits)
    return points[merits.argmax(0), each_slot]


def _members(size: int, effort: Effort) -> int:
    return effort.widened(min(6 + 4 * size, _MOST_MEMBERS))


def _tiled(slots: Slots, times: int) -> Slots:
    return take_rows(slots, np.tile(np.arange(len(slots["snr_db"]), dtype=np.int64), times))


def _evolved(task: TaskActions, judge: Judge, known: Sequence[Array], slots: Slots, effort: Effort) -> Array:
    low, high = task.box
    width = high - low
    size = task.action_size
    members = _members(size, effort)
    tiled = _tiled(slots, members)

    def merit(points: Array) -> Array:
        actions = np.minimum(low + width * points, high).reshape(-1, size)
        return task.measure.sign * judge(tiled, actions).reshape(members, -1)

    starts = np.repeat(spread_points(size, _SCOUTS * members)[:, None], len(slots["snr_db"]), axis=1)
    for start, actions in zip(starts[::-1], known, strict=False):  # in place of the last points
        start[:] = (actions - low) / width
    points = _evolve(merit, starts, np.broadcast_to(task.action_periodic, size), effort)
    return np.minimum(low + width * points, high)


def _probe_by_differences(task: TaskActions, judge: Judge, slots: Slots) -> Probe:
    low, high = task.box
    size = task.action_size

    def probe(actions: Array) -> tuple[Array, Array, Pull]:
        values = judge(slots, actions)

        def pull(weights: Array, _: Array) -> Array:
            nudges = _NUDGE * np.where(actions < 0.5 * (low + high), high - low, low - high)  # into the box
            nudged = actions + np.eye(size)[:, None] * nudges
            changes = judge(_tiled(slots, size), nudged.reshape(-1, size)).reshape(size, -1) - values
            return weights[:, None] * changes.T / nudges

        return values, np.empty((len(values), 0)), pull

    return probe


def _climbed(task: TaskActions, judge: Judge, found: Array, slots: Slots, effort: Effort) -> Array:
    """`found` is (count, size)."""
    size = task.action_size
    centre = np.broadcast_to(task.box.mean(0), found.shape)  # to tell the measure's scale
    terrain = Terrain(task, partial(_probe_by_differences, task, judge), slots, [np.stack([found, centre])])
    team = terrain.scouts.best(1)
    steps = int(np.clip(_CLIMBING_TRIES // size, *_CLIMBING_STEPS))
    for _ in range(effort.widened(1)):  # a fresh curvature often frees a climb that has stalled
        team = terrain.climbed(team, partial(polish, steps=effort.lengthened(steps)))
    return team.actions[0]


def best_found_actions(
    task: TaskActions, judge: Judge, rivals: Sequence[Callable[[Slots], Array]], slots: Slots, effort: int = 1
) -> Array:
    """The search starts from the actions of the `rivals` too, so it is never behind them, nor behind effort 1."""
    level = Effort(effort)
    size = task.action_size
    is_climbing = size in _CLIMBING_SIZES

    def search(part: Slots) -> Array:
        known = [rival(part) for rival in rivals]
        found = _evolved(task, judge, known, part, level)
        if is_climbing:
            found = _climbed(task, judge, found, part, level)
        if level.times == 1:
            return found
        usual = best_found_actions(task, judge, rivals, part)
        is_better = task.measure.sign * (judge(part, found) - judge(part, usual)) > 0.0
        return np.where(is_better[:, None], found, usual)

    rows_a_slot = max(_members(size, level), size if is_climbing else 0)
    return in_parts(search, slots, size, _ROWS_AT_ONCE / rows_a_slot)
