"""Choosing a point of the frontier: by a rule of thumb, or by the table of the queues' dynamic program.

A rule gives each pair of rates a cost. The first user's rate fixes a point of the frontier, so the search has one
dimension. It tries the ends of the frontier's middle part, scans the range, and takes ever smaller steps around the
best rate so far.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._kernels.sequential.frontier import Frontier, action_at, frontier_of, most_for_first, most_for_second
from rsma_env._kernels.sequential.queues import channel_at
from rsma_env._types import Array

GREEDY, DRIFT, MAX_WEIGHT, TABLE = range(4)
_SCAN = 12  # steps. More miss fewer narrow valleys, for one more point of the frontier each
_HALVINGS = 8  # each halves the error of the rate, for two more points
_TIE_BREAK = 1e-7  # above the rounding of a cost, and below any difference that matters


class Decision(NamedTuple):
    """All that the choice in one slot depends on."""

    frontier: Frontier
    first_waiting: float
    second_waiting: float
    rule: int
    table: Array  # for TABLE: the cost of each pair of backlogs on a grid
    step: float  # of that grid


class Trial(NamedTuple):
    first_rate: float
    cost: float


@scalar
def _look_up(table: Array, first: float, second: float) -> float:
    """Bilinear, in units of the grid's step. Beyond the grid it goes on with the slopes at the edge."""
    last_cell = len(table) - 2
    i = int(min(first, last_cell))
    j = int(min(second, last_cell))
    x = first - i
    y = second - j
    corner = float(table[i, j])
    x_slope = table[i + 1, j] - corner
    y_slope = table[i, j + 1] - corner
    twist = table[i + 1, j + 1] - corner - x_slope - y_slope
    beyond_both_edges = max(x - 1.0, 0.0) * max(y - 1.0, 0.0)
    return corner + x * x_slope + y * y_slope + twist * (x * y - beyond_both_edges)


@scalar
def _cost(decision: Decision, first_rate: float) -> float:
    second_rate = most_for_second(decision.frontier, first_rate)
    first_left = max(decision.first_waiting - first_rate, 0.0)
    second_left = max(decision.second_waiting - second_rate, 0.0)
    if decision.rule == GREEDY:
        return first_left + second_left + _TIE_BREAK * abs(first_left - second_left)
    if decision.rule == DRIFT:
        return first_left * first_left + second_left * second_left
    if decision.rule == MAX_WEIGHT:  # equal backlogs are common, and leave the share of the common rate open
        tie_break = _TIE_BREAK * max(first_left, second_left)
        return tie_break - decision.first_waiting * first_rate - decision.second_waiting * second_rate
    return _look_up(decision.table, first_left / decision.step, second_left / decision.step)


@scalar
def _useful_rates(decision: Decision) -> tuple[float, float]:
    """The range of the first user's rate. Serving more than a queue holds gains nothing, except under MAX_WEIGHT."""
    frontier = decision.frontier
    low, high = 0.0, most_for_first(frontier, 0.0)
    if decision.rule != MAX_WEIGHT:
        high = min(high, decision.first_waiting)
        if decision.second_waiting < most_for_second(frontier, 0.0):
            low = min(most_for_first(frontier, decision.second_waiting), high)
    return low, high


@scalar
def _keep_cheaper(decision: Decision, candidate: float, low: float, high: float, best: Trial) -> Trial:
    first_rate = min(max(candidate, low), high)
    cost = _cost(decision, first_rate)
    return Trial(first_rate, cost) if cost < best.cost else best


@scalar
def _cheapest_rate(decision: Decision, low: float, high: float) -> float:
    best = Trial(high, math.inf)
    middle_start = decision.frontier.first_rate
    for candidate in (middle_start, middle_start + decision.frontier.common_rate):
        best = _keep_cheaper(decision, candidate, low, high, best)

    stride = (high - low) / _SCAN
    for k in range(_SCAN + 1):
        best = _keep_cheaper(decision, low + k * stride, low, high, best)

    for _ in range(_HALVINGS):
        stride *= 0.5
        for candidate in (best.first_rate + stride, best.first_rate - stride):
            best = _keep_cheaper(decision, candidate, low, high, best)
    return best.first_rate


@borrowing_kernel
def schedule(
    geometry: Array, waiting: Array, stages: Array, actions: Array, rule: int, tables: Array, step: float
) -> None:
    """The action of least cost. With TABLE, the cost of the backlogs that are left is `tables[stage]`."""
    for i in range(len(actions)):
        frontier = frontier_of(channel_at(geometry, i))
        decision = Decision(frontier, waiting[i, 0], waiting[i, 1], rule, tables[stages[i]], step)
        low, high = _useful_rates(decision)
        first_rate = _cheapest_rate(decision, low, high) if high > low else high
        actions[i, 0], actions[i, 1], actions[i, 2] = action_at(frontier, first_rate)
