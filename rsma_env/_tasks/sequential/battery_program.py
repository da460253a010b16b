"""The battery's causal optimum, by dynamic programming over the slot, the weather and the battery."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.sequential.spending import best_shares, mean_best_spending
from rsma_env._model.power_split import best_t_and_rates
from rsma_env._tasks.sequential.law import Law
from rsma_env._tasks.sequential.progress import stages
from rsma_env._types import Array, Slots

CELLS, CHANNELS = 160, 256
_HARVEST_POINTS = 64
_JOINT = 0.1  # the share of the quadratic grid's cells that may be too coarse. The next one is 13% wide


@dataclass(frozen=True)
class Supply:
    capacity: float
    harvest_means: tuple[float, float]
    harvest_spread: float
    weather_persistence: float

    def harvests(self, means: Array | float, uniform: Array) -> Array:
        return means * (1.0 - self.harvest_spread + 2.0 * self.harvest_spread * uniform)


@dataclass(frozen=True)
class BatteryProgram:
    levels: Array
    kept_values: Array  # (slots that follow, weather, level): the rate still to come from the energy that is kept
    values: Array  # (weather, level): the total rate that it expects of a whole episode

    def shares(self, slots: Slots, stages: Array) -> Array:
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

    highest_gain = float(law.groups[..., :2].min(-1).max())
    linear_below = 1.0 / highest_gain if highest_gain > 0.0 else reach
    scarce = min(max(min(supply.harvest_means), linear_below), upper[0])
    middle = _geometric(scarce, upper[0], cells)
    lower = reach * quadratic[:joint] * (middle[0] / upper[0])

    beyond = _geometric(reach, supply.capacity, cells)[1:]  # only the reset option "battery" leads there
    return tuple(np.concatenate([lower, middle[:-1], upper, beyond]))


def _rates_at(geometry: Array, levels: Array) -> Array:
    powered = np.tile(geometry, (len(levels), 1, 1))
    powered[..., :2] *= levels[:, None, None]
    return best_t_and_rates(powered.reshape(-1, 4))[1].reshape(len(levels), -1)


@lru_cache(maxsize=16)
def solve_battery(law: Law, supply: Supply, count: int, grid: tuple[float, ...]) -> BatteryProgram:
    """`grid` holds the battery's levels, which are also the energies that a slot may spend."""
    levels, stay = np.array(grid), supply.weather_persistence
    rates = [_rates_at(geometry, levels) for geometry in law.groups[:count]]
    uniform = (np.arange(_HARVEST_POINTS, dtype=np.int64) + 0.5) / _HARVEST_POINTS
    charged = [levels[:, None] + supply.harvests(mean, uniform) for mean in supply.harvest_means]
    kept_values, values = np.empty((count, 2, len(levels))), np.zeros((2, len(levels)))
    for stage in stages("the battery", count):
        for weather, following in enumerate(stay * values + (1.0 - stay) * values[::-1]):
            # Beyond the last level np.interp is flat, as the worth of a full battery is.
            kept_values[stage, weather] = kept = np.interp(charged[weather], levels, following).mean(1)
            after_spending = np.interp(levels[:, None] - levels, levels, kept)
            mean_best_spending(rates[stage % len(rates)], after_spending, values[weather])
    return BatteryProgram(levels, kept_values, values)
