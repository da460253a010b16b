"""The search for phases on a grid.

From a few roundings, each element in turn tries its neighbouring levels. A try is judged only after the precoders have
followed it, since at a high SNR any change of the channels first breaks their nulls.
"""

import numpy as np

from rsma_env._kernels.surface.ascent import Effort
from rsma_env._model.surface import TURN, quantised
from rsma_env._solvers.surface.designs import Designs, SurfaceProblem
from rsma_env._solvers.surface.starts import Starts
from rsma_env._types import Array

_FOLLOWING = Effort(steps=60, tolerance=1e-5, patience=6.0)
_SWEEPS = 6
# By the bits: how many ways the best continuous phases are rounded, each after a turn by a part of a level.
_ROUNDINGS = {1: 4, 2: 2}


def _swept(problem: SurfaceProblem, start: Designs, bits: int) -> Designs:
    """One try at each neighbouring level of each element."""
    links = problem.links
    level = TURN / 2**bits
    phases = start.phases.copy()
    channels = links.channels(phases)
    no_phases = np.zeros((len(phases), 0))
    best = start._replace(phases=no_phases)

    for n in range(links.elements):
        path = links.reflected[:, :, n, None] * links.incident[:, None, n]
        for shift in (level,) if bits == 1 else (level, -level):
            change = np.exp(1j * (phases[:, n] + shift)) - np.exp(1j * phases[:, n])
            moved = channels + change[:, None, None] * path
            tried = problem.with_channels(moved).climbed(no_phases, best.precoders, _FOLLOWING, best.merits)
            is_better = tried.merits > best.merits
            phases[is_better, n] += shift
            channels[is_better] = moved[is_better]
            best = best.with_better(tried)
    return problem.judged(quantised(phases, bits), best.precoders, np.ones(len(phases), dtype=bool))


def _improved(problem: SurfaceProblem, best: Designs, bits: int) -> Designs:
    """Sweeps and the fast solver take turns, until neither helps."""
    rows = np.arange(len(best.merits))
    for _ in range(_SWEEPS):
        part = problem.take(rows)
        before = best.take(rows)
        swept = _swept(part, before, bits)
        swept = swept.with_better(part.solved(swept.phases))
        best = best.with_better(swept, rows)
        rows = rows[swept.is_clearly_above(before.merits)]
        if not len(rows):
            break
    return best


def _with_single_users(problem: SurfaceProblem, best: Designs, bits: int) -> Designs:
    """A coarse grid may suit another user than free phases do, and no single element's change leads there."""
    starts = Starts(problem, np.ones(len(best.merits)))
    before = best.merits
    for rank in starts.promising_ranks:
        best = best.with_better(problem.solved(quantised(starts.aligned_to(rank), bits)))
    rows = np.flatnonzero(best.is_clearly_above(before))
    if not len(rows):
        return best
    return best.with_better(_improved(problem.take(rows), best.take(rows), bits), rows)


def best_quantised(problem: SurfaceProblem, bits: int, continuous: Array, known: Designs | None) -> Designs:
    """Never below the rounded aligned phases, nor below the designs `known`. `continuous` are good free phases."""
    aligned = problem.solved(quantised(problem.links.aligned_phases(), bits))
    best = _improved(problem, aligned if known is None else aligned.with_better(known), bits)
    roundings = _ROUNDINGS.get(bits, 1)
    for number in range(roundings):
        shift = ((number + 0.5) / roundings - 0.5) * TURN / 2**bits
        best = best.with_better(_improved(problem, problem.solved(quantised(continuous + shift, bits)), bits))
    return _with_single_users(problem, best, bits) if problem.objective.sum_rate else best
