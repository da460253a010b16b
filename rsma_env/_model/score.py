"""Allocations from explicit precoders, for any number of users."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.geometry import MAX_GAIN
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.objective import MAX_USERS, Objective, checked_problem
from rsma_env._types import Array


class PrecoderAllocation(Allocation):
    def __init__(self, batch: Batch, precoders: Array, objective: Objective, noma: bool = False) -> None:
        """`precoders` are flat, (n, users + 1, antennas)."""
        self._batch, self._precoders = batch, precoders
        self._sum_rate = objective if objective.sum_rate else None
        self._unshared = np.full(batch.size, noma)


class _ScoredAllocation(PrecoderAllocation):
    @cached_property
    def t(self) -> Any:
        """There is no budget, so this is the share of what is sent."""
        total = self._powers.sum(-1)
        return self._batch.restore(self._powers[:, :-1].sum(-1) / np.where(total > 0.0, total, 1.0))


def score(
    channels: ArrayLike,
    precoders: ArrayLike,
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
) -> Allocation:
    """The rates of any precoders, with the common rate shared in the way that is best for the objective.

    Args:
        channels: complex, (..., users, antennas). User k receives h_kᴴx plus noise of variance 1.
        precoders: complex, (..., users + 1, antennas), common stream last. They carry the transmit power, and no
            budget is applied.
        objective: "max_min", or "sum_rate" for the weighted sum of the users' rates.
        weights: (..., users), for "sum_rate". The default is 1.
        min_rates: (..., users) in bit/s/Hz, for "sum_rate". What cannot be met of them is the `shortfall`.
    """
    given = checks.channel_array("channels", channels, any_users=True)
    users, antennas = checks.integer("The number of users", given.shape[-2], 1, MAX_USERS), given.shape[-1]
    beams = checks.numeric_array("precoders", precoders, "fiuc").astype(np.complex128)
    if beams.shape[-2:] != (users + 1, antennas):
        raise checks.InputError(
            f"precoders must be shaped (..., {users + 1}, {antennas}) for {users} users and {antennas} antennas, with "
            f"the common stream last (zeros if there is none), got shape {beams.shape}."
        )
    checks.finite_channels("channels", given)
    checks.finite_channels("precoders", beams)
    shapes = {"precoders (without streams and antennas)": beams.shape[:-2]}
    batch, goal = checked_problem(given, 0.0, objective, weights, min_rates, **shapes)
    beams = batch.flatten(beams, 2)
    with np.errstate(over="ignore"):
        peaks = np.abs(batch.channels()).max(axis=(1, 2)) * np.abs(beams).max(axis=(1, 2))
    if not (peaks <= math.sqrt(MAX_GAIN)).all():
        raise checks.InputError(
            f"The received SNR must stay below {10 * math.log10(MAX_GAIN):.0f} dB, but channels times precoders reach "
            f"an amplitude of {peaks.max():.3g}. Check their units."
        )
    return _ScoredAllocation(batch, beams, goal)
