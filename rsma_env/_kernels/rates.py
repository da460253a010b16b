"""From received powers to the max-min-fair rate.

Searches compare *merits*, 4^rate − 1, which order designs as the rate does but need no logarithm.
"""

import math

from rsma_env._kernels.jit import scalar

_BITS_PER_NAT = 1.0 / math.log(2.0)
_ROUNDING = 1e-12  # relative

# The powers that one user receives: of its own private stream, the other private streams, the common stream.
Received = tuple[float, float, float]


@scalar
def nats(sinr: float) -> float:
    """log(1 + sinr) to the last digit. The C library's log1p takes twice as long as its log."""
    rounded = 1.0 + sinr
    return math.log(rounded) + (sinr - (rounded - 1.0)) / rounded


@scalar
def capacity(sinr: float) -> float:
    """In bit/s/Hz."""
    return nats(sinr) * _BITS_PER_NAT


@scalar
def rate_of_merit(merit: float) -> float:
    return 0.5 * capacity(merit)


@scalar
def chain(first: float, second: float) -> float:
    """The SINR whose capacity is the sum of the capacities of two SINRs."""
    return first + second + first * second


@scalar
def user_sinrs(received: Received) -> tuple[float, float]:
    """Equations (4) and (3) of Luo and Mao: a user's SINR for its private stream and for the common stream."""
    own, interference, common = received
    return own / (1.0 + interference), common / (1.0 + interference + own)


@scalar
def fair_merit(first: float, second: float, common: float) -> float:
    """min(min(R₁, R₂) + R_c, (R₁ + R₂ + R_c) / 2) as a merit, from the three SINRs."""
    helped = chain(min(first, second), common)  # the poorer user, given the whole common rate
    return chain(helped, min(helped, max(first, second)))


@scalar
def received_merit(first: Received, second: Received) -> float:
    """The common stream goes at the rate at which both users can decode it."""
    private_1, common_1 = user_sinrs(first)
    private_2, common_2 = user_sinrs(second)
    return fair_merit(private_1, private_2, min(common_1, common_2))


@scalar
def absorb_rounding(rate: float, bound: float) -> float:
    """Next to a smooth maximum a rate can round to just above its bound. A real excess is kept."""
    return bound if bound < rate <= bound * (1.0 + _ROUNDING) else rate
