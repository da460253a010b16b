"""The compiled solver for any number of users, on flat batches that are not checked.

Channels are C-contiguous complex128, and `snr_db` is float64 with one entry for each.
"""

import numpy as np

from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.search import MULTICAST, NOMA, RSMA, SDMA, search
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


def best_found_precoders(
    channels: Array, snr_db: Array, objective: Objective, scheme: str = "rsma"
) -> tuple[Array, Array]:
    """Precoders (n, users + 1, antennas), and a mask that is False where their ascent ran out of steps."""
    count, users, antennas = channels.shape
    schemes = _searches(scheme, users, antennas, objective)
    precoders = np.empty((count, users + 1, antennas), np.complex128)
    finished = np.empty(count, dtype=bool)
    rows = (channels, snr_db, objective.weights, objective.minima, precoders, finished)
    over_rows(search, rows, objective.sum_rate, np.array(schemes, np.int64), *objective.kernel_link, grain=_GRAIN)
    return precoders, finished
