"""The smoothed objective at a point, and its gradient.

A *point* holds the sent streams' precoders in turn, each entry as its real and imaginary part. Its norm does not
matter, for the noise is scaled with it. So the ascent needs no constraint. Where power costs something, one more
number follows: the amplitude of what is left unspent.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.linear import plus_product, scaled
from rsma_env._kernels.multi_user.link import drawn_power, extended_rate
from rsma_env._kernels.multi_user.problem import Goal, Problem
from rsma_env._kernels.multi_user.quasi_newton import dot
from rsma_env._kernels.multi_user.smoothing import smoothed
from rsma_env._types import Array

_BITS_PER_NAT = 1.0 / math.log(2.0)

# The rows of the table, which has a column for each user. One array is quicker to pass on than many.
_NOISE, _OWN, _COMMON = 0, 1, 2  # the received powers. Others' private streams count as noise
_NOISE_SLOPE, _OWN_SLOPE, _COMMON_SLOPE = 3, 4, 5  # twice the objective's derivatives in those
_PRIVATE_RATE, _DECODING_RATE, _COST = 6, 7, 8
_PRIVATE_STEEPNESS, _DECODING_STEEPNESS = 9, 10  # those rates' slopes over Shannon's
TABLE_ROWS = 11


class Pricing(NamedTuple):
    """What `evaluate` works in."""

    centres: Array  # (samples, 2 · users)
    prices: Array
    table: Array
    amplitudes: Array  # (streams, users): h_kᴴp_j, and afterwards that times its power's slope


class Reached(NamedTuple):
    """Means over the samples."""

    smooth: float
    merit: float
    distance: float  # of the prices from their centres, squared


@scalar
def entry_at(point: Array, entry: int) -> complex:
    at = np.uint64(2 * entry)  # unsigned, which spares the check for a negative index
    return complex(point[at], point[at + np.uint64(1)])


@scalar
def _add_to_entry(point: Array, entry: int, change: complex) -> None:
    at = np.uint64(2 * entry)
    point[at] += change.real
    point[at + np.uint64(1)] += change.imag


@scalar
def _set_amplitudes(channels: Array, streams: int, point: Array, amplitudes: Array) -> None:
    """For two users at a time, who share the loop and its loads. An odd one out is its own partner."""
    users, size = channels.shape
    for pair in range(few((users + 1) // 2)):
        k = np.uint64(2 * pair)
        partner = np.uint64(min(2 * pair + 1, users - 1))
        for j in range(few(streams)):
            first = second = 0j
            for a in range(few(size)):
                entry = entry_at(point, j * size + a)
                first = plus_product(first, channels[k, a].conjugate(), entry)
                second = plus_product(second, channels[partner, a].conjugate(), entry)
            amplitudes[j, k] = first
            amplitudes[j, partner] = second


@scalar
def _receive(goal: Goal, amplitudes: Array, noise_power: float, table: Array) -> None:
    """Each user's powers and rates."""
    users = table.shape[1]
    for k in range(few(users)):
        noise = noise_power
        own = common = 0.0
        for j in range(few(goal.last - goal.first)):
            power = abs2(amplitudes[j, k])
            if j + goal.first == k:
                own = power
            elif j + goal.first == users:
                common = power
            else:
                noise += power

        table[_NOISE, k] = noise
        table[_OWN, k] = own
        table[_COMMON, k] = common
        private_sinr = own / (noise + goal.link.residue * common)
        table[_PRIVATE_RATE, k], table[_PRIVATE_STEEPNESS, k] = extended_rate(private_sinr, goal.link)
        table[_DECODING_RATE, k], table[_DECODING_STEEPNESS, k] = extended_rate(common / (noise + own), goal.link)


