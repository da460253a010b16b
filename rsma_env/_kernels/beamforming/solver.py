"""The best design found for two users with free precoders, for each scheme."""

import math

import numpy as np

from rsma_env._kernels.beamforming.common_beam import (
    BOTH_PRIVATE,
    LEVEL,
    NOMA_FACE,
    STRONG_PRIVATE,
    common_beam,
    logit,
    outcome,
)
from rsma_env._kernels.beamforming.designs import (
    DESIGN_SIZE,
    Design,
    design_reception,
    private_beam,
    separation,
    split_design,
)
from rsma_env._kernels.beamforming.newton import climb
from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._kernels.power_split.rates import beam_gains, best_split
from rsma_env._kernels.rates import Received, chain, rate_of_merit, received_merit, user_sinrs
from rsma_env._types import Array

# The candidates, in the order that they are tried. A scheme is one of them, and RSMA the best of all.
RSMA = -1
_CLOSED_FORM, MULTICAST, SDMA, NOMA, _FROM_NOMA, _LEVEL_ONLY, _FROM_LEVEL, _FROM_SDMA = range(8)


@scalar
def _part_of(angle: float, whole: float) -> float:
    return min(max(angle / whole, 0.0), 1.0) if whole > 0.0 else 0.0


@scalar
def _lean(tilt: float, phi: float) -> float:
    """A tilt as a design holds it: from 0 for zero-forcing to 1 for the matched filter."""
    return _part_of(tilt, 0.5 * math.pi - phi)


@scalar
def _useful_beam(pair: Pair, phi: float, tilt: float, power: float) -> tuple[float, float]:
    """The lean and the power of a beam that serves its user as well as this one, and leaks no more."""
    matched = 0.5 * math.pi - phi
    if 0.0 <= tilt <= matched:
        return _lean(tilt, phi), power
    # A beam's sign does not matter, so tilts repeat every π. Its mirror image about zero-forcing leaks as much.
    useful = min(abs(tilt - math.pi * np.floor(tilt / math.pi + 0.5)), matched)
    before = abs(private_beam(pair, tilt)[0])
    after = private_beam(pair, useful)[0]
    shrink = before / after if before < after else 1.0
    return _lean(useful, phi), power * shrink * shrink


@scalar
def _useful_design(pair: Pair, phi: float, t: float, share: float, tilt_1: float, tilt_2: float) -> Design:
    """A climb can end on a wasteful tilt that no design holds, since at high SNR the waste costs next to nothing."""
    lean_1, power_1 = _useful_beam(pair, phi, tilt_1, t * share)
    lean_2, power_2 = _useful_beam(pair, phi, tilt_2, t * (1.0 - share))
    t = min(power_1 + power_2, 1.0)
    share = power_1 / (power_1 + power_2) if t > 0.0 else 1.0

    first, second = design_reception(pair, phi, (t, share, lean_1, lean_2, 0.0))
    reach_1 = user_sinrs((first[0], first[1], pair[0]))[1]
    reach_2 = user_sinrs((second[0], second[1], pair[1]))[1]
    _, along_u, along_v = common_beam(pair, reach_1, reach_2)
    return t, share, lean_1, lean_2, _part_of(math.atan2(along_v, along_u), phi)


@scalar
def _starts(pair: Pair) -> tuple[float, float, float]:
    """SDMA's share for the strong user and its tilt for both beams, then the t that NOMA starts from."""
    strong, weak, c, rho = pair
    if weak == 0.0:
        return 0.5, 0.0, 0.5
    arriving = weak / (1.0 + weak / strong)  # in the dual uplink, both users arrive with one power
    sinr = arriving * (1.0 + rho * arriving) / (1.0 + arriving)
    tilt = math.atan2(c, math.sqrt(rho) * (1.0 + arriving))  # of the MMSE beam
    own, leak = private_beam(pair, tilt)
    own, leak = own * own, leak * leak
    # R₁ = R_c would hold there if the common beam served the weak user alone: a quadratic in t.
    both = strong * own + weak
    t = 2.0 * weak / (both + math.sqrt(both * both + 4.0 * leak * weak * weak * strong * own))
    return min(sinr * (1.0 / strong + leak) / (own + sinr * leak), 1.0), tilt, t


@scalar
def _noma_merit(first: Received, second: Received) -> float:
    """The weak user gets all of the common rate, and nothing else."""
    private, common = user_sinrs(first)
    worse = min(private, min(common, user_sinrs(second)[1]))
    return chain(worse, worse)


@borrowing_kernel
def best_designs_and_rates(geometry: Array, designs: Array, rates: Array, scheme: int, work: Array) -> None:
    """Where the closed form is best, its rate is the oracle's. `work` has WORK_SIZE numbers."""
    for i in range(len(geometry)):
        pair = ordered(geometry, i)
        phi, (sdma_share, tilt, noma_t) = separation(pair), _starts(pair)
        t, closed_form_merit = best_split(beam_gains(pair), False)
        best, best_merit = split_design(pair, t), -1.0
        start = logit(noma_t, 1.0 - noma_t), tilt, 0.0, 0.0
        for candidate in range(max(scheme, 0), _FROM_SDMA + 1 if scheme == RSMA else scheme + 1):
            design = best
            if candidate == MULTICAST:
                _, along_u, along_v = common_beam(pair, pair[0], pair[1])
                design = 0.0, 1.0, 0.0, 0.0, _part_of(math.atan2(along_v, along_u), phi)
            elif candidate == SDMA:
                design = 1.0, sdma_share, _lean(tilt, phi), _lean(tilt, phi), 0.5
            elif candidate >= NOMA:
                face, to_beat = BOTH_PRIVATE, 0.5 * math.log(1.0 + best_merit)
                if candidate == NOMA:
                    face, to_beat = NOMA_FACE, 0.0
                elif candidate == _FROM_NOMA:
                    face = STRONG_PRIVATE
                elif candidate == _LEVEL_ONLY:
                    t = min(max(t, 0.1), 0.9)
                    face, to_beat, start = LEVEL, 0.0, (logit(t, 1.0 - t), tilt, tilt, 0.0)
                elif candidate == _FROM_SDMA:
                    start = 2.0, tilt, tilt, logit(sdma_share, 1.0 - sdma_share)
                start, terms = climb(pair, face, start, to_beat, work)
                _, _, share, edges, _, _ = outcome(pair, face, terms)
                if face == LEVEL:  # it only leads to the next start, where the weak user's beam must have some power
                    start = start[0], start[1], start[2], logit(share * edges, 1.0 - share) if share < 1.0 else 2.0
                    continue
                design = _useful_design(pair, phi, terms[0] / (1.0 + terms[0]), share, start[1], start[2])
            merit = closed_form_merit
            if candidate != _CLOSED_FORM:
                first, second = design_reception(pair, phi, design)
                merit = _noma_merit(first, second) if scheme == NOMA else received_merit(first, second)
            # A tie within rounding goes to the earlier design, which sends fewer streams.
            if merit > best_merit * (1.0 + 1e-10):
                best, best_merit = design, merit
        rates[i] = rate_of_merit(best_merit)
        for j in range(DESIGN_SIZE):
            designs[i, j] = best[j]
