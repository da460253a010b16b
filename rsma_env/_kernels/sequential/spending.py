"""The battery's dynamic program: a step back in time, and the decision that its table implies."""

import numpy as np

from rsma_env._kernels.geometry import ordered
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.sequential.battery import oracle_rate
from rsma_env._types import Array

_SCAN, _HALVINGS = 16, 8


@kernel
def mean_best_spending(rates: Array, kept_values: Array, values: Array) -> None:
    """For each level i, the mean over channels of the best rates[k, channel] + kept_values[i, k], for k ≤ i."""
    best = np.empty(rates.shape[1])
    for i in range(len(values)):
        best[:] = -np.inf
        for k in range(i + 1):
            row, kept = rates[k], kept_values[i, k]
            for channel in range(len(best)):
                total = row[channel] + kept
                best[channel] = total if total > best[channel] else best[channel]
        values[i] = best.mean()


@scalar
def _interpolate(levels: Array, values: Array, energy: float) -> float:
    cell = min(max(int(np.searchsorted(levels, energy)) - 1, 0), len(levels) - 2)
    part = (energy - levels[cell]) / (levels[cell + 1] - levels[cell])
    return values[cell] + part * (values[cell + 1] - values[cell])


@kernel
def best_shares(
    geometry: Array, battery: Array, weather: Array, stages: Array, shares: Array, levels: Array, tables: Array
) -> None:
    """The share with the most rate now plus worth of what is kept, `tables[stage, weather]` at `levels`.

    The search runs over the share's square root: a scan, since the rate is not concave, then ever smaller steps.
    """
    for i in range(len(shares)):
        pair, worth = ordered(geometry, i), tables[stages[i], int(weather[i])]
        best, most, centre, step = 1.0, -np.inf, 1.0, 1.0 / _SCAN
        for trial in range(_SCAN + 1 + 2 * _HALVINGS):
            if trial <= _SCAN:
                root = 1.0 - trial * step
            elif (trial - _SCAN) % 2:
                centre, step = best, 0.5 * step
                root = min(centre + step, 1.0)
            else:
                root = max(centre - step, 0.0)
            energy = battery[i] * root * root
            total = oracle_rate(pair, energy) + _interpolate(levels, worth, battery[i] - energy)
            if total > most:
                best, most = root, total
        shares[i] = best * best
