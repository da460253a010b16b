"""One slot of two queues, served on zero-forcing and multicast beams with any powers. Users keep their order."""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.power_split.features import FEATURE_BOUND
from rsma_env._kernels.rates import capacity
from rsma_env._types import Array

ORDERED_FEATURES = 5
ORDERED_CENTRES = (1.25, 0.75, 0.5, 0.25, 0.5)  # near the features' means at the defaults
QUEUE_FEATURES = 5
_LARGEST_ROOT = 1e6  # the observation space's bound
_TINY = 1e-100  # keeps the logarithm of a zero gain finite
_ROUNDING = 1e-12  # of a queue that is served exactly; under a light load, ratios would be taken to that remainder
_DECADES_PER_NAT = 1.0 / math.log(10.0)


class Channel(NamedTuple):
    first_gain: float  # P‖h₁‖²
    second_gain: float
    private: float  # ρ, the part of a user's gain that its zero-forcing beam delivers
    common: float  # (1 + c)/2, the part that the multicast beam delivers


class Sinrs(NamedTuple):
    first: float
    second: float
    common: float


@scalar
def channel_at(geometry: Array, i: int) -> Channel:
    c = geometry[i, 2]
    rho = geometry[i, 3]
    return Channel(geometry[i, 0], geometry[i, 1], rho, 0.5 * (1.0 + c))


@scalar
def stream_sinrs(channel: Channel, first_power: float, second_power: float) -> Sinrs:
    """With free shares of the private power, either user may be the one that limits the common stream."""
    first = channel.first_gain * channel.private * first_power
    second = channel.second_gain * channel.private * second_power
    common_power = max(1.0 - first_power - second_power, 0.0)
    limiting_gain = min(channel.first_gain / (1.0 + first), channel.second_gain / (1.0 + second))
    return Sinrs(first, second, channel.common * common_power * limiting_gain)


@kernel
def serve(
    geometry: Array, backlog: Array, arrivals: Array, actions: Array, rates: Array, left: Array, totals: Array
) -> None:
    """Fill `rates` and the backlogs that are `left`, both (n, 2), and the `totals` of those backlogs."""
    for i in range(len(totals)):
        t = actions[i, 0]
        private_share = actions[i, 1]
        common_share = actions[i, 2]
        sinrs = stream_sinrs(channel_at(geometry, i), t * private_share, t * (1.0 - private_share))
        common_rate = capacity(sinrs.common)
        rates[i, 0] = capacity(sinrs.first) + common_share * common_rate
        rates[i, 1] = capacity(sinrs.second) + (1.0 - common_share) * common_rate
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


@scalar
def _decades(ratio: float) -> float:
    return math.log(max(ratio, _TINY)) * _DECADES_PER_NAT


@kernel
def write_ordered_features(geometry: Array, observations: Array) -> None:
    """Fill the first columns of `observations`."""
    for i in range(len(geometry)):
        channel = channel_at(geometry, i)
        first = _decades(channel.first_gain)
        second = _decades(channel.second_gain)
        overlap = -_decades(channel.private / channel.common)
        features = (first, second, first - second, overlap, channel.private)
        for j in range(ORDERED_FEATURES):
            centred = features[j] - ORDERED_CENTRES[j]
            observations[i, j] = min(max(centred, -FEATURE_BOUND), FEATURE_BOUND)


@kernel
def write_queue_features(backlog: Array, arrivals: Array, slots_left: Array, length: int, observations: Array) -> None:
    """Fill the last columns of `observations`."""
    column = observations.shape[1] - QUEUE_FEATURES
    for i in range(len(backlog)):
        first = backlog[i, 0] + arrivals[i, 0]
        second = backlog[i, 1] + arrivals[i, 1]
        observations[i, column] = min(0.5 * math.sqrt(first), _LARGEST_ROOT)
        observations[i, column + 1] = min(0.5 * math.sqrt(second), _LARGEST_ROOT)
        observations[i, column + 2] = (first - second) / (first + second + 1.0)
        observations[i, column + 3] = slots_left[i] / length
        observations[i, column + 4] = 1.0 / max(slots_left[i], 1)
