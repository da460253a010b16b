"""The objectives as smooth functions of the precoders, by the method of multipliers.

With private rates R_k and rates C_k at which each user could decode the common stream, both objectives are the
least of Σ λ_k (R_k − r_k) + max(λ) Σ μ_k C_k over prices: μ sums to 1, and λ sums to 1 (max-min) or is at least the
weights (sum rate). Charging softness/2 times the prices' squared distance from a centre makes that smooth and never
lower. Moving the centre to the prices removes the bias, so the softness need not go to zero.
"""

import math
from typing import NamedTuple

import numba

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.multi_user.linear import scaled
from rsma_env._kernels.multi_user.objectives import fair_level, value_and_shortfall
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

_BITS_PER_NAT = 1.0 / math.log(2.0)
_MARGIN = 1e-6  # the share by which the minima are overshot, so that an iterate near the limit meets them

# Rows of the table that `evaluate` works in, which has a column for each user.
NOISE, OWN, COMMON, PRIVATE_RATE, COMMON_RATE, _COST, _OWN_SLOPE, _NOISE_SLOPE, _COMMON_SLOPE, TABLE_ROWS = range(10)


class Goal(NamedTuple):
    sum_rate: bool
    first: int  # the streams from `first` to before `last` are sent; the common stream is number `users`
    last: int
    weak: int  # the user whose message is the common stream in NOMA, or -1
    penalty: float  # the cost of a unit of shortfall
    scale: float  # a typical rate, at most 1
    patience: float  # an ascent gives up if this many more steps at its present pace would not beat its rival


@scalar
def _simplex_prices(cost: Array, prices: Array, start: int, users: int) -> None:
    """The point nearest to −cost whose entries are not negative and sum to 1."""
    level = fair_level(cost, 1.0, users)
    for k in range(users):
        prices[start + k] = max(level - cost[k], 0.0)


@scalar
def _smooth_value(
    table: Array, weights: Array, minima: Array, goal: Goal, softness: float, centre: Array, prices: Array
) -> tuple[float, float, float, float, float]:
    """Fill `prices` with λ, then μ. Returns the smooth value, the merit, the shortfall, the price of the common
    rate and the squared distance of the prices from the centre.
    """
    users, hardness = len(weights), 1.0 / softness
    private, cost = table[PRIVATE_RATE], table[_COST]
    common = soft_common = common_distance = 0.0
    if goal.last > users:
        common = math.inf
        for k in range(users):
            common = min(common, table[COMMON_RATE, k])
        for k in range(users):
            cost[k] = (table[COMMON_RATE, k] - common) * hardness - centre[users + k]
        _simplex_prices(cost, prices, users, users)
        for k in range(users):
            soft_common += prices[users + k] * table[COMMON_RATE, k]
            common_distance += (prices[users + k] - centre[users + k]) ** 2
        soft_common += 0.5 * softness * common_distance
    if goal.weak >= 0:
        private[goal.weak], common = common, 0.0
    value, shortfall = value_and_shortfall(private, common, weights, minima, goal.sum_rate)
    if goal.weak >= 0:
        private[goal.weak], soft_common = soft_common, 0.0

    offset = 0.0 if goal.sum_rate else value
    for k in range(users):
        cost[k] = (private[k] - offset - minima[k] * (1.0 + _MARGIN)) * hardness - centre[k]
    level = fair_level(cost, soft_common * hardness, users)
    if goal.sum_rate:
        highest = min(max(-level, 1.0), goal.penalty)
        for k in range(users):
            prices[k] = min(max(-cost[k], weights[k]), highest) if minima[k] > 0.0 else weights[k]
    else:
        for k in range(users):
            cost[k] = max(cost[k], level)
        _simplex_prices(cost, prices, 0, users)
    smooth = distance = top = 0.0
    for k in range(users):
        smooth += prices[k] * private[k] - (prices[k] - weights[k]) * minima[k] * (1.0 + _MARGIN)
        distance += (prices[k] - centre[k]) ** 2
        top = max(top, prices[k])
    smooth += top * soft_common + 0.5 * softness * distance
    if goal.weak >= 0:
        top = prices[goal.weak]
    return smooth, value - goal.penalty * shortfall, shortfall, top, distance + top * common_distance


@subroutine
def evaluate(
    samples: Array,
    weights: Array,
    minima: Array,
    goal: Goal,
    softness: float,
    centres: Array,
    point: Array,
    gradient: Array,
    prices: Array,
    table: Array,
    amplitudes: Array,
) -> tuple[float, float, float]:
    """Means over `samples` (count, users, size) of the smooth value, of the merit (the true value less the penalty)
    and of the prices' squared distance from `centres`. Fills `gradient` and `prices`.

    `point` holds the real and imaginary parts of the sent streams' precoders in turn. Its norm does not matter, for
    the noise is scaled with it. The largest weight must be 1.
    """
    count, users, size = samples.shape
    streams = goal.last - goal.first
    power = 0.0
    for i in range(len(point)):
        power += point[i] * point[i]
        gradient[i] = 0.0
    smooth = merit = distance = power_slope = 0.0
    for s in range(count):
        for k in range(users):
            noise, own, common = power, 0.0, 0.0
            for j in range(streams):
                amplitude = 0j
                for a in range(size):
                    at = numba.uint64(2 * (j * size + a))
                    amplitude += samples[s, k, a].conjugate() * complex(point[at], point[at + numba.uint64(1)])
                amplitudes[j, k] = amplitude
                if j + goal.first == k:
                    own = abs2(amplitude)
                elif j + goal.first == users:
                    common = abs2(amplitude)
                else:
                    noise += abs2(amplitude)
            table[NOISE, k], table[OWN, k], table[COMMON, k] = noise, own, common
            table[PRIVATE_RATE, k] = capacity(own / noise) if own > 0.0 else 0.0
            table[COMMON_RATE, k] = capacity(common / (noise + own)) if common > 0.0 else 0.0
        one = _smooth_value(table, weights, minima, goal, softness, centres[s], prices[s])
        smooth, merit, distance = smooth + one[0], merit + one[1], distance + one[4]
        factor = 2.0 * _BITS_PER_NAT / count
        for k in range(users):
            noise, own, common = table[NOISE, k], table[OWN, k], table[COMMON, k]
            per_private = 1.0 / (noise + own)
            common_slope = factor * one[3] * prices[s, users + k] / (noise + own + common)
            private_slope, masking = factor * prices[s, k] * per_private, common_slope * common * per_private
            table[_COMMON_SLOPE, k], table[_OWN_SLOPE, k] = common_slope, private_slope - masking
            table[_NOISE_SLOPE, k] = -private_slope * own / noise - masking
            power_slope += table[_NOISE_SLOPE, k]
        for j in range(streams):
            stream = j + goal.first
            for k in range(users):
                row = _COMMON_SLOPE if stream == users else _OWN_SLOPE if stream == k else _NOISE_SLOPE
                amplitudes[j, k] = scaled(amplitudes[j, k], table[row, k])
            for a in range(size):
                total = 0j
                for k in range(users):
                    total += amplitudes[j, k] * samples[s, k, a]
                at = numba.uint64(2 * (j * size + a))
                gradient[at] += total.real
                gradient[at + numba.uint64(1)] += total.imag
    for i in range(len(point)):
        gradient[i] += power_slope * point[i]
    return smooth / count, merit / count, distance / count
