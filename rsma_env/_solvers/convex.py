"""SCA and WMMSE: bound each rate below by a concave function that touches it, maximise, and repeat."""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rsma_env._checks import MissingExtraError
from rsma_env._model.objective import Objective
from rsma_env._solvers.iteration import CONVERGED, Stopping, best_of_starts, scheme_outcome, streams_of
from rsma_env._types import Array

try:
    import clarabel  # noqa: F401
    import cvxpy as cp
except ImportError as error:
    raise MissingExtraError("The methods 'sca' and 'wmmse' need cvxpy and Clarabel.", "solvers") from error

_MARGIN = 1e-6  # in bit/s/Hz above each minimum rate, for the convex solver meets constraints only so well


def _as_real(row: Array) -> Array:
    """The matrix that takes [Re p, Im p] to the real and imaginary part of row·p."""
    return np.array([np.concatenate([row.real, -row.imag]), np.concatenate([row.imag, row.real])])


class _Link:
    """One stream at one receiver, whose rate in nats `bound` stays below."""

    def __init__(self, method: str, precoders: cp.Variable, user: int, stream: int, heard: list[int]) -> None:
        """`stream` and `heard`, the interfering streams, are rows of `precoders`."""
        self._is_sca, self._user, self._stream, self._heard = method == "sca", user, stream, heard
        self._filter = cp.Parameter((2, precoders.shape[1]))
        self._numbers = cp.Parameter(3)
        rate_now, target, constant = (self._numbers[i : i + 1] for i in range(3))
        wanted = self._filter @ precoders[stream]
        interference = cp.sum_squares(self._filter @ precoders[heard].T) if heard else 0.0
        if self._is_sca:
            self._slope = cp.Parameter(precoders.shape[1])
            self.bound = rate_now + cp.log(constant + self._slope @ precoders[stream] - interference)
        else:
            error = cp.sum_squares(wanted - cp.hstack([target, 0.0]))
            self.bound = rate_now + constant - error - interference

    def touch(self, channels: Array, precoders: Array) -> None:
        """Make the bound exact at `precoders`. All terms are scaled to be near 1 there, at any SNR."""
        row = channels[self._user].conj()
        amplitude = row @ precoders[self._stream]
        noise = 1.0 + (np.abs(precoders[self._heard] @ row) ** 2).sum()
        weight = 1.0 + abs(amplitude) ** 2 / noise  # 1 + SINR, which is also 1 / MMSE
        gain = amplitude.conjugate() / (noise * np.sqrt(weight))
        self._filter.value = matrix = _as_real(gain * row)
        if self._is_sca:
            self._slope.value = 2.0 * matrix[0] / np.sqrt(weight)
        constant = (1.0 / weight if self._is_sca else 1.0) - abs(gain) ** 2
        self._numbers.value = np.array([np.log(weight), np.sqrt(weight), constant])


