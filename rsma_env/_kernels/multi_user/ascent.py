"""One ascent, from one start.

BFGS climbs the smoothed objective. Whenever little is left to gain beside the smoothing's bias, the centres move to
the prices, and the ascent goes on with the curvature that it has learnt. It keeps the best point that it passes.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.multi_user.curvature import LOAD_ROWS, guess_curvature
from rsma_env._kernels.multi_user.gradient import TABLE_ROWS, Pricing, Reached, entry_at, evaluate
from rsma_env._kernels.multi_user.linear import copy_rows, scaled
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.quasi_newton import (
    QuasiNewton,
    accept_trial,
    dot,
    forget,
    gains_enough,
    new_quasi_newton,
    set_trial,
    shorter_step,
)
from rsma_env._kernels.multi_user.smoothing import first_centres
from rsma_env._types import Array

MAX_STEPS = 2000
_MAX_FAILURES = 20  # shortened steps in a row, after which only rounding is left
_TOLERANCE = 1e-6  # relative. Each further digit costs about a fifth more steps
_FIRST_SOFTNESS = 0.6  # softer takes longer steps, but needs more moves of the centres
_LEAST_SOFTNESS = 1e-9
_BIAS_SHARE = 0.15  # the centres move once the slope is below this share of the bias
_WORTH_BEATING = 2e-4  # by less than this share, an ascent has only found its rival's optimum again


class Workspace(NamedTuple):
    quasi_newton: QuasiNewton
    pricing: Pricing
    loads: Array
    block: Array


class Summit(NamedTuple):
    merit: float
    has_ended: bool  # False if the steps ran out


@subroutine
def new_workspace(samples: int, users: int, size: int, streams: int) -> Workspace:
    centres = np.zeros((samples, 2 * users))
    prices = np.zeros((samples, 2 * users))
    pricing = Pricing(centres, prices, np.zeros((TABLE_ROWS, users)), np.zeros((streams, users), np.complex128))
    loads = np.zeros((LOAD_ROWS, samples * users))
    return Workspace(new_quasi_newton(2 * size * streams), pricing, loads, np.zeros((size, size), np.complex128))


@scalar
def write_point(precoders: Array, goal: Goal, point: Array) -> None:
    size = precoders.shape[1]
    for stream in range(goal.first, goal.last):
        for a in range(size):
            at = 2 * ((stream - goal.first) * size + a)
            point[at] = precoders[stream, a].real
            point[at + 1] = precoders[stream, a].imag


@scalar
def read_point(point: Array, goal: Goal, precoders: Array) -> None:
    size = precoders.shape[1]
    shrink = 1.0 / math.sqrt(dot(point, point))
    for stream in range(goal.first, goal.last):
        for a in range(size):
            precoders[stream, a] = scaled(entry_at(point, (stream - goal.first) * size + a), shrink)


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


@subroutine
def climb(problem: Problem, goal: Goal, rival: float, precoders: Array, work: Workspace) -> Summit:
    """Replace `precoders` (users + 1, size), of unit power, by the best that the ascent passes.

    It gives up once it is unlikely to beat the merit `rival`.
    """
    state = work.quasi_newton
    pricing = work.pricing
    forget(state)
    write_point(precoders, goal, state.point)
    guess_curvature(problem.samples, precoders, goal, work.loads, work.block, state.inverse)
    first_centres(problem, goal, pricing.centres)

    softness = _FIRST_SOFTNESS * goal.scale
    best = -math.inf
    residual_before = math.inf
    smooth = slope = pace = 0.0
    step = 0.0  # which evaluates the point itself, at first and after the centres have moved
    moves = failures = 0
    for _ in range(MAX_STEPS):
        set_trial(state, step)
        reached = evaluate(problem, goal, softness, state.trial, state.trial_gradient, pricing)
        if reached.merit > best:
            best = reached.merit
            read_point(state.trial, goal, precoders)

        if step > 0.0 and not gains_enough(step, slope, smooth, reached.smooth):
            failures += 1
            if failures > _MAX_FAILURES:
                return Summit(best, True)
            step = shorter_step(step, slope, smooth, reached.smooth)
            continue

        slope = accept_trial(state, step, slope)
        if step > 0.0:
            pace += 0.5 * (reached.smooth - smooth - pace)  # a running mean of the steps' gains
            moves += 1
        smooth = reached.smooth
        failures = 0
        step = min(1.0, 2.0 * step) if step > 0.0 else 1.0

        residual = softness * math.sqrt(reached.distance)
        is_settled = is_unbiased(goal, reached, best, residual)
        if is_hopeless(goal, moves, smooth, max(slope, pace), rival) or (is_settled and is_flat(smooth, slope, pace)):
            return Summit(best, True)
        if needs_new_centres(reached, slope, softness, is_settled):
            copy_rows(pricing.prices, pricing.centres)
            softness = next_softness(goal, softness, residual, residual_before)
            residual_before = residual
            step = 0.0
    return Summit(best, False)
