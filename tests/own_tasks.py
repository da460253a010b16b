"""Tasks that are not ours, as a user might write them."""

import itertools
from typing import ClassVar

import numpy as np

import rsma_env
from rsma_env import Measure, Reference

_NUMBERS = itertools.count()


def registered(kind):
    env_id = f"Own{next(_NUMBERS)}-v0"
    rsma_env.register_task(env_id, kind)
    return env_id


class PlainSplit(rsma_env.Task):
    """The power split, without its oracle."""

    def value(self, slots, actions):
        return rsma_env.mmf_rate(slots["channels"], actions[:, 0], slots["snr_db"])


class PlainBeams(rsma_env.Task):
    action_names = tuple("abcde")

    def value(self, slots, actions):
        return rsma_env.beamform(slots["channels"], actions, slots["snr_db"]).mmf_rate


class Distance(rsma_env.Task):
    """A large cost for any number of users, with a known least value and a box of its own."""

    any_users = True
    defaults: ClassVar = {"observation": "csi"}
    action_names, action_bounds = ("guess",), (-20, 60)
    measure = Measure("<b>error</b> & cost", "$", more_is_better=False)

    def __init__(self, floor=1e6, doubled: bool = False, **keywords):
        super().__init__(**keywords)
        self.floor = floor * (1 + doubled)

    def value(self, slots, actions):
        return self.floor + 1e3 * (actions[:, 0] - slots["snr_db"]) ** 2

    def references(self):
        return {"exact": Reference("exact", lambda slots: slots["snr_db"], is_bound=True)}


class Savings(rsma_env.Task):
    """Spend a share of a purse that chance refills."""

    action_names = ("share",)
    state: ClassVar = {"purse": (0, np.inf)}
    defaults: ClassVar = {"episode_length": 4}
    terminates = True
    map_axes = (
        rsma_env.Axis("purse", [0, 1, 2, 3], lambda slots: slots["purse"]),
        rsma_env.Axis("slots left", [0.5, 2.5, 4.5], lambda slots: slots["slots_left"]),
    )

    def start(self, rng, slots):
        return {"purse": np.ones(len(slots["snr_db"]))}

    def draw(self, rng, slots):
        return {"income": rng.random(len(slots["snr_db"]))}

    def observe(self, slots):
        return np.column_stack([slots["purse"], slots["slots_left"]])

    def value(self, slots, actions):
        return np.sqrt(slots["purse"] * actions[:, 0])

    def info(self, slots, actions):
        return {"books": np.column_stack([slots["purse"], slots["income"]])}

    def transition(self, slots, actions):
        slots["purse"] *= 1 - actions[:, 0]  # in place, which must do no harm
        return {"purse": slots["purse"] + slots["income"]}


for kind in PlainSplit, PlainBeams, Distance, Savings:
    rsma_env.register_task(f"{kind.__name__}-v0", kind)
