import errno
import gc
import json
import os
import pickle
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch

import rsma_agents
import rsma_env
from reference import rayleigh
from rsma_agents._runs.folder import read_curve
from rsma_agents._training.recipe import changed_recipe
from rsma_agents._training.validation import Validation
from rsma_env import InputError
from rsma_env._channels.samples import ChannelSet
from small_runs import SMALL, small

OBSERVATIONS = gym.make_vec("RSMA-PowerSplit-v0", 200).reset(seed=0)[0]


def actions_of(agent):
    return agent.predict(OBSERVATIONS, deterministic=True)[0]


def interrupt_after(limit):
    def progress(steps, total, ratio):
        if steps > limit:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("ppo", {"activation": "Tanh", "learn_noise": True}),
        ("ppo", {"activation": "SiLU", "env": {"normalize_action": True, "episode_length": 3}}),
        ("sac", {}),
        ("td3", {"env": {"normalize_action": True}}),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one_and_its_sb3_zip(tmp_path, algorithm, changes):
    options = {"algorithm": algorithm, "recipe": small(algorithm) | changes}
    unbroken = rsma_agents.train(tmp_path / "unbroken", **options)
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "broken", progress=interrupt_after(1200), **options)
    assert read_curve(tmp_path / "broken")["steps"] == [512, 1024]
    resumed = rsma_agents.resume(tmp_path / "broken")
    assert read_curve(resumed.folder)["validation_rate"] == read_curve(unbroken.folder)["validation_rate"]
    np.testing.assert_array_equal(actions_of(resumed), actions_of(unbroken))

    model = getattr(sb3, algorithm.upper()).load(unbroken.folder / "model.zip")
    np.testing.assert_allclose(actions_of(unbroken), actions_of(model), atol=1e-5)
    repeated = np.tile(OBSERVATIONS[0], (4000, 1))
    spreads = [agent.predict(repeated, deterministic=False)[0].std() for agent in (unbroken, model)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1, abs=1e-6)


def test_the_seed_decides_the_result(tmp_path, small_run):
    again, other = (rsma_agents.train(tmp_path / str(seed), seed=seed, recipe=SMALL) for seed in (0, 1))
    np.testing.assert_array_equal(actions_of(again), actions_of(rsma_agents.load(small_run)))
    assert not np.allclose(actions_of(other), actions_of(again))


def test_validation_picks_the_checkpoint(tmp_path, monkeypatch):
    scores = iter([1.0, 3.0, 2.0, 2.5])
    monkeypatch.setattr(Validation, "score", lambda self, network: (next(scores), 0.5))
    agent = rsma_agents.train(tmp_path, recipe=SMALL)
    assert agent._network.steps == sb3.PPO.load(tmp_path / "model.zip").num_timesteps == 1024


def test_loading_unpickles_nothing(small_run, monkeypatch):
    for module, name in (pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load"):
        monkeypatch.delattr(module, name)
    agent = rsma_agents.load(small_run)
    env = gym.make(agent.env_id, **agent.env_keywords)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize("failing_write", range(5, 10))
def test_a_full_disk_loses_nothing_that_was_saved(tmp_path, small_run, monkeypatch, failing_write):
    writes = iter(range(100))

    def fsync(descriptor):
        if next(writes) >= failing_write:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=f"No space left.*{tmp_path.name}"):
            rsma_agents.train(tmp_path, recipe=SMALL)
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in small_run.iterdir()}
    assert np.isfinite(actions_of(rsma_agents.load(tmp_path))).all()
    np.testing.assert_array_equal(actions_of(rsma_agents.resume(tmp_path)), actions_of(rsma_agents.load(small_run)))


