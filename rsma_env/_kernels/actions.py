"""From an agent's numbers to actions within their bounds, and from values to rewards."""

import math

from rsma_env._kernels.jit import borrowing_kernel
from rsma_env._kernels.rates import absorb_rounding
from rsma_env._types import Array


@borrowing_kernel
def clip_actions(actions: Array, bounds: Array, normalized: bool) -> bool:
    """Bring `actions` within `bounds` (2, size), in place. False if one of them is not finite.

    `normalized` actions are first stretched from [−1, 1] to the bounds.
    """
    finite = True
    for j in range(actions.shape[1]):
        low, high = bounds[0, j], bounds[1, j]
        for i in range(actions.shape[0]):
            value = actions[i, j]
            finite &= math.isfinite(value)
            if normalized:
                value = low + (high - low) * (0.5 * (value + 1.0))
            actions[i, j] = min(max(value, low), high)
    return finite


@borrowing_kernel
def settle_rounding(rates: Array, bounds: Array) -> None:
    """Lower each rate that only rounding has put above its bound, in place."""
    for i in range(len(rates)):
        rates[i] = absorb_rounding(rates[i], bounds[i])


@borrowing_kernel
def divide_values(values: Array, references: Array, sign: float, ratios: Array) -> bool:
    """Fill `ratios`. Where the reference earns nothing, as with an all-zero user, nothing was lost: the ratio is 1.

    False if that hides a loss, or a reference is negative. `sign` is −1 for a cost.
    """
    are_meaningful = True
    for i in range(len(values)):
        if references[i] > 0.0:
            ratios[i] = values[i] / references[i]
        else:
            ratios[i] = 1.0
            are_meaningful &= references[i] == 0.0 and sign * values[i] >= 0.0
    return are_meaningful
