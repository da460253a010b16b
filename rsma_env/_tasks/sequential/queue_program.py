"""The queues' causal optimum, by dynamic programming over the slot and both backlogs, and their rules of thumb."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.sequential.queues import serve
from rsma_env._kernels.sequential.scheduling import (
    DRIFT,
    MAX_WEIGHT,
    TABLE,
    frontier_points,
    mean_least_cost,
    schedule,
)
from rsma_env._tasks.sequential.arrivals import Arrivals
from rsma_env._tasks.sequential.law import Law, planning_stream
from rsma_env._tasks.sequential.progress import stages
from rsma_env._types import Array

LEVELS, CHANNELS = 128, 256
_LEVELS_FOR_EACH_POINT = 4  # the most points on a frontier grow with the grid
_TRIAL_EPISODES, _COVERED = 512, 0.999
_NO_TABLE = np.zeros((1, 2, 2), np.float32)


def scheduled(
    rule: int,
    geometry: Array,
    waiting: Array,
    stages: Array | None = None,
    tables: Array = _NO_TABLE,
    step: float = 1.0,
) -> Array:
    actions = np.empty((len(waiting), 3))
    stages = np.zeros(len(waiting), np.int64) if stages is None else stages
    over_rows(schedule, (geometry, waiting, stages, actions), rule, tables, step, grain=2000)
    return actions


def served(geometry: Array, backlog: Array, arrivals: Array, actions: Array) -> tuple[Array, Array, Array]:
    """The users' rates, the backlogs that are left, and their totals."""
    rates, left, totals = np.empty(backlog.shape), np.empty(backlog.shape), np.empty(len(backlog))
    serve(geometry, backlog, arrivals, actions, rates, left, totals)
    return rates, left, totals


def servable_load(geometry: Array) -> float:
    """The most mean rate that both users can have over these channels: the least of the best weighted rates."""

    def best_weighted(weight: float) -> float:
        weights = np.tile([weight, 1.0 - weight], (len(geometry), 1))
        rates = served(geometry, weights, weights, scheduled(MAX_WEIGHT, geometry, weights))[0]
        return float(rates.mean(0) @ weights[0])

    low, high = 0.0, 1.0
    for _ in range(12):  # it is convex in the weight
        left, right = 0.51 * low + 0.49 * high, 0.49 * low + 0.51 * high
        low, high = (low, right) if best_weighted(left) < best_weighted(right) else (left, high)
    return min(best_weighted(low), best_weighted(high))


@dataclass(frozen=True)
class QueueProgram:
    step: float
    costs: Array  # (slots that follow, level, level): the backlog to come from what is left, above that from nothing
    expected: float  # the total backlog that it expects of a whole episode

    def actions(self, geometry: Array, waiting: Array, stages: Array) -> Array:
        return scheduled(TABLE, geometry, waiting, stages, self.costs, self.step)


@lru_cache(maxsize=16)
def grid_step(law: Law, arrivals: Arrivals, count: int) -> float:
    """So that the grid covers nearly all backlogs under a rule of thumb, and a packet is a whole number of steps."""
    rng, pool, backlog, seen = planning_stream(4), law.groups.reshape(-1, 4), np.zeros((_TRIAL_EPISODES, 2)), []
    for _ in range(count):
        geometry, new = rng.choice(pool, _TRIAL_EPISODES), arrivals.draw(rng, _TRIAL_EPISODES)
        seen.append(backlog + new)
        backlog = served(geometry, backlog, new, scheduled(DRIFT, geometry, seen[-1]))[1]
    packet = arrivals.packet_size
    step = (float(np.quantile(seen, _COVERED)) + 2.0 * packet) / (LEVELS - 1)
    return packet / math.floor(packet / step) if step <= packet else step


def _arrival_matrix(arrivals: Arrivals, step: float, size: int) -> Array:
    """From values on the grid to their means after one queue's arrivals. Beyond the grid they go on straight."""
    matrix, rows = np.zeros((size, size)), np.arange(size, dtype=np.int64)
    for amount, chance in zip(*arrivals.table, strict=True):
        position = rows + amount / step
        cell = np.minimum(position, size - 2).astype(np.int64)
        matrix[rows, cell] += chance * (cell + 1 - position)
        matrix[rows, cell + 1] += chance * (position - cell)
    return matrix


def _frontiers(geometry: Array, step: float, size: int) -> tuple[Array, Array]:
    points = np.zeros((len(geometry), 2 * (max(size // _LEVELS_FOR_EACH_POINT, 8) + 2), 2))
    counts = np.empty(len(geometry), np.int64)
    frontier_points(geometry, step, step * (size - 1), points, counts)
    return points, counts


@lru_cache(maxsize=16)
def solve_queues(law: Law, arrivals: Arrivals, count: int, step: float, size: int) -> QueueProgram:
    """Each backlog has `size` levels, `step` apart."""
    frontiers = [_frontiers(geometry, step, size) for geometry in law.groups[:count]]
    arriving, levels = _arrival_matrix(arrivals, step, size), step * np.arange(size, dtype=np.int64)
    costs, values = np.empty((count, size, size), np.float32), np.empty((size, size))
    to_come, expected = np.zeros((size, size)), 0.0
    for stage in stages("the queues", count):
        costs[stage] = levels[:, None] + levels + to_come - to_come[0, 0]
        mean_least_cost(np.pad(costs[stage], (size + 1, 0), "edge"), *frontiers[stage % len(frontiers)], values)
        to_come = arriving @ values @ arriving.T
        expected += to_come[0, 0]
    return QueueProgram(step, costs, float(expected))
