"""Private beams to start from. Local optima differ in who has a private stream. Sets of users are bit masks."""

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, few, scalar
from rsma_env._kernels.multi_user.linear import (
    clear_row,
    inner,
    invert_covariance,
    set_power,
    squared_norm,
    total_power,
)
from rsma_env._kernels.multi_user.link import drawn_power, stream_rate
from rsma_env._kernels.multi_user.problem import Goal
from rsma_env._types import Array

# A start gives those whom it does not serve a faint stream, which can grow, as one of zero cannot.
_FAINT = 3e-3  # beside a served stream. Fainter ones take more steps to grow
_FAIR_FAINT = 0.02  # the same for max-min
_FAINT_AT_MOST = 0.3  # beside the noise, or for max-min they drown the served streams at a high SNR


@scalar
def has(members: int, user: int) -> bool:
    return members >> user & 1 == 1


@scalar
def _divide_power(channels: Array, served: int, share: float, goal: Goal, powers: Array) -> None:
    """Turn the gains in `powers` into powers that sum to `share`: equal ones, or for max-min inverse to the gains."""
    faint = _FAINT
    if goal.link.backoff > 0.0:
        faint = 0.0  # it would earn nothing, however it grew at first
    elif not goal.sum_rate and share > 0.0:
        faint = min(_FAIR_FAINT, _FAINT_AT_MOST / (share * squared_norm(channels, 0)))

    total = 0.0
    for k in range(few(len(powers))):
        gain = powers[k]
        powers[k] = 0.0
        if gain > 0.0 and k != goal.weak:
            powers[k] = (1.0 if has(served, k) else faint) / (1.0 if goal.sum_rate else gain)
        total += powers[k]
    for k in range(few(len(powers))):
        powers[k] *= share / total if total > 0.0 else 0.0


@scalar
def _set_gains(channels: Array, served: int, precoders: Array, against_all: bool, gains: Array) -> None:
    """What each user gets of a unit of power on its beam, over the noise or `against_all` that it hears."""
    users = len(channels)
    for k in range(few(users)):
        power = squared_norm(precoders, k)
        gains[k] = squared_norm(channels, k)  # a beam may turn away from a user that it does not serve
        if has(served, k) and power > 0.0:
            gains[k] = abs2(inner(channels, k, precoders, k)) / power
        if against_all:
            heard = 1.0
            for stream in range(few(users)):
                heard += abs2(inner(channels, k, precoders, stream))
            gains[k] /= heard


@scalar
def usual_spending(channels: Array, goal: Goal, best: Array) -> float:
    """The share of the budget to start with: that of the `best` so far, or what suits the strongest user alone."""
    if goal.link.idle == 1.0:
        return 1.0
    if total_power(best) > 0.0:
        return total_power(best)

    spent = 1.0
    efficiency = stream_rate(squared_norm(channels, 0), goal.link.backoff)
    while True:
        half = 0.5 * spent
        with_half = stream_rate(half * squared_norm(channels, 0), goal.link.backoff) / drawn_power(half, goal.link)
        if not with_half > efficiency:
            return spent
        spent = half
        efficiency = with_half


@borrowing_subroutine
def private_beams(
    channels: Array, served: int, share: float, goal: Goal, precoders: Array, powers: Array, block: Array
) -> None:
    """MMSE beams with the power `share` for the users in `served`. It works in `powers` and `block`.

    For max-min, a second round of powers evens out the SINRs. That is exact with one antenna, and without interference.
    """
    users, size = channels.shape
    for k in range(few(users)):
        powers[k] = squared_norm(channels, k)
    _divide_power(channels, served, share, goal, powers)
    invert_covariance(channels, powers, 1.0, block)
    for k in range(few(users)):
        clear_row(precoders, k)
        for a in range(few(size)):
            for b in range(few(size)):
                precoders[k, a] += block[a, b] * channels[k, b]
        set_power(precoders, k, 1.0)

    for turn in range(few(1 if goal.sum_rate else 2)):
        _set_gains(channels, served, precoders, turn > 0, powers)
        _divide_power(channels, served, share, goal, powers)
        for k in range(few(users)):
            set_power(precoders, k, powers[k])
