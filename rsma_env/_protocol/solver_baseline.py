"""A solver for free precoders, as a policy that agents are set beside."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from rsma_env._model.allocation import Allocation
from rsma_env._model.objective import checked_problem
from rsma_env._model.score import score
from rsma_env._solvers.solve import solve
from rsma_env._types import Array, Slots


@cache
def _warm_up(method: str, scheme: str, objective: str, users: int, antennas: int) -> None:
    channels = np.exp(1j * np.arange(users * antennas, dtype=np.int64) ** 2).reshape(users, antennas)
    solve(channels, 0.0, method, scheme, objective, max_iterations=1).value  # noqa: B018


@dataclass(frozen=True)
class SolverBaseline:
    """`rsma_env.solve` on what the transmitter knows, scored on the true channels. `Task.solver_baseline` gives one.

    A slow solver runs in other processes, so this holds plain values and no task. Subclass it to solve another
    problem than the one that is scored.

    Args:
        method, scheme: as in `solve`.
        arguments: its further arguments, such as the objective.
        known: the entry of the slots that is solved for.
    """

    method: str
    scheme: str
    arguments: Mapping[str, Any]
    known: str = "channels"

    events: ClassVar[tuple[str, ...]] = ("shortfall",)  # what `outcome` gives beside the value

    def check(self, num_users: int) -> None:
        """Raise an `InputError` if the method cannot take this problem."""
        solve(np.zeros((0, num_users, 1)), 0.0, self.method, self.scheme, **self.arguments)

    def warm_up(self, slots: Slots) -> None:
        """Load kernels and build a convex problem, which are no part of a decision's time."""
        _warm_up(self.method, self.scheme, self._objective, *slots[self.known].shape[1:])

    def solve(self, slots: Slots) -> Allocation:
        """The decision, which is timed."""
        return solve(slots[self.known], slots["snr_db"], self.method, self.scheme, **self.arguments)

    def outcome(self, slots: Slots, found: Allocation) -> dict[str, Array]:
        """What the decision earns: "value", the task's measure, and each of `events`, all (count,)."""
        if self.known == "channels":
            return {"value": found.value, "shortfall": found.shortfall}
        scored = score(slots["channels"], found.precoders, **self.arguments)
        if self.scheme == "noma":
            return self._noma_outcome(slots, scored)
        return {"value": scored.value, "shortfall": scored.shortfall}

    @property
    def _objective(self) -> str:
        return self.arguments.get("objective", "max_min")

    def _noma_outcome(self, slots: Slots, scored: Allocation) -> dict[str, Array]:
        """The common stream stays the message of the user who seemed the weaker, so nothing is left to share."""
        seen_gains = np.linalg.norm(slots[self.known], axis=-1)
        weaker = np.where(seen_gains[:, 1] <= seen_gains[:, 0], 1, 0)
        rates = np.column_stack([scored.private_rates, np.zeros(len(weaker))])
        rates[np.arange(len(weaker)), weaker] += scored.common_rate

        weights = self.arguments.get("weights")
        min_rates = self.arguments.get("min_rates")
        _, goal = checked_problem(slots["channels"], 0.0, self._objective, weights, min_rates, None)
        values, shortfalls = goal.values(rates)
        return {"value": values, "shortfall": shortfalls}
