"""Checked channels and SNRs, broadcast and flattened for the kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.geometry import MAX_GAIN, apply_snr, measure
from rsma_env._kernels.jit import over_rows
from rsma_env._types import Array

PerChannel = Any  # an array with the channels' leading axes, or a scalar for one channel


def refuse_gains(channels: Array) -> None:
    checks.finite_channels("channels", channels)
    raise checks.InputError(
        f"The received SNR, 10^(snr_db/10)·‖h‖², must stay below {10 * math.log10(MAX_GAIN):.0f} dB, "
        f"but the channels reach an amplitude of {np.abs(channels).max():.3g}. Check their units and snr_db."
    )


def geometry_of(channels: Array, snr_db: Array) -> Array:
    """The geometry of flat complex128 channels (n, 2, antennas), each at its own SNR."""
    geometry = np.empty((len(channels), 4))
    measure(channels, geometry)
    if not apply_snr(geometry, snr_db):
        refuse_gains(channels)
    return geometry


def broadcast(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise checks.InputError(f"These shapes must broadcast together, but do not: {listed}.") from None


class Batch:
    """A private copy of the caller's input, so that lazily computed fields cannot change under them."""

    def __init__(
        self, channels: ArrayLike, snr_db: ArrayLike, any_users: bool = False, **others: tuple[int, ...]
    ) -> None:
        """`others` names the shapes of further arguments that broadcast with the channels' leading axes."""
        given = checks.channel_array("channels", channels, any_users)
        snr_db = checks.bounded_array("snr_db", snr_db, -checks.MAX_DB, checks.MAX_DB)
        self.shape = given.shape[:-2]
        if snr_db.ndim or others:
            leading = {"channels (without users and antennas)": self.shape, "snr_db": snr_db.shape}
            self.shape = broadcast(leading | others)
        self.size = checks.integer("The number of results of one call", math.prod(self.shape), 0, checks.MAX_BATCH)
        self._channels = np.array(given, dtype=np.complex128, order="C")
        self.snr_db = self.flatten(snr_db)

    def flatten(self, array: Array, trailing: int = 0) -> Array:
        """`array` with one row for each result, keeping its last `trailing` axes."""
        tail = array.shape[array.ndim - trailing :]
        if array.shape != self.shape + tail:
            array = np.broadcast_to(array, self.shape + tail).copy()
        return np.ascontiguousarray(array).reshape(self.size, *tail)

    def restore(self, rows: Array) -> PerChannel:
        """Undo `flatten`. One channel gives scalars."""
        return rows.reshape(self.shape + rows.shape[1:])[()]

    def channels(self) -> Array:
        return self.flatten(self._channels, 2)

    def geometry(self) -> Array:
        """Of two users. A channel that serves several SNRs is measured once."""
        leading = self._channels.shape[:-2]
        distinct = self._channels.reshape(-1, *self._channels.shape[-2:])
        geometry = np.empty((len(distinct), 4))
        over_rows(measure, (distinct, geometry))
        if leading != self.shape:
            geometry = self.flatten(geometry.reshape(*leading, 4), 1)
        if not apply_snr(geometry, self.snr_db):
            refuse_gains(self._channels)
        return geometry

    def check_gains(self) -> None:
        """What `geometry` checks on the way, for any number of users."""
        peaks = np.abs(self.channels()).max(axis=(1, 2))
        if not (peaks <= math.sqrt(MAX_GAIN) * 10.0 ** (-self.snr_db / 20.0)).all():
            refuse_gains(self._channels)