@scalar
def _set_slopes(prices: Array, common_price: float, factor: float, residue: float, table: Array) -> float:
    """Returns the slope in the noise, which all users share."""
    users = table.shape[1]
    total = 0.0
    for k in range(few(users)):
        noise = table[_NOISE, k]
        own = table[_OWN, k]
        common = table[_COMMON, k]

        private_noise = noise + residue * common
        private_slope = factor * prices[k] * table[_PRIVATE_STEEPNESS, k] / (private_noise + own)
        harm = private_slope * own / private_noise  # what noise takes from the private rate

        decoding_price = common_price * prices[users + k] * table[_DECODING_STEEPNESS, k]
        common_slope = factor * decoding_price / (noise + own + common)
        masking = common_slope * common / (noise + own)  # what any private power takes from the common rate

        table[_COMMON_SLOPE, k] = common_slope - residue * harm
        table[_OWN_SLOPE, k] = private_slope - masking
        table[_NOISE_SLOPE, k] = -harm - masking
        total += table[_NOISE_SLOPE, k]
    return total


@scalar
def _add_gradient(channels: Array, goal: Goal, table: Array, amplitudes: Array, gradient: Array) -> None:
    users, size = channels.shape
    for j in range(few(goal.last - goal.first)):
        stream = j + goal.first
        for k in range(few(users)):
            private_row = _OWN_SLOPE if stream == k else _NOISE_SLOPE
            row = _COMMON_SLOPE if stream == users else private_row
            amplitudes[j, k] = scaled(amplitudes[j, k], table[row, k])

        for pair in range(few((size + 1) // 2)):  # of antennas
            a = np.uint64(2 * pair)
            partner = np.uint64(min(2 * pair + 1, size - 1))
            first = second = 0j
            for k in range(few(users)):
                first = plus_product(first, amplitudes[j, k], channels[k, a])
                second = plus_product(second, amplitudes[j, k], channels[k, partner])
            _add_to_entry(gradient, j * size + 2 * pair, first)
            if partner != a:
                _add_to_entry(gradient, j * size + 2 * pair + 1, second)


@scalar
def unspent_at(goal: Goal, size: int) -> int:
    return 2 * size * (goal.last - goal.first)


@scalar
def _per_drawn_power(reached: Reached, goal: Goal, at: int, point: Array, power: float, gradient: Array) -> Reached:
    """From a rate to an efficiency, by the quotient rule. `point[at]` is the unspent amplitude."""
    unspent = point[at] ** 2 / power
    per_drawn = 1.0 / drawn_power(1.0 - unspent, goal.link)
    saving = 2.0 * reached.smooth * per_drawn**2 * (1.0 - goal.link.idle) / power
    for i in range(few(len(point))):
        gradient[i] = gradient[i] * per_drawn - saving * unspent * point[i]
    gradient[at] += saving * point[at]
    return Reached(reached.smooth * per_drawn, reached.merit * per_drawn, reached.distance * per_drawn)


@scalar
def evaluate(problem: Problem, goal: Goal, softness: float, point: Array, gradient: Array, pricing: Pricing) -> Reached:
    """Also sets `gradient` and the prices."""
    count = len(problem.samples)
    table = pricing.table
    power = dot(point, point)
    for i in range(few(len(point))):
        gradient[i] = 0.0

    smooth = merit = distance = noise_slope = 0.0
    for sample in range(few(count)):
        channels = problem.samples[sample]
        centre = pricing.centres[sample]
        prices = pricing.prices[sample]
        _set_amplitudes(channels, goal.last - goal.first, point, pricing.amplitudes)
        _receive(goal, pricing.amplitudes, power, table)
        one = smoothed(
            problem, goal, table[_PRIVATE_RATE], table[_DECODING_RATE], softness, centre, prices, table[_COST]
        )
        smooth += one.smooth
        merit += one.merit
        distance += one.distance
        noise_slope += _set_slopes(prices, one.common_price, 2.0 * _BITS_PER_NAT / count, goal.link.residue, table)
        _add_gradient(channels, goal, table, pricing.amplitudes, gradient)

    for i in range(few(len(point))):
        gradient[i] += noise_slope * point[i]
    reached = Reached(smooth / count, merit / count, distance / count)
    if goal.link.idle == 1.0:
        return reached
    return _per_drawn_power(reached, goal, unspent_at(goal, problem.samples.shape[2]), point, power, gradient)
