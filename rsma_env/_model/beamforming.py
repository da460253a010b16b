"""Allocations from the five numbers that describe free precoders for two users."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.beamforming.designs import DESIGN_SIZE, design_precoders, design_rates
from rsma_env._kernels.jit import over_rows
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._types import Array


def rates_of_designs(geometry: Array, designs: Array) -> Array:
    rates = np.empty(len(geometry))
    over_rows(design_rates, (geometry, designs, rates))
    return rates


class PlaneAllocation(Allocation):
    """Two users' precoders in the plane of their channels."""

    _designs: Array  # (n, 5): each row holds the fields of a `Design`

    def __init__(self, batch: Batch, geometry: Array) -> None:
        self._batch = batch
        self._geometry = geometry

    @cached_property
    def _weak(self) -> Array:
        gain_1, gain_2, _, _ = self._geometry.T
        first_is_weak = gain_2 > gain_1
        return np.stack([first_is_weak, ~first_is_weak], axis=-1)

    @cached_property
    def _precoders(self) -> Array:
        channels = self._batch.channels()
        precoders = np.empty((len(channels), 3, channels.shape[-1]), np.complex128)
        over_rows(design_precoders, (channels, self._geometry, self._batch.snr_db, self._designs, precoders))
        return precoders


class DesignAllocation(PlaneAllocation):
    """Designs (n, 5) with their MMF rates. With `noma`, the whole common rate goes to the weak user."""

    def __init__(self, batch: Batch, geometry: Array, designs: Array, rates: Array, noma: bool = False) -> None:
        super().__init__(batch, geometry)
        self._designs = designs
        self.mmf_rate = batch.restore(rates)
        if noma:
            self._unshared = np.ones(batch.size, dtype=bool)

    @cached_property
    def t(self) -> Any:
        return self._batch.restore(self._designs[:, 0].copy())


def beamform(channels: ArrayLike, design: ArrayLike, snr_db: ArrayLike) -> Allocation:
    """Turn actions of RSMA-Beamforming-v0 into precoders and rates.

    Args:
        channels: complex, (..., 2, antennas).
        design: (..., 5) in [0, 1]: t; the strong user's share of the private power; the strong and the weak
            user's beam from zero-forcing (0) to matched filter (1); the common beam from the strong user's
            channel (0) to the weak user's (1).
        snr_db: transmit power over noise power, in dB. It and `design` broadcast with the channels' leading axes.

    Returns:
        An `Allocation`, with the common rate shared for the max-min rate.
    """
    designs = checks.bounded_array("design", design, 0.0, 1.0)
    if designs.shape[-1:] != (DESIGN_SIZE,):
        raise checks.InputError(f"design must be shaped (..., {DESIGN_SIZE}), got shape {designs.shape}.")
    batch = Batch(channels, snr_db, design=designs.shape[:-1])
    geometry = batch.geometry()
    designs = batch.flatten(designs, 1)
    return DesignAllocation(batch, geometry, designs, rates_of_designs(geometry, designs))
