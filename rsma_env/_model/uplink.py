"""The uplink for arrays of channels: the rates of any powers and order, and those that attain the capacity."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._checks import InputError
from rsma_env._kernels.actions import settle_rounding
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.uplink.decoding import decode
from rsma_env._kernels.uplink.minors import MAX_GAIN, MAX_USERS, measure_bounds, measure_minors
from rsma_env._kernels.uplink.oracle import attain_capacity, best_splits
from rsma_env._model.batch import Batch, PerChannel
from rsma_env._types import Array

_SPLIT_ORDER = (0, 2, 3, 1)  # the first user's two streams around the second user, whose stream 3 is empty
_MINORS_AT_ONCE = 2**24  # so that a large batch of many users needs little more memory than its channels
_MAX_POWER = 10.0 ** (checks.MAX_DB / 10.0) * 2.0


class Streams(NamedTuple):
    """Both are (count, 2·users)."""

    shares: Array  # each stream's part of its user's budget
    order: Array  # the streams' numbers, the first decoded first


@dataclass(frozen=True, eq=False)
class UplinkAllocation:
    """What the users send, the order in which it is decoded, and the rates that it gives.

    Rates are in bit/s/Hz, and powers are relative to the noise. For a single channel the fields without a user axis
    are scalars.

    Attributes:
        powers: (..., users, 2) of each user's two streams.
        order: (..., 2·users) the streams, the first decoded first. Stream s of user k has the number 2k + s.
        stream_rates: (..., users, 2) of each user's two streams.
        user_rates: (..., users) the sums of `stream_rates`.
        mmf_rate: (...) the lowest of `user_rates`.
        bound: (...) the highest `mmf_rate` of any scheme within the budgets.
    """

    powers: Array
    order: Array
    stream_rates: Array
    user_rates: Array
    mmf_rate: PerChannel
    bound: PerChannel

    @property
    def value(self) -> PerChannel:
        """(...) the objective's value, as in `Allocation`. On the uplink that is `mmf_rate`."""
        return self.mmf_rate

    def _only_row(self) -> "UplinkAllocation":
        """A batch of one, without its batch axis."""
        return UplinkAllocation(*(getattr(self, field.name)[0] for field in fields(self)))


def users_of(minors: Array) -> int:
    return minors.shape[1].bit_length() - 1


def gains_of(minors: Array) -> Array:
    """(count, users): P‖h‖²."""
    return minors[:, 1 << np.arange(users_of(minors))]


def minors_of(channels: Array, amplitudes: Array) -> Array:
    """Of flat complex128 channels, with the square roots of the users' budgets, (count, users)."""
    count, users, _ = channels.shape
    minors = np.empty((count, 1 << users))
    over_rows(measure_minors, (channels, amplitudes, minors))
    if count and not gains_of(minors).max() <= MAX_GAIN:
        checks.finite_channels("channels", channels)
        raise InputError(
            f"On the uplink, a user's received SNR must stay below {10 * math.log10(MAX_GAIN):.0f} dB, but the "
            f"channels reach an amplitude of {np.abs(channels).max():.3g} and the powers {amplitudes.max() ** 2:.3g}. "
            "Check their units."
        )
    return minors


def minors_at(channels: Array, snr_db: Array) -> Array:
    """With the same budget for every user."""
    amplitudes = np.repeat(10.0 ** (snr_db[:, None] / 20.0), channels.shape[1], axis=1)
    return minors_of(channels, amplitudes)


def bounds_of(minors: Array) -> Array:
    bounds = np.empty(len(minors))
    over_rows(measure_bounds, (minors, bounds))
    return bounds


def empty_streams(minors: Array) -> Streams:
    shape = (len(minors), 2 * users_of(minors))
    return Streams(np.empty(shape), np.empty(shape, np.int64))


def streams_of_splits(t: Array) -> Streams:
    """For two users, of whom the first has the share t of its power decoded after the second."""
    shares = np.column_stack([1.0 - t, t, np.ones(len(t)), np.zeros(len(t))])
    return Streams(shares, np.tile(np.array(_SPLIT_ORDER, np.int64), (len(t), 1)))


def best_t(minors: Array) -> Array:
    t = np.empty(len(minors))
    best_splits(minors, t)
    return t


def best_streams(minors: Array) -> Streams:
    if users_of(minors) == 2:
        return streams_of_splits(best_t(minors))
    streams = empty_streams(minors)
    over_rows(attain_capacity, (minors, *streams), grain=2000)
    return streams


def stream_rates_of(minors: Array, streams: Streams) -> Array:
    """(count, users, 2)."""
    rates = np.empty(streams.shares.shape)
    over_rows(decode, (minors, *streams, rates))
    return rates.reshape(len(rates), users_of(minors), 2)


def user_rates_of(stream_rates: Array) -> Array:
    return stream_rates[..., 0] + stream_rates[..., 1]


def lowest_rates(user_rates: Array, bounds: Array) -> Array:
    """Rounding never lifts one above its bound."""
    lowest = np.minimum.reduce(np.ascontiguousarray(user_rates.T))  # far quicker than along the short axis
    settle_rounding(lowest, bounds)
    return lowest


