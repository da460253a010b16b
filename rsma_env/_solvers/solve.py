"""One entry point for all solvers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._model.allocation import Allocation
from rsma_env._model.batch import Batch
from rsma_env._solvers.fast import SCHEMES, solve_pairs
from rsma_env._solvers.gpi import solve_gpi
from rsma_env._solvers.iteration import CONVERGED, Stopping
from rsma_env._types import Array

METHODS = ("fast", "sca", "wmmse", "gpi")
MAX_USERS = 64


class _IteratedAllocation(Allocation):
    _negligible = 1e-4  # an iteration lets a stream fade, and never switches it off

    def __init__(self, batch: Batch, precoders: Array, status: list[str], noma: bool) -> None:
        self._batch, self._precoders = batch, precoders
        self._unshared = np.full(batch.size, noma)
        self.status = batch.restore(np.array(status, dtype=str))


def _solve_each(batch: Batch, solver: Callable[[Array], tuple[Array, str]], noma: bool) -> Allocation:
    channels, amplitudes = batch.channels(), 10.0 ** (batch.snr_db / 20.0)
    count, users, antennas = channels.shape
    precoders, status = np.zeros((count, users + 1, antennas), np.complex128), [CONVERGED] * count
    for i in np.flatnonzero(channels.any(-1).all(-1)):  # with an all-zero user, no precoder beats silence
        # Power outside the channels' span reaches nobody, so the problem has at most `users` dimensions.
        basis, reduced = np.linalg.qr(channels[i].T) if antennas > users else (np.eye(antennas), channels[i].T)
        found, status[i] = solver(reduced.T * amplitudes[i])
        precoders[i] = amplitudes[i] * found @ basis.T
    return _IteratedAllocation(batch, precoders, status, noma)


def solve(
    channels: ArrayLike,
    snr_db: ArrayLike,
    method: str = "fast",
    scheme: str = "rsma",
    *,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Allocation:
    """The best precoders found for the max-min-fair rate under the power budget. They are not proven optimal.

    Rates are recomputed from the returned precoders. Where a solver fails or runs out of iterations, `status`
    says so and the allocation is the best that it had reached.

    Args:
        channels: complex, (..., users, antennas). "fast" and "noma" take two users, the others any number.
        snr_db: transmit power over noise power. It broadcasts with the channels' leading axes.
        method: "fast" (compiled, never below `oracle` for "rsma"); "sca" or "wmmse" (the extra "solvers");
            "gpi" (for "rsma" only).
        scheme: "rsma"; "sdma" (no common stream); "multicast" (only that); "noma" (the weak user's message is
            the common stream, scored min(R₁, R_c)).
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
    if users != 2 and (method == "fast" or scheme == "noma"):
        raise checks.InputError(
            f"{'NOMA' if scheme == 'noma' else 'The fast solver'} takes 2 users, got channels of shape {given.shape}. "
            "The methods 'sca', 'wmmse' and 'gpi' take any number, except for NOMA."
        )
    batch = Batch(given, snr_db, any_users=True)
    if method == "fast":
        return solve_pairs(batch, scheme)
    batch.check_gains()
    if method == "gpi":
        return _solve_each(batch, partial(solve_gpi, stopping=stopping), noma=False)
    from rsma_env._solvers.convex import solve_convex

    return _solve_each(batch, partial(solve_convex, method, scheme=scheme, stopping=stopping), scheme == "noma")
