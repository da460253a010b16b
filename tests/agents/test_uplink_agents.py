"""The uplink's torch model, its ranked network, its recipes and its pretrained agent."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import rsma_agents
import uplink_reference as plain
from rsma_agents._training.plan import plan_run
from rsma_agents._training.request import Request, recipe_changes
from rsma_agents.differentiable import task_value
from rsma_env import InputError, make_task

pytestmark = pytest.mark.usefixtures("quick_fits")

UPLINK = "RSMA-Uplink-v0"
TINY = {"steps": 512, "width": 8, "depth": 1, "checkpoints": 2, "validation_episodes": 20}


@pytest.mark.parametrize("keywords", [{}, {"sort_users": True, "num_users": 3}, {"action": "split", "num_users": 2}])
def test_the_torch_model_is_the_tasks_value(keywords):
    task = make_task(UPLINK, **keywords)
    h, snr_db = plain.hard_cases(0, 50, task.source.num_users, 2)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 50, {"channels": h, "snr_db": snr_db})
    actions = torch.tensor(task.random_actions(rng, 50), requires_grad=True)
    values, _ = task_value(task, slots, actions)
    np.testing.assert_allclose(values.detach(), task.value(slots, actions.detach().numpy()), rtol=1e-9, atol=1e-12)
    values.sum().backward()
    assert actions.grad.isfinite().all()
    assert actions.grad.any()


@pytest.mark.parametrize(
    "keywords", [{"num_users": 3, "sort_users": True, "normalize_action": True}, {"action": "split", "num_users": 2}]
)
def test_a_gradient_run_plays_its_env_and_trains_on(keywords, tmp_path):
    rsma_agents.train(tmp_path / "run", UPLINK, algorithm="gradient", recipe=TINY, **keywords)
    agent = rsma_agents.train(tmp_path / "on", start_from=tmp_path / "run", steps=256)
    env = gym.make(UPLINK, **keywords)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_the_gradient_needs_the_features_for_the_order(tmp_path):
    with pytest.raises(InputError, match="takes the order of decoding from the users' gains"):
        rsma_agents.train(tmp_path / "run", UPLINK, algorithm="gradient", recipe=TINY, observation="csi")


def test_each_action_has_its_recipe():
    def recipe(**keywords):
        return plan_run(Request(UPLINK, changes={"env": {"num_users": 2, **keywords}})).config.recipe

    assert recipe(action="split")["final_noise"] < recipe(action="streams")["final_noise"] == recipe()["final_noise"]


def test_the_pretrained_agent_is_good_and_comes_from_todays_recipe():
    agent = rsma_agents.load(UPLINK)
    assert agent.env_keywords == {}
    planned = plan_run(Request(UPLINK, algorithm="gradient", changes=recipe_changes("wide", None, {}))).config
    assert (agent.config.recipe, agent.config.env_keywords) == (planned.recipe, planned.env_keywords)

    envs = gym.make_vec(UPLINK, 2000)
    observations, _ = envs.reset(seed=0)
    slot = envs.slot
    sent = envs.allocation(agent.predict(observations)[0])
    rates = plain.rates(slot["channels"], sent.powers, sent.order).min(1)
    assert rates.mean() >= 0.995 * plain.bound(slot["channels"], slot["snr_db"]).mean()


def test_the_pretrained_agent_does_not_mind_the_order_of_the_users():
    agent = rsma_agents.load(UPLINK)
    envs = gym.make_vec(UPLINK, 20)
    observations, _ = envs.reset(seed=0)
    shuffle = [2, 0, 3, 1]
    shuffled, _ = envs.reset(options=envs.slot | {"channels": envs.slot["channels"][:, shuffle]})
    expected = agent.predict(observations)[0].reshape(20, 4, 4)[:, shuffle]
    np.testing.assert_allclose(agent.predict(shuffled)[0].reshape(20, 4, 4), expected, atol=1e-4)
