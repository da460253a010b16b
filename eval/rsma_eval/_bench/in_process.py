"""The envs, the oracle, the solvers and training."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

from rsma_env import Allocation, Rayleigh, oracle, solve
from rsma_env._types import Array
from rsma_eval._bench.measure import Comparison, Job, medians, threads

_ENV_ID = "RSMA-PowerSplit-v0"
_ENVS = 4096
_CHANNELS = 100_000
_NORMALS = 8  # the real numbers in a 2×2 channel
# Each with its id, and the most that a decision may cost in those of the power split.
_OTHER_TASKS = {
    "imperfect CSIT": ("RSMA-ImperfectCSIT-v0", 4),
    "beamforming": ("RSMA-Beamforming-v0", 4),
    "battery": ("RSMA-Battery-v0", 2),
    "queues": ("RSMA-Queues-v0", 2),
}


def _vector_step(env_id: str, count: int = _ENVS, **keywords: Any) -> Job:
    envs = gym.make_vec(env_id, count, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return partial(envs.step, envs.action_space.sample())


def _channels(count: int, antennas: int = 2) -> Array:
    return Rayleigh().sample(np.random.default_rng(0), count, antennas)


def _oracle_rates(channels: Array) -> Job:
    return lambda: oracle(channels, 10.0).mmf_rate


def _drawing(channels: int) -> Job:
    return partial(np.random.default_rng(0).standard_normal, (channels, _NORMALS))


def _single_env() -> Comparison:
    ours = gym.make(_ENV_ID)
    pendulum = gym.make("Pendulum-v1", max_episode_steps=10**12)
    ours.reset(seed=0)
    pendulum.reset(seed=0)
    action = np.array([0.4], np.float32)

    def decide() -> None:
        ours.step(action)
        ours.reset()

    decision, step = medians(decide, partial(pendulum.step, action))
    return Comparison("one decision, gym.make", decision, "one Pendulum-v1 step", step, 0.75)


def _vector_envs() -> Iterator[Comparison]:
    from rsma_agents import shipped_recipe

    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    steps = medians(
        _vector_step(_ENV_ID),
        _drawing(_ENVS),
        _vector_step(_ENV_ID, vectorization_mode="sync", vector_kwargs=same_step),
        *(_vector_step(env_id, **shipped_recipe(env_id)["env"]) for env_id, _ in _OTHER_TASKS.values()),
    )
    native, drawing, synced, *others = (seconds / _ENVS for seconds in steps)

    what = f"a decision among {_ENVS:,} envs"
    yield Comparison(what, native, f"NumPy drawing {_NORMALS} normals", drawing, 1.7)
    yield Comparison(what, native, "SyncVectorEnv", synced, 30, is_speedup=True)
    for name, seconds in zip(_OTHER_TASKS, others, strict=True):
        _, target = _OTHER_TASKS[name]
        yield Comparison(f"the same, {name}", seconds, "the power split", native, target)


def envs() -> Iterator[Comparison]:
    yield _single_env()
    yield from _vector_envs()
    batched, drawing = medians(_oracle_rates(_channels(_CHANNELS)), _drawing(_CHANNELS))
    yield Comparison(f"oracle on {_CHANNELS:,} channels", batched, "NumPy drawing them", drawing)


def solvers() -> Iterator[Comparison]:
    if find_spec("cvxpy") is None:
        return
    levels_db = np.tile(np.arange(5.0, 31.0, 5.0), 5)
    cases = list(zip(_channels(len(levels_db)), levels_db, strict=True))

    def one_by_one(method: Callable[[Array, float], Allocation]) -> Job:
        return lambda: [method(channel, snr_db).mmf_rate for channel, snr_db in cases]

    times = medians(one_by_one(partial(solve, method="sca")), one_by_one(solve), one_by_one(oracle), rounds=5)
    sca, fast, closed_form = (seconds / len(cases) for seconds in times)
    yield Comparison("fast solver, one call a channel", fast, "SCA", sca, 600, is_speedup=True)
    yield Comparison("oracle, one call a channel", closed_form, "SCA", sca, 1000, is_speedup=True)


def _recipe_step_seconds() -> float:
    """Over a tenth of the default run, with a tenth of its validations and checkpoints."""
    from rsma_agents import train

    times: list[float] = []
    steps_done: list[int] = []

    def mark(steps: int, *_: object) -> None:
        times.append(time.perf_counter())
        steps_done.append(steps)

    with tempfile.TemporaryDirectory() as folder:
        train(folder, recipe={"steps": 100_000, "checkpoints": 2}, progress=mark)
    return (times[-1] - times[0]) / steps_done[-1]


def _plain_ppo_step_seconds() -> float:
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make(_ENV_ID), seed=0, device="cpu")
    started = time.perf_counter()
    model.learn(4096)
    return (time.perf_counter() - started) / model.num_timesteps


def training() -> Iterator[Comparison]:
    import torch

    threads_before = torch.get_num_threads()
    torch.set_num_threads(1)
    _warm_up, *rounds = [(_recipe_step_seconds(), _plain_ppo_step_seconds()) for _ in range(6)]
    torch.set_num_threads(threads_before)

    ours, theirs = np.median(rounds, axis=0).tolist()
    yield Comparison("a training step, default recipe", ours, "PPO's defaults, one env", theirs, 50, is_speedup=True)


def scaling() -> Iterator[Comparison]:
    """Linear cost gives ratios up to the factor itself."""
    families: dict[str, Callable[[int], Job]] = {
        "oracle, {}× the antennas": lambda factor: _oracle_rates(_channels(10_000, 2 * factor)),
        "vector step, {}× the envs": lambda factor: _vector_step(_ENV_ID, _ENVS * factor),
        "vector step, {}× the antennas": lambda factor: _vector_step(_ENV_ID, num_antennas=2 * factor),
    }
    for name, job_at in families.items():
        usual, tenfold, hundredfold = medians(job_at(1), job_at(10), job_at(100), rounds=5)
        yield Comparison(name.format(10), tenfold, "the usual size", usual)
        yield Comparison(name.format(100), hundredfold, "the usual size", usual)

    yield _second_thread()


def _second_thread() -> Comparison:
    channels = _channels(5000)

    def solve_on(thread_count: int) -> None:
        with threads(thread_count):
            solve(channels, 10.0)

    one, two = medians(partial(solve_on, 1), partial(solve_on, 2), rounds=9)
    return Comparison("fast solver on 5,000, two threads", two, "one thread", one, is_speedup=True)
