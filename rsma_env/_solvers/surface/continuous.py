"""The search for phases of any value.

The aligned phases with the fast solver's precoders come first. Joint ascents follow, from there and from a few other
starts, and each gives up once it is unlikely to beat the best so far. At last the fast solver and a patient ascent take
turns on the winner, since the former can change who is served.
"""

import numpy as np

from rsma_env._kernels.multi_user.ascent import MAX_STEPS
from rsma_env._kernels.surface.ascent import Effort
from rsma_env._model.link import spent_share
from rsma_env._solvers.surface.designs import Designs, SurfaceProblem
from rsma_env._solvers.surface.starts import Starts

# More steps and patience, and more starts, miss fewer optima and take longer.
_ROUGH = Effort(steps=300, tolerance=1e-4, patience=60.0)
_FINE = Effort(steps=MAX_STEPS, tolerance=3e-6, patience=0.0)
_TURNS = 3


def _start_count(problem: SurfaceProblem) -> int:
    objective = problem.objective
    if problem.scheme == "sdma" and not objective.sum_rate:
        return 1  # there is hardly more than one optimum
    if objective.link.is_lossy or objective.minima.any():  # all samples of a part have minima, or none
        return 12
    return 6


def _with_other_users(problem: SurfaceProblem, starts: Starts, best: Designs) -> Designs:
    """A sum rate has an optimum for almost every set of served users."""
    ranks = starts.promising_ranks
    if problem.scheme == "sdma":  # whose result RSMA starts with
        for rank in ranks:
            best = best.with_better(problem.climbed(*starts.for_one_user(rank), _ROUGH, best.merits))
    for rank in reversed(ranks):
        best = best.with_better(problem.climbed(*starts.next_to(best, rank), _ROUGH, best.merits))
    return best


def _with_either_as_the_strong(problem: SurfaceProblem, starts: Starts, best: Designs) -> Designs:
    """An ascent of NOMA keeps the users' roles, and the surface can make either the stronger."""
    for rank in starts.promising_ranks:
        start = problem.solved(starts.aligned_to(rank))
        best = best.with_better(start)
        best = best.with_better(problem.climbed(start.phases, start.precoders, _ROUGH, best.merits))
    return best


def _polished(problem: SurfaceProblem, best: Designs) -> Designs:
    rows = np.arange(len(best.merits))
    for _ in range(_TURNS):
        part = problem.take(rows)
        before = best.take(rows)
        climbed = part.climbed(before.phases, before.precoders, _FINE)
        best.finished[rows] = climbed.finished
        best = best.with_better(climbed, rows)

        solved = part.solved(best.phases[rows])
        is_open = solved.is_clearly_above(best.merits[rows])
        best = best.with_better(solved, rows)
        rows = rows[is_open]
        if not len(rows):
            break
    return best


def best_continuous(problem: SurfaceProblem, known: Designs | None) -> Designs:
    """Never below the aligned phases, nor below the designs `known`."""
    aligned = problem.solved(problem.links.aligned_phases())
    best = aligned if known is None else aligned.with_better(known)
    spent = spent_share(aligned.precoders, problem.snr_db)
    spent = np.where(problem.objective.is_efficiency & (spent > 0.0), spent, 1.0)

    starts = Starts(problem, spent)
    for number in range(_start_count(problem)):
        rivals = best.merits if number else None
        best = best.with_better(problem.climbed(*starts.anywhere(number), _ROUGH, rivals))
    best = best.with_better(problem.climbed(aligned.phases, aligned.precoders, _ROUGH, best.merits))
    if problem.objective.sum_rate and problem.scheme in ("rsma", "sdma"):
        best = _with_other_users(problem, starts, best)
    if problem.scheme == "noma":
        best = _with_either_as_the_strong(problem, starts, best)
    return _polished(problem, best)
