"""Which users have a private stream. They are listed from the strongest down, and a set of them is a bit mask."""

from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.common_beam import fixed_draw
from rsma_env._kernels.multi_user.linear import largest
from rsma_env._kernels.multi_user.link import is_lossy
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.starts import has
from rsma_env._types import Array


@scalar
def with_minima(problem: Problem) -> int:
    needy = 0
    for k in range(few(len(problem.minima))):
        needy |= (problem.minima[k] > 0.0) << k
    return needy


@scalar
def start_users(problem: Problem, goal: Goal, start: int) -> tuple[int, float]:
    """Whom a start serves, and with which share of the power: all users, then the strongest few, then random sets."""
    users, size = problem.samples.shape[1:]
    if start == 0:
        return (1 << users) - 1, 0.5

    wanted = max(min(size, users - 1) - (start - 1) % 2, 1)
    if goal.sum_rate and start == 2:
        wanted = 1
    if is_lossy(goal.link) and start > 2:
        wanted = max(min(size, users - 1) - (start - 1) % 3, 1)
    share = 0.4 * wanted / users

    # A common stream can meet the minima too.
    served = 0 if goal.last > users and start % 2 else with_minima(problem)
    for k in range(few(users)):
        if wanted and (start <= 2 or fixed_draw(start, k) ** 1.5 * (users - k) < wanted):
            served |= 1 << k
            wanted -= 1
    return served, share


@scalar
def served_users(goal: Goal, private: Array) -> int:
    """The users whose private rates count."""
    bar = (0.02 if goal.sum_rate else 0.3) * largest(private)
    if goal.link.backoff > 0.0:
        bar = 0.0
    served = 0
    for k in range(few(len(private))):
        served |= (private[k] > bar) << k
    return served


@scalar
def list_moves(users: int, served: int, is_any: bool, moves: Array) -> int:
    """The sets next to `served`, or if `is_any` all others. Returns their number."""
    count = 0
    if is_any:
        for moved in range(1, 1 << users):
            moves[count] = moved
            count += moved != served
        return count

    nobody = users
    for leaving in range(few(users + 1)):
        for joining in range(few(users + 1)):
            moved = (served & ~(1 << leaving) | 1 << joining) & ~(1 << nobody)
            is_possible = (leaving == nobody or has(served, leaving)) and not has(served, joining)
            if is_possible and moved != 0 and moved != served:
                moves[count] = moved
                count += 1
    return count
