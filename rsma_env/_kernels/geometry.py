"""The four numbers through which a pair of channels enters every rate, and the plane that it spans.

A row of a *geometry* array holds P‖h‖² for each user in the caller's order, then c = |h̄₁ᴴh̄₂| and ρ = 1 − c².
Gains include the transmit power, so the other kernels work with a power budget of 1.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._types import Array

MAX_GAIN = 1e40  # keeps the products of gains in the other kernels from overflowing

_NEPERS_PER_DB = math.log(10.0) / 10.0
_CANCELLING = 0.99  # above this c², 1 − c² starts to lose digits
_FEW_DIGITS = 1.0 - _CANCELLING  # the same limit, for ρ
_COLLINEAR = 1e-29  # a ρ below this is the rounding error of parallel vectors

_COLUMNS = 4
_GAIN_1, _GAIN_2, _C, _RHO = range(_COLUMNS)
_U, _V = range(2)  # the rows of a plane's basis

_Row = tuple[float, float, float, float]


class Pair(NamedTuple):
    """A row of a geometry array, with the users in order of strength."""

    strong: float  # P‖h‖² of the strong user
    weak: float
    c: float  # the cosine of the angle between the channels
    rho: float  # 1 − c², the share of its gain that zero-forcing leaves a user


class _Sums(NamedTuple):
    """Over the antennas, in the caller's user order."""

    gain_1: float  # ‖h₁‖²
    gain_2: float
    real: float  # of h₁ᴴh₂
    imaginary: float


@scalar
def from_db(value: float) -> float:
    return math.exp(value * _NEPERS_PER_DB)


@scalar
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@scalar
def _read_row(geometry: Array, i: int) -> _Row:
    flat = geometry.flat  # whose stride the compiler knows, so that it can vectorise the caller's loop
    row = _COLUMNS * i
    return flat[row + _GAIN_1], flat[row + _GAIN_2], flat[row + _C], flat[row + _RHO]


@scalar
def _write_row(geometry: Array, i: int, values: _Row) -> None:
    flat = geometry.flat
    row = _COLUMNS * i
    flat[row + _GAIN_1], flat[row + _GAIN_2], flat[row + _C], flat[row + _RHO] = values


@scalar
def ordered(geometry: Array, i: int) -> Pair:
    gain_1, gain_2, c, rho = _read_row(geometry, i)
    return Pair(max(gain_1, gain_2), min(gain_1, gain_2), c, rho)


@scalar
def strong_user(geometry: Array, i: int) -> int:
    """0 or 1. Of two equal users the first counts as the stronger."""
    return 1 if geometry[i, _GAIN_2] > geometry[i, _GAIN_1] else 0


@scalar
def _add_antenna(sums: _Sums, one: complex, two: complex) -> _Sums:
    real = one.real * two.real + one.imag * two.imag
    imaginary = one.real * two.imag - one.imag * two.real
    return _Sums(sums.gain_1 + abs2(one), sums.gain_2 + abs2(two), sums.real + real, sums.imaginary + imaginary)


@scalar
def _pair_sums(channels: Array, i: int) -> _Sums:
    antennas = channels.shape[2]
    entries = channels.flat
    start_1 = 2 * i * antennas
    start_2 = start_1 + antennas
    sums = _add_antenna(_Sums(0.0, 0.0, 0.0, 0.0), entries[start_1], entries[start_2])
    if antennas == 2:  # the usual case, spared a loop
        return _add_antenna(sums, entries[start_1 + 1], entries[start_2 + 1])
    for a in range(1, antennas):
        sums = _add_antenna(sums, entries[start_1 + a], entries[start_2 + a])
    return sums


@scalar
def _angle(sums: _Sums) -> tuple[float, float]:
    """c and ρ. Where ρ is below _FEW_DIGITS, take `_small_angle` instead."""
    gain_1, gain_2, real, imaginary = sums
    c2 = (real / gain_1 * real + imaginary / gain_1 * imaginary) / gain_2
    c2 = c2 if (gain_1 > 0.0) & (gain_2 > 0.0) else 0.0  # an all-zero user is in nobody's way
    return math.sqrt(c2), 1.0 - c2


