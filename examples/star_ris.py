"""A surface that both reflects and transmits (STAR-RIS), with one antenna, four users and a minimum rate for each.

PYTHONPATH=examples rsma train --env star_ris:StarRis-v0 --algorithm gradient --steps 2048000
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

import rsma_env
from rsma_agents.differentiable import DifferentiableTask, objective_value, stream_rates

ELEMENTS = 32
MIN_RATE = 0.5


def complex_normal(rng: np.random.Generator, deviation: float, *shape: int) -> np.ndarray:
    return deviation * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


class StarRis(DifferentiableTask):
    """Users 1 and 3 are on the reflected side. The action lists the users from the best down, and the best one's
    side as the near one. Otherwise a network settles on serving one fixed user.
    """

    any_users = True
    # Power 1 over noise 1e-3, and direct links with a standard deviation of 0.35.
    defaults: ClassVar = {"num_users": 4, "num_antennas": 1, "snr_db": 30, "user_gain_db": 20 * np.log10(0.35)}
    measure = rsma_env.Measure("sum rate", "bit/s/Hz")
    events: ClassVar = {"shortfall": "below a minimum rate"}
    action_names = (
        *(f"{part} {n + 1}" for part in ("near phase", "far phase", "split") for n in range(ELEMENTS)),
        *(f"power {stream}" for stream in (1, 2, 3, 4, "common")),
    )
    action_bounds = (-1, 1)
    action_periodic = tuple("phase" in name for name in action_names)

    def draw(self, rng: np.random.Generator, slots: rsma_env.Slots) -> rsma_env.Slots:
        count = len(slots["snr_db"])
        cascaded = complex_normal(rng, 0.75, count, 4, ELEMENTS) * complex_normal(rng, 1.0, count, 1, ELEMENTS)
        reach = np.abs(slots["channels"][:, :, 0]) + np.abs(cascaded).sum(2)  # with all paths aligned
        return {"cascaded": cascaded, "order": np.argsort(-reach, axis=1)}

    def observe(self, slots: rsma_env.Slots) -> np.ndarray:
        """The phases that align the best user's paths. Then, in order, each user's direct link and side."""
        order = slots["order"]
        direct = np.take_along_axis(slots["channels"][:, :, 0], order, axis=1)
        aligning = np.angle(direct[:, :1] * slots["cascaded"][np.arange(len(order)), order[:, 0]].conj())
        return np.column_stack([aligning / np.pi, np.abs(direct), (order - order[:, :1]) % 2])

    def rates(self, slots: Mapping[str, Tensor], actions: Tensor) -> tuple[Tensor, Tensor]:
        phases, splits, levels = actions.split([2 * ELEMENTS, ELEMENTS, 5], dim=1)
        angles = torch.pi / 4 * (1 + splits)  # the sides get sin² and cos² of the energy
        sides = torch.polar(torch.cat([angles.sin(), angles.cos()], dim=1), torch.pi * phases)
        order = slots["order"][:, :, None]
        faced = sides.unflatten(1, (2, ELEMENTS)).take_along_dim((order - order[:, :1]) % 2, dim=1)
        through = (slots["cascaded"].take_along_dim(order, dim=1) * faced).sum(2, keepdim=True)
        powers = 10 ** (slots["snr_db"][:, None, None] / 10) * torch.softmax(8 * levels[:, :, None], dim=1)
        return stream_rates(slots["channels"].take_along_dim(order, dim=1) + through, powers.sqrt() + 0j)

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        return objective_value(*self.rates(slots, actions), "sum_rate")[0]

    def torch_margins(self, slots: Mapping[str, Tensor], actions: Tensor) -> dict[str, Tensor]:
        """The common rate must cover what the private rates lack."""
        private, common = self.rates(slots, actions)
        return {"shortfall": common - (MIN_RATE - private).relu().sum(1)}


rsma_env.register_task("StarRis-v0", StarRis)
