"""From the structured action to precoders and rates. docs/multi-user.md gives the formulas.

With unit channels U, the private beams (I + UΛUᴴ)⁻¹U have the directions of U(UᴴU + Λ⁻¹)⁻¹, so one matrix of the
users' size is inverted, whatever the number of antennas. The common beam is a weighted sum of the unit channels.
The work is done on blocks of slots, which `lanes.py` describes.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import abs2, from_db
from rsma_env._kernels.jit import borrowing_subroutine, few, kernel, scalar
from rsma_env._kernels.multi_user.link import link_sinrs, stream_rate
from rsma_env._kernels.structured.gram import rank_users
from rsma_env._kernels.structured.lanes import ENTRY, LANES, at, combine, inner_products, invert, load, read, write
from rsma_env._types import Array

# In nepers, from the centre of the box to its edge.
LOADING_RANGE = 3.0
POWER_RANGE = 4.0
COMMON_CENTRE = 0.3
SMALLEST_GAIN = 1e-12  # stands in for less where gains divide
LOADING_LIMIT = 1e8  # keeps the inverse accurate when the users outnumber the antennas

# An action is t, and then these numbers for each user.
_LOADING, _POWER, _COMMON_REAL, _COMMON_IMAGINARY = range(4)
_NUMBERS_A_USER = 4


class Design(NamedTuple):
    """Blocks of what the actions ask for."""

    matrix: Array  # UᴴU + Λ⁻¹, and then its inverse
    common_weights: Array  # of each user's unit channel in the common beam
    shares: Array  # of the power budget, for each stream


@scalar
def _add_action(
    gains: Array, errors: Array, action: Array, balanced: bool, order: Array, lane: int, design: Design
) -> None:
    """Complete one lane of `design`, whose matrix holds UᴴU so far."""
    users = len(order)
    total_weakness = 0.0
    for k in range(few(users)):
        total_weakness += (1.0 + errors[k]) / max(gains[k], SMALLEST_GAIN)

    total_power = 0.0
    for place in range(few(users)):
        k = order[place]
        weakness = (1.0 + errors[k]) / max(gains[k], SMALLEST_GAIN)
        damping = total_weakness if balanced else users * weakness  # 1/λ
        power = weakness if balanced else 1.0
        real = COMMON_CENTRE
        imaginary = 0.0
        if len(action) > 1:
            own = 1 + _NUMBERS_A_USER * place
            damping *= math.exp(-LOADING_RANGE * (2.0 * action[own + _LOADING] - 1.0))
            power *= math.exp(POWER_RANGE * (2.0 * action[own + _POWER] - 1.0))
            real = COMMON_CENTRE + 2.0 * action[own + _COMMON_REAL] - 1.0
            imaginary = 2.0 * action[own + _COMMON_IMAGINARY] - 1.0
        weight = math.sqrt(weakness / total_weakness)
        design.matrix[at(k * users + k, lane)] += damping + 1.0 / LOADING_LIMIT
        write(design.common_weights, k, lane, complex(weight * real, weight * imaginary))
        design.shares[at(k, lane)] = power
        total_power += power

    t = action[0]
    for k in range(few(users)):
        design.shares[at(k, lane)] *= t / total_power
    design.shares[at(users, lane)] = 1.0 - t


@borrowing_subroutine
def _weigh_channels(design: Design, scales: Array, users: int, weights: Array) -> None:
    """Fill `weights` (streams, users) with each channel's part in each beam. `scales` make the channels unit ones."""
    for j in range(users):
        for stream in range(users):
            for lane in range(LANES):
                weight = read(design.matrix, j * users + stream, lane) * read(scales, j, lane)
                write(weights, stream * users + j, lane, weight)
        for lane in range(LANES):
            write(weights, users * users + j, lane, read(design.common_weights, j, lane) * read(scales, j, lane))


