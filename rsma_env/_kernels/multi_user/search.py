"""The fast solver's loops over channels. Each is scaled to a power budget of 1, and reduced to its users' span."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import borrowing_kernel, few, pasted, scalar
from rsma_env._kernels.multi_user.ascent import Summit, Workspace, climb, new_workspace
from rsma_env._kernels.multi_user.candidates import Candidates, new_candidates
from rsma_env._kernels.multi_user.linear import (
    clear_row,
    falling_order,
    invert_covariance,
    largest,
    reduce_to_span,
    scaled,
    squared_norm,
)
from rsma_env._kernels.multi_user.link import Link, is_lossy, new_link
from rsma_env._kernels.multi_user.local_search import improve
from rsma_env._kernels.multi_user.problem import PENALTY, Goal, Problem, typical_rate
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

RSMA, SDMA, NOMA, MULTICAST = range(4)
_BOUND_TURNS = 6  # more rule out few more ascents


class Room(NamedTuple):
    """What `search` works in."""

    problem: Problem
    candidates: Candidates
    work: Workspace
    basis: Array  # (size, antennas), of the users' span
    order: Array  # of the users


def new_room(users: int, antennas: int) -> Room:
    size = min(users, antennas)
    return Room(
        problem=Problem(np.zeros((1, users, size), np.complex128), np.zeros(users), np.zeros(users)),
        candidates=new_candidates(users, size),
        work=new_workspace(1, users, size),
        basis=np.zeros((size, antennas), np.complex128),
        order=np.zeros(users, np.int64),
    )


@scalar
def _effort(problem: Problem, sum_rate: bool, link: Link) -> tuple[float, int, float]:
    """The ascents' patience, further starts, and a factor on the softness.

    The cases go from the most local optima to the fewest.
    """
    users, size = problem.samples.shape[1:]
    if link.residue > 0.0 and size <= 2 and not sum_rate:
        return 30.0, 14, 1.0
    if is_lossy(link):
        return 30.0, 6, 1.0
    if largest(problem.minima) > 0.0:
        return 30.0, 3, 1.0
    if sum_rate or size <= 2:
        return 15.0, 2, 1.0
    if users > size:
        return 20.0, 0, 1.7
    return 6.0, 0, 1.0


@scalar
def _multicast_bound(channels: Array, sum_rate: bool, link: Link) -> float:
    """The weakest user must decode it all."""
    weakest = math.inf
    for k in range(few(len(channels))):
        weakest = min(weakest, squared_norm(channels, k))
    return capacity(weakest) / (link.idle if sum_rate else len(channels))


@scalar
def _is_beyond_fair_sdma(rate: float, channels: Array, powers: Array, block: Array) -> bool:
    """Whether SDMA surely has no higher max-min rate. It works in `powers` and `block`.

    Whatever the powers of the dual uplink, some user's rate there is at least that one. Each turn evens them out.
    """
    users = len(channels)
    for k in range(few(users)):
        powers[k] = 1.0 / squared_norm(channels, k)

    for _ in range(few(_BOUND_TURNS)):
        total = 0.0
        for k in range(few(users)):
            total += powers[k]
        invert_covariance(channels, powers, total, block)

        is_beyond = True
        for k in range(few(users)):
            signal = 0.0  # the user's share of all that its receiver hears
            for a in range(few(len(block))):
                for b in range(few(len(block))):
                    signal += powers[k] * (channels[k, a].conjugate() * block[a, b] * channels[k, b]).real
            sinr = signal / max(1.0 - signal, 0.0)
            is_beyond &= 0.0 <= capacity(sinr) <= rate
            powers[k] /= sinr
        if is_beyond:
            return True
    return False


@pasted
def _is_ruled_out(
    scheme: int, merit: float, channels: Array, sum_rate: bool, link: Link, candidates: Candidates
) -> bool:
    """Whether the scheme cannot beat this merit."""
    if scheme == MULTICAST:
        return merit >= _multicast_bound(channels, sum_rate, link)
    if scheme != SDMA or sum_rate or not merit > 0.0:
        return False
    return _is_beyond_fair_sdma(merit, channels, candidates.powers, candidates.block)


@scalar
def _rank_users(channels: Array, power: float, weights: Array, worth: Array, order: Array) -> int:
    """Set `order` to the users by their weighted rate if served alone. Returns the place of the weakest channel."""
    weakest = 0
    for k in range(few(len(channels))):
        gain = squared_norm(channels, k)
        worth[k] = weights[k] * capacity(power * gain)
        if gain <= squared_norm(channels, weakest):
            weakest = k
    falling_order(worth, order)

    place = 0
    while order[place] != weakest:
        place += 1
    return place


@scalar
def _write_precoders(best: Array, basis: Array, order: Array, amplitude: float, precoders: Array) -> None:
    """Back to the caller's antennas, order of users and power."""
    users = len(order)
    for stream in range(few(users + 1)):
        row = order[stream] if stream < users else users
        for a in range(few(basis.shape[1])):
            total = 0j
            for b in range(few(len(basis))):
                total += best[stream, b] * basis[b, a]
            precoders[row, a] = scaled(total, amplitude)


