"""A solver for free precoders, as a policy that agents are set beside."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np

from rsma_env._model.allocation import Allocation
from rsma_env._model.link import Link, checked_link
from rsma_env._model.objective import checked_problem
from rsma_env._model.score import score
from rsma_env._solvers.solve import solve
from rsma_env._types import Array, Slots


@cache
def _warm_up(method: str, scheme: str, objective: str, link: Link | None, users: int, antennas: int) -> None:
    channels = np.exp(1j * np.arange(users * antennas, dtype=np.int64) ** 2).reshape(users, antennas)
    solve(channels, 0.0, method, scheme, objective, link=link, max_iterations=1).value  # noqa: B018


@dataclass(frozen=True)
class SolverBaseline:
    """`rsma_env.solve` on what the transmitter knows, scored on the true channels. `Task.solver_baseline` gives one.

    The methods that know only the ideal link solve for that one, and are scored on the link in `arguments`.
    A slow solver runs in other processes, so this holds plain values and no task. Subclass it to solve another
    problem than the one that is scored.

    Args:
        method: as in `solve`.
        scheme: as in `solve`.
        arguments: its further arguments, such as the objective.
        known: the entry of the slots that is solved for, "channels" or "estimate".
    """

    method: str
    scheme: str
    arguments: Mapping[str, Any]
    known: str = "channels"

    events: ClassVar[tuple[str, ...]] = ("shortfall",)
    """The keys that `outcome` gives beside the value."""

    @property
    def ignores_the_link(self) -> bool:
        """Whether it plans for perfect cancellation, Shannon's rates and the whole budget, though they do not hold."""
        is_real = checked_link(self.arguments.get("link")).is_lossy or self._objective == "energy_efficiency"
        return is_real and self.method != "fast"

    def check(self, num_users: int) -> None:
        """Raise an `InputError` if the method cannot take this problem with `num_users` users."""
        solve(np.zeros((0, num_users, 1)), 0.0, self.method, self.scheme, **self._aim)

    def warm_up(self, slots: Slots) -> None:
        """Load kernels and build a convex problem for the sizes of `slots`, which is no part of a decision's time."""
        objective = self._aim.get("objective", "max_min")
        _warm_up(self.method, self.scheme, objective, self._aim.get("link"), *slots[self.known].shape[1:])

    def solve(self, slots: Slots) -> Allocation:
        """The `Allocation` for what the transmitter knows of `slots`. This is the decision that is timed."""
        return solve(slots[self.known], slots["snr_db"], self.method, self.scheme, **self._aim)

    def outcome(self, slots: Slots, found: Allocation) -> dict[str, Array]:
        """What the decision `found` earns in `slots`: "value", the task's measure, and `events`, each (count,)."""
        if self.known == "channels" and not self.ignores_the_link:
            return {"value": found.value, "shortfall": found.shortfall}
        terms = {name: self.arguments.get(name) for name in ("weights", "min_rates", "link")}
        scored = score(slots["channels"], found.precoders, self._objective, snr_db=slots["snr_db"], **terms)
        if self.scheme == "noma":
            return self._noma_outcome(slots, scored, terms)
        return {"value": scored.value, "shortfall": scored.shortfall}

    @property
    def _objective(self) -> str:
        return self.arguments.get("objective", "max_min")

    @property
    def _aim(self) -> Mapping[str, Any]:
        """The arguments that are solved for. On the ideal link power costs nothing, which leaves the sum rate."""
        if not self.ignores_the_link:
            return self.arguments
        objective = "max_min" if self._objective == "max_min" else "sum_rate"
        return {**self.arguments, "objective": objective, "link": None}

    def _noma_outcome(self, slots: Slots, scored: Allocation, terms: dict[str, Any]) -> dict[str, Array]:
        """The common stream stays the message of the user who seemed the weaker, so nothing is left to share."""
        seen_gains = np.linalg.norm(slots[self.known], axis=-1)
        weaker = np.where(seen_gains[:, 1] <= seen_gains[:, 0], 1, 0)
        rates = np.column_stack([scored.private_rates, np.zeros(len(weaker))])
        rates[np.arange(len(weaker)), weaker] += scored.common_rate

        _, goal = checked_problem(slots["channels"], 0.0, self._objective, **terms)
        values, shortfalls = goal.values(rates, scored.spent)
        return {"value": values, "shortfall": shortfalls}
