"""The uplink's env and its oracle."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np

from rsma_env import uplink_oracle
from rsma_eval._bench.measure import Comparison, medians

_ENVS = 4096
_NORMALS = 16  # the real numbers in a 4×2 channel


def env() -> Iterator[Comparison]:
    envs = gym.make_vec("RSMA-Uplink-v0", _ENVS)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    slot = envs.unwrapped.slot  # type: ignore[attr-defined]

    times = medians(
        partial(envs.step, envs.action_space.sample()),
        partial(uplink_oracle, slot["channels"], slot["snr_db"]),
        partial(np.random.default_rng(0).standard_normal, (_ENVS, _NORMALS)),
    )
    step, oracle, drawing = (seconds / _ENVS for seconds in times)
    beside = f"NumPy drawing {_NORMALS} normals"
    yield Comparison(f"a 4×2 uplink decision among {_ENVS:,} envs", step, beside, drawing, 12)
    yield Comparison("uplink oracle on 4×2, in a batch", oracle, beside, drawing)
