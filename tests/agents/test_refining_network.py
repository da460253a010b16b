import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import rsma_agents
import rsma_eval
from rsma_agents._tasks.multi_user import proposal as proposals
from rsma_agents._tasks.multi_user.observed import read_observations
from rsma_agents._torch.model import model_of
from rsma_agents._training.lineage import source_of
from rsma_agents._training.plan import plan_run
from rsma_agents._training.request import Request, recipe_changes
from rsma_env import InputError, make_task

pytestmark = pytest.mark.usefixtures("quick_fits")
ID = "RSMA-MultiUser-v0"
TINY = {"refine": True, "steps": 96, "batch_size": 16, "width": 8, "depth": 2, "checkpoints": 2}
TINY |= {"validation_episodes": 10}
SUM_RATE = {"objective": "sum_rate"}


def draw(count=40, **keywords):
    task = make_task(ID, **keywords)
    slots = task.begin(np.random.default_rng(0), count)
    return task, slots, task.observe(slots)


def goals_in(agent):
    with np.load(agent.folder / "weights.npz") as arrays:
        return json.loads(arrays["header"].item())["goals"]


@pytest.mark.parametrize("library", [np, torch])
@pytest.mark.parametrize("objective", ["max_min", "sum_rate", "energy_efficiency"])
@pytest.mark.parametrize("antennas", [2, 6])
def test_the_effects_of_a_proposal_are_those_of_its_precoders(library, objective, antennas):
    task, slots, observations = draw(num_users=3, num_antennas=antennas, objective=objective, snr_db=(-10, 15))
    rng = np.random.default_rng(1)
    split, spending = (library.asarray(one) for one in rng.uniform(-1, 1, (2, 40)))
    loading, power, real, imaginary = (library.asarray(one) for one in rng.uniform(-1, 1, (4, 3, 40)))
    spends = objective == "energy_efficiency"
    proposal = proposals.Proposal(split, loading, power, real + 1j * imaginary, spending if spends else None)
    cell = proposals.cell_of(read_observations(observations), objective != "max_min", library)
    effects = proposals.effects_of(proposal, cell, library)

    precoders = task.allocation(slots, np.array(proposals.action_of(proposal, library).tolist())).precoders
    heard = abs(slots["channels"].conj() @ precoders.swapaxes(1, 2)) ** 2
    own = np.einsum("nkk->nk", heard[..., :-1])
    total = 1 + heard[..., :-1].sum(-1)
    np.testing.assert_allclose(effects.private_rates.T, np.log(total / (total - own)), rtol=5e-3, atol=1e-6)
    np.testing.assert_allclose(effects.common_sinr.T, heard[..., -1] / total, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize(
    "keywords", [{}, {"action": "split", "normalize_action": True}, {"objective": "energy_efficiency"}]
)
def test_it_plays_in_numpy_what_it_trains_in_torch(keywords):
    task, _, observations = draw(num_users=5, **keywords)
    network = model_of(task).refining_network(8, 4, [task])
    rng = np.random.default_rng(0)
    weights = {name: one + rng.normal(0, 0.05, one.shape) for name, one in network.first_weights(rng).items()}
    shares = network.outputs({name: torch.tensor(one) for name, one in weights.items()}, observations).numpy()
    space = task.action_space()
    assert shares.std(0).min() > 1e-3
    np.testing.assert_allclose(network.actor(weights, 0)(observations), space.low + (1 - space.low) * shares, atol=1e-6)


def test_a_run_holds_a_network_for_each_goal_and_resumes(tmp_path):
    def stop(steps, *_):
        if steps == 64:
            raise KeyboardInterrupt

    recipe = TINY | {"sizes": [[2, 2], SUM_RATE | {"channel": "rician"}]}
    whole = rsma_agents.train(tmp_path / "whole", ID, algorithm="gradient", recipe=recipe)
    with pytest.raises(KeyboardInterrupt):
        rsma_agents.train(tmp_path / "broken", ID, algorithm="gradient", recipe=recipe, progress=stop)
    resumed = rsma_agents.resume(tmp_path / "broken")
    assert resumed.curve()["validation_rate"] == whole.curve()["validation_rate"]
    assert goals_in(whole) == ["max_min", "sum_rate"]
    whole.predict(draw(**SUM_RATE)[2])  # with no warning of another objective


def test_fine_tuning_starts_from_the_network_of_its_goal(tmp_path):
    recipe = {"steps": 16, "batch_size": 16, "validation_episodes": 10, "learning_rate": 1e-9}
    tuned = rsma_agents.train(tmp_path, start_from=ID, recipe=recipe, **SUM_RATE)
    observations = draw(**SUM_RATE)[2]
    assert goals_in(tuned) == ["sum_rate"]
    np.testing.assert_allclose(tuned.predict(observations)[0], rsma_agents.load(ID).predict(observations)[0], atol=1e-4)
    with pytest.warns(UserWarning, match="trained for objective='sum_rate'"):
        tuned.predict(draw()[2])


def test_each_row_of_a_batch_is_played_for_its_own_goal():
    agent = rsma_agents.load(ID)
    parts = [draw(3, **goal)[2] for goal in ({}, SUM_RATE, {"csit_error": 0.1}, SUM_RATE | {"csit_error": 0.1})]
    mixed = np.concatenate(parts)[np.random.default_rng(0).permutation(12)]
    np.testing.assert_allclose(agent.predict(mixed)[0], [agent.predict(row)[0] for row in mixed], atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "share"),
    [
        ({"snr_db": -10}, 0.98),
        ({"channel": "cell"}, 0.98),
        ({"num_users": 8, "num_antennas": 2}, 0.96),
        (SUM_RATE, 0.98),
        (SUM_RATE | {"num_users": 6, "num_antennas": 1}, 0.95),
        (SUM_RATE | {"weights": [2.5, 1, 1.5, 1]}, 0.97),
    ],
)
def test_the_pretrained_agent_holds_away_from_the_default(keywords, share):
    task, slots, observations = draw(100, **keywords)
    actions, _ = rsma_agents.load(ID).predict(observations)
    best = task.outcome(task.all_references[task.yardsticks[0]], slots)["value"]
    assert task.value(slots, actions.astype(float)).mean() >= share * best.mean()


