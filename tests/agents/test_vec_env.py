import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env as sb3_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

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


def snrs(envs):
    return [slot["snr_db"] for slot in envs.get_attr("slot")]


@pytest.fixture
def side_by_side():
    """With one pair of channels and fixed gains, nothing depends on the streams."""
    keywords = {"channel": rayleigh(0, 1), "snr_db": 12, "episode_length": 3, "render_mode": "ansi"}
    return rsma_agents.make_vec_env(ENV, 3, **keywords), sb3_vec_env(ENV, 3, env_kwargs=keywords)


def played(envs, steps):
    history = [envs.step(np.full((3, 1), 0.4)) for _ in range(steps)]
    for episode in (info["episode"] for *_, infos in history for info in infos if "episode" in info):
        episode |= {"t": 0, "r": round(episode["r"], 6)}
    return history


def test_the_whole_interface_beside_sb3s_own(side_by_side):
    def tour(envs):
        yield envs.seed(5), envs.reset(), envs.reset_infos, envs.metadata, envs.render_mode
        for name in "action_space", "observation_space", "render_mode", "metadata", "slot", "snr_db", "reward":
            yield envs.has_attr(name), envs.get_attr(name), envs.get_attr(name, -1), envs.get_attr(name, [2, 0])
        yield [spec.id for spec in envs.get_attr("spec")]
        yield [envs.has_attr(name) for name in ("num_envs", "single_action_space", "action_masks", "step", "np_random")]
        yield envs.env_is_wrapped(Monitor), envs.env_is_wrapped(gym.wrappers.TimeLimit, 1)
        yield played(envs, 1)
        yield envs.env_method("set_wrapper_attr", "snr_db", 30, indices=[1]), envs.get_attr("snr_db")
        yield played(envs, 4)
        yield envs.env_method("render", indices=1), envs.env_method("get_wrapper_attr", "snr_db", indices=[1, 2])
        yield envs.env_method("reset", indices=[2], options={"snr_db": 3})
        yield played(envs, 5)
        envs.set_options([{}, {}, {"weak_user_db": -3}])
        yield envs.reset(), envs.env_method("set_wrapper_attr", "episode_length", 2), played(envs, 6)
        yield envs.env_method("reset"), envs.env_method("close"), envs.close()
        for error, call in [
            (AttributeError, lambda: envs.get_attr("nothing")),
            (AttributeError, lambda: envs.env_method("nothing")),
            (IndexError, lambda: envs.get_attr("snr_db", 3)),
        ]:
            with pytest.raises(error):
                call()

    ours, theirs = (list(tour(envs)) for envs in side_by_side)
    np.testing.assert_equal(ours, theirs)


def test_a_curriculum():
    envs = rsma_agents.make_vec_env(ENV, 3, snr_db=5)
    envs.reset()
    envs.set_attr("snr_db", 30)
    assert snrs(envs) == [5] * 3
    played(envs, 1)
    assert snrs(envs) == [30] * 3
    envs.set_attr("snr_db", 10, [0, 2])
    envs.set_attr("snr_db", 20, 2)
    envs.set_attr("reward", "ratio")
    played(envs, 1)
    assert snrs(envs) == envs.get_attr("snr_db") == [10, 30, 20]
    assert envs.get_attr("spec", 2)[0].make().unwrapped.snr_db == 20
    envs.set_attr("snr_db", 0)
    envs.reset()
    assert snrs(envs) == [0] * 3


def test_sb3s_own_set_attr_reaches_an_env_without_wrappers():
    envs = DummyVecEnv([lambda: gym.make(ENV).unwrapped] * 2)
    envs.set_attr("snr_db", 30)
    envs.reset()
    assert snrs(envs) == [30, 30]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("snr", 30), "Did you mean 'snr_db'"),
        (("action_space", None), "action_space"),
        (("snr_db", "high"), "snr_db must"),
        (("normalize_action", True), "spaces"),
        (("reward", "ratio", [0]), "share reward"),
        (("render_mode", "ansi", [0]), "share render_mode"),
    ],
)
def test_what_cannot_be_set_raises(arguments, cause):
    with pytest.raises(rsma_env.InputError, match=cause):
        rsma_agents.make_vec_env(ENV, 2).set_attr(*arguments)


def test_no_seed_gives_fresh_channels_and_the_default_does_not():
    def first(**seed):
        np.random.seed(0)  # noqa: NPY002
        return rsma_agents.make_vec_env(ENV, 4, **seed).reset()

    np.testing.assert_array_equal(first(), first(seed=0))
    assert (first(seed=None) != first(seed=None)).any()
