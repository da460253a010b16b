"""One ascent, from one start.

BFGS climbs the smoothed objective. Whenever little is left to gain beside the smoothing's bias, the centres move to
the prices, and the ascent goes on with the curvature that it has learnt. It keeps the best point that it passes.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import few, pasted, scalar, subroutine
from rsma_env._kernels.multi_user.curvature import LOAD_ROWS, guess_curvature
from rsma_env._kernels.multi_user.gradient import TABLE_ROWS, Pricing, Reached, entry_at, evaluate, unspent_at
from rsma_env._kernels.multi_user.linear import copy_rows, scaled, squared_norm, total_power
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.quasi_newton import (
    POINT,
    TRIAL,
    TRIAL_GRADIENT,
    QuasiNewton,
    accept_trial,
    begin,
    dot,
    gains_enough,
    new_quasi_newton,
    set_trial,
    shorter_step,
    step_within,
)
from rsma_env._kernels.multi_user.smoothing import first_centres
from rsma_env._types import Array

MAX_STEPS = 2000
MAX_FAILURES = 20  # shortened steps in a row, after which only rounding is left
_TOLERANCE = 1e-6  # relative. Each further digit costs about a fifth more steps
FIRST_SOFTNESS = 0.6  # softer takes longer steps, but needs more moves of the centres
_LEAST_SOFTNESS = 1e-9
_BIAS_SHARE = 0.15  # the centres move once the slope is below this share of the bias
_FAIR_REACH = 0.15  # of the point's norm. A longer step mostly crosses a kink of max-min, and has to be taken back
_LEAST_UNSPENT = 0.01  # at a start, since an amplitude of zero has no gradient
_WORTH_BEATING = 2e-4  # by less than this share, an ascent has only found its rival's optimum again
# An ascent ends this near the best so far. A wider reach saves steps, and takes other optima for that one.
_ALIKE = 0.99  # the beams' squared overlap
_LIKE_SHARES = 1.5  # the factor between the shares of the power


class Workspace(NamedTuple):
    quasi_newton: QuasiNewton
    pricing: Pricing
    loads: Array
    block: Array


class Summit(NamedTuple):
    merit: float
    has_ended: bool  # False if the steps ran out


@subroutine
def new_pricing(samples: int, users: int, streams: int) -> Pricing:
    centres = np.zeros((samples, 2 * users))
    prices = np.zeros((samples, 2 * users))
    return Pricing(centres, prices, np.zeros((TABLE_ROWS, users)), np.zeros((streams, users), np.complex128))


def new_workspace(samples: int, users: int, size: int) -> Workspace:
    """For any goal."""
    pricing = new_pricing(samples, users, users + 1)
    loads = np.zeros((LOAD_ROWS, samples * users))
    unknowns = 2 * size * (users + 1) + 1
    return Workspace(new_quasi_newton(unknowns), pricing, loads, np.zeros((size, size), np.complex128))


@scalar
def write_point(precoders: Array, goal: Goal, point: Array) -> None:
    size = precoders.shape[1]
    for stream in range(goal.first, goal.last):
        for a in range(few(size)):
            at = 2 * ((stream - goal.first) * size + a)
            point[at] = precoders[stream, a].real
            point[at + 1] = precoders[stream, a].imag
    if goal.link.idle < 1.0:
        point[unspent_at(goal, size)] = math.sqrt(max(1.0 - total_power(precoders), _LEAST_UNSPENT))


@scalar
def read_point(point: Array, goal: Goal, precoders: Array) -> None:
    size = precoders.shape[1]
    shrink = 1.0 / math.sqrt(dot(point, point))
    for stream in range(goal.first, goal.last):
        for a in range(few(size)):
            precoders[stream, a] = scaled(entry_at(point, (stream - goal.first) * size + a), shrink)


@scalar
def _compare(point: Array, known: Array, goal: Goal, first: int, last: int) -> tuple[bool, float, float]:
    """Whether these streams are alike but for a factor and their phases, and their power on each side."""
    size = known.shape[1]
    overlap = power = known_power = 0.0
    for stream in range(first, last):
        product = 0j
        for a in range(few(size)):
            entry = entry_at(point, (stream - goal.first) * size + a)
            product += known[stream, a].conjugate() * entry
            power += abs2(entry)
            known_power += abs2(known[stream, a])
        overlap += math.sqrt(abs2(product))
    return overlap * overlap > _ALIKE * power * known_power, power, known_power


@scalar
def _is_near(point: Array, known: Array, goal: Goal) -> bool:
    """Half of all steps would otherwise go to finding the best optimum again."""
    users = len(known) - 1
    if goal.first == users:
        return _compare(point, known, goal, users, users + 1)[0] and total_power(known) == squared_norm(known, users)
    if goal.last == users:
        return _compare(point, known, goal, 0, users)[0] and squared_norm(known, users) == 0.0

    is_alike, common, known_common = _compare(point, known, goal, users, users + 1)
    if not is_alike:
        return False
    is_alike, private, known_private = _compare(point, known, goal, 0, users)
    ratio = private * known_common / (common * known_private)
    return is_alike and 1.0 / _LIKE_SHARES < ratio < _LIKE_SHARES


@scalar
def is_hopeless(goal: Goal, moves: int, smooth: float, promise: float, rival: float) -> bool:
    """`promise` is what a step gains at present. The first few moves say little of it."""
    has_had_time = moves >= 3.0 + goal.patience / 6.0
    return has_had_time and smooth + goal.patience * promise < rival + _WORTH_BEATING * abs(rival)


@scalar
def is_unbiased(goal: Goal, reached: Reached, best: float, residual: float) -> bool:
    return reached.smooth - best <= 10.0 * (_TOLERANCE * abs(reached.smooth)) or residual <= 1e-10 * goal.scale


@scalar
def is_flat(smooth: float, slope: float, pace: float) -> bool:
    tolerance = _TOLERANCE * abs(smooth)
    return max(slope, pace) <= tolerance or not slope > 1e-6 * tolerance


@scalar
def needs_new_centres(reached: Reached, slope: float, softness: float, is_settled: bool) -> bool:
    is_stuck = slope <= 1e-3 * (_TOLERANCE * abs(reached.smooth)) and not is_settled
    return is_stuck or not slope > _BIAS_SHARE * softness * reached.distance


@scalar
def next_softness(goal: Goal, softness: float, residual: float, residual_before: float) -> float:
    """Harder by much only if the last move of the centres did not halve the residual."""
    factor = 0.5 if residual > 0.5 * residual_before else 0.9
    return max(softness * factor, _LEAST_SOFTNESS * goal.scale)


@pasted
def _next_step(goal: Goal, step: float, vectors: Array) -> float:
    longer = min(1.0, 2.0 * step) if step > 0.0 else 1.0
    return longer if goal.sum_rate else min(longer, step_within(vectors, _FAIR_REACH))


@pasted
def climb(problem: Problem, goal: Goal, rival: float, known: Array, precoders: Array, work: Workspace) -> Summit:
    """Replace `precoders` (users + 1, size) by the best that the ascent passes, if that beats the merit `rival`.

    It gives up once it is unlikely to, or nears the precoders `known` that have that merit.
    """
    size = precoders.shape[1]
    state = work.quasi_newton
    point = state.vectors[POINT]
    trial = state.vectors[TRIAL]
    length = begin(state, unspent_at(goal, size) + (goal.link.idle < 1.0))
    pricing = work.pricing
    write_point(precoders, goal, point)
    guess_curvature(problem.samples.reshape(-1, size), precoders, goal, work.loads, work.block, state.inverse)
    first_centres(problem, goal, pricing.centres)
    copy_rows(pricing.centres, pricing.prices)  # a scheme with no common stream would keep another ascent's

    softness = FIRST_SOFTNESS * goal.scale
    best = -math.inf
    residual_before = math.inf
    smooth = slope = pace = 0.0
    step = 0.0  # which evaluates the point itself, at first and after the centres have moved
    moves = failures = 0
    for _ in range(MAX_STEPS):
        set_trial(state.vectors, step)
        reached = evaluate(problem, goal, softness, trial, state.vectors[TRIAL_GRADIENT], pricing)
        if reached.merit > best:
            best = reached.merit
            if best > rival or goal.link.backoff > 0.0:  # with short packets the caller goes on from a loser too
                read_point(trial, goal, precoders)

        if step > 0.0 and not gains_enough(step, slope, smooth, reached.smooth):
            failures += 1
            if failures > MAX_FAILURES:
                return Summit(best, True)
            step = shorter_step(step, slope, smooth, reached.smooth)
            continue

        slope = accept_trial(state, length, step, slope)
        if step > 0.0:
            pace += 0.5 * (reached.smooth - smooth - pace)  # a running mean of the steps' gains
            moves += 1
        smooth = reached.smooth
        failures = 0
        step = _next_step(goal, step, state.vectors)

        residual = softness * math.sqrt(reached.distance)
        is_settled = is_unbiased(goal, reached, best, residual)
        if is_hopeless(goal, moves, smooth, max(slope, pace), rival) or (is_settled and is_flat(smooth, slope, pace)):
            return Summit(best, True)
        if best <= rival and _is_near(point, known, goal):
            return Summit(best, True)
        if needs_new_centres(reached, slope, softness, is_settled):
            copy_rows(pricing.prices, pricing.centres)
            softness = next_softness(goal, softness, residual, residual_before)
            residual_before = residual
            step = 0.0
    return Summit(best, False)
