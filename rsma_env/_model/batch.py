"""Checked channels and SNRs, broadcast and flattened for the kernels."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.geometry import MAX_GAIN, apply_snr, measure
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.power_split.rates import best_splits, split_rates
from rsma_env._kernels.power_split.sweep import sweep_splits
from rsma_env._model.spare_memory import lend
from rsma_env._types import Array

_SWEPT_ROWS = 10_000  # smaller batches are spared the compilation of that kernel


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


class Batch:
    """A private copy of the caller's input, so that lazily computed fields cannot change under them."""

    def __init__(self, channels: Any, snr_db: Any, any_users: bool = False, **others: tuple[int, ...]) -> None:
        """`others` names the shapes of further arguments that broadcast with the channels' leading axes."""
        given = checks.channel_array("channels", channels, any_users)
        snr_db = checks.bounded_array("snr_db", snr_db, -checks.MAX_DB, checks.MAX_DB)
        self.shape = given.shape[:-2]
        if snr_db.ndim or others:
            shapes = {"channels (without users and antennas)": self.shape, "snr_db": snr_db.shape, **others}
            try:
                self.shape = np.broadcast_shapes(*shapes.values())
            except ValueError:
                listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
                raise checks.InputError(f"These shapes must broadcast together, but do not: {listed}.") from None
        self.size = checks.integer("The number of results of one call", math.prod(self.shape), 0, checks.MAX_BATCH)
        self._keep(given, snr_db)

    def _keep(self, channels: Array, snr_db: Array) -> None:
        self._channels = np.array(channels, dtype=np.complex128, order="C")
        self.snr_db = self.flatten(snr_db)

    def flatten(self, array: Array, trailing: int = 0) -> Array:
        """`array` with one row for each result, keeping its last `trailing` axes."""
        tail = array.shape[array.ndim - trailing :]
        if array.shape != self.shape + tail:
            array = np.broadcast_to(array, self.shape + tail).copy()
        return np.ascontiguousarray(array).reshape(self.size, *tail)

    def restore(self, rows: Array) -> Any:
        """Undo `flatten`. One channel gives scalars."""
        return rows.reshape(self.shape + rows.shape[1:])[()]

    def channels(self) -> Array:
        return self.flatten(self._channels, 2)

    def geometry(self) -> Array:
        leading, pair_shape = self._channels.shape[:-2], self._channels.shape[-2:]
        distinct = self._channels.reshape(-1, *pair_shape)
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


class SweptBatch(Batch):
    """Two users' channels whose power splits are about to be scored. Call `score_splits` once, before anything else.

    Memory costs as much as the closed form does. So a large batch is measured, scored and copied in one pass,
    on all threads, and neither its geometry nor an SNR for each row is stored.
    """

    def _keep(self, channels: Array, snr_db: Array) -> None:
        self._in_blocks = self.size >= _SWEPT_ROWS and channels.shape[:-2] == self.shape
        if self._in_blocks:
            self._channels, self._levels = channels, snr_db
        else:
            super()._keep(channels, snr_db)

    @cached_property
    def snr_db(self) -> Array:  # type: ignore[override]
        return self.flatten(self._levels)

    def score_splits(self, t: Array | None, paper: bool, is_last_use: bool = False) -> tuple[Array, Array]:
        """The flat `t`, or without it the best one, and its rates. The batch's last use needs no copy."""
        finds_t = t is None
        if not self._in_blocks:
            t, rates = np.empty((2, self.size)) if t is None else (t, np.empty(self.size))
            over_rows(best_splits if finds_t else split_rates, (self.geometry(), t, rates), paper)
            return t, rates
        given = np.require(self._channels, np.complex128, ["C", "A"])
        copies = not is_last_use and np.may_share_memory(given, self._channels)
        rates, memory = np.empty(self.size), lend(2 * given.size * copies + self.size * finds_t)
        t = memory[-self.size :] if t is None else t
        copy = memory[: 2 * given.size * copies].reshape(self.size, -1)
        self._channels = copy.view(np.complex128).reshape(given.shape) if copies else given
        source = given.reshape(self.size, *given.shape[-2:])
        source.flags.writeable = False  # as the caller's may be, which would compile the kernel a second time

        def run(source: Array, copy: Array, t: Array, rates: Array, snr_db: Array | None = None) -> None:
            levels = self._levels.reshape(1).copy() if snr_db is None else snr_db
            if not sweep_splits(source, copy, t, rates, levels, finds_t, paper):
                refuse_gains(given)

        over_rows(run, (source, copy, t, rates, *([self.snr_db] if self._levels.size > 1 else [])))
        return t, rates
