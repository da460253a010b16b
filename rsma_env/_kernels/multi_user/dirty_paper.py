"""The dirty-paper bound, by an interior-point method on the dual uplink.

With powers q that sum to 1, f(S) = log det(I + Σ_{k∈S} q_k h_k h_kᴴ) is concave in q. Both objectives are at most
the maximum of a mixture Σ y_S f(S)/|S|, and that is at most the maximum of its tangent plane at any q. This last
number is what is returned, so it is a bound wherever the iteration stops. Sets of users are bit masks.
"""

import math

import numpy as np

from rsma_env._kernels.geometry import abs2, from_db
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.multi_user.linear import (
    falling_order,
    inner,
    reduce_to_span,
    scaled,
    solve_in_place,
    squared_norm,
)
from rsma_env._kernels.rates import nats
from rsma_env._types import Array

_GAP = 1e-8  # relative
_ROUNDING = 1e-12
_MAX_STEPS = 100
_MAX_SETS = 256
_MIX, _SLACK, _RATE, _MIX_STEP, _SLACK_STEP = range(5)  # rows of the table of sets
_POWER, _PRICE, _PRICE_STEP, _SLOPE = range(4)  # rows of the table of users


@subroutine
def _whiten(channels: Array, powers: Array, members: int) -> float:
    """Whiten `channels` against the signals of `members`, and return the rate that those add, in nats.

    Working on the square root of the covariance keeps the noise from being rounded away at a high SNR.
    """
    users, size = channels.shape
    rate = 0.0
    for j in range(users):
        gain = squared_norm(channels, j) if members >> j & 1 else 0.0
        if gain > 0.0:
            rate += nats(powers[j] * gain)
            root = math.sqrt(1.0 + powers[j] * gain)
            for k in range(users):
                if k != j:
                    overlap = scaled(inner(channels, j, channels, k), powers[j] / (root * (1.0 + root)))
                    for a in range(size):
                        channels[k, a] -= overlap * channels[j, a]
            for a in range(size):
                channels[j, a] = scaled(channels[j, a], 1.0 / root)
    return rate


@scalar
def _size_of(members: int) -> int:
    size = 0
    while members:
        members, size = members & (members - 1), size + 1
    return size


@subroutine
def _expand(
    channels: Array, powers: Array, sets: Array, table: Array, slopes: Array, system: Array, white: Array
) -> None:
    """Each set's rate per user and its slopes in log q, and the mixture's curvature in `system`."""
    users, size = channels.shape
    for j in range(users + 2):
        for k in range(users + 3):
            system[j, k] = 0.0
    whitened, rate = -1, 0.0
    for i in range(len(sets)):
        members = sets[i]
        if whitened & ~members:  # a set that holds the one before it goes on from there
            whitened, rate = 0, 0.0
            for k in range(users):
                for a in range(size):
                    white[k, a] = channels[k, a]
        rate += _whiten(white, powers, members & ~whitened)
        whitened, share = members, 1.0 / _size_of(members)
        table[_RATE, i] = rate * share
        for j in range(users):
            slopes[i, j] = share * powers[j] * squared_norm(white, j) if members >> j & 1 else 0.0
            for k in range(j + 1 if members >> j & 1 else 0):
                if members >> k & 1:
                    system[j, k] += table[_MIX, i] * share * powers[j] * powers[k] * abs2(inner(white, j, white, k))
                    system[k, j] = system[j, k]


