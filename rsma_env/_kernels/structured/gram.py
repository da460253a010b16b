"""What is left of the channels once a rotation of the antennas and each user's phase are taken out.

The work is done on blocks of slots, which `lanes.py` describes.
"""

import math

import numpy as np

from rsma_env._kernels.geometry import MAX_GAIN, abs2, from_db
from rsma_env._kernels.jit import borrowing_subroutine, few, kernel, pasted, scalar
from rsma_env._kernels.multi_user.linear import scaled
from rsma_env._kernels.structured.lanes import ENTRY, LANES, at, inner_products, load, read, write
from rsma_env._types import Array

POWER_STEPS = 6  # of the power iteration. Another number would change the observations
FEATURE_BOUND = 12.0
GAIN_CENTRE = 1.5  # near the mean of log₁₀ P‖h‖² on the default distribution
_TINY = 1e-100  # stands in for a zero under a logarithm
_DECADES_PER_NAT = 1.0 / math.log(10.0)


@borrowing_subroutine
def _normalise(gram: Array, users: int, inverse_norms: Array) -> None:
    """Turn the channels' Gram matrix into that of the unit channels. An all-zero user stays zero."""
    for k in range(users):
        for lane in range(LANES):
            squared_norm = gram[at(k * users + k, lane)]
            inverse_norms[at(k, lane)] = 1.0 / math.sqrt(squared_norm) if squared_norm > 0.0 else 0.0
    for i in range(users):
        for j in range(users):
            for lane in range(LANES):
                factor = inverse_norms[at(i, lane)] * inverse_norms[at(j, lane)]
                write(gram, i * users + j, lane, scaled(read(gram, i * users + j, lane), factor))


@borrowing_subroutine
def _start_vector(gram: Array, users: int, vector: Array) -> None:
    """The column of the user who overlaps most with the others. It turns with the phases and moves with the users,
    so the result has both symmetries exactly, however far it is from the eigenvector.
    """
    for lane in range(LANES):
        best = 0
        most = -1.0
        for k in range(users):
            overlap = 0.0
            for j in range(users):
                overlap += abs2(read(gram, k * users + j, lane))
            if overlap > most:
                best = k
                most = overlap
        for j in range(users):
            write(vector, j, lane, read(gram, best * users + j, lane).conjugate())


@pasted
def _multiply(gram: Array, users: int, vector: Array, product: Array) -> None:
    """product = gram · vector, which spoils `vector`."""
    for k in range(users):  # since inner_products conjugates its left side
        for lane in range(LANES):
            write(vector, k, lane, read(vector, k, lane).conjugate())
    inner_products(vector, 1, gram, users, users, product)


@borrowing_subroutine
def _keep_phases(vector: Array, users: int) -> None:
    """Give each entry the size 1. A zero becomes 1."""
    for k in range(users):
        for lane in range(LANES):
            entry = read(vector, k, lane)
            size = math.sqrt(abs2(entry))
            factor = 1.0 / size if size > 0.0 else 0.0
            real = entry.real * factor if size > 0.0 else 1.0
            write(vector, k, lane, complex(real, entry.imag * factor))


@scalar
def _write_turned(gram: Array, phases: Array, inverse_norms: Array, lane: int, scales: Array, turned: Array) -> None:
    """One slot's scales and Gram matrix, with each user turned by its phase."""
    users = len(scales)
    for i in range(few(users)):
        phase = read(phases, i, lane)
        scales[i] = phase * inverse_norms[at(i, lane)]
        turned[i * users + i] = 1.0
        for j in range(few(i)):
            entry = read(gram, i * users + j, lane) * (phase.conjugate() * read(phases, j, lane))
            turned[i * users + j] = entry
            turned[j * users + i] = entry.conjugate()


@kernel
def measure_gram(channels: Array, snr_db: Array, gains: Array, scales: Array, grams: Array) -> bool:
    """Fill `gains` with P‖h_k‖², `scales` with the s_k that make unit channels u_k = s_k·h_k, and `grams`
    (n, users²) with u_iᴴu_j. The phases make the leading eigenvector real, as power iteration estimates it.

    False if a gain is NaN or too large.
    """
    count, users, antennas = channels.shape
    rows = channels.reshape(count, users * antennas)
    channel_block = np.zeros(users * antennas * ENTRY)
    gram = np.zeros(users * users * ENTRY)
    inverse_norms = np.zeros(users * ENTRY)
    vector = np.zeros(users * ENTRY)
    next_vector = np.zeros(users * ENTRY)

    usable = True
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        load(rows, first, channel_block)
        inner_products(channel_block, users, channel_block, users, antennas, gram)
        for lane in range(few(lanes)):
            power = from_db(snr_db[first + lane])
            for k in range(few(users)):
                gains[first + lane, k] = power * gram[at(k * users + k, lane)]
                usable &= gains[first + lane, k] <= MAX_GAIN
        _normalise(gram, users, inverse_norms)

        _start_vector(gram, users, vector)
        for _ in range(few(POWER_STEPS)):
            _multiply(gram, users, vector, next_vector)
            vector, next_vector = next_vector, vector
        _keep_phases(vector, users)
        for lane in range(few(lanes)):
            _write_turned(gram, vector, inverse_norms, lane, scales[first + lane], grams[first + lane])
    return usable


@scalar
def rank_users(gains: Array, i: int, by_gain: bool, order: Array) -> None:
    """Fill `order` with the users as an agent meets them: as they come, or from the strongest down."""
    for k in range(few(len(order))):
        place = k
        while by_gain and place > 0 and gains[i, order[place - 1]] < gains[i, k]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k


@kernel
def write_gram_features(gains: Array, grams: Array, observations: Array, by_gain: bool) -> None:
    """The users' centred log₁₀ gains, then the real and imaginary part of each entry above the diagonal."""
    users = gains.shape[1]
    order = np.empty(users, np.int64)
    for i in range(len(gains)):
        rank_users(gains, i, by_gain, order)
        column = users
        for k in range(few(users)):
            decades = math.log(max(gains[i, order[k]], _TINY)) * _DECADES_PER_NAT - GAIN_CENTRE
            observations[i, k] = min(max(decades, -FEATURE_BOUND), FEATURE_BOUND)
            for j in range(k + 1, users):
                entry = grams[i, np.uint64(order[k] * users + order[j])]
                observations[i, np.uint64(column)] = entry.real
                observations[i, np.uint64(column + 1)] = entry.imag
                column += 2