class _Subproblem:
    """The convex step for one set of streams and one size, built once and solved again with new parameters."""

    def __init__(self, method: str, scheme: str, aim: str, sent: tuple[bool, ...], antennas: int) -> None:
        """`aim` is an objective, or "shortfall"."""
        users = len(sent) - 1
        self._weights, self._minima = cp.Parameter(users, nonneg=True), cp.Parameter(users)
        owners = [user for user in range(users) if sent[user]]
        rows = list(range(len(owners)))
        self._precoders = precoders = cp.Variable((sum(sent), 2 * antennas))
        private = {
            user: _Link(method, precoders, user, row, rows[:row] + rows[row + 1 :]) for row, user in enumerate(owners)
        }
        common = [_Link(method, precoders, user, len(rows), rows) for user in range(users) if sent[-1]]
        self._links = [*private.values(), *common]

        constraints = [cp.norm(precoders, "fro") <= 1.0]
        if aim == "max_min":
            goal = cp.Variable()
            if scheme == "rsma":
                shares = cp.Variable(users, nonneg=True)
                constraints += [private[user].bound + shares[user] >= goal for user in owners]
                constraints += [link.bound >= cp.sum(shares) for link in common]
            else:
                constraints += [link.bound >= goal for link in self._links]
        else:
            rates, shares = cp.Variable(users), cp.Variable(users, nonneg=True)
            for user in range(users):
                constraints.append(rates[user] <= shares[user] + (private[user].bound if sent[user] else 0.0))
            constraints += [link.bound >= cp.sum(shares) for link in common] or [shares == 0.0]
            if scheme == "noma":
                constraints.append(shares[owners] == 0.0)
            if aim == "shortfall":
                goal = -cp.sum(cp.pos(self._minima - rates))
            else:
                goal = self._weights @ rates
                constraints.append(rates >= self._minima)
        self._problem = cp.Problem(cp.Maximize(goal), constraints)

    def aim_at(self, weights: Array, minima: Array) -> None:
        # The bound on a fading stream's rate dips below zero, which a minimum of zero must not forbid.
        self._weights.value, self._minima.value = weights, np.where(minima > 0.0, minima * np.log(2.0), -1.0)

    def step(self, channels: Array, precoders: Array) -> Array:
        for link in self._links:
            link.touch(channels, precoders)
        with warnings.catch_warnings():
            # An inaccurate step is still a step: its rate is recomputed before it is accepted.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # A warm start would let one channel's result depend on the channel before it.
            self._problem.solve(solver=cp.CLARABEL, warm_start=False)
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise cp.SolverError(f"the convex step is {self._problem.status}")
        real, imaginary = np.split(self._precoders.value, 2, axis=1)
        return (real + 1j * imaginary) / np.linalg.norm(self._precoders.value)


@lru_cache(maxsize=64)
def _subproblem(thread: int, method: str, scheme: str, aim: str, sent: tuple[bool, ...], antennas: int) -> _Subproblem:
    """Parameters are state, so each thread has its own problems."""
    return _Subproblem(method, scheme, aim, sent, antennas)


def _iterate(
    method: str, channels: Array, objective: Objective, scheme: str, stopping: Stopping, precoders: Array
) -> tuple[Array, str]:
    """While there is a shortfall the steps reduce it. After that they raise the value and keep the minima."""
    sent = streams_of(channels, scheme)
    value, shortfall = scheme_outcome(channels, precoders, scheme, objective)
    for iteration in range(1, stopping.max_iterations + 1):
        aim = "shortfall" if shortfall > 0.0 else "sum_rate" if objective.sum_rate else "max_min"
        subproblem = _subproblem(threading.get_ident(), method, scheme, aim, tuple(sent.tolist()), channels.shape[1])
        margin = 2.0 * _MARGIN if aim == "shortfall" else _MARGIN
        subproblem.aim_at(objective.weights[0], objective.minima[0] + margin * (objective.minima[0] > 0.0))
        following = np.zeros_like(precoders)
        try:
            following[sent] = subproblem.step(channels, precoders[sent])
        except cp.SolverError as error:
            return precoders, f"failed at iteration {iteration}: {str(error).partition('. ')[0]}"
        before = -shortfall if aim == "shortfall" else value
        value, shortfall = scheme_outcome(channels, following, scheme, objective)
        after = -shortfall if aim == "shortfall" else value
        if aim != "shortfall" and shortfall > 0.0:
            return precoders, f"failed at iteration {iteration}: an inaccurate step broke a minimum rate"
        if stopping.is_met(abs(before), abs(after)):
            return (following if after >= before else precoders), CONVERGED
        if not after > before:
            return precoders, f"failed at iteration {iteration}: an inaccurate step lowered the rate"
        precoders = following
    return precoders, stopping.exhausted


def solve_convex(
    method: str, channels: Array, objective: Objective, scheme: str, stopping: Stopping
) -> tuple[Array, str]:
    if objective.sum_rate:
        objective = replace(objective, weights=objective.weights / objective.weights.max())
    iterate = partial(_iterate, method, channels, objective, scheme, stopping)
    return best_of_starts(iterate, channels, scheme, objective)
