"""The two-user rate once the common beam is chosen in closed form. docs/solvers.md derives it.

What is left is a *point* of four numbers: logit t, the strong and the weak private beam's tilt from zero-forcing,
and the log-odds with which the users share the private power.
"""

import math

from rsma_env._kernels.beamforming.designs import private_beam, separation
from rsma_env._kernels.geometry import Pair
from rsma_env._kernels.jit import scalar, subroutine
from rsma_env._kernels.rates import chain, nats, user_sinrs
from rsma_env._types import Array

# Faces of the problem. LEVEL shares the private power so that both users hear the common stream equally well,
# as water-filling does in Lemma 1. On the last two the weak user has no private power.
BOTH_PRIVATE, LEVEL, STRONG_PRIVATE, NOMA_FACE = range(4)
FREE_NUMBERS = (4, 3, 2, 2)  # how many of a point's numbers count on each face

Point = tuple[float, float, float, float]


@scalar
def logit(share: float, rest: float) -> float:
    return math.log(max(share, 1e-60) / max(rest, 1e-60))


@scalar
def _shares(log_odds: float) -> tuple[float, float]:
    odds = math.exp(log_odds)
    return odds / (1.0 + odds), 1.0 / (1.0 + odds)


@scalar
def _edge(own: float, leak: float) -> float:
    """What a beam brings its own user beyond what it brings the other."""
    return abs(own**2 - leak**2) + 1e-30


@scalar
def common_beam(pair: Pair, reach_1: float, reach_2: float) -> tuple[float, float, float]:
    """The highest min(reach₁·|h̄₁ᴴp|², reach₂·|h̄₂ᴴp|²) of a unit beam p, and its direction along u and v."""
    _, _, c, rho = pair
    if reach_1 * c * c >= reach_2:
        return reach_2, c, math.sqrt(rho)
    if reach_2 * c * c >= reach_1:
        return reach_1, 1.0, 0.0
    along_u = math.sqrt(reach_2 * rho)
    along_v = math.sqrt(reach_1) - c * math.sqrt(reach_2)
    return reach_1 * reach_2 * rho / (along_u**2 + along_v**2), along_u, along_v


@subroutine
def _sinrs(pair: Pair, face: int, point: Point) -> tuple[float, ...]:
    """The two private SINRs, the common SINR, the strong user's share and the common beam's direction."""
    strong, weak = pair[0], pair[1]
    t, power_c = _shares(point[0])
    own_1, leak_1 = private_beam(pair, point[1])
    share_1, share_2, own_2, leak_2 = 1.0, 0.0, 0.0, 0.0
    if face in (BOTH_PRIVATE, LEVEL):
        own_2, leak_2 = private_beam(pair, point[2])
        edge_1, edge_2 = _edge(own_1, leak_1), _edge(own_2, leak_2)
        if face == LEVEL:
            share_1 = min(((1.0 / weak - 1.0 / strong) / t + edge_2) / (edge_1 + edge_2), 1.0)
            share_2 = 1.0 - share_1
        else:
            # Weighing the odds by the edges straightens the sharp ridge that LEVEL runs along.
            odds = math.exp(point[3]) * edge_2
            share_1, share_2 = odds / (odds + edge_1), edge_1 / (odds + edge_1)
    power_1, power_2 = t * share_1, t * share_2
    private_1, reach_1 = user_sinrs((strong * power_1 * own_1**2, strong * power_2 * leak_2**2, strong * power_c))
    private_2, reach_2 = user_sinrs((weak * power_2 * own_2**2, weak * power_1 * leak_1**2, weak * power_c))
    common, along_u, along_v = common_beam(pair, reach_1, reach_2)
    return private_1, private_2, common, share_1, along_u, along_v


@subroutine
def limits(pair: Pair, face: int, point: Point) -> tuple[float, float]:
    """Two smooth rates, in nats, of which the lower is the objective."""
    private_1, private_2, common, _, _, _ = _sinrs(pair, face, point)
    if face == NOMA_FACE:
        return nats(private_1), nats(common)
    helped = nats(chain(min(private_1, private_2), common))
    return 0.5 * (helped + nats(max(private_1, private_2))), helped


@subroutine
def released(pair: Pair, point: Point) -> Point:
    """A point of the face LEVEL as a start on BOTH_PRIVATE, where the weak user's beam must have some power."""
    share = _sinrs(pair, LEVEL, point)[3]
    own_1, leak_1 = private_beam(pair, point[1])
    own_2, leak_2 = private_beam(pair, point[2])
    log_odds = logit(share * _edge(own_1, leak_1), (1.0 - share) * _edge(own_2, leak_2))
    return point[0], point[1], point[2], log_odds if share < 1.0 else 2.0


@scalar
def part_of(angle: float, whole: float) -> float:
    return min(max(angle / whole, 0.0), 1.0) if whole > 0.0 else 0.0


@subroutine
def write_point_design(pair: Pair, face: int, point: Point, designs: Array, i: int) -> None:
    phi = separation(pair)
    _, _, _, share, along_u, along_v = _sinrs(pair, face, point)
    designs[i, 0] = _shares(point[0])[0]
    designs[i, 1] = share
    # A beam's sign does not matter, so tilts repeat every π.
    designs[i, 2] = part_of((point[1] + 0.25 * math.pi) % math.pi - 0.25 * math.pi, 0.5 * math.pi - phi)
    designs[i, 3] = part_of((point[2] + 0.25 * math.pi) % math.pi - 0.25 * math.pi, 0.5 * math.pi - phi)
    designs[i, 4] = part_of(math.atan2(along_v, along_u), phi)
