"""The dirty-paper bound, from the dual uplink.

With uplink powers q that sum to 1, a set S of users can have the rate f(S) = log det(I + Σ_{k∈S} q_k h_k h_kᴴ) in all,
which is concave in q. Both objectives are at most the maximum over q of a *mixture* Σ y_S f(S)/|S|.

- For the weighted sum rate, the sets are the first 1, 2, … users by falling weight, and the weights give y.
- The max-min rate is the least f(S)/|S| of all sets, so any y that sums to 1 will do. A few sets are listed and their
  least rate is maximised. Those that these powers leave poorer join the list, until there is none.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.dirty_paper.interior_point import GAP, Uplink, maximise
from rsma_env._kernels.dirty_paper.poorest import Poorest, Walk, find_poorest
from rsma_env._kernels.dirty_paper.sets import Sets
from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import borrowing_kernel, few, scalar
from rsma_env._kernels.multi_user.linear import falling_order, reduce_to_span, squared_norm
from rsma_env._kernels.rates import nats
from rsma_env._types import Array

_ROUNDING = 1e-12  # the bound is raised by this share, so that rounding cannot take it below the capacity
_MAX_SETS = 256  # a full list leaves the bound valid, but looser


class Room(NamedTuple):
    """What `bounds` works in."""

    priorities: Array
    order: Array  # of the users
    basis: Array  # of their span
    reduced: Array  # the channels in it
    whitened: Array
    system: Array
    uplink: Uplink
    sets: Sets
    poorest: Poorest
    walk: Walk


def new_room(users: int, antennas: int) -> Room:
    size = min(users, antennas)
    uplink = Uplink(powers=np.empty(users), slopes=np.empty(users), prices=np.empty(users), price_steps=np.empty(users))
    sets = Sets(
        members=np.empty(_MAX_SETS, np.int64),
        mix=np.empty(_MAX_SETS),
        rates=np.empty(_MAX_SETS),
        slopes=np.empty((_MAX_SETS, users + 1)),
        slacks=np.empty(_MAX_SETS),
        mix_steps=np.empty(_MAX_SETS),
        slack_steps=np.empty(_MAX_SETS),
    )
    poorest = Poorest(members=np.empty(users + 1, np.int64), sinrs=np.empty(users + 1))
    walk = Walk(
        added=np.empty(users, np.int64),
        sinrs=np.empty(users + 1),
        grams=np.empty((users + 1, users, users), np.complex128),
    )
    return Room(
        priorities=np.empty(users),
        order=np.empty(users, np.int64),
        basis=np.empty((size, antennas), np.complex128),
        reduced=np.empty((users, size), np.complex128),
        whitened=np.empty((users, size), np.complex128),
        system=np.empty((users + 2, users + 3)),
        uplink=uplink,
        sets=sets,
        poorest=poorest,
        walk=walk,
    )


@scalar
def _list_first_sets(weights: Array, order: Array, sum_rate: bool, sets: Sets) -> int:
    """List the sets of the first 1, 2, … users, but for those that add nothing to the sum rate. Returns how many."""
    users = len(order)
    count = 0
    for k in range(few(users)):
        next_weight = weights[order[k + 1]] if k + 1 < users else 0.0
        drop = weights[order[k]] - next_weight
        if drop > 0.0 or not sum_rate:
            sets.members[count] = (2 << k) - 1
            sets.mix[count] = drop * (k + 1)
            count += 1
    return count


@scalar
def _set_first_powers(channels: Array, sum_rate: bool, powers: Array) -> bool:
    """Equal, or for max-min equal as received. False if that cannot be, since a user has no channel."""
    total = 0.0
    for k in range(few(len(powers))):
        powers[k] = 1.0 if sum_rate else 1.0 / squared_norm(channels, k)
        total += powers[k]
    for k in range(few(len(powers))):
        powers[k] /= total
    return total < math.inf


@scalar
def _list_poorer_sets(poorest: Poorest, least_rate: float, members: Array, count: int) -> tuple[int, float]:
    """Add to the `count` listed sets those below their `least_rate`. Returns the new count and least rate."""
    users = len(poorest.members) - 1
    enough = least_rate * (1.0 - GAP)
    for size in range(1, users):
        rate = nats(poorest.sinrs[size]) / size
        is_new = rate < enough
        for i in range(few(count)):
            is_new &= members[i] != poorest.members[size]
        if is_new:
            least_rate = min(least_rate, rate)
            if count < _MAX_SETS:
                members[count] = poorest.members[size]
                count += 1
    return count, least_rate


@borrowing_kernel
def bounds(
    channels: Array, snr_db: Array, weights: Array, uppers: Array, lowers: Array, sum_rate: bool, room: Room
) -> None:
    """Fill `uppers` with the bound and `lowers` with a value that dirty-paper coding attains, in bit/s/Hz."""
    users = channels.shape[1]
    priorities, order, basis, reduced, whitened, system, uplink, sets, poorest, walk = room

    for i in range(len(channels)):
        for k in range(few(users)):
            priorities[k] = weights[i, k] if sum_rate else -squared_norm(channels[i], k)
        falling_order(priorities, order)
        reduce_to_span(channels[i], order, math.sqrt(from_db(snr_db[i])), basis, reduced)
        count = _list_first_sets(weights[i], order, sum_rate, sets)

        upper = lower = 0.0
        is_open = _set_first_powers(reduced, sum_rate, uplink.powers)
        while is_open:
            upper, lower = maximise(reduced, sets, count, sum_rate, uplink, system, whitened)
            count_before = count
            if not sum_rate:
                find_poorest(reduced, uplink.powers, walk, poorest)
                count, lower = _list_poorer_sets(poorest, lower, sets.members, count)
            is_open = count > count_before
        uppers[i] = upper * (1.0 + _ROUNDING) / math.log(2.0)
        lowers[i] = lower / math.log(2.0)
