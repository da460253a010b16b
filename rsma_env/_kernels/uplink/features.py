"""The uplink's observation. A set's *level* is its sum rate at full power, over its size, in bit/s/Hz.

The levels decide every rate, and the least of them is the bound.
"""

import math

import numpy as np

from rsma_env._kernels.jit import borrowing_kernel, kernel
from rsma_env._kernels.rates import capacity
from rsma_env._kernels.uplink.minors import size_of, write_set_sinrs
from rsma_env._types import Array

FEATURE_BOUND = 100.0
LEAST_LEVEL = 1e-30  # stands in for a zero under a logarithm


@borrowing_kernel
def rank_users(minors: Array, users: Array) -> None:
    """Fill `users` (n, users) with them from the strongest down. Equal ones keep their order."""
    for i in range(len(minors)):
        for user in range(users.shape[1]):
            place = user
            while place > 0 and minors[i, 1 << users[i, place - 1]] < minors[i, 1 << user]:
                users[i, place] = users[i, place - 1]
                place -= 1
            users[i, place] = user


@kernel
def write_features(minors: Array, bounds: Array, users: Array, observations: Array) -> None:
    """ln(bound), then ln(level / bound) for the sets 1, 2, 3 and so on, in which bit k stands for `users[i, k]`."""
    sets = minors.shape[1]
    full = np.ones(users.shape[1])
    sinrs = np.empty(sets)
    meant = np.zeros(sets, np.int64)
    for i in range(len(minors)):
        write_set_sinrs(minors[i], full, sinrs)
        bound = max(bounds[i], LEAST_LEVEL)
        observations[i, 0] = math.log(bound)
        for place in range(users.shape[1]):
            bit = 1 << place
            for others in range(bit):
                members = meant[others] | (1 << users[i, place])
                meant[bit + others] = members
                level = capacity(sinrs[members]) / size_of(members)
                observations[i, bit + others] = math.log(max(level / bound, 1.0))
