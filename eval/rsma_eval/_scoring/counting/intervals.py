"""95% intervals for ratios of means, from sums that take constant memory. docs/intervals.md explains the method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rsma_env._types import Array

# Chosen by resampling the pretrained agents' rates; tests/slow/test_coverage.py checks them on other channels.
_SKEW_FACTOR = 2.0  # times Johnson's term, since a sample that misses the tail also understates its skew
_UNSEEN_EPISODES = 0.7  # the allowance for failures too rare to be in the sample, in whole episodes
_UNSEEN_LIMIT = 0.03  # its largest effect on the mean, in standard deviations of one episode


class Ratio(NamedTuple):
    """(numerator·totals) / (denominator·totals), averaged over the rows of `numerators`, one for each seed."""

    numerators: Array
    denominator: Array


class Estimate(NamedTuple):
    """None stands for a figure that the data cannot give."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


class Spread(NamedTuple):
    """What the episodes, or the seeds, add to an estimate's error."""

    variance: float
    skew: float  # of the mean: near 0 for many alike, near ±1 when one stands out from all the rest
    size: int


def _spread(squares: float, cubes: float, size: int, scale: float) -> Spread:
    """Of sum(residuals) / scale, from the sums of their squares and cubes."""
    if squares <= 0.0 or squares**1.5 == 0.0:
        return Spread(0.0, 0.0, size)
    skew = min(max(cubes / squares**1.5, -1.0), 1.0)
    return Spread(squares * size / (size - 1) / scale**2, skew if scale > 0 else -skew, size)


def _sheared(sums: Array, step: Array | float) -> Array:
    """The sums of r², rv, v², r³, r²v, rv² and v³ once r becomes r − step·v."""
    rr, rv, vv, rrr, rrv, rvv, vvv = sums
    second = [rr - step * (2 * rv - step * vv), rv - step * vv, vv]
    third = [rrr - step * (3 * rrv - step * (3 * rvv - step * vvv)), rrv - step * (2 * rvv - step * vvv)]
    return np.array([*second, *third, rvv - step * vvv, vvv])


def _dots(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", left, right))


class Moments:
    """Sums over one vector for each episode, of either sign. Episodes are independent; their slots are not."""

    def __init__(self, ratios: Sequence[Ratio]) -> None:
        self._ratios = ratios
        self._numerators = np.array([ratio.numerators.mean(0) for ratio in ratios])
        self._denominators = np.array([ratio.denominator for ratio in ratios])
        self.episodes = 0
        self.totals = np.zeros(self._numerators.shape[1])
        self._squares = np.zeros_like(self.totals)
        # Powers of v, the denominator, and r = numerator − slope·v. Those of the raw columns would cancel to noise
        # for a policy that is close to its reference.
        self._slopes = np.zeros(len(ratios))
        self._sums = np.zeros((7, len(ratios)))

    def add(self, episodes: Array) -> None:
        self.episodes += len(episodes)
        self.totals += episodes.sum(0)
        self._squares += _dots(episodes.T, episodes.T)
        u, v = self._numerators @ episodes.T, self._denominators @ episodes.T
        _, old_rv, old_vv = self._sums[:3]
        vv = _dots(v, v)
        fitted = old_rv + self._slopes * old_vv + _dots(u, v)
        slopes = np.divide(fitted, old_vv + vv, out=np.zeros_like(vv), where=old_vv + vv > 0)
        r = u - slopes[:, None] * v
        r2, v2 = r * r, v * v
        added = np.array([r2.sum(1), _dots(r, v), vv, _dots(r2, r), _dots(r2, v), _dots(r, v2), _dots(v2, v)])
        self._sums, self._slopes = _sheared(self._sums, slopes - self._slopes) + added, slopes

    def denominator(self, index: int) -> float:
        """0 if it is lost in rounding."""
        weights = self._ratios[index].denominator
        total = float(weights @ self.totals)
        return total if abs(total) > 1e-9 * float(np.abs(weights) @ np.abs(self.totals)) else 0.0

    def _by_seed(self, index: int) -> Array:
        return np.asarray(self._ratios[index].numerators @ self.totals / self.denominator(index))

    def spreads(self, index: int) -> list[Spread]:
        """That of the episodes, then that of the seeds if there are several. Empty if there is no interval."""
        if self.episodes < 2 or not (scale := self.denominator(index)):
            return []
        by_seed = self._by_seed(index)
        sums = _sheared(self._sums[:, index], by_seed.mean() - self._slopes[index])
        spreads = [_spread(float(sums[0]), float(sums[3]), self.episodes, scale)]
        if len(by_seed) > 1:
            luck = by_seed - by_seed.mean()
            spreads.append(_spread(float((luck**2).sum()), float((luck**3).sum()), len(luck), len(luck)))
        return spreads

    def estimate(self, index: int) -> Estimate:
        """The delta method's t interval with Welch's degrees of freedom, stretched on the side of the long tail."""
        if not self.denominator(index):
            return Estimate()
        value = float(self._by_seed(index).mean())
        if not (spreads := self.spreads(index)):
            return Estimate(value)
        if (variance := sum(one.variance for one in spreads)) == 0.0:
            return Estimate(value, value, value)
        freedom = 1.0 / sum((one.variance / variance) ** 2 / (one.size - 1) for one in spreads)
        skew = sum(one.skew * (one.variance / variance) ** 1.5 for one in spreads)
        quantile, error = float(stdtrit(freedom, 0.975)), math.sqrt(variance)
        margins = [quantile * error] * 2  # below, above
        margins[skew > 0] += _SKEW_FACTOR * abs(skew) * (2 * quantile**2 + 1) / 6 * error
        side = spreads[0].skew > 0
        margins[side] = math.hypot(margins[side], self._unseen(index, value, spreads[0]))
        return Estimate(value, value - margins[0], value + margins[1])

    def _unseen(self, index: int, value: float, episodes: Spread) -> float:
        """A failed episode is taken to be off by the typical size of the largest term in its residual."""
        weights = self._numerators[index] - value * self._denominators[index]
        failure = float(np.max(np.abs(weights) * np.sqrt(self._squares / self.episodes)))
        limit = _UNSEEN_LIMIT * math.sqrt(episodes.variance * self.episodes)
        return min(_UNSEEN_EPISODES * failure / abs(self.denominator(index)), limit)
