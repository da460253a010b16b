"""Precoders in the real plane of two channels, which lie φ = arccos c apart.

A *design* is five numbers in [0, 1]: t, the strong user's share of the private power, the strong and the weak
private beam from zero-forcing (0) to matched filter (1), and the common beam from the strong user (0) to the
weak user (1).
"""

import math

import numpy as np

from rsma_env._kernels.geometry import Pair, from_db, ordered, plane_basis, strong_user
from rsma_env._kernels.jit import borrowing_kernel, kernel, scalar
from rsma_env._kernels.power_split.rates import beam_gains, water_fill
from rsma_env._kernels.rates import Received, rate_of_merit, received_merit
from rsma_env._types import Array

DESIGN_SIZE = 5

Design = tuple[float, float, float, float, float]
Direction = tuple[float, float]  # coordinates along u and v


@scalar
def separation(pair: Pair) -> float:
    return math.atan2(math.sqrt(pair[3]), pair[2])


@scalar
def private_beam(pair: Pair, tilt: float) -> tuple[float, float]:
    """The amplitudes at its own user and at the other of a unit beam `tilt` radians from zero-forcing."""
    leak = math.sin(tilt)
    return math.sqrt(pair[3]) * math.cos(tilt) + pair[2] * leak, leak


@scalar
def _design_in(designs: Array, i: int) -> Design:
    return designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3], designs[i, 4]


@scalar
def stream_powers(design: Design) -> tuple[float, float, float]:
    t, share = design[0], design[1]
    return t * share, t * (1.0 - share), 1.0 - t


@scalar
def beam_directions(pair: Pair, tilt_1: float, tilt_2: float, turn: float) -> tuple[Direction, ...]:
    """The strong, weak and common beam, each given by its angle in radians."""
    own, leak = private_beam(pair, tilt_1)
    return (
        (own, math.sqrt(pair[3]) * leak - pair[2] * math.cos(tilt_1)),
        (math.sin(tilt_2), math.cos(tilt_2)),
        (math.cos(turn), math.sin(turn)),
    )


@scalar
def split_directions(pair: Pair) -> tuple[Direction, Direction, Direction]:
    """`beam_directions` for zero-forcing and the multicast beam halfway, with no trigonometry."""
    c, sine = pair[2], math.sqrt(pair[3])
    half_cosine = math.sqrt(0.5 * (1.0 + c))
    return (sine, -c), (0.0, 1.0), (half_cosine, 0.5 * sine / half_cosine)


@scalar
def _received(gain: float, powers: Received, own: float, leak: float, common: float) -> Received:
    """From amplitudes. For `**2`, numba would first compile its general power function."""
    return gain * powers[0] * (own * own), gain * powers[1] * (leak * leak), gain * powers[2] * (common * common)


@scalar
def design_reception(pair: Pair, phi: float, design: Design) -> tuple[Received, Received]:
    """What the strong and the weak user receive."""
    strong, weak, c, rho = pair
    power_1, power_2, power_c = stream_powers(design)
    own_1, leak_1 = private_beam(pair, design[2] * (0.5 * math.pi - phi))
    own_2, leak_2 = private_beam(pair, design[3] * (0.5 * math.pi - phi))
    common_1 = math.cos(design[4] * phi)
    common_2 = c * common_1 + math.sqrt(rho) * math.sin(design[4] * phi)
    return (
        _received(strong, (power_1, power_2, power_c), own_1, leak_2, common_1),
        _received(weak, (power_2, power_1, power_c), own_2, leak_1, common_2),
    )


@scalar
def split_design(pair: Pair, t: float) -> Design:
    """The design that the power-split model uses at t."""
    return t, water_fill(t, beam_gains(pair)[3])[0] / t if t > 0.0 else 1.0, 0.0, 0.0, 0.5


@borrowing_kernel
def split_designs(geometry: Array, t: Array, designs: Array) -> None:
    for i in range(len(geometry)):
        design = split_design(ordered(geometry, i), t[i])
        for j in range(DESIGN_SIZE):
            designs[i, j] = design[j]


@borrowing_kernel
def design_rates(geometry: Array, designs: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        pair = ordered(geometry, i)
        first, second = design_reception(pair, separation(pair), _design_in(designs, i))
        rates[i] = rate_of_merit(received_merit(first, second))


@kernel
def design_precoders(channels: Array, geometry: Array, snr_db: Array, designs: Array, precoders: Array) -> None:
    """Fill `precoders` (n, 3, antennas) in the caller's user order, common stream last."""
    basis = np.empty((2, channels.shape[2]), np.complex128)
    for i in range(len(channels)):
        plane_basis(channels, geometry, i, basis)
        pair = ordered(geometry, i)
        phi = separation(pair)
        design, sweep = _design_in(designs, i), 0.5 * math.pi - phi
        directions = beam_directions(pair, design[2] * sweep, design[3] * sweep, design[4] * phi)
        powers = stream_powers(design)
        strong = strong_user(geometry, i)
        for beam, stream in enumerate((strong, 1 - strong, 2)):
            amplitude = math.sqrt(powers[beam] * from_db(snr_db[i]))
            along_u, along_v = directions[beam]
            for a in range(channels.shape[2]):
                precoders[i, stream, a] = amplitude * (along_u * basis[0, a] + along_v * basis[1, a])
