"""Allocations from explicit precoders, for any number of users."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.geometry import MAX_GAIN
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch, PerChannel
from rsma_env._model.link import Link
from rsma_env._model.objective import MAX_USERS, Objective, checked_problem
from rsma_env._types import Array


class PrecoderAllocation(Allocation):
    def __init__(self, batch: Batch, precoders: Array, objective: Objective, noma: bool = False) -> None:
        """`precoders` are flat, (n, users + 1, antennas)."""
        self._batch = batch
        self._precoders = precoders
        self._sum_rate = objective if objective.sum_rate else None
        self._link = objective.link
        self._unshared = np.full(batch.size, noma)


class _ScoredAllocation(PrecoderAllocation):
    @cached_property
    def t(self) -> PerChannel:
        """No budget is applied, so this is the share of what is sent."""
        return self._batch.restore(self._private_share_of_sent())


class _AllocationWithoutBudget(_ScoredAllocation):
    @cached_property
    def _spent(self) -> Array:
        return np.ones(self._batch.size)


def _checked_precoders(precoders: ArrayLike, users: int, antennas: int) -> Array:
    beams = checks.numeric_array("precoders", precoders, "fiuc").astype(np.complex128)
    if beams.shape[-2:] != (users + 1, antennas):
        raise checks.InputError(
            f"precoders must be shaped (..., {users + 1}, {antennas}) for {users} users and {antennas} antennas, with "
            f"the common stream last (zeros if there is none), got shape {beams.shape}."
        )
    return beams


def _check_received_power(channels: Array, precoders: Array) -> None:
    with np.errstate(over="ignore"):
        peaks = np.abs(channels).max(axis=(1, 2)) * np.abs(precoders).max(axis=(1, 2))
    if not (peaks <= math.sqrt(MAX_GAIN)).all():
        raise checks.InputError(
            f"The received SNR must stay below {10 * math.log10(MAX_GAIN):.0f} dB, but channels times precoders reach "
            f"an amplitude of {peaks.max():.3g}. Check their units."
        )


def score(
    channels: ArrayLike,
    precoders: ArrayLike,
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    link: Link | None = None,
) -> Allocation:
    """The rates of any precoders, with the common rate shared in the way that is best for the objective.

    Each user decodes the common stream, cancels it, and decodes its own. On the ideal link::

        common rate      = min_k log₂(1 + |h_kᴴp_c|² / (1 + Σ_j |h_kᴴp_j|²))
        private rate (k) = log₂(1 + |h_kᴴp_k|² / (1 + Σ_{j≠k} |h_kᴴp_j|²))

    The sums run over the private streams. Leading axes broadcast.

    Args:
        channels: complex, (..., users, antennas), for up to 64 users. User k receives h_kᴴx plus noise of variance 1.
        precoders: complex, (..., users + 1, antennas), common stream last. They carry the transmit power, and no
            budget is applied.
        objective: "max_min"; "sum_rate", the weighted sum of the users' rates; or "energy_efficiency", that sum over
            the power that the link draws.
        weights: (..., users), not for "max_min". The default is 1.
        min_rates: (..., users) in bit/s/Hz, not for "max_min". What cannot be met of them is the `shortfall`.
        snr_db: the power budget over the noise power, in dB. It tells which share of the budget is `spent`, which
            "energy_efficiency" needs. It changes no rate.
        link: imperfect cancellation, short packets and the power that is drawn. The default is the ideal link.

    Returns:
        An `Allocation`. Its `t` is the private streams' share of what is sent.

    Example:
        >>> import rsma_env
        >>> channels = [[1, 0], [0, 1]]
        >>> precoders = [[1, 0], [0, 1], [0, 0]]  # a private beam of power 1 for each user, and no common one
        >>> print(rsma_env.score(channels, precoders).user_rates)
        [1. 1.]
    """
    given = checks.channel_array("channels", channels, any_users=True)
    users, antennas = given.shape[-2:]
    checks.integer("The number of users", users, 1, MAX_USERS)
    beams = _checked_precoders(precoders, users, antennas)
    checks.finite_channels("channels", given)
    checks.finite_channels("precoders", beams)

    shapes = {"precoders (without streams and antennas)": beams.shape[:-2]}
    budget_db = 0.0 if snr_db is None else snr_db
    batch, goal = checked_problem(given, budget_db, objective, weights, min_rates, link, **shapes)
    beams = batch.flatten(beams, 2)
    _check_received_power(batch.channels(), beams)

    if snr_db is not None:
        return _ScoredAllocation(batch, beams, goal)
    if goal.is_efficiency:
        raise checks.InputError("'energy_efficiency' needs snr_db, to know which share of the budget is sent.")
    return _AllocationWithoutBudget(batch, beams, goal)
