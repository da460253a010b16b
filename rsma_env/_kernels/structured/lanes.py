"""Small complex matrices of many slots at once, laid out so that the compiler works on several slots together.

A *block* is a flat array that holds one matrix, row by row, for each of LANES slots. A slot's place in the block is its
*lane*. Each entry of the matrix takes ENTRY numbers: the real parts of all lanes, then their imaginary parts. A block
of real numbers leaves the second half unused.
"""

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, few, scalar
from rsma_env._kernels.multi_user.linear import scaled
from rsma_env._types import Array

LANES = 32  # more share each loop's overhead, but a single slot pays for them all
ENTRY = 2 * LANES


@scalar
def at(entry: int, lane: int) -> np.uint64:
    """The real part's place. Unsigned, since the check for a negative index would keep a loop from being vectorised."""
    return np.uint64(entry * ENTRY + lane)


@scalar
def read(block: Array, entry: int, lane: int) -> complex:
    return complex(block[at(entry, lane)], block[at(entry, lane + LANES)])


@scalar
def write(block: Array, entry: int, lane: int, value: complex) -> None:
    block[at(entry, lane)] = value.real
    block[at(entry, lane + LANES)] = value.imag


@scalar
def load(matrices: Array, first: int, block: Array) -> None:
    """From `matrices` (count, entries). Lanes past the end of the batch keep what they held."""
    for lane in range(few(min(LANES, len(matrices) - first))):
        for entry in range(few(matrices.shape[1])):
            write(block, entry, lane, matrices[np.uint64(first + lane), np.uint64(entry)])


@scalar
def clear(block: Array, entry: int) -> None:
    for lane in range(ENTRY):
        block[at(entry, lane)] = 0.0


@scalar
def add_product(into: Array, i: int, left: Array, j: int, right: Array, k: int, sign: float) -> None:
    """into[i] += left[j]·right[k], with left[j] conjugated if `sign` is −1."""
    for lane in range(LANES):
        factor = read(left, j, lane)
        product = complex(factor.real, sign * factor.imag) * read(right, k, lane)
        write(into, i, lane, read(into, i, lane) + product)


@borrowing_subroutine
def inner_products(left: Array, rows: int, right: Array, columns: int, length: int, into: Array) -> None:
    """into[i, j] = left[i]ᴴ·right[j], for vectors of `length` entries."""
    for i in range(rows):
        for j in range(columns):
            clear(into, i * columns + j)
            for k in range(length):
                add_product(into, i * columns + j, left, i * length + k, right, j * length + k, -1.0)


@borrowing_subroutine
def combine(weights: Array, rows: int, vectors: Array, count: int, length: int, into: Array) -> None:
    """into[i] = Σ_j weights[i, j]·vectors[j]."""
    for i in range(rows):
        for k in range(length):
            clear(into, i * length + k)
            for j in range(count):
                add_product(into, i * length + k, weights, i * count + j, vectors, j * length + k, 1.0)


@borrowing_subroutine
def invert(matrix: Array, size: int, factor: Array, pivot_row: Array) -> None:
    """A positive definite matrix, in place, by Gauss and Jordan. `factor` and `pivot_row` are scratch blocks."""
    for pivot in range(size):
        row = pivot * size
        for lane in range(LANES):
            factor[at(0, lane)] = 1.0 / matrix[at(row + pivot, lane)]
            write(matrix, row + pivot, lane, 1.0 + 0j)
        for j in range(size):
            for lane in range(LANES):
                write(pivot_row, j, lane, scaled(read(matrix, row + j, lane), factor[at(0, lane)]))
                write(matrix, row + j, lane, read(pivot_row, j, lane))
        for i in range(size):
            if i != pivot:
                for lane in range(ENTRY):
                    factor[at(0, lane)] = -matrix[at(i * size + pivot, lane)]
                clear(matrix, i * size + pivot)
                for j in range(size):
                    add_product(matrix, i * size + j, factor, 0, pivot_row, j, 1.0)
