import numpy as np
import pytest

import rsma_agents
import rsma_env
from rsma_eval import evaluate

pytestmark = pytest.mark.slow

BATTERY, QUEUES = "RSMA-Battery-v0", "RSMA-Queues-v0"


@pytest.mark.parametrize(("env_id", "low", "high"), [(BATTERY, 0.985, 1), (QUEUES, 1, 1.035)])
def test_a_recipe_reaches_its_target(tmp_path, env_id, low, high):
    assert low < evaluate(rsma_agents.train(tmp_path, env_id, seed=3)).row("PPO")["ratio"] < high


@pytest.mark.parametrize("env_id", [BATTERY, QUEUES])
def test_a_program_earns_what_it_expects_and_a_finer_one_no_more(env_id):
    task, totals = rsma_env.make_task(env_id), []
    for refinement in 1, 2:
        rng, policy = np.random.default_rng(0), rsma_env.Reference("", task.optimum(refinement=refinement))
        totals.append(task.episode_values(policy, rng, task.begin(rng, 10_000)).sum(0))
    program = task.program()
    expected = program.expected if env_id == QUEUES else np.interp(1, program.levels, program.values.mean(0))
    assert totals[0].mean() == pytest.approx(expected, abs=3 * totals[0].std() / 100)
    assert totals[0].mean() == pytest.approx(totals[1].mean(), rel=0.003)
