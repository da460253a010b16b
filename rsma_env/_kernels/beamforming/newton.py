"""Newton's method for the maximum of the lower of two smooth functions (sequential quadratic programming)."""

import math

from rsma_env._kernels.beamforming.common_beam import FREE_NUMBERS, Point, limits
from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._types import Array

# Scratch space, allocated once for a batch: five matrices, the last of which holds vectors as its rows.
WORK_SHAPE = (5, 4, 4)
_HESSIAN_1, _HESSIAN_2, _FACTOR, _SLOPES, _STEPS = range(5)
_GRADIENT_2, _GRADIENT_GAP, _PROBE_1, _PROBE_2 = range(4)  # rows of _SLOPES; the first two also of _STEPS

_MAX_STEPS = 100
_CORRECTIONS = 3
_PATIENCE = 8
_DIFFERENCE = 2e-5
_MAX_MOVE = (2.0, 0.5, 0.5, 2.0)
_TOLERANCE = 1e-9
_FADED = 5.0  # a stream this far down in logit is better left to the face without it


@scalar
def _nudged(x: Point, index: int, by: float) -> Point:
    return (x[0] + by * (index == 0), x[1] + by * (index == 1), x[2] + by * (index == 2), x[3] + by * (index == 3))


@scalar
def _spacing(pair: Pair, x: Point, index: int) -> float:
    """At high SNR the rate turns within a tiny tilt, where the leak meets the noise."""
    return _DIFFERENCE * (min(abs(x[index]) + 1.0 / math.sqrt(pair[0]), 1.0) if index in (1, 2) else 1.0)


@subroutine
def _differentiate(pair: Pair, face: int, x: Point, size: int, values: tuple[float, float], work: Array) -> None:
    first, second = values
    for i in range(size):
        h = _spacing(pair, x, i)
        up_1, up_2 = limits(pair, face, _nudged(x, i, h))
        down_1, down_2 = limits(pair, face, _nudged(x, i, -h))
        work[_SLOPES, _PROBE_1, i], work[_SLOPES, _PROBE_2, i] = up_1, up_2
        work[_SLOPES, _GRADIENT_2, i] = (up_2 - down_2) / (2.0 * h)
        work[_SLOPES, _GRADIENT_GAP, i] = (up_1 - down_1 - up_2 + down_2) / (2.0 * h)
        work[_HESSIAN_1, i, i] = (up_1 + down_1 - 2.0 * first) / h**2
        work[_HESSIAN_2, i, i] = (up_2 + down_2 - 2.0 * second) / h**2
        for j in range(i):
            k = _spacing(pair, x, j)
            both_1, both_2 = limits(pair, face, _nudged(_nudged(x, i, h), j, k))
            work[_HESSIAN_1, i, j] = (both_1 - up_1 - work[_SLOPES, _PROBE_1, j] + first) / (h * k)
            work[_HESSIAN_2, i, j] = (both_2 - up_2 - work[_SLOPES, _PROBE_2, j] + second) / (h * k)


@subroutine
def _factor(size: int, weight: float, values: tuple[float, float], damping: float, work: Array) -> bool:
    """Cholesky of the damped, negated Hessian of the Lagrangian. False if it is not positive definite."""
    # On the ridge only the curvature along it matters, so any amount may be added across it.
    level = min(values)
    across = 10.0 / level if 0.0 < weight < 1.0 and max(values) < 1.2 * level else 0.0
    for i in range(size):
        for j in range(i + 1):
            entry = -weight * work[_HESSIAN_1, i, j] - (1.0 - weight) * work[_HESSIAN_2, i, j]
            if i == j:
                entry += damping * (abs(entry) + 1e-5 * level)
            entry += across * work[_SLOPES, _GRADIENT_GAP, i] * work[_SLOPES, _GRADIENT_GAP, j]
            for k in range(j):
                entry -= work[_FACTOR, i, k] * work[_FACTOR, j, k]
            if i == j and not entry > 0.0:
                return False
            work[_FACTOR, i, j] = math.sqrt(entry) if i == j else entry / work[_FACTOR, j, j]
    return True


@subroutine
def _solve(size: int, row: int, work: Array) -> float:
    """Newton's step for one row of _SLOPES, into that row of _STEPS. Returns its effect on first − second."""
    for i in range(size):
        total = work[_SLOPES, row, i]
        for k in range(i):
            total -= work[_FACTOR, i, k] * work[_STEPS, row, k]
        work[_STEPS, row, i] = total / work[_FACTOR, i, i]
    effect = 0.0
    for i in range(size - 1, -1, -1):
        total = work[_STEPS, row, i]
        for k in range(i + 1, size):
            total -= work[_FACTOR, k, i] * work[_STEPS, row, k]
        work[_STEPS, row, i] = total / work[_FACTOR, i, i]
        effect += work[_STEPS, row, i] * work[_SLOPES, _GRADIENT_GAP, i]
    return effect


@subroutine
def _moved(x: Point, size: int, along: float, across: float, work: Array) -> Point:
    """x plus a mix of the two Newton steps, shortened to stay within _MAX_MOVE."""
    excess = 1.0
    for i in range(size):
        move = along * work[_STEPS, _GRADIENT_2, i] + across * work[_STEPS, _GRADIENT_GAP, i]
        work[_STEPS, 2, i] = move
        excess = max(excess, abs(move) / _MAX_MOVE[i])
    for i in range(size):
        x = _nudged(x, i, work[_STEPS, 2, i] / excess)
    return x


@subroutine
def climb(pair: Pair, face: int, x: Point, to_beat: float, work: Array) -> Point:
    """A local maximum of min(`limits`), unless the climb is too slow to ever reach `to_beat`."""
    size = FREE_NUMBERS[face]
    values = limits(pair, face, x)
    weight, damping = 0.5, 0.01  # the multiplier of the first limit, and Levenberg-Marquardt's factor
    milestone = 0.0
    for step in range(_MAX_STEPS):
        level = min(values)
        if step % _PATIENCE == 0:
            if level + (level - milestone) * (_MAX_STEPS - step) / _PATIENCE < to_beat:
                break
            milestone = level
        if not level > 0.0:
            break
        _differentiate(pair, face, x, size, values, work)
        trial, trial_values, trial_weight = x, values, weight
        while damping < 1e9:
            if _factor(size, weight, values, damping, work):
                drift, leverage = _solve(size, _GRADIENT_2, work), _solve(size, _GRADIENT_GAP, work)
                trial_weight = min(max((values[1] - values[0] - drift) / leverage, 0.0), 1.0)
                trial = _moved(x, size, 1.0, trial_weight, work)
                trial_values = limits(pair, face, trial)
                for _ in range(_CORRECTIONS if 0.0 < trial_weight < 1.0 else 0):
                    # The ridge curves away from the step: go back onto it.
                    onto = _moved(trial, size, 0.0, (trial_values[1] - trial_values[0]) / leverage, work)
                    onto_values = limits(pair, face, onto)
                    if not min(onto_values) > min(trial_values):
                        break
                    trial, trial_values = onto, onto_values
                if min(trial_values) >= level * (1.0 - 1e-14):
                    break
            damping = max(4.0 * damping, 1e-3)
        gain = min(trial_values) - level
        if not gain > 0.0:
            break
        x, values, weight = trial, trial_values, trial_weight
        if gain < _TOLERANCE * level:
            break
        if size > 2 and max(x[0], x[3]) > _FADED and gain < 1e-5 * level:
            break
        damping *= 0.1
    return x
