"""The entry points of the joint solver."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.link import Link, stream_powers
from rsma_env._model.objective import MAX_FAST_USERS, checked_problem
from rsma_env._model.surface import (
    checked_links,
    checked_phase_bits,
    flat_links,
    leading_shapes,
    quantised,
    warn_if_weak,
    with_phases,
)
from rsma_env._progress import counted
from rsma_env._solvers.fast import SCHEMES
from rsma_env._solvers.solve import SolvedAllocation, ascent_status, check_sizes
from rsma_env._solvers.surface.continuous import best_continuous
from rsma_env._solvers.surface.designs import Designs, SurfaceProblem
from rsma_env._solvers.surface.quantised import best_quantised
from rsma_env._types import Array

_ENTRIES_AT_ONCE = 2**18  # users times antennas times elements. It bounds the memory, and takes a few seconds
_FEWEST_AT_ONCE = 16  # so that every thread has work
# Received SNRs. Above the first, nulls are so sharp that an ascent hardly moves the phases.
_STALLING_DB = 50.0
_EASY_DB = 30.0


def _searched(problem: SurfaceProblem, bits: int | None, known: Designs | None) -> Designs:
    if bits is None:
        return best_continuous(problem, known)
    return best_quantised(problem, bits, best_continuous(problem, None).phases, known)


def _received_db(problem: SurfaceProblem) -> Array:
    """The users' mean SNR at the aligned phases."""
    links = problem.links
    gains = stream_powers(links.channels(links.aligned_phases())).mean(1)
    return problem.snr_db + 10.0 * np.log10(np.maximum(gains, np.finfo(float).tiny))


def _best_of_scheme(problem: SurfaceProblem, bits: int | None, known: Designs | None = None) -> Designs:
    """At a very high SNR, the best phases of a moderate one are a candidate."""
    best = _searched(problem, bits, known)
    received_db = _received_db(problem)
    rows = np.flatnonzero(received_db > _STALLING_DB)
    if not len(rows):
        return best
    part = problem.take(rows)
    easier = replace(part, snr_db=part.snr_db - received_db[rows] + _EASY_DB)
    return best.with_better(part.solved(_searched(easier, bits, None).phases), rows)


def _best_of_part(problem: SurfaceProblem, bits: int | None) -> Designs:
    """SDMA's result is a candidate for RSMA, which is then never below it."""
    sdma = _best_of_scheme(replace(problem, scheme="sdma"), bits) if problem.scheme == "rsma" else None
    best = _best_of_scheme(problem, bits, sdma)
    return best._replace(phases=quantised(best.phases, bits))


def _parts(problem: SurfaceProblem) -> list[Array]:
    """Samples with minimum rates get more starts. They go apart, so that no result depends on its batch."""
    step = max(_ENTRIES_AT_ONCE // problem.links.entries, _FEWEST_AT_ONCE)
    has_minima = problem.objective.minima.any(1)
    kinds = (np.flatnonzero(has_minima), np.flatnonzero(~has_minima))
    return [rows[first : first + step] for rows in kinds for first in range(0, len(rows), step)]


def best_found_designs(problem: SurfaceProblem, bits: int | None) -> Designs:
    count, users, antennas = problem.links.direct.shape
    precoders = np.empty((count, users + 1, antennas), np.complex128)
    best = Designs(np.empty((count, problem.links.elements)), precoders, np.empty(count), np.empty(count, dtype=bool))
    for rows in counted(_parts(problem), "", "parts"):
        for whole, part in zip(best, _best_of_part(problem.take(rows), bits), strict=True):
            whole[rows] = part
    return best


def solve_ris(
    direct: ArrayLike,
    incident: ArrayLike,
    reflected: ArrayLike,
    snr_db: ArrayLike,
    scheme: str = "rsma",
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
    phase_bits: int | None = None,
    *,
    link: Link | None = None,
) -> Allocation:
    """The best phases and precoders found for a reconfigurable surface. They are not proven optimal.

    The result is never below that of `aligned_phases` with the fast solver's precoders, and for "rsma" never below
    that of "sdma". Its rates are recomputed on the channels that its `phases` make. Leading axes broadcast.

    Args:
        direct: complex, (..., users, antennas), for up to 16 users. Zeros if it is blocked.
        incident: complex, (..., elements, antennas), from the base station to up to 1,024 elements.
        reflected: complex, (..., users, elements), from the surface to the users.
        snr_db: transmit power over noise power, in dB.
        scheme: "rsma", "sdma", "multicast" or "noma", as in `solve`.
        objective: "max_min", "sum_rate" or "energy_efficiency", as in `solve`.
        weights: (..., users), not for "max_min". The default is 1.
        min_rates: (..., users) in bit/s/Hz, not for "max_min". The default is 0.
        phase_bits: b from 1 to 8, for phases that are multiples of 2π/2ᵇ. None allows any.
        link: imperfect cancellation, short packets and the power that is drawn. The default is the ideal link.

    Returns:
        An `Allocation` with `phases`, (..., elements) in radians.

    Example:
        >>> import rsma_env
        >>> direct, incident, reflected = [[1.0]], [[1.0], [1.0j]], [[0.5, -0.5]]  # one user, one antenna, two elements
        >>> best = rsma_env.solve_ris(direct, incident, reflected, snr_db=10)
        >>> print(f"{best.value:.2f}")  # all three paths add up in phase: log₂(1 + 10·2²)
        5.36
    """
    checks.choice("scheme", scheme, SCHEMES)
    bits = checked_phase_bits(phase_bits)
    arrays = checked_links(direct, incident, reflected)
    checks.integer("The number of users", arrays["direct"].shape[-2], 1, MAX_FAST_USERS)
    check_sizes(arrays["direct"].shape, "fast", scheme)
    batch, goal = checked_problem(
        arrays["direct"], snr_db, objective, weights, min_rates, link, **leading_shapes(arrays)
    )
    links = flat_links(arrays, batch.shape)
    Batch(links.largest_channels(), batch.snr_db, True).check_gains()
    warn_if_weak(links)

    best = best_found_designs(SurfaceProblem(links, batch.snr_db, goal, scheme), bits)
    channels = links.channels(best.phases).reshape(batch.shape + links.direct.shape[1:])
    made = Batch(channels, batch.restore(batch.snr_db), True)
    allocation = SolvedAllocation(made, best.precoders, goal, ascent_status(best.finished), scheme == "noma")
    return with_phases(allocation, best.phases)
