"""The best design found for two users with free precoders, for each scheme. docs/solvers.md has the derivations.

Multicast and SDMA have closed forms, and NOMA takes one climb by Newton's method. RSMA is the best of those three, of
the power split's oracle, and of three more climbs: from NOMA's optimum, from the best design in which both users hear
the common stream equally well, and from SDMA with a little common power.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_env._kernels.beamforming.common_beam import (
    BOTH_PRIVATE,
    LEVEL,
    NOMA_FACE,
    STRONG_PRIVATE,
    Point,
    common_beam,
    logit,
    outcome,
)
from rsma_env._kernels.beamforming.designs import (
    Design,
    design_reception,
    matched_tilt,
    private_beam,
    separation,
    split_design,
    write_design,
)
from rsma_env._kernels.beamforming.newton import Visit, climb
from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import borrowing_kernel, pasted, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split
from rsma_env._kernels.rates import chain, rate_of_merit, received_merit, user_sinrs
from rsma_env._types import Array

RSMA, MULTICAST, SDMA, NOMA = range(4)

_TIE = 1e-10  # merits this close differ by rounding, and the earlier design wins, which sends fewer streams
# A climb cannot revive a stream that starts with next to no power, so a start keeps away from the ends.
_MOSTLY = 2.0  # the logit of 88%
_LOWEST_START_T = 0.1
_HIGHEST_START_T = 0.9


class _Found(NamedTuple):
    design: Design
    merit: float


class _Sdma(NamedTuple):
    """The best transmission without a common stream."""

    share: float  # the strong user's, of the power
    tilt: float  # of both beams


@scalar
def _part_of(angle: float, whole: float) -> float:
    return min(max(angle / whole, 0.0), 1.0) if whole > 0.0 else 0.0


@scalar
def _lean(tilt: float, phi: float) -> float:
    """A tilt as a design holds it: from 0 for zero-forcing to 1 for the matched filter."""
    return _part_of(tilt, matched_tilt(phi))


@scalar
def _best_turn(pair: Pair, phi: float, reach_1: float, reach_2: float) -> float:
    """The best common beam as a design holds it."""
    _, along_u, along_v = common_beam(pair, reach_1, reach_2)
    return _part_of(math.atan2(along_v, along_u), phi)


@scalar
def _useful_beam(pair: Pair, phi: float, tilt: float, power: float) -> tuple[float, float]:
    """The lean and the power of a beam that serves its user as well as this one, and leaks no more."""
    matched = matched_tilt(phi)
    if 0.0 <= tilt <= matched:
        return _lean(tilt, phi), power
    # A beam's sign does not matter, so tilts repeat every π. Its mirror image about zero-forcing leaks as much.
    half_turns = np.floor(tilt / math.pi + 0.5)
    useful = min(abs(tilt - math.pi * half_turns), matched)
    before, _ = private_beam(pair, tilt)
    after, _ = private_beam(pair, useful)
    shrink = abs(before) / after if abs(before) < after else 1.0
    return _lean(useful, phi), power * shrink * shrink


@subroutine
def _design_at(pair: Pair, phi: float, face: int, end: Visit) -> Design:
    """A climb can end on a wasteful tilt that no design holds, since at high SNR the waste costs next to nothing."""
    t = end.terms.t_odds / (1.0 + end.terms.t_odds)
    share = outcome(pair, face, end.terms).share
    lean_1, power_1 = _useful_beam(pair, phi, end.point.tilt_1, t * share)
    lean_2, power_2 = _useful_beam(pair, phi, end.point.tilt_2, t * (1.0 - share))
    t = min(power_1 + power_2, 1.0)
    share = power_1 / (power_1 + power_2) if t > 0.0 else 1.0

    first, second = design_reception(pair, phi, Design(t, share, lean_1, lean_2, turn=0.0))
    own_1, interference_1, _ = first
    own_2, interference_2, _ = second
    _, reach_1 = user_sinrs((own_1, interference_1, pair.strong))
    _, reach_2 = user_sinrs((own_2, interference_2, pair.weak))
    return Design(t, share, lean_1, lean_2, _best_turn(pair, phi, reach_1, reach_2))


@scalar
def _multicast_design(pair: Pair, phi: float) -> Design:
    return Design(t=0.0, share=1.0, lean_1=0.0, lean_2=0.0, turn=_best_turn(pair, phi, pair.strong, pair.weak))


@scalar
def _best_sdma(pair: Pair) -> _Sdma:
    strong, weak, c, rho = pair
    if weak == 0.0:
        return _Sdma(0.5, 0.0)
    arriving = weak / (1.0 + weak / strong)  # in the dual uplink, both users arrive with one power
    sinr = arriving * (1.0 + rho * arriving) / (1.0 + arriving)
    tilt = math.atan2(c, math.sqrt(rho) * (1.0 + arriving))  # of the MMSE beam
    own, leak = private_beam(pair, tilt)
    share = sinr * (1.0 / strong + leak * leak) / (own * own + sinr * (leak * leak))
    return _Sdma(min(share, 1.0), tilt)


@scalar
def _sdma_design(sdma: _Sdma, phi: float) -> Design:
    lean = _lean(sdma.tilt, phi)
    return Design(t=1.0, share=sdma.share, lean_1=lean, lean_2=lean, turn=0.5)


@scalar
def _noma_start(pair: Pair, tilt: float) -> Point:
    """R₁ = R_c would hold there if the common beam served the weak user alone: a quadratic in t."""
    strong, weak, _, _ = pair
    t = 0.5
    if weak != 0.0:
        own, leak = private_beam(pair, tilt)
        own *= own
        leak *= leak
        both = strong * own + weak
        t = 2.0 * weak / (both + math.sqrt(both * both + 4.0 * leak * weak * weak * strong * own))
    return Point(logit(t, 1.0 - t), tilt, 0.0, 0.0)


@scalar
def _level_start(split_t: float, tilt: float) -> Point:
    t = min(max(split_t, _LOWEST_START_T), _HIGHEST_START_T)
    return Point(logit(t, 1.0 - t), tilt, tilt, 0.0)


@scalar
def _start_after_level(pair: Pair, end: Visit) -> Point:
    """The end of a climb on LEVEL as a point of BOTH_PRIVATE, where the weak user's beam must have some power."""
    _, _, share, edge_ratio = outcome(pair, LEVEL, end.terms)
    log_odds = logit(share * edge_ratio, 1.0 - share) if share < 1.0 else _MOSTLY
    return Point(end.point.logit_t, end.point.tilt_1, end.point.tilt_2, log_odds)


