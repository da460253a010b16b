import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env as sb3_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import rsma_agents
import rsma_env
from reference import rayleigh

ENV = "RSMA-PowerSplit-v0"


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("RSMA-")])
def test_sb3s_checker(env_id):
    check_env(gym.make(env_id, normalize_action=True))


@pytest.mark.parametrize("length", [1, 3])
def test_it_behaves_as_sb3s_own_monitored_env(length):
    keywords = {"channel": rayleigh(0, 1), "snr_db": 12, "episode_length": length}
    ours = rsma_agents.make_vec_env(ENV, 3, **keywords)
    theirs = sb3_vec_env(ENV, 3, env_kwargs=keywords | {"render_mode": None})
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).random((7, 3, 1)):
        (*arrays, infos), (*expected_arrays, expected_infos) = ours.step(actions), theirs.step(actions)
        for array, expected in zip(arrays, expected_arrays, strict=True):
            np.testing.assert_array_equal(array, expected, strict=True)
        for info, expected in zip(infos, expected_infos, strict=True):
            if "episode" in expected:
                expected["episode"] |= {"t": info["episode"]["t"]}
                assert info.pop("episode") == pytest.approx(expected.pop("episode"), abs=1e-6)
            np.testing.assert_equal(info, expected)


def test_seeds_and_options_apply_at_the_next_reset():
    envs, h = rsma_agents.make_vec_env(ENV, 4, seed=0), rayleigh(0, 1)[0]
    first = envs.reset()
    assert not np.isin(rsma_agents.make_vec_env(ENV, 4, seed=1).reset(), first).any()
    assert not np.isin(envs.reset(), first).any()
    envs.seed(0)
    np.testing.assert_array_equal(envs.reset(), first)
    envs.set_options([{}, {"channels": h, "snr_db": 7}, {}, {"snr_db": 9}])
    envs.reset()
    assert envs.get_attr("slot", 3)[0]["snr_db"] == 9
    assert envs.step(np.full((4, 1), 0.5))[1][1] == pytest.approx(rsma_env.mmf_rate(h, 0.5, 7))
    envs.set_options({"snr_db": 5})
    envs.reset()
    assert [slot["snr_db"] for slot in envs.get_attr("slot")] == [5] * 4


def test_sb3_can_evaluate_our_agents_on_it():
    envs = rsma_agents.make_vec_env(ENV, 8, reward="ratio")
    assert evaluate_policy(rsma_agents.baseline("oracle"), envs, 40)[0] == pytest.approx(1, abs=1e-5)
