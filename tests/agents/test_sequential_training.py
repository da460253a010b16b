"""Learning where an action changes the next slot: shared luck, the end of an episode, and baselines."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3

import rsma_agents
import rsma_env
from rsma_agents._training.envs import TrainingEnvs
from rsma_agents._training.plan import plan_run
from rsma_agents._training.request import Request
from rsma_agents._training.trainer import Trainer

BATTERY, QUEUES = "RSMA-Battery-v0", "RSMA-Queues-v0"
PLAIN = {"reward_scale": 1.0, "reward_offset": 0.0, "validation_episodes": 8}


def trained(folder, env_id, algorithm, recipe, **keywords):
    config, _ = plan_run(Request(env_id, algorithm, changes=PLAIN | recipe | {"env": keywords}))
    (trainer := Trainer(config)).run(folder)
    return trainer.learner._model


def test_shared_luck_rewards_the_lead_over_envs_that_meet_the_same_slots():
    recipe, rng = PLAIN | {"n_envs": 6, "shared_luck": 3}, np.random.default_rng(0)
    compared, whole = (TrainingEnvs(QUEUES, recipe | {"compare_advantages": flag}, {}) for flag in (False, True))
    for envs in compared, whole:
        envs.seed(0), envs.reset()
    for actions in rng.random((70, 6, 3)):
        observations, leads, *_ = compared.step(actions)
        channels, rewards = observations[:, :5].reshape(3, 2, 5), whole.step(actions)[1].reshape(3, 2)
        assert (channels == channels[0]).all()
        assert (channels[0, 0] != channels[0, 1]).any()
        assert leads == pytest.approx((rewards - rewards.mean(0)).ravel(), abs=1e-4)


def test_compared_advantages_leave_the_critics_targets_whole(tmp_path):
    recipe = {"steps": 64, "n_envs": 16, "n_steps": 4, "batch_size": 64, "gamma": 1.0, "gae_lambda": 1.0}
    model = trained(tmp_path, BATTERY, "ppo", recipe | {"shared_luck": 4, "quick_updates": False}, episode_length=4)
    buffer = model.rollout_buffer
    returns = buffer.rewards[::-1].cumsum(0)[::-1].T.reshape(4, 4, 4)  # group member, luck, slot
    leads = returns - buffer.values.reshape(4, 4, 4)
    assert type(model) is PPO
    assert buffer.returns.reshape(4, 4, 4) == pytest.approx(returns, abs=1e-5)
    assert buffer.advantages.reshape(4, 4, 4) == pytest.approx(leads - leads.mean(0), abs=1e-5)


@pytest.mark.parametrize("algorithm", ["sac", "td3"])
@pytest.mark.parametrize("env_id", [BATTERY, QUEUES])
def test_the_replay_buffer_ends_episodes_at_their_last_slot_however_close_the_checkpoints(tmp_path, env_id, algorithm):
    recipe = {"steps": 96, "n_envs": 4, "checkpoints": 24, "buffer_size": 96, "learning_starts": 96}
    model = trained(tmp_path, env_id, algorithm, recipe, episode_length=3)
    buffer = model.replay_buffer
    is_last = buffer.observations[..., -1] == 1
    assert model.gamma == rsma_agents.shipped_recipe(env_id, algorithm)["gamma"] > 0
    assert is_last.sum() == 32
    np.testing.assert_array_equal(buffer.dones * (1 - buffer.timeouts), is_last)
    np.testing.assert_array_equal(buffer.next_observations[:-1][~is_last[:-1]], buffer.observations[1:][~is_last[:-1]])


class Steady(rsma_env.Task):
    """Every slot is worth 1, so a value counts the slots left."""

    terminates = True

    def observe(self, slots):
        return slots["slots_left"][:, None] - 2.0

    def value(self, slots, actions):
        return np.ones(len(actions))

    def transition(self, slots, actions):
        return {}


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "kind", "changes"), [("sac", SAC, {"ent_coef": 0.0}), ("td3", TD3, {})])
def test_a_critic_learns_the_discounted_sum_of_the_slots_left(tmp_path, algorithm, kind, changes):
    if "Steady-v0" not in gym.registry:
        rsma_env.register_task("Steady-v0", Steady)
    recipe = {"steps": 6000, "n_envs": 4, "learning_starts": 64, "batch_size": 32, "gamma": 0.5, "tau": 0.1}
    model = trained(tmp_path, "Steady-v0", algorithm, recipe | changes, episode_length=3)
    values = model.critic(torch.tensor([[-1.0], [0.0], [1.0]]), torch.zeros(3, 1))[0]
    assert type(model) is kind
    assert values.ravel().tolist() == pytest.approx([1, 1.5, 1.75], abs=0.03)


@pytest.mark.parametrize("observation", ["features", "csi"])
@pytest.mark.parametrize("env_id", [BATTERY, QUEUES])
def test_every_reference_plays_through_predict_as_it_does_on_the_slots(env_id, observation):
    envs = gym.make_vec(env_id, 20, episode_length=4, observation=observation, normalize_action=True)
    for key, reference in envs.task.all_references.items():
        agent, rng = rsma_agents.baseline(key, envs), np.random.default_rng(0)
        expected = envs.task.episode_values(reference, rng, envs.task.begin(rng, 20)).sum(0)
        observations, total = envs.reset(seed=0)[0], 0
        for _ in range(4):
            observations, rewards, *_ = envs.step(agent.predict(observations)[0])
            total += rewards
        assert np.abs(total) == pytest.approx(expected, rel=2e-3, abs=2e-3), key
