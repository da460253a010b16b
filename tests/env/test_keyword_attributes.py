import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from reference import rayleigh
from rsma_env import InputError, RsmaEnv
from rsma_env._tasks.power_split import PowerSplit

ENV = "RSMA-PowerSplit-v0"


class Priced(PowerSplit):
    def __init__(self, *, price=0.0, **keywords):
        super().__init__(**keywords)
        self.price = price

    def play(self, slots, actions):
        rewards, info = super().play(slots, actions)
        return rewards - self.price, info


@pytest.mark.parametrize("make", [gym.make, lambda *args, **keywords: gym.make_vec(*args, 3, **keywords)])
@pytest.mark.parametrize(
    "change",
    [{"snr_db": 30}, {"csit_error": 0.5}, {"reward": "regret"}, {"channel": "rician"}, {"episode_length": 1}],
)
def test_a_set_keyword_holds_from_the_next_reset(make, change):
    env, old, new = (make("RSMA-ImperfectCSIT-v0", **{"episode_length": 3} | more) for more in ({}, {}, change))
    action = np.full(env.action_space.shape, 0.4)
    env.reset(seed=0), old.reset(seed=0)
    [(name, value)] = change.items()
    setattr(env.unwrapped, name, value)
    assert data_equivalence(env.step(action), old.step(action), exact=True)
    assert data_equivalence(*([one.reset(seed=1), one.step(action)] for one in (env, new)), exact=True)
    assert getattr(env.unwrapped, name) == env.unwrapped.spec.kwargs[name] == value


def test_episodes_drawn_ahead_are_dropped_and_wrappers_reach_the_keyword():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(ENV, channel="cell", tx_power_dbm=20))
    for _ in range(5):
        env.reset()
    env.set_wrapper_attr("snr_db", 120)
    env.reset()
    assert env.unwrapped.slot["snr_db"] == 120


def test_a_refused_value_changes_nothing():
    env = gym.make(ENV, snr_db=7).unwrapped
    for name, value, cause in ("snr_db", "high", "snr_db"), ("observation", "csi", "spaces"):
        with pytest.raises(InputError, match=cause):
            setattr(env, name, value)
    env.reset()
    assert (env.slot["snr_db"], env.observation, env.weak_user_db) == (7, "features", (-10, 0))


def test_a_file_is_not_read_again(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 4))
    env = gym.make(ENV, channel={"file": tmp_path / "h.npy", "axes": "sample,user,antenna"}).unwrapped
    (tmp_path / "h.npy").unlink()
    env.snr_db = 3
    env.reset()
    assert env.slot["snr_db"] == 3


def test_the_keywords_of_a_users_task():
    env = RsmaEnv(f"{__name__}:Priced")
    env.price = 2.0
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0.5])
    assert reward == info["mmf_rate"] - 2
    assert not hasattr(RsmaEnv(), "price")


def test_rows_that_end_apart():
    envs, first = gym.make_vec(ENV, 2, episode_length=2, snr_db=5), {"reset_mask": np.array([True, False])}
    envs.reset(seed=0)
    envs.reward = "ratio"
    with pytest.raises(InputError, match="reset them all"):
        envs.reset(options=first)
    envs.reset()
    envs.step(np.zeros(2))
    envs.reset(options=first)
    with pytest.raises(InputError, match="end apart"):
        envs.reward = "rate"
    envs.snr_db = 30
    envs.step(np.zeros(2))
    assert envs.slot["snr_db"].tolist() == [5, 30]


@pytest.mark.slow
def test_an_env_unpickled_in_a_new_process():
    code = "import pickle, sys; e = pickle.load(sys.stdin.buffer); e.snr_db = 3; e.reset(); print(e.slot['snr_db'])"
    assert float(subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(RsmaEnv()))) == 3
