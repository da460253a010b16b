"""The best uplink powers for a list of sets, by a primal-dual interior-point method.

For the sum rate it maximises a given mixture. For max-min it raises a *level* that each set's rate must exceed, and
the mixture's weights are the multipliers of those constraints. Each step is Newton's, towards the point where every
positive variable times its multiplier equals the *barrier*, which falls to 0.

The mixture is concave, so the maximum of its tangent plane at any powers is an upper bound. The least of these is
returned, and so the result is a bound wherever the iteration stops.

Newton's `system` has a row for each power's relative change, then one for the level's change and one for the price of
the power budget. Its last column is the right side, and then the solution.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.dirty_paper.sets import Sets, measure_sets
from rsma_env._kernels.jit import few, pasted, scalar
from rsma_env._kernels.multi_user.linear import clear_row, solve_in_place
from rsma_env._types import Array

GAP = 1e-8  # relative, between the bound and the value attained. A smaller one costs steps
_MAX_STEPS = 100  # fewer can only loosen the bound
_TO_BOUNDARY = 0.99  # of the way to a variable's zero. Closer takes longer steps, but leaves the next one less room
# The barrier is this share of the present mean product. A smaller share gains more, if the step is not cut short.
_FIRST_CAUTION = 0.2
_CAUTION_AFTER_FULL_STEP = 0.03
_CAUTION_AFTER_SHORT_STEP = 0.3
_FULL_STEP = 0.9
_LEAST_BARRIER = 1e-3  # as a share of the gap, so that the barrier does not vanish far from the optimum


class Uplink(NamedTuple):
    """An entry for each user."""

    powers: Array  # they sum to 1
    slopes: Array  # of the mixture, in the log of the power
    prices: Array  # the multipliers that keep the powers positive
    price_steps: Array


@scalar
def _bracket(sets: Sets, count: int, sum_rate: bool, uplink: Uplink) -> tuple[float, float, float]:
    """Fill in the uplink's slopes. Returns the top of the tangent plane, the value attained, and the slopes' sum."""
    mixture = total_mix = 0.0
    least_rate = math.inf
    for i in range(few(count)):
        mixture += sets.mix[i] * sets.rates[i]
        total_mix += sets.mix[i]
        least_rate = min(least_rate, sets.rates[i])

    total_slope = steepest = 0.0
    for k in range(few(len(uplink.powers))):
        slope = 0.0
        for i in range(few(count)):
            slope += sets.mix[i] * sets.slopes[i, k]
        uplink.slopes[k] = slope
        total_slope += slope
        steepest = max(steepest, slope / uplink.powers[k])

    top = mixture + steepest - total_slope  # where the steepest user has all the power
    if sum_rate:
        return top, mixture, total_slope
    return top / total_mix, least_rate, total_slope


@scalar
def _barrier(sets: Sets, constraints: int, uplink: Uplink, caution: float, gap: float) -> float:
    users = len(uplink.powers)
    products = 0.0
    for k in range(few(users)):
        products += uplink.prices[k] * uplink.powers[k]
    for i in range(few(constraints)):
        products += sets.mix[i] * sets.slacks[i]
    return max(caution * products, _LEAST_BARRIER * gap) / (users + constraints)


@scalar
def _complete_system(sets: Sets, constraints: int, uplink: Uplink, level: float, barrier: float, system: Array) -> None:
    """`system` holds the mixture's curvature so far."""
    users = len(uplink.powers)
    level_row = users
    budget_row = users + 1
    right_side = users + 2
    for k in range(few(users)):
        system[k, k] += uplink.prices[k] * uplink.powers[k]
        system[k, budget_row] = system[budget_row, k] = uplink.powers[k]
        system[k, right_side] = barrier if constraints else barrier + uplink.slopes[k]
    if constraints:
        system[level_row, right_side] = 1.0  # the level is what is maximised
    else:
        system[level_row, level_row] = 1.0  # the level stays

    for i in range(few(constraints)):
        sets.slopes[i, level_row] = -1.0
        stiffness = sets.mix[i] / sets.slacks[i]
        pull = barrier / sets.slacks[i] - stiffness * (sets.rates[i] - level - sets.slacks[i])
        for j in range(few(users + 1)):
            system[j, right_side] += pull * sets.slopes[i, j]
            for k in range(few(users + 1)):
                system[j, k] += stiffness * sets.slopes[i, j] * sets.slopes[i, k]


