"""Private beams to start from. Local optima differ in who has a private stream. Sets of users are bit masks."""

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.multi_user.linear import clear_row, inner, invert_covariance, set_power, squared_norm
from rsma_env._kernels.multi_user.problem import Goal
from rsma_env._types import Array

# The power of a stream that a start does not serve, beside one that it does. It can grow, as one of zero cannot.
_FAINT = 3e-3


@scalar
def has(members: int, user: int) -> bool:
    return members >> user & 1 == 1


@scalar
def _divide_power(served: int, share: float, goal: Goal, powers: Array) -> None:
    """Turn the gains in `powers` into powers that sum to `share`: equal ones, or for max-min inverse to the gains."""
    total = 0.0
    for k in range(len(powers)):
        gain = powers[k]
        powers[k] = 0.0
        if gain > 0.0 and k != goal.weak:
            powers[k] = (1.0 if has(served, k) else _FAINT) / (1.0 if goal.sum_rate else gain)
        total += powers[k]
    for k in range(len(powers)):
        powers[k] *= share / total if total > 0.0 else 0.0


@subroutine
def private_beams(
    channels: Array, served: int, share: float, goal: Goal, precoders: Array, powers: Array, block: Array
) -> None:
    """MMSE beams with the power `share` for the users in `served`. It works in `powers` and `block`."""
    users, size = channels.shape
    for k in range(users):
        powers[k] = squared_norm(channels, k)
    _divide_power(served, share, goal, powers)
    invert_covariance(channels, powers, 1.0, block)

    for k in range(users):
        clear_row(precoders, k)
        for a in range(size):
            for b in range(size):
                precoders[k, a] += block[a, b] * channels[k, b]
        set_power(precoders, k, 1.0)
        powers[k] = abs2(inner(channels, k, precoders, k)) if has(served, k) else squared_norm(channels, k)

    _divide_power(served, share, goal, powers)
    for k in range(users):
        set_power(precoders, k, powers[k])
