"""Newton's method for the maximum of the lower of two smooth functions (sequential quadratic programming)."""

import math

import numpy as np

from rsma_env._kernels.beamforming.common_beam import LEVEL, NOMA_FACE, Point, Terms, outcome, terms_of
from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import pasted, scalar, subroutine
from rsma_env._kernels.rates import nats
from rsma_env._types import Array

# The probes around a point, as steps along each of its numbers: four up, four down, six up along two, and none.
_UP = np.eye(4)
_PROBES = np.vstack([_UP, -_UP, *(_UP[i] + _UP[j] for i in range(4) for j in range(i)), np.zeros((2, 4))])
_STEPS_0, _STEPS_1, _STEPS_2, _STEPS_3 = (column.copy() for column in _PROBES.T)
_COUNT = len(_PROBES)
WORK_SIZE = 2 * _COUNT  # scratch space, allocated once for a batch: how each function changes at each probe

_MAX_STEPS = 100
_CORRECTIONS = 3
_PATIENCE = 8
_DIFFERENCE = 2e-5
_TOLERANCE = 1e-9
_FADED = 5.0  # a stream this far down in logit is better left to the face without it
# Above this received SNR the rate has long plateaus, which a climb must cross. That takes twice the time.
_HIGH_SNR = 1e5
_HIGH_SNR_DIFFERENCE = 1e-4  # the plateaus' curvature would be lost in rounding
_HIGH_SNR_TOLERANCE = 1e-12

Factor = tuple[float, ...]  # of L·D·Lᵀ: the six entries of L below its diagonal, then the inverse of D


@scalar
def _probe(pair: Pair, face: int, terms: Terms, spacing: Point, work: Array) -> None:
    """The steps are so short that series replace exp, sin, cos and log, and the compiler vectorises the loop."""
    t_odds, sine_1, cosine_1, sine_2, cosine_2, odds = terms
    for k in range(_COUNT):
        a, b, c, d = (
            _STEPS_0[k] * spacing[0],
            _STEPS_1[k] * spacing[1],
            _STEPS_2[k] * spacing[2],
            _STEPS_3[k] * spacing[3],
        )
        nudged = (
            t_odds + t_odds * a * (1.0 + 0.5 * a),
            sine_1 + b * (cosine_1 - 0.5 * b * sine_1),
            cosine_1 - b * (sine_1 + 0.5 * b * cosine_1),
            sine_2 + c * (cosine_2 - 0.5 * c * sine_2),
            cosine_2 - c * (sine_2 + 0.5 * c * cosine_2),
            odds + odds * d * (1.0 + 0.5 * d),
        )
        work[k], work[_COUNT + k], _, _, _, _ = outcome(pair, face, nudged)
    first, second, scale = work[_COUNT - 1], work[2 * _COUNT - 1], 2.0 if face == NOMA_FACE else 1.0
    for k in range(_COUNT):
        one, two = work[k], work[_COUNT + k]
        work[k] = scale * (one - first) / (2.0 + one + first)
        work[_COUNT + k] = 2.0 * (two - second) / (2.0 + two + second)


@scalar
def _slopes(work: Array, at: int) -> Point:
    """Like all derivatives here, for a unit of one spacing."""
    return (
        0.5 * (work[at] - work[at + 4]),
        0.5 * (work[at + 1] - work[at + 5]),
        0.5 * (work[at + 2] - work[at + 6]),
        0.5 * (work[at + 3] - work[at + 7]),
    )


@scalar
def _plus(x: Point, factor: float, y: Point) -> Point:
    return x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2], x[3] + factor * y[3]


@scalar
def _dot(x: Point, y: Point) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@scalar
def _mixed(work: Array, weight: float, k: int) -> float:
    return weight * work[k] + (1.0 - weight) * work[_COUNT + k]


@scalar
def _factor(
    work: Array, weight: float, damping: float, floor: float, spacing: Point, across: float, g: Point
) -> Factor:
    """Of the damped, negated Hessian of the Lagrangian, plus `across`·g·gᵀ."""
    g0, g1, g2, g3 = g
    h0, h1, h2, h3 = spacing
    u0, u1, u2, u3 = _mixed(work, weight, 0), _mixed(work, weight, 1), _mixed(work, weight, 2), _mixed(work, weight, 3)
    d0, d1 = -u0 - _mixed(work, weight, 4), -u1 - _mixed(work, weight, 5)
    d2, d3 = -u2 - _mixed(work, weight, 6), -u3 - _mixed(work, weight, 7)
    inverse_0 = 1.0 / (d0 + damping * (abs(d0) + floor * h0 * h0) + across * g0 * g0)
    a10 = u1 + u0 - _mixed(work, weight, 8) + across * g1 * g0
    a20 = u2 + u0 - _mixed(work, weight, 9) + across * g2 * g0
    a30 = u3 + u0 - _mixed(work, weight, 11) + across * g3 * g0
    l10, l20, l30 = a10 * inverse_0, a20 * inverse_0, a30 * inverse_0
    inverse_1 = 1.0 / (d1 + damping * (abs(d1) + floor * h1 * h1) + across * g1 * g1 - l10 * a10)
    a21 = u2 + u1 - _mixed(work, weight, 10) + across * g2 * g1 - l20 * a10
    a31 = u3 + u1 - _mixed(work, weight, 12) + across * g3 * g1 - l30 * a10
    l21, l31 = a21 * inverse_1, a31 * inverse_1
    inverse_2 = 1.0 / (d2 + damping * (abs(d2) + floor * h2 * h2) + across * g2 * g2 - l20 * a20 - l21 * a21)
    a32 = u3 + u2 - _mixed(work, weight, 13) + across * g3 * g2 - l30 * a20 - l31 * a21
    l32 = a32 * inverse_2
    last = d3 + damping * (abs(d3) + floor * h3 * h3) + across * g3 * g3 - l30 * a30 - l31 * a31 - l32 * a32
    return l10, l20, l21, l30, l31, l32, inverse_0, inverse_1, inverse_2, 1.0 / last


