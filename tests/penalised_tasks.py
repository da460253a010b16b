"""Tasks whose measure alone would break a constraint, with optima that are known."""

from typing import ClassVar

import numpy as np

import rsma_env

CAP = 0.33


class Capped(rsma_env.Task):
    """The best action is (0.7, CAP)."""

    action_names = ("aim", "power")
    events: ClassVar = {"over": "over the cap"}

    def value(self, slots, actions):
        return 1 + actions[:, 1] - (actions[:, 0] - 0.7) ** 2

    def info(self, slots, actions):
        return {"over": actions[:, 1] - CAP}

    def worth(self, outcome):
        return outcome["value"] - 10 * (outcome["over"] > 0)


class CappedCost(Capped):
    measure = rsma_env.Measure("cost", more_is_better=False)

    def value(self, slots, actions):
        return 3 - super().value(slots, actions)

    def worth(self, outcome):
        return outcome["value"] + 10 * (outcome["over"] > 0)


class Heater(rsma_env.Task):
    """Power pays, and leaves heat that must stay below a limit."""

    action_names = ("power",)
    state: ClassVar = {"heat": (0, 1)}
    defaults: ClassVar = {"episode_length": 4}
    events: ClassVar = {"hot": "too hot"}

    def start(self, rng, slots):
        return {"heat": np.zeros(len(slots["snr_db"]))}

    def observe(self, slots):
        return slots["heat"][:, None]

    def value(self, slots, actions):
        return actions[:, 0]

    def info(self, slots, actions):
        return {"hot": slots["heat"] - 0.46}

    def transition(self, slots, actions):
        return {"heat": (slots["heat"] + actions[:, 0]) / 2}

    def worth(self, outcome):
        return outcome["value"] - 5 * (outcome["hot"] > 0)


def heater_worth(powers):
    """An episode's mean worth, by a plain loop."""
    heat = total = 0.0
    for power in powers:
        total += power - 5 * (heat > 0.46)
        heat = (heat + power) / 2
    return total / len(powers)
