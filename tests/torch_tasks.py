"""Tasks that are written once, in torch, as a user might write them."""

from typing import ClassVar

import numpy as np
import torch

import rsma_env
from rsma_agents.differentiable import (
    DifferentiableTask,
    objective_value,
    scaled_precoders,
    stream_rates,
    structured_precoders,
)

ELEMENTS = 32


class RawPrecoders(DifferentiableTask):
    """The multi-user task, with every entry of the precoders as a number of the action."""

    any_users = True
    defaults: ClassVar = {"num_users": 4, "num_antennas": 4, "observation": "csi"}
    action_bounds = (-1, 1)

    def __init__(self, goal: str = "max_min", **keywords):
        super().__init__(**keywords)
        self.goal = goal
        size = 2 * (self.source.num_users + 1) * self.source.num_antennas
        self.action_names = tuple(f"entry {i}" for i in range(size))

    def torch_value(self, slots, actions):
        precoders = scaled_precoders(actions, self.source.num_users, slots["snr_db"])
        return objective_value(*stream_rates(slots["channels"], precoders), self.goal)[0]


def _steering(rng, shape, length):
    angles = rng.uniform(-np.pi / 2, np.pi / 2, (*shape, 1))
    return np.exp(1j * np.pi * np.sin(angles) * np.arange(length))


def _rician(rng, line_of_sight, k_factor=10):
    scatter = rng.normal(size=(*line_of_sight.shape, 2)) @ [1, 1j] / 2**0.5
    return (k_factor**0.5 * line_of_sight + scatter) / (k_factor + 1) ** 0.5


class Surface(DifferentiableTask):
    """A reflecting surface between four antennas and four users: 32 phases, then the structured action."""

    any_users = True
    defaults: ClassVar = {"num_users": 4, "num_antennas": 4}
    action_names = tuple(f"number {i}" for i in range(ELEMENTS + 17))
    action_bounds = (0, 1)
    action_periodic = (True,) * ELEMENTS + (False,) * 17

    def start(self, rng, slots):
        count = len(slots["snr_db"])
        incident = _rician(rng, _steering(rng, (count,), ELEMENTS)[:, :, None] * _steering(rng, (count, 1), 4))
        return {
            "incident": incident,
            "reflected": 10 ** (-25 / 20) * _rician(rng, _steering(rng, (count, 4), ELEMENTS)),
        }

    def torch_value(self, slots, actions):
        turns = torch.exp(2j * torch.pi * actions[:, None, :ELEMENTS])
        channels = slots["channels"] + (slots["reflected"] * turns) @ slots["incident"]
        precoders = structured_precoders(channels, actions[:, ELEMENTS:], slots["snr_db"])
        return objective_value(*stream_rates(channels, precoders))[0]


class WaterFilling(DifferentiableTask):
    """Power for four parallel channels, within a budget of 1."""

    action_names = tuple("abcd")
    events: ClassVar = {"over": "over the budget"}

    def __init__(self, unit: float = 1.0, **keywords):
        super().__init__(**keywords)
        self.unit = unit

    def torch_value(self, slots, actions):
        return torch.log2(1 + 3 * slots["channels"].flatten(1).abs() ** 2 * actions).sum(1) / self.unit

    def torch_margins(self, slots, actions):
        return {"over": self.unit * (1 - actions.sum(1))}


class LeastPower(DifferentiableTask):
    """A cost: the power that gives each of four parallel channels an SNR of 0.1. A weak one cannot have that."""

    action_names = tuple("abcd")
    measure = rsma_env.Measure("power", "W", more_is_better=False)
    events: ClassVar = {"weak": "below the SNR"}

    def torch_value(self, slots, actions):
        return actions.sum(1)

    def torch_margins(self, slots, actions):
        return {"weak": slots["channels"].flatten(1).abs() ** 2 * actions - 0.1}


class Aligning(DifferentiableTask):
    """Eight phases turn the channel's entries, each twice, onto the real axis."""

    action_names = tuple("abcdefgh")
    action_bounds = (0, 360)
    action_periodic = True
    defaults: ClassVar = {"observation": "csi"}

    def torch_value(self, slots, actions):
        return (slots["channels"].flatten(1).tile(2) * torch.exp(1j * actions.deg2rad())).real.sum(1)


for kind in RawPrecoders, Surface, WaterFilling, LeastPower, Aligning:
    rsma_env.register_task(f"{kind.__name__}-v0", kind)
