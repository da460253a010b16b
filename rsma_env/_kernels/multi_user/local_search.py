"""One scheme on one channel: ascents from a few starts, and then from the neighbours of the best so far.

A neighbour has another common beam, or serves one user more, one less or another one privately. The search ends when
none of the promising ones is better. Users are listed from the strongest down, and sets of them are bit masks.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import pasted, scalar, subroutine
from rsma_env._kernels.multi_user.ascent import Summit, Workspace, climb
from rsma_env._kernels.multi_user.common_beam import Mixing, common_beam, fixed_draw, new_mixing
from rsma_env._kernels.multi_user.linear import copy_rows, inner, largest, set_power, squared_norm
from rsma_env._kernels.multi_user.objectives import value_and_shortfall
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.starts import has, private_beams
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

# More tries and lower bars miss fewer optima, and take longer.
_COMMON_TRIES = 10
_NOISE_LIMITED = 0.7  # bit/s/Hz; below this private rate an ascent finds the best users by itself
_HOPELESS = 0.3  # the share by which a move's start may fall short of one without the move
_PROMISING_BEAM = 0.15  # another common beam needs this share of the present one's SINR
_CLEARLY_BETTER = 1e-4  # relative
_RUNG = 0.25  # from one share of the ladder to the next
_LOWEST_RUNG = 0.02  # the strongest user's SNR at the last share


class Candidates(NamedTuple):
    """The best precoders so far, the next to be tried, and what their makers work in."""

    best: Array  # (users + 1, size)
    beams: Array
    private: Array  # a number for each user
    block: Array
    mixing: Mixing
    moves: Array  # sets of served users
    promises: Array  # the merits of their starts


@subroutine
def new_candidates(users: int, size: int) -> Candidates:
    best = np.zeros((users + 1, size), np.complex128)
    beams = np.zeros((users + 1, size), np.complex128)
    block = np.zeros((size, size), np.complex128)
    moves = np.zeros((users + 1) ** 2, np.int64)
    return Candidates(best, beams, np.zeros(users), block, new_mixing(users), moves, np.zeros(len(moves)))


@subroutine
def _merit(problem: Problem, goal: Goal, precoders: Array, private: Array) -> float:
    """Also sets the `private` rates."""
    channels = problem.samples[0]
    users = len(channels)
    common_sinr = math.inf
    for k in range(users):
        noise = 1.0
        for stream in range(users):
            noise += abs2(inner(channels, k, precoders, stream)) if stream != k else 0.0
        own = abs2(inner(channels, k, precoders, k))
        private[k] = capacity(own / noise)
        common_sinr = min(common_sinr, abs2(inner(channels, k, precoders, users)) / (noise + own))

    common = capacity(common_sinr)
    value, shortfall = value_and_shortfall(private, common, problem.weights, problem.minima, goal.sum_rate)
    return value - goal.penalty * shortfall


@pasted
def _ascend(problem: Problem, goal: Goal, record: Summit, candidates: Candidates, work: Workspace) -> Summit:
    """From `candidates.beams`. Returns the new record."""
    summit = climb(problem, goal, record.merit, candidates.beams, work)
    if summit.merit > record.merit:
        copy_rows(candidates.beams, candidates.best)
        return summit
    return record


@scalar
def _is_clearly_better(record: Summit, before: Summit) -> bool:
    return record.merit - before.merit > _CLEARLY_BETTER * abs(record.merit)


@subroutine
def _set_start(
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
    private_beams(channels, served, share, goal, beams, candidates.private, candidates.block)
    if share < 1.0 and (tries or squared_norm(beams, users) == 0.0):
        common_beam(channels, seed, max(tries, 1), False, 1.0 - share, beams, candidates.mixing)
    set_power(beams, users, 1.0 - share)


@scalar
def _with_minima(problem: Problem) -> int:
    needy = 0
    for k in range(len(problem.minima)):
        needy |= (problem.minima[k] > 0.0) << k
    return needy


@scalar
def _served(goal: Goal, private: Array) -> int:
    """The users whose private rates count."""
    bar = (0.02 if goal.sum_rate else 0.3) * largest(private)
    served = 0
    for k in range(len(private)):
        served |= (private[k] > bar) << k
    return served


@scalar
def _list_moves(users: int, served: int, moves: Array) -> int:
    """Returns their number."""
    nobody = users
    count = 0
    for leaving in range(users + 1):
        for joining in range(users + 1):
            moved = (served & ~(1 << leaving) | 1 << joining) & ~(1 << nobody)
            is_possible = (leaving == nobody or has(served, leaving)) and not has(served, joining)
            if is_possible and moved != 0 and moved != served:
                moves[count] = moved
                count += 1
    return count


@scalar
def _most_promising(promises: Array, count: int) -> int:
    pick = 0
    for move in range(count):
        if promises[move] > promises[pick]:
            pick = move
    return pick


@pasted
def _try_other_users(problem: Problem, goal: Goal, record: Summit, candidates: Candidates, work: Workspace) -> Summit:
    """Only the most promising moves get an ascent, and the first that helps is the last."""
    channels = problem.samples[0]
    users = len(channels)
    promises = candidates.promises
    _merit(problem, goal, candidates.best, candidates.private)
    if largest(candidates.private) < _NOISE_LIMITED and not goal.sum_rate:
        return record

    served = _served(goal, candidates.private)
    least_share = min(0.01, 1.0 / squared_norm(channels, 0))
    share = min(max(1.0 - squared_norm(candidates.best, users), least_share), 0.7)
    count = _list_moves(users, served, candidates.moves)
    candidates.moves[count] = served  # to compare with
    for move in range(count + 1):
        _set_start(channels, goal, candidates.moves[move], share, 0, 0, candidates)
        promises[move] = _merit(problem, goal, candidates.beams, candidates.private)

    # A start's merit says little of a move where it misses a minimum rate.
    has_minima = _with_minima(problem) != 0
    bar = -math.inf if has_minima else promises[count] - _HOPELESS * abs(promises[count])
    for attempt in range(min(4 + users * (4 if has_minima else 1), count)):
        pick = _most_promising(promises, count)
        if promises[pick] < bar:
            break
        promises[pick] = -math.inf
        _set_start(channels, goal, candidates.moves[pick], share, attempt, _COMMON_TRIES, candidates)
        before = record
        record = _ascend(problem, goal, record, candidates, work)
        if _is_clearly_better(record, before):
            break
    return record


@scalar
def _set_other_common_beam(channels: Array, seed: int, candidates: Candidates) -> bool:
    """False if there is none that is worth an ascent."""
    users = len(channels)
    copy_rows(candidates.best, candidates.beams)
    power = squared_norm(candidates.beams, users)
    if not power > 0.0:
        return False
    return common_beam(channels, seed, 5 * users, True, power, candidates.beams, candidates.mixing) > _PROMISING_BEAM


@scalar
def _start_users(problem: Problem, goal: Goal, start: int) -> tuple[int, float]:
    """Whom a start serves, and with which share of the power: all users, then the strongest few, then random sets."""
    users, size = problem.samples.shape[1:]
    if start == 0:
        return (1 << users) - 1, 0.5

    wanted = max(min(size, users - 1) - (start - 1) % 2, 1)
    if goal.sum_rate and start == 2:
        wanted = 1
    share = 0.4 * wanted / users

    # A common stream can meet the minima too.
    served = 0 if goal.last > users and start % 2 else _with_minima(problem)
    for k in range(users):
        if wanted and (start <= 2 or fixed_draw(start, k) ** 1.5 * (users - k) < wanted):
            served |= 1 << k
            wanted -= 1
    return served, share


@scalar
def _needs_ladder(channels: Array, goal: Goal, best: Array) -> bool:
    """Where the users outnumber the antennas, or the common stream's power shows that they are as hard to part."""
    users, size = channels.shape
    has_both_kinds = goal.first < users < goal.last
    return has_both_kinds and not goal.sum_rate and (users > size or squared_norm(best, users) > 0.9)


