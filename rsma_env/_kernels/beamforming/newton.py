"""Newton's method for the maximum of the lower of two smooth rates (sequential quadratic programming).

The lower rate is the *level*. Its maximum mostly lies on the *ridge*, where the two rates are equal. Each step

1. measures both rates' slopes and curvature,
2. goes to the peak of a quadratic model of weight·first + (1 − weight)·second, with the weight in [0, 1] that brings
   the two rates closest there,
3. goes back onto the ridge, which has curved away,
4. and is tried again with more damping, as in Levenberg-Marquardt, if the level has fallen.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.beamforming.common_beam import BOTH_PRIVATE, LEVEL, NOMA_FACE, Point, Terms, outcome, terms_of
from rsma_env._kernels.beamforming.differences import FIRST, SECOND, curvature_of, probe, slopes_of
from rsma_env._kernels.beamforming.linear import (
    Symmetric,
    dot,
    factorise,
    is_positive_definite,
    plus,
    plus_outer,
    solve,
    times,
)
from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import borrowing_subroutine, pasted, scalar, subroutine
from rsma_env._kernels.rates import nats
from rsma_env._types import Array

# When a climb ends. Each of these trades time for the last digits of the rate. Gains are relative to the level.
_MAX_STEPS = 100
_PATIENCE = 8  # steps between looks at the pace. With fewer, a climb is given up for a slow stretch
_TOLERANCE = 1e-9  # the gain of a step that is the last
_FADED = 5.0  # a stream this far down in logit is better left to the face without it,
_FADED_TOLERANCE = 1e-5  # so a climb that has one ends at this gain

_DIFFERENCE = 2e-5  # the probes' length. Shorter ones lose more to rounding, and longer ones to the series

# Above this received SNR the rate has long plateaus, which a climb must cross. That takes twice the time.
_HIGH_SNR = 1e5
_HIGH_SNR_DIFFERENCE = 1e-4  # the plateaus' curvature would be lost in rounding
_HIGH_SNR_TOLERANCE = 1e-12

# More damping makes a step shorter and surer.
_FIRST_DAMPING = 0.01
_RELIEF = 0.1  # its factor after a step that gained
_CAUTION = 4.0  # its factor after a try that failed,
_LEAST_RETRY_DAMPING = 1e-3  # but up to this at once, which spares tries that would change nothing
_MAX_DAMPING = 1e9  # no step is left to try
_LEAST_CURVATURE = 1e-5  # of the level, so that damping also holds a number along which the rate is flat

# Longer steps cross plateaus sooner, and leave the range where the model holds.
_MAX_LOGIT_STEP = 2.0
_MAX_TILT_STEP = 0.5  # radians

_NEAR_RIDGE = 1.2  # the higher rate over the lower
_STIFFNESS = 10.0  # the curvature that is added across the ridge. It spares damping, which also slows the way along it
_CORRECTIONS = 3  # returns to the ridge in one step. Each costs a visit, far less than a further step
_ROUNDING = 1e-14  # a level that falls by less has not fallen

_ZERO = Point(0.0, 0.0, 0.0, 0.0)


class Visit(NamedTuple):
    point: Point
    terms: Terms
    first: float  # the two rates, in nats
    second: float


@scalar
def _level(visit: Visit) -> float:
    return min(visit.first, visit.second)


@subroutine
def _visit(pair: Pair, face: int, origin: Point, step: Point, spacing: Point) -> Visit:
    """The point `step` spacings from `origin`, or as far that way as a step may go."""
    move = times(step, spacing)
    logit_excess = max(abs(move.logit_t), abs(move.log_odds)) / _MAX_LOGIT_STEP
    tilt_excess = max(abs(move.tilt_1), abs(move.tilt_2)) / _MAX_TILT_STEP
    excess = max(logit_excess, tilt_excess)
    point = plus(origin, 1.0 / excess if excess > 1.0 else 1.0, move)
    terms = terms_of(point)
    sinrs = outcome(pair, face, terms)
    first_counts = 1.0 if face == NOMA_FACE else 0.5
    return Visit(point, terms, nats(sinrs.first) * first_counts, nats(sinrs.second))


@scalar
def _spacing(pair: Pair, point: Point) -> Point:
    difference = _HIGH_SNR_DIFFERENCE if pair.strong > _HIGH_SNR else _DIFFERENCE
    # At high SNR the rate turns within a tiny tilt, where the leak meets the noise.
    least_tilt = 1.0 / math.sqrt(pair.strong)
    scale_1 = min(abs(point.tilt_1) + least_tilt, 1.0)
    scale_2 = min(abs(point.tilt_2) + least_tilt, 1.0)
    return Point(difference, difference * scale_1, difference * scale_2, difference)


@scalar
def _stiffness(here: Visit, weight: float) -> float:
    """On the ridge only the curvature along it matters, so any amount may be added across it."""
    level = _level(here)
    is_on_ridge = 0.0 < weight < 1.0 and max(here.first, here.second) < _NEAR_RIDGE * level
    return _STIFFNESS / level if is_on_ridge else 0.0


@scalar
def _dampers(curvature: Symmetric, damping: float, level: float, spacing: Point) -> Point:
    """What damping adds to the diagonal."""
    least = _LEAST_CURVATURE * level
    return Point(
        damping * (abs(curvature.a00) + least * spacing.logit_t * spacing.logit_t),
        damping * (abs(curvature.a11) + least * spacing.tilt_1 * spacing.tilt_1),
        damping * (abs(curvature.a22) + least * spacing.tilt_2 * spacing.tilt_2),
        damping * (abs(curvature.a33) + least * spacing.log_odds * spacing.log_odds),
    )


@pasted
def _back_to_ridge(pair: Pair, face: int, trial: Visit, sideways: Point, leverage: float, spacing: Point) -> Visit:
    """The step `sideways` raises the first rate over the second by `leverage`."""
    for _ in range(_CORRECTIONS):
        back = plus(_ZERO, (trial.second - trial.first) / leverage, sideways)
        closer = _visit(pair, face, trial.point, back, spacing)
        if not _level(closer) > _level(trial):
            break
        trial = closer
    return trial


@pasted
def _step(pair: Pair, face: int, here: Visit, weight: float, damping: float, work: Array) -> tuple[Visit, float, float]:
    """The next visit, its weight and the damping that it took. It is `here` if every step leads down."""
    level = _level(here)
    spacing = _spacing(pair, here.point)
    probe(pair, face, here.terms, spacing, work)
    slopes = slopes_of(work, SECOND)
    gap_slopes = plus(slopes_of(work, FIRST), -1.0, slopes)  # of first − second
    curvature = curvature_of(work, weight)
    stiffness = _stiffness(here, weight)
    while damping < _MAX_DAMPING:
        dampers = _dampers(curvature, damping, level, spacing)
        factors = factorise(plus_outer(curvature, dampers, stiffness, gap_slopes))
        if is_positive_definite(factors):
            # For a weight w, the model's peak lies uphill + w·sideways from here.
            uphill = solve(factors, slopes)
            sideways = solve(factors, gap_slopes)
            leverage = dot(sideways, gap_slopes)
            levelling_weight = (here.second - here.first - dot(uphill, gap_slopes)) / leverage
            next_weight = min(max(levelling_weight, 0.0), 1.0)
            trial = _visit(pair, face, here.point, plus(uphill, next_weight, sideways), spacing)
            if 0.0 < next_weight < 1.0:
                trial = _back_to_ridge(pair, face, trial, sideways, leverage, spacing)
            if _level(trial) >= level * (1.0 - _ROUNDING):
                return trial, next_weight, damping
        damping = max(_CAUTION * damping, _LEAST_RETRY_DAMPING)
    return here, weight, damping


@scalar
def _tolerance(pair: Pair, face: int, point: Point) -> float:
    """The relative gain below which a step to this point is the last."""
    if pair.strong > _HIGH_SNR:
        return _HIGH_SNR_TOLERANCE
    has_faded = max(point.logit_t, point.log_odds) > _FADED
    return _FADED_TOLERANCE if has_faded and face in (BOTH_PRIVATE, LEVEL) else _TOLERANCE


@borrowing_subroutine
def climb(pair: Pair, face: int, start: Point, to_beat: float, work: Array) -> Visit:
    """A local maximum, unless the climb is too slow to ever reach `to_beat` nats."""
    here = _visit(pair, face, start, _ZERO, _ZERO)
    weight = 0.5
    damping = _FIRST_DAMPING
    milestone = 0.0  # the level at the last look at the pace
    for steps in range(_MAX_STEPS):
        level = _level(here)
        if steps % _PATIENCE == 0:
            final_at_this_pace = level + (level - milestone) * (_MAX_STEPS - steps) / _PATIENCE
            if final_at_this_pace < to_beat:
                break
            milestone = level
        if not level > 0.0:  # written so that NaN ends the climb too
            break
        reached, weight, damping = _step(pair, face, here, weight, damping, work)
        gain = _level(reached) - level
        if not gain > 0.0:
            break
        here = reached
        if gain < _tolerance(pair, face, here.point) * level:
            break
        damping *= _RELIEF
    return here
