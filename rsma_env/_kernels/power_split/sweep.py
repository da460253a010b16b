"""A large batch from its channels to its rates in one call, so that threads do not meet at the interpreter's lock."""

import math

import numpy as np

from rsma_env._kernels.geometry import CANCELLING, MAX_GAIN, apply_snr, from_db, measure, pair_sums, squared_overlap
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split, best_splits, split_rates
from rsma_env._kernels.rates import rate_of_merit
from rsma_env._types import Array

_BLOCK = 128  # rows, which with few antennas stay in a core's first cache


@subroutine
def _score(channels: Array, snr_db: Array, t: Array, rates: Array, finds_t: bool, paper: bool, scratch: Array) -> bool:
    geometry = scratch[: len(channels)]
    measure(channels, geometry)
    usable = apply_snr(geometry, snr_db)
    if finds_t:
        best_splits(geometry, t, rates, paper)
    else:
        split_rates(geometry, t, rates, paper)
    return usable


@scalar
def _at(column: int, i: int) -> np.uint64:
    return np.uint64(column * _BLOCK + i)


@subroutine
def _best_at_one_snr(channels: Array, power: float, t: Array, rates: Array, columns: Array) -> None:
    """What `_score` does for the exact oracle, on columns, which vectorise better than a geometry's rows.

    It leaves NaN in `rates` where the channels are nearly collinear or too strong.
    """
    for i in range(len(channels)):
        columns[_at(0, i)], columns[_at(1, i)], columns[_at(2, i)], columns[_at(3, i)] = pair_sums(channels, i)
    for i in range(len(channels)):
        sums = columns[_at(0, i)], columns[_at(1, i)], columns[_at(2, i)], columns[_at(3, i)]
        first, second, c2 = sums[0] * power, sums[1] * power, squared_overlap(sums)
        t[i], merit = best_split(beam_gains((max(first, second), min(first, second), math.sqrt(c2), 1.0 - c2)), False)
        rates[i] = merit if (first + second <= MAX_GAIN) & (1.0 - c2 >= 1.0 - CANCELLING) else math.nan
    for i in range(len(channels)):
        rates[i] = rate_of_merit(rates[i])


@kernel
def sweep_splits(channels: Array, t: Array, rates: Array, snr_db: Array, finds_t: bool, paper: bool) -> bool:
    """Fill `rates`, and `t` if it `finds_t`. `snr_db` is each row's, or one for all. False if a gain is unusable."""
    scratch, usable = np.empty((_BLOCK, 4)), True
    for start in range(0, len(channels), _BLOCK):
        block, own_t, own_rates = (
            channels[start : start + _BLOCK],
            t[start : start + _BLOCK],
            rates[start : start + _BLOCK],
        )
        if len(snr_db) == 1 and finds_t and not paper:
            _best_at_one_snr(block, from_db(snr_db[0]), own_t, own_rates, scratch.reshape(-1))
            for i in range(len(block)):
                if math.isnan(own_rates[i]):
                    usable &= _score(
                        block[i : i + 1], snr_db, own_t[i : i + 1], own_rates[i : i + 1], True, False, scratch
                    )
        else:
            levels = snr_db if len(snr_db) == 1 else snr_db[start : start + _BLOCK]
            usable &= _score(block, levels, own_t, own_rates, finds_t, paper, scratch)
    return usable
