"""The streams' rates of explicit precoders, for any number of users."""

import math

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_kernel, few, scalar
from rsma_env._kernels.multi_user.link import link_sinrs, stream_rate
from rsma_env._kernels.rates import Received
from rsma_env._types import Array


@scalar
def _received(channels: Array, precoders: Array, user: int) -> Received:
    users, antennas = channels.shape
    own = interference = common = 0.0
    for stream in range(few(users + 1)):
        amplitude = 0j
        for a in range(few(antennas)):
            amplitude += channels[user, a].conjugate() * precoders[stream, a]
        if stream == user:
            own = abs2(amplitude)
        elif stream == users:
            common = abs2(amplitude)
        else:
            interference += abs2(amplitude)
    return own, interference, common


@borrowing_kernel
def precoder_rates(channels: Array, precoders: Array, rates: Array, residue: float, backoff: float) -> None:
    """Fill `rates` (n, users + 1) with each private rate, then the common rate."""
    users = channels.shape[1]
    for i in range(len(channels)):
        common_sinr = math.inf
        for user in range(few(users)):
            private_sinr, decoding_sinr = link_sinrs(_received(channels[i], precoders[i], user), residue)
            rates[i, user] = stream_rate(private_sinr, backoff)
            common_sinr = min(common_sinr, decoding_sinr)
        rates[i, users] = stream_rate(common_sinr, backoff)
