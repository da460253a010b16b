"""Users' own models and functions get the score that they earn when played by hand."""

import time
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import rsma_agents
from reference import rayleigh
from rsma_env import Cell, InputError
from rsma_eval import evaluate, load_result, write_report

SPLIT = "RSMA-PowerSplit-v0"
H = rayleigh(0, 120)
SLOTS = {"channel": H, "snr_db": 15}


def by_hand(decide, env=None):
    env = env or gym.make(SPLIT)
    return np.mean([env.step(decide(env.reset(options={"channels": h, "snr_db": 15})[0]))[4]["mmf_rate"] for h in H])


def rate(agent, **keywords):
    return evaluate({"mine": agent}, **SLOTS | keywords).row("mine")["mean_rate"]


def lively_ppo(env):
    """Hardly trained, but with actions that depend strongly on the observation."""
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    with torch.no_grad():
        model.policy.action_net.weight *= 40
        model.policy.action_net.bias += 0.4
    return model


def greedy(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


@pytest.fixture(scope="module")
def normalised():
    envs = VecNormalize(rsma_agents.make_vec_env(n_envs=8))
    model = lively_ppo(envs)
    true_rate = by_hand(lambda observation: greedy(model)(envs.normalize_obs(observation)))
    assert abs(true_rate - by_hand(greedy(model))) > 0.005
    return model, envs, pytest.approx(true_rate, abs=1e-5)


def test_a_live_model_plays_with_its_frozen_statistics(normalised):
    model, envs, true_rate = normalised
    count = envs.obs_rms.count
    assert [rate(model), rate(model.predict)] == [true_rate] * 2
    assert (envs.obs_rms.count, envs.training) == (count, True)


def test_a_zip_takes_its_statistics_or_warns(normalised, tmp_path, rsma):
    model, envs, true_rate = normalised
    zipped, statistics = tmp_path / f"{SPLIT}.zip", tmp_path / "statistics.pkl"
    model.save(zipped), envs.save(statistics)
    with pytest.warns(UserWarning, match="trained on normalised"):
        assert "--vecnormalize" in " ".join(evaluate(zipped, allow_pickle=True, **SLOTS).notes)
    for given in statistics, envs, {"mine": statistics}:
        assert rate(zipped, allow_pickle=True, vecnormalize=given) == true_rate
    assert "statistics.pkl" in rsma("eval", zipped, "--allow-pickle", "--vecnormalize", statistics, "--episodes", 9).out
    with pytest.raises(InputError, match=r"statistics\.pkl unpickles"):
        rate(PPO.load(zipped), vecnormalize=statistics)
    with pytest.raises(InputError, match="one entry for each"):
        rate([zipped, zipped], allow_pickle=True, vecnormalize=statistics)

    (tmp_path / SPLIT).mkdir()
    statistics.rename(tmp_path / SPLIT / "vecnormalize.pkl")
    model.save(tmp_path / "best_model.zip")
    assert [rate(path, allow_pickle=True) for path in (zipped, tmp_path / "best_model.zip")] == [true_rate] * 2


@pytest.mark.parametrize("observation", ["features", "csi"])
@pytest.mark.parametrize("is_normalised", [False, True])
def test_an_off_policy_zip_warns_only_if_it_was_normalised(tmp_path, observation, is_normalised):
    envs = DummyVecEnv([lambda: gym.make(SPLIT, observation=observation)])
    SAC("MlpPolicy", VecNormalize(envs) if is_normalised else envs, buffer_size=99, seed=0).learn(60).save(
        tmp_path / "a"
    )
    with warnings.catch_warnings(action="ignore"):
        notes = evaluate(tmp_path / "a.zip", allow_pickle=True, observation=observation, episodes=9).notes
    assert any("trained on normalised" in note for note in notes) == is_normalised


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation, reward - info["oracle_rate"], *rest, info


@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.TransformObservation(env, lambda o: -2 * o, env.observation_space),
        lambda env: wrappers.TransformAction(env, np.square, env.action_space),
        lambda env: Bonus(wrappers.RescaleAction(env, np.float32(-1), np.float32(1))),
    ],
)
def test_gymnasium_wrappers_are_applied(wrap):
    env = wrap(gym.make(SPLIT))
    model = lively_ppo(env)
    scored = rate(model)
    env.update_running_mean = False
    assert scored == pytest.approx(by_hand(greedy(model), env), abs=1e-5)


class OneAtATime:
    def predict(self, observation, deterministic=True):
        return np.exp(observation[..., :1]) / np.exp(observation).sum(), None


@pytest.mark.parametrize("function", [lambda o: abs(o[..., 1]) / abs(o).max(), lambda o: OneAtATime().predict(o)[0]])
def test_a_function_of_one_observation_is_not_handed_the_batch(function):
    assert [rate(function), rate(function, batched=False)] == pytest.approx([by_hand(function)] * 2)
    assert rate(function, batched={"mine": True}) != pytest.approx(by_hand(function), abs=0.01)


def test_other_forms_of_one_observation():
    assert rate(OneAtATime()) == pytest.approx(by_hand(lambda o: OneAtATime().predict(o)[0]))
    assert rate(lambda o: abs(o[:, 1]) / abs(o).max()) == pytest.approx(by_hand(lambda o: abs(o[1]) / abs(o).max()))
    model = lively_ppo(gym.make(SPLIT))
    assert rate(lambda o: model.predict(o, deterministic=True)) == pytest.approx(by_hand(greedy(model)), abs=1e-5)


def test_random_functions():
    rng, sizes = np.random.default_rng(0), []

    def noisy(o):
        return abs(o[..., 1]) / abs(o).max() + 1e-3 * rng.normal(size=o.shape[:-1])

    def for_batches(o):
        sizes.append(len(o))
        return rng.random((len(o), 1))

    assert rate(noisy) == pytest.approx(by_hand(noisy), abs=0.005)
    rate(for_batches)
    assert len(H) in sizes
    assert len(sizes) < 20


def test_warnings_reach_the_saved_result_and_the_page(tmp_path):
    with pytest.warns(UserWarning, match="received SNR"):
        write_report(evaluate(channel=H * 1e-6), tmp_path)
    assert any("received SNR" in note for note in load_result(tmp_path / "result.json").notes)
    assert "received SNR" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_warning_of_a_model_made_earlier_is_a_note_too():
    with pytest.warns(UserWarning, match="Doppler shift only"):
        cell = Cell(carrier_hz=28e9)
    with pytest.warns(UserWarning, match="Doppler shift only"):
        assert any("Doppler shift only" in note for note in evaluate(channel=cell, episodes=9).notes)


def test_a_slow_first_call_is_not_the_time_of_a_decision(monkeypatch):
    clock, sizes = [0.0], set()
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def compiles_for_each_size(o):
        clock[0] += len(o) * 1e-6 + (len(o) not in sizes)
        sizes.add(len(o))
        return np.full((len(o), 1), 0.5)

    assert evaluate({"mine": compiles_for_each_size}, **SLOTS).microseconds["mine"] == pytest.approx(1)


def test_every_pair_is_played_where_the_default_integer_has_32_bits(monkeypatch):
    def narrow(*arguments, arange=np.arange, **options):
        numbers = arange(*arguments, **options)
        return numbers.astype(np.int32) if "dtype" not in options and numbers.dtype == np.int64 else numbers

    h = rayleigh(0, 60_000)
    expected = evaluate(channel=h, snr_db=10).row("oracle")["mean_rate"]
    monkeypatch.setattr(np, "arange", narrow)
    assert evaluate(channel=h, snr_db=10).row("oracle")["mean_rate"] == expected
