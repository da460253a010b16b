"""A yardstick for a task that brings none: the best action of each slot, by differential evolution."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rsma_env._progress import counted
from rsma_env._protocol.slots import take_rows
from rsma_env._types import Array, Slots

_ROWS_AT_ONCE = 2**16
_SCOUTS = 4  # starting points for each member of the population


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
    rng, columns, size = np.random.default_rng(0), np.arange(starts.shape[1], dtype=np.int64), starts.shape[2]
    merits = np.concatenate([merit(part) for part in starts.reshape(-1, members, *starts.shape[1:])])
    kept = np.argsort(-merits, axis=0, kind="stable")[:members]
    points, merits = starts[kept, columns], merits[kept, columns]
    for _ in range(min(10 + 12 * size, 200)):
        best = points[merits.argmax(0), columns]
        order, pull, stride = (
            rng.permutation(members),
            rng.random((members, 1, 1)),
            rng.uniform(0.4, 1, (members, 1, 1)),
        )
        trials = points + pull * (best - points) + stride * (points[order] - points[np.roll(order, 1)])
        trial_merits = merit(np.clip(trials, 0.0, 1.0, out=trials))
        points = np.where((trial_merits >= merits)[..., None], trials, points)
        merits = np.maximum(merits, trial_merits)
    return points[merits.argmax(0), columns]


def best_found_actions(
    value: Callable[[Slots, Array], Array],
    box: Array,
    sign: float,
    rivals: Sequence[Callable[[Slots], Array]],
    slots: Slots,
) -> Array:
    """The search starts from the actions of the `rivals` too, so it is never behind them."""
    low, width, count = box[0], box[1] - box[0], len(slots["snr_db"])
    members = min(6 + 4 * len(low), 64)

    def search(rows: Array) -> Array:
        tiled = take_rows(slots, np.tile(rows, members))

        def merit(points: Array) -> Array:
            actions = np.minimum(low + width * points, box[1]).reshape(-1, len(low))
            return sign * value(tiled, actions).reshape(members, -1)

        starts = np.repeat(spread_points(len(low), _SCOUTS * members)[:, None], len(rows), axis=1)
        for start, rival in zip(starts[::-1], rivals, strict=False):
            start[:] = (rival(take_rows(slots, rows)) - low) / width
        return _evolve(merit, starts, members)

    pieces = -(-count * members * max(slots["channels"][0].size // 16, 1) // _ROWS_AT_ONCE)
    parts = np.array_split(np.arange(count, dtype=np.int64), min(pieces, count))
    found = [search(rows) for rows in counted(parts, f"searching for the best actions of {count:,} slots", "parts")]
    return np.minimum(low + width * np.concatenate(found), box[1])