@scalar
def _small_angle(channels: Array, i: int) -> tuple[float, float]:
    """c and ρ from what is left of h₂ without its projection on h₁."""
    sums = _pair_sums(channels, i)
    real = sums.real / sums.gain_1
    imaginary = sums.imaginary / sums.gain_1
    across = 0.0
    for a in range(channels.shape[2]):
        one = channels[i, 0, a]
        two = channels[i, 1, a]
        left_real = two.real - (real * one.real - imaginary * one.imag)
        left_imaginary = two.imag - (real * one.imag + imaginary * one.real)
        across += left_real * left_real + left_imaginary * left_imaginary
    rho = across / sums.gain_2 if across > _COLLINEAR * sums.gain_2 else 0.0
    return math.sqrt(1.0 - rho), rho


@borrowing_kernel
def measure(channels: Array, geometry: Array) -> None:
    """Fill `geometry` for unit transmit power. The divisions have a loop of their own, which is vectorised."""
    count = len(channels)
    for i in range(count):
        # The sums wait in the wrong columns, so that the next loop writes whole rows. Half rows take a slow scatter.
        gain_1, gain_2, real, imaginary = _pair_sums(channels, i)
        _write_row(geometry, i, (real, imaginary, gain_1, gain_2))
    for i in range(count):
        real, imaginary, gain_1, gain_2 = _read_row(geometry, i)
        c, rho = _angle(_Sums(gain_1, gain_2, real, imaginary))
        _write_row(geometry, i, (gain_1, gain_2, c, rho))
    for i in range(count):
        if geometry[i, _RHO] < _FEW_DIGITS:
            geometry[i, _C], geometry[i, _RHO] = _small_angle(channels, i)


@borrowing_kernel
def apply_snr(geometry: Array, snr_db: Array) -> bool:
    """Scale each row's gains by its transmit power. False if one is NaN or past MAX_GAIN."""
    flat = geometry.flat
    last_db = 0.0
    power = 1.0
    for i in range(len(geometry)):
        if snr_db[i] != last_db:  # most batches have one SNR, and need one exponential
            last_db = snr_db[i]
            power = from_db(last_db)
        flat[_COLUMNS * i + _GAIN_1] *= power
        flat[_COLUMNS * i + _GAIN_2] *= power
    usable = 0
    for i in range(len(geometry)):
        usable += flat[_COLUMNS * i + _GAIN_1] + flat[_COLUMNS * i + _GAIN_2] <= MAX_GAIN
    return usable == len(geometry)


@scalar
def _normalise(basis: Array, row: int) -> bool:
    """False if the row is zero, which it then stays."""
    total = 0.0
    for a in range(basis.shape[1]):
        total += abs2(basis[row, a])
    scale = 1.0 / math.sqrt(total) if total > 0.0 else 0.0
    for a in range(basis.shape[1]):
        basis[row, a] *= scale
    return total > 0.0


@scalar
def _remove_u_from_v(basis: Array) -> complex:
    """A step of Gram-Schmidt. It returns uᴴv as it was."""
    overlap = 0j
    for a in range(basis.shape[1]):
        overlap += basis[_U, a].conjugate() * basis[_V, a]
    for a in range(basis.shape[1]):
        basis[_V, a] -= overlap * basis[_U, a]
    return overlap


@scalar
def _take_an_axis_as_v(basis: Array) -> None:
    """Where the channels span no plane, any axis that is not along u completes it."""
    for a in range(basis.shape[1]):
        basis[_V, a] = 0.0
    axis = 0 if abs2(basis[_U, 0]) < 0.5 else 1
    basis[_V, axis] = 1.0


@scalar
def plane_basis(channels: Array, geometry: Array, i: int, basis: Array) -> None:
    """Fill `basis` (2, antennas) with orthonormal u and v: the strong user lies along u, and the weak one,
    up to a phase, along c·u + √ρ·v. With one antenna there is no second direction and v is zero.
    """
    antennas = channels.shape[2]
    strong = strong_user(geometry, i)
    for a in range(antennas):
        basis[_U, a] = channels[i, strong, a]
        basis[_V, a] = channels[i, 1 - strong, a]
    if not _normalise(basis, _U):
        basis[_U, 0] = 1.0
    if antennas == 1:
        basis[_V, 0] = 0.0
        return
    if geometry[i, _RHO] == 0.0 or not _normalise(basis, _V):
        _take_an_axis_as_v(basis)
    overlap = _remove_u_from_v(basis)
    if abs2(overlap) > _CANCELLING:  # so little is left that the rounding error along u counts
        _remove_u_from_v(basis)
    if abs2(overlap) > 0.0:  # turn v, so that both of the weak user's coordinates have one phase
        for a in range(antennas):
            basis[_V, a] *= overlap.conjugate() * (1.0 / math.sqrt(abs2(overlap)))
    _normalise(basis, _V)
