"""One ascent on the phases and the precoders together.

It climbs the fast solver's smoothed objective in the same way, but by L-BFGS. A point holds that solver's point, and
then the phases. With no elements it improves precoders alone.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import borrowing_subroutine, kernel, pasted, scalar, subroutine
from rsma_env._kernels.multi_user.ascent import (
    FIRST_SOFTNESS,
    MAX_FAILURES,
    is_hopeless,
    needs_new_centres,
    new_pricing,
    next_softness,
    read_point,
    write_point,
)
from rsma_env._kernels.multi_user.gradient import Pricing, Reached, entry_at, evaluate, unspent_at
from rsma_env._kernels.multi_user.linear import copy_rows, largest, scaled, total_power
from rsma_env._kernels.multi_user.link import drawn_power, new_link
from rsma_env._kernels.multi_user.problem import PENALTY, Goal, Problem, typical_rate
from rsma_env._kernels.multi_user.quasi_newton import dot, gains_enough, shorter_step
from rsma_env._kernels.multi_user.smoothing import first_centres
from rsma_env._kernels.surface.channels import Paths, compose, phase_slope, set_pulls, set_turns
from rsma_env._kernels.surface.curvature import (
    Curvature,
    guess_for_phases,
    guess_for_precoders,
    multiply,
    new_curvature,
)
from rsma_env._kernels.surface.limited_memory import (
    Memory,
    accept_trial,
    begin_direction,
    finish_direction,
    new_memory,
    padded,
    set_trial,
)
from rsma_env._types import Array

_GUESS_LASTS = 8  # steps, after which the channels have moved so far that the curvature is guessed again


class Effort(NamedTuple):
    """When an ascent ends."""

    steps: int
    tolerance: float  # the relative gain of a step
    patience: float  # it gives up if this many more steps at its present pace would not beat its rival


class Workspace(NamedTuple):
    memory: Memory
    curvature: Curvature
    pricing: Pricing
    first_phase: int  # its place in a point
    turns: Array
    pulls: Array
    wishes: Array  # the gradient in each user's channel
    precoders: Array


@subroutine
def _new_workspace(users: int, antennas: int, elements: int, streams: int) -> Workspace:
    first_phase = padded(2 * antennas * streams + 1)
    return Workspace(
        memory=new_memory(first_phase + padded(elements)),
        curvature=new_curvature(users, antennas),
        pricing=new_pricing(1, users, streams),
        first_phase=first_phase,
        turns=np.zeros(elements, np.complex128),
        pulls=np.zeros(elements, np.complex128),
        wishes=np.zeros((users, antennas), np.complex128),
        precoders=np.zeros((users + 1, antennas), np.complex128),
    )


@scalar
def _set_wishes(point: Array, goal: Goal, amplitudes: Array, wishes: Array) -> None:
    """From the `amplitudes` that `evaluate` leaves, which lack the division by the drawn power."""
    users, antennas = wishes.shape
    spent = 1.0 - point[unspent_at(goal, antennas)] ** 2 / dot(point, point)
    per_drawn = 1.0 / drawn_power(spent, goal.link)
    for k in range(users):
        for a in range(antennas):
            total = 0j
            for stream in range(goal.last - goal.first):
                total += amplitudes[stream, k].conjugate() * entry_at(point, stream * antennas + a)
            wishes[k, a] = scaled(total, per_drawn)


@borrowing_subroutine
def _evaluate_trial(paths: Paths, problem: Problem, goal: Goal, softness: float, work: Workspace) -> Reached:
    """Also sets the problem's channels, the pulls and the trial's gradient."""
    point = work.memory.trial[: work.first_phase]
    gradient = work.memory.trial_gradient
    set_turns(work.memory.trial[work.first_phase :], work.turns)
    compose(paths, work.turns, problem.samples[0])
    reached = evaluate(problem, goal, softness, point, gradient[: work.first_phase], work.pricing)

    _set_wishes(point, goal, work.pricing.amplitudes, work.wishes)
    set_pulls(paths, work.wishes, work.pulls)
    for n in range(len(work.turns)):
        gradient[work.first_phase + n] = phase_slope(work.turns[n], work.pulls[n])
    return reached


@scalar
def _write_start(phases: Array, precoders: Array, goal: Goal, work: Workspace) -> None:
    point = work.memory.point
    for i in range(len(point)):
        point[i] = 0.0
    write_point(precoders, goal, point)
    for n in range(len(phases)):
        point[work.first_phase + n] = phases[n]


@scalar
def _read_trial(work: Workspace, goal: Goal, phases: Array, precoders: Array) -> None:
    read_point(work.memory.trial[: work.first_phase], goal, precoders)
    for n in range(len(phases)):
        phases[n] = work.memory.trial[work.first_phase + n]


@scalar
def _is_at_the_top(reached: Reached, best: float, promise: float, tolerance: float) -> tuple[bool, bool]:
    """Whether the smoothing's bias is gone, and whether the slope is gone too."""
    margin = tolerance * abs(reached.smooth)
    is_settled = reached.smooth - best <= 10.0 * margin
    return is_settled, is_settled and promise <= margin


