"""The objectives as smooth functions of the streams' rates, by the method of multipliers.

With private rates R_k and rates C_k at which each user could decode the common stream, both objectives are the
least of Σ λ_k (R_k − r_k) + max(λ) Σ μ_k C_k over prices: μ sums to 1, and λ sums to 1 (max-min) or is at least the
weights (sum rate). Charging softness/2 times the prices' squared distance from a centre makes that smooth and never
lower. Moving the centre to the prices removes the bias, so the softness need not go to zero.

A row of prices, or of centres, holds λ and then μ.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.objectives import fair_level, value_and_shortfall
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._types import Array

_OVERSHOOT = 1.0 + 1e-6  # of the minima, so that an iterate near the limit meets them


class Smoothed(NamedTuple):
    smooth: float
    merit: float
    distance: float  # of the prices from the centre, squared
    common_price: float  # what a unit of common rate adds to `smooth`


@scalar
def first_centres(problem: Problem, goal: Goal, centres: Array) -> None:
    users = len(problem.weights)
    for sample in range(few(len(centres))):
        for k in range(few(users)):
            centres[sample, k] = problem.weights[k] if goal.sum_rate else 1.0 / users
            centres[sample, users + k] = 1.0 / users


@scalar
def _simplex_prices(cost: Array, prices: Array, start: int) -> None:
    """The point nearest to −cost whose entries are not negative and sum to 1."""
    users = len(cost)
    level = fair_level(cost, 1.0, users)
    for k in range(few(users)):
        prices[start + k] = max(level - cost[k], 0.0)


@scalar
def _price_decoding(
    decoding: Array, softness: float, centre: Array, prices: Array, cost: Array
) -> tuple[float, float, float]:
    """Set μ. Returns the common rate, its smooth form and the squared distance of μ from its centre."""
    users = len(decoding)
    hardness = 1.0 / softness
    common = math.inf
    for k in range(few(users)):
        common = min(common, decoding[k])
    for k in range(few(users)):
        cost[k] = (decoding[k] - common) * hardness - centre[users + k]
    _simplex_prices(cost, prices, users)

    smooth = 0.0
    distance = 0.0
    for k in range(few(users)):
        smooth += prices[users + k] * decoding[k]
        distance += (prices[users + k] - centre[users + k]) ** 2
    return common, smooth + 0.5 * softness * distance, distance


@scalar
def _price_users(problem: Problem, goal: Goal, cost: Array, common: float, prices: Array) -> None:
    """Set λ. The common rate is poured over the costs, which caps the prices of those whom it reaches."""
    users = len(cost)
    level = fair_level(cost, common, users)
    if goal.sum_rate:
        highest = min(max(-level, 1.0), goal.penalty)
        for k in range(few(users)):
            weight = problem.weights[k]
            prices[k] = min(max(-cost[k], weight), highest) if problem.minima[k] > 0.0 else weight
    else:
        for k in range(few(users)):
            cost[k] = max(cost[k], level)
        _simplex_prices(cost, prices, 0)


@scalar
def _true_value(problem: Problem, goal: Goal, private: Array, common: float, spare: Array) -> tuple[float, float]:
    """And the shortfall. The rates are extended ones, so they can be negative."""
    if goal.link.backoff == 0.0:
        return value_and_shortfall(private, common, problem.weights, problem.minima, goal.sum_rate)
    for k in range(few(len(private))):
        spare[k] = max(private[k], 0.0)
    return value_and_shortfall(spare, max(common, 0.0), problem.weights, problem.minima, goal.sum_rate)


@scalar
def smoothed(
    problem: Problem,
    goal: Goal,
    private: Array,
    decoding: Array,
    softness: float,
    centre: Array,
    prices: Array,
    cost: Array,
) -> Smoothed:
    """The objective of the rates R (`private`) and C (`decoding`). Sets `prices`, and works in `cost`."""
    users = len(private)
    weights = problem.weights
    minima = problem.minima

    common = smooth_common = decoding_distance = 0.0
    if goal.last > users:
        common, smooth_common, decoding_distance = _price_decoding(decoding, softness, centre, prices, cost)

    # In NOMA the common rate is the weak user's own, and nothing is left to share.
    if goal.weak >= 0:
        private[goal.weak] = common
        common = 0.0
    value, shortfall = _true_value(problem, goal, private, common, cost)
    if goal.weak >= 0:
        private[goal.weak] = smooth_common
        smooth_common = 0.0
    debt = min(smooth_common, 0.0)  # a negative common rate cannot be poured, so it counts in full
    smooth_common -= debt

    hardness = 1.0 / softness
    offset = 0.0 if goal.sum_rate else value  # it changes no price, and keeps the costs' digits
    for k in range(few(users)):
        cost[k] = (private[k] - offset - minima[k] * _OVERSHOOT) * hardness - centre[k]
    _price_users(problem, goal, cost, smooth_common * hardness, prices)

    smooth = distance = common_price = 0.0
    for k in range(few(users)):
        smooth += prices[k] * private[k] - (prices[k] - weights[k]) * minima[k] * _OVERSHOOT
        distance += (prices[k] - centre[k]) ** 2
        common_price = max(common_price, prices[k])
    smooth += common_price * smooth_common + 0.5 * softness * distance + debt
    if debt < 0.0:
        common_price = 1.0
    if goal.weak >= 0:
        common_price = prices[goal.weak]
    return Smoothed(smooth, value - goal.penalty * shortfall, distance + common_price * decoding_distance, common_price)
