"""SCA and WMMSE: bound each rate below by a concave function that touches it, maximise, and repeat.

The bounds are exact at the present precoders, so no step lowers the objective. The methods differ only in the bound:

- SCA replaces the SINR, |hᴴp|² / (noise + interference), by its tangent, and keeps the logarithm.
- WMMSE fixes the MMSE receiver and the weight w = 1 / MMSE. The rate is then at least log w + 1 − w·MSE.

cvxpy sees a precoder as the real vector [Re p, Im p], and rates in nats.
"""

import threading
import warnings
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from rsma_env._checks import MissingExtraError
from rsma_env._model.objective import Objective
from rsma_env._solvers.iteration import CONVERGED, Result, Stopping, best_of_starts, scheme_outcome, streams_of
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
        self._is_sca = method == "sca"
        self._user = user
        self._stream = stream
        self._heard = heard
        self._filter = cp.Parameter((2, precoders.shape[1]))  # the channel, then the MMSE receiver, then √weight
        self._numbers = cp.Parameter(3)  # in one parameter, since cvxpy takes time for each that is set
        rate_now, target, constant = (self._numbers[i : i + 1] for i in range(3))
        interference = cp.sum_squares(self._filter @ precoders[heard].T) if heard else 0.0
        if self._is_sca:
            self._slope = cp.Parameter(precoders.shape[1])
            self.bound = rate_now + cp.log(constant + self._slope @ precoders[stream] - interference)
        else:
            wanted = self._filter @ precoders[stream]
            error = cp.sum_squares(wanted - cp.hstack([target, 0.0]))
            self.bound = rate_now + constant - error - interference

    def touch(self, channels: Array, precoders: Array) -> None:
        """Make the bound exact at `precoders`. All terms are scaled to be near 1 there, at any SNR."""
        row = channels[self._user].conj()
        amplitude = row @ precoders[self._stream]
        noise = 1.0 + (np.abs(precoders[self._heard] @ row) ** 2).sum()  # with the interference
        weight = 1.0 + abs(amplitude) ** 2 / noise  # 1 + SINR, which is also 1 / MMSE
        target = np.sqrt(weight)
        gain = amplitude.conjugate() / (noise * target)
        matrix = _as_real(gain * row)
        self._filter.value = matrix
        if self._is_sca:
            real_part, _ = matrix
            self._slope.value = 2.0 * real_part / target
            constant = 1.0 / weight - abs(gain) ** 2
        else:
            constant = 1.0 - abs(gain) ** 2
        self._numbers.value = np.array([np.log(weight), target, constant])


