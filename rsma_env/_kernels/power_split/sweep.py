"""A large batch from its channels to its rates in one call, so that threads do not meet at the interpreter's lock.

It goes block by block, with the geometry in columns, which vectorise better than rows.
"""

import numpy as np

from rsma_env._kernels.geometry import FEW_DIGITS, MAX_GAIN, Pair, angle_of_sums, from_db, pair_sums, small_angle
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split, split_merit
from rsma_env._kernels.rates import rate_of_merit
from rsma_env._types import Array

_BLOCK_ANTENNAS = 2048  # rows times antennas: two blocks of channels stay in a core's cache
_LINE = 8  # numbers in a cache line

Columns = tuple[Array, Array, Array, Array, Array]  # those of a geometry, then the transmit power


@subroutine
def _measure(channels: Array, columns: Columns) -> bool:
    first, second, c, rho, power = columns
    for i in range(len(channels)):
        first[i], second[i], c[i], rho[i] = pair_sums(channels, i)
    usable = 0
    for i in range(len(channels)):
        c[i], rho[i] = angle_of_sums((first[i], second[i], c[i], rho[i]))
        first[i], second[i] = first[i] * power[i], second[i] * power[i]
        usable += first[i] + second[i] <= MAX_GAIN
    for i in range(len(channels)):
        if rho[i] < FEW_DIGITS:
            c[i], rho[i] = small_angle(channels, i)
    return usable == len(channels)


@scalar
def _ordered(columns: Columns, i: int) -> Pair:
    first, second, c, rho, _ = columns
    return max(first[i], second[i]), min(first[i], second[i]), c[i], rho[i]


@subroutine
def _score(columns: Columns, t: Array, merits: Array, finds_t: bool, paper: bool) -> None:
    if not finds_t:
        for i in range(len(t)):
            merits[i] = split_merit(beam_gains(_ordered(columns, i)), t[i], paper)
    elif paper:
        for i in range(len(t)):
            t[i], merits[i] = best_split(beam_gains(_ordered(columns, i)), True)
    else:
        for i in range(len(t)):
            t[i], merits[i] = best_split(beam_gains(_ordered(columns, i)), False)


@subroutine
def _take_logarithms_and_copy(merits: Array, given: Array, kept: Array) -> None:
    """The logarithms leave the memory idle, so meanwhile this block is copied."""
    lines = min(len(kept) // _LINE, len(merits))
    for i in range(len(merits)):
        if i < lines:
            for j in range(_LINE):
                kept[np.uintp(_LINE * i + j)] = given[np.uintp(_LINE * i + j)]
        merits[i] = rate_of_merit(merits[i])
    given, kept = given[_LINE * lines :], kept[_LINE * lines :]
    for j in range(len(kept)):
        kept[j] = given[j]


@kernel
def sweep_splits(source: Array, copy: Array, t: Array, rates: Array, snr_db: Array, finds_t: bool, paper: bool) -> bool:
    """Fill `rates`, `t` if it `finds_t`, and `copy` with each row's real numbers unless it has no columns.

    `snr_db` is each row's, or one for all. False if a gain is NaN or too large.
    """
    block = max(_BLOCK_ANTENNAS // source.shape[2], 1)
    scratch = np.empty((5, block + _LINE))  # a whole power of two apart, the columns would evict each other
    columns = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for start in range(0, len(source), block):
        rows = slice(start, start + block)
        if start == 0 or len(snr_db) > 1:
            for i in range(min(block, len(source) - start)):
                scratch[4, i] = from_db(snr_db[min(start + i, len(snr_db) - 1)])
        if not _measure(source[rows], columns):
            return False
        _score(columns, t[rows], rates[rows], finds_t, paper)
        _take_logarithms_and_copy(rates[rows], source[rows].reshape(-1).view(np.float64), copy[rows].reshape(-1))
    return True