@pasted
def _climb(
    paths: Paths,
    problem: Problem,
    goal: Goal,
    effort: Effort,
    rival: float,
    phases: Array,
    precoders: Array,
    work: Workspace,
) -> bool:
    """Replace `phases` and `precoders` by the best that the ascent passes. False if its steps ran out."""
    memory = work.memory
    _write_start(phases, precoders, goal, work)
    first_centres(problem, goal, work.pricing.centres)

    softness = FIRST_SOFTNESS * goal.scale
    best = -math.inf
    residual_before = math.inf
    smooth = slope = pace = for_phases = 0.0
    step = 0.0  # which evaluates the point itself, at first and after the centres have moved
    moves = failures = learnt = next_guess = 0
    for _ in range(effort.steps):
        set_trial(memory, step)
        reached = _evaluate_trial(paths, problem, goal, softness, work)
        if reached.merit > best:
            best = reached.merit
            _read_trial(work, goal, phases, precoders)

        if step > 0.0 and not gains_enough(step, slope, smooth, reached.smooth):
            failures += 1
            if failures > MAX_FAILURES:
                return True
            step = shorter_step(step, slope, smooth, reached.smooth)
            continue

        learnt = accept_trial(memory, step, slope, learnt)
        if step > 0.0:
            pace += 0.25 * (reached.smooth - smooth - pace)  # a running mean of the steps' gains
            moves += 1
        if moves >= next_guess:
            next_guess = moves + _GUESS_LASTS
            read_point(memory.point[: work.first_phase], goal, work.precoders)
            guess_for_precoders(problem.samples[0], work.precoders, goal, work.curvature)
            for_phases = guess_for_phases(work.pulls)
        begin_direction(memory, learnt)
        multiply(work.curvature, for_phases, goal, work.first_phase, memory.direction)
        slope = finish_direction(memory, learnt)
        smooth = reached.smooth
        failures = 0
        step = min(1.0, 2.0 * step) if step > 0.0 else 1.0

        is_settled, has_ended = _is_at_the_top(reached, best, max(slope, pace), effort.tolerance)
        if has_ended or is_hopeless(goal, moves, smooth, max(slope, pace), rival):
            return True
        if needs_new_centres(reached, slope, softness, is_settled):
            residual = softness * math.sqrt(reached.distance)
            copy_rows(work.pricing.prices, work.pricing.centres)
            softness = next_softness(goal, softness, residual, residual_before)
            residual_before = residual
            step = 0.0
    return False


@borrowing_subroutine
def _copy_scaled(source: Array, factor: float, target: Array) -> None:
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = scaled(source[row, column], factor)


@kernel
def climb_jointly(
    direct: Array,
    incident: Array,
    reflected: Array,
    snr_db: Array,
    weights: Array,
    minima: Array,
    give: Array,
    weak: Array,
    rivals: Array,
    phases: Array,
    precoders: Array,
    finished: Array,
    sum_rate: bool,
    streams: tuple[int, int],
    link_terms: tuple[float, float, float],
    effort: Effort,
) -> None:
    """Improve `phases` and `precoders` in place. `streams`, `weak` and the merits `rivals` are as in `Goal`.

    `give` is a factor of at most 1 on the softness of each ascent.
    """
    count, users, antennas = direct.shape
    first, last = streams
    link = new_link(link_terms[0], link_terms[1], link_terms[2], True)
    work = _new_workspace(users, antennas, phases.shape[1], last - first)
    samples = np.zeros((1, users, antennas), np.complex128)
    own_weights = np.zeros(users)
    own_direct = np.zeros((users, antennas), np.complex128)
    own_reflected = np.zeros((users, phases.shape[1]), np.complex128)

    for i in range(count):
        # The ascent has a power budget of 1, and a highest weight of 1.
        amplitude = math.sqrt(from_db(snr_db[i]))
        _copy_scaled(direct[i], amplitude, own_direct)
        _copy_scaled(reflected[i], amplitude, own_reflected)
        _copy_scaled(precoders[i], 1.0 / amplitude, precoders[i])
        for k in range(users):
            own_weights[k] = weights[i, k] / largest(weights[i])
        paths = Paths(own_direct, incident[i], own_reflected)
        problem = Problem(samples, own_weights, minima[i])

        set_turns(phases[i], work.turns)
        compose(paths, work.turns, samples[0])
        scale = give[i] * typical_rate(samples[0], sum_rate)
        goal = Goal(sum_rate, link, first, last, weak[i], PENALTY, scale, effort.patience)
        finished[i] = True
        if goal.scale > 0.0 and total_power(precoders[i]) > 0.0:
            finished[i] = _climb(paths, problem, goal, effort, rivals[i], phases[i], precoders[i], work)
        _copy_scaled(precoders[i], amplitude, precoders[i])
