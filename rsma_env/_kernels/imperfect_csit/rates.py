"""The rate on the true channel of a power split whose beams and water-filling come from an estimate.

"Strong" and "weak" go by the estimate, and the first user is the strong one.
"""

from typing import NamedTuple

import numpy as np

from rsma_env._kernels.beamforming.designs import split_directions
from rsma_env._kernels.geometry import Pair, abs2, from_db, ordered, plane_basis, strong_user
from rsma_env._kernels.jit import kernel, scalar
from rsma_env._kernels.power_split.rates import beam_gains, water_fill
from rsma_env._kernels.rates import rate_of_merit, received_merit
from rsma_env._types import Array


class Coupling(NamedTuple):
    """What one user receives from unit power on each beam."""

    strong: float
    weak: float
    common: float


class Mismatch(NamedTuple):
    """All that the rate of a split depends on."""

    first: Coupling
    second: Coupling
    gap: float  # Γ/P of the estimate: up to this t, water-filling gives the weak user nothing


@scalar
def coupling_of(pair: Pair, along_u: complex, along_v: complex) -> Coupling:
    """For a true channel with these coordinates in the plane of the estimates, where all beams lie."""
    (strong_u, strong_v), (weak_u, weak_v), (common_u, common_v) = split_directions(pair)
    return Coupling(
        abs2(strong_u * along_u + strong_v * along_v),
        abs2(weak_u * along_u + weak_v * along_v),
        abs2(common_u * along_u + common_v * along_v),
    )


@scalar
def mismatch_at(geometry: Array, couplings: Array, i: int) -> Mismatch:
    first = Coupling(couplings[i, 0, 0], couplings[i, 0, 1], couplings[i, 0, 2])
    second = Coupling(couplings[i, 1, 0], couplings[i, 1, 1], couplings[i, 1, 2])
    return Mismatch(first, second, beam_gains(ordered(geometry, i)).gap)


@scalar
def mismatched_merit(mismatch: Mismatch, t: float) -> float:
    first, second, gap = mismatch
    strong_power, weak_power = water_fill(t, gap)
    common_power = 1.0 - t
    return received_merit(
        (first.strong * strong_power, first.weak * weak_power, first.common * common_power),
        (second.weak * weak_power, second.strong * strong_power, second.common * common_power),
    )


@kernel
def couple(channels: Array, estimates: Array, geometry: Array, snr_db: Array, couplings: Array) -> None:
    """Fill `couplings` (n, 2, 3), the strong user first. `geometry` is that of the estimates."""
    basis = np.empty((2, channels.shape[2]), np.complex128)
    for i in range(len(channels)):
        plane_basis(estimates, geometry, i, basis)
        pair = ordered(geometry, i)
        power = from_db(snr_db[i])
        strong = strong_user(geometry, i)
        for rank in range(2):
            user = strong if rank == 0 else 1 - strong
            along_u = along_v = 0j
            for a in range(channels.shape[2]):
                along_u += channels[i, user, a].conjugate() * basis[0, a]
                along_v += channels[i, user, a].conjugate() * basis[1, a]
            coupling = coupling_of(pair, along_u, along_v)
            couplings[i, rank, 0] = power * coupling.strong
            couplings[i, rank, 1] = power * coupling.weak
            couplings[i, rank, 2] = power * coupling.common


@kernel
def mismatched_rates(geometry: Array, couplings: Array, t: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        rates[i] = rate_of_merit(mismatched_merit(mismatch_at(geometry, couplings, i), t[i]))
