import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import stable_baselines3 as sb3
import torch

import rsma_agents
from rsma_agents._runs.folder import read_curve
from rsma_agents._seeds import seeds
from rsma_agents._training import train, trainer
from rsma_agents._training.recipe import read_toml
from rsma_env import InputError
from rsma_eval._cli import train as train_command
from small_runs import SMALL, SMALL_FLAGS

RELEASED_RUN = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
WORSENING = SMALL | {"learning_rate": 0.3, "final_learning_rate": 0.3}


def once(action):
    pending = [action]
    return lambda *_, **__: pending and pending.pop()()


def test_a_run_in_training_refuses_every_other_writer(tmp_path, small_run):
    folder = tmp_path / "seed-0"

    def intrude():
        for attempt in (
            lambda: rsma_agents.train(folder, seed=1, recipe=SMALL, overwrite=True),
            lambda: rsma_agents.resume(folder),
            lambda: rsma_agents.train_seeds(tmp_path, [1, 0], recipe=SMALL, resume=True),
        ):
            with pytest.raises(InputError, match="in use by another run"):
                attempt()

    rsma_agents.train(folder, recipe=SMALL, progress=once(intrude))
    assert (folder / "weights.npz").read_bytes() == (small_run / "weights.npz").read_bytes()
    assert [*tmp_path.iterdir(), *folder.glob(".*")] == [folder]


def test_the_lock_holds_through_the_report(rsma, monkeypatch):
    errors = []

    def intrude():
        errors.append(rsma("train", "--out", "run", "--overwrite", *SMALL_FLAGS, status=2).err)

    monkeypatch.setattr(train_command, "score", once(intrude))
    rsma("train", "--out", "run", *SMALL_FLAGS)
    assert "in use by another run" in errors[0]


def test_two_commands_get_two_new_folders(rsma, monkeypatch):
    prepare, second = train.prepare, once(lambda: rsma("train", "--seed", 2, *SMALL_FLAGS))
    monkeypatch.setattr(train_command, "score", lambda *_, **__: None)
    monkeypatch.setattr(train, "prepare", lambda *arguments: (second(), prepare(*arguments))[1])
    rsma("train", "--seed", 1, *SMALL_FLAGS)
    assert [rsma_agents.load(folder).config.seed for folder in sorted(Path("runs").iterdir())] == [1, 2]


def test_jobs_count_usable_cpus_and_other_seeds_may_share_the_folder(tmp_path, monkeypatch):
    jobs = []

    def meanwhile():
        with pytest.raises(InputError, match="in use"):
            rsma_agents.train_seeds(tmp_path, [0], recipe=SMALL, overwrite=True)
        rsma_agents.train_seeds(tmp_path, [1], recipe=SMALL)

    def train_locally(folders, task, count, *_, other=once(meanwhile)):  # noqa: B008
        jobs.append(count)
        other()
        return dict.fromkeys(folders, RuntimeError("not trained"))

    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5}, raising=False)
    monkeypatch.setattr(seeds, "train_locally", train_locally)
    rsma_agents.train_seeds(tmp_path, [0], recipe=SMALL)
    assert jobs == [1, 1]


@pytest.mark.slow
def test_another_process_is_refused_until_it_is_killed(tmp_path, small_run):
    code = f"import rsma_agents as a; a.train({str(tmp_path)!r}, recipe={SMALL}, progress=lambda *_: input('\\n'))"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(InputError, match="in use"):
                rsma_agents.resume(tmp_path)
        finally:
            process.kill()
    rsma_agents.resume(tmp_path)
    assert (tmp_path / "weights.npz").read_bytes() == (small_run / "weights.npz").read_bytes()


@pytest.mark.parametrize("flag", ["--episodes 321", "--episodes=321"])
def test_resume_remembers_the_episodes_of_a_released_run(rsma, monkeypatch, flag):
    config, asked = Path(shutil.copytree(RELEASED_RUN, "run"), "config.json"), []
    config.write_text(json.dumps(json.loads(config.read_text()) | {"command": f"rsma train {flag} --out run"}))
    monkeypatch.setattr(train_command, "score", lambda *_, episodes, **__: asked.append(episodes))
    rsma("train", "--resume", "--out", "run")
    rsma("train", "--resume", "--out", "run", "--episodes", 77)
    assert asked == [321, 77]