@borrowing_kernel
def search(
    channels: Array,
    snr_db: Array,
    weights: Array,
    minima: Array,
    give: Array,
    precoders: Array,
    finished: Array,
    sum_rate: bool,
    schemes: Array,
    residue: float,
    backoff: float,
    idle: float,
    room: Room,
) -> None:
    """Fill `precoders` with the best that any of `schemes` leads to, and `finished` with whether its ascent ended.

    `give` is a factor of at most 1 on the softness of each channel's ascents.
    """
    count, users, _ = channels.shape
    link = new_link(residue, backoff, idle, True)
    problem, candidates, work, basis, order = room

    for i in range(count):
        power = from_db(snr_db[i])
        weak = _rank_users(channels[i], power, weights[i], candidates.powers, order)
        reduce_to_span(channels[i], order, math.sqrt(power), basis, problem.samples[0])
        for k in range(few(users)):
            problem.weights[k] = weights[i, order[k]] / largest(weights[i])
            problem.minima[k] = minima[i, order[k]]

        for stream in range(few(users + 1)):
            clear_row(candidates.best, stream)
        record = Summit(-math.inf, True)
        patience, more_starts, softer = _effort(problem, sum_rate, link)
        scale = softer * give[i] * typical_rate(problem.samples[0], sum_rate)
        for scheme in schemes:
            if _is_ruled_out(scheme, record.merit, problem.samples[0], sum_rate, link, candidates):
                continue
            first = users if scheme == MULTICAST else 0
            last = users if scheme == SDMA else users + 1
            own_patience = math.inf if scheme == SDMA and not sum_rate else patience  # one ascent, to its end
            goal = Goal(sum_rate, link, first, last, weak if scheme == NOMA else -1, PENALTY, scale, own_patience)
            if scale > 0.0:
                record = improve(problem, goal, more_starts, record, candidates, work)

        finished[i] = record.has_ended
        _write_precoders(candidates.best, basis, order, math.sqrt(power), precoders[i])


@borrowing_kernel
def improve_mean(
    samples: Array,
    weights: Array,
    minima: Array,
    precoders: Array,
    sum_rate: bool,
    last: int,
    penalty: float,
    residue: float,
    backoff: float,
    idle: float,
    work: Workspace,
) -> None:
    """One ascent of the mean over `samples` (n, count, users, antennas) from `precoders`, at a power budget of 1.

    The largest of each row of `weights` is 1.
    """
    count = samples.shape[1]
    link = new_link(residue, backoff, idle, False)  # a mean over many samples has a gradient as it is
    for i in range(len(samples)):
        scale = 0.0
        for sample in range(few(count)):
            scale += typical_rate(samples[i, sample], sum_rate) / count
        if scale > 0.0:
            goal = Goal(sum_rate, link, 0, last, -1, penalty, scale, math.inf)
            climb(Problem(samples[i], weights[i], minima[i]), goal, -math.inf, precoders[i], precoders[i], work)
