"""The search for the share of the budget that is best to send, on all channels of a batch at once."""

import math
from collections.abc import Callable

import numpy as np

from rsma_env._types import Array

_GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))
_PRECISION = 1e-3  # relative. A smooth peak is then missed by about its square


def reduced_snr_db(snr_db: Array, spent: Array) -> Array:
    """The SNR at which the share `spent` of the budget is all of it. −∞ for nothing."""
    with np.errstate(divide="ignore"):
        return snr_db + 10.0 * np.log10(spent)


def best_spending(merit_of: Callable[[Array], Array], count: int, least: float, grid_points: int) -> Array:
    """The shares, from `least` to 1, of the highest merit: by a geometric grid, then a golden section around its best.

    Args:
        merit_of: from a share for each of the `count` channels to their merits.
        grid_points: 3 are enough for a merit with one peak.
    """
    grid = np.linspace(0.0, math.log(least), grid_points)  # falling, so that the full budget wins a tie
    merits = np.array([merit_of(np.full(count, math.exp(point))) for point in grid])
    place = merits.argmax(0)
    best = grid[place]
    peak = merits.max(0)
    high = grid[np.maximum(place - 1, 0)]
    low = grid[np.minimum(place + 1, grid_points - 1)]

    first_width = -2.0 * grid[1]
    steps = math.ceil(math.log(_PRECISION / first_width) / math.log(1.0 - _GOLDEN))
    for _ in range(steps):
        far_end = np.where(high - best > best - low, high, low)
        trial = best + _GOLDEN * (far_end - best)
        merit = merit_of(np.exp(trial))
        is_better = merit > peak
        worse = np.where(is_better, best, trial)
        best = np.where(is_better, trial, best)
        peak = np.maximum(merit, peak)
        low = np.where(worse < best, worse, low)
        high = np.where(worse > best, worse, high)
    return np.exp(best)
