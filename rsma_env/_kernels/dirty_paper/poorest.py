"""Of all sets of users, the one of each size with the least rate.

The sets are visited depth first. Adding a user is a pivot on the parent's Schur complement, which takes a few
operations on average. Rates are compared as SINRs, exp(f) − 1, and so need no logarithm.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import few, scalar
from rsma_env._kernels.multi_user.linear import inner, scaled
from rsma_env._kernels.rates import chain
from rsma_env._types import Array


class Poorest(NamedTuple):
    """Indexed by the size of the set."""

    members: Array
    sinrs: Array


class Walk(NamedTuple):
    """The way from the empty set to the present one, indexed by the size of each set on it."""

    added: Array  # the user who joins next
    sinrs: Array
    grams: Array  # the upper triangle of the later users' Gram matrix, whitened against the set


@scalar
def find_poorest(channels: Array, powers: Array, walk: Walk, poorest: Poorest) -> None:
    users = len(channels)
    grams = walk.grams
    walk.sinrs[0] = 0.0
    for j in range(few(users)):
        poorest.sinrs[j + 1] = math.inf
        for k in range(j, users):
            grams[0, j, k] = scaled(inner(channels, j, channels, k), math.sqrt(powers[j]) * math.sqrt(powers[k]))

    size = user = members = 0
    while size > 0 or user < users:
        if user == users:  # nobody is left to add, so the last member makes way for the user after it
            size -= 1
            members ^= 1 << walk.added[size]
            user = walk.added[size] + 1
            continue

        sinr = max(grams[size, user, user].real, 0.0)
        for j in range(user + 1, users):
            factor = scaled(grams[size, user, j].conjugate(), 1.0 / (1.0 + sinr))
            for k in range(j, users):
                grams[size + 1, j, k] = grams[size, j, k] - factor * grams[size, user, k]
        walk.added[size] = user
        walk.sinrs[size + 1] = chain(walk.sinrs[size], sinr)
        members |= 1 << user
        size += 1
        user += 1

        if walk.sinrs[size] < poorest.sinrs[size]:
            poorest.sinrs[size] = walk.sinrs[size]
            poorest.members[size] = members
