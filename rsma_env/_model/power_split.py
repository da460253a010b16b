"""The power-split model: zero-forcing private beams, a multicast common beam and water-filling."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.beamforming.designs import DESIGN_SIZE, split_designs
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.power_split.rates import best_splits, noma_splits, split_rates, split_streams
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.beamforming import PlaneAllocation
from rsma_env._types import Array


def rates_of_splits(geometry: Array, t: Array, paper: bool = False) -> Array:
    rates = np.empty(len(geometry))
    over_rows(split_rates, (geometry, t, rates), paper)
    return rates


def best_t_and_rates(geometry: Array, paper: bool = False) -> tuple[Array, Array]:
    t = np.empty(len(geometry))
    rates = np.empty(len(geometry))
    over_rows(best_splits, (geometry, t, rates), paper)
    return t, rates


def best_noma_t(geometry: Array) -> Array:
    t = np.empty(len(geometry))
    noma_splits(geometry, t)
    return t


def designs_of_splits(geometry: Array, t: Array) -> Array:
    designs = np.empty((len(geometry), DESIGN_SIZE))
    split_designs(geometry, t, designs)
    return designs


class SplitAllocation(PlaneAllocation):
    """Power splits with their MMF rates. The streams' rates come from the closed form, not from the precoders."""

    def __init__(self, batch: Batch, geometry: Array, t: Array, rates: Array, paper: bool) -> None:
        super().__init__(batch, geometry)
        self._t = t
        self._paper = paper
        self.mmf_rate = batch.restore(rates)

    @cached_property
    def t(self) -> Any:
        return self._batch.restore(self._t.copy())

    @cached_property
    def _designs(self) -> Array:  # type: ignore[override]
        return designs_of_splits(self._geometry, self._t)

    @cached_property
    def _streams(self) -> tuple[Array, Array]:
        rates = np.empty((self._batch.size, 3))
        in_noma_range = np.empty(self._batch.size, dtype=bool)
        split_streams(self._geometry, self._t, rates, in_noma_range)
        return rates, in_noma_range

    @cached_property
    def _rates(self) -> Array:
        rates, _ = self._streams
        return rates

    @cached_property
    def _unshared(self) -> Array:
        _, in_noma_range = self._streams
        return in_noma_range & self._paper


class _UnbuiltAllocation(SplitAllocation):
    """Its powers are shares of the budget, read off the designs. That is enough to tell the strategy."""

    @cached_property
    def _powers(self) -> Array:
        t, share = self._designs[:, :2].T
        private = np.where(self._weak, 1.0 - share[:, None], share[:, None]) * t[:, None]
        return np.column_stack([private, 1.0 - t])


def strategies_of_splits(channels: Array, snr_db: Array, geometry: Array, t: Array) -> Array:
    """`allocate(...).strategy` without building precoders, whose kernel takes longest to compile."""
    kind = _UnbuiltAllocation if channels.shape[-1] > 1 else SplitAllocation  # one antenna has no zero-forcing beams
    allocation = kind(Batch(channels, snr_db), geometry, t, rates_of_splits(geometry, t), paper=False)
    return allocation.strategy


def _is_paper(rule: str) -> bool:
    return checks.choice("rule", rule, ("exact", "paper")) == "paper"


def _batch_and_splits(channels: ArrayLike, t: ArrayLike, snr_db: ArrayLike) -> tuple[Batch, Array]:
    splits = checks.bounded_array("t", t, 0.0, 1.0)
    batch = Batch(channels, snr_db, t=splits.shape)
    return batch, batch.flatten(splits)


def allocate(channels: ArrayLike, t: ArrayLike, snr_db: ArrayLike, rule: str = "exact") -> Allocation:
    """Precoders, powers and rates when the private streams get the share t of the power.

    The private beams are zero-forcing, with water-filling between them. See docs/model.md.

    Args:
        channels: complex, (..., 2, antennas), users in any order.
        t: the private streams' share of the power, in [0, 1].
        snr_db: transmit power over noise power, in dB. It and `t` broadcast with the channels' leading axes.
        rule: "exact" or "paper", as in `mmf_rate`.

    Returns:
        An `Allocation`.
    """
    paper = _is_paper(rule)
    batch, splits = _batch_and_splits(channels, t, snr_db)
    geometry = batch.geometry()
    return SplitAllocation(batch, geometry, splits, rates_of_splits(geometry, splits, paper), paper)


def mmf_rate(channels: ArrayLike, t: ArrayLike, snr_db: ArrayLike, rule: str = "exact") -> Any:
    """The max-min-fair rate min(min(R₁, R₂) + R_c, (R₁ + R₂ + R_c) / 2) of a power split.

    R₁ and R₂ are the rates of the two private streams, and R_c is that of the common stream, which the users share.

    Args:
        channels: complex, (..., 2, antennas), users in any order. User k receives h_kᴴx plus unit noise.
        t: the private streams' share of the power, in [0, 1].
        snr_db: transmit power over noise power, in dB. It and `t` broadcast with the channels' leading axes.
        rule: "exact" always splits the common rate in the best way. "paper" follows equation (20) of Luo and
            Mao (2023), which gives the strong user none of it while the weak user has no private power.

    Returns:
        (...) in bit/s/Hz, or a number for one channel.

    Example:
        >>> import rsma_env
        >>> channels = [[1.0, 0.0], [0.6, 0.4j]]  # two users, two antennas
        >>> print(rsma_env.mmf_rate(channels, t=[0.0, 0.5, 1.0], snr_db=20).round(2))
        [2.8  4.02 3.13]
    """
    paper = _is_paper(rule)
    batch, splits = _batch_and_splits(channels, t, snr_db)
    return batch.restore(rates_of_splits(batch.geometry(), splits, paper))


def oracle(channels: ArrayLike, snr_db: ArrayLike, rule: str = "exact") -> Allocation:
    """The allocation at the best t, in closed form: no t has a higher `mmf_rate` under the same rule.

    It bounds the power split alone. `solve` chooses the beams too, and earns more.

    Args:
        channels: complex, (..., 2, antennas), users in any order.
        snr_db: transmit power over noise power, in dB. It broadcasts with the channels' leading axes.
        rule: "exact" or "paper", as in `mmf_rate`.

    Returns:
        An `Allocation`.

    Example:
        >>> import rsma_env
        >>> channels = [[1.0, 0.0], [0.6, 0.4j]]  # two users, two antennas
        >>> best = rsma_env.oracle(channels, snr_db=20)
        >>> print(f"t = {best.t:.2f} gives {best.mmf_rate:.2f} bit/s/Hz by {best.strategy}")
        t = 0.56 gives 4.02 bit/s/Hz by rsma
    """
    paper = _is_paper(rule)
    batch = Batch(channels, snr_db)
    geometry = batch.geometry()
    t, rates = best_t_and_rates(geometry, paper)
    return SplitAllocation(batch, geometry, t, rates, paper)
