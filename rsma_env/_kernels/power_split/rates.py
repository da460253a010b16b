"""The rate of a power split t with zero-forcing and multicast beams, and the best t in closed form.

docs/model.md derives the candidates. Symbols follow it, with the transmit power folded into the gains.
"""

import math

from rsma_env._kernels.geometry import Pair, ordered, strong_user
from rsma_env._kernels.jit import borrowing_kernel, scalar
from rsma_env._kernels.rates import absorb_rounding, capacity, chain, fair_merit, rate_of_merit
from rsma_env._types import Array

_JUMP_TOLERANCE = 1e-12  # a Γ/P that a caller has rounded differently is still on the RSMA side

Gains = tuple[float, float, float, float]  # ρ₁, ρ₂, ρ_c2, Γ


@scalar
def beam_gains(pair: Pair) -> Gains:
    strong, weak, c, rho = pair
    gap = (strong - weak) / strong / (weak * rho) if weak * rho > 0.0 else math.inf
    return strong * rho, weak * rho, 0.5 * weak * (1.0 + c), gap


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
    return 0.0 < t < gains[3] * (1.0 - _JUMP_TOLERANCE)


@scalar
def split_merit(gains: Gains, t: float, paper: bool) -> float:
    strong, weak, common = split_sinrs(gains, t)
    if paper and _is_paper_noma(gains, t):
        worse = min(strong, common)
        return chain(worse, worse)
    return fair_merit(strong, weak, common)


@scalar
def _balanced_noma_t(gains: Gains) -> float:
    return gains[2] / (gains[0] + gains[2])


@scalar
def _keep_better(gains: Gains, candidate: float, best: tuple[float, float], paper: bool) -> tuple[float, float]:
    t = min(candidate, 1.0) if candidate > 0.0 else 0.0  # a candidate that does not exist is NaN
    merit = split_merit(gains, t, paper)
    return (t, merit) if merit > best[1] else best


@scalar
def best_split(gains: Gains, paper: bool) -> tuple[float, float]:
    """The best t and its merit, among the paper's six candidates and, under the exact rule, the seventh."""
    rho_1, rho_2, rho_c2, gap = gains
    kink = (2.0 * rho_c2 - (rho_1 + rho_2) * gap) / (rho_1 - rho_2 + 2.0 * rho_c2)
    peak = (1.0 + rho_c2 - 0.5 * rho_2 * gap) / (2.0 * rho_c2 - rho_2) - 1.0 / rho_1 - 0.5 * gap
    best = (0.0, split_merit(gains, 0.0, paper))
    best = _keep_better(gains, 1.0, best, paper)
    best = _keep_better(gains, _balanced_noma_t(gains), best, paper)
    best = _keep_better(gains, gap, best, paper)
    best = _keep_better(gains, kink, best, paper)
    best = _keep_better(gains, peak, best, paper)
    if not paper:
        best = _keep_better(gains, 0.5 + 0.5 * (1.0 / rho_c2 - 1.0 / rho_1), best, paper)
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
    if paper:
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
    split_rates(geometry, actions.reshape(-1), scores[0], False)
    best_splits(geometry, scores[2], scores[1], False)
    for i in range(len(geometry)):
        scores[0, i] = absorb_rounding(scores[0, i], scores[1, i])
        scores[3, i] = scores[1, i] - scores[0, i]


@borrowing_kernel
def noma_splits(geometry: Array, t: Array) -> None:
    """The t that maximises min(R₁, R_c) while the weak user has no private power."""
    for i in range(len(geometry)):
        gains = beam_gains(ordered(geometry, i))
        t[i] = min(_balanced_noma_t(gains), gains[3]) if gains[2] > 0.0 else 0.0


@borrowing_kernel
def split_streams(geometry: Array, t: Array, rates: Array, in_noma_range: Array) -> None:
    """Fill `rates` (n, 3) in the caller's user order, and mark where the paper scores t as NOMA."""
    for i in range(len(geometry)):
        gains = beam_gains(ordered(geometry, i))
        strong, weak, common = split_sinrs(gains, t[i])
        first = strong_user(geometry, i)
        rates[i, first], rates[i, 1 - first], rates[i, 2] = capacity(strong), capacity(weak), capacity(common)
        in_noma_range[i] = _is_paper_noma(gains, t[i])
