"""One slot on a battery. A geometry row holds the gains at one unit of energy."""

import math

from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import Gains, beam_gains, best_split, split_merit
from rsma_env._kernels.rates import rate_of_merit
from rsma_env._types import Array

BATTERY_FEATURES = 5
_ENERGY_FLOOR = 0.01  # keeps the logarithm of an empty battery finite


@scalar
def _gains_at(pair: Pair, energy: float) -> Gains:
    return beam_gains(Pair(pair.strong * energy, pair.weak * energy, pair.c, pair.rho))


@subroutine
def oracle_rate(pair: Pair, energy: float) -> float:
    """The MMF rate that this much energy gives at the best t."""
    return rate_of_merit(best_split(_gains_at(pair, energy), False).merit)


@kernel
def spend(geometry: Array, battery: Array, actions: Array, energy: Array, rates: Array) -> None:
    """Fill `energy` with what the actions spend, and `rates` with the MMF rates that they get for it."""
    # The compiler vectorises the first loop only with flat actions, and with the logarithm left to the second.
    numbers = actions.reshape(-1)
    for i in range(len(rates)):
        t = numbers[2 * i]
        share = numbers[2 * i + 1]
        energy[i] = battery[i] * share
        rates[i] = split_merit(_gains_at(ordered(geometry, i), energy[i]), t, False)
    for i in range(len(rates)):
        rates[i] = rate_of_merit(rates[i])


@kernel
def oracle_splits(geometry: Array, energy: Array, t: Array) -> None:
    for i in range(len(t)):
        t[i] = best_split(_gains_at(ordered(geometry, i), energy[i]), False).t


@kernel
def write_battery_features(
    battery: Array, weather: Array, slots_left: Array, capacity: float, length: int, observations: Array
) -> None:
    """Fill the last columns of `observations`."""
    first = observations.shape[1] - BATTERY_FEATURES
    for i in range(len(battery)):
        observations[i, first] = battery[i] / capacity
        observations[i, first + 1] = 0.5 * math.log(battery[i] + _ENERGY_FLOOR)
        observations[i, first + 2] = weather[i]
        observations[i, first + 3] = slots_left[i] / length
        observations[i, first + 4] = 1.0 / max(slots_left[i], 1)
