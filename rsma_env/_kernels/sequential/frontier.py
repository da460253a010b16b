"""The pairs of rates that no action improves on, in closed form.

The frontier has three parts. In the middle the powers give the most sum rate, and only the common rate is shared
out. On either side one user has all of the common rate, and the other lives on its private stream.

Each part leaves one number to choose. Its best value is at an end of its range, at a *peak*, where the slope is
zero, or at a *kink*, where the formula changes. All of these are tried, and the best is kept.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, water_fill
from rsma_env._kernels.rates import capacity, chain
from rsma_env._kernels.sequential.queues import Channel, stream_sinrs

_NATS_PER_BIT = math.log(2.0)


class Frontier(NamedTuple):
    """A channel, with the private powers of its middle part and the streams' rates there."""

    channel: Channel
    first_power: float
    second_power: float
    first_rate: float
    second_rate: float
    common_rate: float


class Point(NamedTuple):
    """The most that the second user can get beside some rate of the first, and the private powers that give it."""

    second_rate: float
    first_power: float
    second_power: float


@scalar
def _within(candidate: float, most: float) -> float:
    return min(candidate, most) if candidate > 0.0 else 0.0  # a candidate that does not exist is NaN


@scalar
def _powers_of_most_sum_rate(channel: Channel) -> tuple[float, float]:
    """Water-filling gives the most private rate and the most common rate at once, which leaves t to choose."""
    first_gain, second_gain, private, common = channel
    strong = max(first_gain, second_gain)
    weak = min(first_gain, second_gain)
    c = 2.0 * common - 1.0
    gap = beam_gains(Pair(strong, weak, c, private)).gap  # the kink: above this t, both users have private power
    mean_noise = 0.5 * (1.0 / strong + 1.0 / weak)
    peak_below_gap = 0.5 + 0.5 * (1.0 / (weak * common) - 1.0 / (strong * private))
    peak_above_gap = (mean_noise + common) / (2.0 * common - private) - mean_noise / private

    most = -1.0
    best = (0.0, 0.0)
    for t in (0.0, 1.0, gap, peak_below_gap, peak_above_gap):
        larger, smaller = water_fill(_within(t, 1.0), gap)
        first_power, second_power = (larger, smaller) if first_gain >= second_gain else (smaller, larger)
        sinrs = stream_sinrs(channel, first_power, second_power)
        total = chain(chain(sinrs.first, sinrs.second), sinrs.common)
        if total > most:
            most = total
            best = (first_power, second_power)
    return best


@subroutine
def frontier_of(channel: Channel) -> Frontier:
    first_power, second_power = _powers_of_most_sum_rate(channel)
    first, second, common = stream_sinrs(channel, first_power, second_power)
    return Frontier(channel, first_power, second_power, capacity(first), capacity(second), capacity(common))


@scalar
def swapped(frontier: Frontier) -> Frontier:
    """The same frontier, with the users in the other order."""
    first_gain, second_gain, private, common = frontier.channel
    return Frontier(
        Channel(second_gain, first_gain, private, common),
        frontier.second_power,
        frontier.first_power,
        frontier.second_rate,
        frontier.first_rate,
        frontier.common_rate,
    )


@scalar
def _first_on_its_own(channel: Channel, sinr: float) -> Point:
    """The first user reaches `sinr` on its private stream. The second user's private power is left to choose."""
    first_gain, second_gain, private, common = channel
    first_power = _within(sinr / (first_gain * private), 1.0)
    rest = 1.0 - first_power
    first_noise = (1.0 + sinr) / first_gain  # all that the first user hears beside the common stream, over its gain
    kink = (first_noise - 1.0 / second_gain) / private  # both users hear the common stream equally well
    peak = 0.5 * (rest + first_noise / common - 1.0 / (second_gain * private))  # while the first user limits it

    most = -1.0
    best_power = 0.0
    for candidate in (0.0, rest, kink, peak):
        second_power = _within(candidate, rest)
        sinrs = stream_sinrs(channel, first_power, second_power)
        total = chain(sinrs.second, sinrs.common)
        if total > most:
            most = total
            best_power = second_power
    return Point(capacity(most), first_power, best_power)


