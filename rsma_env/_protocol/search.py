"""A yardstick for a task that brings none: the best action of each slot, by differential evolution.

Each slot has a population of points in the unit box. In each generation, every member tries a step towards the best
member plus the difference of two others, and keeps the step unless it loses.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rsma_env._progress import counted
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

_ROWS_AT_ONCE = 2**16  # slots times members, which bounds the memory
_ENTRIES_A_ROW = 16  # a larger channel counts as several rows
_SCOUTS = 4  # starting points for each member of the population. More find narrow optima, and take longer
_MOST_MEMBERS = 64
_MOST_GENERATIONS = 200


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


def _evolve(merit: Callable[[Array], Array], starts: Array, members: int) -> Array:
    """From `starts` (points, count, size) in the unit box. All slots share the random numbers, so that a slot's
    result does not depend on its batch.
    """
    _, count, size = starts.shape
    rng = np.random.default_rng(0)
    each_slot = np.arange(count, dtype=np.int64)

    start_merits = np.concatenate([merit(part) for part in starts.reshape(-1, members, count, size)])
    kept = np.argsort(-start_merits, axis=0, kind="stable")[:members]
    points = starts[kept, each_slot]
    merits = start_merits[kept, each_slot]

    for _ in range(min(10 + 12 * size, _MOST_GENERATIONS)):
        best = points[merits.argmax(0), each_slot]
        partners = rng.permutation(members)
        pull = rng.random((members, 1, 1))
        stride = rng.uniform(0.4, 1, (members, 1, 1))
        difference = points[partners] - points[np.roll(partners, 1)]
        trials = np.clip(points + pull * (best - points) + stride * difference, 0.0, 1.0)
        trial_merits = merit(trials)
        points = np.where((trial_merits >= merits)[..., None], trials, points)
        merits = np.maximum(merits, trial_merits)
    return points[merits.argmax(0), each_slot]


def best_found_actions(
    value: Callable[[Slots, Array], Array],
    box: Array,
    sign: float,
    rivals: Sequence[Callable[[Slots], Array]],
    slots: Slots,
) -> Array:
    """The search starts from the actions of the `rivals` too, so it is never behind them."""
    low, high = box
    width = high - low
    size = len(low)
    count = len(slots["snr_db"])
    members = min(6 + 4 * size, _MOST_MEMBERS)

    def search(rows: Array) -> Array:
        tiled = take_rows(slots, np.tile(rows, members))

        def merit(points: Array) -> Array:
            actions = np.minimum(low + width * points, high).reshape(-1, size)
            return sign * value(tiled, actions).reshape(members, -1)

        starts = np.repeat(spread_points(size, _SCOUTS * members)[:, None], len(rows), axis=1)
        for start, rival in zip(starts[::-1], rivals, strict=False):  # in place of the last points
            start[:] = (rival(take_rows(slots, rows)) - low) / width
        return _evolve(merit, starts, members)

    rows_a_slot = members * max(slots["channels"][0].size // _ENTRIES_A_ROW, 1)
    pieces = min(math.ceil(count * rows_a_slot / _ROWS_AT_ONCE), count)
    parts = np.array_split(np.arange(count, dtype=np.int64), pieces)
    found = [search(rows) for rows in counted(parts, f"searching for the best actions of {count:,} slots", "parts")]
    return np.minimum(low + width * np.concatenate(found), high)
