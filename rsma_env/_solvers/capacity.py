"""The dirty-paper bound, which no scheme exceeds."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.dirty_paper.bound import bounds
from rsma_env._kernels.jit import over_rows
from rsma_env._model.objective import MAX_FAST_USERS, Objective, checked_problem
from rsma_env._types import Array

_LOOSE = 1e-5


def bound_and_attained(channels: Array, snr_db: Array, objective: Objective) -> tuple[Array, Array]:
    """For flat, unchecked input: the bound, and a value that dirty-paper coding attains. Minima are ignored."""
    uppers, lowers = np.empty(len(channels)), np.empty(len(channels))
    over_rows(bounds, (channels, snr_db, objective.weights, uppers, lowers), objective.sum_rate, grain=64)
    return uppers, lowers


def capacity(
    channels: ArrayLike, snr_db: ArrayLike, objective: str = "max_min", weights: ArrayLike | None = None
) -> Any:
    """The objective's value under dirty-paper coding, in bit/s/Hz: an upper bound for every precoder and scheme.

    Rate splitting does not attain it in general. The arguments are those of `solve`, for up to 16 users.
    """
    given = checks.channel_array("channels", channels, any_users=True)
    checks.integer("The number of users", given.shape[-2], 1, MAX_FAST_USERS)
    batch, goal = checked_problem(given, snr_db, objective, weights, None)
    batch.check_gains()
    uppers, lowers = bound_and_attained(batch.channels(), batch.snr_db, goal)
    loose = ~(uppers - lowers <= _LOOSE * uppers)
    if loose.any():
        warnings.warn(
            f"On {loose.sum()} of {batch.size} channels the bound holds, but may lie up to "
            f"{(uppers - lowers)[loose].max():.2g} bit/s/Hz above the capacity.",
            stacklevel=2,
        )
    return batch.restore(uppers)
