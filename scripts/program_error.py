"""Measure the error of the two dynamic programs, which docs/battery.md gives."""

import time

import numpy as np

import rsma_env
from rsma_env._types import Array
from rsma_eval._encoding import let_streams_degrade

EPISODES = 10_000
REFINEMENTS = (1, 2)  # the first is the usual program


def episode_means(task: rsma_env.Task, policy: rsma_env.Reference) -> Array:
    """On the same episodes for every policy."""
    rng = np.random.default_rng(0)
    return task.episode_values(policy, rng, task.begin(rng, EPISODES)).mean(0)


def print_rows(env_id: str) -> None:
    rsma_env.make_task(env_id, episode_length=1).optimum()  # loads the kernels
    task = rsma_env.make_task(env_id)
    usual = None
    for refinement in REFINEMENTS:
        started = time.process_time()
        policy = rsma_env.Reference("", task.optimum(refinement=refinement))
        seconds = time.process_time() - started

        means = episode_means(task, policy)
        if usual is None:
            usual = means
        gains = 100 * task.measure.sign * (means - usual) / usual.mean()
        gain = f"{gains.mean():.4f} ± {1.96 * gains.std() / EPISODES**0.5:.4f}"
        print(f"| {env_id} | {refinement}× | {seconds:.1f} | {means.mean():.5f} | {gain} |", flush=True)


def main() -> None:
    let_streams_degrade()
    print("| Env | Grid and sample | CPU seconds | Mean | % better than the usual program |")
    print("|---|---|---|---|---|")
    for env_id in "RSMA-Battery-v0", "RSMA-Queues-v0":
        print_rows(env_id)


if __name__ == "__main__":
    main()
