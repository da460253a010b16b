"""A task with state: sending heats the amplifier, and a hot one delivers less.

PYTHONPATH=examples rsma train --env overheating:Overheating-v0
"""

from typing import ClassVar

import numpy as np

import rsma_env
from rsma_env import Slots


class Overheating(rsma_env.Task):
    action_names = ("t", "power share")
    measure = rsma_env.Measure("rate", "bit/s/Hz")
    state: ClassVar = {"heat": (0.0, 1.0)}
    defaults: ClassVar = {"episode_length": 32, "snr_db": 10}

    def start(self, rng: np.random.Generator, slots: Slots) -> Slots:
        return {"heat": rng.random(len(slots["snr_db"]))}

    def observe(self, slots: Slots) -> np.ndarray:
        return np.column_stack([super().observe(slots), slots["heat"]])

    def value(self, slots: Slots, actions: np.ndarray) -> np.ndarray:
        t, share = actions.T
        amplitude = np.sqrt(share) * (1.0 - slots["heat"])
        return rsma_env.mmf_rate(slots["channels"] * amplitude[:, None, None], t, slots["snr_db"])

    def transition(self, slots: Slots, actions: np.ndarray) -> Slots:
        _, share = actions.T
        return {"heat": 0.6 * slots["heat"] + 0.4 * share}


rsma_env.register_task("Overheating-v0", Overheating)
