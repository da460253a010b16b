"""From the structured action to precoders and rates. docs/multi-user.md gives the formulas.

With unit channels U, the private beams (I + UΛUᴴ)⁻¹U have the directions of U(UᴴU + Λ⁻¹)⁻¹, so one matrix of the
users' size is inverted, whatever the number of antennas.
"""

import math

import numpy as np

from rsma_env._kernels.geometry import from_db
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.rates import capacity, user_sinrs
from rsma_env._kernels.structured.gram import rank_users
from rsma_env._kernels.structured.lanes import ENTRY, LANES, at, combine, inner_products, invert, load
from rsma_env._types import Array

LOADING_RANGE, POWER_RANGE = 3.0, 4.0  # in nepers, from the centre of the box to its edge
COMMON_CENTRE = 0.3
SMALLEST_GAIN = 1e-12  # stands in for less where gains divide
LOADING_LIMIT = 1e8  # keeps the inverse accurate when the users outnumber the antennas


@scalar
def _write_design(
    gains: Array, errors: Array, actions: Array, i: int, balanced: bool, order: Array, lane: int, design: Array
) -> None:
    """The rows of `design`, as entries for each user: 1/λ with the private power, then the common weight."""
    users, total_inverse, total_power = len(order), 0.0, 0.0
    for k in range(users):
        total_inverse += (1.0 + errors[i, k]) / max(gains[i, k], SMALLEST_GAIN)
    for place in range(users):
        k, numbers = order[place], 1 + 4 * place
        inverse = (1.0 + errors[i, k]) / max(gains[i, k], SMALLEST_GAIN)
        damping, power = (total_inverse, inverse) if balanced else (users * inverse, 1.0)
        real, imaginary = COMMON_CENTRE, 0.0
        if actions.shape[1] > 1:
            damping *= math.exp(-LOADING_RANGE * (2.0 * actions[i, numbers] - 1.0))
            power *= math.exp(POWER_RANGE * (2.0 * actions[i, numbers + 1] - 1.0))
            real, imaginary = real + 2.0 * actions[i, numbers + 2] - 1.0, 2.0 * actions[i, numbers + 3] - 1.0
        weight = math.sqrt(inverse / total_inverse)
        design[at(k, lane)], design[at(k, lane + LANES)] = damping + 1.0 / LOADING_LIMIT, power
        design[at(users + k, lane)], design[at(users + k, lane + LANES)] = weight * real, weight * imaginary
        total_power += power
    for k in range(users):
        design[at(k, lane + LANES)] *= actions[i, 0] / total_power


@kernel
def structured_rates(
    known: Array,
    channels: Array,
    snr_db: Array,
    gains: Array,
    errors: Array,
    scales: Array,
    grams: Array,
    actions: Array,
    rates: Array,
    precoders: Array,
    balanced: bool,
    by_gain: bool,
) -> None:
    """Beams from the `known` channels, and `rates` (n, users + 1) on the true ones. An action of t alone stands for
    the centre of the box. `precoders` (n, users + 1, antennas) is filled too, unless it has no antennas.
    """
    count, users, antennas = channels.shape
    streams, size, order = users + 1, users * antennas, np.empty(users, np.int64)
    seen, true = known.reshape(count, size), channels.reshape(count, size)
    block, beams = np.zeros(size * ENTRY), np.zeros(streams * antennas * ENTRY)
    matrix, weights = np.ones(users * users * ENTRY), np.zeros(streams * users * ENTRY)
    factors, design, spare = np.zeros(users * ENTRY), np.ones(2 * users * ENTRY), np.zeros(streams * ENTRY)
    powers, heard = np.zeros(streams * ENTRY), np.zeros(users * streams * ENTRY)
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        load(grams, first, matrix)
        load(scales, first, factors)
        for lane in range(lanes):
            rank_users(gains, first + lane, by_gain, order)
            _write_design(gains, errors, actions, first + lane, balanced, order, lane, design)
            powers[at(users, lane)] = 1.0 - actions[first + lane, 0]
            powers[at(users, lane + LANES)] = from_db(snr_db[first + lane])
        for k in range(users):
            for lane in range(LANES):
                matrix[at(k * users + k, lane)] += design[at(k, lane)]
                powers[at(k, lane)] = design[at(k, lane + LANES)]
        invert(matrix, users, spare)
        for stream in range(streams):
            for j in range(users):
                source, entry = (matrix, j * users + stream) if stream < users else (design, users + j)
                for lane in range(LANES):
                    a, b = source[at(entry, lane)], source[at(entry, lane + LANES)]
                    c, d = factors[at(j, lane)], factors[at(j, lane + LANES)]
                    weights[at(stream * users + j, lane)] = a * c - b * d
                    weights[at(stream * users + j, lane + LANES)] = a * d + b * c
        load(seen, first, block)
        combine(weights, streams, block, users, antennas, beams)
        for stream in range(streams):  # from each stream's share of the power to the factor on its beam's square
            for lane in range(LANES):
                spare[at(0, lane)] = 0.0
            for entry in range(stream * antennas, (stream + 1) * antennas):
                for lane in range(LANES):
                    spare[at(0, lane)] += beams[at(entry, lane)] ** 2 + beams[at(entry, lane + LANES)] ** 2
            for lane in range(LANES):
                square, budget = spare[at(0, lane)], powers[at(users, lane + LANES)]
                powers[at(stream, lane)] = powers[at(stream, lane)] * budget / square if square > 0.0 else 0.0
        if known.ctypes.data != channels.ctypes.data:
            load(true, first, block)
        inner_products(block, users, beams, streams, antennas, heard)
        for k in range(users):
            for stream in range(streams):
                entry = k * streams + stream
                for lane in range(LANES):
                    square = heard[at(entry, lane)] ** 2 + heard[at(entry, lane + LANES)] ** 2
                    heard[at(entry, lane)] = square * powers[at(stream, lane)]
        for lane in range(lanes):
            common = math.inf
            for k in range(users):
                interference = 0.0
                for stream in range(users):
                    interference += heard[at(k * streams + stream, lane)] if stream != k else 0.0
                own, shared = heard[at(k * streams + k, lane)], heard[at(k * streams + users, lane)]
                private, decoding = user_sinrs((own, interference, shared))
                rates[first + lane, k], common = capacity(private), min(common, decoding)
            rates[first + lane, users] = capacity(common)
            for stream in range(streams if precoders.shape[2] else 0):
                for a in range(antennas):
                    entry = stream * antennas + a
                    beam = complex(beams[at(entry, lane)], beams[at(entry, lane + LANES)])
                    precoders[first + lane, stream, a] = beam * math.sqrt(powers[at(stream, lane)])
