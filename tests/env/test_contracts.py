"""What Gymnasium and its users expect of the two-user envs without state."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import rsma_env
from reference import rayleigh
from rsma_env import InputError

ENV_IDS = ["RSMA-PowerSplit-v0", "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"]
pytestmark = pytest.mark.parametrize("env_id", ENV_IDS)


def middle(space):
    return np.full(space.shape, 0.4, np.float32)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"observation": "csi", "num_antennas": 3, "reward": "ratio"},
        {"episode_length": 4, "channel": {"model": "rician", "speed_mps": 3}, "normalize_action": True},
        {"channel": "cell", "num_antennas": 1, "reward": "regret"},
    ],
)
def test_gymnasiums_checker(env_id, keywords):
    check_env(gym.make(env_id, **keywords).unwrapped, skip_render_check=bool(keywords))


@pytest.mark.parametrize("make", [gym.make, lambda *args, **keywords: gym.make_vec(*args, 3, **keywords)])
@pytest.mark.parametrize("channel", [None, rsma_env.Nakagami(speed_mps=5), rayleigh(0, 9)])
def test_copies_made_mid_episode_go_on_alike(env_id, make, channel):
    env = make(env_id, episode_length=3, channel=channel)
    env.reset(seed=1)
    action = middle(env.action_space)
    env.step(action)
    futures = [
        [one.step(action), one.step(action), one.reset(), one.step(action)]
        for one in [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    ]
    assert data_equivalence(futures[0], futures[2], exact=True)
    assert data_equivalence(futures[1], futures[2], exact=True)


def test_episode_ends_and_plain_types(env_id):
    for length, ends in (1, [(True, False)]), (3, [(False, False), (False, False), (False, True)]):
        env = gym.make(env_id, episode_length=length)
        env.reset(seed=0)
        steps = [env.step(middle(env.action_space)) for _ in ends]
        assert [step[2:4] for step in steps] == ends
        assert len({step[1] for step in steps}) == length
        assert {type(value) for step in steps for value in (step[1], *step[4].values())} == {float}


def test_channels_given_at_reset_are_held_and_copied(env_id):
    env, h = gym.make(env_id, episode_length=3), rayleigh(0, 1)[0]
    observation, _ = env.reset(seed=0, options={"channels": h, "snr_db": 20})
    np.testing.assert_array_equal(env.unwrapped.slot["channels"], h)
    h[:] = observation[:] = 0
    assert len({env.step(middle(env.action_space))[1] for _ in range(3)} - {0.0}) == 1


def test_actions_are_clipped_and_may_be_normalised(env_id):
    def reward(value, **keywords):
        env = gym.make(env_id, **keywords).unwrapped
        env.reset(seed=2)
        return env.step(np.full(env.action_space.shape, value))[1]

    assert reward(7.0) == reward(1.0) != reward(0.0) == reward(-7.0)
    assert reward(-0.5, normalize_action=True) == reward(0.25)


def test_bad_calls_leave_the_env_as_it_was(env_id):
    env, twin = gym.make(env_id, episode_length=2), gym.make(env_id, episode_length=2)
    with pytest.raises(InputError, match="snr_db"):
        env.reset(options={"snr_db": np.inf})
    env.reset(seed=0), twin.reset(seed=0)
    action = middle(env.action_space)
    for bad, message in (
        (action * np.nan, "got nan"),
        (action * np.inf, "got inf"),
        ([0.1, 0.2], "shape"),
        ("1", "real"),
    ):
        with pytest.raises(InputError, match=message):
            env.step(bad)
    for options in (
        {"snr": 3},
        {"snr_db": np.nan},
        {"channels": np.ones((2, 3))},
        {"channels": np.full((2, 2), np.inf)},
    ):
        with pytest.raises(InputError, match=next(iter(options))):
            env.reset(options=options)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_antenas": 2}, "Did you mean 'num_antennas'"),
        ({"num_antennas": 1025}, "1 to 1,024, got 1025"),
        ({"num_antennas": 2.5}, "whole number"),
        ({"snr_db": (30, 0)}, r"low <= high, got \(30, 0\)"),
        ({"snr_db": "10"}, "snr_db must be a finite number"),
        ({"weak_user_db": np.nan}, "got nan"),
        ({"episode_length": 0}, "episode_length"),
        ({"observation": "raw"}, "'features', 'csi', got 'raw'"),
        ({"reward": None}, "'rate', 'ratio', 'regret'"),
        ({"normalize_action": "no"}, "True or False"),
    ],
)
def test_bad_keywords_are_named(env_id, keywords, message):
    for make in gym.make, gym.make_vec:
        with pytest.raises(InputError, match=message):
            make(env_id, **keywords)


def test_rendering_shows_the_slot_that_was_played(env_id):
    text, image = gym.make(env_id, render_mode="ansi"), gym.make(env_id, render_mode="rgb_array")
    text.reset(seed=0), image.reset(seed=0)
    assert "agent" not in text.render()
    before = image.render()
    reward = text.step(middle(text.action_space))[1]
    image.step(middle(image.action_space))
    assert f"o agent: t = 0.4000, rate = {reward:.4f}" in text.render()
    assert before.shape == (400, 640, 3)
    assert (image.render() != before).any()


@pytest.mark.parametrize("length", [1, 3])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_the_vector_env_behaves_as_gymnasiums_own(env_id, mode, length):
    # One channel and no randomness, so that the two agree in every number.
    keywords = {"channel": rayleigh(0, 1), "snr_db": 12, "episode_length": length}
    keywords |= {"csit_error": 0} if "CSIT" in env_id else {}
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **keywords)
    generic = SyncVectorEnv([lambda: gym.make(env_id, **keywords)] * 4, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is mode
    assert data_equivalence(native.reset(seed=0), generic.reset(seed=0))
    for step in range(9):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), generic.step(actions)
        if "final_obs" in theirs[4]:
            ended = theirs[4]["_final_obs"]
            np.testing.assert_array_equal(ours[4].pop("final_obs")[ended], np.stack(theirs[4].pop("final_obs")[ended]))
        assert data_equivalence(ours, theirs)
        mask = (ours[2] | ours[3]) & (mode is AutoresetMode.DISABLED) | (np.arange(4) == step)
        if mask.any():
            assert data_equivalence(*(envs.reset(options={"reset_mask": mask})[0] for envs in (native, generic)))


def test_a_vector_step_scores_the_slot_that_it_showed(env_id):
    envs, single = gym.make_vec(env_id, 5, episode_length=2, channel="cell"), gym.make(env_id, channel="cell")
    observations, _ = envs.reset(seed=0)
    for step in range(6):
        slot, actions = envs.slot, envs.action_space.sample()
        following, rewards, *_ = envs.step(actions)
        for i in range(5):
            shown, _ = single.reset(options={name: values[i] for name, values in slot.items()})
            np.testing.assert_allclose(shown, observations[i], atol=1e-6)
            assert single.step(actions[i])[1] == pytest.approx(rewards[i], abs=1e-12)
        observations, _ = envs.reset(options={"reset_mask": np.arange(5) == step})
        np.testing.assert_array_equal((observations == following).all(1), np.arange(5) != step)


def test_a_vector_env_without_autoreset_asks_for_one(env_id):
    envs = gym.make_vec(env_id, 2, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step(middle(envs.action_space))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(middle(envs.action_space))
