"""The best t given only the estimate: the one with the highest mean rate over draws of the error.

The mean rate can have several peaks. It is taken on a grid of t, and every peak of the grid is refined by golden
section. The closed form's t for the estimate is tried too.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import Pair, ordered, strong_user
from rsma_env._kernels.imperfect_csit.rates import Coupling, Mismatch, coupling_of, mismatched_merit
from rsma_env._kernels.jit import borrowing_subroutine, kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split
from rsma_env._types import Array

_GRID_POINTS = 40  # more miss fewer narrow peaks, for one more pass over the draws each
_REFINEMENTS = 10  # each narrows a peak's bracket to about 0.62 of its width, for one more pass
_MOST_ERROR_OVER_GAIN = 1e3  # so that an estimate of next to nothing does not draw the whole grid towards t = 0
_LARGEST_PRODUCT = 1e200  # higher takes fewer logarithms, and leaves less room for the next factor
_GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))


class Couplings(NamedTuple):
    """One user's `Coupling` in each draw. With an array for each beam, the compiler can vectorise over the draws."""

    strong: Array
    weak: Array
    common: Array


class Draws(NamedTuple):
    """The true channels that may lie behind one estimate."""

    first: Couplings
    second: Couplings
    merits: Array  # scratch


class Trial(NamedTuple):
    t: float
    rate: float


@subroutine
def _new_couplings(count: int) -> Couplings:
    return Couplings(np.empty(count), np.empty(count), np.empty(count))


@borrowing_subroutine
def _fill_couplings(
    pair: Pair, estimate: tuple[float, float], error_gain: float, errors: Array, has_plane: bool, couplings: Couplings
) -> None:
    """For one user. Its `estimate` and each row of its `errors` are coordinates along u and v."""
    estimate_u, estimate_v = estimate
    spread = math.sqrt(error_gain)
    for j in range(len(errors)):
        along_u = estimate_u + spread * errors[j, 0]
        along_v = estimate_v + spread * errors[j, 1] if has_plane else 0j
        couplings.strong[j], couplings.weak[j], couplings.common[j] = coupling_of(pair, along_u, along_v)


@scalar
def _estimates_in_plane(pair: Pair) -> tuple[tuple[float, float], tuple[float, float]]:
    """The strong and the weak user's estimate, along u and v."""
    strong, weak, c, rho = pair
    weak_norm = math.sqrt(weak)
    return (math.sqrt(strong), 0.0), (weak_norm * c, weak_norm * math.sqrt(rho))


@scalar
def _drawn(couplings: Couplings, j: int) -> Coupling:
    return Coupling(couplings.strong[j], couplings.weak[j], couplings.common[j])


@borrowing_subroutine
def _expected_rate(draws: Draws, gap: float, t: float) -> float:
    """Up to a constant factor."""
    merits = draws.merits
    for j in range(len(merits)):
        merits[j] = mismatched_merit(Mismatch(_drawn(draws.first, j), _drawn(draws.second, j), gap), t)

    # One logarithm serves many draws. Tracking the product minus 1 keeps the digits of tiny rates.
    total = product = 0.0
    for j in range(len(merits)):
        product = product * (1.0 + merits[j]) + merits[j]
        if product > _LARGEST_PRODUCT:
            total += math.log1p(product)
            product = 0.0
    return total + math.log1p(product)


@scalar
def _fill_grid(pair: Pair, error_gain: float, grid: Array) -> None:
    """From 0 to 1: even up to the t at which the errors leak as much as the noise, and geometric above."""
    knee = 1.0 / (1.0 + min(error_gain, pair.strong * _MOST_ERROR_OVER_GAIN))
    span = math.log1p(1.0 / knee)
    for k in range(_GRID_POINTS):
        grid[k] = min(knee * math.expm1(span * k / (_GRID_POINTS - 1)), 1.0)


@scalar
def _golden_section(draws: Draws, gap: float, low: float, high: float, best: Trial) -> Trial:
    """Improve `best`, which lies within [low, high]."""
    for _ in range(_REFINEMENTS):
        farther_end = high if high - best.t > best.t - low else low
        t = best.t + _GOLDEN * (farther_end - best.t)
        rate = _expected_rate(draws, gap, t)
        if rate > best.rate:
            worse_t = best.t
            best = Trial(t, rate)
        else:
            worse_t = t
        if worse_t < best.t:
            low = worse_t
        else:
            high = worse_t
    return best


@scalar
def _highest_peak(draws: Draws, gap: float, grid: Array, rates: Array) -> Trial:
    """`rates` is scratch, as long as the grid."""
    for k in range(_GRID_POINTS):
        rates[k] = _expected_rate(draws, gap, grid[k])

    best = Trial(0.0, rates[0])
    for k in range(_GRID_POINTS):
        before = max(k - 1, 0)
        after = min(k + 1, _GRID_POINTS - 1)
        if rates[k] >= max(rates[before], rates[after]) and rates[k] > 0.0:
            peak = _golden_section(draws, gap, grid[before], grid[after], Trial(grid[k], rates[k]))
            if peak.rate > best.rate:
                best = peak
    return best


@kernel
def best_expected_splits(geometry: Array, error_gains: Array, t: Array, errors: Array, has_plane: bool) -> None:
    """The t with the highest mean rate over `errors`, CN(0, 1) draws shaped (2 users, draws, u and v).

    `error_gains` (n, 2) is P·εσ² for each user in the caller's order. With one antenna there is no v.
    """
    count = errors.shape[1]
    draws = Draws(_new_couplings(count), _new_couplings(count), np.empty(count))
    grid = np.empty(_GRID_POINTS)
    rates = np.empty(_GRID_POINTS)
    for i in range(len(geometry)):
        pair = ordered(geometry, i)
        gap = beam_gains(pair).gap
        strong = strong_user(geometry, i)
        strong_estimate, weak_estimate = _estimates_in_plane(pair)
        _fill_couplings(pair, strong_estimate, error_gains[i, strong], errors[0], has_plane, draws.first)
        _fill_couplings(pair, weak_estimate, error_gains[i, 1 - strong], errors[1], has_plane, draws.second)

        _fill_grid(pair, error_gains[i, 0] + error_gains[i, 1], grid)
        best = _highest_peak(draws, gap, grid, rates)

        # With next to no error the peak is a kink, which the closed form has exactly and a search only nearly.
        trusting_t = best_split(beam_gains(pair), False).t
        t[i] = trusting_t if _expected_rate(draws, gap, trusting_t) > best.rate else best.t
