"""What a transmission is judged by: the max-min rate, a weighted sum rate with minimum rates, or that for each watt."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rsma_env import _checks as checks
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.objectives import objective_values
from rsma_env._kernels.structured.outcomes import summarise
from rsma_env._model.batch import Batch
from rsma_env._model.link import IDEAL_LINK, Link, checked_link
from rsma_env._types import Array

OBJECTIVES = ("max_min", "sum_rate", "energy_efficiency")
MAX_USERS = 64
MAX_FAST_USERS = checks.MAX_USERS  # for the fast solver and the bound
_MAX_WEIGHT = 1e30
_MAX_RATE = 1e3
_LEAST_SPENDING = 1e-3  # of the share at which the amplifier draws as much as the circuits. No optimum is below it


@dataclass(frozen=True)
class Objective:
    """The objective of a flat batch, on a link. `weights` and `minima` are (n, users), and are 1 and 0 for max-min."""

    name: str
    weights: Array
    minima: Array
    link: Link = IDEAL_LINK

    @classmethod
    def repeated(
        cls,
        name: str,
        count: int,
        users: int,
        weights: ArrayLike = 1.0,
        minima: ArrayLike = 0.0,
        link: Link = IDEAL_LINK,
    ) -> "Objective":
        """The same objective for `count` channels, unchecked."""
        shape = (count, users)
        return cls(name, np.full(shape, weights, np.float64), np.full(shape, minima, np.float64), link)

    @property
    def sum_rate(self) -> bool:
        """Whether the users' rates are added, as they are for the efficiency too."""
        return self.name != "max_min"

    @property
    def is_efficiency(self) -> bool:
        return self.name == "energy_efficiency"

    @property
    def is_ideal(self) -> bool:
        """Whether rates are Shannon's, and power costs nothing."""
        return not (self.link.is_lossy or self.is_efficiency)

    @property
    def title(self) -> str:
        if not self.sum_rate:
            return "max-min-fair rate"
        plain = "energy efficiency" if self.is_efficiency else "sum rate"
        return f"weighted {plain}" if (self.weights != 1.0).any() else plain

    @property
    def unit(self) -> str:
        return "bit/s/Hz/W" if self.is_efficiency else "bit/s/Hz"

    @property
    def kernel_link(self) -> tuple[float, float, float]:
        """The residue, the backoff and the idle share, as the solver's kernels take them."""
        link = self.link
        idle = link.circuit_power_w / float(link.drawn_power_w(1.0)) if self.is_efficiency else 1.0
        return link.sic_error, link.backoff, idle

    @property
    def least_spending(self) -> float:
        """A share of the budget from which a search for the best efficiency can start."""
        link = self.link
        break_even = link.circuit_power_w * link.amplifier_efficiency / link.power_budget_w
        return _LEAST_SPENDING * min(break_even, 1.0)

    def take(self, rows: Array | slice) -> "Objective":
        return replace(self, weights=self.weights[rows], minima=self.minima[rows])

    def for_all(self, count: int) -> "Objective":
        """The first row's terms for `count` channels."""
        return self.take(np.zeros(count, np.int64))

    def on_the_ideal_link(self) -> "Objective":
        """There power costs nothing, so the efficiency becomes the sum rate."""
        return replace(self, name="sum_rate" if self.sum_rate else "max_min", link=IDEAL_LINK)

    def cost(self, spent: Array | float) -> Array | float:
        """What the rates' value is divided by, when the share `spent` of the budget is sent."""
        return self.link.drawn_power_w(spent) if self.is_efficiency else 1.0

    def values(self, rates: Array, spent: Array | float = 1.0) -> tuple[Array, Array]:
        """The values and shortfalls of stream rates (n, users + 1), which take the share `spent` of the budget."""
        values = np.empty(len(rates))
        shortfalls = np.empty(len(rates))
        over_rows(objective_values, (rates, self.weights, self.minima, values, shortfalls), self.sum_rate)
        return values / self.cost(spent), shortfalls

    def figures(self, rates: Array, spent: Array | float = 1.0) -> dict[str, Array]:
        """As `values`, with the other entries of an env's info. The first row's terms hold for all."""
        values, shortfalls, lowest, totals = np.empty((4, len(rates)))
        summarise(rates, self.weights[0], self.minima[0], self.sum_rate, values, shortfalls, lowest, totals)
        figures = {"value": values, "mmf_rate": lowest, "sum_rate": totals, "shortfall": shortfalls}
        if self.is_efficiency:
            figures["drawn_power_w"] = np.full(len(rates), self.cost(spent))
            values /= figures["drawn_power_w"]
        return figures

    def sum_rate_shares(self, rates: Array) -> Array:
        """Each user gets what it lacks of its minimum, and the first user of the highest weight gets the rest."""
        common = rates[:, -1]
        lacks = np.maximum(self.minima - rates[:, :-1], 0.0)
        lacking = lacks.sum(-1)
        covered = np.divide(common, lacking, out=np.ones(len(rates)), where=lacking > common)
        shares = lacks * covered[:, None]
        shares[np.arange(len(rates)), self.weights.argmax(-1)] += np.maximum(common - lacking, 0.0)
        return shares


def value_unless_short(values: Array, shortfalls: Array) -> Array:
    """The value, or minus the shortfall where there is one. A value is never negative, so no shortfall can pay."""
    return np.where(shortfalls > 0.0, -shortfalls, values)


def _per_user(name: str, value: ArrayLike, users: int, high: float) -> Array:
    array = checks.bounded_array(name, value, 0.0, high)
    if array.ndim and array.shape[-1] != users:
        raise checks.InputError(f"{name} must be a number or shaped (..., {users} users), got shape {array.shape}.")
    return array if array.ndim else np.full(users, array)


def checked_terms(
    objective: str, weights: ArrayLike | None, min_rates: ArrayLike | None, users: int
) -> tuple[Array, Array]:
    """The caller's weights and minimum rates, or their defaults, each shaped (..., users)."""
    checks.choice("objective", objective, OBJECTIVES)
    if objective == "max_min" and (weights is not None or min_rates is not None):
        name = "min_rates" if weights is None else "weights"
        raise checks.InputError(
            f"{name} belong to the objective 'sum_rate' and to 'energy_efficiency', but the objective is 'max_min'."
        )
    minima = np.zeros(users) if min_rates is None else _per_user("min_rates", min_rates, users, _MAX_RATE)
    if weights is None:
        return np.ones(users), minima
    weights = _per_user("weights", weights, users, _MAX_WEIGHT)
    if not weights.any(-1).all():
        raise checks.InputError("weights must not be 0 for all users.")
    return weights, minima


def checked_problem(
    channels: Array,
    snr_db: ArrayLike,
    objective: str,
    weights: ArrayLike | None,
    min_rates: ArrayLike | None,
    link: Link | None,
    **other_shapes: tuple[int, ...],
) -> tuple[Batch, Objective]:
    """Broadcast and flatten the arguments that `score`, `solve` and `capacity` share."""
    weights, minima = checked_terms(objective, weights, min_rates, channels.shape[-2])
    for name, array in (("weights", weights), ("min_rates", minima)):
        if array.ndim > 1:
            other_shapes[f"{name} (without users)"] = array.shape[:-1]
    batch = Batch(channels, snr_db, True, **other_shapes)
    return batch, Objective(objective, batch.flatten(weights, 1), batch.flatten(minima, 1), checked_link(link))
