"""Quantiles of a stream, in constant memory."""

import numpy as np

from rsma_env._types import Array

_RESOLUTION = 1e-3  # a bin's relative width
_SMALLEST = 1e-7  # below this size bins are evenly spaced
_HALF_BINS = int(np.arcsinh(1e3 / _SMALLEST) / _RESOLUTION)


def bin_of(values: Array) -> Array:
    return np.rint(np.arcsinh(values / _SMALLEST) / _RESOLUTION).clip(-_HALF_BINS, _HALF_BINS).astype(np.int64)


class Histogram:
    """Logarithmic bins on both sides of zero. A quantile is within 0.05% of a true one."""

    def __init__(self) -> None:
        self._counts = np.zeros(2 * _HALF_BINS + 1, np.int64)

    def add(self, bins: Array) -> None:
        np.add.at(self._counts, bins + _HALF_BINS, 1)

    def quantiles(self, levels: Array | list[float]) -> Array:
        """Interpolated between neighbouring values, as `numpy.quantile` does."""
        cumulative = self._counts.cumsum(dtype=np.int64)
        ranks = np.asarray(levels) * (cumulative[-1] - 1)
        below, above = (
            np.sinh((np.searchsorted(cumulative, rank, side="right") - _HALF_BINS) * _RESOLUTION) * _SMALLEST
            for rank in (np.floor(ranks), np.ceil(ranks))
        )
        return below + (above - below) * (ranks % 1.0)
