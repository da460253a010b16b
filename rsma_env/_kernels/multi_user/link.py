"""The real link, as the kernels know it: imperfect cancellation, short packets and the power that is drawn.

A short stream earns nothing below a threshold of SINR, and has no gradient there. So an ascent goes by the *extended*
rate, which falls on below zero along its tangent. A stream is then either worth raising, or better switched off.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import scalar
from rsma_env._kernels.rates import Received, capacity

_BITS_PER_NAT = 1.0 / math.log(2.0)


class Link(NamedTuple):
    residue: float  # the share of the common stream's power that its cancellation leaves
    backoff: float  # Q⁻¹(ε)/√n, and 0 for Shannon's rates
    idle: float  # the circuits' share of what is drawn at the full budget, and 1 where power costs nothing
    threshold: float  # the SINR from which a stream earns something
    slope_below: float  # of the extended rate below the threshold, in nats


@scalar
def link_sinrs(received: Received, residue: float) -> tuple[float, float]:
    """A user's SINR for its private stream and for the common stream."""
    own, interference, common = received
    return own / (1.0 + interference + residue * common), common / (1.0 + interference + own)


@scalar
def _dispersion_root(sinr: float) -> float:
    """√V, in a form that keeps its digits at a low SINR."""
    return math.sqrt(sinr * (2.0 + sinr)) / (1.0 + sinr)


@scalar
def stream_rate(sinr: float, backoff: float) -> float:
    """The normal approximation, in bit/s/Hz."""
    if backoff == 0.0:
        return capacity(sinr)
    return max(capacity(sinr) - backoff * _BITS_PER_NAT * _dispersion_root(sinr), 0.0)


@scalar
def _steepness(sinr: float, backoff: float) -> float:
    return 1.0 - backoff / ((1.0 + sinr) ** 2 * _dispersion_root(sinr))


@scalar
def new_link(residue: float, backoff: float, idle: float, is_extended: bool) -> Link:
    if backoff == 0.0:
        return Link(residue, backoff, idle, 0.0, 0.0)
    threshold = math.expm1(backoff)
    for _ in range(64):  # each turn at least halves the logarithm's error
        threshold = math.expm1(backoff * _dispersion_root(threshold))
    slope = _steepness(threshold, backoff) / (1.0 + threshold)
    return Link(residue, backoff, idle, threshold, slope if is_extended else 0.0)


@scalar
def extended_rate(sinr: float, link: Link) -> tuple[float, float]:
    """The rate, and its slope as a share of that of Shannon's rate. A stream that is not sent has neither."""
    if link.backoff == 0.0:
        return (capacity(sinr) if sinr > 0.0 else 0.0), 1.0
    if sinr > link.threshold:
        return stream_rate(sinr, link.backoff), _steepness(sinr, link.backoff)
    if sinr > 0.0:
        return link.slope_below * _BITS_PER_NAT * (sinr - link.threshold), link.slope_below * (1.0 + sinr)
    return 0.0, 0.0


@scalar
def is_lossy(link: Link) -> bool:
    """Whether its rates are below Shannon's. Both causes make for many more local optima."""
    return link.residue > 0.0 or link.backoff > 0.0


@scalar
def drawn_power(spent: float, link: Link) -> float:
    """When the share `spent` of the budget is sent, beside what the full budget draws."""
    return link.idle + (1.0 - link.idle) * spent
