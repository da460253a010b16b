"""The solver and the env for any number of users."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import gymnasium as gym
import numpy as np

from rsma_agents import load
from rsma_env import Rayleigh, solve
from rsma_env._types import Array
from rsma_eval._bench.measure import Comparison, medians

# Users, antennas and the number of channels, which SCA's time limits.
_SIZES = ((3, 3, 24), (3, 16, 24), (4, 2, 24), (4, 4, 24), (6, 4, 24), (8, 8, 6))
_ENV_ID, _ENVS = "RSMA-MultiUser-v0", 4096


def _cases(users: int, antennas: int, count: int) -> tuple[Array, Array]:
    """Users at −10 to 0 dB, and SNRs spread evenly over 0 to 30 dB."""
    rng = np.random.default_rng(0)
    gains = 10.0 ** (rng.uniform(-10.0, 0.0, (count, users, 1)) / 20.0)
    return gains * Rayleigh().sample(rng, count, antennas, users), 30.0 * (np.arange(count) + 0.5) / count


def _one_by_one(channels: Array, snr_db: Array, method: str) -> None:
    for case in zip(channels, snr_db, strict=True):
        solve(*case, method).value  # noqa: B018  it is computed when read


def solvers() -> Iterator[Comparison]:
    for users, antennas, count in _SIZES if find_spec("cvxpy") else ():
        jobs = (partial(_one_by_one, *_cases(users, antennas, count), method) for method in ("fast", "sca"))
        fast, sca = (seconds / count for seconds in medians(*jobs, rounds=1 if users > 6 else 3))
        yield Comparison(f"fast solver, one {users}×{antennas} channel", fast, "SCA", sca, 100, is_speedup=True)
    (seconds,) = medians(partial(solve, *_cases(16, 16, 6)), rounds=3)
    (beside,) = medians(partial(solve, *_cases(8, 8, 6)), rounds=3)
    yield Comparison("fast solver, one 16×16 channel", seconds / 6, "an 8×8 one", beside / 6)


def env() -> Iterator[Comparison]:
    envs, agent, (channels, snr_db) = gym.make_vec(_ENV_ID, _ENVS), load(_ENV_ID), _cases(4, 4, 256)
    observations = envs.reset(seed=0)[0]
    draw = partial(np.random.default_rng(0).standard_normal, (_ENVS, 32))
    step, floor = medians(partial(envs.step, agent.predict(observations)[0]), draw)
    yield Comparison(f"a 4×4 decision among {_ENVS:,} envs", step / _ENVS, "NumPy drawing 32 normals", floor / _ENVS, 5)
    decide, solver = medians(partial(agent.predict, observations), partial(solve, channels, snr_db), rounds=7)
    yield Comparison("the 4×4 agent, in a batch", decide / _ENVS, "the fast solver", solver / 256, is_speedup=True)
