"""One entry point for all solvers."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.multi_user.ascent import MAX_STEPS
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch, PerChannel
from rsma_env._model.link import Link, checked_link
from rsma_env._model.objective import MAX_FAST_USERS, MAX_USERS, OBJECTIVES, Objective, checked_problem
from rsma_env._model.score import PrecoderAllocation
from rsma_env._solvers.fast import SCHEMES, solve_pairs
from rsma_env._solvers.gpi import solve_gpi
from rsma_env._solvers.iteration import CONVERGED, Stopping
from rsma_env._solvers.multi_user import best_found_precoders
from rsma_env._types import Array

METHODS = ("fast", "sca", "wmmse", "gpi")

OneChannelSolver = Callable[[Array, Objective], tuple[Array, str]]  # gives the precoders and the status


class SolvedAllocation(PrecoderAllocation):
    _negligible = 1e-4  # an iteration lets a stream fade, and never switches it off

    def __init__(self, batch: Batch, precoders: Array, objective: Objective, status: list[str], noma: bool) -> None:
        super().__init__(batch, precoders, objective, noma)
        self._solver_status = status

    @cached_property
    def status(self) -> PerChannel:
        status = list(self._solver_status)
        shortfalls = np.ravel(self.shortfall)
        for i in np.flatnonzero(shortfalls):
            unmet = f"minimum rates not met: short by {shortfalls[i]:.3g} bit/s/Hz"
            status[i] = unmet if status[i] == CONVERGED else f"{unmet}; {status[i]}"
        return self._batch.restore(np.array(status, dtype=str))


def _solve_each(batch: Batch, objective: Objective, solver: OneChannelSolver) -> tuple[Array, list[str]]:
    """By a `solver` that takes one channel, at a power budget of 1."""
    channels = batch.channels()
    amplitudes = 10.0 ** (batch.snr_db / 20.0)
    count, users, antennas = channels.shape
    precoders = np.zeros((count, users + 1, antennas), np.complex128)
    status = [CONVERGED] * count
    reachable = channels.any(-1)
    # On the other channels no precoder beats silence.
    for i in np.flatnonzero(reachable.any(-1) if objective.sum_rate else reachable.all(-1)):
        # Power outside the channels' span reaches nobody, so the problem has at most `users` dimensions.
        basis, reduced = np.linalg.qr(channels[i].T) if antennas > users else (np.eye(antennas), channels[i].T)
        found, status[i] = solver(reduced.T * amplitudes[i], objective.take(slice(i, i + 1)))
        precoders[i] = amplitudes[i] * found @ basis.T
    return precoders, status


def ascent_status(finished: Array) -> list[str]:
    return [CONVERGED if has_ended else f"not converged after {MAX_STEPS} steps" for has_ended in finished]


def check_sizes(shape: tuple[int, ...], method: str, scheme: str) -> None:
    users = checks.integer("The number of users", shape[-2], 1, MAX_USERS)
    if users != 2 and scheme == "noma":
        raise checks.InputError(f"NOMA takes 2 users, got channels of shape {shape}.")
    if users > MAX_FAST_USERS and method == "fast":
        raise checks.InputError(
            f"The fast solver takes up to {MAX_FAST_USERS} users, got channels of shape {shape}, read as "
            f"(..., users, antennas). The methods 'sca', 'wmmse' and 'gpi' take up to {MAX_USERS}."
        )


def _check_goal(method: str, objective: str, link: Link) -> None:
    checks.choice(f"The objective for {method!r}", objective, ("max_min",) if method == "gpi" else OBJECTIVES)
    if method != "fast" and (link.is_lossy or objective == "energy_efficiency"):
        raise checks.InputError(
            f"The method {method!r} knows only the ideal link: no sic_error, no blocklength and no "
            "'energy_efficiency'. Use the method 'fast', or solve without the link and `score` the precoders on it."
        )


def _iterative_solver(method: str, scheme: str, stopping: Stopping) -> OneChannelSolver:
    if method == "gpi":
        return lambda channel, _: solve_gpi(channel, stopping)
    from rsma_env._solvers.convex import solve_convex  # it needs an extra

    return partial(solve_convex, method, scheme=scheme, stopping=stopping)


def solve(
    channels: ArrayLike,
    snr_db: ArrayLike,
    method: str = "fast",
    scheme: str = "rsma",
    objective: str = "max_min",
    weights: ArrayLike | None = None,
    min_rates: ArrayLike | None = None,
    *,
    link: Link | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Allocation:
    """The best precoders found for the objective under the power budget. They are not proven optimal.

    Rates are recomputed from the returned precoders. Where a solver fails or runs out of iterations, `status`
    says so and the allocation is the best that it had reached. Where it cannot meet the minimum rates, `status`
    says that, and the allocation has the least `shortfall` found.

    Args:
        channels: complex, (..., users, antennas). "fast" takes up to 16 users, the others 64, and "noma" two.
        snr_db: transmit power over noise power, in dB. It broadcasts with the channels' leading axes.
        method: "fast" (compiled, and for "rsma" never below `oracle` or another scheme); "sca" or "wmmse" (the
            extra "solvers"); "gpi" (for "rsma" and "max_min" only).
        scheme: "rsma"; "sdma" (no common stream); "multicast" (only that); "noma" (the weak user's message is
            the common stream, of which the strong user gets no share).
        objective: "max_min"; "sum_rate", the weighted sum of the users' rates; or "energy_efficiency", that sum over
            the power that the link draws, for "fast" only. It alone leaves power unspent.
        weights: (..., users), not for "max_min". The default is 1.
        min_rates: (..., users) in bit/s/Hz, not for "max_min". The default is 0.
        link: imperfect cancellation, short packets and the power that is drawn. The default is the ideal link, the
            only one that "sca", "wmmse" and "gpi" know.
        tolerance: "sca", "wmmse" and "gpi" stop when an iteration changes the rate by less, in bit/s/Hz
            (relative, below a rate of 1).
        max_iterations: the most that those three methods take.

    Returns:
        An `Allocation`, with the objective's `value`.

    Raises:
        InputError: if the method does not take the scheme, the objective, the link or so many users.

    Example:
        >>> import rsma_env
        >>> channels = [[1.0, 0.0], [0.6, 0.4j]]  # two users, two antennas
        >>> for scheme in "rsma", "sdma":
        ...     print(f"{scheme}: {rsma_env.solve(channels, snr_db=20, scheme=scheme).value:.2f} bit/s/Hz")
        rsma: 4.07 bit/s/Hz
        sdma: 3.61 bit/s/Hz
    """
    checks.choice("method", method, METHODS)
    checks.choice(f"The scheme for {method!r}", scheme, ("rsma",) if method == "gpi" else SCHEMES)
    stopping = Stopping(
        tolerance=checks.number("tolerance", tolerance, 1e-12, 1.0),
        max_iterations=checks.integer("max_iterations", max_iterations, 1, 10**6),
    )
    given = checks.channel_array("channels", channels, any_users=True)
    link = checked_link(link)
    check_sizes(given.shape, method, scheme)
    _check_goal(method, objective, link)

    is_plain_pair = given.shape[-2] == 2 and objective == "max_min" and weights is None and min_rates is None
    if method == "fast" and is_plain_pair and not link.is_lossy:
        return solve_pairs(Batch(given, snr_db), scheme)

    batch, goal = checked_problem(given, snr_db, objective, weights, min_rates, link)
    batch.check_gains()
    if method == "fast":
        precoders, finished = best_found_precoders(batch.channels(), batch.snr_db, goal, scheme)
        status = ascent_status(finished)
    else:
        precoders, status = _solve_each(batch, goal, _iterative_solver(method, scheme, stopping))
    return SolvedAllocation(batch, precoders, goal, status, scheme == "noma")