@pytest.mark.parametrize("goal", [{}, SUM_RATE | {"weights": [0, 0, 1], "min_rates": 50}])
def test_its_actions_lie_in_the_box_on_any_observation(goal):
    task, slots, _ = draw(6, num_users=3, num_antennas=2, **goal)
    channels = slots["channels"]
    channels[0] = 0
    channels[1, 0] = 0
    channels[2] = channels[2, 0]
    channels[3] *= 1e7
    channels[4] *= 1e-9
    space = task.observation_space()
    space.seed(0)
    observations = np.concatenate([task.observe(slots), [space.sample() for _ in range(50)]])
    actions, _ = rsma_agents.load(ID).predict(observations)
    assert ((actions >= 0) & (actions <= 1)).all()


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        (SUM_RATE | {"weights": [1, 2.5]}, []),
        (SUM_RATE | {"weights": [1, 50]}, ["weights from 0 to 8"]),
        (SUM_RATE | {"min_rates": 0.1}, ["min_rates=None"]),
    ],
)
def test_a_report_names_only_the_goals_that_training_never_met(keywords, said):
    notes = rsma_eval.evaluate(ID, num_users=2, episodes=4, **keywords).notes
    assert [note.split("was trained for ")[1].split(", and")[0] for note in notes if "was trained for" in note] == said


@pytest.mark.parametrize("keywords", [{"snr_db": 5}, {"objective": "energy_efficiency"}, {"channel": "wide"}])
def test_the_wide_recipe_gives_way_to_the_users_keywords(keywords):
    config = plan_run(Request(ID, "gradient", changes=recipe_changes("wide", None, keywords))).config
    assert len(config.settings) > 10
    for setting in config.settings:
        assert all(setting[name] == config.env_keywords[name] for name in keywords)
        make_task(ID, **setting)


