"""NOMA: one stream for each user, decoded in the best order. Here an `order` lists users, the first decoded first."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, kernel, scalar
from rsma_env._kernels.rates import nats
from rsma_env._kernels.uplink.minors import size_of, write_set_sinrs
from rsma_env._types import Array

_PRECISION = 1e-10  # of the rate, relative


class _Search(NamedTuple):
    """A partial order, which grows from the user decoded last. All but `tables` have one entry for each depth."""

    tables: Array  # (users + 1, sets): with the users before that depth as noise. Only sets of the others are kept
    waiting: Array  # the set of the users that have no place before that depth
    users: Array
    shares: Array


@borrowing_subroutine
def _order_at_full_power(sinrs: Array, order: Array) -> float:
    """Who does best against all the others is decoded first, and so on. Returns the lowest SINR.

    That is the best order, since moving a user to the front only helps the users that it passes.
    """
    waiting = len(sinrs) - 1
    lowest = math.inf
    for place in range(len(order)):
        best = -1
        for user in range(len(order)):
            if waiting & (1 << user) and (best < 0 or sinrs[waiting ^ (1 << user)] < sinrs[waiting ^ (1 << best)]):
                best = user
        order[place] = best
        rest = waiting ^ (1 << best)
        lowest = min(lowest, (sinrs[waiting] - sinrs[rest]) / (1.0 + sinrs[rest]))
        waiting = rest
    return lowest


@kernel
def order_at_full_power(minors: Array, order: Array) -> None:
    full = np.ones(order.shape[1])
    sinrs = np.empty(minors.shape[1])
    for i in range(len(minors)):
        write_set_sinrs(minors[i], full, sinrs)
        _order_at_full_power(sinrs, order[i])


@borrowing_subroutine
def _extend(search: _Search, depth: int, sinr: float) -> bool:
    """Give the user at this depth the least power that earns `sinr`. False if that leaves the rest too little."""
    bit = 1 << search.users[depth]
    before = search.tables[depth]
    after = search.tables[depth + 1]
    if not sinr * before[0] <= before[bit]:
        return False
    share = sinr * before[0] / before[bit] if sinr > 0.0 else 0.0
    rest = search.waiting[depth] ^ bit
    search.shares[depth] = share
    search.waiting[depth + 1] = rest

    after[0] = before[0] + share * before[bit]
    together = 0.0
    some = rest
    while some:
        after[some] = before[some] + share * before[some | bit]
        together += after[some]
        if not some & (some - 1) and after[some] < sinr * after[0]:  # a user that even alone falls short
            return False
        some = (some - 1) & rest
    needed = 0.0
    for _ in range(size_of(rest)):
        needed += sinr * (1.0 + needed)
    return together >= needed * after[0]


@scalar
def _reach(search: _Search, sinr: float) -> int:
    """The first depth at which a whole order fails to give everybody `sinr`, or its length."""
    for depth in range(len(search.users)):
        if not _extend(search, depth, sinr):
            return depth
    return len(search.users)


@borrowing_subroutine
def _raise(search: _Search, low: float, high: float, shares: Array, order: Array) -> float:
    """Keep the order at hand, with the powers of its highest rate from `low` to `high`. Returns a rate just above."""
    users = len(order)
    for depth in range(users):
        order[users - 1 - depth] = search.users[depth]
    rate = low
    while True:
        if _reach(search, math.expm1(rate)) == users:
            low = rate
            for depth in range(users):
                shares[search.users[depth]] = search.shares[depth]
        else:
            high = rate
        if not high - low > _PRECISION * high:
            return high * (1.0 + _PRECISION)
        rate = 0.5 * (low + high)


@scalar
def _next_user(search: _Search, depth: int) -> bool:
    for user in range(search.users[depth] + 1, len(search.users)):
        if search.waiting[depth] & (1 << user):
            search.users[depth] = user
            return True
    return False


@borrowing_subroutine
def _search_orders(search: _Search, rate: float, bound: float, shares: Array, order: Array) -> None:
    """Go through all orders that beat `rate`, which rises on the way. What fails at one rate fails at a higher."""
    last = len(order) - 1
    sinr = math.expm1(rate)
    depth = 0
    search.users[0] = -1
    while depth >= 0 and rate < bound:
        if not _next_user(search, depth):
            depth -= 1
        elif not _extend(search, depth, sinr):
            continue
        elif depth < last:
            depth += 1
            search.users[depth] = -1
        else:
            rate = _raise(search, rate, bound, shares, order)
            sinr = math.expm1(rate)
            depth = min(_reach(search, sinr), last)


@kernel
def control_power(minors: Array, shares: Array, order: Array) -> None:
    """The best order and each user's share of its budget, (n, users), by branch and bound."""
    sets = minors.shape[1]
    users = order.shape[1]
    full = np.ones(users)
    sinrs = np.empty(sets)
    search = _Search(
        np.empty((users + 1, sets)), np.empty(users + 1, np.int64), np.empty(users, np.int64), np.empty(users)
    )
    search.waiting[0] = sets - 1
    for i in range(len(minors)):
        write_set_sinrs(minors[i], full, sinrs)
        bound = math.inf
        search.tables[0, 0] = 1.0
        for members in range(1, sets):
            search.tables[0, members] = minors[i, members]
            bound = min(bound, nats(sinrs[members]) / size_of(members))
        for user in range(users):
            shares[i, user] = 1.0
        lowest = max(_order_at_full_power(sinrs, order[i]), 0.0)
        _search_orders(search, nats(lowest) * (1.0 + _PRECISION), bound, shares[i], order[i])
