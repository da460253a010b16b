"""What the tasks share in which two users are served at the max-min-fair rate, slot by slot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from rsma_env._model.allocation import STRATEGIES
from rsma_env._model.power_split import best_t_and_rates
from rsma_env._protocol.charts import sweep_chart
from rsma_env._protocol.declarations import Axis, Chart, Measure, Reward
from rsma_env._protocol.task import Task
from rsma_env._tasks.ideal_link import REFUSED_KEYWORDS
from rsma_env._types import Array, Slots

MMF_RATE = Measure("max-min-fair rate", "bit/s/Hz", key="mmf_rate", short="rate")


def closed_form_t(slots: Slots, paper: bool = False) -> Array:
    """The closed form's t for the channels that the transmitter knows, as actions (count, 1)."""
    t, _ = best_t_and_rates(slots["geometry"], paper)
    return t[:, None]


def closed_form_rewards(best_rate: str) -> dict[str, Reward]:
    """The rewards of a task whose yardstick, under `best_rate` in the info, costs more than the closed form."""
    return {
        "rate": Reward(),
        "ratio": Reward(best_rate, is_ratio=True),
        "regret": Reward(best_rate),
        "closed_form_gain": Reward("closed_form_rate"),
        "closed_form_ratio": Reward("closed_form_rate", is_ratio=True),
    }


def _rho(slots: Slots) -> Array:
    _, _, _, rho = slots["geometry"].T
    return rho


def _imbalance_db(slots: Slots) -> Array:
    gains = slots["geometry"][:, :2]
    gains_db = 10.0 * np.log10(gains.clip(min=1e-300))
    return np.abs(gains_db[:, 0] - gains_db[:, 1])


class MaxMinPair(Task):
    """The measure, and how reports show it. A subclass says what its action sends, and what it is set beside."""

    measure = MMF_RATE
    solver_arguments: Mapping[str, Any] | None = MappingProxyType({})
    refused_keywords = REFUSED_KEYWORDS
    group_names = STRATEGIES
    map_axes = (
        Axis("ρ (0 collinear, 1 orthogonal)", np.linspace(0.0, 1.0, 11).tolist(), _rho),
        Axis("gap between the users (dB)", np.linspace(0.0, 25.0, 11).tolist(), _imbalance_db),
    )

    def group(self, slots: Slots, actions: Array) -> Array:
        return self.allocation(slots, actions).strategy

    def chart(self, played: Sequence[tuple[Slots, Array | None]]) -> Chart:
        slot, action = played[-1]
        sweep = sweep_chart(self, slot, action)
        return replace(sweep, x_label="t, the private share of the power")
