"""What is left of the channels once a rotation of the antennas and each user's phase are taken out."""

import math

import numpy as np

from rsma_env._kernels.geometry import MAX_GAIN, from_db
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.structured.lanes import ENTRY, LANES, at, inner_products, load
from rsma_env._types import Array

POWER_STEPS = 6  # an even number
FEATURE_BOUND = 12.0
GAIN_CENTRE = 1.5  # near the mean of log₁₀ P‖h‖² on the default distribution
_DECADES_PER_NAT = 1.0 / math.log(10.0)


@scalar
def _start_vector(gram: Array, users: int, vector: Array) -> None:
    """The column of the user who overlaps most with the others. It turns with the phases and moves with the users,
    so the result has both symmetries exactly, however far it is from the eigenvector.
    """
    for lane in range(LANES):
        best, most = 0, -1.0
        for k in range(users):
            total = 0.0
            for j in range(users):
                total += gram[at(k * users + j, lane)] ** 2 + gram[at(k * users + j, lane + LANES)] ** 2
            best, most = (k, total) if total > most else (best, most)
        for j in range(users):
            vector[at(j, lane)] = gram[at(best * users + j, lane)]
            vector[at(j, lane + LANES)] = -gram[at(best * users + j, lane + LANES)]


@kernel
def measure_gram(channels: Array, snr_db: Array, gains: Array, scales: Array, grams: Array) -> bool:
    """Fill `gains` with P‖h_k‖², `scales` with the s_k that make unit channels u_k = s_k·h_k, and `grams`
    (n, users²) with u_iᴴu_j. The phases make the leading eigenvector real, as power iteration estimates it.

    False if a gain is NaN or too large.
    """
    count, users, antennas = channels.shape
    flat, usable = channels.reshape(count, users * antennas), True
    block, gram = np.zeros(users * antennas * ENTRY), np.zeros(users * users * ENTRY)
    inverse_norms, vector, following = np.zeros(users * ENTRY), np.zeros(users * ENTRY), np.zeros(users * ENTRY)
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        load(flat, first, block)
        inner_products(block, users, block, users, antennas, gram)
        for lane in range(lanes):
            power = from_db(snr_db[first + lane])
            for k in range(users):
                gains[first + lane, k] = power * gram[at(k * users + k, lane)]
                usable &= gains[first + lane, k] <= MAX_GAIN
        for k in range(users):
            for lane in range(LANES):
                square = gram[at(k * users + k, lane)]
                inverse_norms[at(k, lane)] = 1.0 / math.sqrt(square) if square > 0.0 else 0.0
        for i in range(users):
            for j in range(users):
                for lane in range(LANES):
                    factor = inverse_norms[at(i, lane)] * inverse_norms[at(j, lane)]
                    gram[at(i * users + j, lane)] *= factor
                    gram[at(i * users + j, lane + LANES)] *= factor
        _start_vector(gram, users, vector)
        for _ in range(POWER_STEPS // 2):
            for source, into in ((vector, following), (following, vector)):
                for k in range(users):  # since inner_products conjugates its left side
                    for lane in range(LANES):
                        source[at(k, lane + LANES)] = -source[at(k, lane + LANES)]
                inner_products(source, 1, gram, users, users, into)
        for k in range(users):
            for lane in range(LANES):
                size = math.sqrt(vector[at(k, lane)] ** 2 + vector[at(k, lane + LANES)] ** 2)
                factor = 1.0 / size if size > 0.0 else 0.0
                vector[at(k, lane)] = vector[at(k, lane)] * factor if size > 0.0 else 1.0
                vector[at(k, lane + LANES)] *= factor
        for lane in range(lanes):
            row = np.uint64(first + lane)
            for i in range(users):
                phase = complex(vector[at(i, lane)], vector[at(i, lane + LANES)])
                scales[row, i] = phase * inverse_norms[at(i, lane)]
                grams[row, i * users + i] = 1.0
                for j in range(i):
                    entry = complex(gram[at(i * users + j, lane)], gram[at(i * users + j, lane + LANES)])
                    entry *= phase.conjugate() * complex(vector[at(j, lane)], vector[at(j, lane + LANES)])
                    grams[row, i * users + j], grams[row, j * users + i] = entry, entry.conjugate()
    return usable


@scalar
def rank_users(gains: Array, i: int, by_gain: bool, order: Array) -> None:
    """Fill `order` with the users as an agent meets them: as they come, or from the strongest down."""
    for k in range(len(order)):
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
        for k in range(users):
            decades = math.log(max(gains[i, order[k]], 1e-100)) * _DECADES_PER_NAT - GAIN_CENTRE
            observations[i, k] = min(max(decades, -FEATURE_BOUND), FEATURE_BOUND)
            for j in range(k + 1, users):
                entry = grams[i, np.uint64(order[k] * users + order[j])]
                observations[i, np.uint64(column)], observations[i, np.uint64(column + 1)] = entry.real, entry.imag
                column += 2
