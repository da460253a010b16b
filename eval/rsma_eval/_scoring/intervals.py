"""95% intervals for ratios of means, from sums that take constant memory."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rsma_env._types import Array


class Estimate(NamedTuple):
    """None stands for a figure that the data cannot give."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Moments:
    """Sums and cross products of one vector for each episode. Episodes are independent; their slots are not."""

    def __init__(self, size: int) -> None:
        self.episodes = 0
        self.totals = np.zeros(size)
        self._products = np.zeros((size, size))

    def add(self, episodes: Array) -> None:
        self.episodes += len(episodes)
        self.totals += episodes.sum(0)
        self._products += episodes.T @ episodes

    def ratio(self, numerators: Array, denominator: Array) -> Estimate:
        """(numerator·totals) / (denominator·totals), averaged over the rows of `numerators`, one for each seed.

        The delta method on the per-episode residuals pairs the policies over channels. The variance between
        seeds is added to it, with Welch's degrees of freedom.
        """
        scale = float(denominator @ self.totals)
        if scale <= 1e-9 * float(np.abs(denominator) @ self.totals):
            return Estimate()
        by_seed = numerators @ self.totals / scale
        value = float(by_seed.mean())
        if self.episodes < 2:
            return Estimate(value)
        residual = numerators.mean(0) - value * denominator
        squares = max(float(residual @ self._products @ residual), 0.0)
        parts = [(squares * self.episodes / (self.episodes - 1) / scale**2, self.episodes - 1)]
        if len(by_seed) > 1:
            parts.append((float(by_seed.var(ddof=1)) / len(by_seed), len(by_seed) - 1))
        variance = sum(part for part, _ in parts)
        if variance == 0.0:
            return Estimate(value, value, value)
        freedom = 1.0 / sum((part / variance) ** 2 / degrees for part, degrees in parts)
        margin = float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
        return Estimate(value, value - margin, value + margin)
