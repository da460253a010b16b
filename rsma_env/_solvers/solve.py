"""One entry point for all solvers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.multi_user.ascent import MAX_STEPS
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._model.objective import MAX_FAST_USERS, MAX_USERS, OBJECTIVES, Objective, checked_problem, checked_terms
from rsma_env._model.score import PrecoderAllocation
from rsma_env._solvers.fast import SCHEMES, solve_pairs
from rsma_env._solvers.gpi import solve_gpi
from rsma_env._solvers.iteration import CONVERGED, Stopping
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._types import Array

METHODS = ("fast", "sca", "wmmse", "gpi")


class _SolvedAllocation(PrecoderAllocation):
    _negligible = 1e-4  # an iteration lets a stream fade, and never switches it off

    def __init__(self, batch: Batch, precoders: Array, objective: Objective, status: list[str], noma: bool) -> None:
        super().__init__(batch, precoders, objective, noma)
        shortfalls = np.ravel(self.shortfall)
        for i in np.flatnonzero(shortfalls):
            unmet = f"minimum rates not met: short by {shortfalls[i]:.3g} bit/s/Hz"
            status[i] = unmet if status[i] == CONVERGED else f"{unmet}; {status[i]}"
        self.status = batch.restore(np.array(status, dtype=str))


def _solve_each(
    batch: Batch, objective: Objective, solver: Callable[[Array, Objective], tuple[Array, str]]
) -> tuple[Array, list[str]]:
    channels, amplitudes = batch.channels(), 10.0 ** (batch.snr_db / 20.0)
    count, users, antennas = channels.shape
    precoders, status = np.zeros((count, users + 1, antennas), np.complex128), [CONVERGED] * count
    reachable = channels.any(-1)
    # On the other channels no precoder beats silence.
    for i in np.flatnonzero(reachable.any(-1) if objective.sum_rate else reachable.all(-1)):
        # Power outside the channels' span reaches nobody, so the problem has at most `users` dimensions.
        basis, reduced = np.linalg.qr(channels[i].T) if antennas > users else (np.eye(antennas), channels[i].T)
        found, status[i] = solver(reduced.T * amplitudes[i], objective.take([i]))
        precoders[i] = amplitudes[i] * found @ basis.T
    return precoders, status


def solve(
    channels: ArrayLike,
    snr_db: ArrayLike,
    method: str = "fast",
    scheme: str = "rsma",
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
    *,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Allocation:
    """The best precoders found for the objective under the power budget. They are not proven optimal.

    Rates are recomputed from the returned precoders. Where a solver fails or runs out of iterations, `status`
    says so and the allocation is the best that it had reached. Where it cannot meet the minimum rates, `status`
    says that, and the allocation has the least `shortfall` found.

    Args:
        channels: complex, (..., users, antennas). "fast" takes up to 16 users, and "noma" two.
        snr_db: transmit power over noise power. It broadcasts with the channels' leading axes.
        method: "fast" (compiled, and for "rsma" never below `oracle` or another scheme); "sca" or "wmmse" (the
            extra "solvers"); "gpi" (for "rsma" and "max_min" only).
        scheme: "rsma"; "sdma" (no common stream); "multicast" (only that); "noma" (the weak user's message is
            the common stream, of which the strong user gets no share).
        objective: "max_min", or "sum_rate" for the weighted sum of the users' rates.
        weights: (..., users), for "sum_rate". The default is 1.
        min_rates: (..., users) in bit/s/Hz, for "sum_rate". The default is 0.
        tolerance: "sca", "wmmse" and "gpi" stop when an iteration changes the rate by less, in bit/s/Hz
            (relative, below a rate of 1).
        max_iterations: for the same three methods.
    """
    checks.choice("method", method, METHODS)
    checks.choice(f"The scheme for {method!r}", scheme, ("rsma",) if method == "gpi" else SCHEMES)
    stopping = Stopping(
        checks.number("tolerance", tolerance, 1e-12, 1.0), checks.integer("max_iterations", max_iterations, 1, 10**6)
    )
    given = checks.channel_array("channels", channels, any_users=True)
    users = checks.integer("The number of users", given.shape[-2], 1, MAX_USERS)
    if users != 2 and scheme == "noma":
        raise checks.InputError(f"NOMA takes 2 users, got channels of shape {given.shape}.")
    if users > MAX_FAST_USERS and method == "fast":
        raise checks.InputError(
            f"The fast solver takes up to {MAX_FAST_USERS} users, got channels of shape {given.shape}, read as "
            f"(..., users, antennas). The methods 'sca', 'wmmse' and 'gpi' take up to {MAX_USERS}."
        )
    checks.choice(f"The objective for {method!r}", objective, ("max_min",) if method == "gpi" else OBJECTIVES)
    if method == "fast" and users == 2 and objective == "max_min":
        if weights is not None or min_rates is not None:
            checked_terms(objective, weights, min_rates, users)  # which refuses them
        return solve_pairs(Batch(given, snr_db), scheme)
    batch, goal = checked_problem(given, snr_db, objective, weights, min_rates)
    batch.check_gains()
    if method == "fast":
        precoders, finished = best_found_precoders(batch.channels(), batch.snr_db, goal, scheme)
        status = [CONVERGED if ended else f"not converged after {MAX_STEPS} steps" for ended in finished]
    elif method == "gpi":
        precoders, status = _solve_each(batch, goal, lambda channel, _: solve_gpi(channel, stopping))
    else:
        from rsma_env._solvers.convex import solve_convex

        precoders, status = _solve_each(batch, goal, partial(solve_convex, method, scheme=scheme, stopping=stopping))
    return _SolvedAllocation(batch, precoders, goal, status, scheme == "noma")
