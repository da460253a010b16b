"""The simple policy that "gap closed" starts from."""

import numpy as np

from rsma_agents import random_stream
from rsma_eval._scoring.players.player import Policy
from rsma_eval._scoring.setting.setting import Setting

_FLOOR_SLOTS = 2**16


def gap_floor(policies: list[Policy], setting: Setting) -> Policy:
    """The baseline that "gap closed" starts from. Among several, the best by `worth`, on slots of its own."""
    task = setting.task
    candidates = [policy for policy in policies if policy.key in task.gap_from]
    slots = _FLOOR_SLOTS if task.has_state else min(_FLOOR_SLOTS, task.test_slots)
    count = max(slots // (task.episode_length * len(setting.snr_points)), 8)

    def merit(policy: Policy) -> float:
        total = 0.0
        for point in setting.snr_points:
            rng = random_stream(setting.seed, "fit", 1)
            first = task.begin(rng, count, None if point is None else {"snr_db": point})
            first["episode"] = np.arange(count, dtype=np.int64)
            worths = task.episode_worths(policy.players[0].reference, rng, first)
            total += task.measure.sign * worths.mean()
        return total

    return candidates[0] if len(candidates) == 1 else max(candidates, key=merit)