@subroutine
def _maximise(
    channels: Array, sets: Array, sum_rate: bool, table: Array, own: Array, slopes: Array, system: Array, white: Array
) -> tuple[float, float]:
    """Maximise the mixture in `table`, or for max-min the least rate of `sets`, from the powers in `own`.

    Returns an upper bound and the value at the last powers.
    """
    users, count = len(channels), len(sets)
    powers, side = own[_POWER], users + 2
    upper, lower, level = math.inf, 0.0, 0.0
    for iteration in range(_MAX_STEPS):
        _expand(channels, powers, sets, table, slopes, system, white)
        mixture = mass = along = steepest = 0.0
        lower = math.inf
        for i in range(count):
            mixture, mass = mixture + table[_MIX, i] * table[_RATE, i], mass + table[_MIX, i]
            lower = min(lower, table[_RATE, i])
        for k in range(users):
            slope = 0.0
            for i in range(count):
                slope += table[_MIX, i] * slopes[i, k]
            own[_SLOPE, k], along, steepest = slope, along + slope, max(steepest, slope / powers[k])
        if sum_rate:
            lower, mass = mixture, 1.0
        tangent = (mixture + steepest - along) / mass
        if tangent < upper:
            upper = tangent
        if not upper - lower > _GAP * upper or iteration == _MAX_STEPS - 1:
            break

        if iteration == 0:
            spread = min(upper - lower, along)
            level = lower - spread
            for i in range(count):
                table[_SLACK, i] = table[_RATE, i] - level
            for k in range(users):
                own[_PRICE, k] = spread / (users * powers[k])
            caution = 0.2
        products = 0.0
        for k in range(users):
            products += own[_PRICE, k] * powers[k]
        for i in range(0 if sum_rate else count):
            products += table[_MIX, i] * table[_SLACK, i]
        barrier = max(caution * products, 1e-3 * (upper - lower)) / (users if sum_rate else users + count)

        # The unknowns are each power's relative change, the level's change and the price of power.
        for k in range(users):
            system[k, k] += own[_PRICE, k] * powers[k]
            system[k, users + 1] = system[users + 1, k] = powers[k]
            system[k, side] = barrier + (own[_SLOPE, k] if sum_rate else 0.0)
        system[users, users], system[users, side] = (1.0, 0.0) if sum_rate else (0.0, 1.0)
        for i in range(0 if sum_rate else count):
            slopes[i, users] = -1.0
            stiffness = table[_MIX, i] / table[_SLACK, i]
            pull = barrier / table[_SLACK, i] - stiffness * (table[_RATE, i] - level - table[_SLACK, i])
            for j in range(users + 1):
                system[j, side] += pull * slopes[i, j]
                for k in range(users + 1):
                    system[j, k] += stiffness * slopes[i, j] * slopes[i, k]
        solve_in_place(system, side)

        shrinkage = 0.0  # the largest share of itself that a positive variable would lose
        for k in range(users):
            own[_PRICE_STEP, k] = barrier / powers[k] - own[_PRICE, k] * (1.0 + system[k, side])
            shrinkage = max(shrinkage, max(-system[k, side], -own[_PRICE_STEP, k] / own[_PRICE, k]))
        for i in range(0 if sum_rate else count):
            change = table[_RATE, i] - level - table[_SLACK, i]
            for j in range(users + 1):
                change += slopes[i, j] * system[j, side]
            table[_SLACK_STEP, i] = change
            table[_MIX_STEP, i] = (barrier - table[_MIX, i] * change) / table[_SLACK, i] - table[_MIX, i]
            shrinkage = max(shrinkage, max(-change / table[_SLACK, i], -table[_MIX_STEP, i] / table[_MIX, i]))
        step = min(1.0, 0.99 / shrinkage) if shrinkage > 0.0 else 1.0
        total = 0.0
        for k in range(users):
            total += powers[k] * (1.0 + step * system[k, side])
        if not total > 0.0:
            break
        for k in range(users):
            powers[k] *= (1.0 + step * system[k, side]) / total
            own[_PRICE, k] += step * own[_PRICE_STEP, k]
        for i in range(0 if sum_rate else count):
            table[_SLACK, i] += step * table[_SLACK_STEP, i]
            table[_MIX, i] += step * table[_MIX_STEP, i]
        level += step * system[users, side]
        caution = 0.03 if step > 0.9 else 0.3
    return upper, lower


