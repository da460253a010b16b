"""The test slots, in batches of episodes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rsma_agents import random_stream
from rsma_env import Slots
from rsma_eval._scoring.setting.setting import Setting

_BATCH_EPISODES = 8192
_BATCH_ENTRIES = 2**20
_FORESEEN_ENTRIES = 2**22


def batches(setting: Setting, most: int | None = None) -> Iterator[Iterator[tuple[np.random.Generator, Slots]]]:
    """For each batch of episodes and each SNR point, their stream and their first slots. Points share channels."""
    task = setting.task
    samples = setting.rows
    episodes = most or setting.episodes
    entries = task.source.entries_in_a_slot
    size = min(_BATCH_EPISODES, max(_BATCH_ENTRIES // entries, 1))
    if task.has_state:
        size = max(min(size, _FORESEEN_ENTRIES // (entries * task.episode_length)), 1)

    def begin(index: int, point: float | None) -> tuple[np.random.Generator, Slots]:
        numbers = np.arange(index * size, min((index + 1) * size, episodes), dtype=np.int64)
        if samples:
            numbers = numbers * len(samples) // episodes
        rng = random_stream(setting.seed, "test", index)
        options = None if point is None else {"snr_db": point}
        return rng, task.begin(rng, len(numbers), options, numbers if samples else None) | {"episode": numbers}

    return (map(partial(begin, index), setting.snr_points) for index in range(math.ceil(episodes / size)))
