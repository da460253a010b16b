"""The four numbers through which a pair of channels enters every rate, and the plane that it spans.

A row of a *geometry* array holds P‖h‖² for each user in the caller's order, then c = |h̄₁ᴴh̄₂| and ρ = 1 − c².
Gains include the transmit power, so the other kernels work with a power budget of 1.
"""

import math

from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._types import Array

_NEPERS_PER_DB = math.log(10.0) / 10.0
_CANCELLING = 0.99  # above this c², 1 − c² starts to lose digits
FEW_DIGITS = 1.0 - _CANCELLING
_COLLINEAR = 1e-29  # a ρ below this is the rounding error of parallel vectors
MAX_GAIN = 1e40  # keeps the products of gains in the other kernels from overflowing

Pair = tuple[float, float, float, float]  # the strong user's gain, the weak user's gain, c, ρ
Sums = tuple[float, float, float, float]  # ‖h₁‖², ‖h₂‖², and the real and the imaginary part of h₁ᴴh₂


@scalar
def from_db(value: float) -> float:
    return math.exp(value * _NEPERS_PER_DB)


@scalar
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@scalar
def ordered(geometry: Array, i: int) -> Pair:
    flat = geometry.flat  # whose stride the compiler knows, so that it can vectorise the caller's loop
    first, second = flat[4 * i], flat[4 * i + 1]
    return max(first, second), min(first, second), flat[4 * i + 2], flat[4 * i + 3]


@scalar
def strong_user(geometry: Array, i: int) -> int:
    return 1 if geometry[i, 1] > geometry[i, 0] else 0


@scalar
def _add_antenna(sums: Sums, one: complex, two: complex) -> Sums:
    real, imaginary = one.real * two.real + one.imag * two.imag, one.real * two.imag - one.imag * two.real
    return sums[0] + abs2(one), sums[1] + abs2(two), sums[2] + real, sums[3] + imaginary


@scalar
def pair_sums(channels: Array, i: int) -> Sums:
    antennas, entries = channels.shape[2], channels.flat
    one, two = 2 * i * antennas, (2 * i + 1) * antennas
    sums = _add_antenna((0.0, 0.0, 0.0, 0.0), entries[one], entries[two])
    if antennas == 2:  # the usual case, spared a loop
        return _add_antenna(sums, entries[one + 1], entries[two + 1])
    for a in range(1, antennas):
        sums = _add_antenna(sums, entries[one + a], entries[two + a])
    return sums


@scalar
def angle_of_sums(sums: Sums) -> tuple[float, float]:
    """c and ρ. Where ρ is below FEW_DIGITS, take `small_angle` instead."""
    first, second, real, imaginary = sums
    c2 = (real / first * real + imaginary / first * imaginary) / second
    c2 = c2 if (first > 0.0) & (second > 0.0) else 0.0  # an all-zero user is in nobody's way
    return math.sqrt(c2), 1.0 - c2


@scalar
def small_angle(channels: Array, i: int) -> tuple[float, float]:
    """c and ρ from the residual of a projection."""
    antennas, entries = channels.shape[2], channels.flat
    first, second, real, imaginary = pair_sums(channels, i)
    real, imaginary, across = real / first, imaginary / first, 0.0
    for a in range(antennas):
        one, two = entries[2 * i * antennas + a], entries[(2 * i + 1) * antennas + a]
        x = two.real - (real * one.real - imaginary * one.imag)
        y = two.imag - (real * one.imag + imaginary * one.real)
        across += x * x + y * y
    rho = across / second if across > _COLLINEAR * second else 0.0
    return math.sqrt(1.0 - rho), rho


@borrowing_kernel
def measure(channels: Array, geometry: Array) -> None:
    """Fill `geometry` for unit transmit power. The divisions have a loop of their own, which is vectorised."""
    count, flat = len(channels), geometry.flat
    for i in range(count):
        # In the wrong places, so that the next loop writes whole rows. Half rows take a slow scatter.
        flat[4 * i + 2], flat[4 * i + 3], flat[4 * i], flat[4 * i + 1] = pair_sums(channels, i)
    for i in range(count):
        first, second = flat[4 * i + 2], flat[4 * i + 3]
        c, rho = angle_of_sums((first, second, flat[4 * i], flat[4 * i + 1]))
        flat[4 * i], flat[4 * i + 1], flat[4 * i + 2], flat[4 * i + 3] = first, second, c, rho
    for i in range(count):
        if flat[4 * i + 3] < FEW_DIGITS:
            flat[4 * i + 2], flat[4 * i + 3] = small_angle(channels, i)


@borrowing_kernel
def apply_snr(geometry: Array, snr_db: Array) -> bool:
    """Scale each row's gains by its transmit power. False if one is NaN or past MAX_GAIN."""
    flat, last_db, power = geometry.flat, 0.0, 1.0
    for i in range(len(geometry)):
        if snr_db[i] != last_db:
            last_db, power = snr_db[i], from_db(snr_db[i])
        flat[4 * i] *= power
        flat[4 * i + 1] *= power
    usable = 0
    for i in range(len(geometry)):
        usable += flat[4 * i] + flat[4 * i + 1] <= MAX_GAIN
    return usable == len(geometry)


@scalar
def _normalise(basis: Array, row: int) -> bool:
    total = 0.0
    for a in range(basis.shape[1]):
        total += abs2(basis[row, a])
    scale = 1.0 / math.sqrt(total) if total > 0.0 else 0.0
    for a in range(basis.shape[1]):
        basis[row, a] *= scale
    return total > 0.0


@scalar
def _remove_first_from_second(basis: Array) -> complex:
    overlap = 0j
    for a in range(basis.shape[1]):
        overlap += basis[0, a].conjugate() * basis[1, a]
    for a in range(basis.shape[1]):
        basis[1, a] -= overlap * basis[0, a]
    return overlap


@scalar
def plane_basis(channels: Array, geometry: Array, i: int, basis: Array) -> None:
    """Fill `basis` (2, antennas) with orthonormal u and v: the strong user lies along u, and the weak one,
    up to a phase, along c·u + √ρ·v. With one antenna there is no second direction and v is zero.
    """
    antennas = channels.shape[2]
    strong = strong_user(geometry, i)
    for a in range(antennas):
        basis[0, a], basis[1, a] = channels[i, strong, a], channels[i, 1 - strong, a]
    if not _normalise(basis, 0):
        basis[0, 0] = 1.0
    if antennas == 1:
        basis[1, 0] = 0.0
        return
    if geometry[i, 3] == 0.0 or not _normalise(basis, 1):
        # The channels span no plane, so any axis that is not along u completes it.
        for a in range(antennas):
            basis[1, a] = 0.0
        basis[1, 0 if abs2(basis[0, 0]) < 0.5 else 1] = 1.0
    overlap = _remove_first_from_second(basis)
    if abs2(overlap) > _CANCELLING:
        _remove_first_from_second(basis)
    if abs2(overlap) > 0.0:
        for a in range(antennas):
            basis[1, a] *= overlap.conjugate() * (1.0 / math.sqrt(abs2(overlap)))
    _normalise(basis, 1)
