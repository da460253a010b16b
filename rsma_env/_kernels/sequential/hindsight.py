"""The most that a battery can earn when all channels and harvests are known.

1. Each slot's rate is replaced by its concave envelope on a grid of energies: a list of straight *pieces*.
2. That problem is solved exactly, from the last slot to the first. A slot's income funds the steepest pieces that
   still wait, its own or later ones. This gives a plan, and a range for the price of energy in each slot.
3. The bound is the Lagrangian dual of the true problem at such prices. It holds for any prices, so the grid can
   only loosen it.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import borrowing_subroutine, kernel, scalar, subroutine
from rsma_env._kernels.sequential.battery import oracle_rate
from rsma_env._types import Array

_CELLS = 48  # of each slot's grid. More tighten the bound, for one more call of the oracle each
_HALVINGS = 16  # around a peak of the profit. Each costs two calls, and too few would leave the bound too low


class Pieces(NamedTuple):
    """A list of pieces, the steepest first."""

    slopes: Array  # rate for each unit of energy
    energies: Array  # what each can still take
    slots: Array


class Episode(NamedTuple):
    """What is worked out for one episode, with a row for each slot."""

    incomes: Array  # the energy that arrives before the slot
    reach: Array  # the most that the battery can hold in the slot, and the end of its grid
    rates: Array  # (slots, _CELLS + 1): at the levels of that grid
    lowest_prices: Array  # the slope of the steepest piece that a full battery could not fund
    highest_prices: Array  # that of the steepest piece that the slot's income leaves unfunded


@subroutine
def _new_pieces(count: int) -> Pieces:
    return Pieces(np.empty(count), np.empty(count), np.empty(count, np.int64))


@subroutine
def _part(pieces: Pieces, start: int, stop: int) -> Pieces:
    """It returns views, so it must count references, which a `scalar` does not."""
    return Pieces(pieces.slopes[start:stop], pieces.energies[start:stop], pieces.slots[start:stop])


@scalar
def _copy_piece(source: Pieces, k: int, target: Pieces, place: int) -> None:
    target.slopes[place] = source.slopes[k]
    target.energies[place] = source.energies[k]
    target.slots[place] = source.slots[k]


@scalar
def _level(reach: float, position: float) -> float:
    """The energy at a position from 0 to _CELLS. Levels are closer near zero, where the rate is steepest."""
    return reach * (position / _CELLS) ** 2


@borrowing_subroutine
def _tabulate(geometry: Array, harvests: Array, battery: float, capacity: float, episode: Episode) -> None:
    """Fill the episode's incomes, reach and rates."""
    reach = 0.0
    for slot in range(len(harvests)):
        income = battery if slot == 0 else min(harvests[slot - 1], capacity)
        reach = min(income + reach, capacity)
        episode.incomes[slot] = income
        episode.reach[slot] = reach
        for k in range(_CELLS + 1):
            episode.rates[slot, k] = oracle_rate(ordered(geometry, slot), _level(reach, k))


@borrowing_subroutine
def _envelope(rates: Array, reach: float, slot: int, pieces: Pieces) -> int:
    """Fill `pieces` with the concave envelope of one slot's rates, and count them."""
    if reach <= 0.0:
        return 0
    count = 0
    for k in range(_CELLS):
        energy = _level(reach, k + 1) - _level(reach, k)
        gain = max(rates[k + 1] - rates[k], 0.0)
        while count > 0 and gain >= pieces.slopes[count - 1] * energy:  # join the pieces before that are no steeper
            count -= 1
            gain += pieces.slopes[count] * pieces.energies[count]
            energy += pieces.energies[count]
        pieces.slopes[count] = gain / energy
        pieces.energies[count] = energy
        pieces.slots[count] = slot
        count += 1
    return count


@borrowing_subroutine
def _merge(first: Pieces, second: Pieces, room: float, merged: Pieces) -> tuple[int, float]:
    """Fill `merged` with the steepest pieces that `room` can fund. Gives their count, and the price of more energy."""
    first_count = len(first.slopes)
    second_count = len(second.slopes)
    i = j = 0
    for place in range(first_count + second_count):
        if j == second_count or (i < first_count and first.slopes[i] >= second.slopes[j]):
            _copy_piece(first, i, merged, place)
            i += 1
        else:
            _copy_piece(second, j, merged, place)
            j += 1
        if merged.energies[place] >= room:
            merged.energies[place] = room
            return place + 1, merged.slopes[place]
        room -= merged.energies[place]
    return first_count + second_count, 0.0


