"""The max-min secrecy rate, against an eavesdropper with one antenna whose channel is known.

PYTHONPATH=examples rsma train --env secrecy:Secrecy-v0 --algorithm gradient
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

import rsma_env
from rsma_agents.differentiable import DifferentiableTask, objective_value, scaled_precoders, stream_rates


class Secrecy(DifferentiableTask):
    """The eavesdropper decodes each stream with all others as noise. What a stream carries beyond that is secret.

    Args:
        eavesdropper_gain_db: the mean gain of its Rayleigh channel.
    """

    any_users = True
    defaults: ClassVar = {"num_users": 2, "num_antennas": 3, "snr_db": 15, "user_gain_db": 0, "observation": "csi"}
    measure = rsma_env.Measure("max-min secrecy rate", "bit/s/Hz")
    goal_keywords = ("eavesdropper_gain_db",)
    action_bounds = (-1, 1)

    def __init__(self, eavesdropper_gain_db: float = 0.0, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.deviation = 10 ** (eavesdropper_gain_db / 20)
        entries = (self.source.num_users + 1) * self.source.num_antennas
        self.action_names = tuple(f"{part} {i + 1}" for part in ("real", "imaginary") for i in range(entries))

    def draw(self, rng: np.random.Generator, slots: rsma_env.Slots) -> rsma_env.Slots:
        real, imaginary = rng.normal(size=(2, len(slots["snr_db"]), self.source.num_antennas))
        return {"eavesdropper": self.deviation * (real + 1j * imaginary) / np.sqrt(2)}

    def observe(self, slots: rsma_env.Slots) -> np.ndarray:
        return np.column_stack([super().observe(slots), slots["eavesdropper"].real, slots["eavesdropper"].imag])

    def torch_value(self, slots: Mapping[str, Tensor], actions: Tensor) -> Tensor:
        precoders = scaled_precoders(actions, self.source.num_users, slots["snr_db"])
        private, common = stream_rates(slots["channels"], precoders)
        overheard = (slots["eavesdropper"].conj()[:, None] * precoders).sum(2).abs() ** 2  # for each stream
        leaked = torch.log2(1 + overheard / (1 + overheard.sum(1, keepdim=True) - overheard))
        return objective_value((private - leaked[:, :-1]).relu(), (common - leaked[:, -1]).relu())[0]


rsma_env.register_task("Secrecy-v0", Secrecy)
