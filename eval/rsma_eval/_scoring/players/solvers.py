"""Solvers for free precoders as policies: the fast one by default, and slow ones when they are asked for."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsma_env import Reference, Slots, SolverBaseline, Task, usable_cpus
from rsma_env import _checks as checks
from rsma_env._types import Array
from rsma_eval._scoring.players.player import Outcome, Player, Policy
from rsma_eval._wording import opening, the

_METHODS = ("fast", "sca", "wmmse", "gpi")
_SCHEMES = ("sdma", "noma", "multicast")
NAMES = (*_METHODS, *(f"{method}-{scheme}" for method in _METHODS if method != "gpi" for scheme in _SCHEMES))
_WORKERS_PAY_S = 6.0  # below this, starting processes takes longer than it saves
_PIECE_S = 1.0
_TIMED_SLOTS = 2  # a slow solver plays so many first, which tells how to divide the rest
_WORTH_A_HINT_S = 30.0
_log = logging.getLogger("rsma_eval")


class Solved(NamedTuple):
    outcome: Outcome
    unconverged: int
    seconds: float


def _solve_piece(solver: SolverBaseline, slots: Slots) -> Solved:
    solver.warm_up(slots)
    started = time.perf_counter()
    found = solver.solve(slots)
    seconds = time.perf_counter() - started
    marks = found.status[~found.converged].tolist()
    unconverged = sum("not converged" in mark or "failed" in mark for mark in marks)  # a shortfall has its own column
    return Solved(solver.outcome(slots, found), unconverged, seconds)


def _rows(slots: Slots, start: int, stop: int) -> Slots:
    return {name: values[start:stop] for name, values in slots.items()}


@dataclass(kw_only=True)
class SolverPlayer(Player):
    """After a failure it plays zeros, and the evaluation leaves it out."""

    solver: SolverBaseline
    planned: int  # slots in the whole evaluation
    unconverged: int = 0
    seconds: float = 0.0
    ahead: list[tuple[Slots, Future[Solved]]] = field(default_factory=list)

    @property
    def is_slow(self) -> bool:
        return self.solver.method != "fast"

    def begin_on(self, slots: Slots, pool: Executor) -> None:
        """Start on slots that will be played soon. The fast solver needs no interpreter, so it runs beside the rest."""
        if not self.is_slow and not self.failure:
            self.ahead.append((slots, pool.submit(_solve_piece, self.solver, slots)))

    def _at_once(self, slots: Slots) -> Solved:
        if self.ahead and self.ahead[0][0] is slots:
            _, begun = self.ahead.pop(0)
            return begun.result()
        return _solve_piece(self.solver, slots)

    def _hint_at_time(self, seconds: float, cpus: int) -> None:
        if seconds > _WORTH_A_HINT_S:
            _log.warning(
                "%s will take roughly %.0f min for %s slots on %d cores. --episodes N (episodes=N) shortens the run.",
                self.reference.label,
                max(seconds / 60.0, 1.0),
                f"{self.planned:,}",
                cpus,
            )

    def _in_pieces(self, slots: Slots) -> Iterator[Solved]:
        from joblib import Parallel, delayed

        is_first_batch = not self.decisions
        yield _solve_piece(self.solver, _rows(slots, 0, _TIMED_SLOTS))

        seconds_each = self.seconds / self.decisions  # `play` has counted that piece by now
        seconds_in_all = seconds_each * self.planned
        cpus = usable_cpus()
        if is_first_batch:
            self._hint_at_time(seconds_in_all / cpus, cpus)

        count = len(slots["snr_db"])
        step = max(min(int(_PIECE_S / seconds_each), count // (4 * cpus)), 1)
        pieces = (_rows(slots, start, start + step) for start in range(_TIMED_SLOTS, count, step))
        jobs = cpus if seconds_in_all > _WORKERS_PAY_S else 1
        yield from Parallel(jobs, return_as="generator")(delayed(_solve_piece)(self.solver, one) for one in pieces)

    def _pieces(self, slots: Slots) -> Iterator[Solved]:
        if self.failure:
            return
        if self.is_slow:
            yield from self._in_pieces(slots)
        else:
            yield self._at_once(slots)

    def play(self, slots: Slots) -> tuple[Array | None, Outcome]:
        count = len(slots["snr_db"])
        values = np.zeros(count)
        events = {name: np.zeros(count) for name in self.solver.events if name in self.task.events}
        done = 0
        try:
            for piece in self._pieces(slots):
                size = len(piece.outcome["value"])
                rows = slice(done, done + size)
                values[rows] = piece.outcome["value"]
                for name, amounts in events.items():
                    amounts[rows] = piece.outcome[name]
                done = rows.stop
                self.decisions += size
                self.seconds += piece.seconds
                self.unconverged += piece.unconverged
                self.tick(size)
        except Exception as error:  # hours of the others' work must not go with it
            self.failure = f"{type(error).__name__}: {' '.join(str(error).split())}"
        self.tick(count - done)
        return None, {self.task.measure.key: values} | events

    def decision_seconds(self, slots: Slots) -> float:
        return self.seconds / max(self.decisions, 1)

    def remarks(self) -> list[str]:
        name = self.reference.label
        if self.unconverged:
            return [
                f"{name} did not converge on {self.unconverged:,} of {self.decisions:,} slots, "
                "which count with the best that it reached."
            ]
        if self.is_slow:
            return [f"{name} converged on all {self.decisions:,} slots."]
        return []


def checked_names(baselines: Any) -> list[str]:
    names = [baselines] if isinstance(baselines, str) else baselines
    if not isinstance(names, Sequence):
        raise checks.InputError(f"baselines must be a list of names, such as ['sca'], got {checks.show(baselines)}.")
    return list(dict.fromkeys(checks.choice("Each baseline", name, NAMES) for name in names))


def _solver(name: str, task: Task) -> SolverBaseline | None:
    method, _, scheme = name.partition("-")
    return None if task.has_state else task.solver_baseline(method, scheme or "rsma")


def refusal(name: str, task: Task) -> str:
    """Why the solver does not apply to the task, or nothing."""
    solver = _solver(name, task)
    if solver is None:
        return f"The baseline {name!r} does not apply to this task, whose measure is not that of a solver on one slot."
    try:
        solver.check(task.source.num_users)
    except checks.InputError as error:
        return f"The baseline {name!r} does not apply here. {error}"
    return ""


def _lacking_schemes(task: Task) -> list[str]:
    """Those that the task's own references do not optimise."""
    if _solver("fast", task) is None:
        return []  # without building the references again
    schemes = []
    if "optimised_sdma" not in task.all_references:
        schemes.append("sdma")
    if task.source.num_users == 2:
        schemes.append("noma")
    if "best_found" not in task.references():  # that of `all_references` may be a search over the actions
        schemes.append("rsma")
    return schemes