@scalar
def _power_left(channel: Channel, first_power: float, private_sinr: float, common_sinr: float) -> float:
    """For the second user's private stream, after the first user's and a common stream that both can decode."""
    first_gain, second_gain, private, common = channel
    rest = 1.0 - first_power
    if common_sinr > 0.0:
        if_first_limits = rest - common_sinr * (1.0 + private_sinr) / (first_gain * common)
        if_second_limits = (rest - common_sinr / (second_gain * common)) / (1.0 + common_sinr * (private / common))
        return min(if_first_limits, if_second_limits)
    return rest


@scalar
def _second_on_its_own(channel: Channel, sinr: float) -> Point:
    """The first user reaches `sinr` with its own and the common stream. Its private SINR is left to choose."""
    first_gain, second_gain, private, common = channel
    gain_ratio = second_gain / first_gain
    beam_ratio = private / common
    # With x = 1 + the private SINR, and while the second user limits the common stream, the power left rises with
    # (budget − gain_ratio·x) / (1 − beam_ratio + pull / (gain_ratio·x)).
    budget = 1.0 + second_gain * private + gain_ratio
    pull = gain_ratio * beam_ratio * (1.0 + sinr)
    peak = budget / (gain_ratio * (1.0 + math.sqrt(1.0 + (1.0 - beam_ratio) * budget / pull)))
    kink = (budget - pull) / (gain_ratio * (2.0 - beam_ratio))  # both users hear the common stream equally well

    most_left = -math.inf
    best_power = 0.0
    for candidate in (0.0, sinr, kink - 1.0, peak - 1.0):
        private_sinr = _within(candidate, sinr)
        common_sinr = (sinr - private_sinr) / (1.0 + private_sinr)
        power = private_sinr / (first_gain * private) if private_sinr > 0.0 else 0.0
        left = _power_left(channel, power, private_sinr, common_sinr)
        if left > most_left:
            most_left = left
            best_power = power
    first_power = _within(best_power, 1.0)
    second_power = _within(most_left, 1.0 - first_power)
    return Point(capacity(second_gain * private * second_power), first_power, second_power)


@subroutine
def _point_at(frontier: Frontier, first_rate: float) -> Point:
    if frontier.first_rate <= first_rate <= frontier.first_rate + frontier.common_rate:
        sum_rate = frontier.first_rate + frontier.second_rate + frontier.common_rate
        return Point(sum_rate - first_rate, frontier.first_power, frontier.second_power)
    sinr = math.expm1(first_rate * _NATS_PER_BIT)
    if first_rate < frontier.first_rate:
        return _first_on_its_own(frontier.channel, sinr)
    return _second_on_its_own(frontier.channel, sinr)


@scalar
def most_for_second(frontier: Frontier, first_rate: float) -> float:
    """The second user's best rate while the first gets `first_rate`, which must be within its reach."""
    return _point_at(frontier, first_rate).second_rate


@scalar
def most_for_first(frontier: Frontier, second_rate: float) -> float:
    return most_for_second(swapped(frontier), second_rate)


@scalar
def action_at(frontier: Frontier, first_rate: float) -> tuple[float, float, float]:
    """t, and the first user's shares of the private power and of the common rate, at this point of the frontier."""
    point = _point_at(frontier, first_rate)
    sinrs = stream_sinrs(frontier.channel, point.first_power, point.second_power)
    t = point.first_power + point.second_power
    private_share = point.first_power / t if t > 0.0 else 0.5
    common_share = _within((first_rate - capacity(sinrs.first)) / capacity(sinrs.common), 1.0)
    return min(t, 1.0), private_share, common_share
