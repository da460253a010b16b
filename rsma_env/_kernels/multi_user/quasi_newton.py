"""BFGS for a maximum: the directions, and the lengths of the steps along them."""

from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, scalar, subroutine
from rsma_env._types import Array

_LANES = 8  # vectors are padded to a multiple of this, so that their loops have no scalar tail
_ENOUGH_GAIN = 1e-4  # Armijo's share of what the slope promised
_ENOUGH_BEND = 1e-6  # a flatter step would blow the estimate up


class QuasiNewton(NamedTuple):
    point: Array
    gradient: Array
    trial: Array
    trial_gradient: Array
    direction: Array
    inverse: Array  # the estimate of the inverse curvature, but for move·correctionᵀ and its transpose
    move: Array
    correction: Array
    product: Array  # inverse · trial_gradient


@subroutine
def _aligned_zeros(length: int) -> Array:
    """They start on a cache line, which makes the update of the inverse a third quicker."""
    spacious = np.zeros(length + _LANES)
    start = -(np.int64(spacious.ctypes.data) // spacious.itemsize) % _LANES
    return spacious[start : start + length]


@subroutine
def new_quasi_newton(unknowns: int) -> QuasiNewton:
    length = -(-unknowns // _LANES) * _LANES
    return QuasiNewton(
        point=_aligned_zeros(length),
        gradient=_aligned_zeros(length),
        trial=_aligned_zeros(length),
        trial_gradient=_aligned_zeros(length),
        direction=_aligned_zeros(length),
        inverse=_aligned_zeros(length * length).reshape(length, length),
        move=_aligned_zeros(length),
        correction=_aligned_zeros(length),
        product=_aligned_zeros(length),
    )


@scalar
def dot(left: Array, right: Array) -> float:
    """Four sums that do not wait for one another."""
    first = second = third = fourth = 0.0
    for quarter in range(len(left) // 4):
        i = 4 * quarter
        first += left[i] * right[i]
        second += left[i + 1] * right[i + 1]
        third += left[i + 2] * right[i + 2]
        fourth += left[i + 3] * right[i + 3]
    return (first + second) + (third + fourth)


@scalar
def forget(state: QuasiNewton) -> None:
    """The caller then sets the point and a first estimate."""
    length = len(state.point)
    for i in range(length):
        state.point[i] = state.direction[i] = state.move[i] = state.correction[i] = 0.0
        for j in range(length):
            state.inverse[i, j] = 0.0


@scalar
def set_trial(state: QuasiNewton, step: float) -> None:
    for i in range(len(state.point)):
        state.trial[i] = state.point[i] + step * state.direction[i]


@scalar
def gains_enough(step: float, slope: float, before: float, after: float) -> bool:
    """False for NaN too."""
    return after >= before + _ENOUGH_GAIN * step * slope


@scalar
def shorter_step(step: float, slope: float, before: float, after: float) -> float:
    """To the top of the parabola through what is known, but at least a tenth of the step."""
    fraction = 0.5 * step * slope / (before + step * slope - after)
    return step * (fraction if fraction > 0.1 else 0.1)


@borrowing_subroutine
def _update_and_multiply(inverse: Array, left: Array, right: Array, vector: Array, product: Array) -> None:
    """Add left·rightᵀ and its transpose to `inverse`, and multiply by `vector` in the same pass over memory."""
    length = np.uint64(len(vector))  # unsigned, or the check for a negative index keeps the loop from vectorising
    for j in range(length):
        product[j] = 0.0
    for i in range(length):
        on_right = left[i]
        on_left = right[i]
        factor = vector[i]
        for j in range(length):
            entry = inverse[i, j] + (on_right * right[j] + on_left * left[j])
            inverse[i, j] = entry
            product[j] += factor * entry


@scalar
def accept_trial(state: QuasiNewton, step: float, slope: float) -> float:
    """Go to the trial point, learn from the step, and choose the next direction. Returns the slope along that."""
    length = len(state.point)
    move = state.move
    correction = state.correction
    _update_and_multiply(state.inverse, move, correction, state.trial_gradient, state.product)

    fall = state.trial  # of the gradient. The trial point is not needed again
    for i in range(length):
        move[i] = step * state.direction[i]
        state.point[i] = state.trial[i]
        fall[i] = state.gradient[i] - state.trial_gradient[i]
        correction[i] = state.direction[i] - state.product[i]  # inverse · fall
        state.gradient[i] = state.trial_gradient[i]

    bend = dot(move, fall)
    if step > 0.0 and bend > _ENOUGH_BEND * step * slope:
        per_bend = 1.0 / bend
        along = 0.5 * (1.0 + dot(fall, correction) * per_bend)
        for i in range(length):
            correction[i] = (along * move[i] - correction[i]) * per_bend
    else:
        for i in range(length):
            correction[i] = 0.0

    on_move = dot(correction, state.gradient)
    on_correction = dot(move, state.gradient)
    for i in range(length):
        state.direction[i] = state.product[i] + on_move * move[i] + on_correction * correction[i]
    return dot(state.direction, state.gradient)
