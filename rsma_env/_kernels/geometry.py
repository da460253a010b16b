"""The four numbers through which a pair of channels enters every rate, and the plane that it spans.

A row of a *geometry* array holds P‖h‖² for each user in the caller's order, then c = |h̄₁ᴴh̄₂| and ρ = 1 − c².
Gains include the transmit power, so the other kernels work with a power budget of 1.
"""

import math

from rsma_env._kernels.jit import kernel, scalar
from rsma_env._types import Array

_NEPERS_PER_DB = math.log(10.0) / 10.0
_CANCELLING = 0.99  # above this c², 1 − c² starts to lose digits
_COLLINEAR = 1e-29  # a ρ below this is the rounding error of parallel vectors
MAX_GAIN = 1e40  # keeps the products of gains in the other kernels from overflowing

Pair = tuple[float, float, float, float]  # the strong user's gain, the weak user's gain, c, ρ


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
def _products(channels: Array, i: int, antennas: int) -> tuple[float, float, float, float]:
    """‖h₁‖², ‖h₂‖², and the real and the imaginary part of h₁ᴴh₂."""
    flat = channels.flat
    first = second = real = imaginary = 0.0
    for a in range(antennas):
        one, two = flat[2 * i * antennas + a], flat[(2 * i + 1) * antennas + a]
        first += abs2(one)
        second += abs2(two)
        real += one.real * two.real + one.imag * two.imag
        imaginary += one.real * two.imag - one.imag * two.real
    return first, second, real, imaginary


@kernel
def measure(channels: Array, geometry: Array) -> None:
    """Fill `geometry` for unit transmit power."""
    count, _, antennas = channels.shape
    entries, flat = channels.flat, geometry.flat
    for i in range(count):
        # A constant lets the compiler unroll the usual case.
        products = _products(channels, i, 2) if antennas == 2 else _products(channels, i, antennas)
        first, second, real, imaginary = products
        c2, rho = 0.0, 1.0  # an all-zero user is in nobody's way
        if first > 0.0 and second > 0.0:
            along_real, along_imaginary = real / first, imaginary / first
            c2 = (along_real * real + along_imaginary * imaginary) / second
            rho = 1.0 - c2
            if c2 > _CANCELLING:
                across = 0.0
                for a in range(antennas):
                    one, two = entries[2 * i * antennas + a], entries[(2 * i + 1) * antennas + a]
                    x = two.real - (along_real * one.real - along_imaginary * one.imag)
                    y = two.imag - (along_real * one.imag + along_imaginary * one.real)
                    across += x * x + y * y
                rho = across / second if across > _COLLINEAR * second else 0.0
                c2 = 1.0 - rho
        flat[4 * i], flat[4 * i + 1], flat[4 * i + 2], flat[4 * i + 3] = first, second, math.sqrt(c2), rho


@kernel
def apply_snr(geometry: Array, snr_db: Array) -> bool:
    """Scale the gains by the transmit power. False if any of them is NaN or past MAX_GAIN."""
    usable = True
    last_db, power = 0.0, 1.0
    for i in range(len(geometry)):
        if snr_db[i] != last_db:
            last_db, power = snr_db[i], from_db(snr_db[i])
        geometry[i, 0] *= power
        geometry[i, 1] *= power
        usable &= geometry[i, 0] + geometry[i, 1] <= MAX_GAIN
    return usable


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
