"""Two ways uphill for many points at once, one in each row. No row's path depends on another's."""

from collections.abc import Callable

import numpy as np

from rsma_env._types import Array

# From points (rows, size) to their heights (rows,) and slopes (rows, size). The caller keeps the best that it sees.
Landscape = Callable[[Array], tuple[Array, Array]]

# Short memories, since the slope jumps wherever another user becomes the worst.
_MOMENTUM = 0.7
_SQUARES_MEMORY = 0.9
_TINY = 1e-30

_MOST_CURVED = 160  # numbers in a point. The curvature costs their square
_FIRST_STRIDE = 0.3
_BOLDNESS = 10.0  # the first curvature is that of the steepest direction, and BFGS is slow to lengthen its steps
_ENOUGH_RISE = 1e-4  # Wolfe's two constants
_ENOUGH_FLATTENING = 0.9
_LEAST_RISE = 1e-13
_MOST_MISSES = 25


def adam(landscape: Landscape, points: Array, steps: int, first_stride: float, last_stride: float) -> None:
    """Long strides step over small hills. They shorten geometrically."""
    mean = np.zeros_like(points)
    squares = np.zeros_like(points)
    for step, stride in enumerate(np.geomspace(first_stride, last_stride, steps), start=1):
        _, slopes = landscape(points)
        mean += (1.0 - _MOMENTUM) * (slopes - mean)
        squares += (1.0 - _SQUARES_MEMORY) * (slopes**2 - squares)
        spread = np.sqrt(squares / (1.0 - _SQUARES_MEMORY**step)) + _TINY
        points = points + stride / (1.0 - _MOMENTUM**step) * mean / spread


def _dot(one: Array, other: Array) -> Array:
    return (one * other).sum(1)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


class _QuasiNewton:
    """BFGS with a weak Wolfe line search, which also follows the ridges that a minimum over users makes.

    Each row is at its own stage of its own line search, so every call of the landscape serves them all.
    """

    def __init__(self, landscape: Landscape, points: Array) -> None:
        rows, size = points.shape
        self._landscape = landscape
        self._points = points.copy()
        self._heights, self._slopes = landscape(points)
        self._directions = _FIRST_STRIDE * self._slopes / (np.linalg.norm(self._slopes, axis=1)[:, None] + _TINY)
        self._inverses = np.tile(np.eye(size), (rows, 1, 1))  # of the curvature
        self._is_new = np.ones(rows, bool)

        self._lengths = np.ones(rows)
        self._too_short = np.zeros(rows)
        self._too_long = np.full(rows, np.inf)
        self._misses = np.zeros(rows, np.int64)

    def step(self) -> bool:
        """False once no row can rise any more."""
        rise = _dot(self._slopes, self._directions)
        is_rising = (rise > _LEAST_RISE) & (self._misses < _MOST_MISSES)
        if not is_rising.any():
            return False
        lengths = np.where(is_rising, self._lengths, 0.0)
        moves = lengths[:, None] * self._directions
        heights, slopes = self._landscape(self._points + moves)

        has_risen = heights >= self._heights + _ENOUGH_RISE * lengths * rise
        has_flattened = _dot(slopes, self._directions) <= _ENOUGH_FLATTENING * rise
        self._narrow(lengths, has_risen)
        rows = np.flatnonzero(is_rising & has_risen & has_flattened)
        self._move(rows, moves[rows], heights[rows], slopes[rows])
        return True

    def _narrow(self, lengths: Array, has_risen: Array) -> None:
        self._too_short = np.where(has_risen, lengths, self._too_short)
        self._too_long = np.where(has_risen, self._too_long, lengths)
        between = 0.6 * self._too_short + 0.4 * self._too_long
        self._lengths = np.where(np.isinf(between), 2.0 * lengths, between)
        self._misses += 1

    def _move(self, rows: Array, moves: Array, heights: Array, slopes: Array) -> None:
        with np.errstate(all="ignore"):  # a row whose curvature overflows stops where it is
            inverses = self._updated_inverses(rows, moves, self._slopes[rows] - slopes)
            directions = _times(inverses, slopes)
        self._directions[rows] = np.where(np.isfinite(directions).all(1, keepdims=True), directions, 0.0)
        self._inverses[rows] = inverses
        self._points[rows] += moves
        self._heights[rows] = heights
        self._slopes[rows] = slopes

        self._is_new[rows] = False
        self._lengths[rows] = 1.0
        self._too_short[rows] = 0.0
        self._too_long[rows] = np.inf
        self._misses[rows] = 0

    def _updated_inverses(self, rows: Array, moves: Array, changes: Array) -> Array:
        inverses = self._inverses[rows]
        bend = _dot(moves, changes)
        is_new = self._is_new[rows]
        inverses[is_new] *= (_BOLDNESS * bend / _dot(changes, changes))[is_new, None, None]

        foreseen = _times(inverses, changes)
        stretch = 0.5 * (1.0 + _dot(changes, foreseen) / bend)
        correction = (stretch[:, None] * moves - foreseen) / bend[:, None]
        inverses += np.stack([moves, correction], axis=2) @ np.stack([correction, moves], axis=1)
        return inverses


def polish(landscape: Landscape, points: Array, steps: int) -> None:
    """To the top of the hill that each point is on."""
    if points.shape[1] > _MOST_CURVED:
        adam(landscape, points, steps, 0.05, 5e-4)
        return
    climb = _QuasiNewton(landscape, points)
    for _ in range(steps):
        if not climb.step():
            break
