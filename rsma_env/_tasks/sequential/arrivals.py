"""Poisson packets, as a table that the env draws from and the dynamic program sums over."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsma_env._kernels.sequential.queues import to_arrivals
from rsma_env._types import Array

_DEVIATIONS, _GUIDE_STEPS = 12.0, 1024  # beyond so many deviations, the chance is below a float's resolution


@dataclass(frozen=True)
class Arrivals:
    rate: float
    packet_size: float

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
        amounts, chances = self.table
        thresholds = np.append(chances.cumsum()[:-1], np.inf)
        starts = np.arange(_GUIDE_STEPS, dtype=np.int64) / _GUIDE_STEPS
        return thresholds, np.searchsorted(thresholds, starts, side="right").astype(np.int64), amounts

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """(count, 2). One uniform number each, which is several times quicker than `rng.poisson`."""
        drawn = rng.random(2 * count)
        to_arrivals(drawn, *self._inverse)
        return drawn.reshape(count, 2)
