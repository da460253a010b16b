import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
import rsma_eval
from reference import many_users, rayleigh
from rsma_agents import differentiable
from rsma_env import InputError, make_task

pytestmark = pytest.mark.usefixtures("quick_fits")
ID = "RSMA-MultiUser-v0"
TINY = {"steps": 1024, "batch_size": 64, "width": 8, "depth": 1, "checkpoints": 4, "validation_episodes": 20}
FOUR_BY_FOUR = {"num_users": 4, "num_antennas": 4}
GOALS = [{}, {"objective": "sum_rate", "weights": [1, 2, 0.5], "min_rates": [0.3, 0, 0.6]}, {"csit_error": 0.1}]


@pytest.mark.parametrize("action", ["structured", "split", "precoders"])
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("antennas", [2, 5])
def test_the_torch_model_equals_the_kernels_and_has_their_gradient(action, goal, antennas):
    task, rng = (
        make_task(ID, action=action, num_users=3, num_antennas=antennas, sort_users=antennas == 2, **goal),
        np.random.default_rng(0),
    )
    slots, actions = task.begin(rng, 100), task.random_actions(rng, 100)
    info, figures = task.info(slots, actions), differentiable.task_value(task, slots, torch.tensor(actions))
    np.testing.assert_allclose(figures, [info["value"], info["shortfall"]], atol=1e-9)
    few, point = {name: values[:2] for name, values in slots.items()}, torch.tensor(actions[:2], requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: sum(differentiable.task_value(task, few, x)), point, fast_mode=True)


def test_the_torch_rates_take_any_leading_axes():
    h, precoders = rayleigh(0, 6, 3, 4).reshape(2, 3, 4, 3), rayleigh(1, 3, 3, 5)
    value = differentiable.objective_value(*differentiable.stream_rates(torch.tensor(h), torch.tensor(precoders)))[0]
    np.testing.assert_allclose(value, rsma_env.score(h, precoders).value)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    def stop(steps, *_):
        if steps == 640:
            raise KeyboardInterrupt

    arguments = {"algorithm": "gradient", "recipe": TINY | {"sizes": [[2, 2], [3, 1]]}}
    whole = rsma_agents.train(tmp_path / "whole", ID, **arguments)
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "broken", ID, progress=stop, **arguments)
    assert rsma_agents.resume(tmp_path / "broken").curve()["validation_rate"] == whole.curve()["validation_rate"]
    (whole.folder / "weights.npz").write_bytes(b"damaged")
    mended = rsma_agents.resume(whole.folder)
    assert (mended.folder / "weights.npz").read_bytes() == (tmp_path / "broken" / "weights.npz").read_bytes()


def test_it_trains_on_a_file_and_refuses_what_it_cannot_learn(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 60, 2, 7))
    channel = {"file": tmp_path / "h.npy", "axes": "sample,user,antenna"}
    agent = rsma_agents.train(tmp_path / "run", ID, algorithm="gradient", recipe=TINY, channel=channel, num_users=3)
    assert rsma_eval.evaluate(agent).setting["episodes"] == 12
    for env_id, keywords, message in [
        ("RSMA-PowerSplit-v0", {}, "differentiable model"),
        (ID, {"action": "precoders"}, "observation='features'"),
    ]:
        with pytest.raises(InputError, match=message):
            rsma_agents.train(tmp_path / "other", env_id, algorithm="gradient", **keywords)
    assert not list((tmp_path / "other").glob("*.json"))


@pytest.mark.parametrize(("size", "share"), [((4, 4), 0.98), ((4, 2), 0.96), ((5, 3), 0.94), ((3, 16), 0.99)])
def test_the_pretrained_agent_plays_any_size_and_permutes_with_the_users(size, share):
    agent, envs = rsma_agents.load(ID), gym.make_vec(ID, 200, num_users=size[0], num_antennas=size[1])
    (h, snr_db), order = many_users(0, 200, *size), np.roll(np.arange(size[0]), 1)
    permuted = agent.predict(envs.reset(options={"channels": h[:, order], "snr_db": snr_db})[0])[0]
    actions = agent.predict(envs.reset(options={"channels": h, "snr_db": snr_db})[0])[0]
    np.testing.assert_allclose(
        permuted[:, 1:], actions[:, 1:].reshape(200, -1, 4)[:, order].reshape(200, -1), atol=2e-3
    )
    assert envs.step(actions)[1].mean() >= share * rsma_env.solve(h, snr_db).value.mean()


def test_the_pretrained_agent_is_small_and_needs_no_torch():
    code = f"import sys, rsma_agents; rsma_agents.load({ID!r}).predict([0] * 55); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"
    assert sum(path.stat().st_size for path in rsma_agents.load(ID).folder.iterdir()) < 4e6


def test_the_sizes_that_it_was_trained_on_count_as_familiar():
    usual, loud = (rsma_eval.evaluate(ID, num_users=2, episodes=10, snr_db=level).notes for level in (20, 70))
    assert [any("outside what" in note for note in notes) for notes in (usual, loud)] == [False, True]


def test_an_agent_says_when_it_plays_another_objective():
    max_min_run = Path(__file__).parents[1] / "fixtures" / "weights-2" / "run"
    with pytest.warns(UserWarning, match="trained for objective='max_min'"):
        result = rsma_eval.evaluate(max_min_run, objective="sum_rate", min_rates=0.5, episodes=30, **FOUR_BY_FOUR)
    assert any("min_rates=0.5" in note for note in result.notes)
    assert 0 < result.row("fast solver")["shortfall_share"] < result.row("random")["shortfall_share"]


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "td3"])
def test_a_zip_of_sorted_users_scores_as_its_run_does(algorithm, tmp_path):
    recipe = {"steps": 128, "n_envs": 64, "batch_size": 64, "checkpoints": 1, "validation_episodes": 10}
    run = rsma_agents.train(tmp_path, ID, algorithm=algorithm, recipe=recipe, num_users=3)
    agents = {"run": run, "zip": tmp_path / "model.zip"}
    result = rsma_eval.evaluate(agents, episodes=30, allow_pickle=True, sort_users=False)
    assert result.row("zip")["mean_value"] == pytest.approx(result.row("run")["mean_value"], rel=1e-5)


def test_the_split_oracle_bounds_only_its_own_action():
    result = rsma_eval.evaluate([ID, rsma_agents.baseline("oracle", ID, action="split")], action="split", episodes=50)
    assert result.policies[0]["is_bound"]
    assert result.row("gradient")["ratio"] > 1
    assert result.row("Baseline")["ratio"] == pytest.approx(1)
