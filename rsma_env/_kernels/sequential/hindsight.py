"""The most that a battery can earn when all channels and harvests are known.

Each slot's rate is replaced by its concave envelope on a grid of energies. That problem is solved exactly, by
funding the steepest pieces first, and gives a plan and a price of energy for each slot. The Lagrangian dual of the
true problem at those prices is the bound: it holds for any prices, so the grid can only loosen it.
"""

import numpy as np

from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.sequential.battery import oracle_rate
from rsma_env._types import Array

_CELLS, _HALVINGS = 48, 16
_SLOPE, _ENERGY, _SLOT = 0, 1, 2  # the columns of a list of pieces, which is sorted steepest first


@scalar
def _level(reach: float, position: float) -> float:
    return reach * (position / _CELLS) ** 2


@subroutine
def _envelope(rates: Array, reach: float, slot: int, pieces: Array) -> int:
    """Fill `pieces` with the concave envelope of one slot's rates, and count them."""
    count = 0
    for k in range(_CELLS if reach > 0.0 else 0):
        energy, gain = _level(reach, k + 1) - _level(reach, k), max(rates[k + 1] - rates[k], 0.0)
        while count and gain >= pieces[count - 1, _SLOPE] * energy:
            count -= 1
            gain += pieces[count, _SLOPE] * pieces[count, _ENERGY]
            energy += pieces[count, _ENERGY]
        pieces[count, _SLOPE], pieces[count, _ENERGY], pieces[count, _SLOT] = gain / energy, energy, slot
        count += 1
    return count


@subroutine
def _merge(first: Array, second: Array, room: float, merged: Array) -> tuple[int, float]:
    """The steepest pieces of two lists that `room` can fund: their count, and the price of more energy."""
    a = b = 0
    while a < len(first) or b < len(second):
        takes_first = b == len(second) or (a < len(first) and first[a, _SLOPE] >= second[b, _SLOPE])
        for column in range(3):
            merged[a + b, column] = first[a, column] if takes_first else second[b, column]
        if merged[a + b, _ENERGY] >= room:
            merged[a + b, _ENERGY] = room
            return a + b + 1, merged[a + b, _SLOPE]
        room -= merged[a + b, _ENERGY]
        a, b = a + takes_first, b + 1 - takes_first
    return a + b, 0.0


@subroutine
def _fund(pieces: Array, income: float, energies: Array, last_price: float) -> tuple[int, float]:
    """Spend `income` on the steepest pieces: how many it uses up, and the price of more energy."""
    for k in range(len(pieces)):
        paid = min(pieces[k, _ENERGY], income)
        energies[int(pieces[k, _SLOT])] += paid
        pieces[k, _ENERGY] -= paid
        income -= paid
        if pieces[k, _ENERGY] > 0.0:
            return k, pieces[k, _SLOPE]
    return len(pieces), last_price


@subroutine
def _best_profit(pair: Pair, rates: Array, reach: float, price: float) -> float:
    """The most of rate − price·energy, from a search around every peak on the grid."""
    most, before, here = 0.0, -np.inf, 0.0
    for k in range(_CELLS + 1 if reach > 0.0 else 0):
        after = rates[k + 1] - price * _level(reach, k + 1) if k < _CELLS else -np.inf
        if here > before and here >= after:
            best, profit, step = float(k), here, 1.0
            for _ in range(_HALVINGS):
                step *= 0.5
                for position in (max(best - step, 0.0), min(best + step, float(_CELLS))):
                    energy = _level(reach, position)
                    found = oracle_rate(pair, energy) - price * energy
                    if found > profit:
                        best, profit = position, found
            most = max(most, profit)
        before, here = here, after
    return most


@kernel
def plan_with_hindsight(
    geometry: Array, harvests: Array, battery: Array, energies: Array, bounds: Array, capacity: float
) -> None:
    """Fill `energies` (episodes, slots) with the plan, and `bounds` with each episode's most total rate."""
    length = harvests.shape[1]
    rates, own = np.empty((length, _CELLS + 1)), np.empty((_CELLS, 3))
    waiting, merged = np.empty((length * _CELLS, 3)), np.empty((length * _CELLS, 3))
    reach, lowest, highest = np.empty(length), np.empty(length), np.empty(length)
    for episode in range(len(battery)):
        incomes = np.minimum(np.roll(harvests[episode], 1), capacity)
        incomes[0] = battery[episode]
        for n in range(length):
            reach[n] = min(incomes[n] + (reach[n - 1] if n else 0.0), capacity)
        energies[episode], start, stop = 0.0, 0, 0
        for n in range(length - 1, -1, -1):
            for k in range(_CELLS + 1):
                rates[n, k] = oracle_rate(ordered(geometry[episode], n), _level(reach[n], k))
            count = _envelope(rates[n], reach[n], n, own)
            stop, lowest[n] = _merge(own[:count], waiting[start:stop], capacity, merged)
            waiting, merged = merged, waiting
            start, highest[n] = _fund(waiting[:stop], incomes[n], energies[episode], lowest[n])
        # The price falls only where the battery runs empty, and rises only where it is full.
        price, bounds[episode] = highest[0], 0.0
        for n in range(length):
            earlier, price = price, min(max(price, lowest[n]), highest[n])
            bounds[episode] += price * incomes[n] + max(price - earlier, 0.0) * (capacity - incomes[n])
            bounds[episode] += _best_profit(ordered(geometry[episode], n), rates[n], reach[n], price)
