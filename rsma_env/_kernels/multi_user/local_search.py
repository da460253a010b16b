"""One scheme on one channel: ascents from a few starts, and then from the neighbours of the best so far.

A neighbour has another common beam, or serves one user more, one less or another one privately. The search ends when
none of the promising ones is better.
"""

import math

from rsma_env._kernels.jit import borrowing_subroutine, few, pasted, scalar
from rsma_env._kernels.multi_user.ascent import Summit, Workspace, climb
from rsma_env._kernels.multi_user.candidates import (
    COMMON_TRIES,
    Candidates,
    common_share,
    drop_idle_streams,
    merit_of,
    set_other_common_beam,
    set_random_common_beam,
    set_start,
)
from rsma_env._kernels.multi_user.linear import clear_row, copy_rows, largest, squared_norm
from rsma_env._kernels.multi_user.link import is_lossy
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.served import list_moves, served_users, start_users, with_minima
from rsma_env._types import Array

# More tries and lower bars miss fewer optima, and take longer.
_RANDOM_TRIES = 8
_RANDOM_BEAMS = 4
_FEW_USERS = 5  # up to these, any set of users is a move on a lossy link
_NOISE_LIMITED = 0.9  # bit/s/Hz; below this private rate an ascent finds the best users by itself
_HOPELESS = 0.3  # the share by which a move's start may fall short of one without the move
_HOPELESS_IN_A_CROWD = 0.15  # for one more user, under max-min with more users than antennas
_CLEARLY_BETTER = 1e-4  # relative
_RUNG = 0.25  # from one share of the ladder to the next
_LOWEST_RUNG = 0.02  # the strongest user's SNR at the last share


@borrowing_subroutine
def _ascend(problem: Problem, goal: Goal, record: Summit, candidates: Candidates, work: Workspace) -> Summit:
    """From `candidates.beams`. Returns the new record.

    Short streams that end below their threshold are switched off, and the ascent goes on without them.
    """
    beams = candidates.beams
    # Multicast may start from another scheme's best, and `climb` leaves these rows.
    for stream in range(few(goal.first)):
        clear_row(beams, stream)
    while True:
        summit = climb(problem, goal, record.merit, candidates.best, beams, work)
        if summit.merit > record.merit:
            copy_rows(beams, candidates.best)
            record = summit
        if goal.link.backoff == 0.0:
            return record
        merit_of(problem, goal, beams, candidates.rates)
        if not drop_idle_streams(candidates.rates, beams):
            return record


@scalar
def _is_clearly_better(record: Summit, before: Summit) -> bool:
    return record.merit - before.merit > _CLEARLY_BETTER * abs(record.merit)


@scalar
def _most_promising(promises: Array, count: int) -> int:
    pick = 0
    for move in range(few(count)):
        if promises[move] > promises[pick]:
            pick = move
    return pick


@scalar
def _strike_poor_additions(moves: Array, promises: Array, count: int) -> None:
    """Entry `count` is the present set of users."""
    for move in range(few(count)):
        is_addition = moves[move] & moves[count] == moves[count]
        if is_addition and promises[move] < (1.0 - _HOPELESS_IN_A_CROWD) * promises[count]:
            promises[move] = -math.inf


@pasted
def _try_other_users(problem: Problem, goal: Goal, record: Summit, candidates: Candidates, work: Workspace) -> Summit:
    """Only the most promising moves get an ascent, and the first that helps is the last."""
    channels = problem.samples[0]
    users, size = channels.shape
    promises = candidates.promises
    merit_of(problem, goal, candidates.best, candidates.rates)
    private = candidates.rates[:users]
    has_threshold = goal.link.backoff > 0.0
    if largest(private) < _NOISE_LIMITED and not goal.sum_rate and not has_threshold:
        return record

    served = served_users(goal, private)
    least_share = min(0.01, 1.0 / squared_norm(channels, 0))
    share = min(max(1.0 - common_share(candidates.best), least_share), 0.7)
    count = list_moves(users, served, is_lossy(goal.link) and users <= _FEW_USERS, candidates.moves)
    candidates.moves[count] = served  # to compare with
    for move in range(few(count + 1)):
        set_start(channels, goal, candidates.moves[move], share, 0, 0, candidates)
        promises[move] = merit_of(problem, goal, candidates.beams, candidates.rates)

    # A start's merit says little of a move where it misses a minimum rate, or where the link is lossy.
    is_thorough = with_minima(problem) != 0 or is_lossy(goal.link)
    if users > size and not (goal.sum_rate or is_thorough):
        _strike_poor_additions(candidates.moves, promises, count)
    bar = -math.inf if is_thorough else promises[count] - _HOPELESS * abs(promises[count])
    for attempt in range(few(min(4 + users * (4 if with_minima(problem) else 1), count))):
        pick = _most_promising(promises, count)
        if promises[pick] < bar:
            break
        promises[pick] = -math.inf
        set_start(channels, goal, candidates.moves[pick], share, attempt, COMMON_TRIES, candidates)
        if _is_harmful(goal, users) and size <= 2:
            set_random_common_beam(problem, goal, attempt, 3 * _RANDOM_TRIES, candidates)
        before = record
        record = _ascend(problem, goal, record, candidates, work)
        if _is_clearly_better(record, before):
            break
    return record


