"""The two-user rate once the common beam is chosen in closed form. docs/solvers.md derives it.

What is left to choose is a *point* of four numbers. User 1 is the strong one. A user's *reach* is the SINR that it
would have for a common beam that points straight at it.
"""

import math
from typing import NamedTuple

from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar
from rsma_env._kernels.rates import chain, user_sinrs

# The faces of the problem. Each has its own rule for the private power, and only the first uses all of a point.
BOTH_PRIVATE = 0  # the users share it by the point's odds
LEVEL = 1  # they share it so that both hear the common stream equally well, as water-filling does in Lemma 1
STRONG_PRIVATE = 2  # the strong user has it all
NOMA_FACE = 3  # the same, and the strong user gets none of the common rate


class Point(NamedTuple):
    """Also a step from one point to another, or the slopes along the four numbers."""

    logit_t: float
    tilt_1: float  # of the strong user's private beam, in radians from zero-forcing
    tilt_2: float
    log_odds: float  # with which the strong user gets the private power


class Terms(NamedTuple):
    """All of a point that takes more than arithmetic."""

    t_odds: float
    sine_1: float
    cosine_1: float
    sine_2: float
    cosine_2: float
    odds: float


class Outcome(NamedTuple):
    """The objective is the lower of half the capacity of `first` (all of it for NOMA) and the capacity of `second`."""

    first: float  # the SINR that is worth R₁ + R₂ + R_c. For NOMA, R₁
    second: float  # the SINR that is worth min(R₁, R₂) + R_c. For NOMA, R_c
    share: float  # the strong user's, of the private power
    edge_ratio: float  # the strong beam's edge over the weak beam's


@scalar
def logit(share: float, rest: float) -> float:
    """log(share / rest), finite even where one of them is zero."""
    return math.log(max(share, 1e-60) / max(rest, 1e-60))


@scalar
def terms_of(x: Point) -> Terms:
    return Terms(
        math.exp(x.logit_t),
        math.sin(x.tilt_1),
        math.cos(x.tilt_1),
        math.sin(x.tilt_2),
        math.cos(x.tilt_2),
        math.exp(x.log_odds),
    )


@scalar
def common_beam(pair: Pair, reach_1: float, reach_2: float) -> tuple[float, float, float]:
    """The highest min(reach₁·|h̄₁ᴴp|², reach₂·|h̄₂ᴴp|²) of a unit beam p, and its direction along u and v."""
    _, _, c, rho = pair
    # If a user is the worse even when the beam points at it, that is the beam.
    if reach_1 * c * c >= reach_2:
        return reach_2, c, math.sqrt(rho)
    if reach_2 * c * c >= reach_1:
        return reach_1, 1.0, 0.0
    # Otherwise it lies between them, where their SINRs are equal.
    root_2 = math.sqrt(reach_2)
    along_u = root_2 * math.sqrt(rho)
    along_v = math.sqrt(reach_1) - c * root_2
    return reach_1 * reach_2 * rho / (along_u * along_u + along_v * along_v), along_u, along_v


@scalar
def _own_and_leak(pair: Pair, sine: float, cosine: float) -> tuple[float, float]:
    """The shares of their gains that its own user and the other have on a private beam of this tilt."""
    own = math.sqrt(pair.rho) * cosine + pair.c * sine
    return own * own, sine * sine


@scalar
def _private_shares(pair: Pair, face: int, t: float, odds: float, edge_1: float, edge_2: float) -> tuple[float, float]:
    if face == LEVEL:
        share = min((1.0 / pair.weak - 1.0 / pair.strong + t * edge_2) / (t * (edge_1 + edge_2)), 1.0)
        return share, 1.0 - share
    if face == BOTH_PRIVATE:
        # Weighing the odds by the edges straightens the sharp ridge that LEVEL runs along.
        whole = odds * edge_2 + edge_1
        return odds * edge_2 / whole, edge_1 / whole
    return 1.0, 0.0


@scalar
def outcome(pair: Pair, face: int, terms: Terms) -> Outcome:
    """What a point gives with its best common beam."""
    strong, weak, _, _ = pair
    power_c = 1.0 / (1.0 + terms.t_odds)
    t = terms.t_odds * power_c
    own_1, leak_1 = _own_and_leak(pair, terms.sine_1, terms.cosine_1)
    own_2, leak_2 = _own_and_leak(pair, terms.sine_2, terms.cosine_2)
    # A beam's *edge* is what it brings its own user beyond what it brings the other. It is a divisor, so never zero.
    edge_1 = abs(own_1 - leak_1) + 1e-30
    edge_2 = abs(own_2 - leak_2) + 1e-30
    share_1, share_2 = _private_shares(pair, face, t, terms.odds, edge_1, edge_2)
    power_1 = t * share_1
    power_2 = t * share_2

    private_1, reach_1 = user_sinrs((strong * power_1 * own_1, strong * power_2 * leak_2, strong * power_c))
    private_2, reach_2 = user_sinrs((weak * power_2 * own_2, weak * power_1 * leak_1, weak * power_c))
    common, _, _ = common_beam(pair, reach_1, reach_2)
    if face == NOMA_FACE:
        return Outcome(private_1, common, share_1, edge_1 / edge_2)
    helped = chain(min(private_1, private_2), common)
    total = chain(helped, max(private_1, private_2))
    return Outcome(total, helped, share_1, edge_1 / edge_2)
