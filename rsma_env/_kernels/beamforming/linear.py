"""Linear algebra in four dimensions, written out so that the numbers stay in registers."""

from typing import NamedTuple

from rsma_env._kernels.beamforming.common_beam import Point
from rsma_env._kernels.jit import scalar


class Symmetric(NamedTuple):
    """A 4×4 matrix: its diagonal, then the rows below it."""

    a00: float
    a11: float
    a22: float
    a33: float
    a10: float
    a20: float
    a21: float
    a30: float
    a31: float
    a32: float


class Factors(NamedTuple):
    """Of L·D·Lᵀ: the entries of L below its diagonal of ones, then those of D⁻¹."""

    l10: float
    l20: float
    l21: float
    l30: float
    l31: float
    l32: float
    inverse_0: float
    inverse_1: float
    inverse_2: float
    inverse_3: float


@scalar
def plus(x: Point, factor: float, y: Point) -> Point:
    """x + factor·y."""
    return Point(x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2], x[3] + factor * y[3])


@scalar
def times(x: Point, y: Point) -> Point:
    """Entry by entry."""
    return Point(x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3])


@scalar
def dot(x: Point, y: Point) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@scalar
def plus_outer(matrix: Symmetric, diagonal: Point, factor: float, g: Point) -> Symmetric:
    """matrix + diag(diagonal) + factor·g·gᵀ."""
    g0, g1, g2, g3 = g
    return Symmetric(
        matrix.a00 + diagonal[0] + factor * g0 * g0,
        matrix.a11 + diagonal[1] + factor * g1 * g1,
        matrix.a22 + diagonal[2] + factor * g2 * g2,
        matrix.a33 + diagonal[3] + factor * g3 * g3,
        matrix.a10 + factor * g1 * g0,
        matrix.a20 + factor * g2 * g0,
        matrix.a21 + factor * g2 * g1,
        matrix.a30 + factor * g3 * g0,
        matrix.a31 + factor * g3 * g1,
        matrix.a32 + factor * g3 * g2,
    )


@scalar
def factorise(matrix: Symmetric) -> Factors:
    """Gaussian elimination, a column at a time."""
    a00, a11, a22, a33, a10, a20, a21, a30, a31, a32 = matrix
    inverse_0 = 1.0 / a00
    l10 = a10 * inverse_0
    l20 = a20 * inverse_0
    l30 = a30 * inverse_0

    inverse_1 = 1.0 / (a11 - l10 * a10)
    a21 = a21 - l20 * a10
    a31 = a31 - l30 * a10
    l21 = a21 * inverse_1
    l31 = a31 * inverse_1

    inverse_2 = 1.0 / (a22 - l20 * a20 - l21 * a21)
    a32 = a32 - l30 * a20 - l31 * a21
    l32 = a32 * inverse_2

    inverse_3 = 1.0 / (a33 - l30 * a30 - l31 * a31 - l32 * a32)
    return Factors(l10, l20, l21, l30, l31, l32, inverse_0, inverse_1, inverse_2, inverse_3)


@scalar
def is_positive_definite(factors: Factors) -> bool:
    return factors.inverse_0 > 0.0 and factors.inverse_1 > 0.0 and factors.inverse_2 > 0.0 and factors.inverse_3 > 0.0


@scalar
def solve(factors: Factors, b: Point) -> Point:
    """The x with L·D·Lᵀ·x = b: forwards through L·y = b, then backwards through Lᵀ·x = D⁻¹·y."""
    l10, l20, l21, l30, l31, l32, inverse_0, inverse_1, inverse_2, inverse_3 = factors
    y0 = b[0]
    y1 = b[1] - l10 * y0
    y2 = b[2] - (l20 * y0 + l21 * y1)
    y3 = b[3] - l30 * y0 - l31 * y1 - l32 * y2

    x3 = y3 * inverse_3
    x2 = y2 * inverse_2 - l32 * x3
    x1 = y1 * inverse_1 - l21 * x2 - l31 * x3
    x0 = y0 * inverse_0 - l10 * x1 - l20 * x2 - l30 * x3
    return Point(x0, x1, x2, x3)
