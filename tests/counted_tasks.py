"""Users' tasks whose events, states and sizes are easy to count wrongly."""

from typing import ClassVar

import numpy as np

import rsma_env
from own_tasks import PlainSplit, Savings
from rsma_env import Measure, Reference


def always(*numbers):
    return lambda slots: np.tile(np.array(numbers, float), (len(slots["snr_db"]), 1))


class Overdraft(Savings):
    """An event of either sign, a draw that depends on the state, and references with and without states."""

    events: ClassVar = {"excess": "over the allowance", "is_poor": "poor"}
    gap_from = ("constant", "half")

    def draw(self, rng, slots):
        return {"income": rng.random(len(slots["snr_db"])) * (1 + 0.1 * slots["purse"])}

    def info(self, slots, actions):
        return {"excess": slots["purse"] * actions[:, 0] - 0.6, "is_poor": slots["purse"] < 0.5}

    def references(self):
        def planned(episode):
            shares = np.array([1 / slots["slots_left"] for slots in episode])
            return np.full(shares.shape, 2.0), shares[..., None]

        return {
            "paced": Reference("paced", lambda slots: 1 / np.sqrt(slots["slots_left"]), is_yardstick=True),
            "planned": Reference("planned", foresee=planned, is_bound=True, is_causal=False),
            "dreamt": Reference("dreamt", foresee=lambda episode: (planned(episode)[0], None)),
            "half": Reference("half", always(0.5)),
        }


class Fragile(PlainSplit):
    """Strategies, events for the slot and for each user, and a reference that reports none."""

    measure = Measure("rate", "bit/s/Hz")
    events: ClassVar = {"slow": "slow", "faint": "with a faint user"}
    group_names = ("private", "shared", "never")

    def info(self, slots, actions):
        gains = np.linalg.norm(slots["channels"], axis=-1)
        return {"slow": 2.0 - self.value(slots, actions), "faint": actions - gains}

    def group(self, slots, actions):
        return np.where(actions[:, 0] > 0.5, "private", "shared")

    def references(self):
        def best(slots):
            return rsma_env.oracle(slots["channels"], slots["snr_db"])

        return {
            "oracle": Reference("oracle", lambda slots: best(slots).t, is_bound=True),
            "silent": Reference("silent", value=lambda slots: 0.9 * best(slots).mmf_rate),
        }


class Miss(rsma_env.Task):
    """A cost that the yardstick keeps at `least`, which may be tiny, 0 or negative."""

    measure = Measure("miss", "m", more_is_better=False)

    def __init__(self, least=1.0, scale=1e6, **keywords):
        super().__init__(**keywords)
        self.least = least
        self.scale = scale

    def draw(self, rng, slots):
        return {"aim": rng.random(len(slots["snr_db"]))}

    def value(self, slots, actions):
        return self.least + self.scale * np.abs(actions[:, 0] - slots["aim"])

    def references(self):
        return {"exact": Reference("exact", lambda slots: slots["aim"], is_bound=True)}


class Toss(rsma_env.Task):
    """The yardstick is better than the simple rule by `edge` on average, under much noise."""

    gap_from = ("simple",)

    def __init__(self, edge=0.0, **keywords):
        super().__init__(**keywords)
        self.edge = edge

    def draw(self, rng, slots):
        return {"luck": rng.standard_normal(len(slots["snr_db"]))}

    def value(self, slots, actions):
        return 10 + actions[:, 0] * (slots["luck"] + self.edge * (slots["snr_db"] > 5))

    def references(self):
        return {
            "bold": Reference("bold rule", always(1), is_yardstick=True),
            "simple": Reference("shy rule", always(0)),
        }


for kind in Overdraft, Fragile, Miss, Toss:
    rsma_env.register_task(f"{kind.__name__}-v0", kind)
