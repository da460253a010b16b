"""Choosing a point of the frontier: by a rule of thumb, or by the queues' dynamic program."""

import math

import numpy as np

from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.sequential.frontier import (
    action_at,
    middle_of,
    most_for_first,
    most_for_second,
    swapped,
    swapped_middle,
)
from rsma_env._kernels.sequential.queues import link_of
from rsma_env._types import Array

GREEDY, DRIFT, MAX_WEIGHT, TABLE = range(4)
_SCAN, _HALVINGS = 12, 8
_TIE_BREAK = 1e-7


@scalar
def _look_up(table: Array, first: float, second: float) -> float:
    """Bilinear, in units of the grid's step. Beyond the grid it goes on with the slopes at the edge."""
    edge = len(table) - 1
    i, j = int(min(first, edge - 1)), int(min(second, edge - 1))
    x, y = first - i, second - j
    corner = float(table[i, j])
    along, across = table[i + 1, j] - corner, table[i, j + 1] - corner
    twist = table[i + 1, j + 1] - corner - along - across
    return corner + x * along + y * across + twist * (x * y - max(x - 1.0, 0.0) * max(y - 1.0, 0.0))


@scalar
def _cost(rule: int, waiting: tuple[float, float], rates: tuple[float, float], table: Array, step: float) -> float:
    first, second = max(waiting[0] - rates[0], 0.0), max(waiting[1] - rates[1], 0.0)
    if rule == GREEDY:
        return first + second + _TIE_BREAK * abs(first - second)
    if rule == DRIFT:
        return first * first + second * second
    if rule == MAX_WEIGHT:  # equal backlogs are common, and leave the share of the common rate open
        return _TIE_BREAK * max(first, second) - waiting[0] * rates[0] - waiting[1] * rates[1]
    return _look_up(table, first / step, second / step)


@kernel
def schedule(
    geometry: Array, waiting: Array, stages: Array, actions: Array, rule: int, tables: Array, step: float
) -> None:
    """The action of least cost. With TABLE, the cost of the backlogs that are left is `tables[stage]`."""
    for i in range(len(actions)):
        link, queues, table = link_of(geometry, i), (waiting[i, 0], waiting[i, 1]), tables[stages[i]]
        middle = middle_of(link)
        low, high = 0.0, most_for_first(link, middle, 0.0)
        if rule != MAX_WEIGHT:  # serving more than a queue holds gains nothing
            high = min(high, queues[0])
            if queues[1] < most_for_second(link, middle, 0.0)[0]:
                low = min(most_for_first(link, middle, queues[1]), high)
        best, least, centre, stride = high, np.inf, high, (high - low) / _SCAN
        for trial in range(-2, _SCAN + 1 + 2 * _HALVINGS if high > low else -2):
            if trial < 0:
                rate = middle[2] + (trial + 2) * middle[4]  # the ends of the middle part
            elif trial <= _SCAN:
                rate = low + trial * stride
            elif (trial - _SCAN) % 2:
                centre, stride = best, 0.5 * stride
                rate = centre + stride
            else:
                rate = centre - stride
            rate = min(max(rate, low), high)
            cost = _cost(rule, queues, (rate, most_for_second(link, middle, rate)[0]), table, step)
            if cost < least:
                best, least = rate, cost
        actions[i, 0], actions[i, 1], actions[i, 2] = action_at(link, most_for_second(link, middle, best), best)


@kernel
def frontier_points(geometry: Array, step: float, farthest: float, points: Array, counts: Array) -> None:
    """Fill `points` (channels, most, 2), in units of `step`, where the frontier crosses the lines of the grid.

    They include every way to empty a queue exactly, unless there are too many lines. Too few lines are subdivided.
    """
    each = points.shape[1] // 2 - 2
    for i in range(len(geometry)):
        link, count = link_of(geometry, i), 0
        middle = middle_of(link)
        for user in range(2):
            lines = min(most_for_first(link, middle, 0.0), farthest) / step
            stride = math.ceil(lines / each) if lines >= 4.0 else 1.0 / np.ceil(4.0 / max(lines, 1e-9))
            for k in range(-1, min(int(lines / stride), each) + 1):
                rate = min(middle[2], farthest) if k < 0 else k * stride * step
                points[i, count, user] = rate / step
                points[i, count, 1 - user] = min(most_for_second(link, middle, rate)[0], farthest) / step
                count += 1
            link, middle = swapped(link), swapped_middle(middle)
        counts[i] = count


@kernel
def mean_least_cost(padded: Array, points: Array, counts: Array, values: Array) -> None:
    """For each pair of backlogs on the grid, the mean over channels of the least cost after a point's service.

    `padded` is the table of costs, with its first row and column repeated in front, for service beyond a backlog.
    Whole rows shift by one point, so that the compiler can vectorise.
    """
    size = len(values)
    margin, least, one = len(padded) - size, np.empty(size, np.float32), np.float32(1.0)
    values[:] = 0.0
    for i in range(size):
        for channel in range(len(points)):
            least[:] = np.inf
            for k in range(counts[channel]):
                down, left = int(points[channel, k, 0]), int(points[channel, k, 1])
                x, y = np.float32(points[channel, k, 0] - down), np.float32(points[channel, k, 1] - left)
                row, column = margin + i - down, margin - left
                near, beside = padded[row, column:], padded[row, column - 1 :]
                far, across = padded[row - 1, column:], padded[row - 1, column - 1 :]
                a, b, c, d = (one - x) * (one - y), (one - x) * y, x * (one - y), x * y
                for j in range(size):
                    cost = a * near[j] + b * beside[j] + c * far[j] + d * across[j]
                    least[j] = cost if cost < least[j] else least[j]
            for j in range(size):
                values[i, j] += least[j]
    values /= len(points)
