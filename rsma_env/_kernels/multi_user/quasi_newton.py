"""BFGS for a maximum: the directions, and the lengths of the steps along them."""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, few, fused, pasted, scalar
from rsma_env._kernels.multi_user.linear import clear_row
from rsma_env._types import Array

_LANES = 8  # vectors are padded to a multiple of this, so that their loops have no scalar tail
_ENOUGH_GAIN = 1e-4  # Armijo's share of what the slope promised
_ENOUGH_BEND = 1e-6  # a flatter step would blow the estimate up

# The rows of `vectors`. Passing them on as separate arrays would take a tenth of a small search's time.
POINT, TRIAL, TRIAL_GRADIENT = 0, 1, 2
_DIRECTION, _MOVE, _CORRECTION = 3, 4, 5
_PRODUCT = 6  # inverse · the trial's gradient
_VECTORS = 7


class QuasiNewton(NamedTuple):
    """An ascent with fewer unknowns than there is room for leaves the rest at zero."""

    vectors: Array
    inverse: Array  # the estimate of the inverse curvature, but for move·correctionᵀ and its transpose


def _aligned_zeros(rows: int, length: int) -> Array:
    """They start on a cache line, which makes the update of the inverse a third quicker."""
    spacious = np.zeros(rows * length + _LANES)
    start = -(spacious.ctypes.data // spacious.itemsize) % _LANES
    return spacious[start : start + rows * length].reshape(rows, length)


def new_quasi_newton(unknowns: int) -> QuasiNewton:
    length = math.ceil(unknowns / _LANES) * _LANES
    return QuasiNewton(_aligned_zeros(_VECTORS, length), _aligned_zeros(length, length))


@scalar
def dot(left: Array, right: Array) -> float:
    """Four sums that do not wait for one another."""
    first = second = third = fourth = 0.0
    for quarter in range(few(len(left) // 4)):
        i = 4 * quarter
        first += left[i] * right[i]
        second += left[i + 1] * right[i + 1]
        third += left[i + 2] * right[i + 2]
        fourth += left[i + 3] * right[i + 3]
    return (first + second) + (third + fourth)


@scalar
def begin(state: QuasiNewton, unknowns: int) -> int:
    """Forget all. The caller then sets the point and a first estimate. Returns the padded number of unknowns."""
    length = (unknowns + _LANES - 1) // _LANES * _LANES
    for row in range(few(_VECTORS)):
        clear_row(state.vectors, row)
    for row in range(few(length)):
        clear_row(state.inverse, row)
    return length


@scalar
def set_trial(vectors: Array, step: float) -> None:
    for i in range(few(vectors.shape[1])):
        vectors[TRIAL, i] = vectors[POINT, i] + step * vectors[_DIRECTION, i]


@scalar
def step_within(vectors: Array, reach: float) -> float:
    """The step that moves the point by the share `reach` of its norm."""
    point = vectors[POINT]
    direction = vectors[_DIRECTION]
    return reach * math.sqrt(dot(point, point) / dot(direction, direction))


@scalar
def gains_enough(step: float, slope: float, before: float, after: float) -> bool:
    """False for NaN too."""
    return after >= before + _ENOUGH_GAIN * step * slope


@scalar
def shorter_step(step: float, slope: float, before: float, after: float) -> float:
    """To the top of the parabola through what is known, but at least a tenth of the step."""
    fraction = 0.5 * step * slope / (before + step * slope - after)
    return step * (fraction if fraction > 0.1 else 0.1)


@fused
def _plus_products(total: float, a: float, b: float, c: float, d: float) -> float:
    return total + a * b + c * d


@pasted
def _update_and_multiply(inverse: Array, left: Array, right: Array, vector: Array, product: Array, count: int) -> None:
    """Add left·rightᵀ and its transpose to `inverse`, and multiply by `vector` in the same pass over memory."""
    length = np.uint64(count)  # unsigned, or the check for a negative index keeps the loop from vectorising
    half = length // np.uint64(2)
    for j in range(length):
        product[j] = 0.0
    # Two rows at a time. The compiler can tell that they do not overlap only if they are from different halves.
    for i in range(half):
        k = i + half
        left_i, left_k = left[i], left[k]
        right_i, right_k = right[i], right[k]
        factor_i, factor_k = vector[i], vector[k]
        for j in range(length):
            upper = _plus_products(inverse[i, j], left_i, right[j], right_i, left[j])
            lower = _plus_products(inverse[k, j], left_k, right[j], right_k, left[j])
            inverse[i, j] = upper
            inverse[k, j] = lower
            product[j] = _plus_products(product[j], factor_i, upper, factor_k, lower)


@borrowing_subroutine
def accept_trial(state: QuasiNewton, length: int, step: float, slope: float) -> float:
    """Go to the trial point, learn from the step, and choose the next direction. Returns the slope along that.

    The direction is inverse · the old gradient, so all that BFGS needs follows from two products with the new one.
    """
    vectors = state.vectors
    gradient = vectors[TRIAL_GRADIENT]
    _update_and_multiply(state.inverse, vectors[_MOVE], vectors[_CORRECTION], gradient, vectors[_PRODUCT], length)
    slope_left = dot(vectors[_DIRECTION], gradient)
    new_slope = dot(vectors[_PRODUCT], gradient)

    bend = step * (slope - slope_left)  # move · the gradient's fall
    per_bend = along = 0.0
    if step > 0.0 and bend > _ENOUGH_BEND * step * slope:
        per_bend = 1.0 / bend
        along = 0.5 * (1.0 + (slope - 2.0 * slope_left + new_slope) * per_bend)
    on_correction = step * slope_left  # move · gradient
    on_move = (along * on_correction - (slope_left - new_slope)) * per_bend  # correction · gradient

    for i in range(length):
        move = step * vectors[_DIRECTION, i]
        correction = (along * move - (vectors[_DIRECTION, i] - vectors[_PRODUCT, i])) * per_bend
        vectors[POINT, i] = vectors[TRIAL, i]
        vectors[_MOVE, i] = move
        vectors[_CORRECTION, i] = correction
        vectors[_DIRECTION, i] = vectors[_PRODUCT, i] + on_move * move + on_correction * correction
    return new_slope + 2.0 * on_move * on_correction
