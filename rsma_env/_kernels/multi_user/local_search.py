"""One scheme on one channel: ascents from a few starts, and then from the neighbours of the best so far."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import pasted, scalar, subroutine
from rsma_env._kernels.multi_user.ascent import Workspace, climb
from rsma_env._kernels.multi_user.linear import inner, set_power, squared_norm
from rsma_env._kernels.multi_user.objectives import value_and_shortfall
from rsma_env._kernels.multi_user.smoothing import Goal
from rsma_env._kernels.multi_user.starts import common_beam, fixed_draw, private_beams
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

_COMMON_TRIES = 10
_NOISE_LIMITED = 0.7  # bit/s/Hz; below this private rate an ascent finds the best users by itself
_HOPELESS = 0.3  # the share by which a move's start may fall short of one without the move


class Problem(NamedTuple):
    """One channel at a power budget of 1, with the strongest user first, and the best that is known for it."""

    samples: Array  # (1, users, size)
    weights: Array
    minima: Array
    best: Array  # (users + 1, size)
    record: Array  # the merit of `best`, and 1 if its ascent ended
    beams: Array
    numbers: Array
    table: Array
    moves: Array
    promises: Array


@subroutine
def new_problem(users: int, size: int) -> Problem:
    return Problem(
        np.zeros((1, users, size), np.complex128),
        np.zeros(users),
        np.zeros(users),
        np.zeros((users + 1, size), np.complex128),
        np.zeros(2),
        np.zeros((users + 1, size), np.complex128),
        np.zeros(users),
        np.zeros((users + 5, users), np.complex128),
        np.zeros((users + 1) ** 2, np.int64),
        np.zeros((users + 1) ** 2),
    )


@scalar
def _copy(source: Array, target: Array) -> None:
    for stream in range(len(source)):
        for a in range(source.shape[1]):
            target[stream, a] = source[stream, a]


@subroutine
def _merit(problem: Problem, precoders: Array, goal: Goal) -> float:
    """Leaves the private rates in `problem.numbers`."""
    channels, private, weakest = problem.samples[0], problem.numbers, math.inf
    users = len(channels)
    for k in range(users):
        noise, own = 1.0, abs2(inner(channels, k, precoders, k))
        for stream in range(users):
            noise += abs2(inner(channels, k, precoders, stream)) if stream != k else 0.0
        private[k] = capacity(own / noise)
        weakest = min(weakest, abs2(inner(channels, k, precoders, users)) / (noise + own))
    value, shortfall = value_and_shortfall(private, capacity(weakest), problem.weights, problem.minima, goal.sum_rate)
    return value - goal.penalty * shortfall


@pasted
def _ascend(problem: Problem, goal: Goal, work: Workspace) -> bool:
    """From `problem.beams`. True if that leads to a clearly better optimum."""
    beams, before = problem.beams, problem.record[0]
    merit, ended = climb(problem.samples, problem.weights, problem.minima, goal, before, beams, work)
    if merit > before:
        problem.record[0], problem.record[1] = merit, ended
        _copy(beams, problem.best)
    return merit - before > 1e-4 * abs(merit)


@subroutine
def _start(problem: Problem, goal: Goal, served: int, share: float, seed: int, tries: int, work: Workspace) -> None:
    """With no tries, the common beam is that of the best so far."""
    channels, beams = problem.samples[0], problem.beams
    users = len(channels)
    share = 0.0 if goal.first == users else 1.0 if goal.last == users else share
    _copy(problem.best, beams)
    private_beams(channels, served, share, goal, beams, problem.numbers, work.block)
    if share < 1.0 and (tries or squared_norm(beams, users) == 0.0):
        common_beam(channels, seed, max(tries, 1), False, 1.0 - share, beams, problem.table)
    set_power(beams, users, 1.0 - share)


@pasted
def _other_users(problem: Problem, goal: Goal, tries: int, is_thorough: bool, work: Workspace) -> bool:
    """Serve one user more, one less or another one privately. Only the most promising moves get an ascent."""
    users, moves, promises = len(problem.weights), problem.moves, problem.promises
    _merit(problem, problem.best, goal)
    served, highest, count = 0, 0.0, 0
    for rate in problem.numbers:
        highest = max(highest, rate)
    if highest < _NOISE_LIMITED and not goal.sum_rate:
        return False
    for k in range(users):
        served |= (problem.numbers[k] > (0.02 if goal.sum_rate else 0.3) * highest) << k
    share = min(max(1.0 - squared_norm(problem.best, users), 0.01), 0.7)
    for leaving in range(users + 1):
        for joining in range(users + 1):  # number `users` is nobody
            moved = (served & ~(1 << leaving) | 1 << joining) & ((1 << users) - 1)
            if (leaving == users or served >> leaving & 1) and not served >> joining & 1 and moved not in (0, served):
                _start(problem, goal, moved, share, 0, 0, work)
                moves[count], promises[count] = moved, _merit(problem, problem.beams, goal)
                count += 1
    _start(problem, goal, served, share, 0, 0, work)
    usual = _merit(problem, problem.beams, goal)
    for attempt in range(min(tries, count)):
        pick = 0
        for move in range(count):
            pick = move if promises[move] > promises[pick] else pick
        if promises[pick] < usual - _HOPELESS * abs(usual) and not is_thorough:
            break
        promises[pick] = -math.inf
        _start(problem, goal, moves[pick], share, attempt, _COMMON_TRIES, work)
        if _ascend(problem, goal, work):
            return True
    return False


@pasted
def _other_common_beam(problem: Problem, goal: Goal, seed: int, work: Workspace) -> bool:
    channels, beams = problem.samples[0], problem.beams
    users = len(channels)
    _copy(problem.best, beams)
    power = squared_norm(beams, users)
    if not power > 0.0:
        return False
    promise = common_beam(channels, seed, 5 * users, True, power, beams, problem.table)
    return promise > 0.15 and _ascend(problem, goal, work)


@pasted
def improve(problem: Problem, goal: Goal, more_starts: int, work: Workspace) -> None:
    """Raise `problem.record` by the scheme of `goal`.

    The starts serve all users privately, then the strongest few, then random sets.
    """
    users, size = problem.samples.shape[1:]
    has_private, has_common = goal.first < users, goal.last > users
    needy = 0
    for k in range(users):
        needy |= (problem.minima[k] > 0.0) << k
    _start(problem, goal, (1 << users) - 1, 0.5, 0, _COMMON_TRIES, work)
    _ascend(problem, goal, work)
    if users == 1 or not (has_common or goal.sum_rate):
        return  # every local optimum is global
    for start in range(1, 1 + users // 2 + more_starts):
        left = 1 if goal.sum_rate and start == 2 else max(min(size, users - 1) - (start - 1) % 2, 1)
        served, share = 0 if has_common and start % 2 else needy, 0.4 * left / users
        for k in range(users):
            if left and (start <= 2 or fixed_draw(start, k) ** 1.5 * (users - k) < left):
                served, left = served | 1 << k, left - 1
        _start(problem, goal, served, share, start, 4 if has_private else 2, work)
        _ascend(problem, goal, work)
    for turn in range(users):
        improved = has_common and _other_common_beam(problem, goal, turn, work)
        # A start's merit says little of a move where it misses a minimum rate.
        if has_private and _other_users(problem, goal, 4 + users * (4 if needy else 1), needy != 0, work):
            improved = True
        if not improved:
            return
