"""Precoders to climb from: how they are made, and what they are worth as they stand."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, few, pasted, scalar
from rsma_env._kernels.multi_user.common_beam import Mixing, common_beam, fixed_draw, new_mixing
from rsma_env._kernels.multi_user.linear import clear_row, copy_rows, inner, set_power, squared_norm, total_power
from rsma_env._kernels.multi_user.link import drawn_power, stream_rate
from rsma_env._kernels.multi_user.objectives import value_and_shortfall
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.starts import private_beams, usual_spending
from rsma_env._types import Array

COMMON_TRIES = 10  # the most for a start. More miss fewer optima, and take longer
_OTHER_TRIES_A_USER = 5
_PROMISING_BEAM = 0.15  # another common beam needs this share of the present one's SINR. Less costs more ascents


class Candidates(NamedTuple):
    """The best precoders so far, the next to be tried, and what their makers work in."""

    best: Array  # (users + 1, size)
    beams: Array
    rates: Array  # of the streams
    powers: Array  # of the private streams
    block: Array
    mixing: Mixing
    moves: Array  # sets of served users
    promises: Array  # the merits of their starts


def new_candidates(users: int, size: int) -> Candidates:
    best = np.zeros((users + 1, size), np.complex128)
    beams = np.zeros((users + 1, size), np.complex128)
    block = np.zeros((size, size), np.complex128)
    moves = np.zeros((users + 1) ** 2, np.int64)
    mixing = new_mixing(users, max(COMMON_TRIES, _OTHER_TRIES_A_USER * users))
    return Candidates(best, beams, np.zeros(users + 1), np.zeros(users), block, mixing, moves, np.zeros(len(moves)))


@borrowing_subroutine
def merit_of(problem: Problem, goal: Goal, precoders: Array, rates: Array) -> float:
    """Also sets the streams' `rates`."""
    channels = problem.samples[0]
    users = len(channels)
    common_sinr = math.inf
    for k in range(few(users)):
        noise = 1.0
        for stream in range(few(users)):
            noise += abs2(inner(channels, k, precoders, stream)) if stream != k else 0.0
        own = abs2(inner(channels, k, precoders, k))
        common = abs2(inner(channels, k, precoders, users))
        rates[k] = stream_rate(own / (noise + goal.link.residue * common), goal.link.backoff)
        common_sinr = min(common_sinr, common / (noise + own))

    rates[users] = stream_rate(common_sinr, goal.link.backoff)
    value, shortfall = value_and_shortfall(rates, rates[users], problem.weights, problem.minima, goal.sum_rate)
    return (value - goal.penalty * shortfall) / drawn_power(total_power(precoders), goal.link)


@borrowing_subroutine
def drop_idle_streams(rates: Array, precoders: Array) -> bool:
    """Switch off the streams that earn nothing. False if there is none, or no other."""
    before = total_power(precoders)
    is_dropped = False
    for stream in range(few(len(rates))):
        if rates[stream] == 0.0 and squared_norm(precoders, stream) > 0.0:
            clear_row(precoders, stream)
            is_dropped = True
    after = total_power(precoders)
    if not after > 0.0:
        return False
    for stream in range(few(len(rates))):
        set_power(precoders, stream, squared_norm(precoders, stream) * before / after)
    return is_dropped


@borrowing_subroutine
def set_start(
    channels: Array, goal: Goal, served: int, share: float, seed: int, tries: int, candidates: Candidates
) -> None:
    """`share` is the private streams'. With no `tries`, the common beam is that of the best so far."""
    users = len(channels)
    beams = candidates.beams
    if goal.first == users:
        share = 0.0
    elif goal.last == users:
        share = 1.0

    copy_rows(candidates.best, beams)
    spent = usual_spending(channels, goal, beams)
    private_beams(channels, served, share * spent, goal, beams, candidates.powers, candidates.block)
    if share < 1.0 and (tries or squared_norm(beams, users) == 0.0):
        common_beam(channels, seed, max(tries, 1), False, 1.0, beams, candidates.mixing)
    set_power(beams, users, (1.0 - share) * spent)


@scalar
def common_share(precoders: Array) -> float:
    total = total_power(precoders)
    return squared_norm(precoders, len(precoders) - 1) / total if total > 0.0 else 0.0


@pasted
def set_other_common_beam(channels: Array, seed: int, candidates: Candidates) -> bool:
    """The best so far, with an unlike common beam. False if there is none that is worth an ascent."""
    users = len(channels)
    copy_rows(candidates.best, candidates.beams)
    power = squared_norm(candidates.beams, users)
    if not power > 0.0:
        return False
    tries = _OTHER_TRIES_A_USER * users
    return common_beam(channels, seed, tries, True, power, candidates.beams, candidates.mixing) > _PROMISING_BEAM


@scalar
def _turn_at_random(precoders: Array, stream: int, seed: int) -> None:
    power = squared_norm(precoders, stream)
    for a in range(few(precoders.shape[1])):
        precoders[stream, a] = complex(fixed_draw(seed, 2 * a) - 0.5, fixed_draw(seed, 2 * a + 1) - 0.5)
    set_power(precoders, stream, power)


@borrowing_subroutine
def set_random_common_beam(problem: Problem, goal: Goal, seed: int, tries: int, candidates: Candidates) -> None:
    """The best of `tries`. Under imperfect cancellation, the beam that is heard best may do the most harm."""
    beams = candidates.beams
    common = len(beams) - 1
    best = -math.inf
    chosen = seed * tries
    for attempt in range(seed * tries, (seed + 1) * tries):
        _turn_at_random(beams, common, attempt)
        merit = merit_of(problem, goal, beams, candidates.rates)
        if merit > best:
            best = merit
            chosen = attempt
    _turn_at_random(beams, common, chosen)
