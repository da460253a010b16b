"""`evaluate` chooses the same actions as a plain loop over the really wrapped env, on the same slots."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecCheckNan,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import own_tasks  # noqa: F401
import rsma_agents
from own_wrappers import Flipped, OwnLuck, ShowsReward, Squeezed, VecShifted, discretised, enliven, plain_loop
from rsma_env import InputError
from rsma_eval import evaluate

SPLIT, SAVINGS = "RSMA-PowerSplit-v0", "Savings-v0"
EPISODES, LENGTH = 7, 4


def small():
    """Fresh each time, since SB3 writes into the dict."""
    return {"policy_kwargs": {"net_arch": [8]}, "seed": 0}


def sticky(env):
    return wrappers.StickyAction(OwnLuck(env), 0.5)


def stacked(envs):
    return VecFrameStack(envs, 3)


def builder(inner=(), outer=(), count=1):
    def wrap(env, layers):
        for layer in layers:
            env = layer(env)
        return env

    return lambda make: wrap(DummyVecEnv([lambda: wrap(make(), inner)] * count), outer)


@pytest.fixture
def score(tmp_path):
    def actions_and_notes(agent, env_id=SPLIT, length=LENGTH, **keywords):
        path = tmp_path / "slots.npz"
        result = evaluate(
            {"mine": agent}, env_id, episodes=EPISODES, episode_length=length, save_slots=path, **keywords
        )
        with np.load(path) as saved:
            return saved["actions"][list(saved["policies"]).index("mine")], " ".join(result.notes)

    return actions_and_notes


def warmed(envs):
    """With statistics that are far from those of a new wrapper."""
    envs.seed(1)
    envs.reset()
    envs.action_space.seed(0)
    for _ in range(2 * LENGTH):
        envs.step(np.array([envs.action_space.sample() for _ in range(envs.num_envs)]))
    return envs


def ppo(envs):
    return enliven(PPO("MlpPolicy", envs, **small()))


def recurrent(envs):
    return enliven(RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"net_arch": [8], "lstm_hidden_size": 8}, seed=0))


STACKS = {
    "plain": builder(),
    "monitor over normalize": builder(outer=[VecNormalize, VecMonitor]),
    "normalize over monitor": builder(outer=[VecMonitor, VecNormalize], count=3),
    "nan check over normalize": builder(outer=[VecNormalize, VecCheckNan]),
    "frames over normalize": builder(outer=[VecNormalize, stacked], count=3),
    "normalize over frames": builder(outer=[stacked, VecNormalize]),
    "own vector wrapper over normalize": builder(outer=[VecNormalize, VecShifted]),
    "normalize over own vector wrapper": builder(outer=[VecShifted, VecNormalize], count=2),
    "clock": builder([wrappers.TimeAwareObservation], count=2),
    "clock over normalize": builder([wrappers.NormalizeObservation, wrappers.TimeAwareObservation]),
    "normalize over clock": builder([wrappers.TimeAwareObservation, wrappers.NormalizeObservation]),
    "sticky over flipped": builder([Flipped, sticky]),
    "flipped over sticky": builder([sticky, Flipped], count=2),
    "delay": builder([lambda env: wrappers.DelayObservation(env, 1)]),
    "reads its env": builder([Squeezed, Monitor]),
    "discrete over squeezed": builder([Squeezed, lambda env: wrappers.DiscretizeAction(env, 40)], [VecNormalize]),
    "dict": builder([lambda env: wrappers.TimeAwareObservation(env, flatten=False), wrappers.FlattenObservation]),
}


@pytest.mark.parametrize(("make_model", "env_id"), [(ppo, SPLIT), (recurrent, SPLIT), (recurrent, SAVINGS)])
@pytest.mark.parametrize("stack", STACKS)
def test_a_live_model_plays_as_in_a_plain_loop(stack, make_model, env_id, score):
    def make():
        return wrappers.TimeLimit(gym.make(env_id, episode_length=LENGTH), LENGTH)

    def limited(make_episodes):
        return STACKS[stack](lambda: wrappers.TimeLimit(make_episodes(), LENGTH))

    envs = STACKS[stack](make)
    model = make_model(envs if "sticky" in stack else warmed(envs))
    actions, _ = score(model, env_id)
    expected = plain_loop(model, limited, env_id, EPISODES, LENGTH, envs)
    assert np.ptp(expected) > 0.02
    np.testing.assert_allclose(actions, expected, atol=1e-5)


@pytest.mark.parametrize("env_id", [SPLIT, "RSMA-Battery-v0"])
def test_our_own_vector_env_serves_too(env_id, score):
    envs = warmed(stacked(VecNormalize(rsma_agents.make_vec_env(env_id, 3, episode_length=LENGTH))))
    model = recurrent(envs)
    expected = plain_loop(model, STACKS["frames over normalize"], env_id, EPISODES, LENGTH, envs)
    np.testing.assert_allclose(score(model, env_id)[0], expected, atol=1e-5)


def test_a_wrapper_meets_the_reward_of_training_and_remembers_across_episodes(score):
    model = ppo(ShowsReward(gym.make(SPLIT, reward="ratio")))
    expected = plain_loop(model, builder([ShowsReward]), SPLIT, EPISODES, 1, reward="ratio")
    np.testing.assert_allclose(score(model, length=1)[0], expected, atol=1e-5)


def test_a_rare_sticky_action_is_played_at_its_rate(tmp_path):
    model = ppo(wrappers.StickyAction(gym.make(SPLIT, episode_length=50), 0.05))
    evaluate(model, model.get_env(), episodes=20, save_slots=tmp_path / "slots.npz")
    with np.load(tmp_path / "slots.npz") as saved:
        t = saved["actions"][1].reshape(20, 50)
    is_inside = (t[:, 1:] > 0) & (t[:, 1:] < 1)
    assert 0.03 < (np.diff(t) == 0)[is_inside].mean() < 0.07


ALGORITHMS = {
    PPO: (), A2C: (), SAC: (), TD3: (), TQC: (), TRPO: (), CrossQ: (), ARS: (), RecurrentPPO: (),
    DQN: [discretised], QRDQN: [discretised], MaskablePPO: [discretised],
}  # fmt: skip


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda one: one.__name__)
def test_the_zip_of_every_algorithm_plays_as_its_model(algorithm, score, tmp_path):
    build, wrap = builder(ALGORITHMS[algorithm]), next(iter(ALGORITHMS[algorithm]), None)
    envs = build(lambda: gym.make(SPLIT))
    extra = (
        {"zero_policy": False}
        if algorithm is ARS
        else {"buffer_size": 9}
        if hasattr(algorithm, "_sample_action")
        else {}
    )
    model = recurrent(envs) if algorithm is RecurrentPPO else enliven(algorithm("MlpPolicy", envs, **small() | extra))
    model.save(tmp_path / "model.zip")
    actions, notes = score(tmp_path / "model.zip", allow_pickle=True, wrap=wrap)
    np.testing.assert_allclose(actions, plain_loop(model, build, SPLIT, EPISODES, LENGTH), atol=1e-5)
    assert type(rsma_agents.from_sb3(tmp_path / "model.zip", allow_pickle=True).model) is algorithm
    assert ("could not be seen" in notes) == (wrap is None)


def test_a_zip_without_its_wrappers_is_told_how_to_get_them(tmp_path, rsma):
    DQN("MlpPolicy", discretised(gym.make(SPLIT)), buffer_size=9).save("dqn")
    assert "--wrap" in rsma("eval", "dqn.zip", "--allow-pickle", status=2).err
    words = "eval", "dqn.zip", "--allow-pickle", "--episodes", 9, "--wrap"
    assert "plays through DiscretizeAction" in rsma(*words, "own_wrappers:discretised").out
    assert "cannot be imported" in rsma(*words, "own_wrappers:nothing", status=2).err
    (tmp_path / "other.zip").write_bytes(b"PK")
    assert "not a zip that an SB3 model" in rsma("eval", "other.zip", "--allow-pickle", status=2).err


@pytest.mark.parametrize("stack", ["frames over normalize", "normalize over frames"])
def test_a_zip_gets_its_statistics_in_their_place(stack, score, tmp_path):
    envs = warmed(STACKS[stack](lambda: gym.make(SPLIT, episode_length=LENGTH)))
    model = ppo(envs)
    model.save(tmp_path / "model.zip")
    model.get_vec_normalize_env().save(tmp_path / "statistics.pkl")
    actions, _ = score(
        tmp_path / "model.zip", allow_pickle=True, vecnormalize=tmp_path / "statistics.pkl",
        wrap=lambda env: stacked(DummyVecEnv([lambda: env])),
    )  # fmt: skip
    np.testing.assert_allclose(actions, plain_loop(model, STACKS[stack], SPLIT, EPISODES, LENGTH, envs), atol=1e-5)


def test_wrappers_in_another_process_are_named_and_can_be_given(score):
    def make():
        return Flipped(gym.make(SPLIT, weak_user_db=-3))

    envs = warmed(VecNormalize(SubprocVecEnv([make], "spawn")))
    model = ppo(envs)
    with pytest.warns(UserWarning, match=r"\(Flipped\) live in another process"):
        assert "weak_user_db=-3" in score(model)[1]
    expected = plain_loop(model, builder([Flipped], [VecNormalize]), SPLIT, EPISODES, LENGTH, envs)
    np.testing.assert_allclose(score(model, wrap=Flipped)[0], expected, atol=1e-5)
    envs.close()
    assert "could not be seen" in score(model)[1]
    np.testing.assert_allclose(score(model, wrap=Flipped)[0], expected, atol=1e-5)


def test_a_masked_model_keeps_to_its_mask(score):
    env = ActionMasker(discretised(gym.make(SPLIT)), lambda env: np.arange(7) == 2)
    np.testing.assert_allclose(score(MaskablePPO("MlpPolicy", env, **small()))[0], 2.5 / 7)


@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_the_users_env_statistics_and_files_stay_untouched(score, tmp_path):
    inner = wrappers.NormalizeObservation(Monitor(gym.make(SPLIT, episode_length=LENGTH), str(tmp_path / "log")))
    envs = warmed(VecMonitor(stacked(VecNormalize(DummyVecEnv([lambda: inner]))), str(tmp_path / "vector")))
    model = ppo(envs)

    def everything():
        frames, normaliser = envs.venv, envs.venv.venv
        logs = [path.read_text() for path in sorted(tmp_path.glob("*.csv"))]
        luck = inner.unwrapped.np_random.bit_generator.state
        counts = inner.obs_rms.count, normaliser.obs_rms.count, normaliser.ret_rms.count, envs.episode_count
        switches = inner.update_running_mean, normaliser.training
        return logs, luck, counts, switches, frames.stacked_obs.stacked_obs.tolist(), repr(inner.unwrapped.slot)

    before = copy.deepcopy(everything())
    first, second = score(model)[0], score(model)[0]
    assert everything() == before
    assert (first == second).all()
    envs.close()
    envs.results_writer.close()


def test_a_lambda_that_reads_the_env_reads_ours(score):
    env = gym.make(SPLIT)
    env.reset(seed=0)
    by_snr = wrappers.TransformAction(env, lambda _: np.array([env.unwrapped.slot["snr_db"] / 40]), env.action_space)
    actions, _ = score(ppo(by_snr), snr_points=[10, 20])
    assert actions.ravel().tolist() == [0.25] * (EPISODES * LENGTH) + [0.5] * (EPISODES * LENGTH)


class Meddling(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.lock = threading.Lock()

    def reset(self, **_):
        self.unwrapped.weak_user_db = 0
        return self.env.reset(options={"snr_db": 60})


def test_wrappers_cannot_change_the_slots_in_silence(score):
    model = ppo(wrappers.TimeLimit(Meddling(gym.make(SPLIT)), 2))
    actions, notes = score(model)
    np.testing.assert_allclose(actions, plain_loop(model, builder(), SPLIT, EPISODES, LENGTH), atol=1e-5)
    for words in "set snr_db, weak_user_db", f"ended {EPISODES} episodes early", "Meddling.lock could not be copied":
        assert words in notes


class Endless(gym.Wrapper):
    def step(self, action):
        observation, reward, _, _, info = self.env.step(action)
        return observation, reward, False, False, info


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (Endless, "never let an episode end"),
        (lambda env: gym.make(SPLIT), "around the one env that it is given"),
        (lambda env: None, "must return a Gymnasium env"),
        (lambda env: 1 / 0, "ZeroDivisionError"),
        ("Flipped", "must be a function"),
        ({"yours": Flipped}, "Unknown agent in wrap"),
    ],
)
def test_a_bad_wrap_is_explained(wrap, message, score):
    with pytest.raises(InputError, match=message):
        score(lambda observation: np.full(1, 0.3), wrap=wrap)


def test_functions_and_runs_take_wrappers_too(score):
    def constant(observation):
        return np.full(1, 0.3)

    def for_batches(observations):
        return observations[:, :1] * 0 + 0.3

    for agent in constant, for_batches:
        np.testing.assert_allclose(score(agent, wrap=Flipped)[0], 0.7)
    np.testing.assert_allclose(score(constant, Flipped(gym.make(SPLIT)))[0], 0.7)
    np.testing.assert_allclose(score(SPLIT, wrap={"mine": lambda env: env})[0], score(SPLIT)[0], atol=1e-5)
    with pytest.raises(InputError, match="name it in a dict"):
        score(SPLIT, wrap=Flipped)


def test_from_sb3_predicts_through_maps_and_says_what_it_cannot_run():
    envs = warmed(VecMonitor(VecNormalize(DummyVecEnv([lambda: Squeezed(gym.make(SPLIT))]))))
    model = ppo(envs)
    observation = gym.make(SPLIT).reset(seed=0)[0]
    expected = 0.1 + 0.7 * model.predict(envs.normalize_obs(observation), deterministic=True)[0]
    np.testing.assert_allclose(rsma_agents.from_sb3(model).predict(observation)[0], expected, atol=1e-6)
    with pytest.warns(UserWarning, match="Flipped has a step"):
        rsma_agents.from_sb3(ppo(Flipped(gym.make(SPLIT)))).predict(observation)
    with pytest.raises(InputError, match="VecFrameStack has a step"):
        rsma_agents.from_sb3(ppo(stacked(envs))).predict(observation)


def test_one_models_env_does_not_wrap_another_model(tmp_path):
    normalised = ppo(warmed(VecNormalize(DummyVecEnv([lambda: Flipped(gym.make(SPLIT))]))))
    plain = ppo(gym.make(SPLIT))
    evaluate(
        {"mine": plain, "other": normalised}, normalised.get_env(), episodes=EPISODES, save_slots=tmp_path / "s.npz"
    )
    with np.load(tmp_path / "s.npz") as saved:
        np.testing.assert_allclose(saved["actions"][1], plain_loop(plain, builder(), SPLIT, EPISODES, 1), atol=1e-5)


def test_statistics_are_never_lost_in_silence(score, tmp_path):
    def normalised():
        return VecNormalize(DummyVecEnv([lambda: gym.make(SPLIT)]))

    model = PPO("MlpPolicy", normalised(), n_steps=8, batch_size=8, n_epochs=1, **small()).learn(8)
    path = tmp_path / "model.zip"
    model.save(path)
    cases = [
        ("without its env's VecNormalize", model, {"wrap": lambda env: DummyVecEnv([lambda: env])}),
        ("trained on normalised", path, {"wrap": Squeezed}),
        ("trained under a VecNormalize", path, {"wrap": Flipped}),
        ("trained under a VecNormalize", path, {"env_id": Flipped(gym.make(SPLIT))}),
        ("trained under a VecNormalize", PPO.load(path, gym.make(SPLIT)), {}),
        ("has no statistics", path, {"env_id": normalised()}),
        ("has no statistics", PPO.load(path, normalised()), {}),
    ]
    for words, agent, keywords in cases:
        with pytest.warns(UserWarning, match=words):
            score(agent, allow_pickle=True, **keywords)
    with pytest.warns(UserWarning, match="learns them from the test slots"):
        assert "frozen" not in score(lambda _: np.zeros(1), wrap=wrappers.NormalizeObservation)[1]


@pytest.mark.parametrize("batched", [False, True])
def test_a_state_without_episode_start_ends_with_its_episode(batched, score):
    def counting(observations, state=None):
        count = 0 if state is None else state + 1
        return np.full((*observations.shape[:-1], 1), 0.1 * count), count

    actions, _ = score(counting, batched=batched, wrap=lambda env: env)
    np.testing.assert_allclose(actions.ravel(), [0, 0.1, 0.2, 0.3] * EPISODES, atol=1e-7)


def test_a_wrapper_reads_the_snr_of_the_point(score):
    def by_snr(env):
        return wrappers.TransformAction(env, lambda _: np.array([env.unwrapped.snr_db / 40]), env.action_space)

    actions, _ = score(lambda _: np.zeros(1), SAVINGS, wrap=by_snr, snr_points=[10, 20])
    assert actions.ravel().tolist() == [0.25] * (EPISODES * LENGTH) + [0.5] * (EPISODES * LENGTH)


def test_wrappers_in_gymnasiums_processes_are_named_and_left_running(score):
    def make():
        return Flipped(wrappers.TransformReward(gym.make(SPLIT), lambda reward: reward))

    envs = gym.vector.AsyncVectorEnv([make], context="spawn")
    with pytest.warns(UserWarning, match=r"\(Flipped\) live in another process"):
        score(lambda _: np.zeros(1), envs)
    assert envs.reset()[0].shape == (1, 5)
    envs.close()
