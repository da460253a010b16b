"""What users have saved, or rely on, must not change. Add to these values, and never edit them."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import rsma_agents
import rsma_eval

FIXTURES = Path(__file__).parent / "fixtures"
FORMAT_1 = FIXTURES / "format-1"


def test_a_run_of_format_1_predicts_evaluates_and_resumes(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    for agent in rsma_agents.load(folder), PPO.load(folder / "model.zip"):
        assert agent.predict([0.5, -1, 0, 1, 0.25], deterministic=True)[0] == pytest.approx([0.48373049], abs=1e-6)
    result = rsma_eval.evaluate(folder, episodes=40, snr_points=[10])
    assert result.row("PPO")["mean_rate"] == pytest.approx(1.49119214, abs=1e-6)
    steps = []
    rsma_agents.resume(folder, progress=lambda done, *_: steps.append(done))
    assert (steps[0], steps[-1]) == (1024, 2048)


def test_a_result_of_format_1_gives_its_report(tmp_path):
    result = rsma_eval.load_result(FORMAT_1 / "result.json")
    assert result.row("PPO", snr_db=10)["mean_rate"] == pytest.approx(1.49119214)
    assert "PPO reaches" in rsma_eval.write_report(result, tmp_path).read_text(encoding="utf-8")
    assert repr(result.row("PPO")["mean_rate"]) in (tmp_path / "table.csv").read_text(encoding="utf-8")


def test_an_onnx_file_of_format_1_predicts_and_evaluates():
    agent = rsma_agents.load(FIXTURES / "onnx-1" / "agent.onnx")
    assert agent.predict([0.5, -1, 0, 1, 0.25])[0] == pytest.approx([0.48373049], abs=1e-6)
    result = rsma_eval.evaluate(agent, episodes=40, snr_points=[10])
    assert result.row("PPO")["mean_rate"] == pytest.approx(1.49119214, abs=1e-6)


def test_a_run_with_weights_of_format_2_predicts_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "weights-2" / "run", tmp_path / "run")
    action = rsma_agents.load(folder).predict(np.linspace(-0.5, 0, 11))[0]
    assert action[:3] == pytest.approx([0.57004875, 0.5285484, 0.48657757], abs=1e-5)
    assert rsma_agents.resume(folder).curve()["steps"] == [512, 1024]


def test_a_run_with_weights_of_format_3_predicts_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "weights-3" / "run", tmp_path / "run")
    action = rsma_agents.load(folder).predict(np.linspace(-0.5, 0.5, 11))[0]
    assert action[[0, 1, 9]] == pytest.approx([0.5718880891799927, 0.5219894647598267, 0.4721870720386505], abs=1e-5)
    assert rsma_agents.resume(folder).curve()["steps"] == [512, 1024]


def test_a_run_with_weights_of_format_4_predicts_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "weights-4" / "run", tmp_path / "run")
    action = rsma_agents.load(folder).predict([0.5, 0, 0.8, 0.1])[0]
    assert action == pytest.approx([0.891706, 0.470022, 0.625, 0.125, 0.891077, 0.536555, 0.875, 0.375], abs=1e-5)
    assert rsma_agents.resume(folder).curve()["steps"] == [512, 1024]


def test_a_run_with_weights_of_format_5_predicts_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "weights-5" / "run", tmp_path / "run")
    action = rsma_agents.load(folder).predict(np.r_[np.sin(np.arange(24) ** 2), 1.5, np.zeros(5), -1, -1])[0]
    assert action[:4] == pytest.approx([-0.748682, 2.654862, 0.506348, 0.452185], abs=1e-3)
    assert rsma_agents.resume(folder).curve()["steps"] == [32, 64]


def test_a_run_with_weights_of_format_6_predicts_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "weights-6" / "run", tmp_path / "run")
    actions = rsma_agents.load(folder).predict([[0.5, -0.2, 0.3, 0.1, *[0] * 6, flag] for flag in (0, 1)])[0]
    expected = [[0.529411, 0.504952, 0.502526, 0.657401, 0.496133], [0.525461, 0.511165, 0.501785, 0.674912, 0.492424]]
    np.testing.assert_allclose(actions[:, :5], expected, atol=1e-5)
    assert rsma_agents.resume(folder).curve()["steps"] == [512, 1024]


def test_a_sweep_of_format_1_gives_its_report(tmp_path):
    sweep = rsma_eval.load_sweep(FIXTURES / "sweep-1" / "result.json")
    assert sweep.rows_of("closed form")[1]["mean_value"] == pytest.approx(1.4287388259829663)
    assert "closed form" in rsma_eval.write_report(sweep, tmp_path).read_text(encoding="utf-8")
    assert "1.4287388259829663" in (tmp_path / "table.csv").read_text(encoding="utf-8")
    assert (tmp_path / "table.csv").read_text(encoding="utf-8").splitlines()[-1].startswith("10,")


@pytest.mark.parametrize("version", [1, 2])
def test_saved_slots_keep_the_entries_of_each_format(version, tmp_path):
    rsma_eval.evaluate(episodes=3, save_slots=tmp_path / "slots.npz")
    old = dict(np.load(FIXTURES / f"slots-{version}" / "slots.npz"))
    new = dict(np.load(tmp_path / "slots.npz"))
    assert old["format_version"] == version
    assert all((new[name].ndim, new[name].dtype.kind) == (old[name].ndim, old[name].dtype.kind) for name in old)
    np.testing.assert_allclose(new["channels"], old["channels"])
    np.testing.assert_allclose(new["values"][0], old["values"][0])


@pytest.mark.parametrize(
    ("action", "observation_size", "observation_sum", "single_reward", "vector_reward"),
    [
        ("structured", 29, -2.71791, 0.07849958562191227, 0.3483032075753048),
        ("split", 29, -2.71791, 0.2552504752346917, 0.42845163426012123),
        ("precoders", 46, 0.36661, 0.05949589771533819, 0.035996045985514334),
    ],
)
def test_the_multi_user_env_keeps_its_seeded_stream(
    action, observation_size, observation_sum, single_reward, vector_reward
):
    env = gym.make("RSMA-MultiUser-v0", action=action)
    envs = gym.make_vec("RSMA-MultiUser-v0", 3, episode_length=2, action=action)
    chosen = np.linspace(0.2, 0.8, env.action_space.shape[0])
    env.reset(seed=0), envs.reset(seed=0)
    observation = [env.reset()[0] for _ in range(300)][-1]
    assert (observation.size, observation.sum()) == pytest.approx((observation_size, observation_sum), abs=1e-4)
    assert env.step(chosen)[1] == pytest.approx(single_reward, abs=1e-10)
    assert [envs.step([chosen] * 3) for _ in range(3)][-1][1][2] == pytest.approx(vector_reward, abs=1e-10)


@pytest.mark.parametrize(
    ("action", "single_reward", "vector_reward"),
    [
        ("structured", 2.13869076214092, 1.3372609525748957),
        ("phases", 2.317754278939171, 0.6677873011569003),
        ("precoders", 0.43727383017139565, 0.312373049481833),
    ],
)
def test_the_surface_env_keeps_its_seeded_stream(action, single_reward, vector_reward):
    env = gym.make("RSMA-RIS-v0", action=action, observation="csi")
    envs = gym.make_vec("RSMA-RIS-v0", 3, episode_length=2, action=action)
    chosen = np.linspace(0.2, 0.8, env.action_space.shape[0])
    env.reset(seed=0), envs.reset(seed=0)
    observation = [env.reset()[0] for _ in range(300)][-1]
    assert (observation.size, observation.sum()) == pytest.approx((556, 2.96929), abs=1e-4)
    assert env.step(chosen)[1] == pytest.approx(single_reward, abs=1e-9)
    assert [envs.step([chosen] * 3) for _ in range(3)][-1][1][2] == pytest.approx(vector_reward, abs=1e-9)


@pytest.mark.parametrize(
    ("env_id", "observation_size", "single_reward", "vector_reward"),
    [
        ("RSMA-PowerSplit-v0", 5, 2.4990818556639742, 2.584666892192315),
        ("RSMA-ImperfectCSIT-v0", 7, 6.925623437382695, 4.6435635072110575),
        ("RSMA-Beamforming-v0", 5, 2.2932131324991456, 2.194748994287244),
    ],
)
def test_an_env_id_keeps_its_seeded_stream(env_id, observation_size, single_reward, vector_reward):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 3, episode_length=2)
    action = [0.4] * env.action_space.shape[0]
    env.reset(seed=0), envs.reset(seed=0)
    for _ in range(300):
        env.reset()
    assert env.observation_space.shape == (observation_size,)
    assert env.step(action)[1] == pytest.approx(single_reward, abs=1e-10)
    assert [envs.step([action] * 3) for _ in range(3)][-1][1][2] == pytest.approx(vector_reward, abs=1e-10)


@pytest.mark.parametrize(
    ("env_id", "single_return", "next_observation", "vector_return"),
    [
        (
            "RSMA-Battery-v0",
            61.82387332942141,
            [-0.032906, -0.822761, 0.324441, -0.465414, 0.789855, 0.1, 0.004975, 1, 1, 0.015625],
            16.97841051924352,
        ),
        (
            "RSMA-Queues-v0",
            -976.6272191354519,
            [0.019784, -0.115837, 0.135621, 0.773069, -0.407421, 0, 0, 0, 1, 0.015625],
            -37.18681445369388,
        ),
    ],
)
def test_an_env_id_with_state_keeps_its_seeded_stream(env_id, single_return, next_observation, vector_return):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 3, episode_length=2)
    action = [0.4] * env.action_space.shape[0]
    env.reset(seed=0), envs.reset(seed=0)
    assert sum(env.step(action)[1] for _ in range(64)) == pytest.approx(single_return, abs=1e-8)
    assert env.reset()[0] == pytest.approx(next_observation, abs=1e-6)
    assert sum(envs.step([action] * 3)[1].sum() for _ in range(5)) == pytest.approx(vector_return, abs=1e-8)


@pytest.mark.parametrize(
    ("keywords", "observation_size", "observation_sum", "single_reward", "vector_reward"),
    [
        ({}, 16, 22.57635, 0.10926340224124889, 1.194351390697588),
        ({"sort_users": True}, 17, 22.57635, 0.07701832304185616, 0.9924927290345871),
        ({"action": "split", "num_users": 2}, 4, 1.85281, 5.208182341969523, 4.571844989934971),
    ],
)
def test_the_uplink_keeps_its_seeded_stream(keywords, observation_size, observation_sum, single_reward, vector_reward):
    env = gym.make("RSMA-Uplink-v0", **keywords)
    envs = gym.make_vec("RSMA-Uplink-v0", 3, episode_length=2, **keywords)
    chosen = np.linspace(0.2, 0.8, env.action_space.shape[0])
    env.reset(seed=0)
    envs.reset(seed=0)
    observation = [env.reset()[0] for _ in range(300)][-1]
    assert (observation.size, observation.sum()) == pytest.approx((observation_size, observation_sum), abs=1e-4)
    assert env.step(chosen)[1] == pytest.approx(single_reward, abs=1e-10)
    assert [envs.step([chosen] * 3) for _ in range(3)][-1][1][2] == pytest.approx(vector_reward, abs=1e-10)
