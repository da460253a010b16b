"""The best design found for two users with free precoders, for each scheme."""

import math

import numpy as np

from rsma_env._kernels.beamforming.common_beam import (
    BOTH_PRIVATE,
    LEVEL,
    NOMA_FACE,
    STRONG_PRIVATE,
    Point,
    common_beam,
    logit,
    part_of,
    released,
    write_point_design,
)
from rsma_env._kernels.beamforming.designs import (
    DESIGN_SIZE,
    design_merit,
    private_beam,
    separation,
    write_split_design,
)
from rsma_env._kernels.beamforming.newton import WORK_SHAPE, climb
from rsma_env._kernels.geometry import Pair, ordered
from rsma_env._kernels.jit import kernel, scalar, subroutine
from rsma_env._kernels.power_split.rates import beam_gains, best_split
from rsma_env._types import Array

RSMA, SDMA, NOMA, MULTICAST = range(4)


@subroutine
def _write_multicast(pair: Pair, designs: Array, i: int) -> None:
    _, along_u, along_v = common_beam(pair, pair[0], pair[1])
    designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3] = 0.0, 1.0, 0.0, 0.0
    designs[i, 4] = part_of(math.atan2(along_v, along_u), separation(pair))


@subroutine
def _sdma(pair: Pair) -> tuple[float, float]:
    """The strong user's share and both beams' tilt. In the dual uplink both users arrive with one power."""
    strong, weak, c, rho = pair
    if weak == 0.0:
        return 0.5, 0.0
    arriving = weak / (1.0 + weak / strong)
    sinr = arriving * (1.0 + rho * arriving) / (1.0 + arriving)
    tilt = math.atan2(c, math.sqrt(rho) * (1.0 + arriving))  # of the MMSE beam
    own, leak = private_beam(pair, tilt)
    return min(sinr * (1.0 / strong + leak**2) / (own**2 + sinr * leak**2), 1.0), tilt


@subroutine
def _write_sdma(pair: Pair, designs: Array, i: int) -> None:
    share, tilt = _sdma(pair)
    lean = part_of(tilt, 0.5 * math.pi - separation(pair))
    designs[i, 0], designs[i, 1], designs[i, 2], designs[i, 3], designs[i, 4] = 1.0, share, lean, lean, 0.5


@subroutine
def _noma(pair: Pair, work: Array) -> Point:
    if pair[1] == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    tilt = _sdma(pair)[1]
    own, leak = private_beam(pair, tilt)
    # Start where R₁ = R_c would hold if the common beam served the weak user alone: a quadratic in t.
    private, weak = pair[0] * own**2, pair[1]
    t = 2.0 * weak / (private + weak + math.hypot(private + weak, 2.0 * leak * weak * math.sqrt(private)))
    return climb(pair, NOMA_FACE, (logit(t, 1.0 - t), tilt, 0.0, 0.0), 0.0, work)


@scalar
def _keep_if_better(pair: Pair, spare: Array, designs: Array, i: int) -> None:
    # A tie within rounding goes to the earlier design, which sends fewer streams.
    if design_merit(pair, spare, 0) > design_merit(pair, designs, i) * (1.0 + 1e-10):
        for j in range(DESIGN_SIZE):
            designs[i, j] = spare[0, j]


@subroutine
def _try_from(pair: Pair, face: int, start: Point, work: Array, spare: Array, designs: Array, i: int) -> None:
    point = climb(pair, face, start, 0.5 * math.log1p(design_merit(pair, designs, i)), work)
    write_point_design(pair, face, point, spare, 0)
    _keep_if_better(pair, spare, designs, i)


@subroutine
def _write_rsma(pair: Pair, work: Array, spare: Array, designs: Array, i: int) -> None:
    t = best_split(beam_gains(pair), False)[0]
    write_split_design(pair, t, designs, i)
    _write_multicast(pair, spare, 0)
    _keep_if_better(pair, spare, designs, i)
    _write_sdma(pair, spare, 0)
    _keep_if_better(pair, spare, designs, i)
    noma = _noma(pair, work)
    write_point_design(pair, NOMA_FACE, noma, spare, 0)
    _keep_if_better(pair, spare, designs, i)
    _try_from(pair, STRONG_PRIVATE, noma, work, spare, designs, i)
    share, tilt = _sdma(pair)
    t = min(max(t, 0.1), 0.9)
    level = climb(pair, LEVEL, (logit(t, 1.0 - t), tilt, tilt, 0.0), 0.0, work)
    _try_from(pair, BOTH_PRIVATE, released(pair, level), work, spare, designs, i)
    _try_from(pair, BOTH_PRIVATE, (2.0, tilt, tilt, logit(share, 1.0 - share)), work, spare, designs, i)


@kernel
def best_designs(geometry: Array, designs: Array, scheme: int) -> None:
    work, spare = np.empty(WORK_SHAPE), np.empty((1, DESIGN_SIZE))
    for i in range(len(geometry)):
        pair = ordered(geometry, i)
        if scheme == RSMA:
            _write_rsma(pair, work, spare, designs, i)
        elif scheme == SDMA:
            _write_sdma(pair, designs, i)
        elif scheme == NOMA:
            write_point_design(pair, NOMA_FACE, _noma(pair, work), designs, i)
        else:
            _write_multicast(pair, designs, i)
