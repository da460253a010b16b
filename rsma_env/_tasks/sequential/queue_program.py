"""The queues' causal optimum, by dynamic programming over the slot and both backlogs, and their rules of thumb.

It goes back from the last slot, on a square grid of backlogs. What a slot leaves costs its own total, and all that
comes of it later. The mean over a sample of channels of the least such cost, and then the mean over the arrivals,
gives what is to come for the slot before.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.sequential.backlog_costs import EXTRA_POINTS, frontier_points, mean_least_cost
from rsma_env._kernels.sequential.queues import serve
from rsma_env._kernels.sequential.scheduling import DRIFT, MAX_WEIGHT, TABLE, schedule
from rsma_env._progress import counted
from rsma_env._tasks.sequential.arrivals import Arrivals
from rsma_env._tasks.sequential.law import Law, Purpose, planning_stream
from rsma_env._types import Array

LEVELS = 128  # of each backlog. More follow the costs more closely, and the time grows with up to their cube
CHANNELS = 256  # for each slot. More follow their law more closely, and the time grows with them
_LEVELS_FOR_EACH_POINT = 4  # fewer allow more points on a long frontier, each for one more pass over the grid
_COVERED = 0.999  # the share of the backlogs that lie on the grid. More make its step coarser
_TRIAL_EPISODES = 512  # in which that quantile is measured
_LOAD_HALVINGS = 12  # of the range of weights. The load only decides a warning, which shows three digits
_NO_TABLE = np.zeros((1, 2, 2), np.float32)


class Service(NamedTuple):
    rates: Array  # (count, 2)
    left: Array  # (count, 2): the backlogs after the slot
    totals: Array  # (count,): of both backlogs


def scheduled(
    rule: int,
    geometry: Array,
    waiting: Array,
    stages: Array | None = None,
    tables: Array = _NO_TABLE,
    step: float = 1.0,
) -> Array:
    """The actions of a rule. Only TABLE needs the last three arguments."""
    actions = np.empty((len(waiting), 3))
    if stages is None:
        stages = np.zeros(len(waiting), np.int64)
    over_rows(schedule, (geometry, waiting, stages, actions), rule, tables, step, grain=2000)
    return actions


def served(geometry: Array, backlog: Array, arrivals: Array, actions: Array) -> Service:
    rates = np.empty(backlog.shape)
    left = np.empty(backlog.shape)
    totals = np.empty(len(backlog))
    serve(geometry, backlog, arrivals, actions, rates, left, totals)
    return Service(rates, left, totals)


def _best_weighted_rate(geometry: Array, first_weight: float) -> float:
    """The mean over these channels. The max-weight rule finds it, if it is given the weights as backlogs."""
    weights = np.array([first_weight, 1.0 - first_weight])
    backlog = np.tile(weights, (len(geometry), 1))
    actions = scheduled(MAX_WEIGHT, geometry, backlog)
    rates = served(geometry, backlog, np.zeros(backlog.shape), actions).rates
    return float(rates.mean(0) @ weights)


def servable_load(geometry: Array) -> float:
    """The most mean rate that both users can have over these channels: the least of the best weighted rates."""
    low, high = 0.0, 1.0
    for _ in range(_LOAD_HALVINGS):
        # It is convex in the weight, so two weights around the middle tell which half holds the least.
        left = 0.51 * low + 0.49 * high
        right = 0.49 * low + 0.51 * high
        if _best_weighted_rate(geometry, left) < _best_weighted_rate(geometry, right):
            high = right
        else:
            low = left
    return min(_best_weighted_rate(geometry, low), _best_weighted_rate(geometry, high))


@dataclass(frozen=True)
class QueueProgram:
    step: float  # between two levels, in bit/Hz
    costs: Array  # (slots that follow, level, level): the backlog to come from what is left, above that from nothing
    expected: float  # the total backlog that it expects of a whole episode

    def actions(self, geometry: Array, waiting: Array, stages: Array) -> Array:
        return scheduled(TABLE, geometry, waiting, stages, self.costs, self.step)


def _trial_backlogs(law: Law, arrivals: Arrivals, count: int) -> Array:
    """What waits in each of `count` slots under the drift rule, (slots, episodes, 2)."""
    rng = planning_stream(Purpose.QUEUE_GRID)
    pool = law.groups.reshape(-1, 4)
    backlog = np.zeros((_TRIAL_EPISODES, 2))
    waiting = np.empty((count, *backlog.shape))
    for slot in range(count):
        geometry = rng.choice(pool, _TRIAL_EPISODES)
        arrived = arrivals.draw(rng, _TRIAL_EPISODES)
        waiting[slot] = backlog + arrived
        actions = scheduled(DRIFT, geometry, waiting[slot])
        backlog = served(geometry, backlog, arrived, actions).left
    return waiting


@lru_cache(maxsize=16)
def grid_step(law: Law, arrivals: Arrivals, count: int) -> float:
    """So that the grid covers nearly all backlogs under a rule of thumb, and a packet is a whole number of steps."""
    packet = arrivals.packet_size
    high_backlog = float(np.quantile(_trial_backlogs(law, arrivals, count), _COVERED))
    step = (high_backlog + 2.0 * packet) / (LEVELS - 1)
    if step > packet:
        return step
    return packet / math.floor(packet / step)


def _arrival_matrix(arrivals: Arrivals, step: float, size: int) -> Array:
    """From values on the grid to their means after one queue's arrivals. Beyond the grid they go on straight."""
    matrix = np.zeros((size, size))
    rows = np.arange(size, dtype=np.int64)
    for amount, chance in zip(*arrivals.table, strict=True):
        position = rows + amount / step
        cell = np.minimum(position, size - 2).astype(np.int64)
        matrix[rows, cell] += chance * (cell + 1 - position)
        matrix[rows, cell + 1] += chance * (position - cell)
    return matrix


def _frontiers(geometry: Array, step: float, size: int) -> tuple[Array, Array]:
    """The points on each channel's frontier, (channels, most, 2), and how many of them each has."""
    for_each_user = max(size // _LEVELS_FOR_EACH_POINT, 8) + EXTRA_POINTS
    points = np.zeros((len(geometry), 2 * for_each_user, 2))
    counts = np.empty(len(geometry), np.int64)
    frontier_points(geometry, step, step * (size - 1), points, counts)
    return points, counts


@lru_cache(maxsize=16)
def solve_queues(law: Law, arrivals: Arrivals, count: int, step: float, size: int) -> QueueProgram:
    """Each backlog has `size` levels, `step` apart."""
    frontiers = [_frontiers(geometry, step, size) for geometry in law.groups[:count]]
    arriving = _arrival_matrix(arrivals, step, size)
    levels = step * np.arange(size, dtype=np.int64)
    totals = levels[:, None] + levels

    costs = np.empty((count, size, size), np.float32)
    after_arrivals = np.empty((size, size))
    to_come = np.zeros((size, size))
    expected = 0.0
    for stage in counted(range(count), "dynamic program of the queues", "slots"):
        # What comes of empty queues is kept apart in `expected`, so that float32 spends its digits on the differences.
        costs[stage] = totals + to_come - to_come[0, 0]
        padded = np.pad(costs[stage], (size + 1, 0), "edge")
        points, counts = frontiers[stage % len(frontiers)]
        mean_least_cost(padded, points, counts, after_arrivals)
        to_come = arriving @ after_arrivals @ arriving.T
        expected += to_come[0, 0]
    return QueueProgram(step, costs, float(expected))