def test_a_report_counts_only_the_training_for_its_goal(tmp_path):
    recipe = TINY | {"sizes": [[3, 1], SUM_RATE | {"num_users": 2, "num_antennas": 2}, [4, 4]]}
    agent = rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=recipe)

    def cautions(**keywords):
        notes = rsma_eval.evaluate(agent, episodes=2, **keywords).notes
        return " ".join(note for note in notes if "are more than" in note)

    assert not cautions(num_users=3, num_antennas=1)
    assert not cautions(num_users=2, num_antennas=2, **SUM_RATE)
    assert cautions(num_users=4, num_antennas=1).startswith("4 users for each antenna are more than")
    assert cautions(num_users=2, num_antennas=1, **SUM_RATE).startswith("2 users for each antenna are more than")
    assert cautions(num_users=3, **SUM_RATE).startswith("3 users are more than")


def test_a_short_run_claims_no_goal_that_it_never_reached(tmp_path):
    recipe = TINY | {"steps": 17, "sizes": [[2, 2], [3, 2], SUM_RATE]}
    agent = rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=recipe)
    assert [setting["num_users"] for setting in agent.config.settings] == [2, 3]
    with pytest.warns(UserWarning, match="trained for objective='max_min'"):
        agent.predict(draw(**SUM_RATE)[2])


@pytest.mark.parametrize("recipe", ["wide", {"refine": False}])
def test_a_one_pass_network_is_trained_on_as_it_is(recipe):
    source = source_of(Path(__file__).parents[1] / "fixtures" / "weights-2" / "run", None)
    config = plan_run(Request(changes=recipe_changes(recipe, None, {}), source=source)).config
    assert not config.recipe.get("refine")
    assert config.recipe["width"] == source.agent(None).config.recipe["width"]


def test_the_pretrained_agent_comes_from_todays_recipe():
    config = plan_run(Request(ID, "gradient", changes=recipe_changes("wide", None, {}))).config
    assert rsma_agents.load(ID).config.recipe == config.recipe


def test_what_it_cannot_train_is_refused(tmp_path):
    with pytest.raises(InputError, match="no network that refines"):
        rsma_agents.train(tmp_path, "RSMA-Uplink-v0", algorithm="gradient", recipe=TINY)
    with pytest.raises(InputError, match="unless each is a built-in fading model"):
        rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=TINY | {"sizes": [{"channel": "h.npy"}]})
    with pytest.raises(InputError, match="refine=True"):
        rsma_agents.train(tmp_path, start_from=ID, recipe={"refine": False})


def test_a_model_that_a_runs_sizes_name_is_not_imported(tmp_path):
    folder = shutil.copytree(rsma_agents.load(ID).folder, tmp_path / "run")
    config = json.loads((folder / "config.json").read_text())
    config["recipe"]["sizes"] = [{"channel": {"model": "no_such_module:Model"}}]
    (folder / "config.json").write_text(json.dumps(config))
    notes = rsma_eval.evaluate(folder, num_users=2, episodes=4, channel="rician").notes
    assert any("other channels" in note for note in notes)


@pytest.mark.parametrize("damage", ["shape", "nan", "missing", "goal"])
def test_damaged_weights_are_refused(damage, tmp_path):
    folder = shutil.copytree(rsma_agents.load(ID).folder, tmp_path / "run")
    with np.load(folder / "weights.npz") as saved:
        arrays = dict(saved)
    if damage == "shape":
        arrays["sum_rate.mix"] = arrays["sum_rate.mix"][:, 1:]
    elif damage == "nan":
        arrays["max_min.move"][0, 0] = np.nan
    elif damage == "missing":
        del arrays["max_min_estimated.back"]
    else:
        arrays["header"] = arrays["header"].item().replace('"sum_rate"', '"secrecy"')
    np.savez(folder / "weights.npz", **arrays)
    with pytest.raises(InputError, match="no usable weights"):
        rsma_agents.load(folder)
