"""The battery's dynamic program: a step back in time, and the decision that its table implies.

Both weigh the rate that energy gives now against the worth of the energy that is kept. The step back spends only
the levels of its grid. The decision may spend any share of the battery: it scans the shares, since the rate is not
concave, and then takes ever smaller steps around the best one.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.sequential.battery import oracle_rate
from rsma_env._types import Array

_SCAN = 16  # steps. More miss fewer narrow peaks, for one more call of the oracle each
_HALVINGS = 8  # each halves the error of the share, for two more calls


class Decision(NamedTuple):
    """All that the choice in one slot depends on."""

    pair: Pair
    battery: float
    levels: Array
    worth: Array  # of keeping each of the levels


class Trial(NamedTuple):
    root: float  # of the share. Even steps in it are finer near zero, where the rate is steepest
    total: float


@kernel
def mean_best_spending(rates: Array, kept_values: Array, values: Array) -> None:
    """For each level, the mean over channels of the best rates[spent, channel] + kept_values[level, spent]."""
    best = np.empty(rates.shape[1])
    for level in range(len(values)):
        best[:] = -np.inf
        for spent in range(level + 1):
            rates_now = rates[spent]
            kept = kept_values[level, spent]
            for channel in range(len(best)):
                total = rates_now[channel] + kept
                best[channel] = total if total > best[channel] else best[channel]
        values[level] = best.mean()


@scalar
def _interpolate(levels: Array, values: Array, energy: float) -> float:
    level_below = int(np.searchsorted(levels, energy)) - 1
    cell = min(max(level_below, 0), len(levels) - 2)
    part = (energy - levels[cell]) / (levels[cell + 1] - levels[cell])
    return values[cell] + part * (values[cell + 1] - values[cell])


@scalar
def _keep_better(decision: Decision, root: float, best: Trial) -> Trial:
    spent = decision.battery * root * root
    kept = decision.battery - spent
    total = oracle_rate(decision.pair, spent) + _interpolate(decision.levels, decision.worth, kept)
    return Trial(root, total) if total > best.total else best


@scalar
def _best_share(decision: Decision) -> float:
    best = Trial(1.0, -math.inf)
    step = 1.0 / _SCAN
    for k in range(_SCAN + 1):
        best = _keep_better(decision, 1.0 - k * step, best)

    for _ in range(_HALVINGS):
        step *= 0.5
        for root in (min(best.root + step, 1.0), max(best.root - step, 0.0)):
            best = _keep_better(decision, root, best)
    return best.root * best.root


@kernel
def best_shares(
    geometry: Array, battery: Array, weather: Array, stages: Array, shares: Array, levels: Array, tables: Array
) -> None:
    """The share with the most rate now plus worth of what is kept, which is `tables[stage, weather]` at `levels`."""
    for i in range(len(shares)):
        worth = tables[stages[i], int(weather[i])]
        shares[i] = _best_share(Decision(ordered(geometry, i), battery[i], levels, worth))
