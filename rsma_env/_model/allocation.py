"""What is sent to the users and the rates that it gives them."""

import copy
from functools import cached_property

import numpy as np

from rsma_env._model.batch import Batch, PerChannel
from rsma_env._model.link import IDEAL_LINK, Link, stream_powers, stream_rates
from rsma_env._model.objective import Objective
from rsma_env._types import Array

STRATEGIES = ("rsma", "noma", "sdma", "multicast")


def weakest_user(channels: Array) -> Array:
    """A mask (..., users). Of two equal users the second counts as the weaker, as in the kernels."""
    gains = stream_powers(channels)
    users = gains.shape[-1]
    weakest = users - 1 - gains[..., ::-1].argmin(-1)
    return np.arange(users, dtype=np.int64) == weakest[..., None]


def fair_shares(rates: Array) -> Array:
    """Pour the common rate over the private rates until the lowest of them are level."""
    private = rates[..., :-1]
    common = rates[..., -1:]
    helped = np.arange(1, private.shape[-1] + 1, dtype=np.int64)
    sums = np.sort(private, axis=-1).cumsum(-1)
    level = ((common + sums) / helped).min(-1, keepdims=True)
    return np.minimum(np.maximum(level - private, 0.0), common)


def unshared_rates(rates: Array, weak: Array) -> Array:
    """NOMA's stream rates: the common rate counts as the weak user's own, and nothing is left to share."""
    return np.column_stack([rates[:, :-1] + weak * rates[:, -1:], np.zeros(len(rates))])


class Allocation:
    """A transmission for each channel of a batch. Costly fields are computed when first read.

    Per-user fields are in the caller's user order, rates are in bit/s/Hz and powers are relative to the noise.
    For a single channel the fields without a user axis are scalars. `allocate`, `oracle`, `beamform`, `score`, the
    solvers and an env's `allocation` return it.

    Attributes:
        t: (...) the private streams' share of the power budget. For the energy efficiency, of what is sent.
        spent: (...) s, the share of the power budget that is sent.
        value: (...) the objective's value: `mmf_rate`, the weighted sum of `user_rates`, or that sum over the power
            that is drawn, in bit/s/Hz/W.
        shortfall: (...) what the users lack of their minimum rates, in all, in bit/s/Hz.
        mmf_rate: (...) the lowest of `user_rates`.
        user_rates: (..., users) `private_rates + common_shares`.
        private_rates: (..., users) of the private streams, after the common one is cancelled.
        common_rate: (...) the rate at which every user can decode the common stream.
        common_shares: (..., users) each user's part of `common_rate`.
        powers: (..., users + 1) the squared norms of `precoders`.
        precoders: (..., users + 1, antennas), common stream last. User k receives `h[k].conj() @ x`.
        phases: (..., elements) a surface's phases, in radians from 0 to below 2π. Without a surface there are none.
        strategy: (...) "multicast" with no private power, "sdma" with no common power, "noma" if the weak user has
            only the common stream and has all of it, and otherwise "rsma".
        status: (...) "converged", or what kept a solver from converging or from meeting the minimum rates.
        converged: (...) `status == "converged"`.
    """

    _negligible = 1e-12  # a stream with a smaller part of the power and of the rate is not sent
    _batch: Batch
    _sum_rate: Objective | None = None  # None stands for max-min
    _link: Link = IDEAL_LINK

    @cached_property
    def _precoders(self) -> Array:
        raise NotImplementedError

    @cached_property
    def _rates(self) -> Array:
        return stream_rates(self._batch.channels(), self._precoders, self._link)

    @cached_property
    def _powers(self) -> Array:
        return stream_powers(self._precoders)

    @cached_property
    def _budget(self) -> Array:
        return 10.0 ** (self._batch.snr_db / 10.0)

    @cached_property
    def _spent(self) -> Array:
        return self._powers.sum(-1) / self._budget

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

    def _private_share_of_sent(self) -> Array:
        sent = self._powers.sum(-1)
        return self._powers[:, :-1].sum(-1) / np.where(sent > 0.0, sent, 1.0)

    @cached_property
    def t(self) -> PerChannel:
        if self._sum_rate and self._sum_rate.is_efficiency:
            return self._batch.restore(self._private_share_of_sent())
        return self._batch.restore(np.minimum(self._powers[:, :-1].sum(-1) / self._budget, 1.0))

    @cached_property
    def spent(self) -> PerChannel:
        return self._batch.restore(self._spent.copy())

    def _values_and_shortfalls(self, objective: Objective) -> tuple[Array, Array]:
        rates = unshared_rates(self._rates, self._weak) if self._unshared.any() else self._rates
        return objective.values(rates, self._spent)

    @cached_property
    def value(self) -> PerChannel:
        if self._sum_rate is None:
            return np.copy(self.mmf_rate)[()]
        values, _ = self._values_and_shortfalls(self._sum_rate)
        return self._batch.restore(values)

    @cached_property
    def shortfall(self) -> PerChannel:
        if self._sum_rate is None:
            return self._batch.restore(np.zeros(self._batch.size))
        _, shortfalls = self._values_and_shortfalls(self._sum_rate)
        return self._batch.restore(shortfalls)

    @cached_property
    def mmf_rate(self) -> PerChannel:
        return self.user_rates.min(-1)

    @cached_property
    def user_rates(self) -> Array:
        return self.private_rates + self.common_shares

    @cached_property
    def private_rates(self) -> Array:
        return self._batch.restore(self._rates[:, :-1].copy())

    @cached_property
    def common_rate(self) -> PerChannel:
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
    def phases(self) -> Array:
        return np.zeros((*self._batch.shape, 0))

    @cached_property
    def strategy(self) -> PerChannel:
        user_rates = self._rates[:, :-1] + self._shares
        typical = user_rates.mean(-1, keepdims=True) if self._sum_rate else user_rates.min(-1, keepdims=True)
        is_faint = self._powers <= self._negligible * self._powers.sum(-1, keepdims=True)
        is_silent = is_faint & (self._rates <= self._negligible * typical)
        has_no_share = self._shares <= max(self._negligible, 1e-9) * typical

        is_multicast = is_silent[:, :-1].all(-1)
        is_sdma = is_silent[:, -1]
        # In NOMA, the weaker of two users has no private stream, and the stronger no share of the common one.
        is_pair = self._weak.shape[-1] == 2
        is_noma = is_pair & np.where(self._weak, is_silent[:, :-1], has_no_share).all(-1)
        return self._batch.restore(np.select([is_multicast, is_sdma, is_noma], ["multicast", "sdma", "noma"], "rsma"))

    @cached_property
    def status(self) -> PerChannel:
        return self._batch.restore(np.full(self._batch.size, "converged"))

    @cached_property
    def converged(self) -> PerChannel:
        return np.equal(self.status, "converged")

    def _only_row(self) -> "Allocation":
        """A batch of one, without its batch axis."""
        row = Allocation()
        row._sum_rate = self._sum_rate
        row._batch = copy.copy(self._batch)
        row._batch.shape = ()
        for name in vars(Allocation):
            if not name.startswith("_"):
                setattr(row, name, getattr(self, name)[0])
        return row

    def __repr__(self) -> str:
        if self._batch.shape:
            return f"Allocation(shape={self._batch.shape})"
        worth = f"value={self.value:.6g}" if self._sum_rate else f"mmf_rate={self.mmf_rate:.6g}"
        return f"Allocation(t={self.t:.6g}, {worth}, strategy='{self.strategy}')"
