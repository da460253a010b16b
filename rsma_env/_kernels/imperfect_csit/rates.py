"""The rate on the true channel of a power split whose beams and water-filling come from an estimate.

A *coupling* is what one user receives from unit power on the strong, the weak and the common beam, where
"strong" and "weak" go by the estimate.
"""

import math

import numpy as np

from rsma_env._kernels.beamforming.designs import split_directions
from rsma_env._kernels.geometry import Pair, abs2, from_db, ordered, plane_basis, strong_user
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split, water_fill
from rsma_env._kernels.rates import rate_of_merit, received_merit
from rsma_env._types import Array

Coupling = tuple[float, float, float]

_GRID_POINTS = 40
_REFINEMENTS = 10
_GOLDEN = 0.5 * (3.0 - math.sqrt(5.0))


@scalar
def _coupling(pair: Pair, along_u: complex, along_v: complex) -> Coupling:
    strong, weak, common = split_directions(pair)
    return (
        abs2(strong[0] * along_u + strong[1] * along_v),
        abs2(weak[0] * along_u + weak[1] * along_v),
        abs2(common[0] * along_u + common[1] * along_v),
    )


@scalar
def stored_couplings(couplings: Array, i: int) -> tuple[Coupling, Coupling]:
    return (
        (couplings[i, 0, 0], couplings[i, 0, 1], couplings[i, 0, 2]),
        (couplings[i, 1, 0], couplings[i, 1, 1], couplings[i, 1, 2]),
    )


@scalar
def mismatched_merit(first: Coupling, second: Coupling, gap: float, t: float) -> float:
    strong, weak = water_fill(t, gap)
    return received_merit(
        (first[0] * strong, first[1] * weak, first[2] * (1.0 - t)),
        (second[1] * weak, second[0] * strong, second[2] * (1.0 - t)),
    )


@kernel
def couple(channels: Array, estimates: Array, geometry: Array, snr_db: Array, couplings: Array) -> None:
    """Fill `couplings` (n, 2, 3), the strong user first. `geometry` is that of the estimates."""
    basis = np.empty((2, channels.shape[2]), np.complex128)
    for i in range(len(channels)):
        plane_basis(estimates, geometry, i, basis)
        pair, power = ordered(geometry, i), from_db(snr_db[i])
        for rank in range(2):
            user = rank ^ strong_user(geometry, i)
            along_u = along_v = 0j
            for a in range(channels.shape[2]):
                along_u += channels[i, user, a].conjugate() * basis[0, a]
                along_v += channels[i, user, a].conjugate() * basis[1, a]
            strong, weak, common = _coupling(pair, along_u, along_v)
            couplings[i, rank, 0], couplings[i, rank, 1] = power * strong, power * weak
            couplings[i, rank, 2] = power * common


@kernel
def mismatched_rates(geometry: Array, couplings: Array, t: Array, rates: Array) -> None:
    for i in range(len(geometry)):
        first, second = stored_couplings(couplings, i)
        rates[i] = rate_of_merit(mismatched_merit(first, second, beam_gains(ordered(geometry, i)).gap, t[i]))


@subroutine
def _expected_rate(draws: Array, merits: Array, gap: float, t: float) -> float:
    """Up to a constant factor. `draws` (6, n) holds the couplings of n possible true channels."""
    for j in range(len(merits)):
        first, second = (draws[0, j], draws[1, j], draws[2, j]), (draws[3, j], draws[4, j], draws[5, j])
        merits[j] = mismatched_merit(first, second, gap, t)
    # One logarithm serves many draws. Tracking the product minus 1 keeps the digits of tiny rates.
    total = product = 0.0
    for j in range(len(merits)):
        product = product * (1.0 + merits[j]) + merits[j]
        if product > 1e200:
            total, product = total + math.log1p(product), 0.0
    return total + math.log1p(product)


@subroutine
def _golden_section(
    draws: Array, merits: Array, gap: float, low: float, high: float, best: tuple[float, float]
) -> tuple[float, float]:
    """Improve `best`, a t within [low, high] and its expected rate."""
    for _ in range(_REFINEMENTS):
        t = best[0] + _GOLDEN * (high - best[0] if high - best[0] > best[0] - low else low - best[0])
        rate = _expected_rate(draws, merits, gap, t)
        if rate > best[1]:
            t, best = best[0], (t, rate)
        low, high = (t, high) if t < best[0] else (low, t)
    return best


@kernel
def best_expected_splits(geometry: Array, error_gains: Array, t: Array, errors: Array, has_plane: bool) -> None:
    """The t with the highest mean rate over `errors`, CN(0, 1) draws shaped (draws, 2 users, u and v).

    `error_gains` (n, 2) is P·εσ² for each user in the caller's order. With one antenna there is no v.
    """
    draws, merits = np.empty((6, len(errors))), np.empty(len(errors))
    grid, rates = np.empty(_GRID_POINTS), np.empty(_GRID_POINTS)
    for i in range(len(geometry)):
        pair, strong = ordered(geometry, i), strong_user(geometry, i)
        gap = beam_gains(pair).gap
        for rank in range(2):
            spread, norm = math.sqrt(error_gains[i, rank ^ strong]), math.sqrt(pair[rank])
            mean_u, mean_v = (norm * pair.c, norm * math.sqrt(pair.rho)) if rank else (norm, 0.0)
            for j in range(len(errors)):
                along_v = (mean_v + spread * errors[j, rank, 1]) * has_plane
                coupling = _coupling(pair, mean_u + spread * errors[j, rank, 0], along_v)
                draws[3 * rank, j], draws[3 * rank + 1, j], draws[3 * rank + 2, j] = coupling

        # The mean rate can have several peaks. The grid is even in t where t is tiny, and geometric above.
        tiny = 1.0 / (1.0 + min(error_gains[i, 0] + error_gains[i, 1], pair.strong * 1e3))
        for k in range(_GRID_POINTS):
            grid[k] = min(tiny * math.expm1(math.log1p(1.0 / tiny) * k / (_GRID_POINTS - 1)), 1.0)
            rates[k] = _expected_rate(draws, merits, gap, grid[k])
        best = 0.0, rates[0]
        for k in range(_GRID_POINTS):
            before, after = max(k - 1, 0), min(k + 1, _GRID_POINTS - 1)
            if rates[k] >= max(rates[before], rates[after]) and rates[k] > 0.0:
                peak = _golden_section(draws, merits, gap, grid[before], grid[after], (grid[k], rates[k]))
                best = peak if peak[1] > best[1] else best
        # With next to no error the peak is a kink, which the closed form has exactly and a search only nearly.
        trusting = best_split(beam_gains(pair), False).t
        t[i] = trusting if _expected_rate(draws, merits, gap, trusting) > best[1] else best[0]
