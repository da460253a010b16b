"""The slopes and the curvature of a point's two rates, by finite differences.

`probe` writes how each rate changes at the probes around the point into `work`, and the other functions read that.
All derivatives are in nats, for a unit of one *spacing*: the length of the probes along each of a point's numbers.
"""

import numpy as np

from rsma_env._kernels.beamforming.common_beam import NOMA_FACE, Point, Terms, outcome
from rsma_env._kernels.beamforming.linear import Symmetric
from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar
from rsma_env._types import Array

# The probes, as steps along each of a point's numbers, and where each kind of them starts.
_AXES = np.eye(4)
_TWO_AXES = [_AXES[i] + _AXES[j] for i in range(4) for j in range(i)]
_NO_STEPS = np.zeros((2, 4))  # twice, since 16 probes fill the processor's vectors
_PROBES = np.vstack([_AXES, -_AXES, _TWO_AXES, _NO_STEPS])
_UP = 0
_DOWN = 4
_UP_ALONG_TWO = 8
_CENTRE = 15
_COUNT = len(_PROBES)
_STEPS_T, _STEPS_TILT_1, _STEPS_TILT_2, _STEPS_ODDS = (column.copy() for column in _PROBES.T)

# Where each rate's probes start in `work`, which is allocated once for a batch.
FIRST = 0
SECOND = _COUNT
WORK_SIZE = 2 * _COUNT


@scalar
def _nudged(terms: Terms, step: Point) -> Terms:
    """The terms a short step away, by their Taylor series to the second order."""
    t_odds, sine_1, cosine_1, sine_2, cosine_2, odds = terms
    return Terms(
        t_odds + t_odds * step.logit_t * (1.0 + 0.5 * step.logit_t),
        sine_1 + step.tilt_1 * (cosine_1 - 0.5 * step.tilt_1 * sine_1),
        cosine_1 - step.tilt_1 * (sine_1 + 0.5 * step.tilt_1 * cosine_1),
        sine_2 + step.tilt_2 * (cosine_2 - 0.5 * step.tilt_2 * sine_2),
        cosine_2 - step.tilt_2 * (sine_2 + 0.5 * step.tilt_2 * cosine_2),
        odds + odds * step.log_odds * (1.0 + 0.5 * step.log_odds),
    )


@scalar
def probe(pair: Pair, face: int, terms: Terms, spacing: Point, work: Array) -> None:
    """The steps are so short that series replace exp, sin, cos and log, and the compiler vectorises the loops."""
    for k in range(_COUNT):
        step = Point(
            _STEPS_T[k] * spacing.logit_t,
            _STEPS_TILT_1[k] * spacing.tilt_1,
            _STEPS_TILT_2[k] * spacing.tilt_2,
            _STEPS_ODDS[k] * spacing.log_odds,
        )
        sinrs = outcome(pair, face, _nudged(terms, step))
        work[FIRST + k] = sinrs.first
        work[SECOND + k] = sinrs.second

    # From SINRs to changes of rate: log(1 + a) − log(1 + b) ≈ 2(a − b) / (2 + a + b).
    first_here = work[FIRST + _CENTRE]
    second_here = work[SECOND + _CENTRE]
    first_scale = 2.0 if face == NOMA_FACE else 1.0  # on the other faces the first rate counts half
    for k in range(_COUNT):
        first = work[FIRST + k]
        second = work[SECOND + k]
        work[FIRST + k] = first_scale * (first - first_here) / (2.0 + first + first_here)
        work[SECOND + k] = 2.0 * (second - second_here) / (2.0 + second + second_here)


@scalar
def slopes_of(work: Array, rate: int) -> Point:
    """`rate` is FIRST or SECOND."""
    up = rate + _UP
    down = rate + _DOWN
    return Point(
        0.5 * (work[up] - work[down]),
        0.5 * (work[up + 1] - work[down + 1]),
        0.5 * (work[up + 2] - work[down + 2]),
        0.5 * (work[up + 3] - work[down + 3]),
    )


@scalar
def _mixed(work: Array, weight: float, k: int) -> float:
    return weight * work[FIRST + k] + (1.0 - weight) * work[SECOND + k]


@scalar
def curvature_of(work: Array, weight: float) -> Symmetric:
    """The negated Hessian of weight·first + (1 − weight)·second, which is the Lagrangian."""
    up_0 = _mixed(work, weight, _UP)
    up_1 = _mixed(work, weight, _UP + 1)
    up_2 = _mixed(work, weight, _UP + 2)
    up_3 = _mixed(work, weight, _UP + 3)
    return Symmetric(
        a00=-up_0 - _mixed(work, weight, _DOWN),
        a11=-up_1 - _mixed(work, weight, _DOWN + 1),
        a22=-up_2 - _mixed(work, weight, _DOWN + 2),
        a33=-up_3 - _mixed(work, weight, _DOWN + 3),
        a10=up_1 + up_0 - _mixed(work, weight, _UP_ALONG_TWO),
        a20=up_2 + up_0 - _mixed(work, weight, _UP_ALONG_TWO + 1),
        a21=up_2 + up_1 - _mixed(work, weight, _UP_ALONG_TWO + 2),
        a30=up_3 + up_0 - _mixed(work, weight, _UP_ALONG_TWO + 3),
        a31=up_3 + up_1 - _mixed(work, weight, _UP_ALONG_TWO + 4),
        a32=up_3 + up_2 - _mixed(work, weight, _UP_ALONG_TWO + 5),
    )
