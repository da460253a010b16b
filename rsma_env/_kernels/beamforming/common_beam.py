"""The two-user rate once the common beam is chosen in closed form. docs/solvers.md derives it.

What is left is a *point* of four numbers: logit t, the strong and the weak private beam's tilt from zero-forcing,
and the log-odds with which the users share the private power.
"""

import math

from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar
from rsma_env._kernels.rates import chain, user_sinrs

# Faces of the problem. LEVEL shares the private power so that both users hear the common stream equally well,
# as water-filling does in Lemma 1. On the last two the weak user has no private power.
BOTH_PRIVATE, LEVEL, STRONG_PRIVATE, NOMA_FACE = range(4)

Point = tuple[float, float, float, float]
# All that takes more than arithmetic: the odds of t, each tilt's sine and cosine, and the users' odds.
Terms = tuple[float, float, float, float, float, float]


@scalar
def logit(share: float, rest: float) -> float:
    return math.log(max(share, 1e-60) / max(rest, 1e-60))


@scalar
def terms_of(x: Point) -> Terms:
    return math.exp(x[0]), math.sin(x[1]), math.cos(x[1]), math.sin(x[2]), math.cos(x[2]), math.exp(x[3])


@scalar
def common_beam(pair: Pair, reach_1: float, reach_2: float) -> tuple[float, float, float]:
    """The highest min(reach₁·|h̄₁ᴴp|², reach₂·|h̄₂ᴴp|²) of a unit beam p, and its direction along u and v."""
    _, _, c, rho = pair
    if reach_1 * c * c >= reach_2:
        return reach_2, c, math.sqrt(rho)
    if reach_2 * c * c >= reach_1:
        return reach_1, 1.0, 0.0
    root_2 = math.sqrt(reach_2)
    along_u, along_v = root_2 * math.sqrt(rho), math.sqrt(reach_1) - c * root_2
    return reach_1 * reach_2 * rho / (along_u * along_u + along_v * along_v), along_u, along_v


@scalar
def outcome(pair: Pair, face: int, terms: Terms) -> tuple[float, ...]:
    """Two smooth SINRs, the strong user's share, the ratio of the edges, and the common beam's direction.

    The objective is the lower of the second SINR's capacity and half the first's (all of it for NOMA). A beam's
    *edge* is what it brings its own user beyond what it brings the other.
    """
    strong, weak, c, rho = pair
    t_odds, leak_1, cosine_1, leak_2, cosine_2, odds = terms
    power_c = 1.0 / (1.0 + t_odds)
    t = t_odds * power_c
    own_1, own_2 = math.sqrt(rho) * cosine_1 + c * leak_1, math.sqrt(rho) * cosine_2 + c * leak_2
    own_1, own_2, leak_1, leak_2 = own_1 * own_1, own_2 * own_2, leak_1 * leak_1, leak_2 * leak_2
    edge_1, edge_2 = abs(own_1 - leak_1) + 1e-30, abs(own_2 - leak_2) + 1e-30
    share_1, share_2 = 1.0, 0.0
    if face == LEVEL:
        share_1 = min((1.0 / weak - 1.0 / strong + t * edge_2) / (t * (edge_1 + edge_2)), 1.0)
        share_2 = 1.0 - share_1
    elif face == BOTH_PRIVATE:
        # Weighing the odds by the edges straightens the sharp ridge that LEVEL runs along.
        whole = odds * edge_2 + edge_1
        share_1, share_2 = odds * edge_2 / whole, edge_1 / whole
    power_1, power_2 = t * share_1, t * share_2
    private_1, reach_1 = user_sinrs((strong * power_1 * own_1, strong * power_2 * leak_2, strong * power_c))
    private_2, reach_2 = user_sinrs((weak * power_2 * own_2, weak * power_1 * leak_1, weak * power_c))
    second, along_u, along_v = common_beam(pair, reach_1, reach_2)
    first = private_1
    if face != NOMA_FACE:
        second = chain(min(private_1, private_2), second)
        first = chain(second, max(private_1, private_2))
    return first, second, share_1, edge_1 / edge_2, along_u, along_v
