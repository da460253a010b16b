"""The best t for beams from an estimate, given the true channel. docs/imperfect-csit.md has the argument.

On each side of t = Γ/P every received power is affine in t, so the rate is the lowest of a few logarithms of
ratios of affine functions. Its maximum is at an end, where one of them is stationary, or where two cross, and
each of these is a root of a polynomial of degree three at most.
"""

import math

from rsma_env._kernels.geometry import ordered
from rsma_env._kernels.imperfect_csit.rates import Coupling, mismatched_merit, stored_couplings
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains
from rsma_env._kernels.rates import rate_of_merit
from rsma_env._types import Array

# Polynomials in x = t − start, lowest power first.
Line = tuple[float, float]
Quadratic = tuple[float, float, float]
Cubic = tuple[float, float, float, float]
Piece = tuple[Coupling, Coupling, float, float, float]  # both couplings, Γ, the start and the width
Best = tuple[float, float]  # t and its merit


@scalar
def _times(a: Line, b: Line) -> Quadratic:
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[1] * b[1]


@scalar
def _minus(a: Quadratic, b: Quadratic) -> Quadratic:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@scalar
def _roots(q: Quadratic) -> tuple[float, float]:
    """Free of cancellation. A root that does not exist is NaN or infinite."""
    half = -0.5 * (q[1] + math.copysign(math.sqrt(q[1] * q[1] - 4.0 * q[0] * q[2]), q[1]))
    return half / q[2], q[0] / half


@scalar
def _try(piece: Piece, x: float, best: Best) -> Best:
    first, second, gap, start, width = piece
    if not 0.0 <= x <= width:
        return best
    t = min(start + x, 1.0)
    merit = mismatched_merit(first, second, gap, t)
    return (t, merit) if merit > best[1] else best


@subroutine
def _try_roots(piece: Piece, q: Quadratic, best: Best) -> Best:
    one, other = _roots(q)
    return _try(piece, other, _try(piece, one, best))


@scalar
def _try_stationary(piece: Piece, p: Quadratic, q: Quadratic, best: Best) -> Best:
    """Where p/q has slope zero."""
    slope = p[1] * q[0] - p[0] * q[1], 2.0 * (p[2] * q[0] - p[0] * q[2]), p[2] * q[1] - p[1] * q[2]
    return _try_roots(piece, slope, best)


@scalar
def _value(c: Cubic, x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@subroutine
def _try_cubic(piece: Piece, c: Cubic, best: Best) -> Best:
    """Between its turning points a cubic has one root at most, which Newton's method finds inside a bracket."""
    width = piece[4]
    one, other = _roots((c[1], 2.0 * c[2], 3.0 * c[3]))
    one, other = one if 0.0 < one < width else 0.0, other if 0.0 < other < width else 0.0
    edges = (0.0, min(one, other), max(one, other), width)
    for k in range(3):
        low, high = edges[k], edges[k + 1]
        rising = _value(c, low) < 0.0
        if rising == (_value(c, high) < 0.0):
            continue
        x = 0.5 * (low + high)
        for _ in range(200):
            value = _value(c, x)
            low, high = (x, high) if (value < 0.0) == rising else (low, x)
            step = value / (c[1] + x * (2.0 * c[2] + 3.0 * x * c[3]))
            if abs(step) <= 1e-14 * x or high - low <= 1e-15 * x:
                break
            x = x - step if low < x - step < high else 0.5 * (low + high)
        best = _try(piece, x, best)
    return best


@scalar
def _levels(other: float, own: float, common: float, powers: tuple[Line, Line, Line]) -> tuple[Line, Line, Line]:
    """What a user hears: noise and the other private stream, that plus its own, that plus the common stream."""
    other_power, own_power, common_power = powers
    noise = 1.0 + other * other_power[0], other * other_power[1]
    private = noise[0] + own * own_power[0], noise[1] + own * own_power[1]
    return noise, private, (private[0] + common * common_power[0], private[1] + common * common_power[1])


@subroutine
def _try_decoder(piece: Piece, this: tuple[Line, ...], that: tuple[Line, ...], best: Best) -> Best:
    """The candidates that arise while `this` user limits the common rate."""
    (n, s, total), (other_n, other_s, _) = this, that
    best = _try_stationary(piece, _times(total, other_s), _times(n, other_n), best)  # R₁ + R₂ + R_c
    upper, lower = _times(total, other_s), _times(s, other_n)
    best = _try_stationary(piece, upper, lower, best)  # the other's rate + R_c
    best = _try_roots(piece, _minus(_times(other_s, n), _times(total, other_n)), best)  # other's = own + R_c
    crossing = (  # own = other's + R_c
        lower[0] * s[0] - upper[0] * n[0],
        lower[0] * s[1] + lower[1] * s[0] - upper[0] * n[1] - upper[1] * n[0],
        lower[1] * s[1] + lower[2] * s[0] - upper[1] * n[1] - upper[2] * n[0],
        lower[2] * s[1] - upper[2] * n[1],
    )
    return _try_cubic(piece, crossing, best)


@subroutine
def _search_piece(piece: Piece, weak_slope: float, best: Best) -> Best:
    first, second, _, start, width = piece
    strong, weak, common = (start, 1.0 - weak_slope), (0.0, weak_slope), (1.0 - start, -1.0)
    one = _levels(first[1], first[0], first[2], (weak, strong, common))
    two = _levels(second[0], second[1], second[2], (strong, weak, common))
    best = _try(piece, width, best)
    equally_heard = first[2] * two[1][0] - second[2] * one[1][0], first[2] * two[1][1] - second[2] * one[1][1]
    best = _try(piece, -equally_heard[0] / equally_heard[1], best)
    return _try_decoder(piece, two, one, _try_decoder(piece, one, two, best))


@kernel
def best_hindsight_splits(geometry: Array, couplings: Array, t: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        first, second = stored_couplings(couplings, i)
        gap = beam_gains(ordered(geometry, i)).gap
        best = 0.0, mismatched_merit(first, second, gap, 0.0)
        best = _search_piece((first, second, gap, 0.0, min(gap, 1.0)), 0.0, best)
        if gap < 1.0:
            best = _search_piece((first, second, gap, gap, 1.0 - gap), 0.5, best)
        t[i], rates[i] = best[0], rate_of_merit(best[1])
