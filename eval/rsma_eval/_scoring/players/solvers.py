"""Solvers for free precoders as policies: the fast one by default, and slow ones when they are asked for."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from rsma_env import Reference, Slots, Task, score, solve, usable_cpus
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._scoring.players.player import Outcome, Player, Policy

_METHODS, _SCHEMES = ("fast", "sca", "wmmse", "gpi"), ("sdma", "noma", "multicast")
NAMES = (*_METHODS, *(f"{method}-{scheme}" for method in _METHODS[:3] for scheme in _SCHEMES))
_WORKERS_PAY_S = 6.0  # below this, starting processes takes longer than it saves
_PIECE_S = 1.0
_WORTH_A_HINT_S = 30.0
_FIXED_BEAMS = "The {} is the best {}, which is why free precoders can be above 100%."
_log = logging.getLogger("rsma_eval")


class Problem(NamedTuple):
    method: str
    scheme: str
    arguments: Mapping[str, Any]

    @property
    def is_slow(self) -> bool:
        return self.method != "fast"


class Solved(NamedTuple):
    values: Array
    shortfalls: Array
    unconverged: int
    seconds: float


def _on_true_channels(problem: Problem, known: Array, channels: Array, precoders: Array) -> tuple[Array, Array]:
    """In NOMA the common stream stays the message of the user who seemed the weaker."""
    scored = score(channels, precoders, **problem.arguments)
    if problem.scheme != "noma":
        return scored.value, scored.shortfall
    is_second_weak = np.linalg.norm(known[:, 1], axis=-1) <= np.linalg.norm(known[:, 0], axis=-1)
    rates = scored.private_rates + np.column_stack([~is_second_weak, is_second_weak]) * scored.common_rate[:, None]
    if problem.arguments.get("objective", "max_min") == "max_min":
        return rates.min(-1), scored.shortfall
    weights, minima = (problem.arguments.get(name) for name in ("weights", "min_rates"))
    lacks = np.zeros_like(rates) if minima is None else (minima - rates).clip(min=0.0)
    return (rates if weights is None else rates * weights).sum(-1), lacks.sum(-1)


@cache
def _warm_up(method: str, scheme: str, objective: str, users: int, antennas: int) -> None:
    """Loading kernels and building a convex problem are no part of a decision's time."""
    channels = np.exp(1j * np.arange(users * antennas, dtype=np.int64) ** 2).reshape(users, antennas)
    solve(channels, 0.0, method, scheme, objective, max_iterations=1).value  # noqa: B018


def _solve_piece(problem: Problem, known: Array, channels: Array | None, snr_db: Array) -> Solved:
    """`channels` are the true ones, if the transmitter knows others."""
    _warm_up(problem.method, problem.scheme, problem.arguments.get("objective", "max_min"), *known.shape[1:])
    started = time.perf_counter()
    found = solve(known, snr_db, problem.method, problem.scheme, **problem.arguments)
    seconds = time.perf_counter() - started
    marks = found.status[~found.converged].tolist()
    unconverged = sum("not converged" in mark or "failed" in mark for mark in marks)  # a shortfall has its own column
    if channels is None:
        return Solved(found.value, found.shortfall, unconverged, seconds)
    return Solved(*_on_true_channels(problem, known, channels, found.precoders), unconverged, seconds)


