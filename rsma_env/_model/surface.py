"""A reconfigurable surface between the base station and the users."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.surface.channels import align, surface_channels
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import broadcast
from rsma_env._types import Array

MAX_ELEMENTS = 1024
MAX_PHASE_BITS = 8
TURN = 2.0 * np.pi
_NEGLIGIBLE = 0.02  # a surface that can change the channels by less, in amplitude, is probably a mistake
_GRAIN_ENTRIES = 2**20  # users times antennas times elements, for each thread


class Links(NamedTuple):
    """The three links of a flat batch, as C-contiguous complex128."""

    direct: Array  # (n, users, antennas)
    incident: Array  # (n, elements, antennas)
    reflected: Array  # (n, users, elements)

    @property
    def elements(self) -> int:
        return self.incident.shape[1]

    @property
    def entries(self) -> int:
        """The terms that make one sample's channels."""
        return self.direct.shape[1] * self.direct.shape[2] * (self.elements + 1)

    def take(self, rows: Array | slice) -> "Links":
        return Links(self.direct[rows], self.incident[rows], self.reflected[rows])

    def channels(self, phases: Array) -> Array:
        channels = np.empty_like(self.direct)
        over_rows(surface_channels, (*self, np.ascontiguousarray(phases), channels), grain=self._grain)
        return channels

    def aligned_phases(self) -> Array:
        """They climb Σ log‖h_k‖² by a few fixed-point steps."""
        phases = np.empty(self.incident.shape[:2])
        over_rows(align, (*self, phases), grain=self._grain)
        return phases

    def largest_channels(self) -> Array:
        """No phases make an entry of the channels larger than these."""
        return np.abs(self.direct) + np.abs(self.reflected) @ np.abs(self.incident)

    @property
    def _grain(self) -> int:
        return max(_GRAIN_ENTRIES // self.entries, 1)


def warn_if_weak(links: Links) -> None:
    """A surface of exact zeros is meant to be none."""
    direct = np.abs(links.direct).sum()
    at_best = (np.abs(links.reflected) @ np.abs(links.incident)).sum()
    if 0.0 < at_best < _NEGLIGIBLE * direct:
        gap_db = 20.0 * np.log10(direct / at_best)
        warnings.warn(
            f"The surface is too weak to matter: with all its elements in phase it is {gap_db:.0f} dB below the direct "
            "link. Does the direct link lack a path loss that the other two have?",
            stacklevel=3,
        )


def quantised(phases: Array, bits: int | None) -> Array:
    """The nearest phases that the surface can set, in [0, 2π)."""
    if bits is None:
        wrapped = phases - TURN * np.floor(phases / TURN)
        return np.where((wrapped >= 0.0) & (wrapped < TURN), wrapped, 0.0)  # rounding can reach either end
    levels = 2**bits
    return np.rint(phases * (levels / TURN)) % levels * (TURN / levels)


def checked_phase_bits(bits: int | None) -> int | None:
    return None if bits is None else checks.integer("phase_bits (None for any phase)", bits, 1, MAX_PHASE_BITS)


def require_agreement(shapes: dict[str, tuple[int, ...]]) -> None:
    """Of the links' last two axes. `shapes` has any of "direct", "incident" and "reflected"."""
    axes = {"direct": ("users", "antennas"), "incident": ("elements", "antennas"), "reflected": ("users", "elements")}
    sizes: dict[str, tuple[str, int]] = {}
    for name, shape in shapes.items():
        if len(shape) < 2 or 0 in shape[-2:]:
            raise checks.InputError(f"{name} must be shaped (..., {', '.join(axes[name])}), got shape {shape}.")
        for axis, size in zip(axes[name], shape[-2:], strict=True):
            other, other_size = sizes.setdefault(axis, (name, size))
            if size != other_size:
                raise checks.InputError(
                    f"{other} and {name} must have the same number of {axis}, but have {other_size} and {size}: "
                    f"{other} is {shapes[other]}, read as (..., {', '.join(axes[other])}), and {name} is {shape}, "
                    f"read as (..., {', '.join(axes[name])})."
                )


def checked_links(direct: ArrayLike, incident: ArrayLike, reflected: ArrayLike) -> dict[str, Array]:
    """By their names, with their leading axes as given."""
    given = {"direct": direct, "incident": incident, "reflected": reflected}
    arrays = {name: checks.numeric_array(name, value, "fiuc") for name, value in given.items()}
    require_agreement({name: array.shape for name, array in arrays.items()})
    checks.integer("The number of antennas", arrays["direct"].shape[-1], 1, checks.MAX_ANTENNAS)
    checks.integer("The number of elements", arrays["reflected"].shape[-1], 1, MAX_ELEMENTS)
    for name, array in arrays.items():
        checks.finite_channels(name, array)
    return arrays


def leading_shapes(arrays: dict[str, Array]) -> dict[str, tuple[int, ...]]:
    return {f"{name} (without its last two axes)": array.shape[:-2] for name, array in arrays.items()}


def _flat(array: Array, shape: tuple[int, ...], trailing: int, dtype: type) -> Array:
    tail = array.shape[array.ndim - trailing :]
    return np.array(np.broadcast_to(array, shape + tail), dtype, order="C").reshape(-1, *tail)


def flat_links(arrays: dict[str, Array], shape: tuple[int, ...]) -> Links:
    return Links(**{name: _flat(array, shape, 2, np.complex128) for name, array in arrays.items()})


def ris_channels(direct: ArrayLike, incident: ArrayLike, reflected: ArrayLike, phases: ArrayLike) -> Array:
    """The users' channels with a surface: `direct + (reflected * exp(1j * phases)[..., None, :]) @ incident`.

    Leading axes broadcast.

    Args:
        direct: complex, (..., users, antennas). Zeros if it is blocked.
        incident: complex, (..., elements, antennas), from the base station to the surface.
        reflected: complex, (..., users, elements), from the surface to the users.
        phases: (..., elements), in radians.

    Returns:
        Complex, (..., users, antennas), as `solve` and `score` take them.
    """
    arrays = checked_links(direct, incident, reflected)
    angles = checks.numeric_array("phases (in radians)", phases)
    elements = arrays["reflected"].shape[-1]
    if angles.shape[-1:] != (elements,):
        raise checks.InputError(f"phases must be shaped (..., {elements} elements), got shape {angles.shape}.")
    checks.finite_channels("phases", angles)
    shape = broadcast(leading_shapes(arrays) | {"phases (without elements)": angles.shape[:-1]})
    channels = flat_links(arrays, shape).channels(_flat(angles, shape, 1, np.float64))
    return channels.reshape(shape + channels.shape[1:])


def aligned_phases(direct: ArrayLike, incident: ArrayLike, reflected: ArrayLike) -> Array:
    """Phases that raise all users' gains, by three fixed-point steps up Σ log‖h_k‖² from the direct channels.

    They are the centre of the structured action of RSMA-RIS-v0. Leading axes broadcast.

    Args:
        direct: complex, (..., users, antennas). Zeros if it is blocked.
        incident: complex, (..., elements, antennas), from the base station to the surface.
        reflected: complex, (..., users, elements), from the surface to the users.

    Returns:
        (..., elements), in radians from 0 to below 2π.
    """
    arrays = checked_links(direct, incident, reflected)
    shape = broadcast(leading_shapes(arrays))
    phases = quantised(flat_links(arrays, shape).aligned_phases(), None)
    return phases.reshape(shape + phases.shape[1:])


def with_phases(allocation: Allocation, phases: Array) -> Allocation:
    """`allocation` is on the channels that the flat `phases` make."""
    allocation.phases = allocation._batch.restore(phases.copy())
    return allocation
