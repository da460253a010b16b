"""One slot of two queues, served on zero-forcing and multicast beams with any powers. Users keep their order."""

import math

from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.power_split.features import FEATURE_BOUND
from rsma_env._kernels.rates import capacity, chain
from rsma_env._types import Array

ORDERED_FEATURES, QUEUE_FEATURES = 5, 5
ORDERED_CENTRES = (1.25, 0.75, 0.5, 0.25, 0.5)  # near the features' means at the defaults
_LARGEST_ROOT = 1e6  # the observation space's bound
_TINY = 1e-100
_ROUNDING = 1e-12  # of a queue that is served exactly; under a light load, ratios would be taken to that remainder
_DECADES_PER_NAT = 1.0 / math.log(10.0)

Link = tuple[float, float, float, float]  # two users' gains, and the parts of them on a private and the common beam


@scalar
def link_of(geometry: Array, i: int) -> Link:
    return geometry[i, 0], geometry[i, 1], geometry[i, 3], 0.5 * (1.0 + geometry[i, 2])


@scalar
def stream_sinrs(link: Link, first_power: float, second_power: float) -> tuple[float, float, float]:
    """With free shares of the private power, either user may be the one that limits the common stream."""
    first_gain, second_gain, private, common = link
    first, second = first_gain * private * first_power, second_gain * private * second_power
    common_power = max(1.0 - first_power - second_power, 0.0)
    return first, second, common * common_power * min(first_gain / (1.0 + first), second_gain / (1.0 + second))


@scalar
def summed(sinrs: tuple[float, float, float]) -> float:
    return chain(chain(sinrs[0], sinrs[1]), sinrs[2])


@kernel
def serve(
    geometry: Array, backlog: Array, arrivals: Array, actions: Array, rates: Array, left: Array, totals: Array
) -> None:
    for i in range(len(totals)):
        t, private_share, common_share = actions[i, 0], actions[i, 1], actions[i, 2]
        first, second, common = stream_sinrs(link_of(geometry, i), t * private_share, t * (1.0 - private_share))
        common_rate = capacity(common)
        rates[i, 0] = capacity(first) + common_share * common_rate
        rates[i, 1] = capacity(second) + (1.0 - common_share) * common_rate
        for user in range(2):
            waiting = backlog[i, user] + arrivals[i, user]
            rest = waiting - rates[i, user]
            left[i, user] = rest if rest > _ROUNDING * waiting else 0.0
        totals[i] = left[i, 0] + left[i, 1]


@kernel
def to_arrivals(uniform: Array, thresholds: Array, guide: Array, amounts: Array) -> None:
    """Invert a distribution function in place. `guide` says where the search starts, for equal steps of chance."""
    for i in range(len(uniform)):
        k = guide[int(uniform[i] * len(guide))]
        while uniform[i] >= thresholds[k]:
            k += 1
        uniform[i] = amounts[k]


@kernel
def write_ordered_features(geometry: Array, observations: Array) -> None:
    for i in range(len(geometry)):
        first_gain, second_gain, private, common = link_of(geometry, i)
        first = math.log(max(first_gain, _TINY)) * _DECADES_PER_NAT
        second = math.log(max(second_gain, _TINY)) * _DECADES_PER_NAT
        overlap = -math.log(max(private / common, _TINY)) * _DECADES_PER_NAT
        values = (first, second, first - second, overlap, private)
        for j in range(ORDERED_FEATURES):
            observations[i, j] = min(max(values[j] - ORDERED_CENTRES[j], -FEATURE_BOUND), FEATURE_BOUND)


@kernel
def write_queue_features(backlog: Array, arrivals: Array, slots_left: Array, length: int, observations: Array) -> None:
    column = observations.shape[1] - QUEUE_FEATURES
    for i in range(len(backlog)):
        first, second = backlog[i, 0] + arrivals[i, 0], backlog[i, 1] + arrivals[i, 1]
        observations[i, column] = min(0.5 * math.sqrt(first), _LARGEST_ROOT)
        observations[i, column + 1] = min(0.5 * math.sqrt(second), _LARGEST_ROOT)
        observations[i, column + 2] = (first - second) / (first + second + 1.0)
        observations[i, column + 3] = slots_left[i] / length
        observations[i, column + 4] = 1.0 / max(slots_left[i], 1)
