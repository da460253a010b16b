"""Sensing beside communication: the max-min rate, with a least beam gain towards a target.

PYTHONPATH=examples rsma train --env sensing:Sensing-v0 --algorithm gradient
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

import rsma_env
from rsma_agents.differentiable import DifferentiableTask, objective_value, scaled_precoders, stream_rates


class Sensing(DifferentiableTask):
    """A half-wavelength linear array, and a target within 60° of its broadside. All streams light the target.

    Args:
        least_gain: as a share of the gain that the whole power has in one beam at the target.
    """

    any_users = True
    defaults: ClassVar = {"num_users": 2, "num_antennas": 4, "snr_db": 15, "user_gain_db": 0, "observation": "csi"}
    measure = rsma_env.Measure("max-min-fair rate", "bit/s/Hz")
    events: ClassVar = {"dim": "with too little gain at the target"}
    goal_keywords = ("least_gain",)
    action_bounds = (-1, 1)
    shortfall_scale = 4.0  # the whole gain is worth a few bit/s/Hz

    def __init__(self, least_gain: float = 0.5, **keywords: Any) -> None:
        super().__init__(**keywords)
        if not 0 <= least_gain < 1:
            raise rsma_env.InputError(f"least_gain must be at least 0 and below 1, got {least_gain}.")
        self.least_gain = least_gain
        entries = (self.source.num_users + 1) * self.source.num_antennas
        self.action_names = tuple(f"{part} {i + 1}" for part in ("real", "imaginary") for i in range(entries))

    def start(self, rng: np.random.Generator, slots: rsma_env.Slots) -> rsma_env.Slots:
        angles = rng.uniform(-np.pi / 3, np.pi / 3, (len(slots["snr_db"]), 1))
        return {"steering": np.exp(1j * np.pi * np.sin(angles) * np.arange(self.source.num_antennas))}

    def observe(self, slots: rsma_env.Slots) -> np.ndarray:
        return np.column_stack([super().observe(slots), slots["steering"].real, slots["steering"].imag])

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        precoders = scaled_precoders(actions, self.source.num_users, slots["snr_db"])
        return objective_value(*stream_rates(slots["channels"], precoders))[0]

    def torch_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> dict[str, Tensor]:
        precoders = scaled_precoders(actions, self.source.num_users, snr_db=0.0)  # a power of 1
        lit = (slots["steering"].conj()[:, None] * precoders).sum(2).abs() ** 2
        return {"dim": lit.sum(1) / self.source.num_antennas - self.least_gain}


rsma_env.register_task("Sensing-v0", Sensing)
