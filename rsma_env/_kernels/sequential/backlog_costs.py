"""A step back in time of the queues' dynamic program.

Both backlogs lie on a grid. Each channel's frontier is reduced to a list of points, and serving at one of them
shifts the table of costs by that point's rates. The least of the shifted tables is what the channel leaves to pay,
and the mean over the channels is the cost before the channel is known.
"""

import math

import numpy as np

from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.sequential.frontier import frontier_of, most_for_first, most_for_second, swapped
from rsma_env._kernels.sequential.queues import channel_at
from rsma_env._types import Array

EXTRA_POINTS = 2  # for each user, beside those on the grid's lines: rate 0, and an end of the frontier's middle part
_FEWEST_POINTS = 4.0  # for each user. More follow a weak channel's frontier more closely, and each costs a shift


@scalar
def _lines_between_points(lines: float, most_points: int) -> float:
    """A whole number if the frontier crosses many lines of the grid, and one over a whole number if it crosses few."""
    if lines >= _FEWEST_POINTS:
        return math.ceil(lines / most_points)
    return 1.0 / np.ceil(_FEWEST_POINTS / max(lines, 1e-9))


@kernel
def frontier_points(geometry: Array, step: float, farthest: float, points: Array, counts: Array) -> None:
    """Fill `points` (channels, most, 2), in units of `step`, where the frontier crosses the lines of the grid.

    They include every way to empty a queue exactly, unless there are too many lines. No rate exceeds `farthest`.
    """
    most_points = points.shape[1] // 2 - EXTRA_POINTS
    for i in range(len(geometry)):
        frontier = frontier_of(channel_at(geometry, i))
        count = 0
        for user in range(2):  # `frontier` has this user first
            lines = min(most_for_first(frontier, 0.0), farthest) / step
            stride = _lines_between_points(lines, most_points)
            last = min(int(lines / stride), most_points)
            middle_start = min(frontier.first_rate, farthest)
            for k in range(-1, last + 1):
                rate = middle_start if k < 0 else k * stride * step
                points[i, count, user] = rate / step
                points[i, count, 1 - user] = min(most_for_second(frontier, rate), farthest) / step
                count += 1
            frontier = swapped(frontier)
        counts[i] = count


@scalar
def _keep_least(padded: Array, first_level: int, first_served: float, second_served: float, least: Array) -> None:
    """Lower `least`, for each level of the second backlog, to the cost of what this service leaves.

    That cost is bilinear between four entries. A whole row shares their weights, so the compiler can vectorise.
    """
    first_steps = int(first_served)
    second_steps = int(second_served)
    margin = len(padded) - len(least)
    row = margin + first_level - first_steps
    column = margin - second_steps
    near = padded[row, column:]
    beside = padded[row, column - 1 :]
    below = padded[row - 1, column:]
    across = padded[row - 1, column - 1 :]

    one = np.float32(1.0)
    x = np.float32(first_served - first_steps)
    y = np.float32(second_served - second_steps)
    near_weight = (one - x) * (one - y)
    beside_weight = (one - x) * y
    below_weight = x * (one - y)
    across_weight = x * y

    for j in range(len(least)):
        cost = near_weight * near[j] + beside_weight * beside[j] + below_weight * below[j] + across_weight * across[j]
        least[j] = cost if cost < least[j] else least[j]


@kernel
def mean_least_cost(padded: Array, points: Array, counts: Array, values: Array) -> None:
    """For each pair of backlogs on the grid, the mean over channels of the least cost after a point's service.

    `padded` is the table of costs, with its first row and column repeated in front, for service beyond a backlog.
    """
    size = len(values)
    least = np.empty(size, np.float32)
    values[:] = 0.0
    for first_level in range(size):
        for channel in range(len(points)):
            least[:] = np.inf
            for k in range(counts[channel]):
                _keep_least(padded, first_level, points[channel, k, 0], points[channel, k, 1], least)
            for second_level in range(size):
                values[first_level, second_level] += least[second_level]
    values /= len(points)
