"""Quantiles of a stream, in memory that does not grow with its length."""

import numpy as np

from rsma_env._types import Array

_RESOLUTION = 1e-3  # a bin's relative width
_SMALLEST = 1e-7  # below this size bins are evenly spaced
_LARGEST = 1e200  # stands for infinity


def bin_of(values: Array) -> Array:
    scaled = np.arcsinh(values.clip(-_LARGEST, _LARGEST) / _SMALLEST)
    return np.rint(scaled / _RESOLUTION).astype(np.int64)


class Histogram:
    """Logarithmic bins on both sides of zero, as far as the values reach. A quantile is within 0.05% of a true one."""

    def __init__(self) -> None:
        self._first = 0  # the bin of the first count
        self._counts = np.zeros(0, np.int64)

    def _cover(self, low: int, high: int) -> None:
        if not len(self._counts):
            self._first = low
        before = max(self._first - low, 0)
        after = max(high + 1 - self._first - len(self._counts), 0)
        if before or after:
            wider = np.zeros(before + len(self._counts) + after, np.int64)
            wider[before : len(wider) - after] = self._counts
            self._counts = wider
            self._first -= before

    def add(self, bins: Array) -> None:
        if len(bins):
            self._cover(int(bins.min()), int(bins.max()))
            np.add.at(self._counts, bins - self._first, 1)

    def quantiles(self, levels: Array | list[float]) -> Array:
        """Interpolated between neighbouring values, as `numpy.quantile` does."""
        cumulative = self._counts.cumsum(dtype=np.int64)
        ranks = np.asarray(levels) * (cumulative[-1] - 1)

        def value_at(whole_ranks: Array) -> Array:
            bins = np.searchsorted(cumulative, whole_ranks, side="right") + self._first
            return np.sinh(bins * _RESOLUTION) * _SMALLEST

        below = value_at(np.floor(ranks))
        above = value_at(np.ceil(ranks))
        return below + (above - below) * (ranks % 1.0)
