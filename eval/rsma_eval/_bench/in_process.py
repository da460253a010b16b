"""The envs, the oracle, the solvers and training."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

from rsma_env import Rayleigh, oracle, solve
from rsma_env._types import Array
from rsma_eval._bench.measure import Comparison, medians, threads

_ENV_ID, _ENVS, _CHANNELS = "RSMA-PowerSplit-v0", 4096, 100_000


def _vector_step(env_id: str, count: int = _ENVS, **keywords: Any) -> Callable[[], object]:
    envs = gym.make_vec(env_id, count, **keywords)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return partial(envs.step, envs.action_space.sample())


def _channels(count: int, antennas: int = 2) -> Array:
    return Rayleigh().sample(np.random.default_rng(0), count, antennas)


def _oracle_rates(channels: Array) -> Callable[[], object]:
    return lambda: oracle(channels, 10.0).mmf_rate


def envs() -> Iterator[Comparison]:
    from rsma_agents import shipped_recipe

    ours, pendulum = gym.make(_ENV_ID), gym.make("Pendulum-v1", max_episode_steps=10**12)
    ours.reset(seed=0)
    pendulum.reset(seed=0)
    action, rng = np.array([0.4], np.float32), np.random.default_rng(0)
    decision, step = medians(lambda: (ours.step(action), ours.reset()), partial(pendulum.step, action))
    yield Comparison("one decision, gym.make", decision, "one Pendulum-v1 step", step, 0.75)

    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    others = {  # each with its target
        "imperfect CSIT": ("RSMA-ImperfectCSIT-v0", 4),
        "beamforming": ("RSMA-Beamforming-v0", 4),
        "battery": ("RSMA-Battery-v0", 2),
        "queues": ("RSMA-Queues-v0", 2),
    }
    native, floor, synced, *other_steps = medians(
        _vector_step(_ENV_ID),
        partial(rng.standard_normal, (_ENVS, 8)),
        _vector_step(_ENV_ID, vectorization_mode="sync", vector_kwargs=same_step),
        *(_vector_step(env_id, **shipped_recipe(env_id)["env"]) for env_id, _ in others.values()),
    )
    what = f"a decision among {_ENVS:,} envs"
    yield Comparison(what, native / _ENVS, "NumPy drawing 8 normals", floor / _ENVS, 1.7)
    yield Comparison(what, native / _ENVS, "SyncVectorEnv", synced / _ENVS, 30, is_speedup=True)
    for (name, (_, target)), seconds in zip(others.items(), other_steps, strict=True):
        yield Comparison(f"the same, {name}", seconds / _ENVS, "the power split", native / _ENVS, target)

    batched, draw = medians(_oracle_rates(_channels(_CHANNELS)), partial(rng.standard_normal, (_CHANNELS, 8)))
    yield Comparison(f"oracle on {_CHANNELS:,} channels", batched, "NumPy drawing them", draw)


def solvers() -> Iterator[Comparison]:
    if find_spec("cvxpy") is None:
        return
    cases = list(zip(_channels(30), np.tile(np.arange(5.0, 31.0, 5.0), 5), strict=True))
    methods: list[Any] = [partial(solve, method="sca"), solve, oracle]
    jobs = [partial(lambda method: [method(*case).mmf_rate for case in cases], method) for method in methods]
    sca, fast, closed_form = (seconds / len(cases) for seconds in medians(*jobs, rounds=5))
    yield Comparison("fast solver, one call a channel", fast, "SCA", sca, 600, is_speedup=True)
    yield Comparison("oracle, one call a channel", closed_form, "SCA", sca, 1000, is_speedup=True)


def training() -> Iterator[Comparison]:
    import torch
    from stable_baselines3 import PPO

    from rsma_agents import train

    def recipe_step() -> float:
        """A tenth of the default run, with a tenth of its validations and checkpoints."""
        marks: list[tuple[float, int]] = []
        with tempfile.TemporaryDirectory() as folder:
            recipe = {"steps": 100_000, "checkpoints": 2}
            train(folder, recipe=recipe, progress=lambda steps, *_: marks.append((time.perf_counter(), steps)))
        return (marks[-1][0] - marks[0][0]) / marks[-1][1]

    def default_step() -> float:
        model = PPO("MlpPolicy", gym.make(_ENV_ID), seed=0, device="cpu")
        started = time.perf_counter()
        model.learn(4096)
        return (time.perf_counter() - started) / model.num_timesteps

    before = torch.get_num_threads()
    torch.set_num_threads(1)
    ours, theirs = np.median([(recipe_step(), default_step()) for _ in range(6)][1:], axis=0).tolist()
    torch.set_num_threads(before)
    yield Comparison("a training step, default recipe", ours, "PPO's defaults, one env", theirs, 50, is_speedup=True)


def scaling() -> Iterator[Comparison]:
    """Linear cost gives ratios up to the factor itself."""
    families: dict[str, Callable[[int], Callable[[], object]]] = {
        "oracle, {}× the channels": lambda factor: _oracle_rates(_channels(_CHANNELS * factor)),
        "oracle, {}× the antennas": lambda factor: _oracle_rates(_channels(_CHANNELS // 10, 2 * factor)),
        "vector step, {}× the envs": lambda factor: _vector_step(_ENV_ID, _ENVS * factor),
        "vector step, {}× the antennas": lambda factor: _vector_step(_ENV_ID, num_antennas=2 * factor),
    }
    for name, job_at in families.items():
        usual, *larger = medians(job_at(1), job_at(10), job_at(100), rounds=5)
        for factor, seconds in zip((10, 100), larger, strict=True):
            yield Comparison(name.format(factor), seconds, "the usual size", usual)

    yield _second_thread()


def _second_thread() -> Comparison:
    channels = _channels(5000)

    def solve_on(thread_count: int) -> None:
        with threads(thread_count):
            solve(channels, 10.0)

    one, two = medians(partial(solve_on, 1), partial(solve_on, 2), rounds=9)
    return Comparison("fast solver on 5,000, two threads", two, "one thread", one, is_speedup=True)
