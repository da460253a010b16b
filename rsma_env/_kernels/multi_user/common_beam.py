"""A common beam to start from. Its local optima differ in the phases at which the users hear it.

Each try is a few sweeps of Hildreth's method from random phases, on the least power that gives every user an amplitude
of 1. Channels are scaled by each user's noise and interference, and the beam is a mix of them.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, scalar, subroutine
from rsma_env._kernels.multi_user.linear import clear_row, inner, scaled, set_power, squared_norm
from rsma_env._types import Array

_SWEEPS = 8  # enough to rank the tries. The ascent does the rest
_ALIKE = 0.8  # the squared overlap above which two common beams lead to one optimum


class Mixing(NamedTuple):
    """What `common_beam` works in."""

    scales: Array
    gram: Array  # of the scaled channels
    present: Array  # the amplitude at which each user hears the present beam
    heard: Array  # and the tried one
    mix: Array
    best_mix: Array


@subroutine
def new_mixing(users: int) -> Mixing:
    return Mixing(
        scales=np.zeros(users),
        gram=np.zeros((users, users), np.complex128),
        present=np.zeros(users, np.complex128),
        heard=np.zeros(users, np.complex128),
        mix=np.zeros(users, np.complex128),
        best_mix=np.zeros(users, np.complex128),
    )


@scalar
def fixed_draw(seed: int, index: int) -> float:
    """A fixed number in [0, 1) that looks random."""
    state = (seed * 7919 + index * 104_729 + 12_345) % 2_147_483_647
    for _ in range(3):
        state = (state * state + 48_271) % 2_147_483_647
    return state / 2_147_483_647


@scalar
def _prepare(channels: Array, precoders: Array, work: Mixing) -> None:
    users = len(channels)
    for k in range(users):
        noise = 1.0
        for stream in range(users):
            noise += abs2(inner(channels, k, precoders, stream))
        work.scales[k] = 1.0 / math.sqrt(noise)
        work.present[k] = scaled(inner(channels, k, precoders, users), work.scales[k])
        for j in range(k + 1):
            work.gram[k, j] = scaled(inner(channels, j, channels, k), work.scales[j] * work.scales[k])
            work.gram[j, k] = work.gram[k, j].conjugate()


@scalar
def _try_phases(attempt: int, gram: Array, mix: Array, heard: Array) -> None:
    users = len(mix)
    for k in range(users):
        mix[k] = heard[k] = 0.0

    for sweep in range(_SWEEPS):
        for k in range(users):
            gain = gram[k, k].real
            if not gain > 0.0:
                continue
            per_gain = 1.0 / gain
            others = heard[k] - scaled(mix[k], gain)
            if sweep == 0 or others == 0.0:
                drawn = complex(fixed_draw(attempt, k) - 0.5, fixed_draw(attempt, users + k) - 0.5)
                wanted = scaled(drawn, 2.0 * per_gain)
            elif abs2(others) < 1.0:  # in phase with what the others' parts deliver, and just enough to reach 1
                wanted = scaled(others, (1.0 / math.sqrt(abs2(others)) - 1.0) * per_gain)
            elif mix[k] == 0.0:
                continue
            else:
                wanted = 0j
            change = wanted - mix[k]
            mix[k] = wanted
            for j in range(users):
                heard[j] += change * gram[k, j]


@scalar
def _weakest(amplitudes: Array) -> float:
    least = math.inf
    for amplitude in amplitudes:
        least = min(least, abs2(amplitude))
    return least


@scalar
def _overlap(mix: Array, amplitudes: Array) -> complex:
    """The inner product of the mixed beam and the beam that is heard at `amplitudes`."""
    total = 0j
    for k in range(len(mix)):
        total += mix[k].conjugate() * amplitudes[k]
    return total


@borrowing_subroutine
def common_beam(
    channels: Array, seed: int, tries: int, elsewhere: bool, power: float, precoders: Array, work: Mixing
) -> float:
    """Set the best of `tries` common beams for the private ones, or with `elsewhere` the best unlike the present one.

    Returns its least SINR over the present beam's.
    """
    users, size = channels.shape
    _prepare(channels, precoders, work)
    present_power = squared_norm(precoders, users)

    best = -1.0
    for attempt in range(seed * tries, (seed + 1) * tries):
        _try_phases(attempt, work.gram, work.mix, work.heard)
        spent = _overlap(work.mix, work.heard).real
        least_sinr = _weakest(work.heard) / spent
        is_alike = elsewhere and abs2(_overlap(work.mix, work.present)) > _ALIKE * spent * present_power
        if least_sinr > best and not is_alike:
            best = least_sinr
            for k in range(users):
                work.best_mix[k] = scaled(work.mix[k], work.scales[k])

    if best >= 0.0:
        clear_row(precoders, users)
        for a in range(size):
            for k in range(users):
                precoders[users, a] += work.best_mix[k] * channels[k, a]
    set_power(precoders, users, power)
    return best / (_weakest(work.present) / present_power)
