"""A task of your own: the max-min-fair rate for each watt.

For the sum rate for each watt, with free precoders, RSMA-MultiUser-v0 has objective="energy_efficiency".

PYTHONPATH=examples rsma train --env energy_efficiency:EnergyEfficiency-v0
"""

from typing import Any

import numpy as np

import rsma_env
from rsma_env import Measure, Reference, Slots


class EnergyEfficiency(rsma_env.Task):
    """Choose t and how much of the power to use. The env's snr_db is that of the full power.

    Args:
        max_power_w: the full transmit power.
        amplifier_efficiency: the transmit power over what the amplifier draws for it.
        circuit_power_w: what the base station draws even when silent.
    """

    action_names = ("t", "power share")
    measure = Measure("energy efficiency", "bit/s/Hz/W")

    def __init__(
        self,
        max_power_w: float = 1.0,
        amplifier_efficiency: float = 0.35,
        circuit_power_w: float = 1.0,
        **keywords: Any,
    ) -> None:
        super().__init__(**keywords)
        if not (max_power_w > 0 and circuit_power_w > 0 and 0 < amplifier_efficiency <= 1):
            raise rsma_env.InputError(
                "max_power_w and circuit_power_w must be above 0, amplifier_efficiency in (0, 1]."
            )
        self.amplifier_w = max_power_w / amplifier_efficiency
        self.circuit_w = circuit_power_w

    def info(self, slots: Slots, actions: np.ndarray) -> Slots:
        t, share = actions.T
        weakened = slots["channels"] * np.sqrt(share)[:, None, None]  # the same as sending less
        return {
            "mmf_rate": rsma_env.mmf_rate(weakened, t, slots["snr_db"]),
            "power_w": share * self.amplifier_w + self.circuit_w,
        }

    def value(self, slots: Slots, actions: np.ndarray) -> np.ndarray:
        info = self.info(slots, actions)
        return info["mmf_rate"] / info["power_w"]

    def references(self) -> dict[str, Reference]:
        """None is a yardstick, so the task gets one by search."""

        def full_power(slots: Slots) -> np.ndarray:
            t = rsma_env.oracle(slots["channels"], slots["snr_db"]).t
            return np.column_stack([t, np.ones(len(t))])

        return {"full_power": Reference("full power, oracle's t", full_power)}


rsma_env.register_task("EnergyEfficiency-v0", EnergyEfficiency)
