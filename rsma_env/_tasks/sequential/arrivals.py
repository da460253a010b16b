"""Poisson packets, as a table that the env draws from and the dynamic program sums over."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsma_env._kernels.sequential.queues import to_arrivals
from rsma_env._types import Array

_DEVIATIONS = 12.0  # beyond so many deviations, the chance is below a float's resolution
_GUIDE_STEPS = 1024  # more shorten the search of each draw, and take more of the CPU's cache


@dataclass(frozen=True)
class Arrivals:
    rate: float  # packets for each queue in a slot, on average
    packet_size: float  # bit/Hz

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """The amounts that can arrive at one queue, and their chances."""
        if not self.rate:
            return np.zeros(1), np.ones(1)
        width = _DEVIATIONS * (math.sqrt(self.rate) + 1.0)
        counts = range(max(int(self.rate - width), 0), int(self.rate + width))
        chances = np.exp([k * math.log(self.rate) - self.rate - math.lgamma(k + 1) for k in counts])
        return self.packet_size * np.array(counts, dtype=np.float64), chances / chances.sum()

    @cached_property
    def _inverse(self) -> tuple[Array, Array, Array]:
        """The distribution function, where a search in it starts for each step of chance, and the amounts."""
        amounts, chances = self.table
        thresholds = np.append(chances.cumsum()[:-1], np.inf)
        steps = np.arange(_GUIDE_STEPS, dtype=np.int64) / _GUIDE_STEPS
        guide = np.searchsorted(thresholds, steps, side="right").astype(np.int64)
        return thresholds, guide, amounts

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, 2). One uniform number each, which is several times quicker than `rng.poisson`."""
        drawn = rng.random(2 * count)
        to_arrivals(drawn, *self._inverse)
        return drawn.reshape(count, 2)
