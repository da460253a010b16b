"""Small complex matrices of many slots at once, laid out so that the compiler works on several slots together.

A *block* is flat. Each entry of its matrix takes ENTRY numbers: the real parts of LANES slots, then their imaginary
parts. Offsets are unsigned, since the check for a negative index would keep a loop from being vectorised.
"""

import numpy as np

from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._types import Array

LANES = 32
ENTRY = 2 * LANES


@scalar
def at(entry: int, lane: int) -> np.uint64:
    """The real part's place. That of the imaginary part is `at(entry, lane + LANES)`."""
    return np.uint64(entry * ENTRY + lane)


@subroutine
def load(matrices: Array, first: int, block: Array) -> None:
    """From `matrices` (count, entries). Lanes past the end of the batch keep what they held."""
    for lane in range(min(LANES, len(matrices) - first)):
        for entry in range(matrices.shape[1]):
            value = matrices[np.uint64(first + lane), np.uint64(entry)]
            block[at(entry, lane)], block[at(entry, lane + LANES)] = value.real, value.imag


@scalar
def clear(block: Array, entry: int) -> None:
    for lane in range(ENTRY):
        block[at(entry, lane)] = 0.0


@scalar
def add_product(into: Array, i: int, left: Array, j: int, right: Array, k: int, sign: float) -> None:
    """into[i] += left[j]·right[k], with left[j] conjugated if `sign` is −1."""
    for lane in range(LANES):
        a, b = left[at(j, lane)], sign * left[at(j, lane + LANES)]
        c, d = right[at(k, lane)], right[at(k, lane + LANES)]
        into[at(i, lane)] += a * c - b * d
        into[at(i, lane + LANES)] += a * d + b * c


@subroutine
def inner_products(left: Array, rows: int, right: Array, columns: int, length: int, into: Array) -> None:
    """into[i, j] = left[i]ᴴ·right[j], for vectors of `length` entries."""
    for i in range(rows):
        for j in range(columns):
            clear(into, i * columns + j)
            for k in range(length):
                add_product(into, i * columns + j, left, i * length + k, right, j * length + k, -1.0)


@subroutine
def combine(weights: Array, rows: int, vectors: Array, count: int, length: int, into: Array) -> None:
    """into[i] = Σ_j weights[i, j]·vectors[j]."""
    for i in range(rows):
        for k in range(length):
            clear(into, i * length + k)
            for j in range(count):
                add_product(into, i * length + k, weights, i * count + j, vectors, j * length + k, 1.0)


@subroutine
def invert(matrix: Array, size: int, spare: Array) -> None:
    """A positive definite matrix, in place, by Gauss and Jordan. `spare` holds 1 + size entries."""
    for pivot in range(size):
        row = pivot * size
        for lane in range(LANES):
            spare[at(0, lane)] = 1.0 / matrix[at(row + pivot, lane)]
            matrix[at(row + pivot, lane)], matrix[at(row + pivot, lane + LANES)] = 1.0, 0.0
        for j in range(size):
            for lane in range(LANES):
                spare[at(1 + j, lane)] = matrix[at(row + j, lane)] * spare[at(0, lane)]
                spare[at(1 + j, lane + LANES)] = matrix[at(row + j, lane + LANES)] * spare[at(0, lane)]
            for lane in range(ENTRY):
                matrix[at(row + j, lane)] = spare[at(1 + j, lane)]
        for i in range(size):
            if i != pivot:
                for lane in range(ENTRY):
                    spare[at(0, lane)] = -matrix[at(i * size + pivot, lane)]
                clear(matrix, i * size + pivot)
                for j in range(size):
                    add_product(matrix, i * size + j, spare, 0, spare, 1 + j, 1.0)
