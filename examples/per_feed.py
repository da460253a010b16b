"""The max-min rate with a power limit for each antenna, as for the feeds of a satellite.

PYTHONPATH=examples rsma train --env per_feed:PerFeed-v0 --algorithm gradient
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

import rsma_env
from rsma_agents.differentiable import DifferentiableTask, objective_value, stream_rates


class PerFeed(DifferentiableTask):
    """Each feed may send an equal part of the power. One that is asked for more is scaled back, so no action
    breaks a limit, and the task needs no margins.
    """

    any_users = True
    defaults: ClassVar = {"num_users": 3, "num_antennas": 3, "snr_db": 15, "user_gain_db": 0, "observation": "csi"}
    measure = rsma_env.Measure("max-min-fair rate", "bit/s/Hz")
    action_bounds = (-1, 1)

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        entries = (self.source.num_users + 1) * self.source.num_antennas
        self.action_names = tuple(f"{part} {i + 1}" for part in ("real", "imaginary") for i in range(entries))

    def precoders(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        """(count, streams, feeds)."""
        feeds = self.source.num_antennas
        parts = actions.unflatten(1, (2, -1, feeds))
        loads = parts.square().sum((1, 2))  # 1 is a feed's limit
        limits = 10 ** (slots["snr_db"][:, None] / 10) / feeds
        return torch.complex(parts[:, 0], parts[:, 1]) * (limits / loads.clamp(min=1)).sqrt()[:, None]

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        return objective_value(*stream_rates(slots["channels"], self.precoders(slots, actions)))[0]


rsma_env.register_task("PerFeed-v0", PerFeed)
