"""The best t for beams from an estimate, given the true channel. docs/imperfect-csit.md has the argument.

On each side of t = Γ/P every received power is affine in t, so the rate is the lowest of a few logarithms of
ratios of affine functions. Its maximum is at an end, where one of them is stationary, or where two cross, and
each of these is a root of a polynomial of degree three at most. All are tried, and the best is kept.
"""

from typing import NamedTuple

from rsma_env._kernels.imperfect_csit.polynomials import (
    Cubic,
    Line,
    Quadratic,
    cubic_root,
    difference_of_products,
    line_root,
    minus,
    plus_multiple,
    quadratic_roots,
    slope_of_ratio,
    times,
    turning_points,
)
from rsma_env._kernels.imperfect_csit.rates import Mismatch, mismatch_at, mismatched_merit
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import Split
from rsma_env._kernels.rates import rate_of_merit
from rsma_env._types import Array


class Side(NamedTuple):
    """The range of t on one side of Γ/P. Its polynomials are in x = t − start."""

    mismatch: Mismatch
    start: float
    width: float
    weak_slope: float  # the weak user's part of each further unit of private power


class Heard(NamedTuple):
    """The power at one user. Its private rate is log(private / noise), and it decodes log(total / private) more."""

    noise: Line  # with the other user's private stream
    private: Line  # that, and its own private stream
    total: Line  # that, and the common stream


@scalar
def _try(side: Side, x: float, best: Split) -> Split:
    if not 0.0 <= x <= side.width:  # a candidate that does not exist is NaN
        return best
    t = min(side.start + x, 1.0)
    merit = mismatched_merit(side.mismatch, t)
    return Split(t, merit) if merit > best.merit else best


@subroutine
def _try_roots(side: Side, quadratic: Quadratic, best: Split) -> Split:
    one, other = quadratic_roots(quadratic)
    best = _try(side, one, best)
    return _try(side, other, best)


@subroutine
def _try_cubic_roots(side: Side, cubic: Cubic, best: Split) -> Split:
    """Between its turning points a cubic has one root at most."""
    one, other = turning_points(cubic)
    one = one if 0.0 < one < side.width else 0.0
    other = other if 0.0 < other < side.width else 0.0
    edges = (0.0, min(one, other), max(one, other), side.width)
    for k in range(3):
        best = _try(side, cubic_root(cubic, edges[k], edges[k + 1]), best)
    return best


@scalar
def _try_limiting_user(side: Side, this: Heard, other: Heard, best: Split) -> Split:
    """The candidates that arise while `this` user limits the common rate R_c."""
    # R_other + R_c = log(upper / lower), and R_this + R_other + R_c = log(upper / noises).
    upper = times(this.total, other.private)
    lower = times(this.private, other.noise)
    noises = times(this.noise, other.noise)

    # Where one of these two is stationary. R_this + R_c is the logarithm of a ratio of lines, which never turns.
    best = _try_roots(side, slope_of_ratio(upper, noises), best)
    best = _try_roots(side, slope_of_ratio(upper, lower), best)

    # Where R_other = R_this + R_c, and where R_this = R_other + R_c.
    best = _try_roots(side, minus(times(other.private, this.noise), times(this.total, other.noise)), best)
    return _try_cubic_roots(side, difference_of_products(lower, this.private, upper, this.noise), best)


@scalar
def _heard(
    leak_gain: float, leak_power: Line, own_gain: float, own_power: Line, common_gain: float, common_power: Line
) -> Heard:
    noise = plus_multiple((1.0, 0.0), leak_gain, leak_power)
    private = plus_multiple(noise, own_gain, own_power)
    return Heard(noise, private, plus_multiple(private, common_gain, common_power))


@subroutine
def _search_side(side: Side, best: Split) -> Split:
    first, second, _ = side.mismatch
    strong_power = (side.start, 1.0 - side.weak_slope)
    weak_power = (0.0, side.weak_slope)
    common_power = (1.0 - side.start, -1.0)
    at_first = _heard(first.weak, weak_power, first.strong, strong_power, first.common, common_power)
    at_second = _heard(second.strong, strong_power, second.weak, weak_power, second.common, common_power)

    best = _try(side, side.width, best)

    # Where both users hear the common stream equally well.
    first_lead = plus_multiple((0.0, 0.0), first.common, at_second.private)
    first_lead = plus_multiple(first_lead, -second.common, at_first.private)
    best = _try(side, line_root(first_lead), best)

    best = _try_limiting_user(side, at_first, at_second, best)
    return _try_limiting_user(side, at_second, at_first, best)


@kernel
def best_hindsight_splits(geometry: Array, couplings: Array, t: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        mismatch = mismatch_at(geometry, couplings, i)
        gap = mismatch.gap
        best = Split(0.0, mismatched_merit(mismatch, 0.0))
        best = _search_side(Side(mismatch, start=0.0, width=min(gap, 1.0), weak_slope=0.0), best)
        if gap < 1.0:
            best = _search_side(Side(mismatch, start=gap, width=1.0 - gap, weak_slope=0.5), best)
        t[i] = best.t
        rates[i] = rate_of_merit(best.merit)
