"""A first estimate of the inverse curvature: that of WMMSE's bound. Without it, a high SNR takes many times the steps.

For each stream it is (noise load · I + Σ_k load_k · h_k h_kᴴ)⁻¹, where a load says how much user k minds the stream.
"""

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, few, scalar
from rsma_env._kernels.multi_user.gradient import unspent_at
from rsma_env._kernels.multi_user.linear import inner, invert_covariance, total_power
from rsma_env._kernels.multi_user.link import drawn_power
from rsma_env._kernels.multi_user.problem import Goal
from rsma_env._types import Array

_STIFFNESS = 2.5  # more makes the first steps shorter, and less wastes them on backtracking
_UNSPENT_STRIDE = 0.2  # the same trade for the unspent power, the other way round

# The rows of `loads`, which has a column for each user of each sample.
_AS_WANTED, _AS_INTERFERENCE, _OF_THIS_STREAM = 0, 1, 2
LOAD_ROWS = 3


@scalar
def _write_as_real(block: Array, corner: int, inverse: Array) -> None:
    for a in range(few(len(block))):
        for b in range(few(len(block))):
            i = corner + 2 * a
            j = corner + 2 * b
            inverse[i, j] = inverse[i + 1, j + 1] = block[a, b].real
            inverse[i + 1, j] = block[a, b].imag
            inverse[i, j + 1] = -block[a, b].imag


@scalar
def noise_load_of(loads: Array) -> float:
    total = 0.0
    for load in loads[_AS_INTERFERENCE]:
        total += load
    return total


@borrowing_subroutine
def guess_curvature(channels: Array, precoders: Array, goal: Goal, loads: Array, block: Array, inverse: Array) -> None:
    """Sets the blocks on the diagonal of `inverse`. `channels` has a row for each user of each sample."""
    users = len(precoders) - 1
    size = channels.shape[1]
    drawn = drawn_power(total_power(precoders), goal.link)
    price = _STIFFNESS / (len(channels) * drawn)

    for row in range(few(len(channels))):
        noise = 1.0
        own = 0.0
        for stream in range(few(users)):
            received = abs2(inner(channels, row, precoders, stream))
            if stream == row % users:
                own = received
            else:
                noise += received
        total = noise + own + abs2(inner(channels, row, precoders, users))
        loads[_AS_WANTED, row] = price / total
        loads[_AS_INTERFERENCE, row] = price * (total - noise) / (noise * total)

    noise_load = noise_load_of(loads)
    for stream in range(goal.first, goal.last):
        for row in range(few(len(channels))):
            is_wanted = stream == users or stream == row % users
            loads[_OF_THIS_STREAM, row] = loads[_AS_WANTED if is_wanted else _AS_INTERFERENCE, row]
        invert_covariance(channels, loads[_OF_THIS_STREAM], noise_load, block)
        _write_as_real(block, 2 * size * (stream - goal.first), inverse)
    if goal.link.idle < 1.0:
        at = unspent_at(goal, size)
        inverse[at, at] = _UNSPENT_STRIDE * drawn
