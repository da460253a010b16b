"""A surface that both reflects and transmits (STAR-RIS), with one antenna, four users and a minimum rate for each.

PYTHONPATH=examples rsma train --env star_ris:StarRis-v0 --algorithm gradient
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

import rsma_env
from rsma_agents.differentiable import DifferentiableTask, objective_value, stream_rates

ELEMENTS = 32
SIDES = [0, 1, 0, 1]  # of each user: 0 is the reflected side, 1 the transmitted
MIN_RATE = 0.5


def complex_normal(rng: np.random.Generator, deviation: float, *shape: int) -> np.ndarray:
    return deviation * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


class StarRis(DifferentiableTask):
    """The action: each element's phase on both sides, its reflected share of the energy, and the streams' powers."""

    any_users = True
    # Power 1 over noise 1e-3, and direct links with a standard deviation of 0.35.
    defaults: ClassVar = {"num_users": 4, "num_antennas": 1, "snr_db": 30, "user_gain_db": 20 * np.log10(0.35)}
    measure = rsma_env.Measure("sum rate", "bit/s/Hz")
    events: ClassVar = {"shortfall": "below a minimum rate"}
    action_names = (
        *(f"{part} {n + 1}" for part in ("reflected phase", "transmitted phase", "share") for n in range(ELEMENTS)),
        *(f"power {stream}" for stream in (1, 2, 3, 4, "common")),
    )
    action_bounds = (-1, 1)
    action_periodic = tuple("phase" in name for name in action_names)

    def draw(self, rng: np.random.Generator, slots: rsma_env.Slots) -> rsma_env.Slots:
        count = len(slots["snr_db"])
        incident = complex_normal(rng, 1.0, count, 1, ELEMENTS)
        return {"cascaded": complex_normal(rng, 0.75, count, 4, ELEMENTS) * incident}

    def observe(self, slots: rsma_env.Slots) -> np.ndarray:
        """The phases that would align the surface to the stronger user of each side, then the links' strengths."""
        direct = slots["channels"][:, :, 0]
        reach = np.abs(direct) + np.abs(slots["cascaded"]).sum(2)
        aligning = np.angle(direct[:, :, None] * slots["cascaded"].conj()) / np.pi
        leads = reach > reach[:, [2, 3, 0, 1]]
        phases = np.where(leads[:, :2, None], aligning[:, :2], aligning[:, 2:]).reshape(-1, 2 * ELEMENTS)
        is_best = reach == reach.max(1, keepdims=True)
        return np.column_stack([phases, leads, is_best, np.log(reach / 20), np.abs(direct)])

    def rates(self, slots: Mapping[str, Tensor], actions: Tensor) -> tuple[Tensor, Tensor]:
        phases, shares, levels = actions.split([2 * ELEMENTS, ELEMENTS, 5], dim=1)
        angles = torch.pi / 4 * (1 + shares)  # the two sides get sin² and cos² of the energy
        amplitudes = torch.cat([angles.sin(), angles.cos()], dim=1)
        sides = (amplitudes * torch.exp(1j * torch.pi * phases)).unflatten(1, (2, ELEMENTS))
        channels = slots["channels"] + (slots["cascaded"] * sides[:, SIDES]).sum(2, keepdim=True)
        powers = 10 ** (slots["snr_db"][:, None] / 10) * torch.softmax(8 * levels, dim=1)
        return stream_rates(channels, powers.sqrt()[:, :, None] + 0j)

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        return objective_value(*self.rates(slots, actions), "sum_rate")[0]

    def torch_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> dict[str, Tensor]:
        """The common rate must cover what the private rates lack."""
        private, common = self.rates(slots, actions)
        return {"shortfall": common - (MIN_RATE - private).relu().sum(1)}


rsma_env.register_task("StarRis-v0", StarRis)
