"""Each example trains for real, and must beat the best constant t."""

import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import rsma_env

EXAMPLES = Path(__file__).parents[2] / "examples"


def output_of(folder, *arguments):
    result = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr[-3000:]
    return result.stdout


def gap_closed(table):
    """The first agent's, whose row is the first of the table."""
    line = re.search(r"^─+\n(.*)", table, re.M)[1]
    print(line)
    figures = [word for word in line.split() if not word.startswith(("±", "+"))]
    return float(figures[-2])


@pytest.mark.integration
@pytest.mark.usefixtures("offline_ray")
@pytest.mark.parametrize("name", ["sb3_plain", "sb3_subprocess", "torchrl_ppo", "rllib_ppo", "gymnasium_tools"])
def test_a_script(tmp_path, name):
    assert gap_closed(output_of(tmp_path, EXAMPLES / f"{name}.py")) > 10
    assert name != "gymnasium_tools" or next(tmp_path.glob("videos/*.mp4")).stat().st_size > 5000


@pytest.mark.integration
def test_rl_zoo(tmp_path):
    command = (EXAMPLES / "rl_zoo.yml").read_text().splitlines()[0].split()[2:-1]
    output_of(tmp_path, *command, EXAMPLES / "rl_zoo.yml", "--seed", "0")
    model = next(tmp_path.glob("logs/ppo/*/RSMA-PowerSplit-v0.zip"))
    assert gap_closed(output_of(tmp_path, "-m", "rsma_eval", "eval", model, "--allow-pickle")) > 10


@pytest.mark.integration
@pytest.mark.usefixtures("offline_ray")
@pytest.mark.parametrize("env_id", ["RSMA-MultiUser-v0", "RSMA-Battery-v0"])
@pytest.mark.parametrize("name", ["sb3_plain", "sb3_subprocess", "torchrl_ppo", "rllib_ppo", "rl_zoo"])
def test_an_example_beats_a_random_policy_on_another_task(tmp_path, name, env_id):
    if name == "rl_zoo":
        options = "--algo", "ppo", "--gym-packages", "rsma_env", "--seed", "0", "--conf-file"
        output_of(tmp_path, "-m", "rl_zoo3.train", "--env", env_id, *options, EXAMPLES / "rl_zoo.yml")
        model = next(tmp_path.glob(f"logs/ppo/*/{env_id}.zip")).rename(tmp_path / "PPO.zip")
        table = output_of(tmp_path, "-m", "rsma_eval", "eval", model.name, "--env", env_id, "--allow-pickle")
    else:
        table = output_of(tmp_path, EXAMPLES / f"{name}.py", env_id)
    agent, random = (float(re.search(rf"^{row}\S* +([\d.]+)", table, re.M)[1]) for row in ("PPO", "random"))
    print(agent, random)
    assert agent > 1.03 * random


def test_gymnasiums_async_env_plays_the_same_episodes_as_one_env():
    envs = gym.make_vec("rsma_env:RSMA-PowerSplit-v0", 1, "async", vector_kwargs={"context": "spawn"})
    env = rsma_env.RsmaEnv()
    np.testing.assert_array_equal(envs.reset(seed=3)[0][0], env.reset(seed=3)[0])
    assert envs.step([[0.4]])[1][0] == env.step([0.4])[1]
    envs.close()


@pytest.mark.parametrize(("mode", "length"), [("NextStep", 1), ("NextStep", 3), ("SameStep", 1), ("SameStep", 3)])
def test_gymnasiums_episode_statistics_on_the_native_vector_env(mode, length):
    if mode == "SameStep" and tuple(map(int, gym.__version__.split(".")[:2])) < (1, 4):
        pytest.skip("before 1.4, Gymnasium's wrapper drops a reward in this mode")
    envs = gym.make_vec("RSMA-PowerSplit-v0", 3, autoreset_mode=mode, episode_length=length)
    envs, returns = gym.wrappers.vector.RecordEpisodeStatistics(envs), np.zeros(3)
    envs.reset(seed=0)
    for _ in range(9):
        _, rewards, terminated, truncated, info = envs.step(np.full((3, 1), 0.4))
        returns += rewards
        if (terminated | truncated).all():
            np.testing.assert_allclose(info["episode"]["r"], returns)
            returns[:] = 0


@pytest.mark.integration
def test_the_team_example_beats_the_best_constant(tmp_path):
    table = output_of(tmp_path, EXAMPLES / "team_sb3.py")
    team, constant = (
        float(re.search(rf"^{row} +([\d.]+)", table, re.M)[1]) for row in ("team", "best constant action")
    )
    print(table)
    assert team > 1.2 * constant