@dataclass
class SolverPlayer(Player):
    """After a failure it plays zeros, and the evaluation leaves it out."""

    problem: Problem = Problem("fast", "rsma", {})  # noqa: RUF009
    planned: int = 0  # slots in the whole evaluation
    unconverged: int = 0
    seconds: float = 0.0
    ahead: list[tuple[Slots, Future[Solved]]] = field(default_factory=list)

    @property
    def is_slow(self) -> bool:
        return self.problem.is_slow

    def _arguments(self, slots: Slots, start: int = 0, stop: int | None = None) -> tuple[Any, ...]:
        known = self.task.source.known
        channels = None if known == "channels" else slots["channels"][start:stop]
        return self.problem, slots[known][start:stop], channels, slots["snr_db"][start:stop]

    def begin_on(self, slots: Slots, pool: Executor) -> None:
        """Start on slots that will be played soon. The fast solver needs no interpreter, so it runs beside the rest."""
        if not self.problem.is_slow and not self.failure:
            self.ahead.append((slots, pool.submit(_solve_piece, *self._arguments(slots))))

    def _pieces(self, slots: Slots) -> Iterator[Solved]:
        count, arguments = len(slots["snr_db"]), partial(self._arguments, slots)
        if not self.problem.is_slow:
            is_begun = self.ahead and self.ahead[0][0] is slots
            yield self.ahead.pop(0)[1].result() if is_begun else _solve_piece(*arguments())
            return
        is_first, start = not self.decisions, min(2, count)
        yield _solve_piece(*arguments(0, start))
        each, cpus = self.seconds / self.decisions, usable_cpus()
        if is_first and (total := each * self.planned / cpus) > _WORTH_A_HINT_S:
            _log.warning(
                "%s will take roughly %.0f min for %s slots on %d cores. --episodes N (episodes=N) shortens the run.",
                self.reference.label, max(total / 60.0, 1.0), f"{self.planned:,}", cpus,
            )  # fmt: skip
        from joblib import Parallel, delayed

        step, jobs = (
            max(min(int(_PIECE_S / each), count // (4 * cpus)), 1),
            cpus if each * self.planned > _WORKERS_PAY_S else 1,
        )
        pieces = (delayed(_solve_piece)(*arguments(first, first + step)) for first in range(start, count, step))
        yield from Parallel(jobs, return_as="generator")(pieces)

    def play(self, slots: Slots) -> tuple[Array | None, Outcome]:
        count, done = len(slots["snr_db"]), 0
        values, shortfalls = np.zeros((2, count))
        try:
            for piece in () if self.failure else self._pieces(slots):
                rows = slice(done, done := done + len(piece.values))
                values[rows], shortfalls[rows] = piece.values, piece.shortfalls
                self.decisions, self.seconds = self.decisions + len(piece.values), self.seconds + piece.seconds
                self.unconverged += piece.unconverged
                self.tick(len(piece.values))
        except Exception as error:  # hours of the others' work must not go with it
            self.failure = f"{type(error).__name__}: {' '.join(str(error).split())}"
        self.tick(count - done)
        return None, {self.task.measure.key: values} | (
            {"shortfall": shortfalls} if "shortfall" in self.task.events else {}
        )

    def decision_seconds(self, slots: Slots) -> float:
        return self.seconds / max(self.decisions, 1)

    def remarks(self) -> list[str]:
        name = self.reference.label
        if self.unconverged:
            return [
                f"{name} did not converge on {self.unconverged:,} of {self.decisions:,} slots, "
                "which count with the best that it reached."
            ]
        return [f"{name} converged on all {self.decisions:,} slots."] * self.problem.is_slow


def checked_names(baselines: Any) -> list[str]:
    names = [baselines] if isinstance(baselines, str) else baselines
    if not isinstance(names, Sequence):
        raise checks.InputError(f"baselines must be a list of names, such as ['sca'], got {checks.show(baselines)}.")
    return list(dict.fromkeys(checks.choice("Each baseline", name, NAMES) for name in names))


def _problem(name: str, task: Task) -> Problem:
    method, _, scheme = name.partition("-")
    return Problem(method, scheme or "rsma", dict(task.solver_arguments or {}))


def refusal(name: str, task: Task) -> str:
    """Why the solver does not apply to the task, or nothing."""
    if task.solver_arguments is None or task.has_state:
        return f"The baseline {name!r} does not apply to this task, whose measure is not that of a solver on one slot."
    problem = _problem(name, task)
    try:
        solve(np.zeros((0, task.source.num_users, 1)), 0.0, problem.method, problem.scheme, **problem.arguments)
    except checks.InputError as error:
        return f"The baseline {name!r} does not apply here. {error}"
    return ""


def solver_policies(task: Task, names: Sequence[str], slots: int) -> list[Policy]:
    """The optimised schemes that the task's own references lack, then the solvers of `names`."""
    labels, own = {}, task.all_references
    if task.solver_arguments is not None and not task.has_state:
        schemes = {
            "sdma": "optimised_sdma" not in own,
            "noma": task.source.num_users == 2,
            "rsma": "best_found" not in task.references(),  # that of `own` may be a search over the actions
        }
        labels = {f"optimised_{one}": (f"optimised {one.upper()}", f"fast-{one}") for one in schemes if schemes[one]}
    policies, choice = [], "t on fixed beams" if tuple(task.action_names) == ("t",) else "of the task's actions"
    for key, (label, name) in (labels | {name: (name, name) for name in names}).items():
        remarks = [_FIXED_BEAMS.format(one.label, choice) for one in own.values() if one.is_bound and one.act]
        remarks += ["The solvers trust the estimate."] * (task.source.known != "channels")
        is_speaker = key == "optimised_rsma" or (key in names[:1] and "optimised_rsma" not in labels)
        reference = Reference(label, value=lambda _: np.empty(0), remark=" ".join(remarks) if is_speaker else "")
        player = SolverPlayer(task, reference, problem=_problem(name, task), planned=slots)
        policies.append(Policy(label, "baseline", [player], key))
    return policies