@borrowing_subroutine
def _fund(pieces: Pieces, income: float, plan: Array) -> int:
    """Spend `income` on the steepest pieces, add that to the `plan`, and count the pieces that it uses up."""
    for k in range(len(pieces.slopes)):
        paid = min(pieces.energies[k], income)
        plan[pieces.slots[k]] += paid
        pieces.energies[k] -= paid
        income -= paid
        if pieces.energies[k] > 0.0:
            return k
    return len(pieces.slopes)


@subroutine
def _plan_backwards(episode: Episode, capacity: float, plan: Array) -> None:
    """Fill `plan` with each slot's energy, and the episode's prices."""
    length = len(plan)
    own = _new_pieces(_CELLS)
    waiting = _new_pieces(length * _CELLS)
    merged = _new_pieces(length * _CELLS)
    start = stop = 0  # of the pieces in `waiting` that are not funded yet
    plan[:] = 0.0
    for slot in range(length - 1, -1, -1):
        own_count = _envelope(episode.rates[slot], episode.reach[slot], slot, own)
        stop, lowest_price = _merge(_part(own, 0, own_count), _part(waiting, start, stop), capacity, merged)
        waiting, merged = merged, waiting
        start = _fund(_part(waiting, 0, stop), episode.incomes[slot], plan)
        episode.lowest_prices[slot] = lowest_price
        episode.highest_prices[slot] = waiting.slopes[start] if start < stop else lowest_price


@scalar
def _refined_profit(pair: Pair, reach: float, price: float, position: float, profit: float) -> float:
    """Raise the `profit` at a `position` on the grid, by ever smaller steps to either side."""
    step = 1.0
    for _ in range(_HALVINGS):
        step *= 0.5
        for candidate in (max(position - step, 0.0), min(position + step, float(_CELLS))):
            energy = _level(reach, candidate)
            found = oracle_rate(pair, energy) - price * energy
            if found > profit:
                position = candidate
                profit = found
    return profit


@borrowing_subroutine
def _best_profit(pair: Pair, rates: Array, reach: float, price: float) -> float:
    """The most of rate − price·energy, from a search around every peak on the grid."""
    if reach <= 0.0:
        return 0.0
    most = 0.0
    before = -math.inf
    here = 0.0
    for k in range(_CELLS + 1):
        after = rates[k + 1] - price * _level(reach, k + 1) if k < _CELLS else -math.inf
        if here > before and here >= after:
            most = max(most, _refined_profit(pair, reach, price, float(k), here))
        before = here
        here = after
    return most


@borrowing_subroutine
def _dual_bound(geometry: Array, episode: Episode, capacity: float) -> float:
    """The worth of the incomes and of the battery's room, plus each slot's best profit."""
    bound = 0.0
    price = episode.highest_prices[0]
    for slot in range(len(geometry)):
        # The price falls only where the battery runs empty, and rises only where it is full.
        earlier_price = price
        price = min(max(price, episode.lowest_prices[slot]), episode.highest_prices[slot])
        rise = max(price - earlier_price, 0.0)
        income = episode.incomes[slot]
        bound += price * income + rise * (capacity - income)
        bound += _best_profit(ordered(geometry, slot), episode.rates[slot], episode.reach[slot], price)
    return bound


@kernel
def plan_with_hindsight(
    geometry: Array, harvests: Array, battery: Array, plans: Array, bounds: Array, capacity: float
) -> None:
    """Fill `plans` (episodes, slots) with the energies to spend, and `bounds` with each episode's most total rate."""
    length = harvests.shape[1]
    episode = Episode(
        incomes=np.empty(length),
        reach=np.empty(length),
        rates=np.empty((length, _CELLS + 1)),
        lowest_prices=np.empty(length),
        highest_prices=np.empty(length),
    )
    for i in range(len(battery)):
        _tabulate(geometry[i], harvests[i], battery[i], capacity, episode)
        _plan_backwards(episode, capacity, plans[i])
        bounds[i] = _dual_bound(geometry[i], episode, capacity)
