"""Means over the cells of a task's two `map_axes`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsma_env import Axis, Slots
from rsma_env._types import Array


def plain_grid(values: Array, is_known: Array) -> list[Any]:
    return np.where(is_known, values.round(7).astype(object), np.array(None)).tolist()


def cells_of(axes: Sequence[Axis], slots: Slots) -> Array:
    x, y = (np.searchsorted(axis.edges[1:-1], axis.of(slots)).astype(np.int64) for axis in axes)
    return y * (len(axes[0].edges) - 1) + x


class Map:
    """The slots in each cell, and the totals there of one or more numbers."""

    def __init__(self, axes: Sequence[Axis], numbers: int) -> None:
        shape = tuple(len(axis.edges) - 1 for axis in reversed(axes))
        self.counts = np.zeros(shape)
        self.totals = np.zeros((numbers, *shape))

    def _by_cell(self, cells: Array, weights: Array | None = None) -> Array:
        return np.bincount(cells, weights, self.counts.size).reshape(self.counts.shape)

    def add(self, cells: Array, numbers: Array) -> None:
        """`numbers` is (slots, numbers). Any beyond those of the map are left out."""
        self.counts += self._by_cell(cells)
        for totals, weights in zip(self.totals, numbers.T, strict=False):
            totals += self._by_cell(cells, weights)

    def plain_means(self) -> list[Any]:
        """None in a cell without slots."""
        return plain_grid(self.totals / self.counts.clip(min=1), self.counts > 0)