@scalar
def _is_harmful(goal: Goal, users: int) -> bool:
    """Whether a common stream interferes with private ones."""
    return goal.link.residue > 0.0 and goal.first < users < goal.last


@scalar
def _needs_ladder(channels: Array, goal: Goal, best: Array) -> bool:
    """Where the users outnumber the antennas, or the common stream's power shows that they are as hard to part."""
    users, size = channels.shape
    has_both_kinds = goal.first < users < goal.last
    return (
        has_both_kinds and not goal.sum_rate and (users > size or common_share(best) > 0.9 or goal.link.backoff > 0.0)
    )


@pasted
def _best_rung(problem: Problem, goal: Goal, candidates: Candidates) -> tuple[int, float]:
    """The best start that serves the strongest few. Their share can be a millionth, which no other start is near.

    For each set of users it goes down the shares until the merit falls.
    """
    channels = problem.samples[0]
    best = -math.inf
    rung = (1, 0.5)
    for strongest in range(1, len(channels)):
        served = (1 << strongest) - 1
        share = 0.6
        above = -math.inf
        while True:
            set_start(channels, goal, served, share, 0, 0, candidates)
            merit = merit_of(problem, goal, candidates.beams, candidates.rates)
            if merit > best:
                best = merit
                rung = (served, share)
            share *= _RUNG
            if merit < above or share * squared_norm(channels, 0) < _LOWEST_RUNG:
                break
            above = merit
    return rung


@pasted
def _try_starts(
    problem: Problem, goal: Goal, starts: int, record: Summit, candidates: Candidates, work: Workspace
) -> Summit:
    """And the ladder after them, where it is needed."""
    channels = problem.samples[0]
    for start in range(few(starts + 1)):
        if start < starts:
            served, share = start_users(problem, goal, start)
        elif starts > 1 and _needs_ladder(channels, goal, candidates.best):
            served, share = _best_rung(problem, goal, candidates)
        else:
            break
        tries = 2 if goal.first > 0 and start > 0 else COMMON_TRIES
        set_start(channels, goal, served, share, start, tries, candidates)
        if _is_harmful(goal, len(channels)) and 2 < start < starts:
            set_random_common_beam(problem, goal, start, _RANDOM_TRIES, candidates)
        record = _ascend(problem, goal, record, candidates, work)
    return record


@pasted
def _try_other_beams(
    problem: Problem, goal: Goal, turn: int, record: Summit, candidates: Candidates, work: Workspace
) -> Summit:
    channels = problem.samples[0]
    has_random_ones = _is_harmful(goal, len(channels)) and common_share(candidates.best) > 0.0
    for attempt in range(few(1 + _RANDOM_BEAMS * has_random_ones)):
        if attempt > 0:
            copy_rows(candidates.best, candidates.beams)
            set_random_common_beam(problem, goal, turn * _RANDOM_BEAMS + attempt, 1, candidates)
        elif not set_other_common_beam(channels, turn, candidates):
            continue
        record = _ascend(problem, goal, record, candidates, work)
    return record


@pasted
def improve(
    problem: Problem, goal: Goal, more_starts: int, record: Summit, candidates: Candidates, work: Workspace
) -> Summit:
    """Raise `record`, and `candidates.best` with it, by the scheme of `goal`."""
    users = len(problem.weights)
    has_private = goal.first < users
    has_common = goal.last > users
    has_one_optimum = users == 1 or not (has_common or goal.sum_rate)
    starts = 1 if has_one_optimum else 1 + users // 2 + more_starts
    record = _try_starts(problem, goal, starts, record, candidates, work)

    for turn in range(few(0 if has_one_optimum else users)):
        before = record
        if has_common:
            record = _try_other_beams(problem, goal, turn, record, candidates, work)
        if has_private:
            record = _try_other_users(problem, goal, record, candidates, work)
        if not _is_clearly_better(record, before):
            break
    return record