@borrowing_subroutine
def _find_boosts(beams: Array, streams: int, antennas: int, shares: Array, budgets: Array, boosts: Array) -> None:
    """Fill `boosts` with the factor on each beam's squared norm that gives it its share of the budget."""
    for stream in range(streams):
        for lane in range(LANES):
            boosts[at(stream, lane)] = 0.0
        for a in range(antennas):
            for lane in range(LANES):
                boosts[at(stream, lane)] += abs2(read(beams, stream * antennas + a, lane))
        for lane in range(LANES):
            squared_norm = boosts[at(stream, lane)]
            power = shares[at(stream, lane)] * budgets[lane]
            boosts[at(stream, lane)] = power / squared_norm if squared_norm > 0.0 else 0.0


@borrowing_subroutine
def _amplitudes_to_powers(heard: Array, users: int, boosts: Array) -> None:
    """In place. `heard` is (users, streams)."""
    streams = users + 1
    for k in range(users):
        for stream in range(streams):
            entry = k * streams + stream
            for lane in range(LANES):
                heard[at(entry, lane)] = abs2(read(heard, entry, lane)) * boosts[at(stream, lane)]


@scalar
def _write_rates(heard: Array, lane: int, residue: float, backoff: float, rates: Array) -> None:
    streams = len(rates)
    users = streams - 1
    common_sinr = math.inf
    for k in range(few(users)):
        interference = 0.0
        for stream in range(few(users)):
            interference += heard[at(k * streams + stream, lane)] if stream != k else 0.0
        own = heard[at(k * streams + k, lane)]
        common = heard[at(k * streams + users, lane)]
        private_sinr, decoding_sinr = link_sinrs((own, interference, common), residue)
        rates[k] = stream_rate(private_sinr, backoff)
        common_sinr = min(common_sinr, decoding_sinr)
    rates[users] = stream_rate(common_sinr, backoff)


@scalar
def _write_precoders(beams: Array, boosts: Array, lane: int, precoders: Array) -> None:
    streams, antennas = precoders.shape
    for stream in range(few(streams)):
        for a in range(few(antennas)):
            precoders[stream, a] = read(beams, stream * antennas + a, lane) * math.sqrt(boosts[at(stream, lane)])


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
    residue: float,
    backoff: float,
) -> None:
    """Beams from the `known` channels, and `rates` (n, users + 1) on the true ones. An action of t alone stands for
    the centre of the box. `precoders` (n, users + 1, antennas) is filled too, unless it has no antennas.
    """
    count, users, antennas = channels.shape
    streams = users + 1
    known_rows = known.reshape(count, users * antennas)
    true_rows = channels.reshape(count, users * antennas)
    is_estimate = known.ctypes.data != channels.ctypes.data

    order = np.empty(users, np.int64)
    budgets = np.zeros(LANES)
    design = Design(np.ones(users * users * ENTRY), np.zeros(users * ENTRY), np.zeros(streams * ENTRY))
    pivot_factor = np.zeros(ENTRY)
    pivot_row = np.zeros(users * ENTRY)
    scale_block = np.zeros(users * ENTRY)
    channel_block = np.zeros(users * antennas * ENTRY)
    weights = np.zeros(streams * users * ENTRY)
    beams = np.zeros(streams * antennas * ENTRY)
    boosts = np.zeros(streams * ENTRY)
    heard = np.zeros(users * streams * ENTRY)

    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        load(grams, first, design.matrix)
        load(scales, first, scale_block)
        load(known_rows, first, channel_block)
        for lane in range(few(lanes)):
            i = first + lane
            rank_users(gains, i, by_gain, order)
            _add_action(gains[i], errors[i], actions[i], balanced, order, lane, design)
            budgets[lane] = from_db(snr_db[i])

        invert(design.matrix, users, pivot_factor, pivot_row)
        _weigh_channels(design, scale_block, users, weights)
        combine(weights, streams, channel_block, users, antennas, beams)
        _find_boosts(beams, streams, antennas, design.shares, budgets, boosts)

        if is_estimate:
            load(true_rows, first, channel_block)
        inner_products(channel_block, users, beams, streams, antennas, heard)
        _amplitudes_to_powers(heard, users, boosts)
        for lane in range(few(lanes)):
            _write_rates(heard, lane, residue, backoff, rates[first + lane])
            _write_precoders(beams, boosts, lane, precoders[first + lane])