@pytest.fixture(scope="module")
def worsening_run(tmp_path_factory):
    agent = rsma_agents.train(tmp_path_factory.mktemp("worsening"), recipe=WORSENING)
    assert agent._network.steps < SMALL["steps"]
    return agent.folder


def drop_the_copy_of_the_best(folder, **changes):
    state = torch.load(folder / "checkpoint.pt", weights_only=True)
    state.pop("best", None)
    torch.save(state | changes, folder / "checkpoint.pt")


@pytest.mark.parametrize("has_copy", [True, False])
@pytest.mark.parametrize("source", ["small_run", "worsening_run"])
def test_resume_rebuilds_the_best_files_not_the_latest(tmp_path, request, source, has_copy):
    original = request.getfixturevalue(source)
    folder = shutil.copytree(original, tmp_path / "run")
    if not has_copy:
        drop_the_copy_of_the_best(folder)
    for name in "weights.npz", "curve.csv":
        (folder / name).write_bytes((folder / name).read_bytes()[:90])
    (folder / "model.zip").unlink()
    rsma_agents.resume(folder)
    for name in "weights.npz", "curve.csv":
        assert (folder / name).read_bytes() == (original / name).read_bytes()
    np.testing.assert_array_equal(
        *(sb3.PPO.load(one / "model.zip").policy.parameters_to_vector() for one in (folder, original))
    )


def test_other_weights_are_never_passed_off(tmp_path, worsening_run, small_run):
    folder = shutil.copytree(worsening_run, tmp_path / "run")
    shutil.copy(small_run / "weights.npz", folder)
    rsma_agents.resume(folder)
    assert (folder / "weights.npz").read_bytes() == (worsening_run / "weights.npz").read_bytes()
    curve = [[steps, rate + 0.01, *rest] for steps, rate, *rest in zip(*read_curve(folder).values(), strict=True)]
    drop_the_copy_of_the_best(folder, curve=curve)
    (folder / "weights.npz").unlink()
    with pytest.raises(InputError, match="training again gave other weights"):
        rsma_agents.resume(folder)


def test_a_flipped_bit_in_a_checkpoint_is_noticed(tmp_path, small_run):
    path = shutil.copytree(small_run, tmp_path / "run") / "checkpoint.pt"
    content = bytearray(path.read_bytes())
    weights = torch.load(path, weights_only=True)["parameters"]["policy"]["action_net.weight"]
    content[content.index(weights.numpy().tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="it is damaged"):
        rsma_agents.resume(path.parent)


@pytest.mark.filterwarnings("default")
def test_a_warning_in_training_reaches_the_report(rsma, monkeypatch):
    monkeypatch.setattr(trainer.Sb3Learner, "reseed", lambda *_: warnings.warn("only in training", stacklevel=1))
    rsma("train", "--out", "run", *SMALL_FLAGS)
    assert json.loads(Path("run/report/result.json").read_text())["notes"].count("only in training") == 1


def test_a_code_page_is_fine_in_a_recipes_comments_but_not_guessed_in_its_values(tmp_path):
    path = tmp_path / "recipe.toml"
    path.write_text("# réglé à 5 €\r\nsteps = 5  # très court\r\n", "cp1252")
    assert read_toml(path) == {"steps": 5}
    path.write_text('[env]\nchannel = "données.npy"\n', "cp1252")
    with pytest.raises(InputError, match=r"donn.es\.npy.*Save it as UTF-8"):
        read_toml(path)


@pytest.mark.slow
def test_a_workers_warning_reaches_the_caller(tmp_path, monkeypatch):
    (tmp_path / "wary_channel.py").write_text(
        f"""
import os, warnings, rsma_env

class Wary(rsma_env.Rayleigh):
    def _realise(self, *arguments):
        if os.getpid() != {os.getpid()}:
            warnings.warn("Only in a worker, at ε = 1.")
        return super()._realise(*arguments)
""",
        "utf-8",
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(UserWarning, match="Only in a worker, at ε = 1"):
        rsma_agents.train_seeds(tmp_path / "runs", [0], recipe=SMALL, channel={"model": "wary_channel:Wary"})
