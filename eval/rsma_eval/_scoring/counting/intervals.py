"""95% intervals for ratios of means, from sums that take constant memory.

A ratio u/v of two totals has the error of the residuals r = u − ratio·v, one for each episode (the delta method).
The ratio is not known until the end, so `Moments` keeps the sums of the powers of r and v for the slope so far, and
shears them whenever that changes. Their squares give the interval's width, and their cubes say which side to stretch.
The spread between seeds is added to that between episodes. docs/intervals.md has the formulas.
"""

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
_UPSET_EPISODES = 2.0  # the same allowance for a lead over a simple rule, which has no limit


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


def _margins(spreads: list[Spread]) -> tuple[float, float]:
    """Below and above the estimate."""
    variance = sum(one.variance for one in spreads)
    freedom = 1.0 / sum((one.variance / variance) ** 2 / (one.size - 1) for one in spreads)
    skew = sum(one.skew * (one.variance / variance) ** 1.5 for one in spreads)

    quantile = float(stdtrit(freedom, 0.975))
    error = math.sqrt(variance)
    margin = quantile * error
    stretched = margin + _SKEW_FACTOR * abs(skew) * (2 * quantile**2 + 1) / 6 * error
    return (margin, stretched) if skew > 0 else (stretched, margin)


def with_upsets(estimate: Estimate, stake: float, episodes: int) -> Estimate:
    """Widened on both sides for episodes, missing from the sample, in which either policy is off by `stake`.

    A rule that is exact on most slots and fails on a few looks better than it is until the sample holds those.
    """
    value, low, high = estimate
    if value is None or low is None or high is None:
        return estimate
    unseen = _UPSET_EPISODES * stake / episodes
    return Estimate(value, value - math.hypot(value - low, unseen), value + math.hypot(high - value, unseen))


class _PowerSums(NamedTuple):
    """Sums over the episodes, with one entry for each ratio. `rrv` is that of r²·v, and so on."""

    rr: Array
    rv: Array
    vv: Array
    rrr: Array
    rrv: Array
    rvv: Array
    vvv: Array

    def sheared(self, step: Array | float) -> "_PowerSums":
        """The sums once r becomes r − step·v."""
        rr, rv, vv, rrr, rrv, rvv, vvv = self
        return _PowerSums(
            rr=rr - step * (2 * rv - step * vv),
            rv=rv - step * vv,
            vv=vv,
            rrr=rrr - step * (3 * rrv - step * (3 * rvv - step * vvv)),
            rrv=rrv - step * (2 * rvv - step * vvv),
            rvv=rvv - step * vvv,
            vvv=vvv,
        )

    def plus(self, other: "_PowerSums") -> "_PowerSums":
        return _PowerSums(*np.add(self, other))


def _dots(left: Array, right: Array) -> Array:
    """The dot product of each pair of rows."""
    return np.asarray(np.einsum("ij,ij->i", left, right))


def _power_sums(r: Array, v: Array) -> _PowerSums:
    """Both are (ratios, episodes)."""
    r2 = r * r
    v2 = v * v
    return _PowerSums(
        rr=r2.sum(1),
        rv=_dots(r, v),
        vv=_dots(v, v),
        rrr=_dots(r2, r),
        rrv=_dots(r2, v),
        rvv=_dots(r, v2),
        vvv=_dots(v2, v),
    )


class Moments:
    """Sums over one vector for each episode, of either sign. Episodes are independent; their slots are not."""

    def __init__(self, ratios: Sequence[Ratio]) -> None:
        self._ratios = ratios
        self._numerators = np.array([ratio.numerators.mean(0) for ratio in ratios])
        self._denominators = np.array([ratio.denominator for ratio in ratios])
        self.episodes = 0
        self.totals = np.zeros(self._numerators.shape[1])
        self._squares = np.zeros_like(self.totals)
        # Powers of the raw columns would cancel to noise for a policy that is close to its reference.
        self._slopes = np.zeros(len(ratios))
        self._sums = _PowerSums(*np.zeros((len(_PowerSums._fields), len(ratios))))

    def add(self, episodes: Array) -> None:
        """A row for each episode, with the columns that the ratios weigh."""
        self.episodes += len(episodes)
        self.totals += episodes.sum(0)
        self._squares += _dots(episodes.T, episodes.T)

        u = self._numerators @ episodes.T
        v = self._denominators @ episodes.T
        slopes = self._slopes_with(u, v)
        earlier = self._sums.sheared(slopes - self._slopes)
        self._sums = earlier.plus(_power_sums(u - slopes[:, None] * v, v))
        self._slopes = slopes

    def _slopes_with(self, u: Array, v: Array) -> Array:
        """The least-squares slopes of u on v, over the earlier episodes and these."""
        uv = self._sums.rv + self._slopes * self._sums.vv + _dots(u, v)
        vv = self._sums.vv + _dots(v, v)
        return np.divide(uv, vv, out=np.zeros_like(vv), where=vv > 0)

    def denominator(self, index: int) -> float:
        """0 if it is lost in rounding."""
        weights = self._ratios[index].denominator
        total = float(weights @ self.totals)
        return total if abs(total) > 1e-9 * float(np.abs(weights) @ np.abs(self.totals)) else 0.0

    def _by_seed(self, index: int) -> Array:
        return np.asarray(self._ratios[index].numerators @ self.totals / self.denominator(index))

    def spreads(self, index: int) -> list[Spread]:
        """That of the episodes, then that of the seeds if there are several. Empty if there is no interval."""
        scale = self.denominator(index)
        if self.episodes < 2 or not scale:
            return []

        by_seed = self._by_seed(index)
        sums = self._sums.sheared(by_seed.mean() - self._slopes[index])
        spreads = [_spread(float(sums.rr[index]), float(sums.rrr[index]), self.episodes, scale)]
        if len(by_seed) > 1:
            luck = by_seed - by_seed.mean()
            spreads.append(_spread(float((luck**2).sum()), float((luck**3).sum()), len(luck), len(luck)))
        return spreads

    def estimate(self, index: int) -> Estimate:
        """The delta method's t interval with Welch's degrees of freedom, stretched on the side of the long tail."""
        if not self.denominator(index):
            return Estimate()
        value = float(self._by_seed(index).mean())
        spreads = self.spreads(index)
        if not spreads:
            return Estimate(value)
        if all(one.variance == 0.0 for one in spreads):
            return Estimate(value, value, value)

        below, above = _margins(spreads)
        of_episodes = spreads[0]
        unseen = self._unseen(index, value, of_episodes)
        if of_episodes.skew > 0:
            above = math.hypot(above, unseen)
        else:
            below = math.hypot(below, unseen)
        return Estimate(value, value - below, value + above)

    def _unseen(self, index: int, value: float, episodes: Spread) -> float:
        """A failed episode is taken to be off by the typical size of the largest term in its residual."""
        weights = self._numerators[index] - value * self._denominators[index]
        failure = float(np.max(np.abs(weights) * np.sqrt(self._squares / self.episodes)))
        limit = _UNSEEN_LIMIT * math.sqrt(episodes.variance * self.episodes)
        return min(_UNSEEN_EPISODES * failure / abs(self.denominator(index)), limit)
