"""Where the ascents begin. Local optima differ in who has a private stream and in the common beam's phases."""

import math

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.multi_user.linear import inner, invert_covariance, scaled, set_power, squared_norm
from rsma_env._kernels.multi_user.smoothing import Goal
from rsma_env._types import Array

_FAINT = 3e-3  # the power of a stream that a start does not serve, beside one that it does
_SWEEPS = 8
_ALIKE = 0.8  # the squared overlap above which two common beams lead to one optimum


@scalar
def fixed_draw(seed: int, index: int) -> float:
    """A fixed number in [0, 1) that looks random."""
    state = (seed * 7919 + index * 104_729 + 12_345) % 2_147_483_647
    for _ in range(3):
        state = (state * state + 48_271) % 2_147_483_647
    return state / 2_147_483_647


@subroutine
def private_beams(
    channels: Array, served: int, share: float, goal: Goal, precoders: Array, powers: Array, block: Array
) -> None:
    """MMSE beams with the power `share` for the users in the bit mask `served`.

    The others keep a faint stream, which can grow, as one of zero cannot.
    """
    users, size = channels.shape
    for k in range(users):
        powers[k] = squared_norm(channels, k)
    for uplink in (True, False):
        total = 0.0
        for k in range(users):
            gain = powers[k] if uplink or served >> k & 1 else squared_norm(channels, k)
            powers[k] = (1.0 if served >> k & 1 else _FAINT) / (1.0 if goal.sum_rate else gain)
            if not gain > 0.0 or k == goal.weak:
                powers[k] = 0.0
            total += powers[k]
        for k in range(users):
            powers[k] *= share / total if total > 0.0 else 0.0
        if uplink:
            invert_covariance(channels, powers, 1.0, block)
        for k in range(users):
            for a in range(size if uplink else 0):
                precoders[k, a] = 0.0
                for b in range(size):
                    precoders[k, a] += block[a, b] * channels[k, b]
            set_power(precoders, k, 1.0 if uplink else powers[k])
            powers[k] = abs2(inner(channels, k, precoders, k))


@subroutine
def common_beam(
    channels: Array, seed: int, tries: int, elsewhere: bool, power: float, precoders: Array, table: Array
) -> float:
    """The best of `tries` common beams for the private ones, or with `elsewhere` the best unlike the present one.

    Returns its least SINR over the present beam's. Each try is a few sweeps of Hildreth's method from random phases,
    on the least power that gives every user an amplitude of 1. The beam is a mix of the channels.
    """
    users, size = channels.shape
    mix, heard, chosen, present, scales = table[users], table[users + 1], table[users + 2], table[users + 3], table[-1]
    present_power, present_least = squared_norm(precoders, users), math.inf
    for k in range(users):
        noise = 1.0
        for stream in range(users):
            noise += abs2(inner(channels, k, precoders, stream))
        scales[k] = 1.0 / math.sqrt(noise)
        present[k] = scaled(inner(channels, k, precoders, users), scales[k].real)
        present_least = min(present_least, abs2(present[k]) / present_power)
        for j in range(k + 1):
            table[k, j] = scaled(inner(channels, j, channels, k), scales[j].real * scales[k].real)
            table[j, k] = table[k, j].conjugate()
    best = -1.0
    for attempt in range(seed * tries, (seed + 1) * tries):
        for k in range(users):
            mix[k] = heard[k] = 0.0
        for sweep in range(_SWEEPS):
            for k in range(users):
                gain = table[k, k].real
                if gain > 0.0:
                    others = heard[k] - scaled(mix[k], gain)
                    if sweep == 0 or others == 0.0:
                        wanted = complex(fixed_draw(attempt, k) - 0.5, fixed_draw(attempt, users + k) - 0.5)
                        wanted = scaled(wanted, 2.0 / gain)
                    else:
                        wanted = scaled(others, max(1.0 / math.sqrt(abs2(others)) - 1.0, 0.0) / gain)
                    change, mix[k] = wanted - mix[k], wanted
                    for j in range(users):
                        heard[j] += change * table[k, j]
        spent, least, overlap = 0.0, math.inf, 0j
        for k in range(users):
            spent, overlap = spent + (mix[k].conjugate() * heard[k]).real, overlap + mix[k].conjugate() * present[k]
            least = min(least, abs2(heard[k]))
        if least / spent > best and not (elsewhere and abs2(overlap) > _ALIKE * spent * present_power):
            best = least / spent
            for k in range(users):
                chosen[k] = scaled(mix[k], scales[k].real)
    for a in range(size if best >= 0.0 else 0):
        precoders[users, a] = 0.0
        for k in range(users):
            precoders[users, a] += chosen[k] * channels[k, a]
    set_power(precoders, users, power)
    return best / present_least
