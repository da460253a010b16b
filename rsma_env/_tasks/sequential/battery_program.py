"""The battery's causal optimum, by dynamic programming over the slot, the weather and the battery.

It goes back from the last slot, on a grid of the battery's levels. The worth of energy that is kept is the mean,
over the harvest and the next weather, of the next slot's value. A slot's value is the mean, over a sample of
channels, of the best sum of the rate now and the worth of what is kept.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.sequential.spending import best_shares, mean_best_spending
from rsma_env._model.power_split import best_t_and_rates
from rsma_env._progress import counted
from rsma_env._tasks.sequential.law import Law
from rsma_env._types import Array, Slots

CELLS = 160  # of the grid. More follow the worth of energy more closely, and the time grows with their square
CHANNELS = 256  # for each slot. More follow their law more closely, and the time grows with them
_HARVEST_POINTS = 64  # evenly spread over a harvest's range. The same holds for these
_JOINT = 0.1  # the share of the quadratic grid's cells that may be too coarse. The next one is 13% wide


@dataclass(frozen=True)
class Supply:
    """The keywords of RSMA-Battery-v0 that its program depends on."""

    capacity: float
    harvest_means: tuple[float, float]
    harvest_spread: float
    weather_persistence: float

    def harvests(self, means: Array | float, uniform: Array) -> Array:
        """From numbers that are uniform in [0, 1]."""
        return means * (1.0 - self.harvest_spread + 2.0 * self.harvest_spread * uniform)


@dataclass(frozen=True)
class BatteryProgram:
    levels: Array  # of the battery
    kept_values: Array  # (slots that follow, weather, level): the rate still to come from the energy that is kept
    values: Array  # (weather, level): the total rate that it expects of a whole episode

    def shares(self, slots: Slots, stages: Array) -> Array:
        """Of the battery, to spend in these slots."""
        shares = np.empty(len(stages))
        rows = slots["geometry"], slots["battery"], slots["weather"], stages, shares
        over_rows(best_shares, rows, self.levels, self.kept_values, grain=2000)
        return shares


def _geometric(low: float, high: float, cells: int) -> Array:
    """From `low` to `high`, in the steps that the quadratic grid has at the joint. Only `high`, if that is nearer."""
    relative_step = 2.0 / (_JOINT * cells)
    count = max(round(math.log(high / low) / relative_step), 0)
    return np.geomspace(high, low, count + 1)[::-1]


def energy_levels(law: Law, supply: Supply, reach: float, cells: int = CELLS) -> tuple[float, ...]:
    """Closer together near empty, where the rate is steepest. `reach` is the most that an episode can gather.

    The grid is quadratic. Where a battery can live for long in its first cells, geometric levels are put in there.
    They go down to the poorer harvest, or to the energy below which every rate is nearly linear.
    """
    quadratic = np.linspace(0.0, 1.0, cells + 1) ** 2
    joint = round(_JOINT * cells)
    upper = reach * quadratic[joint:]

    weaker_gains = law.groups[..., :2].min(-1)
    highest_gain = float(weaker_gains.max())
    linear_below = 1.0 / highest_gain if highest_gain > 0.0 else reach
    scarce = min(max(min(supply.harvest_means), linear_below), upper[0])
    middle = _geometric(scarce, upper[0], cells)
    lower = reach * quadratic[:joint] * (middle[0] / upper[0])

    beyond = _geometric(reach, supply.capacity, cells)[1:]  # only the reset option "battery" leads there
    return tuple(np.concatenate([lower, middle[:-1], upper, beyond]))


def _rates_at(geometry: Array, levels: Array) -> Array:
    """The oracle's rates, (levels, channels)."""
    powered = np.tile(geometry, (len(levels), 1, 1))
    powered[..., :2] *= levels[:, None, None]  # the users' gains
    _, rates = best_t_and_rates(powered.reshape(-1, 4))
    return rates.reshape(len(levels), -1)


@lru_cache(maxsize=16)
def solve_battery(law: Law, supply: Supply, count: int, grid: tuple[float, ...]) -> BatteryProgram:
    """`grid` holds the battery's levels, which are also the energies that a slot may spend."""
    levels = np.array(grid)
    rates = [_rates_at(geometry, levels) for geometry in law.groups[:count]]
    uniform = (np.arange(_HARVEST_POINTS, dtype=np.int64) + 0.5) / _HARVEST_POINTS
    charged = [levels[:, None] + supply.harvests(mean, uniform) for mean in supply.harvest_means]
    left_after_spending = levels[:, None] - levels
    stay = supply.weather_persistence

    kept_values = np.empty((count, 2, len(levels)))
    values = np.zeros((2, len(levels)))
    for stage in counted(range(count), "dynamic program of the battery", "slots"):
        group_rates = rates[stage % len(rates)]
        next_values = stay * values + (1.0 - stay) * values[::-1]  # by the weather now
        for weather in range(2):
            # Beyond the last level np.interp is flat, as the worth of a full battery is.
            worth = np.interp(charged[weather], levels, next_values[weather]).mean(1)
            kept_values[stage, weather] = worth
            worth_after_spending = np.interp(left_after_spending, levels, worth)
            mean_best_spending(group_rates, worth_after_spending, values[weather])
    return BatteryProgram(levels, kept_values, values)
