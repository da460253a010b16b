import pytest

import rsma_agents
from rsma_agents import shipped_recipe
from rsma_eval import evaluate


@pytest.mark.parametrize(
    ("env_id", "episodes", "floors"),
    [
        ("RSMA-PowerSplit-v0", 100_000, {"ratio": 0.9995, "gap_closed": 0.986, "worst_percentile": 0.99}),
        ("RSMA-ImperfectCSIT-v0", 10_000, {"ratio_to_best_given_estimate": 0.997, "ratio_to_closed_form": 1.05}),
        ("RSMA-Beamforming-v0", 10_000, {"ratio": 0.996}),
    ],
)
def test_a_pretrained_agent_is_good_and_comes_from_todays_recipe(env_id, episodes, floors):
    row, config = evaluate(env_id, episodes=episodes).row("PPO"), rsma_agents.load(env_id).config
    assert all(row[name] >= floor for name, floor in floors.items()), row
    assert config.command == f"rsma train --env {env_id}"
    assert config.recipe | {"env": config.env_keywords} == shipped_recipe(env_id)


@pytest.mark.parametrize(("env_id", "low", "high"), [("RSMA-Battery-v0", 0.994, 1), ("RSMA-Queues-v0", 1, 1.016)])
def test_a_pretrained_agent_with_state_is_near_the_optimum_and_comes_from_todays_recipe(env_id, low, high):
    config = rsma_agents.load(env_id).config
    assert low < evaluate(env_id, episodes=500).row("PPO")["ratio"] < high
    assert config.command == f"rsma train --env {env_id}"
    assert config.recipe | {"env": config.env_keywords} == shipped_recipe(env_id)
