"""The fast solver's loops over channels."""

import math

import numpy as np

from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.multi_user.ascent import climb, workspace
from rsma_env._kernels.multi_user.linear import falling_order, reduce_to_span, scaled, squared_norm
from rsma_env._kernels.multi_user.local_search import improve, new_problem
from rsma_env._kernels.multi_user.smoothing import Goal
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

RSMA, SDMA, NOMA, MULTICAST = range(4)
PENALTY = 1e6  # a unit of shortfall costs as much as this much rate at the highest weight


@scalar
def _typical_rate(channels: Array, sum_rate: bool) -> float:
    """At most 1, and 0 if no precoder is better than silence."""
    strongest = reciprocals = 0.0
    for k in range(len(channels)):
        gain = squared_norm(channels, k)
        strongest, reciprocals = max(strongest, gain), reciprocals + 1.0 / gain
    return min(capacity(strongest if sum_rate else 1.0 / reciprocals), 1.0)


@scalar
def _highest(weights: Array) -> float:
    top = 0.0
    for weight in weights:
        top = max(top, weight)
    return top


@scalar
def _effort(minima: Array, size: int, sum_rate: bool) -> tuple[float, int]:
    """The ascents' patience, and further starts. Minimum rates and few antennas make for many local optima."""
    if _highest(minima) > 0.0:
        return 30.0, 3
    return (15.0, 2) if sum_rate or size <= 2 else (6.0, 0)


@kernel
def search(
    channels: Array,
    snr_db: Array,
    weights: Array,
    minima: Array,
    precoders: Array,
    finished: Array,
    sum_rate: bool,
    schemes: Array,
) -> None:
    """Fill `precoders` with the best that any of `schemes` leads to, and `finished` with whether its ascent ended."""
    count, users, antennas = channels.shape
    size = min(users, antennas)
    problem, basis, order = (
        new_problem(users, size),
        np.empty((size, antennas), np.complex128),
        np.empty(users, np.int64),
    )
    all_streams, private_only = workspace(1, users, size, users + 1), workspace(1, users, size, users)
    common_only, reduced = workspace(1, users, size, 1), problem.samples[0]
    for i in range(count):
        power, top, weakest = from_db(snr_db[i]), _highest(weights[i]), 0
        amplitude = math.sqrt(power)
        for k in range(users):
            gain = squared_norm(channels[i], k)
            weakest = k if gain <= squared_norm(channels[i], weakest) else weakest
            problem.numbers[k] = weights[i, k] * capacity(power * gain)
        falling_order(problem.numbers, order)
        reduce_to_span(channels[i], order, amplitude, basis, reduced)
        weak = -1
        for k in range(users):
            problem.weights[k], problem.minima[k] = weights[i, order[k]] / top, minima[i, order[k]]
            weak = k if order[k] == weakest else weak
        problem.record[0], problem.record[1], scale = -math.inf, 1.0, _typical_rate(reduced, sum_rate)
        for stream in range(users + 1):
            for b in range(size):
                problem.best[stream, b] = 0.0
        patience, more_starts = _effort(problem.minima, size, sum_rate)
        for scheme in schemes:
            first, last = users if scheme == MULTICAST else 0, users if scheme == SDMA else users + 1
            work = common_only if scheme == MULTICAST else private_only if scheme == SDMA else all_streams
            if scale > 0.0:
                goal = Goal(sum_rate, first, last, weak if scheme == NOMA else -1, PENALTY, scale, patience)
                improve(problem, goal, more_starts, work)
        finished[i] = problem.record[1] > 0.0
        for stream in range(users + 1):
            for a in range(antennas):
                total = 0j
                for b in range(size):
                    total += problem.best[stream, b] * basis[b, a]
                precoders[i, order[stream] if stream < users else users, a] = scaled(total, amplitude)


@kernel
def improve_mean(
    samples: Array,
    weights: Array,
    minima: Array,
    precoders: Array,
    sum_rate: bool,
    last: int,
    penalty: float,
) -> None:
    """One ascent of the mean over `samples` (n, count, users, antennas) from `precoders`, at a power budget of 1."""
    count, users, antennas = samples.shape[1:]
    own_weights, work = np.empty(users), workspace(count, users, antennas, last)
    for i in range(len(samples)):
        top, scale = _highest(weights[i]), 0.0
        for k in range(len(own_weights)):
            own_weights[k] = weights[i, k] / top
        for s in range(samples.shape[1]):
            scale += _typical_rate(samples[i, s], sum_rate) / samples.shape[1]
        if scale > 0.0:
            goal = Goal(sum_rate, 0, last, -1, penalty, scale, math.inf)
            climb(samples[i], own_weights, minima[i], goal, -math.inf, precoders[i], work)
