"""No note calls channels unseen that went into an agent, however their file is read."""

import json
import shutil

import numpy as np
import pytest

import rsma_agents
import rsma_env
import rsma_eval
from reference import rayleigh

TINY = {"steps": 64, "n_envs": 64, "n_steps": 1, "batch_size": 64, "checkpoints": 1, "validation_episodes": 10}
AXES = "subcarrier,sample,user,antenna"
FIRST_SUBCARRIER = "subcarrier=0,sample,user,antenna"
H = rayleigh(0, 800, 4).reshape(4, 100, 4, 4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a run that was trained on all of the first three subcarriers."""
    folder = tmp_path_factory.mktemp("seen")
    np.save(folder / "h.npy", H)
    shutil.copy(folder / "h.npy", folder / "renamed.npy")
    np.savez(folder / "copy.npz", H=H.astype(np.complex64))
    rsma_agents.train(folder / "parent", recipe=TINY, channel={"file": folder / "h.npy", "axes": AXES})
    return folder


def first_note(agent, **keywords):
    return [*rsma_eval.evaluate(agent, episodes=4, **keywords).notes, ""][0]


@pytest.mark.parametrize(
    ("file", "reading"),
    [
        ("h.npy", {"axes": FIRST_SUBCARRIER}),
        ("h.npy", {"axes": "subcarrier,sample,antenna,user"}),
        ("h.npy", {"axes": AXES, "users": [0, 3]}),
        ("renamed.npy", {"axes": FIRST_SUBCARRIER}),
        ("copy.npz", {"axes": FIRST_SUBCARRIER, "normalize": True, "conjugate": True, "pair_seed": 5}),
        ("copy.npz", {"axes": "subcarrier,sample,antenna,user", "normalize": True}),
    ],
)
def test_another_reading_of_a_parents_file_is_never_called_unseen(file, reading, folder, tmp_path):
    channel = {"file": folder / file, **reading}
    with pytest.warns(UserWarning, match="may include channels that it has seen"):
        tuned = rsma_agents.train(tmp_path, start_from=folder / "parent", channel=channel)
    assert "may include channels that an agent has seen" in first_note(tuned)

    expected = "seems to hold" if file == "copy.npz" else "may include channels that it has seen"
    assert expected in first_note(folder / "parent", channel=channel)


def test_a_grandparents_file_counts(folder, tmp_path):
    rsma_agents.train(tmp_path / "between", start_from=folder / "parent", channel="rayleigh", num_antennas=4)
    channel = {"file": folder / "h.npy", "axes": FIRST_SUBCARRIER}
    with pytest.warns(UserWarning, match="read another way"):
        tuned = rsma_agents.train(tmp_path / "tuned", start_from=tmp_path / "between", channel=channel)
    assert "read another way" in first_note(tuned)


@pytest.mark.parametrize("has_norms_alone", [False, True])
def test_a_parents_part_stays_out_of_a_normalised_reading(has_norms_alone, folder, tmp_path):
    parent = shutil.copytree(folder / "parent", tmp_path / "parent")
    if has_norms_alone:
        config = json.loads((parent / "config.json").read_text(encoding="utf-8"))
        config["data"] = {key: value for key, value in config["data"].items() if key not in ("seen_users", "moments")}
        (parent / "config.json").write_text(json.dumps(config), encoding="utf-8")
    channel = {"file": folder / "copy.npz", "axes": AXES, "normalize": True}
    tuned = rsma_agents.train(tmp_path / "tuned", start_from=parent, channel=channel, holdout=0.8)
    assert first_note(tuned) == "Only the last 80 of 800 pairs are scored: training used the others."


def test_the_same_entries_in_another_shape_do_not_share_a_split(tmp_path):
    np.save(tmp_path / "h.npy", H.reshape(-1, 2, 4))
    run = rsma_agents.train(tmp_path / "run", recipe=TINY, channel=tmp_path / "h.npy")
    assert "read another way" in first_note(run, channel=H.reshape(-1, 2, 2))


def test_groups_of_another_size_are_noticed(folder):
    config = rsma_agents.read_config(folder / "parent")
    for users in 3, 4:
        channel = {"file": folder / "copy.npz", "axes": FIRST_SUBCARRIER, "normalize": True}
        assert config.has_seen(rsma_env.open_channel(channel, users))


def test_other_data_of_the_same_shape_raises_no_doubt(folder, tmp_path):
    np.save(tmp_path / "other.npy", rayleigh(1, 800, 4).reshape(H.shape))
    channel = {"file": tmp_path / "other.npy", "axes": AXES}
    tuned = rsma_agents.train(tmp_path / "tuned", start_from=folder / "parent", channel=channel)
    assert first_note(tuned).endswith("training used the others.")
    assert not tuned.config.has_seen(rsma_env.open_channel(rayleigh(2, 50_000, 4)))
