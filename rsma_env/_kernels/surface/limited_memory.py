"""L-BFGS for a maximum. Its time and memory grow only in proportion to the unknowns, of which a surface has many."""

from typing import NamedTuple

import numpy as np

from rsma_env._kernels.jit import borrowing_subroutine, scalar, subroutine
from rsma_env._kernels.multi_user.quasi_newton import dot
from rsma_env._types import Array

_REMEMBERED = 30  # steps. With fewer, the narrow valleys of a high SNR take many more
_ENOUGH_BEND = 1e-6  # a flatter step would blow the estimate up


class Memory(NamedTuple):
    """The last steps, in a ring. All vectors are padded to a multiple of 4, as `dot` needs."""

    point: Array
    gradient: Array
    trial: Array
    trial_gradient: Array
    direction: Array
    moves: Array  # (remembered, unknowns)
    falls: Array  # of the gradient over each move
    per_bends: Array  # 1 / (move · fall)
    parts: Array  # of each fall, taken out of the gradient


@scalar
def padded(length: int) -> int:
    return -(-length // 4) * 4


@subroutine
def new_memory(length: int) -> Memory:
    return Memory(
        point=np.zeros(length),
        gradient=np.zeros(length),
        trial=np.zeros(length),
        trial_gradient=np.zeros(length),
        direction=np.zeros(length),
        moves=np.zeros((_REMEMBERED, length)),
        falls=np.zeros((_REMEMBERED, length)),
        per_bends=np.zeros(_REMEMBERED),
        parts=np.zeros(_REMEMBERED),
    )


@scalar
def _add_multiple(factor: float, vector: Array, total: Array) -> None:
    for i in range(len(total)):
        total[i] += factor * vector[i]


@scalar
def set_trial(memory: Memory, step: float) -> None:
    for i in range(len(memory.point)):
        memory.trial[i] = memory.point[i] + (step * memory.direction[i] if step else 0.0)


@borrowing_subroutine
def accept_trial(memory: Memory, step: float, slope: float, learnt: int) -> int:
    """Go to the trial point, and learn from the step. `learnt` counts the steps learnt from, and is returned."""
    bend = step * (slope - dot(memory.direction, memory.trial_gradient))
    if step > 0.0 and bend > _ENOUGH_BEND * step * slope:
        place = learnt % _REMEMBERED
        for i in range(len(memory.point)):
            memory.moves[place, i] = step * memory.direction[i]
            memory.falls[place, i] = memory.gradient[i] - memory.trial_gradient[i]
        memory.per_bends[place] = 1.0 / bend
        learnt += 1

    for i in range(len(memory.point)):
        memory.point[i] = memory.trial[i]
        memory.gradient[i] = memory.trial_gradient[i]
    return learnt


@borrowing_subroutine
def begin_direction(memory: Memory, learnt: int) -> None:
    """The first of the two loops. The caller then multiplies the direction by its guess of the inverse curvature."""
    for i in range(len(memory.point)):
        memory.direction[i] = memory.gradient[i]
    for age in range(min(learnt, _REMEMBERED)):
        place = (learnt - 1 - age) % _REMEMBERED
        memory.parts[place] = memory.per_bends[place] * dot(memory.moves[place], memory.direction)
        _add_multiple(-memory.parts[place], memory.falls[place], memory.direction)


@borrowing_subroutine
def finish_direction(memory: Memory, learnt: int) -> float:
    """The second loop. Returns the slope along the direction."""
    for number in range(max(learnt - _REMEMBERED, 0), learnt):
        place = number % _REMEMBERED
        already = memory.per_bends[place] * dot(memory.falls[place], memory.direction)
        _add_multiple(memory.parts[place] - already, memory.moves[place], memory.direction)
    return dot(memory.direction, memory.gradient)