@pasted
def _best_rung(problem: Problem, goal: Goal, candidates: Candidates) -> tuple[int, float]:
    """The best start that serves the strongest few. Their share can be a millionth, which no other start is near."""
    channels = problem.samples[0]
    best = -math.inf
    rung = (1, 0.5)
    for strongest in range(1, len(channels)):
        served = (1 << strongest) - 1
        share = 0.6
        while True:
            _set_start(channels, goal, served, share, 0, 0, candidates)
            merit = _merit(problem, goal, candidates.beams, candidates.private)
            if merit > best:
                best = merit
                rung = (served, share)
            share *= _RUNG
            if share * squared_norm(channels, 0) < _LOWEST_RUNG:
                break
    return rung


@pasted
def improve(
    problem: Problem, goal: Goal, more_starts: int, record: Summit, candidates: Candidates, work: Workspace
) -> Summit:
    """Raise `record`, and `candidates.best` with it, by the scheme of `goal`."""
    channels = problem.samples[0]
    users = len(channels)
    has_private = goal.first < users
    has_common = goal.last > users
    has_one_optimum = users == 1 or not (has_common or goal.sum_rate)

    starts = 1 if has_one_optimum else 1 + users // 2 + more_starts
    for start in range(starts + 1):
        if start < starts:
            served, share = _start_users(problem, goal, start)
        elif not has_one_optimum and _needs_ladder(channels, goal, candidates.best):
            served, share = _best_rung(problem, goal, candidates)
        else:
            break
        tries = 4 if has_private else 2
        _set_start(channels, goal, served, share, start, tries if start else _COMMON_TRIES, candidates)
        record = _ascend(problem, goal, record, candidates, work)

    for turn in range(0 if has_one_optimum else users):
        before = record
        if has_common and _set_other_common_beam(channels, turn, candidates):
            record = _ascend(problem, goal, record, candidates, work)
        if has_private:
            record = _try_other_users(problem, goal, record, candidates, work)
        if not _is_clearly_better(record, before):
            break
    return record
