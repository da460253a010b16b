"""Polynomials of degree three at most, and their roots. Entry k of a tuple is the coefficient of x to the k."""

import math

from rsma_env._kernels.jit import scalar

Line = tuple[float, float]
Quadratic = tuple[float, float, float]
Cubic = tuple[float, float, float, float]

_MOST_STEPS = 200  # reached only where Newton's method keeps leaving the bracket, which is then halved
_LEAST_STEP = 1e-14  # relative to the root. Below these two, rounding decides
_LEAST_BRACKET = 1e-15


@scalar
def plus_multiple(a: Line, factor: float, b: Line) -> Line:
    """a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1]


@scalar
def times(a: Line, b: Line) -> Quadratic:
    return a[0] * b[0], a[0] * b[1] + a[1] * b[0], a[1] * b[1]


@scalar
def minus(p: Quadratic, q: Quadratic) -> Quadratic:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@scalar
def difference_of_products(p: Quadratic, a: Line, q: Quadratic, b: Line) -> Cubic:
    """p·a − q·b."""
    return (
        p[0] * a[0] - q[0] * b[0],
        p[0] * a[1] + p[1] * a[0] - q[0] * b[1] - q[1] * b[0],
        p[1] * a[1] + p[2] * a[0] - q[1] * b[1] - q[2] * b[0],
        p[2] * a[1] - q[2] * b[1],
    )


@scalar
def slope_of_ratio(p: Quadratic, q: Quadratic) -> Quadratic:
    """p'q − pq', which is zero where p/q is stationary."""
    return p[1] * q[0] - p[0] * q[1], 2.0 * (p[2] * q[0] - p[0] * q[2]), p[2] * q[1] - p[1] * q[2]


@scalar
def line_root(a: Line) -> float:
    return -a[0] / a[1]


@scalar
def quadratic_roots(q: Quadratic) -> tuple[float, float]:
    """Free of cancellation. A root that does not exist is NaN or infinite."""
    discriminant = q[1] * q[1] - 4.0 * q[0] * q[2]
    half = -0.5 * (q[1] + math.copysign(math.sqrt(discriminant), q[1]))
    return half / q[2], q[0] / half


@scalar
def turning_points(c: Cubic) -> tuple[float, float]:
    return quadratic_roots((c[1], 2.0 * c[2], 3.0 * c[3]))


@scalar
def _value(c: Cubic, x: float) -> float:
    return c[0] + x * (c[1] + x * (c[2] + x * c[3]))


@scalar
def _slope(c: Cubic, x: float) -> float:
    return c[1] + x * (2.0 * c[2] + 3.0 * x * c[3])


@scalar
def cubic_root(c: Cubic, low: float, high: float) -> float:
    """By Newton's method inside a bracket with 0 ≤ low ≤ high. NaN if the cubic has the same sign at both ends."""
    starts_negative = _value(c, low) < 0.0
    ends_negative = _value(c, high) < 0.0
    if starts_negative == ends_negative:
        return math.nan
    x = 0.5 * (low + high)
    for _ in range(_MOST_STEPS):
        value = _value(c, x)
        if (value < 0.0) == starts_negative:
            low = x
        else:
            high = x
        step = value / _slope(c, x)
        if abs(step) <= _LEAST_STEP * x or high - low <= _LEAST_BRACKET * x:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x
