"""The joint solver, the env and the pretrained agent with a surface."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np

from rsma_agents import load
from rsma_env import make_task, solve, solve_ris
from rsma_env._types import Array
from rsma_eval._bench.measure import Comparison, Job, medians

_ENV_ID = "RSMA-RIS-v0"
_ELEMENTS = 32
_CHANNELS = 32
_ENVS = 1024


def _cases(elements: int) -> tuple[Array, Array, Array, Array]:
    """The three links and the SNRs. One seed gives the same direct links at any number of elements."""
    slots = make_task(_ENV_ID, num_elements=elements).begin(np.random.default_rng(0), _CHANNELS)
    return slots["channels"], slots["incident"], slots["reflected"], slots["snr_db"]


def _peak_bytes(job: Job) -> int:
    """Of the arrays that it makes. NumPy and the kernels both report theirs to tracemalloc."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _solver() -> Iterator[Comparison]:
    direct, incident, reflected, snr_db = _cases(_ELEMENTS)
    usual = partial(solve_ris, direct, incident, reflected, snr_db)
    larger = partial(solve_ris, *_cases(10 * _ELEMENTS))
    alone, joint, tenfold = np.divide(medians(partial(solve, direct, snr_db), usual, larger, rounds=3), _CHANNELS)
    yield Comparison(
        f"joint solver, 4×4, {_ELEMENTS} elements", float(joint), "the direct link alone", float(alone), 50
    )

    what = f"joint solver, {10 * _ELEMENTS} elements"
    beside = f"{_ELEMENTS} elements"
    yield Comparison(what, float(tenfold), beside, float(joint), 30)
    yield Comparison(f"{what}, {_CHANNELS} channels", _peak_bytes(larger), beside, _peak_bytes(usual), 12, unit="bytes")


def _env(observation: str) -> Comparison:
    envs = gym.make_vec(_ENV_ID, _ENVS, observation=observation)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    normals = 2 * make_task(_ENV_ID).source.entries_in_a_slot
    draw = partial(np.random.default_rng(0).standard_normal, (_ENVS, normals))
    step, drawing = medians(partial(envs.step, envs.action_space.sample()), draw)
    what = f"a decision with a surface among {_ENVS:,} envs, {observation}"
    return Comparison(what, step / _ENVS, f"NumPy drawing {normals} normals", drawing / _ENVS, 6)


def _agent() -> Comparison:
    observations, _ = gym.make_vec(_ENV_ID, _ENVS).reset(seed=0)
    decide = partial(load(_ENV_ID).predict, observations)
    deciding, solving = medians(decide, partial(solve_ris, *_cases(_ELEMENTS)), rounds=5)
    what = "the agent with a surface, in a batch"
    return Comparison(what, deciding / _ENVS, "the joint solver", solving / _CHANNELS, 10, is_speedup=True)


def rows() -> Iterator[Comparison]:
    yield from _solver()
    yield _env("csi")
    yield _env("features")
    yield _agent()
