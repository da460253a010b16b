"""The quick PPO against SB3's own, and the recipes for wide channels and for raw CSI."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import rsma_agents
from rsma_agents._training.envs import TrainingEnvs
from rsma_agents._training.quick_ppo import OrthogonalPPO, QuickPPO
from rsma_env import InputError
from small_runs import SMALL, SMALL_FLAGS

ENV = "RSMA-PowerSplit-v0"


def envs(env_id=ENV, **changes):
    return TrainingEnvs(env_id, {"n_envs": 50, "reward_scale": 1.0, "reward_offset": 0.0} | changes, {})


def moves(learner, activation="Tanh", optimizer=torch.optim.SGD, steps=300, **options):
    """SGD shows any error in a gradient's scale, which Adam would hide."""
    policy = {"net_arch": [16, 16], "activation_fn": getattr(torch.nn, activation), "optimizer_class": optimizer}
    options = {"n_steps": 3, "batch_size": 50, "n_epochs": 3, "learning_rate": 0.03, "seed": 0} | options
    model = learner("MlpPolicy", envs("RSMA-Beamforming-v0"), policy_kwargs=policy | {"log_std_init": -2}, **options)
    model.policy.log_std.requires_grad_(False)
    before = {name: weights.clone() for name, weights in model.policy.state_dict().items()}
    return {name: (one - before[name]).numpy() for name, one in model.learn(steps).policy.state_dict().items()}


@pytest.mark.parametrize(
    "options",
    [
        {"activation": "Tanh", "clip_range": 0.05},
        {"activation": "ReLU", "normalize_advantage": False, "vf_coef": 0.1},
        {"activation": "SiLU", "max_grad_norm": 100.0, "learning_rate": 1e-3},
    ],
)
def test_quick_updates_are_sb3s(options):
    ours, theirs = moves(QuickPPO, **options), moves(PPO, **options)
    for name, move in theirs.items():
        assert move.any() or name == "log_std"
        np.testing.assert_allclose(ours[name], move, atol=2e-3 * abs(move).max(), err_msg=name)


def test_an_orthogonal_update_is_adams_made_equally_long_in_all_directions():
    options = {"optimizer": torch.optim.Adam, "steps": 150, "n_epochs": 1, "batch_size": 150}
    ours, adams = moves(OrthogonalPPO, **options), moves(QuickPPO, **options)
    inner = "mlp_extractor.policy_net.2.weight"
    left, lengths, right = np.linalg.svd(adams.pop(inner))
    along = np.diag(left.T @ ours.pop(inner) @ right.T)[lengths > 0.01 * lengths[0]] / (0.2 * 0.03 * 16**0.5)
    assert lengths[0] > 10 * lengths[len(along) - 1]
    assert 0.65 < along.min() <= along.max() < 1.25
    np.testing.assert_equal(ours, adams)


def test_a_mean_far_outside_the_box_is_pulled_back():
    def mean_after_training(pull):
        model = QuickPPO("MlpPolicy", envs(shared_luck=2), 0.01, 1, 50, 1, 0.0, normalize_advantage=False, seed=0)
        model.boundary_pull = pull
        model.policy.log_std.requires_grad_(False).fill_(-4)
        for weights in model.policy.value_net.parameters():
            weights.data.zero_()
        model.policy.action_net.bias.data.fill_(-0.5)
        return np.median(model.learn(1000).predict(model.env.reset(), deterministic=True)[0])

    assert mean_after_training(0.0) == 0 < mean_after_training(0.03)


def test_an_option_that_would_be_ignored_is_refused(tmp_path):
    with pytest.raises(InputError, match="orthogonal_updates needs quick_updates"):
        rsma_agents.train(tmp_path, recipe=["wide", {"learn_noise": True}])


def test_a_reward_power_keeps_the_sign():
    def rewards(**changes):
        batch = envs(shared_luck=2, **changes)
        batch.seed(0)
        batch.reset()
        return batch.step(np.linspace(0, 1, 50)[:, None])[1]

    roots = rewards(reward_power=0.5)
    assert roots.min() < 0
    np.testing.assert_allclose(roots * abs(roots), rewards(), rtol=1e-5)


@pytest.mark.slow
def test_the_wide_recipe_takes_changes_resumes_and_is_scored_on_its_own_channels(tmp_path, rsma):
    flags = ["--recipe", "wide", "--snr-db", "0:50", *SMALL_FLAGS, "n_steps=2"]
    assert "channel wide" in rsma("train", "--out", "run", *flags).out
    agent = rsma_agents.load("run")
    assert (agent.env_keywords["snr_db"], agent.config.recipe["steps"]) == ([0, 50], SMALL["steps"])
    rsma("train", "--out", "run", "--resume", *flags)

    def stop(steps, *_):
        if steps > 1200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train("broken", recipe=["wide", SMALL, {"n_steps": 2}], snr_db=(0, 50), progress=stop)
    observations = np.random.default_rng(0).normal(size=(9, 5))
    actions = agent.predict(observations)[0]
    np.testing.assert_array_equal(rsma_agents.resume("broken").predict(observations)[0], actions)
    np.testing.assert_allclose(
        PPO.load("run/model.zip").predict(observations, deterministic=True)[0], actions, atol=1e-5
    )


def test_the_wide_recipe_is_refused_where_it_is_not_meant(small_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="not for sac"):
        rsma_agents.train("run", algorithm="sac", recipe="wide")
    with pytest.raises(InputError, match="was started with"):
        rsma_agents.train(small_run, recipe=["wide", SMALL], resume=True)
    (tmp_path / "wide").write_text("gamma = 0.5")
    with pytest.raises(InputError, match=r"Write \./wide"):
        rsma_agents.train("run", recipe="wide")
    assert rsma_agents.train("run", recipe=["./wide", SMALL]).config.recipe["gamma"] == 0.5


def test_raw_csi_gets_its_own_recipe_with_any_number_of_envs(tmp_path):
    config = rsma_agents.train(tmp_path, recipe=SMALL | {"n_envs": 63, "batch_size": 126}, observation="csi").config
    usual, own = rsma_agents.shipped_recipe(ENV), rsma_agents.shipped_recipe(ENV, observation="csi")
    assert config.recipe["net_arch"] == own["net_arch"] != usual["net_arch"]
    assert config.env_keywords == own["env"] | {"observation": "csi"}
