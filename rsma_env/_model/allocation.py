"""What is sent to the users and the rates that it gives them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np

from rsma_env._kernels.rates import precoder_rates
from rsma_env._model.batch import Batch
from rsma_env._model.objective import Objective
from rsma_env._types import Array

STRATEGIES = ("rsma", "noma", "sdma", "multicast")


def stream_rates(channels: Array, precoders: Array) -> Array:
    """The private rates, then the common rate, of flat channels and precoders: (n, users + 1)."""
    rates = np.empty(precoders.shape[:2])
    precoder_rates(np.ascontiguousarray(channels), np.ascontiguousarray(precoders), rates)
    return rates


def weakest_user(channels: Array) -> Array:
    """A mask (..., users). Of two equal users the second counts as the weaker, as in the kernels."""
    gains = (channels.real**2 + channels.imag**2).sum(-1)
    users = gains.shape[-1]
    return np.arange(users, dtype=np.int64) == (users - 1 - gains[..., ::-1].argmin(-1))[..., None]


def fair_shares(rates: Array) -> Array:
    """Pour the common rate over the private rates until the lowest of them are level."""
    private, common = rates[..., :-1], rates[..., -1:]
    sums = np.sort(private, axis=-1).cumsum(-1)
    level = ((common + sums) / np.arange(1, private.shape[-1] + 1, dtype=np.int64)).min(-1, keepdims=True)
    return np.clip(level - private, 0.0, common)


def unshared_rates(rates: Array, weak: Array) -> Array:
    """NOMA's stream rates: the common rate counts as the weak user's own, and nothing is left to share."""
    return np.column_stack([rates[:, :-1] + weak * rates[:, -1:], np.zeros(len(rates))])


class Allocation:
    """A transmission for each channel of a batch. Costly fields are computed when first read.

    Per-user fields are in the caller's user order, rates are in bit/s/Hz and powers are relative to the noise.
    For a single channel the fields without a user axis are scalars.

    Attributes:
        t: (...) the private streams' share of the power budget.
        value: (...) the objective's value: `mmf_rate`, or the weighted sum of `user_rates`.
        shortfall: (...) what the users lack of their minimum rates, in all.
        mmf_rate: (...) the lowest of `user_rates`.
        user_rates: (..., users) `private_rates + common_shares`.
        private_rates: (..., users).
        common_rate: (...) the rate at which every user can decode the common stream.
        common_shares: (..., users) each user's part of `common_rate`.
        powers: (..., users + 1) the squared norms of `precoders`.
        precoders: (..., users + 1, antennas), common stream last. User k receives `h[k].conj() @ x`.
        strategy: (...) "multicast", "sdma", "noma" or "rsma", after what is sent.
        status: (...) "converged", or what kept a solver from converging or from meeting the minimum rates.
        converged: (...) `status == "converged"`.
    """

    _negligible = 1e-12  # a stream with a smaller part of the power and of the rate is not sent
    _batch: Batch
    _sum_rate: Objective | None = None  # None stands for max-min

    @cached_property
    def _precoders(self) -> Array:
        raise NotImplementedError

    @cached_property
    def _rates(self) -> Array:
        return stream_rates(self._batch.channels(), self._precoders)

    @cached_property
    def _powers(self) -> Array:
        return (self._precoders.real**2 + self._precoders.imag**2).sum(-1)

    @cached_property
    def _unshared(self) -> Array:
        """Where the whole common rate goes to the weak user, as in NOMA."""
        return np.zeros(self._batch.size, dtype=bool)

    @cached_property
    def _weak(self) -> Array:
        return weakest_user(self._batch.channels())

    @cached_property
    def _shares(self) -> Array:
        shares = self._sum_rate.sum_rate_shares(self._rates) if self._sum_rate else fair_shares(self._rates)
        if self._unshared.any():
            shares = np.where(self._unshared[:, None], self._weak * self._rates[:, -1:], shares)
        return shares

    @cached_property
    def t(self) -> Any:
        budget = 10.0 ** (self._batch.snr_db / 10.0)
        return self._batch.restore(np.minimum(self._powers[:, :-1].sum(-1) / budget, 1.0))

    def _outcome(self, objective: Objective) -> tuple[Array, Array]:
        return objective.values(unshared_rates(self._rates, self._weak) if self._unshared.any() else self._rates)

    @cached_property
    def value(self) -> Any:
        return self._batch.restore(self._outcome(self._sum_rate)[0]) if self._sum_rate else np.copy(self.mmf_rate)[()]

    @cached_property
    def shortfall(self) -> Any:
        return self._batch.restore(self._outcome(self._sum_rate)[1] if self._sum_rate else np.zeros(self._batch.size))

    @cached_property
    def mmf_rate(self) -> Any:
        return self.user_rates.min(-1)

    @cached_property
    def user_rates(self) -> Array:
        return self.private_rates + self.common_shares

    @cached_property
    def private_rates(self) -> Array:
        return self._batch.restore(self._rates[:, :-1].copy())

    @cached_property
    def common_rate(self) -> Any:
        return self._batch.restore(self._rates[:, -1].copy())

    @cached_property
    def common_shares(self) -> Array:
        return self._batch.restore(self._shares.copy())

    @cached_property
    def powers(self) -> Array:
        return self._batch.restore(self._powers.copy())

    @cached_property
    def precoders(self) -> Array:
        return self._batch.restore(self._precoders.copy())

    @cached_property
    def strategy(self) -> Any:
        user_rates = self._rates[:, :-1] + self._shares
        typical = user_rates.mean(-1, keepdims=True) if self._sum_rate else user_rates.min(-1, keepdims=True)
        weak_power = self._powers <= self._negligible * self._powers.sum(-1, keepdims=True)
        silent = weak_power & (self._rates <= self._negligible * typical)
        unhelped = self._shares <= max(self._negligible, 1e-9) * typical
        is_noma = np.where(self._weak, silent[:, :-1], unhelped).all(-1) & (self._weak.shape[-1] == 2)
        cases = [silent[:, :-1].all(-1), silent[:, -1], is_noma]
        return self._batch.restore(np.select(cases, ["multicast", "sdma", "noma"], "rsma"))

    @cached_property
    def status(self) -> Any:
        return self._batch.restore(np.full(self._batch.size, "converged"))

    @cached_property
    def converged(self) -> Any:
        return np.equal(self.status, "converged")

    def _only_row(self) -> "Allocation":
        """A batch of one, without its batch axis."""
        row = Allocation()
        row._batch, row._sum_rate = copy.copy(self._batch), self._sum_rate
        row._batch.shape = ()
        vars(row).update({name: getattr(self, name)[0] for name in vars(Allocation) if not name.startswith("_")})
        return row

    def __repr__(self) -> str:
        if self._batch.shape:
            return f"Allocation(shape={self._batch.shape})"
        worth = f"value={self.value:.6g}" if self._sum_rate else f"mmf_rate={self.mmf_rate:.6g}"
        return f"Allocation(t={self.t:.6g}, {worth}, strategy='{self.strategy}')"
