"""A user's task for a team: a state, places that are not side by side, and an observation of one agent's own."""

import numpy as np

import rsma_env


class Relay(rsma_env.Task):
    action_names = ("t", "charge", "power share")
    action_bounds = ((0, -2, 0), (1, 2, 1))
    state = {"store": (0.0, 1.0)}  # noqa: RUF012
    defaults = {"episode_length": 3}  # noqa: RUF012
    team_actions = {"sender": (2, 0), "charger": [1]}  # noqa: RUF012

    def start(self, rng, slots):
        return {"store": rng.random(len(slots["snr_db"]))}

    def value(self, slots, actions):
        amplitude = np.sqrt(actions[:, 2] * slots["store"])
        return rsma_env.mmf_rate(slots["channels"] * amplitude[:, None, None], actions[:, 0], slots["snr_db"])

    def transition(self, slots, actions):
        return {"store": np.clip(slots["store"] + 0.2 * actions[:, 1] - 0.3 * actions[:, 2], 0, 1)}

    def observe(self, slots):
        return np.column_stack([super().observe(slots), slots["store"]])

    def team_observations(self, slots):
        return {"charger": slots["store"][:, None]}


RELAY = "Relay-v0"
rsma_env.register_task(RELAY, Relay)
