"""The rates of sets of users on the dual uplink, and their derivatives. A set is a bit mask, with bit k for user k."""

import math
from typing import NamedTuple

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.linear import copy_rows, inner, scaled, squared_norm
from rsma_env._kernels.rates import nats
from rsma_env._types import Array


class Sets(NamedTuple):
    """A list of sets with room to grow. Only its first `count` rows are in use."""

    members: Array
    mix: Array  # y_S, the set's weight in the mixture
    rates: Array  # f(S)/|S|, in nats
    slopes: Array  # (sets, users + 1): of the rate less the level, in the log of each power and then in the level
    slacks: Array  # how far the rate is to lie above the level
    mix_steps: Array
    slack_steps: Array


@scalar
def _size_of(members: int) -> int:
    size = 0
    while members:
        size += members & 1
        members >>= 1
    return size


@scalar
def _whiten(channels: Array, powers: Array, members: int) -> float:
    """Whiten `channels` against the signals of `members`, and return the rate that those add, in nats.

    Working on the square root of the covariance keeps the noise from being rounded away at a high SNR.
    """
    users, size = channels.shape
    rate = 0.0
    for j in range(few(users)):
        gain = squared_norm(channels, j) if members & (1 << j) else 0.0
        if gain > 0.0:
            rate += nats(powers[j] * gain)
            root = math.sqrt(1.0 + powers[j] * gain)
            for k in range(few(users)):
                if k != j:
                    overlap = scaled(inner(channels, j, channels, k), powers[j] / (root * (1.0 + root)))
                    for a in range(few(size)):
                        channels[k, a] -= overlap * channels[j, a]
            for a in range(few(size)):
                channels[j, a] = scaled(channels[j, a], 1.0 / root)
    return rate


@scalar
def measure_sets(channels: Array, powers: Array, sets: Sets, count: int, curvature: Array, whitened: Array) -> None:
    """Fill in the sets' rates and slopes, and add the mixture's downward curvature to `curvature`."""
    previous = 0
    rate = 0.0
    for i in range(few(count)):
        members = sets.members[i]
        if i == 0 or previous & ~members:  # otherwise it holds the set before it, and goes on from there
            copy_rows(channels, whitened)
            previous = 0
            rate = 0.0
        rate += _whiten(whitened, powers, members & ~previous)
        previous = members

        share = 1.0 / _size_of(members)
        sets.rates[i] = rate * share
        for j in range(few(len(channels))):
            if not members & (1 << j):
                sets.slopes[i, j] = 0.0
                continue
            sets.slopes[i, j] = share * powers[j] * squared_norm(whitened, j)
            for k in range(few(j + 1)):
                if members & (1 << k):
                    overlap = abs2(inner(whitened, j, whitened, k))
                    curvature[j, k] += sets.mix[i] * share * powers[j] * powers[k] * overlap
                    curvature[k, j] = curvature[j, k]
