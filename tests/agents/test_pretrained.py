import gymnasium as gym
import pytest

import rsma_agents
from reference import DATA, needs_data
from rsma_agents import shipped_recipe
from rsma_agents._training.plan import plan_run
from rsma_agents._training.request import Request, recipe_changes
from rsma_eval import evaluate

POWER_SPLIT = "RSMA-PowerSplit-v0"
UNEQUAL = {"weak_user_db": (-35, -15), "snr_db": (20, 45)}


@pytest.mark.parametrize(
    ("env_id", "episodes", "floors"),
    [
        (POWER_SPLIT, 100_000, {"ratio": 0.9997, "gap_closed": 0.993, "worst_percentile": 0.995}),
        ("RSMA-ImperfectCSIT-v0", 10_000, {"ratio_to_best_given_estimate": 0.998, "ratio_to_closed_form": 1.05}),
        ("RSMA-Beamforming-v0", 10_000, {"ratio": 0.9975}),
    ],
)
def test_a_pretrained_agent_is_good_and_comes_from_todays_recipe(env_id, episodes, floors):
    result, config = evaluate(env_id, episodes=episodes), rsma_agents.load(env_id).config
    assert all(result.row("PPO")[name] >= floor for name, floor in floors.items()), result.row("PPO")
    assert (result.setting["env_keywords"], result.setting["snr_db"]) == ({}, [0, 30])
    assert config.command == f"rsma train --env {env_id} --recipe wide"
    planned = plan_run(Request(env_id, changes=recipe_changes("wide", None, {})))[0]
    assert (config.recipe, config.env_keywords) == (planned.recipe, planned.env_keywords)


@pytest.mark.parametrize("env_id", [POWER_SPLIT, "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"])
def test_a_pretrained_agent_plays_the_default_env(env_id):
    agent = rsma_agents.load(env_id)
    own, default = gym.make(env_id, **agent.env_keywords), gym.make(env_id)
    assert (own.observation_space, own.action_space) == (default.observation_space, default.action_space)
    assert own.reset(seed=0)[0].tolist() == default.reset(seed=0)[0].tolist()


@pytest.mark.parametrize(
    "keywords",
    [
        {"channel": "cell"},
        {"channel": "rician"},
        {"channel": {"model": "rayleigh", "user_correlation": 0.9}},
        {"num_antennas": 64},
        UNEQUAL,
    ],
    ids=str,
)
def test_the_power_split_agent_holds_up_on_other_channels(keywords):
    assert evaluate(POWER_SPLIT, episodes=10_000, **keywords).row("PPO")["gap_closed"] >= 0.98


@needs_data
def test_the_power_split_agent_holds_up_on_measured_channels():
    channel = {"file": DATA / "channels" / "intel5300.mat", "variable": "csi", "axes": "antenna,subcarrier,packet"}
    result = evaluate(POWER_SPLIT, channel=channel | {"pair_positions": True, "normalize": True})
    assert result.row("PPO")["gap_closed"] >= 0.98


@pytest.mark.parametrize(
    ("env_id", "figure"), [("RSMA-ImperfectCSIT-v0", "ratio_to_best_given_estimate"), ("RSMA-Beamforming-v0", "ratio")]
)
def test_the_other_agents_hold_up_with_very_unequal_users(env_id, figure):
    assert evaluate(env_id, episodes=3000, **UNEQUAL).row("PPO")[figure] >= 0.99


@pytest.mark.parametrize(("env_id", "low", "high"), [("RSMA-Battery-v0", 0.994, 1), ("RSMA-Queues-v0", 1, 1.016)])
def test_a_pretrained_agent_with_state_is_near_the_optimum_and_comes_from_todays_recipe(env_id, low, high):
    config = rsma_agents.load(env_id).config
    assert low < evaluate(env_id, episodes=500).row("PPO")["ratio"] < high
    assert config.command == f"rsma train --env {env_id}"
    assert config.recipe | {"env": config.env_keywords} == shipped_recipe(env_id)
