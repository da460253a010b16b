"""Precoders in the real plane of two channels, which lie φ = arccos c apart.

The plane's axes are the u and v of `plane_basis`, and user 1 is the strong one. A private beam's *tilt* is its angle
from zero-forcing towards its own user, and its *lean* is that angle as a share of the whole way.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.geometry import Pair, from_db, ordered, plane_basis, strong_user
from rsma_env._kernels.jit import borrowing_kernel, kernel, scalar
from rsma_env._kernels.power_split.rates import beam_gains, water_fill
from rsma_env._kernels.rates import Received, rate_of_merit, received_merit
from rsma_env._types import Array

DESIGN_SIZE = 5

Direction = tuple[float, float]  # coordinates along u and v


class Design(NamedTuple):
    """Five numbers in [0, 1]."""

    t: float  # the private streams' share of the power
    share: float  # the strong user's share of that
    lean_1: float  # the strong user's beam, from zero-forcing (0) to matched filter (1)
    lean_2: float
    turn: float  # the common beam, from the strong user (0) to the weak user (1)


@scalar
def _read_design(designs: Array, i: int) -> Design:
    return Design(designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3], designs[i, 4])


@scalar
def write_design(designs: Array, i: int, design: Design) -> None:
    for j in range(DESIGN_SIZE):
        designs[i, j] = design[j]


@scalar
def separation(pair: Pair) -> float:
    """φ, in radians."""
    return math.atan2(math.sqrt(pair.rho), pair.c)


@scalar
def matched_tilt(phi: float) -> float:
    """The tilt of the matched filter."""
    return 0.5 * math.pi - phi


@scalar
def private_beam(pair: Pair, tilt: float) -> tuple[float, float]:
    """The amplitudes at its own user and at the other of a unit beam `tilt` radians from zero-forcing."""
    leak = math.sin(tilt)
    return math.sqrt(pair.rho) * math.cos(tilt) + pair.c * leak, leak


@scalar
def _stream_powers(design: Design) -> tuple[float, float, float]:
    """Of the strong, the weak and the common beam."""
    return design.t * design.share, design.t * (1.0 - design.share), 1.0 - design.t


@scalar
def _beam_directions(pair: Pair, design: Design) -> tuple[Direction, Direction, Direction]:
    """Of the strong, the weak and the common beam."""
    phi = separation(pair)
    tilt_1 = design.lean_1 * matched_tilt(phi)
    tilt_2 = design.lean_2 * matched_tilt(phi)
    angle = design.turn * phi
    own, leak = private_beam(pair, tilt_1)
    return (
        (own, math.sqrt(pair.rho) * leak - pair.c * math.cos(tilt_1)),
        (math.sin(tilt_2), math.cos(tilt_2)),
        (math.cos(angle), math.sin(angle)),
    )


@scalar
def split_directions(pair: Pair) -> tuple[Direction, Direction, Direction]:
    """`_beam_directions` for zero-forcing and the multicast beam halfway, with no trigonometry."""
    sine = math.sqrt(pair.rho)
    half_cosine = math.sqrt(0.5 * (1.0 + pair.c))
    return (sine, -pair.c), (0.0, 1.0), (half_cosine, 0.5 * sine / half_cosine)


@scalar
def _received(gain: float, powers: Received, own: float, leak: float, common: float) -> Received:
    """From amplitudes. For `**2`, numba would first compile its general power function."""
    own_power, other_power, common_power = powers
    return gain * own_power * (own * own), gain * other_power * (leak * leak), gain * common_power * (common * common)


@scalar
def design_reception(pair: Pair, phi: float, design: Design) -> tuple[Received, Received]:
    """What the strong and the weak user receive."""
    power_1, power_2, power_c = _stream_powers(design)
    own_1, leak_1 = private_beam(pair, design.lean_1 * matched_tilt(phi))
    own_2, leak_2 = private_beam(pair, design.lean_2 * matched_tilt(phi))
    common_1 = math.cos(design.turn * phi)
    common_2 = pair.c * common_1 + math.sqrt(pair.rho) * math.sin(design.turn * phi)
    return (
        _received(pair.strong, (power_1, power_2, power_c), own_1, leak_2, common_1),
        _received(pair.weak, (power_2, power_1, power_c), own_2, leak_1, common_2),
    )


@scalar
def split_design(pair: Pair, t: float) -> Design:
    """The design that the power-split model uses at t."""
    strong_power, _ = water_fill(t, beam_gains(pair).gap)
    share = strong_power / t if t > 0.0 else 1.0
    return Design(t, share, lean_1=0.0, lean_2=0.0, turn=0.5)


@borrowing_kernel
def split_designs(geometry: Array, t: Array, designs: Array) -> None:
    for i in range(len(geometry)):
        write_design(designs, i, split_design(ordered(geometry, i), t[i]))


@borrowing_kernel
def design_rates(geometry: Array, designs: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        pair = ordered(geometry, i)
        first, second = design_reception(pair, separation(pair), _read_design(designs, i))
        rates[i] = rate_of_merit(received_merit(first, second))


@kernel
def design_precoders(channels: Array, geometry: Array, snr_db: Array, designs: Array, precoders: Array) -> None:
    """Fill `precoders` (n, 3, antennas) in the caller's user order, common stream last."""
    basis = np.empty((2, channels.shape[2]), np.complex128)
    for i in range(len(channels)):
        plane_basis(channels, geometry, i, basis)
        design = _read_design(designs, i)
        directions = _beam_directions(ordered(geometry, i), design)
        powers = _stream_powers(design)
        strong = strong_user(geometry, i)
        for beam, stream in enumerate((strong, 1 - strong, 2)):
            amplitude = math.sqrt(powers[beam] * from_db(snr_db[i]))
            along_u, along_v = directions[beam]
            for a in range(channels.shape[2]):
                precoders[i, stream, a] = amplitude * (along_u * basis[0, a] + along_v * basis[1, a])