def test_a_run_is_replaced_only_when_asked_and_only_by_a_sound_one(tmp_path, small_run):
    folder = shutil.copytree(small_run, tmp_path / "run")
    (folder / "report").mkdir()
    for name in "notes.txt", "result.json":
        (folder / "report" / name).write_text("old")
    with pytest.raises(InputError, match="already holds a run"):
        rsma_agents.train(folder, recipe=SMALL)
    with pytest.raises(InputError, match="num_antennas"):
        rsma_agents.train(folder, recipe=SMALL, overwrite=True, num_antennas=0)
    assert (folder / "weights.npz").read_bytes() == (small_run / "weights.npz").read_bytes()
    assert rsma_agents.train(folder, seed=4, recipe=SMALL, overwrite=True).config.seed == 4
    assert [path.name for path in (folder / "report").iterdir()] == ["notes.txt"]
    (tmp_path / "config.json").write_text("{}")
    with pytest.raises(InputError, match="not an rsma-run file"):
        rsma_agents.train(tmp_path, recipe=SMALL, overwrite=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipe": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"recipe": {"tau": 0.1}}, "Unknown PPO hyperparameter 'tau'"),
        ({"recipe": {"clip_range": "wide"}}, "clip_range must be a finite number"),
        ({"recipe": {"net_arch": 64}}, "list of layer widths"),
        ({"recipe": {"n_envs": 1, "n_steps": 1}}, "n_steps"),
        ({"recipe": {"env": {"snr": 3}}}, "Did you mean 'snr_db'"),
        ({"algorithm": "dqn"}, "'ppo', 'sac', 'td3'"),
        ({"env_id": "RSMA-PowerSplit-v1"}, "Did you mean 'RSMA-PowerSplit-v0'"),
        ({"channel": rayleigh(0, 9)}, "saves its channel as JSON"),
        ({"seed": -1}, "seed"),
        ({"holdout": 0.5}, "for a channel file"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        rsma_agents.train(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_toml_file_changes_the_recipe(tmp_path, encoding):
    text = "".join(f"{key} = {value}\r\n" for key, value in SMALL.items()) + "vf_coef = 0.25\n[env]\nsnr_db = 5\n"
    (tmp_path / "recipe.toml").write_text(text, encoding)
    agent = rsma_agents.train(tmp_path / "run", recipe=tmp_path / "recipe.toml", channel=rsma_env.Rician(2))
    assert sb3.PPO.load(agent.folder / "model.zip").vf_coef == 0.25
    assert (agent.env_keywords["snr_db"], agent.env_keywords["channel"]["k_factor"]) == (5, 2)


def test_training_on_a_file_never_draws_its_test_part(tmp_path, monkeypatch):
    h, drawn = rayleigh(0, 50, 3), set()
    np.save(tmp_path / "h.npy", h)
    from rsma_env._tasks.power_split import PowerSplit

    def observe(task, slots, observe=PowerSplit.observe):
        drawn.update(np.flatnonzero(np.isin(h[:, 0, 0], slots["channels"])))
        return observe(task, slots)

    monkeypatch.setattr(PowerSplit, "observe", observe)
    data = rsma_agents.train(tmp_path / "run", recipe=SMALL, channel=tmp_path / "h.npy").config.data
    assert data["split"] == {"train": [0, 40], "validation": [40, 45], "test": [45, 50]}
    assert drawn == set(range(45))
    np.save(tmp_path / "h.npy", h[::-1])
    with pytest.raises(InputError, match="has changed"):
        rsma_agents.resume(tmp_path / "run")


def test_damaged_and_newer_runs_are_explained(tmp_path, small_run):
    folder = shutil.copytree(small_run, tmp_path / "run")
    config = json.loads((folder / "config.json").read_text())
    (folder / "checkpoint.pt").write_bytes((folder / "checkpoint.pt").read_bytes()[:999])
    with pytest.raises(InputError, match="Cannot resume from"):
        rsma_agents.resume(folder)
    (folder / "weights.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="no usable weights"):
        rsma_agents.load(folder)
    for change, message in (({"format_version": 2}, "Upgrade rsma-env"), ({"recipe": None}, "no valid entry 'recipe'")):
        (folder / "config.json").write_text(json.dumps(config | change))
        with pytest.raises(InputError, match=message):
            rsma_agents.load(folder)


def test_one_failed_seed_does_not_lose_the_others(tmp_path, small_run):
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "seed-1", seed=1, recipe=SMALL, progress=interrupt_after(600))
    (tmp_path / "seed-1" / "checkpoint.pt").write_bytes(b"")
    outcomes = rsma_agents.train_seeds(tmp_path, [0, 1], recipe=SMALL, resume=True)
    assert "Cannot resume" in str(outcomes[1])
    with pytest.raises(InputError, match="seed-1 was started with snr_db=the default, not 5"):
        rsma_agents.train_seeds(tmp_path, [0], recipe=SMALL, overwrite=True, snr_db=5)
    with pytest.raises(InputError, match="several seeds"):
        rsma_agents.train(tmp_path, recipe=SMALL)
    np.testing.assert_array_equal(actions_of(outcomes[0]), actions_of(rsma_agents.load(small_run)))


def test_tensorboard_gets_the_curve(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    rsma_agents.train(tmp_path, recipe=SMALL, tensorboard=True)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("validation/ratio")
    assert [event.value for event in events] == pytest.approx(read_curve(tmp_path)["validation_ratio"])


def test_missing_extras_give_the_install_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(ImportError, match=r"\.\[ray\]"):
        rsma_agents.train_seeds(tmp_path, [0], ray="local")
    with pytest.raises(ImportError, match=r"\.\[tensorboard\]"):
        rsma_agents.train(tmp_path, tensorboard=True)
    assert not list(tmp_path.iterdir())


def test_a_schedule_keeps_its_shape_when_its_start_is_changed():
    usual, slower = (
        changed_recipe(rsma_agents.shipped_recipe("RSMA-PowerSplit-v0"), "ppo", c)
        for c in ({}, {"learning_rate": 3e-5})
    )
    assert slower["final_learning_rate"] / 3e-5 == pytest.approx(usual["final_learning_rate"] / usual["learning_rate"])


def test_a_curve_saved_by_a_spreadsheet_still_reads(tmp_path, small_run):
    text = (small_run / "curve.csv").read_text()
    (tmp_path / "curve.csv").write_text(text.replace(",", ";").replace(".", ",").upper(), "utf-16")
    assert read_curve(tmp_path) == read_curve(small_run)


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_a_finished_run_lets_go_of_its_files_channels(tmp_path, algorithm):
    """Without waiting for the garbage collector, or the next reading of a large file would double the memory."""
    np.save(tmp_path / "channels.npy", rayleigh(0, 200, 3))

    def channel_sets():
        return sum(type(thing) is ChannelSet for thing in gc.get_objects())

    options = {"algorithm": algorithm, "recipe": small(algorithm), "channel": str(tmp_path / "channels.npy")}
    rsma_agents.train(tmp_path / "imports", **options)  # torch's first use leaves cycles of its own
    gc.disable()
    try:
        before = channel_sets()
        rsma_agents.train(tmp_path / "run", **options)
        assert channel_sets() == before
    finally:
        gc.enable()
