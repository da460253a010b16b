"""From the streams' rates to an env's figures, and the best t for fixed beams."""

import math

import numpy as np

from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.multi_user.objectives import value_and_shortfall
from rsma_env._kernels.rates import capacity, user_sinrs
from rsma_env._types import Array

_GRID_POINTS = 96
_REFINEMENTS = 48
_GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))


@kernel
def summarise(rates: Array, weights: Array, minima: Array, sum_rate: bool, figures: Array) -> None:
    """Fill the rows of `figures` with the value, the shortfall, the lowest user rate and the sum of them."""
    users, favourite = len(weights), weights.argmax()
    for i in range(len(rates)):
        common = rates[i, users]
        value, figures[1, i] = value_and_shortfall(rates[i], common, weights, minima, sum_rate)
        total, lacking, lowest = common, 0.0, math.inf
        for k in range(users):
            total, lacking = total + rates[i, k], lacking + max(minima[k] - rates[i, k], 0.0)
        for k in range(users if sum_rate else 0):
            share = max(minima[k] - rates[i, k], 0.0) * (common / lacking if lacking > common else 1.0)
            lowest = min(lowest, rates[i, k] + share + max(common - lacking, 0.0) * (k == favourite))
        figures[0, i], figures[2, i], figures[3, i] = value, lowest if sum_rate else value, total


@scalar
def _point(tiny: float, place: float) -> float:
    """From 0 to 1 as `place` is: evenly where t is tiny, and geometrically above."""
    return min(tiny * math.expm1(math.log1p(1.0 / tiny) * place), 1.0)


@subroutine
def _merit(heard: Array, t: float, weights: Array, minima: Array, sum_rate: bool, private: Array) -> float:
    common = math.inf
    for k in range(len(private)):
        own, decoding = user_sinrs((t * heard[k, 0], t * heard[k, 1], (1.0 - t) * heard[k, 2]))
        private[k], common = capacity(own), min(common, decoding)
    value, shortfall = value_and_shortfall(private, capacity(common), weights, minima, sum_rate)
    return -shortfall if shortfall > 0.0 else value


@kernel
def best_shares(heard: Array, t: Array, weights: Array, minima: Array, sum_rate: bool) -> None:
    """The best t, by a grid and a golden section around each of its peaks.

    `heard` (n, users, 3) is each user's own, interfering and common power if that kind of stream had the budget.
    """
    private, merits, last = np.empty(len(weights)), np.empty(_GRID_POINTS), _GRID_POINTS - 1
    for i in range(len(heard)):
        strongest = 0.0
        for k in range(len(weights)):
            strongest = max(strongest, heard[i, k, 0] + heard[i, k, 1])
        tiny, best = 1.0 / (1.0 + 4.0 * strongest), -math.inf
        for point in range(_GRID_POINTS):
            merits[point] = _merit(heard[i], _point(tiny, point / last), weights, minima, sum_rate, private)
        t[i] = 0.0
        for point in range(_GRID_POINTS):
            before, after = max(point - 1, 0), min(point + 1, last)
            if merits[point] < merits[after] or (point > 0 and merits[point] <= merits[before]):
                continue
            low, high = _point(tiny, before / last), _point(tiny, after / last)
            at, peak = _point(tiny, point / last), merits[point]
            for _ in range(_REFINEMENTS):
                trial = at + _GOLDEN * (high - at if high - at > at - low else low - at)
                merit = _merit(heard[i], trial, weights, minima, sum_rate, private)
                if merit > peak:
                    trial, at, peak = at, trial, merit
                low, high = (trial, high) if trial < at else (low, trial)
            if peak > best:
                t[i], best = at, peak