@subroutine
def _poorest_sets(channels: Array, powers: Array, stack: Array, excess: Array, path: Array, poorest: Array) -> None:
    """For each size m, the set with the least f: its mask in poorest[m], and exp(f) − 1 in excess[1, m].

    All sets are visited depth first. Each is a pivot on its parent's Schur complement, a few operations on average.
    """
    users = len(channels)
    for j in range(users):
        excess[1, j + 1] = math.inf
        for k in range(j, users):
            stack[0, j, k] = scaled(inner(channels, j, channels, k), math.sqrt(powers[j]) * math.sqrt(powers[k]))
    depth = user = members = 0
    excess[0, 0] = 0.0
    while depth > 0 or user < users:
        if user == users:
            depth -= 1
            members, user = members ^ (1 << path[depth]), path[depth] + 1
            continue
        sinr = max(stack[depth, user, user].real, 0.0)
        members |= 1 << user
        excess[0, depth + 1] = excess[0, depth] + sinr + excess[0, depth] * sinr
        if excess[0, depth + 1] < excess[1, depth + 1]:
            excess[1, depth + 1], poorest[depth + 1] = excess[0, depth + 1], members
        for j in range(user + 1, users):
            factor = scaled(stack[depth, user, j].conjugate(), 1.0 / (1.0 + sinr))
            for k in range(j, users):
                stack[depth + 1, j, k] = stack[depth, j, k] - factor * stack[depth, user, k]
        path[depth] = user
        depth, user = depth + 1, user + 1


@kernel
def bounds(channels: Array, snr_db: Array, weights: Array, uppers: Array, lowers: Array, sum_rate: bool) -> None:
    """Fill `uppers` with the bound and `lowers` with a value that dirty-paper coding attains, in bit/s/Hz."""
    count, users, antennas = channels.shape
    size = min(users, antennas)
    basis, reduced = np.empty((size, antennas), np.complex128), np.empty((users, size), np.complex128)
    white, stack = np.empty((users, size), np.complex128), np.empty((users + 1, users, users), np.complex128)
    table, own, excess = np.empty((5, _MAX_SETS)), np.empty((4, users)), np.empty((2, users + 1))
    slopes, system = np.empty((_MAX_SETS, users + 1)), np.empty((users + 2, users + 3))
    sets, order = np.empty(_MAX_SETS, np.int64), np.empty(users, np.int64)
    path, poorest = np.empty(users, np.int64), np.empty(users + 1, np.int64)
    powers = own[_POWER]
    for i in range(count):
        for k in range(users):
            powers[k] = weights[i, k] if sum_rate else -squared_norm(channels[i], k)
        falling_order(powers, order)
        reduce_to_span(channels[i], order, math.sqrt(from_db(snr_db[i])), basis, reduced)
        total, listed = 0.0, 0
        for k in range(users):
            powers[k] = 1.0 if sum_rate else 1.0 / squared_norm(reduced, k)
            total += powers[k]
            drop = weights[i, order[k]] - (weights[i, order[k + 1]] if k + 1 < users else 0.0)
            if drop > 0.0 or not sum_rate:
                sets[listed], table[_MIX, listed] = (2 << k) - 1, drop * (k + 1)
                listed += 1
        upper = lower = 0.0
        # For max-min, the sets that the powers leave poorer than the listed ones join the list, until there is none.
        while total < math.inf:
            for k in range(users):
                powers[k] /= total
            for j in range(0 if sum_rate else listed):
                table[_MIX, j] = 1.0 / listed
            upper, lower = _maximise(reduced, sets[:listed], sum_rate, table, own, slopes, system, white)
            if sum_rate:
                break
            _poorest_sets(reduced, powers, stack, excess, path, poorest)
            before, total, enough = listed, 1.0, lower * (1.0 - _GAP)
            for m in range(1, users):
                rate = nats(excess[1, m]) / m
                is_new = rate < enough
                for j in range(before):
                    is_new &= sets[j] != poorest[m]
                if is_new:
                    lower = min(lower, rate)
                    if listed < _MAX_SETS:
                        sets[listed] = poorest[m]
                        listed += 1
            if listed == before:
                break
        uppers[i], lowers[i] = upper * (1.0 + _ROUNDING) / math.log(2.0), lower / math.log(2.0)
