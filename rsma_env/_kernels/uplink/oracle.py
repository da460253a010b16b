"""Powers and an order that attain the capacity, with at most two streams for each user and no time sharing.

The streams are placed from the last decoded to the first, in *blocks*. A block is a set of users, one stream of each,
whose target rates add up to all that they can get together over the streams placed so far. One of them, the *anchor*,
may not be split. Blocks come about in two ways:

1. The unplaced set with the lowest sum rate for each member is the next block, with that rate as everybody's target.
   The first such rate is the bound, and later ones are no lower.
2. A block of several streams falls into three when one user is split. Give its second stream the power δ, and the
   highest rate that leaves the others their targets. That is the least, over the sets S of the others, of
   F(S and δ) − targets(S). The set that has the least is decoded with this stream, and it grows with δ from none of
   the others to all. At the δ where the anchor joins it, two sets S⁻ ⊂ S⁺ both have the least. So the blocks are S⁻
   with the second stream, S⁺ less S⁻, and the rest with the first stream. Each holds one stream that may not be split.

Every step halves an interval or takes a minimum, so a tie costs only its rounding error.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_kernel, borrowing_subroutine, kernel, scalar
from rsma_env._kernels.rates import nats
from rsma_env._kernels.uplink.minors import add_noise, copy_table, size_of, write_set_sinrs
from rsma_env._types import Array

_HALVINGS = 52


class _Work(NamedTuple):
    """Scratch arrays. `table` has the streams placed so far as noise."""

    table: Array
    sending: Array  # (users,): the share that each member of the block at hand sends
    sinrs: Array  # (sets,)
    offsets: Array  # (sets,): exp(F(S and δ) − targets(S)) − 1 is offsets[S] + δ·slopes[S]
    slopes: Array
    targets: Array  # (streams,)
    blocks: Array  # (streams, 2): a stack of the members and the anchor's stream


@scalar
def best_split(minors: Array) -> float:
    """For two users: the share t of the first one's power that is decoded after the second, who does not split.

    The second one's SINR is (b + t·d) / (1 + t·a), and should be the s that earns half of the sum rate.
    """
    a = minors[1]
    b = minors[2]
    d = minors[3]
    total = a + b + d
    s = total / (1.0 + math.sqrt(1.0 + total))
    if s >= b:
        return 0.0
    if a * s - d <= b - s:
        return 1.0
    return (b - s) / (a * s - d)


@borrowing_kernel
def best_splits(minors: Array, t: Array) -> None:
    for i in range(len(minors)):
        t[i] = best_split(minors[i])


@scalar
def _lowest_user(members: int) -> int:
    return size_of((members & -members) - 1)


@scalar
def _stream_of(user: int, anchor: int) -> int:
    """In a block with that anchor. A user that is not yet split has all its power in its first stream."""
    return anchor if user == anchor >> 1 else 2 * user


@scalar
def _push(work: _Work, depth: int, members: int, anchor: int) -> int:
    work.blocks[depth, 0] = members
    work.blocks[depth, 1] = anchor
    return depth + 1


@borrowing_subroutine
def _poorest_set(work: _Work, unplaced: int) -> int:
    """It also sets the targets of its members."""
    for user in range(len(work.sending)):
        work.sending[user] = 1.0
    write_set_sinrs(work.table, work.sending, work.sinrs)
    poorest = unplaced
    level = math.inf
    for members in range(1, unplaced + 1):
        if not members & ~unplaced:
            rate = nats(work.sinrs[members]) / size_of(members)
            if rate < level:
                poorest = members
                level = rate
    for user in range(len(work.sending)):
        if poorest & (1 << user):
            work.targets[2 * user] = level
    return poorest


@borrowing_subroutine
def _write_lines(work: _Work, shares: Array, others: int, anchor: int, split: int) -> None:
    """The offset and the slope of each subset of `others`, for the second stream of the user `split`."""
    users = len(work.sending)
    for user in range(users):
        work.sending[user] = shares[_stream_of(user, anchor)]
    write_set_sinrs(work.table, work.sending, work.sinrs)
    for members in range(others + 1):
        if members & ~others:
            continue
        wanted = 0.0
        for user in range(users):
            if members & (1 << user):
                wanted += work.targets[_stream_of(user, anchor)]
        work.offsets[members] = math.expm1(nats(work.sinrs[members]) - wanted)
        work.slopes[members] = (work.sinrs[members | (1 << split)] - work.sinrs[members]) * math.exp(-wanted)


@scalar
def _least_line(work: _Work, free: int, fixed: int, power: float) -> tuple[float, int]:
    """The least height, and its set, among the sets that hold all of `fixed` and any of `free`."""
    least = work.offsets[fixed] + power * work.slopes[fixed]
    best = fixed
    some = free
    while some:
        height = work.offsets[some | fixed] + power * work.slopes[some | fixed]
        if height < least:
            least = height
            best = some | fixed
        some = (some - 1) & free
    return least, best


@borrowing_subroutine
def _joining_power(work: _Work, free: int, anchor_bit: int) -> float:
    """δ. The halving is of the rate that δ would earn if it were decoded last, which bounds what it does to others."""
    gain = work.slopes[0]
    if not gain > 0.0:
        return 0.0
    low = 0.0
    high = nats(gain)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        power = math.expm1(middle) / gain
        if _least_line(work, free, anchor_bit, power)[0] <= _least_line(work, free, 0, power)[0]:
            high = middle
        else:
            low = middle
    return min(math.expm1(high) / gain, 1.0)


@borrowing_subroutine
def _split_block(work: _Work, shares: Array, depth: int, members: int, anchor: int) -> int:
    """Push its three parts, so that the one decoded last is on top. Returns the stack's depth."""
    anchor_bit = 1 << (anchor >> 1)
    split = _lowest_user(members ^ anchor_bit)
    others = members ^ (1 << split)
    free = others ^ anchor_bit
    _write_lines(work, shares, others, anchor, split)

    power = _joining_power(work, free, anchor_bit)
    height, without_anchor = _least_line(work, free, 0, power)
    _, with_anchor = _least_line(work, free, anchor_bit, power)
    smaller = with_anchor & without_anchor  # the sets that have the least are closed under both operations
    larger = with_anchor | without_anchor

    shares[2 * split] = 1.0 - power
    shares[2 * split + 1] = power
    work.targets[2 * split + 1] = nats(height)
    work.targets[2 * split] -= nats(height)
    depth = _push(work, depth, members ^ larger, 2 * split)
    depth = _push(work, depth, larger ^ smaller, anchor)
    return _push(work, depth, smaller | (1 << split), 2 * split + 1)