def allocation_of(minors: Array, snr_db: Array, streams: Streams) -> UplinkAllocation:
    stream_rates = stream_rates_of(minors, streams)
    user_rates = user_rates_of(stream_rates)
    bounds = bounds_of(minors)
    lowest = lowest_rates(user_rates, bounds)
    is_rounded = lowest < user_rates.min(1)
    user_rates[is_rounded, user_rates[is_rounded].argmin(1)] = lowest[is_rounded]
    powers = streams.shares.reshape(stream_rates.shape) * 10.0 ** (snr_db[:, None, None] / 10.0)
    return UplinkAllocation(powers, streams.order, stream_rates, user_rates, lowest, bounds)


def _user_count(channels: ArrayLike) -> int:
    users = checks.channel_array("channels", channels, any_users=True).shape[-2]
    return checks.integer("The number of users (the last axis but one of channels)", users, 2, MAX_USERS)


def _pieces(count: int, users: int) -> list[slice]:
    step = _MINORS_AT_ONCE >> users
    return [slice(start, start + step) for start in range(0, max(count, 1), step)]


def _checked_powers(powers: ArrayLike, users: int) -> Array:
    array = checks.numeric_array("powers", powers)
    if array.shape[-2:] != (users, 2):
        raise InputError(f"powers must be shaped (..., {users} users, 2 streams), got shape {array.shape}.")
    if (array < 0).any():
        raise InputError(f"powers must not be negative, got {array[array < 0].flat[0]}. They are linear, not in dB.")
    return checks.bounded_array("powers", array, 0.0, _MAX_POWER)


def _checked_order(order: ArrayLike, users: int) -> Array:
    array = checks.numeric_array("order", order)
    streams = 2 * users
    if array.shape[-1:] != (streams,):
        raise InputError(f"order must be shaped (..., {streams}), two streams for each user, got shape {array.shape}.")
    is_wrong = (np.sort(array, axis=-1) != np.arange(streams)).any(-1)
    if is_wrong.any():
        raise InputError(
            f"order must be a permutation of the streams 0 to {streams - 1}, each once, "
            f"got {array[is_wrong][0].tolist()}."
        )
    return array.astype(np.int64)


def uplink_rates(channels: ArrayLike, powers: ArrayLike, order: ArrayLike) -> Array:
    """Each user's rate on the uplink, when its two streams are decoded by MMSE filters and cancelled.

    With q_k the power of user k that is not yet cancelled, a stream's rate is what this loses when it is cancelled::

        F(q) = log₂ det(I + Σ_k q_k·h_k·h_kᴴ)

    The leading axes of the arguments broadcast together. No budget is checked.

    Args:
        channels: complex, (..., 2 to 8 users, antennas). The base station receives Σ h_k·x_k, and noise of variance 1.
        powers: (..., users, 2), linear and relative to the noise.
        order: (..., 2·users), the first decoded first. Stream s of user k has the number 2k + s, counted from 0.

    Returns:
        (..., users) in bit/s/Hz, each the sum of a user's two streams.

    Raises:
        InputError: for a negative power, or an order that is no permutation.
    """
    users = _user_count(channels)
    powers = _checked_powers(powers, users)
    order = _checked_order(order, users)
    batch = Batch(channels, 0.0, any_users=True, powers=powers.shape[:-2], order=order.shape[:-1])
    flat = batch.channels()
    powers = batch.flatten(powers, 2)
    order = batch.flatten(order, 1)

    totals = powers.sum(-1)
    shares = (powers / np.where(totals > 0.0, totals, 1.0)[..., None]).reshape(order.shape)
    rates = np.empty(totals.shape)
    for rows in _pieces(batch.size, users):
        minors = minors_of(flat[rows], np.sqrt(totals[rows]))
        rates[rows] = user_rates_of(stream_rates_of(minors, Streams(shares[rows], order[rows])))
    return batch.restore(rates)


def uplink_oracle(channels: ArrayLike, snr_db: ArrayLike) -> UplinkAllocation:
    """The uplink's max-min capacity, `bound`, with the `powers` and the `order` that attain it.

    With each user's budget P, the bound is the least over the non-empty sets S of users of::

        log₂ det(I + P·Σ_{k∈S} h_k·h_kᴴ) / |S|

    Every user sends its whole budget, so those that the bound leaves room for get more than it. With two users, the
    second does not split, and `powers[..., 0, 1]` is the first one's part that is decoded last.

    Args:
        channels: complex, (..., 2 to 8 users, antennas).
        snr_db: each user's own budget over the noise, in dB. It broadcasts with the channels' leading axes.

    Returns:
        An `UplinkAllocation`.

    Example:
        >>> import rsma_env
        >>> channels = [[1.0], [1.0]]  # two users, one antenna: each can have log₂(1 + 2·10) / 2
        >>> best = rsma_env.uplink_oracle(channels, snr_db=10)
        >>> print(rsma_env.uplink_rates(channels, best.powers, best.order).round(3))
        [2.196 2.196]
    """
    users = _user_count(channels)
    batch = Batch(channels, snr_db, any_users=True)
    flat = batch.channels()
    parts = []
    for rows in _pieces(batch.size, users):
        minors = minors_at(flat[rows], batch.snr_db[rows])
        parts.append(allocation_of(minors, batch.snr_db[rows], best_streams(minors)))
    joined = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(UplinkAllocation))
    return UplinkAllocation(*map(batch.restore, joined))