class _Subproblem:
    """The convex step for one set of streams and one size, built once and solved again with new parameters."""

    def __init__(self, method: str, scheme: str, aim: str, sent: tuple[bool, ...], antennas: int) -> None:
        """`aim` is an objective, or "shortfall". `sent` is the mask of `streams_of`."""
        self._users = len(sent) - 1
        self._weights = cp.Parameter(self._users, nonneg=True)
        self._minima = cp.Parameter(self._users)
        self._precoders = cp.Variable((sum(sent), 2 * antennas))  # a row for each stream that is sent

        owners = [user for user in range(self._users) if sent[user]]
        private_rows = list(range(len(owners)))
        self._private: dict[int, _Link] = {}
        for row, user in enumerate(owners):
            others = [other for other in private_rows if other != row]
            self._private[user] = _Link(method, self._precoders, user, row, others)
        self._common: list[_Link] = []
        if sent[-1]:
            row = len(private_rows)
            self._common = [_Link(method, self._precoders, user, row, private_rows) for user in range(self._users)]
        self._links = [*self._private.values(), *self._common]

        goal, constraints = self._max_min(scheme) if aim == "max_min" else self._sum_or_shortfall(scheme, aim)
        budget = cp.norm(self._precoders, "fro") <= 1.0
        self._problem = cp.Problem(cp.Maximize(goal), [budget, *constraints])

    def _max_min(self, scheme: str) -> tuple[cp.Expression, list[cp.Constraint]]:
        lowest = cp.Variable()
        if scheme != "rsma":  # each link then carries all of a user's rate
            return lowest, [link.bound >= lowest for link in self._links]
        shares = cp.Variable(self._users, nonneg=True)
        constraints = [link.bound + shares[user] >= lowest for user, link in self._private.items()]
        constraints += [link.bound >= cp.sum(shares) for link in self._common]
        return lowest, constraints

    def _sum_or_shortfall(self, scheme: str, aim: str) -> tuple[cp.Expression, list[cp.Constraint]]:
        rates = cp.Variable(self._users)
        shares = cp.Variable(self._users, nonneg=True)
        constraints = []
        for user in range(self._users):
            private_rate = self._private[user].bound if user in self._private else 0.0
            constraints.append(rates[user] <= shares[user] + private_rate)
        if self._common:
            constraints += [link.bound >= cp.sum(shares) for link in self._common]
        else:
            constraints.append(shares == 0.0)
        if scheme == "noma":  # the user with a private stream gets no share
            constraints.append(shares[list(self._private)] == 0.0)
        if aim == "shortfall":
            return -cp.sum(cp.pos(self._minima - rates)), constraints
        return self._weights @ rates, [*constraints, rates >= self._minima]

    def aim_at(self, weights: Array, minima: Array) -> None:
        """`minima` are in bit/s/Hz."""
        self._weights.value = weights
        # The bound on a fading stream's rate dips below zero, which a minimum of zero must not forbid.
        self._minima.value = np.where(minima > 0.0, minima * np.log(2.0), -1.0)

    def step(self, channels: Array, precoders: Array) -> Array:
        """The next precoders of the streams that are sent, at the full budget."""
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


def _next_precoders(method: str, channels: Array, objective: Objective, scheme: str, aim: str, now: Array) -> Array:
    sent = streams_of(channels, scheme)
    subproblem = _subproblem(threading.get_ident(), method, scheme, aim, tuple(sent.tolist()), channels.shape[1])
    # Removing a shortfall aims higher, so that the steps after it start within their constraints.
    margin = 2.0 * _MARGIN if aim == "shortfall" else _MARGIN
    minima = objective.minima[0]
    subproblem.aim_at(objective.weights[0], np.where(minima > 0.0, minima + margin, minima))
    following = np.zeros_like(now)
    following[sent] = subproblem.step(channels, now[sent])
    return following


def _iterate(
    method: str, channels: Array, objective: Objective, scheme: str, stopping: Stopping, precoders: Array
) -> Result:
    """While there is a shortfall the steps reduce it. After that they raise the value and keep the minima."""
    final_aim = "sum_rate" if objective.sum_rate else "max_min"
    value, shortfall = scheme_outcome(channels, precoders, scheme, objective)
    for iteration in range(1, stopping.max_iterations + 1):
        failed = f"failed at iteration {iteration}"
        was_short = shortfall > 0.0
        aim = "shortfall" if was_short else final_aim
        try:
            following = _next_precoders(method, channels, objective, scheme, aim, precoders)
        except cp.SolverError as error:
            first_sentence, _, _ = str(error).partition(". ")
            return Result(precoders, f"{failed}: {first_sentence}")

        before = -shortfall if was_short else value
        value, shortfall = scheme_outcome(channels, following, scheme, objective)
        after = -shortfall if was_short else value
        if shortfall > 0.0 and not was_short:
            return Result(precoders, f"{failed}: an inaccurate step broke a minimum rate")
        if stopping.is_met(abs(before), abs(after)):
            return Result(following if after >= before else precoders, CONVERGED)
        if not after > before:
            return Result(precoders, f"{failed}: an inaccurate step lowered the rate")
        precoders = following
    return Result(precoders, stopping.exhausted)


def solve_convex(method: str, channels: Array, objective: Objective, scheme: str, stopping: Stopping) -> Result:
    """`method` is "sca" or "wmmse", and `objective` has the one row of this channel."""
    if objective.sum_rate:
        objective = replace(objective, weights=objective.weights / objective.weights.max())
    iterate = partial(_iterate, method, channels, objective, scheme, stopping)
    return best_of_starts(iterate, channels, scheme, objective)
