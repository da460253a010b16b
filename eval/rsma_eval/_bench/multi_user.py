"""The solver and the env for any number of users."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import gymnasium as gym
import numpy as np

from rsma_agents import load
from rsma_env import Link, Rayleigh, solve
from rsma_env._types import Array
from rsma_eval._bench.measure import Comparison, medians

# Users, antennas and the number of channels, which SCA's time limits.
_SIZES = ((3, 3, 24), (3, 16, 24), (4, 2, 24), (4, 4, 24), (6, 4, 24), (8, 8, 6))
# What a row is called, users, antennas, the objective and the link.
_LINKS = (
    ("ξ = 0.05, max-min", 4, 2, "max_min", Link(sic_error=0.05)),
    ("n = 200, max-min", 4, 4, "max_min", Link(blocklength=200)),
    ("n = 200, sum rate", 4, 2, "sum_rate", Link(blocklength=200)),
    ("efficiency", 4, 4, "energy_efficiency", Link()),
    ("ξ = 0.02, n = 500, efficiency", 3, 2, "energy_efficiency", Link(0.02, 500, circuit_power_w=0.3)),
)
_LINK_CHANNELS = 60
_ENV_ID = "RSMA-MultiUser-v0"
_ENVS = 4096


def _cases(users: int, antennas: int, count: int) -> tuple[Array, Array]:
    """Users at −10 to 0 dB, and SNRs spread evenly over 0 to 30 dB."""
    rng = np.random.default_rng(0)
    gains = 10.0 ** (rng.uniform(-10.0, 0.0, (count, users, 1)) / 20.0)
    channels = gains * Rayleigh().sample(rng, count, antennas, users)
    snr_db = 30.0 * (np.arange(count) + 0.5) / count
    return channels, snr_db


def _one_by_one(channels: Array, snr_db: Array, method: str) -> None:
    for channel, level in zip(channels, snr_db, strict=True):
        solve(channel, level, method).value  # noqa: B018  it is computed when read


def _beside_sca(users: int, antennas: int, count: int) -> Comparison:
    channels, snr_db = _cases(users, antennas, count)
    solve_all = partial(_one_by_one, channels, snr_db)
    fast, sca = medians(partial(solve_all, "fast"), partial(solve_all, "sca"), rounds=1 if users > 6 else 3)
    what = f"fast solver, one {users}×{antennas} channel"
    return Comparison(what, fast / count, "SCA", sca / count, 200, is_speedup=True)


def _seconds_a_channel(users: int, antennas: int) -> float:
    channels, snr_db = _cases(users, antennas, 6)
    (seconds,) = medians(partial(solve, channels, snr_db), rounds=3)
    return seconds / len(channels)


def solvers() -> Iterator[Comparison]:
    if find_spec("cvxpy"):
        for users, antennas, count in _SIZES:
            yield _beside_sca(users, antennas, count)
    largest = _seconds_a_channel(16, 16)
    yield Comparison("fast solver, one 16×16 channel", largest, "an 8×8 one", _seconds_a_channel(8, 8))


def links() -> Iterator[Comparison]:
    """On the ideal link power costs nothing, so the efficiency stands beside the sum rate."""
    for name, users, antennas, objective, link in _LINKS:
        solve_all = partial(solve, *_cases(users, antennas, _LINK_CHANNELS))
        on_real = partial(solve_all, objective=objective, link=link)
        on_ideal = partial(solve_all, objective="max_min" if objective == "max_min" else "sum_rate")
        real, ideal = medians(on_real, on_ideal, rounds=7)
        what = f"fast solver, {users}×{antennas}, {name}"
        yield Comparison(what, real / _LINK_CHANNELS, "the ideal link", ideal / _LINK_CHANNELS, 5)


def env() -> Iterator[Comparison]:
    envs = gym.make_vec(_ENV_ID, _ENVS)
    agent = load(_ENV_ID)
    observations, _ = envs.reset(seed=0)
    actions, _ = agent.predict(observations)

    draw = partial(np.random.default_rng(0).standard_normal, (_ENVS, 32))
    step, drawing = medians(partial(envs.step, actions), draw)
    what = f"a 4×4 decision among {_ENVS:,} envs"
    yield Comparison(what, step / _ENVS, "NumPy drawing 32 normals", drawing / _ENVS, 5)

    channels, snr_db = _cases(4, 4, 256)
    decide, solver = medians(partial(agent.predict, observations), partial(solve, channels, snr_db), rounds=7)
    what = "the 4×4 agent, in a batch"
    yield Comparison(what, decide / _ENVS, "the fast solver", solver / len(channels), 12, is_speedup=True)
