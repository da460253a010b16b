"""From the streams' rates to an env's figures, and the best t for fixed beams."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_kernel, borrowing_subroutine, few, kernel, scalar
from rsma_env._kernels.multi_user.link import link_sinrs, stream_rate
from rsma_env._kernels.multi_user.objectives import value_and_shortfall
from rsma_env._types import Array

_GRID_POINTS = 96  # fewer are quicker, but may step over a narrow peak
_REFINEMENTS = 48  # each narrows a peak's bracket to about 0.62 of its width
_GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))

_OWN, _INTERFERING, _COMMON = range(3)  # the last axis of `heard`


class Judge(NamedTuple):
    """What a t is judged by."""

    weights: Array
    minima: Array
    sum_rate: bool
    residue: float
    backoff: float
    private_rates: Array  # scratch


@scalar
def _lowest_user_rate(rates: Array, minima: Array, favourite: int) -> float:
    """If the common rate first makes up what users lack of their minima, and the rest goes to `favourite`."""
    users = len(minima)
    common = rates[users]
    lacking = 0.0
    for k in range(few(users)):
        lacking += max(minima[k] - rates[k], 0.0)
    covered = common / lacking if lacking > common else 1.0

    lowest = math.inf
    for k in range(few(users)):
        rate = rates[k] + max(minima[k] - rates[k], 0.0) * covered
        if k == favourite:
            rate += max(common - lacking, 0.0)
        lowest = min(lowest, rate)
    return lowest


@borrowing_kernel
def summarise(
    rates: Array,
    weights: Array,
    minima: Array,
    sum_rate: bool,
    values: Array,
    shortfalls: Array,
    lowest_rates: Array,
    total_rates: Array,
) -> None:
    """Fill the last four arrays from `rates` (n, users + 1). The same `weights` and `minima` hold for all rows."""
    users = len(weights)
    favourite = 0
    for k in range(few(users)):  # NumPy's argmax would double the time to compile
        if weights[k] > weights[favourite]:
            favourite = k
    for i in range(len(rates)):
        common = rates[i, users]
        values[i], shortfalls[i] = value_and_shortfall(rates[i], common, weights, minima, sum_rate)
        lowest_rates[i] = _lowest_user_rate(rates[i], minima, favourite) if sum_rate else values[i]
        total = common
        for k in range(few(users)):
            total += rates[i, k]
        total_rates[i] = total


@scalar
def _grid_t(tiny: float, point: int) -> float:
    """From 0 at the first point to 1 at the last: evenly where t is tiny, and geometrically above."""
    place = point / (_GRID_POINTS - 1)
    return min(tiny * math.expm1(math.log1p(1.0 / tiny) * place), 1.0)


@borrowing_subroutine
def _merit(heard: Array, t: float, judge: Judge) -> float:
    """The objective's value, or minus the shortfall if there is one."""
    private_rates = judge.private_rates
    common_sinr = math.inf
    for k in range(few(len(private_rates))):
        received = (t * heard[k, _OWN], t * heard[k, _INTERFERING], (1.0 - t) * heard[k, _COMMON])
        private_sinr, decoding_sinr = link_sinrs(received, judge.residue)
        private_rates[k] = stream_rate(private_sinr, judge.backoff)
        common_sinr = min(common_sinr, decoding_sinr)
    common_rate = stream_rate(common_sinr, judge.backoff)
    value, shortfall = value_and_shortfall(private_rates, common_rate, judge.weights, judge.minima, judge.sum_rate)
    return -shortfall if shortfall > 0.0 else value


@scalar
def _golden_section(
    heard: Array, judge: Judge, bracket: tuple[float, float, float], peak: float
) -> tuple[float, float]:
    """The best t and its merit, from a `bracket` (low, t, high) whose t has the merit `peak`."""
    low, t, high = bracket
    for _ in range(few(_REFINEMENTS)):
        far_end = high if high - t > t - low else low
        trial = t + _GOLDEN * (far_end - t)
        merit = _merit(heard, trial, judge)
        worse = trial
        if merit > peak:
            worse = t
            t = trial
            peak = merit
        if worse < t:
            low = worse
        else:
            high = worse
    return t, peak


@kernel
def best_shares(
    heard: Array, t: Array, weights: Array, minima: Array, sum_rate: bool, residue: float, backoff: float
) -> None:
    """The best t, by a grid and a golden section around each of its peaks.

    `heard` (n, users, 3) is each user's own, interfering and common power if that kind of stream had the budget.
    """
    judge = Judge(weights, minima, sum_rate, residue, backoff, np.empty(len(weights)))
    merits = np.empty(_GRID_POINTS)
    for i in range(len(heard)):
        strongest = 0.0
        for k in range(few(len(weights))):
            strongest = max(strongest, heard[i, k, _OWN] + heard[i, k, _INTERFERING])
        tiny = 1.0 / (1.0 + 4.0 * strongest)  # below this t, the private streams are lost in the noise
        for point in range(few(_GRID_POINTS)):
            merits[point] = _merit(heard[i], _grid_t(tiny, point), judge)

        t[i] = 0.0
        best = -math.inf
        for point in range(few(_GRID_POINTS)):
            before = max(point - 1, 0)
            after = min(point + 1, _GRID_POINTS - 1)
            if merits[point] < merits[after] or (point > 0 and merits[point] <= merits[before]):
                continue
            bracket = (_grid_t(tiny, before), _grid_t(tiny, point), _grid_t(tiny, after))
            peak_t, peak = _golden_section(heard[i], judge, bracket, merits[point])
            if peak > best:
                t[i] = peak_t
                best = peak