@scalar
def _solve(factor: Factor, slopes: Point) -> Point:
    l10, l20, l21, l30, l31, l32, inverse_0, inverse_1, inverse_2, inverse_3 = factor
    y0, y1, y2, y3 = slopes
    y1 -= l10 * y0
    y2 -= l20 * y0 + l21 * y1
    x3 = (y3 - l30 * y0 - l31 * y1 - l32 * y2) * inverse_3
    x2 = y2 * inverse_2 - l32 * x3
    x1 = y1 * inverse_1 - l21 * x2 - l31 * x3
    return y0 * inverse_0 - l10 * x1 - l20 * x2 - l30 * x3, x1, x2, x3


@subroutine
def _visit(pair: Pair, face: int, x: Point, step: Point, spacing: Point) -> tuple[Point, Terms, float, float]:
    """The point a step away, its terms and its two rates in nats. A step is cut to 2 in logit and 0.5 in tilt."""
    move = step[0] * spacing[0], step[1] * spacing[1], step[2] * spacing[2], step[3] * spacing[3]
    excess = max(0.5 * max(abs(move[0]), abs(move[3])), 2.0 * max(abs(move[1]), abs(move[2])))
    x = _plus(x, 1.0 / excess if excess > 1.0 else 1.0, move)
    terms = terms_of(x)
    first, second, _, _, _, _ = outcome(pair, face, terms)
    return x, terms, nats(first) * (1.0 if face == NOMA_FACE else 0.5), nats(second)


@pasted
def climb(pair: Pair, face: int, start: Point, to_beat: float, work: Array) -> tuple[Point, Terms]:
    """A local maximum and its terms, unless the climb is too slow to ever reach `to_beat` nats."""
    here = _visit(pair, face, start, start, (0.0, 0.0, 0.0, 0.0))
    level = min(here[2], here[3])
    weight, damping = 0.5, 0.01  # the multiplier of the first rate, and Levenberg-Marquardt's factor
    milestone, least_tilt = 0.0, 1.0 / math.sqrt(pair[0])
    is_high = pair[0] > _HIGH_SNR
    difference = _HIGH_SNR_DIFFERENCE if is_high else _DIFFERENCE
    tolerance = _HIGH_SNR_TOLERANCE if is_high else _TOLERANCE
    for step in range(_MAX_STEPS):
        x, terms, first, second = here
        if step % _PATIENCE == 0:
            if level + (level - milestone) * (_MAX_STEPS - step) / _PATIENCE < to_beat:
                break
            milestone = level
        if not level > 0.0:
            break
        # At high SNR the rate turns within a tiny tilt, where the leak meets the noise.
        tilt_1, tilt_2 = min(abs(x[1]) + least_tilt, 1.0), min(abs(x[2]) + least_tilt, 1.0)
        spacing = difference, difference * tilt_1, difference * tilt_2, difference
        _probe(pair, face, terms, spacing, work)
        slopes = _slopes(work, _COUNT)
        gap_slopes = _plus(_slopes(work, 0), -1.0, slopes)
        # On the ridge only the curvature along it matters, so any amount may be added across it.
        across = 10.0 / level if 0.0 < weight < 1.0 and max(first, second) < 1.2 * level else 0.0
        trial, trial_weight, reached = here, weight, level
        while damping < 1e9:
            factor = _factor(work, weight, damping, 1e-5 * level, spacing, across, gap_slopes)
            if factor[6] > 0.0 and factor[7] > 0.0 and factor[8] > 0.0 and factor[9] > 0.0:
                uphill, sideways = _solve(factor, slopes), _solve(factor, gap_slopes)
                leverage = _dot(sideways, gap_slopes)
                trial_weight = min(max((second - first - _dot(uphill, gap_slopes)) / leverage, 0.0), 1.0)
                trial = _visit(pair, face, x, _plus(uphill, trial_weight, sideways), spacing)
                reached = min(trial[2], trial[3])
                for _ in range(_CORRECTIONS if 0.0 < trial_weight < 1.0 else 0):
                    # The ridge curves away from the step: go back onto it.
                    back = _plus((0.0, 0.0, 0.0, 0.0), (trial[3] - trial[2]) / leverage, sideways)
                    onto = _visit(pair, face, trial[0], back, spacing)
                    if not min(onto[2], onto[3]) > reached:
                        break
                    trial, reached = onto, min(onto[2], onto[3])
                if reached >= level * (1.0 - 1e-14):
                    break
            damping = max(4.0 * damping, 1e-3)
        gain = reached - level
        if not gain > 0.0:
            break
        here, level, weight = trial, reached, trial_weight
        if gain < tolerance * level:
            break
        if not is_high and face <= LEVEL and max(here[0][0], here[0][3]) > _FADED and gain < 1e-5 * level:
            break
        damping *= 0.1
    return here[0], here[1]
