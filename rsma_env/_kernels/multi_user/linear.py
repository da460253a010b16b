"""Linear algebra on matrices so small that a call to LAPACK would cost more than the work."""

import math

from rsma_env._kernels.geometry import abs2
from rsma_env._kernels.jit import borrowing_subroutine, few, fused, scalar
from rsma_env._types import Array

_IN_SPAN = 1e-28  # a smaller part of a channel's gain is the rounding error of a projection
_RIDGE = 1e-14  # keeps a covariance invertible where the noise is lost to rounding


@scalar
def squared_norm(rows: Array, row: int) -> float:
    total = 0.0
    for a in range(few(rows.shape[1])):
        total += abs2(rows[row, a])
    return total


@scalar
def total_power(rows: Array) -> float:
    total = 0.0
    for row in range(few(len(rows))):
        total += squared_norm(rows, row)
    return total


@scalar
def inner(left: Array, i: int, right: Array, j: int) -> complex:
    """left[i]ᴴ right[j]."""
    total = 0j
    for a in range(few(left.shape[1])):
        total += left[i, a].conjugate() * right[j, a]
    return total


@scalar
def scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@fused
def plus_product(total: complex, left: complex, right: complex) -> complex:
    """total + left·right, in half the instructions."""
    real = total.real + left.real * right.real - left.imag * right.imag
    imaginary = total.imag + left.real * right.imag + left.imag * right.real
    return complex(real, imaginary)


@scalar
def copy_rows(source: Array, target: Array) -> None:
    for row in range(few(len(source))):
        for column in range(few(source.shape[1])):
            target[row, column] = source[row, column]


@scalar
def clear_row(rows: Array, row: int) -> None:
    for column in range(few(rows.shape[1])):
        rows[row, column] = 0.0


@scalar
def largest(numbers: Array) -> float:
    """Of numbers that are not negative. It compiles quicker than NumPy's."""
    top = 0.0
    for number in numbers:
        top = max(top, number)
    return top


@borrowing_subroutine
def set_power(rows: Array, row: int, power: float) -> None:
    """A zero row stays zero."""
    now = squared_norm(rows, row)
    factor = math.sqrt(power) / math.sqrt(now) if now > 0.0 else 0.0
    for a in range(few(rows.shape[1])):
        rows[row, a] = scaled(rows[row, a], factor)


@borrowing_subroutine
def falling_order(keys: Array, order: Array) -> None:
    """Equal keys keep their order."""
    for k in range(few(len(order))):
        place = k
        while place > 0 and keys[order[place - 1]] < keys[k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@scalar
def _extends_basis(basis: Array, rank: int) -> bool:
    """Make row `rank` orthogonal to those before it, and a unit vector if anything is left of it."""
    gain = squared_norm(basis, rank)
    for _ in range(few(2)):  # the second pass removes the first one's rounding error
        for row in range(few(rank)):
            overlap = inner(basis, row, basis, rank)
            for a in range(few(basis.shape[1])):
                basis[rank, a] -= overlap * basis[row, a]
    if not squared_norm(basis, rank) > max(_IN_SPAN * gain, 1e-290):
        return False
    set_power(basis, rank, 1.0)
    return True


@borrowing_subroutine
def reduce_to_span(channels: Array, order: Array, amplitude: float, basis: Array, reduced: Array) -> None:
    """Fill `reduced` with amplitude · channels[order], in an orthonormal `basis` whose spare rows are zero."""
    size, antennas = basis.shape
    rank = 0
    for user in order:
        if rank < size:
            for a in range(few(antennas)):
                basis[rank, a] = scaled(channels[user, a], amplitude)
            rank += _extends_basis(basis, rank)

    for row in range(rank, size):
        clear_row(basis, row)
    for row in range(few(size)):
        for k in range(few(len(order))):
            reduced[k, row] = scaled(inner(basis, row, channels, order[k]), amplitude)


@scalar
def _invert_in_place(matrix: Array) -> None:
    """Gauss-Jordan elimination. A positive definite matrix needs no pivoting."""
    size = len(matrix)
    for pivot in range(few(size)):
        reciprocal = 1.0 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1.0
        for b in range(few(size)):
            matrix[pivot, b] = scaled(matrix[pivot, b], reciprocal)
        for a in range(few(size)):
            if a != pivot:
                factor = matrix[a, pivot]
                matrix[a, pivot] = 0.0
                for b in range(few(size)):
                    matrix[a, b] -= factor * matrix[pivot, b]


@borrowing_subroutine
def invert_covariance(channels: Array, powers: Array, noise: float, matrix: Array) -> None:
    """Fill `matrix` with (noise · I + Σ powers[k] h_k h_kᴴ)⁻¹."""
    count, size = channels.shape
    for a in range(few(size)):
        for b in range(few(a + 1)):
            total = 0j
            for k in range(few(count)):
                total += scaled(channels[k, a] * channels[k, b].conjugate(), powers[k])
            matrix[a, b] = total
            matrix[b, a] = total.conjugate()
        matrix[a, a] = matrix[a, a].real * (1.0 + _RIDGE) + noise
    _invert_in_place(matrix)


@borrowing_subroutine
def solve_in_place(system: Array, size: int) -> None:
    """Gauss-Jordan elimination with row pivoting. Column `size` holds the right side, and then the solution."""
    for pivot in range(few(size)):
        best = pivot
        for a in range(pivot + 1, size):
            if abs(system[a, pivot]) > abs(system[best, pivot]):
                best = a
        reciprocal = 1.0 / system[best, pivot]
        for b in range(pivot, size + 1):
            entry = system[best, b] * reciprocal
            system[best, b] = system[pivot, b]
            system[pivot, b] = entry
        for a in range(few(size)):
            factor = system[a, pivot]
            if a != pivot:
                for b in range(pivot, size + 1):
                    system[a, b] -= factor * system[pivot, b]