@subroutine
def _rated(pair: Pair, phi: float, design: Design) -> _Found:
    first, second = design_reception(pair, phi, design)
    return _Found(design, received_merit(first, second))


@scalar
def _rated_as_noma(pair: Pair, phi: float, design: Design) -> _Found:
    """The weak user gets all of the common rate, and nothing else."""
    first, second = design_reception(pair, phi, design)
    private, common_1 = user_sinrs(first)
    _, common_2 = user_sinrs(second)
    worse = min(private, min(common_1, common_2))
    return _Found(design, chain(worse, worse))


@scalar
def _better(best: _Found, other: _Found) -> _Found:
    return other if other.merit > best.merit * (1.0 + _TIE) else best


@pasted
def _best_rsma(pair: Pair, phi: float, sdma: _Sdma, noma: Visit, work: Array) -> _Found:
    split = best_split(beam_gains(pair), False)
    best = _Found(split_design(pair, split.t), split.merit)
    for design in (_multicast_design(pair, phi), _sdma_design(sdma, phi), _design_at(pair, phi, NOMA_FACE, noma)):
        best = _better(best, _rated(pair, phi, design))

    level = climb(pair, LEVEL, _level_start(split.t, sdma.tilt), 0.0, work)
    near_sdma = Point(_MOSTLY, sdma.tilt, sdma.tilt, logit(sdma.share, 1.0 - sdma.share))
    starts = (STRONG_PRIVATE, noma.point), (BOTH_PRIVATE, _start_after_level(pair, level)), (BOTH_PRIVATE, near_sdma)
    for face, start in starts:
        best_nats = 0.5 * math.log(1.0 + best.merit)
        end = climb(pair, face, start, best_nats, work)
        best = _better(best, _rated(pair, phi, _design_at(pair, phi, face, end)))
    return best


@pasted
def _best_of_scheme(pair: Pair, scheme: int, work: Array) -> _Found:
    phi = separation(pair)
    if scheme == MULTICAST:
        return _rated(pair, phi, _multicast_design(pair, phi))
    sdma = _best_sdma(pair)
    if scheme == SDMA:
        return _rated(pair, phi, _sdma_design(sdma, phi))
    noma = climb(pair, NOMA_FACE, _noma_start(pair, sdma.tilt), 0.0, work)
    if scheme == NOMA:
        return _rated_as_noma(pair, phi, _design_at(pair, phi, NOMA_FACE, noma))
    return _best_rsma(pair, phi, sdma, noma, work)


@borrowing_kernel
def best_designs_and_rates(geometry: Array, designs: Array, rates: Array, scheme: int, work: Array) -> None:
    """Where the closed form is best, its rate is the oracle's. `work` has WORK_SIZE numbers."""
    for i in range(len(geometry)):
        best = _best_of_scheme(ordered(geometry, i), scheme, work)
        write_design(designs, i, best.design)
        rates[i] = rate_of_merit(best.merit)
