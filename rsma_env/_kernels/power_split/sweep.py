"""A large batch from its channels to its rates in one call, so that threads do not meet at the interpreter's lock."""

import numpy as np

from rsma_env._kernels.geometry import apply_snr, measure
from rsma_env._kernels.jit import kernel, subroutine
from rsma_env._kernels.power_split.rates import best_splits, split_rates
from rsma_env._types import Array

_BLOCK_ANTENNAS = 4096  # rows times antennas: so many channels and their geometry stay in a core's cache


@subroutine
def _copy(source: Array, target: Array) -> None:
    """As real numbers, which vectorise."""
    given, kept = source.reshape(-1).view(np.float64), target.reshape(-1).view(np.float64)
    for i in range(len(given)):
        kept[i] = given[i]


@kernel
def sweep_splits(source: Array, copy: Array, t: Array, rates: Array, snr_db: Array, finds_t: bool, paper: bool) -> bool:
    """Fill `copy` with the channels, and `rates`, and `t` if it `finds_t`. `snr_db` is each row's, or one for all.

    False if a gain is NaN or too large.
    """
    block = max(_BLOCK_ANTENNAS // source.shape[2], 1)
    scratch = np.empty((block, 4))
    for start in range(0, len(source), block):
        stop = min(start + block, len(source))
        geometry = scratch[: stop - start]
        _copy(source[start:stop], copy[start:stop])
        measure(copy[start:stop], geometry)
        if not apply_snr(geometry, snr_db if len(snr_db) == 1 else snr_db[start:stop]):
            return False
        if finds_t:
            best_splits(geometry, t[start:stop], rates[start:stop], paper)
        else:
            split_rates(geometry, t[start:stop], rates[start:stop], paper)
    return True
