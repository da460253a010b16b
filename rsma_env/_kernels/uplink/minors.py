"""The numbers through which the channels enter every rate of the uplink.

A set of users is a bit mask, with bit k for user k. Its *minor* is the determinant of the Gram matrix of its users'
channels at full power, and that of the empty set is 1. If user k sends the share x_k of its budget,

    det(I + Σ x_k·P·h_k·h_kᴴ) = Σ over the sets S of minors[S] · Π over k in S of x_k.

No term is negative, so nothing cancels, however high or low the SNR is. Rates are in nats unless they say otherwise.
"""

import math

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, kernel, scalar
from rsma_env._kernels.multi_user.linear import squared_norm
from rsma_env._kernels.rates import nats
from rsma_env._types import Array

MAX_USERS = 8
MAX_GAIN = 1e36  # the minor of eight such users is still finite
BITS_PER_NAT = 1.0 / math.log(2.0)


@scalar
def size_of(members: int) -> int:
    size = 0
    while members:
        size += 1
        members &= members - 1
    return size


@scalar
def users_of(sets: int) -> int:
    """From the number of sets."""
    return size_of(sets - 1)


@scalar
def _reject(vectors: Array, row: int, axis: int, squared_axis: float, into: int) -> complex:
    """Write the part of one row that is orthogonal to another. Returns the multiple of `axis` that was taken off."""
    overlap = 0j
    for a in range(vectors.shape[1]):
        overlap += vectors[axis, a].conjugate() * vectors[row, a]
    multiple = complex(overlap.real / squared_axis, overlap.imag / squared_axis) if squared_axis > 0.0 else 0j
    for a in range(vectors.shape[1]):
        vectors[into, a] = vectors[row, a] - multiple * vectors[axis, a]
    return multiple


@scalar
def _write_in_their_span(scaled: Array, residuals: Array) -> None:
    """Each user's channel with one coordinate for each user, by Gram and Schmidt. It spoils `scaled`."""
    users = len(scaled)
    for j in range(users):
        squared_length = squared_norm(scaled, j)
        norm = math.sqrt(squared_length)
        for k in range(j):
            residuals[1 << k, j] = 0j
        residuals[1 << j, j] = norm
        for k in range(j + 1, users):
            residuals[1 << k, j] = _reject(scaled, k, j, squared_length, k) * norm


@scalar
def _write_minors(residuals: Array, norms: Array, minors: Array) -> None:
    """Row S of `residuals` is the channel of the last user of S, less its part in the span of the others of S."""
    minors[0] = 1.0
    for last in range(users_of(len(minors))):
        alone = 1 << last
        norms[alone] = squared_norm(residuals, alone)
        minors[alone] = norms[alone]
        newest = 1
        for others in range(1, alone):
            if others == 2 * newest:
                newest = others
            members = alone | others
            if size_of(members) > residuals.shape[1]:  # more users than dimensions
                minors[members] = 0.0
                continue
            _reject(residuals, members ^ newest, others, norms[others], members)
            norms[members] = squared_norm(residuals, members)
            minors[members] = minors[others] * norms[members]


@kernel
def measure_minors(channels: Array, amplitudes: Array, minors: Array) -> None:
    """`amplitudes` (n, users) are the square roots of the users' budgets, and `minors` is (n, 2^users)."""
    count, users, antennas = channels.shape
    scaled = np.empty((users, antennas), np.complex128)
    residuals = np.empty((1 << users, min(users, antennas)), np.complex128)
    norms = np.empty(1 << users)
    for i in range(count):
        for k in range(users):
            for a in range(antennas):
                entry = complex(channels[i, k, a].real * amplitudes[i, k], channels[i, k, a].imag * amplitudes[i, k])
                scaled[k, a] = entry
                if antennas <= users:
                    residuals[1 << k, a] = entry
        if antennas > users:
            _write_in_their_span(scaled, residuals)
        _write_minors(residuals, norms, minors[i])


@scalar
def copy_table(source: Array, target: Array) -> None:
    for members in range(len(source)):
        target[members] = source[members]


@scalar
def gain_of(table: Array, user: int) -> float:
    """The SINR behind an MMSE filter at full power. A `table` is the minors, after any calls of `add_noise`."""
    return table[1 << user] / table[0]


@scalar
def add_noise(table: Array, user: int, share: float) -> None:
    """From now on, this share of the user's budget interferes. The polynomial's origin moves there."""
    bit = 1 << user
    for high in range(0, len(table), 2 * bit):
        for members in range(high, high + bit):
            table[np.uint64(members)] += share * table[np.uint64(members + bit)]


@scalar
def write_terms(table: Array, shares: Array, factor: float, terms: Array) -> None:
    """Each set's term of the determinant, its minor times its members' `shares`, and all times `factor`."""
    terms[0] = factor
    for user in range(len(shares)):
        bit = 1 << user
        for others in range(bit):
            terms[np.uint64(bit + others)] = terms[others] * shares[user]
    for members in range(len(table)):
        terms[members] *= table[members]


@borrowing_subroutine
def write_set_sinrs(table: Array, shares: Array, sinrs: Array) -> None:
    """For each set that sends its `shares`, the SINR whose capacity is the set's sum rate."""
    write_terms(table, shares, 1.0 / table[0], sinrs)
    sinrs[0] = 0.0
    for user in range(len(shares)):
        bit = 1 << user
        for high in range(0, len(table), 2 * bit):
            for members in range(high, high + bit):
                sinrs[np.uint64(members + bit)] += sinrs[np.uint64(members)]


@kernel
def measure_bounds(minors: Array, bounds: Array) -> None:
    """The least, over the sets, of the sum rate for each member, in bit/s/Hz. It takes one logarithm for each size."""
    sets = minors.shape[1]
    users = users_of(sets)
    full = np.ones(users)
    sinrs = np.empty(sets)
    least = np.empty(users + 1)
    for i in range(len(minors)):
        write_set_sinrs(minors[i], full, sinrs)
        for size in range(users + 1):
            least[size] = math.inf
        for members in range(1, sets):
            size = size_of(members)
            least[size] = min(least[size], sinrs[members])
        bound = math.inf
        for size in range(1, users + 1):
            bound = min(bound, nats(least[size]) / size)
        bounds[i] = bound * BITS_PER_NAT
