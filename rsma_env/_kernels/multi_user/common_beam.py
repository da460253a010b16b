"""A common beam to start from. Its local optima differ in the phases at which the users hear it.

Each try is a few sweeps of Hildreth's method from random phases, on the least power that gives every user an amplitude
of 1. Channels are scaled by each user's noise and interference, and the beam is a mix of them.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, few, scalar
from rsma_env._kernels.multi_user.linear import clear_row, inner, plus_product, scaled, set_power, squared_norm
from rsma_env._types import Array

_SWEEPS = 8  # enough to rank the tries. The ascent does the rest
_ALIKE = 0.8  # the squared overlap above which two common beams lead to one optimum


class Mixing(NamedTuple):
    """What `common_beam` works in."""

    scales: Array
    gram: Array  # of the scaled channels
    present: Array  # the amplitude at which each user hears the present beam
    heard: Array  # and the tried one
    mixes: Array  # (tries, users)


def new_mixing(users: int, most_tries: int) -> Mixing:
    return Mixing(
        scales=np.zeros(users),
        gram=np.zeros((users, users), np.complex128),
        present=np.zeros(users, np.complex128),
        heard=np.zeros(users, np.complex128),
        mixes=np.zeros((most_tries, users), np.complex128),
    )


@scalar
def fixed_draw(seed: int, index: int) -> float:
    """A fixed number in [0, 1) that looks random."""
    state = (seed * 7919 + index * 104_729 + 12_345) % 2_147_483_647
    for _ in range(few(3)):
        state = (state * state + 48_271) % 2_147_483_647
    return state / 2_147_483_647


@scalar
def _prepare(channels: Array, precoders: Array, work: Mixing) -> None:
    users = len(channels)
    for k in range(few(users)):
        noise = 1.0
        for stream in range(few(users)):
            noise += abs2(inner(channels, k, precoders, stream))
        work.scales[k] = 1.0 / math.sqrt(noise)
        work.present[k] = scaled(inner(channels, k, precoders, users), work.scales[k])
        for j in range(few(k + 1)):
            work.gram[j, k] = scaled(inner(channels, j, channels, k), work.scales[j] * work.scales[k])
            work.gram[k, j] = work.gram[j, k].conjugate()


@scalar
def _heard(gram: Array, user: int, mixes: Array, attempt: int) -> complex:
    """The amplitude at which the user hears the beam of one try."""
    total = 0j
    for j in range(few(len(gram))):
        total = plus_product(total, gram[user, j], mixes[attempt, j])
    return total


@scalar
def _try_phases(seed: int, tries: int, gram: Array, mixes: Array) -> None:
    """The tries take turns in the innermost loop. Each step of one waits for its last, and they fill that time."""
    users = len(gram)
    for sweep in range(few(_SWEEPS)):
        for k in range(few(users)):
            gain = gram[k, k].real
            per_gain = 1.0 / gain if gain > 0.0 else 0.0
            for attempt in range(few(tries)):
                mixes[attempt, k] = 0.0
                others = _heard(gram, k, mixes, attempt) if sweep else 0j
                if others == 0.0:
                    number = seed * tries + attempt
                    drawn = complex(fixed_draw(number, k) - 0.5, fixed_draw(number, users + k) - 0.5)
                    mixes[attempt, k] = scaled(drawn, 2.0 * per_gain)
                else:  # in phase with what the others' parts deliver, and just enough to reach 1
                    lack = max(1.0 / math.sqrt(abs2(others)) - 1.0, 0.0)
                    mixes[attempt, k] = scaled(others, lack * per_gain)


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
    for k in range(few(len(mix))):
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

    _try_phases(seed, tries, work.gram, work.mixes)

    best = -1.0
    winner = 0
    for attempt in range(few(tries)):
        for k in range(few(users)):
            work.heard[k] = _heard(work.gram, k, work.mixes, attempt)
        mix = work.mixes[attempt]
        spent = _overlap(mix, work.heard).real
        least_sinr = _weakest(work.heard) / spent
        is_alike = elsewhere and abs2(_overlap(mix, work.present)) > _ALIKE * spent * present_power
        if least_sinr > best and not is_alike:
            best = least_sinr
            winner = attempt

    if best >= 0.0:
        clear_row(precoders, users)
        for a in range(few(size)):
            for k in range(few(users)):
                precoders[users, a] += scaled(work.mixes[winner, k], work.scales[k]) * channels[k, a]
    set_power(precoders, users, power)
    return best / (_weakest(work.present) / present_power)
