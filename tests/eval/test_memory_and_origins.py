"""Agents that remember, torch modules, and models that were trained somewhere else."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import rsma_agents
import rsma_env
from own_tasks import PlainSplit, registered
from own_wrappers import enliven
from reference import rayleigh
from rsma_env import InputError
from rsma_eval import evaluate, sweep

pytestmark = pytest.mark.usefixtures("quick_fits")

SPLIT, MANY = "RSMA-PowerSplit-v0", "RSMA-MultiUser-v0"


class CountsInItsState:
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        count = np.where(episode_start, 0, 0 if state is None else state + 1)
        return 0.1 * count[:, None], count


class CountsOnItself:
    count = 0

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        self.count = np.zeros(len(episode_start)) if episode_start.all() else self.count + 1
        return 0.1 * self.count[:, None], None


class CountsOneAtATime:
    def predict(self, observation, state=None, episode_start=None):
        assert observation.shape == (5,)
        count = 0 if episode_start[0] else state + 1
        return [0.1 * count], count


class CountsInTorch(torch.nn.Module):
    def forward(self, observations, state=None, episode_start=None):
        count = torch.zeros(len(observations), 1) if state is None else (state + 1) * ~episode_start[:, None]
        return 0.1 * count, count


def counting_function(observations, state, episode_start):
    return CountsInItsState().predict(observations, state, episode_start)


def actions_of(agent, path, **keywords):
    evaluate({"mine": agent}, save_slots=path / "slots.npz", **keywords)
    with np.load(path / "slots.npz") as saved:
        return saved["actions"][1], saved["channels"], saved["snr_db"]


@pytest.mark.parametrize(
    "agent", [CountsInItsState(), CountsOnItself(), CountsOneAtATime(), CountsInTorch(), counting_function]
)
def test_memory_lasts_for_an_episode(agent, tmp_path):
    actions = actions_of(agent, tmp_path, episodes=5, episode_length=4, snr_points=[0, 10])[0]
    np.testing.assert_allclose(actions.reshape(10, 4), np.tile([0, 0.1, 0.2, 0.3], (10, 1)), atol=1e-7)


def test_a_state_that_cannot_be_given_back_is_refused():
    with pytest.raises(InputError, match="state and episode_start"):
        evaluate(lambda observations: (np.zeros((len(observations), 1)), (np.ones(3),)), episodes=9)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_torch_module_plays_as_at_test_time(dtype, tmp_path):
    torch.manual_seed(0)
    layers = torch.nn.Linear(5, 1), torch.nn.BatchNorm1d(1), torch.nn.Dropout(0.5), torch.nn.Sigmoid()
    network = torch.nn.Sequential(*layers).to(dtype)
    actions, channels, snr_db = actions_of(network, tmp_path, episodes=30)
    envs = gym.make_vec(SPLIT, 30)
    observations = envs.reset(options={"channels": channels, "snr_db": snr_db})[0]
    linear = observations @ layers[0].weight.detach().numpy().T + layers[0].bias.item()
    np.testing.assert_allclose(actions, 1 / (1 + np.exp(-linear)), atol=1e-4)
    assert (network.training, layers[1].num_batches_tracked) == (True, 0)


def model_for(env_id=SPLIT, seed=0, **keywords):
    envs = rsma_agents.make_vec_env(env_id, 2, **keywords)
    return enliven(PPO("MlpPolicy", envs, n_steps=2, batch_size=4, n_epochs=1, seed=seed).learn(4))


def notes_on(*arguments, **keywords):
    return [note for note in evaluate(*arguments, **{"episodes": 9} | keywords).notes if "env of PPO" in note]


def test_a_note_names_each_keyword_in_which_a_models_env_differs():
    (note,) = notes_on(model_for(channel={"model": "rician", "k_factor": 7}, num_antennas=8, reward="ratio"))
    for words in "channel=rician", "k_factor=7", "num_antennas=8 (here 2)":
        assert words in note
    assert "reward" not in note
    assert not notes_on(
        model_for(snr_db=10, channel="rayleigh", normalize_action=True), snr_db=(10, 10), num_antennas=2
    )
    assert "is scored on RSMA-PowerSplit-v0" in notes_on(model_for(registered(PlainSplit)))[0]
    h = rayleigh(0, 20)
    assert ["may have been trained on them" in note for note in notes_on(model_for(channel=h), channel=h)] == [True]


def test_a_model_for_the_sum_rate_is_noted_and_not_taken_for_normalised_MultiUser(tmp_path):
    model = model_for(MANY, objective="sum_rate", weights=[1, 2, 3, 4], action="split")
    assert "objective='sum_rate' (here 'max_min')" in notes_on(model, MANY)[0]
    model.save(tmp_path / "model.zip")
    assert "normalised" not in " ".join(evaluate(tmp_path / "model.zip", MANY, episodes=9, allow_pickle=True).notes)


def test_an_env_in_place_of_the_id_scores_the_model_there():
    keywords = {"channel": "nakagami", "num_antennas": 3, "tx_power_dbm": 12, "noise_power_dbm": 0}
    model = model_for(**keywords)
    there = evaluate(model, model.get_env(), episodes=50)
    assert there.rows == evaluate(model, episodes=50, **keywords).rows
    assert there.rows == evaluate(model, gym.make(SPLIT, **keywords), episodes=50).rows
    assert not notes_on(model, model.get_env())
    assert evaluate(model, model.get_env(), episodes=9, snr_points=[1, 2]).setting["snr_points"] == [1, 2]
    assert sweep(model, {"num_antennas": [3, 4]}, model.get_env(), episodes=50).results[0].rows == there.rows
    model.get_env().set_attr("snr_db", 0, indices=[1])
    with pytest.raises(InputError, match="sub-envs of this env differ"):
        evaluate(model, model.get_env())
    with pytest.raises(InputError, match="one of our env ids"):
        evaluate(model, gym.make("Pendulum-v1"))


def test_a_task_keeps_its_own_keyword_wrap(rsma):
    class Wrapping(PlainSplit):
        def __init__(self, wrap: float = 1.0, **keywords):
            super().__init__(**keywords)
            self.factor = wrap

        def value(self, slots, actions):
            return np.full(len(actions), self.factor)

    env_id = registered(Wrapping)
    assert evaluate(env_id=env_id, episodes=3, wrap=2.0).rows[0]["mean_value"] == 2
    assert "wrap 3.0" in rsma("eval", "--env", env_id, "--episodes", 3, "--wrap", 3).out


def means(agents, over, **keywords):
    swept = sweep({"mine": agents}, over, episodes=40, **keywords)
    return [row and row["mean_value"] for row in swept.rows_of("mine")], str(swept)


@pytest.mark.parametrize(("key", "values"), [("num_antennas", [1, 8]), ("snr_db", [0, 20])])
def test_each_point_of_a_sweep_is_played_by_its_own_model(key, values, tmp_path):
    models = [model_for(seed=seed, **{key: value}) for seed, value in enumerate(values)]
    zips = [tmp_path / f"{value}.zip" for value in values]
    alone = []
    for model, path, value in zip(models, zips, values, strict=True):
        model.save(path)
        alone.append(evaluate(model, episodes=40, **{key: value}).row("PPO")["mean_value"])
    listed, text = means(models, {key: values})
    assert listed == alone
    assert "1 of the 2 members of mine played, as trained at" in text
    assert means(dict(zip(values, zips, strict=True)), {key: values}, allow_pickle=True)[0] == alone
    mixed, text = means(zips, {key: values}, allow_pickle=True)
    assert mixed != pytest.approx(alone)
    assert "2 of the 2 members of mine played, averaged as seeds, since none is known" in text


def test_a_list_is_matched_to_a_keyword_of_the_channel():
    models = [model_for(seed=k, channel=rsma_env.Rician(k_factor=k)) for k in (1, 9)]
    over = {"k_factor": [1, 9]}
    assert means(models, over, channel="rician")[0] == means({1: models[0], 9.0: models[1]}, over, channel="rician")[0]


def test_a_list_is_matched_to_a_channel_by_its_name():
    models = {"rayleigh": model_for(), "rician": model_for(seed=1, channel="rician")}
    over = {"channel": list(models)}
    assert means(list(models.values()), over)[0] == means(models, over)[0]


def test_a_value_without_a_model_is_left_out_and_misuse_is_refused():
    def half(observations):
        return np.full((len(observations), 1), 0.5)

    found, text = means({(0, 10): [half, half]}, {"snr_db": [(0, 10), 5]})
    assert [value is None for value in found] == [False, True]
    assert "mine has no model for snr_db=5" in text
    with pytest.raises(InputError, match="has models for"):
        means({"2": half}, {"num_antennas": [2, 4]})
    with pytest.raises(InputError, match=r"for rsma_eval\.sweep"):
        evaluate({"mine": {2: half}})
