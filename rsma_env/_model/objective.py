"""What a transmission is judged by: the max-min rate, or a weighted sum rate with minimum rates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsma_env import _checks as checks
from rsma_env._kernels.jit import over_rows
from rsma_env._kernels.multi_user.objectives import objective_values
from rsma_env._kernels.structured.outcomes import summarise
from rsma_env._model.batch import Batch
from rsma_env._types import Array

OBJECTIVES = ("max_min", "sum_rate")
MAX_USERS = 64
MAX_FAST_USERS = checks.MAX_USERS  # for the fast solver and the bound
_MAX_WEIGHT = 1e30
_MAX_RATE = 1e3


@dataclass(frozen=True)
class Objective:
    """The objective of a flat batch. `weights` and `minima` are (n, users), and are 1 and 0 for max-min."""

    sum_rate: bool
    weights: Array
    minima: Array

    @classmethod
    def repeated(cls, name: str, count: int, users: int, weights: Any = 1.0, minima: Any = 0.0) -> "Objective":
        """The same objective for `count` channels, unchecked."""
        shape = (count, users)
        return cls(name == "sum_rate", np.full(shape, weights, np.float64), np.full(shape, minima, np.float64))

    def take(self, rows: Any) -> "Objective":
        return Objective(self.sum_rate, self.weights[rows], self.minima[rows])

    def values(self, rates: Array) -> tuple[Array, Array]:
        """The values and shortfalls of stream rates (n, users + 1)."""
        values, shortfalls = np.empty(len(rates)), np.empty(len(rates))
        over_rows(objective_values, (rates, self.weights, self.minima, values, shortfalls), self.sum_rate)
        return values, shortfalls

    def figures(self, rates: Array) -> dict[str, Array]:
        """An env's info for stream rates (n, users + 1). The first row's terms hold for all."""
        values, shortfalls, lowest, totals = np.empty((4, len(rates)))
        summarise(rates, self.weights[0], self.minima[0], self.sum_rate, values, shortfalls, lowest, totals)
        return {"value": values, "mmf_rate": lowest, "sum_rate": totals, "shortfall": shortfalls}

    def sum_rate_shares(self, rates: Array) -> Array:
        """Each user gets what it lacks of its minimum, and the first user of the highest weight gets the rest."""
        lacks, common = np.maximum(self.minima - rates[:, :-1], 0.0), rates[:, -1]
        lacking = lacks.sum(-1)
        shares = lacks * np.divide(common, lacking, out=np.ones(len(rates)), where=lacking > common)[:, None]
        shares[np.arange(len(rates)), self.weights.argmax(-1)] += np.maximum(common - lacking, 0.0)
        return shares


def _per_user(name: str, value: Any, users: int, high: float) -> Array:
    array = checks.bounded_array(name, value, 0.0, high)
    if array.ndim and array.shape[-1] != users:
        raise checks.InputError(f"{name} must be a number or shaped (..., {users} users), got shape {array.shape}.")
    return array if array.ndim else np.full(users, array)


def checked_terms(objective: Any, weights: Any, min_rates: Any, users: int) -> tuple[Array, Array]:
    """The caller's weights and minimum rates, or their defaults, each shaped (..., users)."""
    if checks.choice("objective", objective, OBJECTIVES) == "max_min":
        for name, value in (("weights", weights), ("min_rates", min_rates)):
            if value is not None:
                raise checks.InputError(f"{name} belong to the objective 'sum_rate', but the objective is 'max_min'.")
    minima = np.zeros(users) if min_rates is None else _per_user("min_rates", min_rates, users, _MAX_RATE)
    if weights is None:
        return np.ones(users), minima
    weights = _per_user("weights", weights, users, _MAX_WEIGHT)
    if not weights.any(-1).all():
        raise checks.InputError("weights must not be 0 for all users.")
    return weights, minima


def checked_problem(
    channels: Array, snr_db: Any, objective: Any, weights: Any, min_rates: Any, **others: tuple[int, ...]
) -> tuple[Batch, Objective]:
    """Broadcast and flatten the arguments that `score`, `solve` and `capacity` share."""
    weights, minima = checked_terms(objective, weights, min_rates, channels.shape[-2])
    for name, array in (("weights", weights), ("min_rates", minima)):
        if array.ndim > 1:
            others[f"{name} (without users)"] = array.shape[:-1]
    batch = Batch(channels, snr_db, True, **others)
    return batch, Objective(objective == "sum_rate", batch.flatten(weights, 1), batch.flatten(minima, 1))
