"""Measure the error of the two dynamic programs, which docs/sequential.md gives."""

import time

import numpy as np

import rsma_env
from rsma_eval._encoding import let_streams_degrade

EPISODES, REFINEMENTS = 10_000, (1, 2)


def main() -> None:
    let_streams_degrade()
    print("| Env | Grid and sample | CPU seconds | Mean | % better than the usual program |\n|---|---|---|---|---|")
    for env_id in "RSMA-Battery-v0", "RSMA-Queues-v0":
        rsma_env.make_task(env_id, episode_length=1).optimum()  # loads the kernels
        task, means = rsma_env.make_task(env_id), []
        for refinement in REFINEMENTS:
            started = time.process_time()
            policy = rsma_env.Reference("", task.optimum(refinement=refinement))
            seconds, rng = time.process_time() - started, np.random.default_rng(0)
            means.append(task.episode_values(policy, rng, task.begin(rng, EPISODES)).mean(0))
            gains = 100 * task.measure.sign * (means[-1] - means[0]) / means[0].mean()
            gain = f"{gains.mean():.4f} ± {1.96 * gains.std() / EPISODES**0.5:.4f}"
            print(f"| {env_id} | {refinement}× | {seconds:.1f} | {means[-1].mean():.5f} | {gain} |", flush=True)


if __name__ == "__main__":
    main()
