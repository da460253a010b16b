"""Each point of a sweep has its own models, keywords and file."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

import reference
import rsma_agents
from rsma_env import InputError
from rsma_eval import evaluate, sweep
from small_runs import SMALL

MANY = "RSMA-MultiUser-v0"
AXES = "sample,user,antenna"
BRIEF = SMALL | {"steps": 128, "checkpoints": 1, "validation_episodes": 20}


def trained(folder, **keywords):
    return rsma_agents.train(folder, recipe=BRIEF, **keywords)


def means(swept, name):
    return [row["mean_value"] for row in swept.rows_of(name)]


def test_a_keyword_that_changes_with_the_models_is_named(tmp_path):
    runs = [trained(tmp_path / "a", num_antennas=2, snr_db=0), trained(tmp_path / "b", num_antennas=4, snr_db=20)]
    over = {"num_antennas": [2, 4]}
    with pytest.warns(UserWarning, match=r"differ in snr_db too \(0 \| 20\)"):
        swept = sweep({"mine": runs}, over, episodes=10)
    assert "do not show the effect of num_antennas alone" in str(swept)
    assert sweep({"mine": runs}, over, episodes=10, snr_db=10).notes == []


def test_a_default_that_one_run_spells_out_is_no_change(tmp_path):
    runs = [trained(tmp_path / "a", snr_db=0, num_antennas=2, channel="rayleigh"), trained(tmp_path / "b", snr_db=20)]
    assert sweep({"mine": runs}, {"snr_db": [0, 20]}, episodes=10).notes == []


def test_a_list_is_matched_to_files_by_their_relative_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = ["first.npy", "second.npy"]
    runs = []
    for seed, file in enumerate(files):
        np.save(file, reference.rayleigh(seed, 200, 2, 2))
        runs.append(trained(f"run-{seed}", seed=seed, channel={"file": file, "axes": AXES}))
    swept = sweep({"mine": runs}, {"file": files})
    assert means(swept, "mine") == [evaluate({"mine": run}).row("mine")["mean_value"] for run in runs]


def test_a_model_without_minima_is_the_one_for_minima_of_zero_MultiUser():
    def model(seed, **keywords):
        return PPO("MlpPolicy", gymnasium.make(MANY, objective="sum_rate", num_users=2, **keywords), seed=seed)

    free = model(seed=0)
    bound = model(seed=1, min_rates=1)
    options = {"objective": "sum_rate", "num_users": 2, "snr_db": 10, "episodes": 3}
    agents = {"list": [free, bound], "named": {0: free, 1: bound, 2: [free, bound]}}
    swept = sweep(agents, {"min_rates": [0, 1, 2]}, MANY, **options)
    assert means(swept, "list") == means(swept, "named")


def test_two_points_never_share_a_file_of_slots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = ["a b.npy", "a_b.npy"]
    for seed, file in enumerate(files):
        np.save(file, reference.rayleigh(seed, 10, 2, 2))
    with pytest.raises(InputError, match="would both be saved as slots-file=a_b"):
        sweep([], {"file": files}, channel={"file": files[0], "axes": AXES}, save_slots="slots.npz")