@scalar
def _plan_step(sets: Sets, constraints: int, uplink: Uplink, level: float, barrier: float, changes: Array) -> float:
    """Fill in the steps that follow from Newton's `changes`. Returns the part of them that keeps all positive."""
    users = len(uplink.powers)
    loss = 0.0  # the largest share of itself that a variable would lose
    for k in range(few(users)):
        uplink.price_steps[k] = barrier / uplink.powers[k] - uplink.prices[k] * (1.0 + changes[k])
        loss = max(loss, max(-changes[k], -uplink.price_steps[k] / uplink.prices[k]))
    for i in range(few(constraints)):
        mix = sets.mix[i]
        slack = sets.slacks[i]
        slack_step = sets.rates[i] - level - slack
        for j in range(few(users + 1)):
            slack_step += sets.slopes[i, j] * changes[j]
        mix_step = (barrier - mix * slack_step) / slack - mix
        sets.slack_steps[i] = slack_step
        sets.mix_steps[i] = mix_step
        loss = max(loss, max(-slack_step / slack, -mix_step / mix))
    return min(1.0, _TO_BOUNDARY / loss) if loss > 0.0 else 1.0


@scalar
def _take_step(sets: Sets, constraints: int, uplink: Uplink, step: float, changes: Array) -> bool:
    """False, with nothing changed, if rounding has spoilt the step."""
    total = 0.0
    for k in range(few(len(uplink.powers))):
        total += uplink.powers[k] * (1.0 + step * changes[k])
    if not total > 0.0:
        return False
    for k in range(few(len(uplink.powers))):
        uplink.powers[k] *= (1.0 + step * changes[k]) / total
        uplink.prices[k] += step * uplink.price_steps[k]
    for i in range(few(constraints)):
        sets.slacks[i] += step * sets.slack_steps[i]
        sets.mix[i] += step * sets.mix_steps[i]
    return True


@pasted
def maximise(
    channels: Array, sets: Sets, count: int, sum_rate: bool, uplink: Uplink, system: Array, whitened: Array
) -> tuple[float, float]:
    """Improve the uplink's powers. Returns an upper bound, and the value at the last powers."""
    users = len(channels)
    constraints = 0 if sum_rate else count
    for i in range(few(constraints)):
        sets.mix[i] = 1.0 / count

    changes = system[:, users + 2]
    caution = _FIRST_CAUTION
    upper = math.inf
    lower = level = 0.0
    for iteration in range(_MAX_STEPS):
        for row in range(few(len(system))):
            clear_row(system, row)
        measure_sets(channels, uplink.powers, sets, count, system, whitened)
        top, lower, total_slope = _bracket(sets, count, sum_rate, uplink)
        if top < upper:  # never for NaN
            upper = top
        gap = upper - lower
        if not gap > GAP * upper or iteration == _MAX_STEPS - 1:
            break

        if iteration == 0:  # start inside the constraints, by as much as there is to gain
            margin = min(gap, total_slope)
            level = lower - margin
            for i in range(few(constraints)):
                sets.slacks[i] = sets.rates[i] - level
            for k in range(few(users)):
                uplink.prices[k] = margin / (users * uplink.powers[k])

        barrier = _barrier(sets, constraints, uplink, caution, gap)
        _complete_system(sets, constraints, uplink, level, barrier, system)
        solve_in_place(system, users + 2)
        step = _plan_step(sets, constraints, uplink, level, barrier, changes)
        if not _take_step(sets, constraints, uplink, step, changes):
            break
        level += step * changes[users]
        caution = _CAUTION_AFTER_FULL_STEP if step > _FULL_STEP else _CAUTION_AFTER_SHORT_STEP
    return upper, lower
