"""A stream's rate at its SINR in torch, for Shannon's rates and for short packets.

A short stream earns nothing below a threshold of SINR, and has no gradient there. So training goes by the *extended*
rate, which falls on below zero along its tangent, and then rounds off the corner at zero. A weak stream is then drawn
upwards a little, while one that is switched off costs nothing.
"""

import math
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

_BITS_PER_NAT = 1.0 / math.log(2.0)
_SOFTNESS = 10.0  # the corner's width, over the temperature and the tangent's depth


class _Tangent(NamedTuple):
    threshold: float  # the SINR from which a stream earns something
    slope: float  # of the rate there


@cache
def _tangent(backoff: float) -> _Tangent:
    threshold = math.expm1(backoff)
    root = 1.0
    for _ in range(64):  # each turn at least halves the logarithm's error
        root = math.sqrt(threshold * (2.0 + threshold)) / (1.0 + threshold)
        threshold = math.expm1(backoff * root)
    steepness = 1.0 - backoff / ((1.0 + threshold) ** 2 * root)
    return _Tangent(threshold, _BITS_PER_NAT * steepness / (1.0 + threshold))


def extended_rate(sinr: Tensor, backoff: float) -> Tensor:
    """In bit/s/Hz. `backoff` is Q⁻¹(ε)/√n, and 0 for Shannon's rates."""
    if not backoff:
        return torch.log1p(sinr) / math.log(2.0)
    threshold, slope = _tangent(backoff)
    above = sinr.clamp(min=threshold)  # the root's gradient is infinite at 0
    dispersion_root = (above * (2.0 + above)).sqrt() / (1.0 + above)
    earned = _BITS_PER_NAT * (torch.log1p(above) - backoff * dispersion_root)
    return torch.where(sinr > threshold, earned, slope * (sinr - threshold))


def earned_rate(extended: Tensor, backoff: float, temperature: float) -> Tensor:
    """max(0, the extended rate). Above the temperature 0 it is smooth, and still 0 for a stream that is not sent."""
    if not backoff:
        return extended
    if not temperature:
        return extended.relu()
    threshold, slope = _tangent(backoff)
    depth = slope * threshold
    width = _SOFTNESS * temperature * depth
    when_silent = width * math.log1p(math.exp(-depth / width))
    return width * torch.nn.functional.softplus(extended / width) - when_silent
