"""What the streams' rates are worth once the common rate is shared in the best way."""

import math

from rsma_env._kernels.jit import few, kernel, scalar
from rsma_env._types import Array


@scalar
def fair_level(private: Array, common: float, users: int) -> float:
    """The least, over m, of (common + the m smallest private rates) / m, found without sorting."""
    level = math.inf
    helped = users + 1
    while True:
        total = common
        count = 0
        for k in range(few(users)):
            below = private[k] <= level
            total += private[k] if below else 0.0
            count += below
        if count == 0 or count >= helped:
            return level
        level = total / count
        helped = count


@scalar
def value_and_shortfall(
    private: Array, common: float, weights: Array, minima: Array, sum_rate: bool
) -> tuple[float, float]:
    """The weighted sum rate or else the max-min rate. Only the first len(weights) entries of `private` are read.

    A common rate too small for the minima is divided in proportion to what the users lack.
    """
    users = len(weights)
    if not sum_rate:
        return fair_level(private, common, users), 0.0
    value = lacking = lacking_value = top = 0.0
    for k in range(few(users)):
        lack = max(minima[k] - private[k], 0.0)
        value += weights[k] * private[k]
        lacking += lack
        lacking_value += weights[k] * lack
        top = max(top, weights[k])
    if lacking > common:
        return value + lacking_value * (common / lacking), lacking - common
    return value + lacking_value + top * (common - lacking), 0.0


@kernel
def objective_values(
    rates: Array, weights: Array, minima: Array, values: Array, shortfalls: Array, sum_rate: bool
) -> None:
    """Fill `values` and `shortfalls` from `rates` (n, users + 1) and `weights` and `minima` (n, users)."""
    users = weights.shape[1]
    for i in range(len(rates)):
        values[i], shortfalls[i] = value_and_shortfall(rates[i], rates[i, users], weights[i], minima[i], sum_rate)