@borrowing_subroutine
def _attain(work: _Work, shares: Array, order: Array) -> None:
    """For one channel, whose minors are in `work.table`."""
    for stream in range(len(shares)):
        shares[stream] = 0.0 if stream & 1 else 1.0
    unplaced = len(work.table) - 1
    place = len(order)
    while unplaced:
        poorest = _poorest_set(work, unplaced)
        unplaced ^= poorest
        whole = _lowest_user(poorest)
        depth = _push(work, 0, poorest, 2 * whole)
        while depth:
            depth -= 1
            members = work.blocks[depth, 0]
            anchor = work.blocks[depth, 1]
            if size_of(members) > 1:
                depth = _split_block(work, shares, depth, members, anchor)
                continue
            if anchor == 2 * whole:  # its empty second stream comes next to it
                place -= 1
                order[place] = anchor + 1
            place -= 1
            order[place] = anchor
            add_noise(work.table, anchor >> 1, shares[anchor])


@kernel
def attain_capacity(minors: Array, shares: Array, order: Array) -> None:
    """Every user sends its whole budget. Once the lowest rate is the bound, the next lowest is as high as it can be."""
    sets = minors.shape[1]
    streams = shares.shape[1]
    work = _Work(
        np.empty(sets),
        np.empty(streams // 2),
        np.empty(sets),
        np.empty(sets),
        np.empty(sets),
        np.empty(streams),
        np.empty((streams, 2), np.int64),
    )
    for i in range(len(minors)):
        copy_table(minors[i], work.table)
        _attain(work, shares[i], order[i])
