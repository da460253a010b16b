"""The compiled solver for any number of users, on flat batches that are not checked.

Channels are C-contiguous complex128, and `snr_db` is float64 with one entry for each.
"""

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.search import MULTICAST, NOMA, RSMA, SDMA, search
from rsma_env._model.link import spent_share, stream_rates
from rsma_env._model.objective import Objective
from rsma_env._types import Array

_GRAIN = 16
_ALONE = {"sdma": SDMA, "noma": NOMA, "multicast": MULTICAST}


def _searches(scheme: str, users: int, antennas: int, objective: Objective) -> tuple[int, ...]:
    """The simpler schemes' results are candidates for "rsma". One that can mostly be ruled out comes after it."""
    if scheme != "rsma":
        return (_ALONE[scheme],)
    if users == 2:
        return SDMA, NOMA, RSMA, MULTICAST
    if users > antennas and objective.is_ideal and not objective.sum_rate:
        return RSMA, SDMA, MULTICAST
    return SDMA, RSMA, MULTICAST


def _searched(channels: Array, snr_db: Array, objective: Objective, scheme: str) -> tuple[Array, Array]:
    count, users, antennas = channels.shape
    schemes = _searches(scheme, users, antennas, objective)
    precoders = np.empty((count, users + 1, antennas), np.complex128)
    finished = np.empty(count, dtype=bool)
    rows = (channels, snr_db, objective.weights, objective.minima, precoders, finished)
    over_rows(search, rows, objective.sum_rate, np.array(schemes, np.int64), *objective.kernel_link, grain=_GRAIN)
    return precoders, finished


def _worth(channels: Array, snr_db: Array, objective: Objective, precoders: Array) -> Array:
    """The value, or minus the shortfall where there is one."""
    rates = stream_rates(channels, precoders, objective.link)
    values, shortfalls = objective.values(rates, spent_share(precoders, snr_db))
    return np.where(shortfalls > 0.0, -shortfalls, values)


def best_found_precoders(
    channels: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> tuple[Array, Array]:
    """Precoders (n, users + 1, antennas), and a mask that is False where their ascent ran out of steps."""
    precoders, finished = _searched(channels, snr_db, objective, scheme)
    if scheme != "rsma" or not (objective.link.is_lossy and objective.minima.any()):
        return precoders, finished

    # Minimum rates on a lossy link make so many local optima that the search can end below the ideal link's plan.
    planned, plan_finished = _searched(channels, snr_db, objective.on_the_ideal_link(), scheme)
    is_better = _worth(channels, snr_db, objective, planned) > _worth(channels, snr_db, objective, precoders)
    is_better &= objective.minima.any(-1)  # so that a row's result does not depend on the others
    precoders[is_better] = planned[is_better]
    finished[is_better] = plan_finished[is_better]
    return precoders, finished
