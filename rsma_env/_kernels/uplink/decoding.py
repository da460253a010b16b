"""The rates of streams that are decoded one after another, and the actions that stand for them.

Stream s of user k has the number 2k + s. `shares` (n, 2·users) are the streams' parts of their user's budget, and an
`order` lists the streams from the first decoded to the last.
"""

import math

import numpy as np

from rsma_env._kernels.jit import borrowing_kernel, kernel, scalar
from rsma_env._kernels.rates import capacity, nats
from rsma_env._kernels.uplink.minors import add_noise, copy_table, gain_of
from rsma_env._types import Array

NUMBERS_A_USER = 4  # of the action "streams"
_POWER, _SPLIT, _PRIORITIES = range(3)
_FAINT = 1e-200  # below this SNR, a share of the rate is that share of the power


@kernel
def decode(minors: Array, shares: Array, order: Array, rates: Array) -> None:
    """Fill `rates` (n, 2·users) with each stream's, in bit/s/Hz."""
    table = np.empty(minors.shape[1])
    for i in range(len(minors)):
        copy_table(minors[i], table)
        for place in range(order.shape[1] - 1, -1, -1):
            stream = order[i, place]
            rates[i, stream] = capacity(shares[i, stream] * gain_of(table, stream >> 1))
            add_noise(table, stream >> 1, shares[i, stream])


@scalar
def _power_share(rate_share: float, snr: float) -> float:
    """The share of a power with this SNR that alone would earn that share of its rate."""
    if snr < _FAINT or rate_share == 1.0:
        return rate_share
    return min(math.expm1(rate_share * nats(snr)) / snr, 1.0)


@scalar
def _rate_share(power_share: float, snr: float) -> float:
    if snr < _FAINT:
        return power_share
    return min(nats(power_share * snr) / nats(snr), 1.0)


@scalar
def _priority(actions: Array, i: int, stream: int) -> float:
    return actions[i, np.uint64(NUMBERS_A_USER * (stream >> 1) + _PRIORITIES + (stream & 1))]


@borrowing_kernel
def read_actions(minors: Array, actions: Array, shares: Array, order: Array) -> None:
    """The highest priority is decoded first. Of equal ones, that of the stream with the lower number is."""
    streams = order.shape[1]
    for i in range(len(minors)):
        for user in range(streams // 2):
            snr = minors[i, 1 << user]
            sent = _power_share(actions[i, NUMBERS_A_USER * user + _POWER], snr)
            second = _power_share(actions[i, NUMBERS_A_USER * user + _SPLIT], sent * snr)
            shares[i, 2 * user] = sent * (1.0 - second)
            shares[i, 2 * user + 1] = sent * second
        for stream in range(streams):
            own = _priority(actions, i, stream)
            place = 0
            for other in range(stream):
                place += _priority(actions, i, other) >= own
            for other in range(stream + 1, streams):
                place += _priority(actions, i, other) > own
            order[i, place] = stream


@borrowing_kernel
def write_actions(minors: Array, shares: Array, order: Array, actions: Array) -> None:
    """The inverse of `read_actions`, with evenly spaced priorities."""
    streams = order.shape[1]
    for i in range(len(minors)):
        for user in range(streams // 2):
            snr = minors[i, 1 << user]
            sent = min(shares[i, 2 * user] + shares[i, 2 * user + 1], 1.0)
            second = min(shares[i, 2 * user + 1] / sent, 1.0) if sent > 0.0 else 0.0
            actions[i, NUMBERS_A_USER * user + _POWER] = _rate_share(sent, snr)
            actions[i, NUMBERS_A_USER * user + _SPLIT] = _rate_share(second, sent * snr)
        for place in range(streams):
            stream = order[i, place]
            actions[i, NUMBERS_A_USER * (stream >> 1) + _PRIORITIES + (stream & 1)] = 1.0 - (place + 0.5) / streams
