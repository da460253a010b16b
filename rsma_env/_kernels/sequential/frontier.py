"""The pairs of rates that no action improves on, in closed form.

The frontier has three parts. In the middle the powers give the most sum rate, and only the common rate is shared
out. On either side one user has all of the common rate, and the other lives on its private stream.
"""

import math

from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, water_fill
from rsma_env._kernels.rates import capacity, chain
from rsma_env._kernels.sequential.queues import Link, stream_sinrs, summed

_NATS_PER_BIT = math.log(2.0)

Middle = tuple[float, float, float, float, float]  # two private powers, their rates, and the common rate
Point = tuple[float, float, float]  # the second user's rate, and the two private powers


@scalar
def swapped(link: Link) -> Link:
    return link[1], link[0], link[2], link[3]


@scalar
def swapped_middle(middle: Middle) -> Middle:
    return middle[1], middle[0], middle[3], middle[2], middle[4]


@scalar
def _within(candidate: float, most: float) -> float:
    return min(candidate, most) if candidate > 0.0 else 0.0  # a candidate that does not exist is NaN


@subroutine
def middle_of(link: Link) -> Middle:
    """Water-filling gives the most private rate and the most common rate at once, which leaves t to choose."""
    first_gain, second_gain, private, common = link
    strong, weak = max(first_gain, second_gain), min(first_gain, second_gain)
    gap = beam_gains(Pair(strong, weak, 2.0 * common - 1.0, private)).gap
    level = 0.5 * (1.0 / strong + 1.0 / weak)
    one_stream = 0.5 + 0.5 * (1.0 / (weak * common) - 1.0 / (strong * private))
    two_streams = (level + common) / (2.0 * common - private) - level / private
    most, best = -1.0, (0.0, 0.0)
    for t in (0.0, 1.0, gap, one_stream, two_streams):
        larger, smaller = water_fill(_within(t, 1.0), gap)
        powers = (larger, smaller) if first_gain >= second_gain else (smaller, larger)
        total = summed(stream_sinrs(link, powers[0], powers[1]))
        if total > most:
            most, best = total, powers
    sinrs = stream_sinrs(link, best[0], best[1])
    return best[0], best[1], capacity(sinrs[0]), capacity(sinrs[1]), capacity(sinrs[2])


@scalar
def _first_on_its_own(link: Link, sinr: float) -> Point:
    """The second user's rate is concave in its private power: the best is at an end, a kink or a peak."""
    first_gain, second_gain, private, common = link
    first_power = _within(sinr / (first_gain * private), 1.0)
    rest, noise = 1.0 - first_power, (1.0 + sinr) / first_gain
    kink = (noise - 1.0 / second_gain) / private
    peak = 0.5 * (rest + noise / common - 1.0 / (second_gain * private))
    most, best = -1.0, 0.0
    for candidate in (0.0, rest, kink, peak):
        power = _within(candidate, rest)
        _, own, shared = stream_sinrs(link, first_power, power)
        if chain(own, shared) > most:
            most, best = chain(own, shared), power
    return capacity(most), first_power, best


@scalar
def _second_on_its_own(link: Link, sinr: float) -> Point:
    """The first user reaches `sinr` with its own and the common stream, and leaves the most power."""
    first_gain, second_gain, private, common = link
    wanted, ratio, overlap = 1.0 + sinr, second_gain / first_gain, private / common
    budget, pull = 1.0 + second_gain * private + ratio, ratio * overlap * wanted
    kink = (budget - pull) / (ratio * (2.0 - overlap))
    peak = budget / (ratio * (1.0 + math.sqrt(1.0 + (1.0 - overlap) * budget / pull)))
    most, best = -math.inf, 0.0
    for candidate in (0.0, sinr, kink - 1.0, peak - 1.0):
        own = _within(candidate, sinr)
        power, shared = own / (first_gain * private) if own > 0.0 else 0.0, (sinr - own) / (1.0 + own)
        left = 1.0 - power
        if shared > 0.0:
            if_first_limits = left - shared * (1.0 + own) / (first_gain * common)
            left = min(if_first_limits, (left - shared / (second_gain * common)) / (1.0 + shared * overlap))
        if left > most:
            most, best = left, power
    first_power = _within(best, 1.0)
    second_power = _within(most, 1.0 - first_power)
    return capacity(second_gain * private * second_power), first_power, second_power


@subroutine
def most_for_second(link: Link, middle: Middle, first_rate: float) -> Point:
    """The best that the second user can get while the first gets `first_rate`, which must be within its reach."""
    first_power, second_power, first, second, common = middle
    if first <= first_rate <= first + common:
        return first + second + common - first_rate, first_power, second_power
    sinr = math.expm1(first_rate * _NATS_PER_BIT)
    return _first_on_its_own(link, sinr) if first_rate < first else _second_on_its_own(link, sinr)


@scalar
def most_for_first(link: Link, middle: Middle, second_rate: float) -> float:
    return most_for_second(swapped(link), swapped_middle(middle), second_rate)[0]


@scalar
def action_at(link: Link, point: Point, first_rate: float) -> tuple[float, float, float]:
    _, first_power, second_power = point
    first, _, common = stream_sinrs(link, first_power, second_power)
    t = first_power + second_power
    common_share = _within((first_rate - capacity(first)) / capacity(common), 1.0)
    return min(t, 1.0), first_power / t if t > 0.0 else 0.5, common_share