def _remark(task: Task) -> str:
    """What holds for all the solvers, so one of them says it."""
    choice = "t on fixed beams" if tuple(task.action_names) == ("t",) else "of the task's actions"
    bounds = [one for one in task.all_references.values() if one.is_bound and one.act]
    reason = f"is the best {choice}, which is why free precoders can be above 100%."
    remarks = [f"{opening(the(one.label))} {reason}" for one in bounds]
    if task.source.has_estimate:
        remarks.append("The solvers trust the estimate.")
    return " ".join(remarks)


def solver_policies(task: Task, names: Sequence[str], slots: int) -> list[Policy]:
    """The optimised schemes that the task's own references lack, then the solvers of `names`."""
    schemes = _lacking_schemes(task)
    speaker = "optimised_rsma" if "rsma" in schemes else next(iter(names), None)
    entries = [(f"optimised_{scheme}", f"optimised {scheme.upper()}", f"fast-{scheme}") for scheme in schemes]
    entries += [(name, name, name) for name in names]

    policies = []
    for key, label, name in entries:
        solver = _solver(name, task)
        if solver is None:  # a task may offer only some schemes
            continue
        remark = _remark(task) if key == speaker else ""
        if solver.ignores_the_link:
            label = f"{name} (ideal link)"
            remark = (
                f"{remark} {name} solves for the ideal link at the whole budget, and is scored on this one.".strip()
            )
        reference = Reference(label, value=lambda _: np.empty(0), remark=remark)
        policies.append(Policy(label, "baseline", [SolverPlayer(task, reference, solver=solver, planned=slots)], key))
    return policies
