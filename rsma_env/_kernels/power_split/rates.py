"""The rate of a power split t with zero-forcing and multicast beams, and the best t in closed form.

The rate is made of a few smooth pieces, so its maximum is at an end of one, where two cross, or at a peak. That leaves
seven candidates for t, which docs/model.md derives. Symbols follow it, with the transmit power folded into the gains.
Equations are those of Luo and Mao (2023), and `paper` asks for their rule (20) in place of the exact one.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.geometry import Pair, ordered, strong_user
from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._kernels.rates import absorb_rounding, capacity, chain, fair_merit, rate_of_merit
from rsma_env._types import Array

_JUMP_TOLERANCE = 1e-12  # a Γ/P that a caller has rounded differently is still on the RSMA side


class Gains(NamedTuple):
    rho_1: float  # of the strong user's zero-forcing beam
    rho_2: float  # of the weak user's
    rho_c2: float  # of the common beam at the weak user
    gap: float  # Γ = 1/ρ₂ − 1/ρ₁. Up to this t, water-filling gives the weak user nothing


class Split(NamedTuple):
    t: float
    merit: float


@scalar
def beam_gains(pair: Pair) -> Gains:
    strong, weak, c, rho = pair
    rho_2 = weak * rho
    gap = (strong - weak) / strong / rho_2 if rho_2 > 0.0 else math.inf
    return Gains(strong * rho, rho_2, 0.5 * weak * (1.0 + c), gap)


@scalar
def water_fill(t: float, gap: float) -> tuple[float, float]:
    """Equation (14): the private powers of the strong and the weak user."""
    weak = 0.5 * max(t - gap, 0.0)
    return t - weak, weak


@scalar
def split_sinrs(gains: Gains, t: float) -> tuple[float, float, float]:
    """Equations (10) and (11). The strong user never has the lower common SINR (Lemma 1)."""
    rho_1, rho_2, rho_c2, gap = gains
    strong, weak = water_fill(t, gap)
    return rho_1 * strong, rho_2 * weak, rho_c2 * (1.0 - t) / (1.0 + rho_2 * weak)


@scalar
def _is_paper_noma(gains: Gains, t: float) -> bool:
    return 0.0 < t < gains.gap * (1.0 - _JUMP_TOLERANCE)


@scalar
def split_merit(gains: Gains, t: float, paper: bool) -> float:
    strong, weak, common = split_sinrs(gains, t)
    if paper and _is_paper_noma(gains, t):
        worse = min(strong, common)
        return chain(worse, worse)
    return fair_merit(strong, weak, common)


@scalar
def _balanced_noma_t(gains: Gains) -> float:
    """Where R₁ = R_c, if the weak user has no private power."""
    return gains.rho_c2 / (gains.rho_1 + gains.rho_c2)


@scalar
def _keep_better(gains: Gains, candidate: float, best: Split, paper: bool) -> Split:
    t = min(candidate, 1.0) if candidate > 0.0 else 0.0  # a candidate that does not exist is NaN
    merit = split_merit(gains, t, paper)
    return Split(t, merit) if merit > best.merit else best


@scalar
def best_split(gains: Gains, paper: bool) -> Split:
    """The best t and its merit, among the paper's six candidates and, under the exact rule, the seventh."""
    rho_1, rho_2, rho_c2, gap = gains
    # Above Γ: where the weak user starts to need the whole common rate, and the peak of R₁ + R₂ + R_c.
    kink = (2.0 * rho_c2 - (rho_1 + rho_2) * gap) / (rho_1 - rho_2 + 2.0 * rho_c2)
    peak = (1.0 + rho_c2 - 0.5 * rho_2 * gap) / (2.0 * rho_c2 - rho_2) - 1.0 / rho_1 - 0.5 * gap
    best = Split(0.0, split_merit(gains, 0.0, paper))
    best = _keep_better(gains, 1.0, best, paper)
    best = _keep_better(gains, _balanced_noma_t(gains), best, paper)
    best = _keep_better(gains, gap, best, paper)
    best = _keep_better(gains, kink, best, paper)
    best = _keep_better(gains, peak, best, paper)
    if not paper:
        peak_below_gap = 0.5 + 0.5 * (1.0 / rho_c2 - 1.0 / rho_1)  # of R₁ + R_c
        best = _keep_better(gains, peak_below_gap, best, paper)
    return best


# The compiler vectorises the next two only with no logarithm in the loop.


@borrowing_kernel
def split_rates(geometry: Array, t: Array, rates: Array, paper: bool) -> None:
    for i in range(len(t)):
        rates[i] = split_merit(beam_gains(ordered(geometry, i)), t[i], paper)
    for i in range(len(t)):
        rates[i] = rate_of_merit(rates[i])


@borrowing_kernel
def best_splits(geometry: Array, t: Array, rates: Array, paper: bool) -> None:
    if paper:  # a loop for each rule, so that neither has a branch
        for i in range(len(t)):
            t[i], rates[i] = best_split(beam_gains(ordered(geometry, i)), True)
    else:
        for i in range(len(t)):
            t[i], rates[i] = best_split(beam_gains(ordered(geometry, i)), False)
    for i in range(len(t)):
        rates[i] = rate_of_merit(rates[i])


@borrowing_kernel
def score_splits(geometry: Array, actions: Array, scores: Array) -> None:
    """Fill the rows of `scores` (4, n): the action's rate, the oracle's rate, the oracle's t, the regret."""
    rates = scores[0]
    oracle_rates = scores[1]
    oracle_t = scores[2]
    regrets = scores[3]
    split_rates(geometry, actions.reshape(-1), rates, False)
    best_splits(geometry, oracle_t, oracle_rates, False)
    for i in range(len(geometry)):
        rates[i] = absorb_rounding(rates[i], oracle_rates[i])
        regrets[i] = oracle_rates[i] - rates[i]


@borrowing_kernel
def noma_splits(geometry: Array, t: Array) -> None:
    """The t that maximises min(R₁, R_c) while the weak user has no private power."""
    for i in range(len(geometry)):
        gains = beam_gains(ordered(geometry, i))
        t[i] = min(_balanced_noma_t(gains), gains.gap) if gains.rho_c2 > 0.0 else 0.0


@borrowing_kernel
def split_streams(geometry: Array, t: Array, rates: Array, in_noma_range: Array) -> None:
    """Fill `rates` (n, 3) in the caller's user order, and mark where the paper scores t as NOMA."""
    for i in range(len(geometry)):
        gains = beam_gains(ordered(geometry, i))
        strong, weak, common = split_sinrs(gains, t[i])
        first = strong_user(geometry, i)
        rates[i, first] = capacity(strong)
        rates[i, 1 - first] = capacity(weak)
        rates[i, 2] = capacity(common)
        in_noma_range[i] = _is_paper_noma(gains, t[i])
