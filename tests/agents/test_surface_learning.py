import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
import rsma_eval
import surface_reference
from rsma_agents import differentiable
from rsma_agents._torch.model import model_of
from rsma_agents._training.plan import plan_run
from rsma_agents._training.request import Request, recipe_changes
from rsma_env import InputError, make_task

pytestmark = pytest.mark.usefixtures("quick_fits")
ID = "RSMA-RIS-v0"
SMALL = {"num_users": 3, "num_antennas": 2, "num_elements": 5}
LINKS = ("channels", "incident", "reflected", "snr_db")
TINY = {"steps": 64, "batch_size": 16, "width": 4, "depth": 1, "checkpoints": 2, "validation_episodes": 4}
GOALS = [
    {},
    {"objective": "sum_rate", "weights": [2, 1, 1], "min_rates": 0.2, "phase_bits": 2, "direct_link": False},
    {"objective": "energy_efficiency", "sic_error": 0.03, "blocklength": 300, "phase_bits": 1},
    {"sic_error": 0.05, "blocklength": 200},
]


@pytest.mark.parametrize("action", ["structured", "phases", "precoders"])
@pytest.mark.parametrize("goal", GOALS)
def test_the_torch_model_equals_the_env_and_has_a_gradient_for_every_phase(action, goal):
    task = make_task(ID, action=action, **SMALL, **goal)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 200)
    actions = task.random_actions(rng, 200)
    actions[150:] = np.where(rng.random(actions[150:].shape) < 0.5, *task.box)
    info = task.info(slots, actions)
    exact = differentiable.task_value(task, slots, torch.tensor(actions))
    np.testing.assert_allclose(exact, [info["value"], info["shortfall"]], atol=1e-7)

    point = torch.tensor(actions, requires_grad=True)
    sum(differentiable.task_value(task, slots, point, 0.05)).sum().backward()
    assert point.grad.isfinite().all()
    assert point.grad[:, :5].any(0).all()
    if "phase_bits" not in goal:
        few = {name: values[:2] for name, values in slots.items()}
        point = torch.tensor(actions[:2], requires_grad=True)
        assert torch.autograd.gradcheck(
            lambda x: differentiable.task_value(task, few, x, 0.05)[0], point, fast_mode=True
        )


def test_ris_channels_equal_plain_numpy_and_name_a_mistake():
    *links, _ = surface_reference.links(0, 6, 3, 2, 5)
    phases = np.random.default_rng(0).uniform(-9, 9, (4, 6, 5))
    direct, incident, reflected = map(torch.tensor, links)
    made = differentiable.ris_channels(direct, incident, reflected, torch.tensor(phases))
    np.testing.assert_allclose(made, surface_reference.channels(*links, phases), atol=1e-12)
    with pytest.raises(InputError, match=r"must be shaped .* got \(6, 3, 2\), \(6, 2, 5\)"):
        differentiable.ris_channels(direct, incident.mT, reflected, torch.tensor(phases))
    with pytest.raises(InputError, match="in radians"):
        differentiable.ris_channels(direct, incident, reflected, torch.tensor(np.exp(1j * phases)))


@pytest.mark.parametrize("keywords", [{}, GOALS[1] | {"action": "phases"}, GOALS[2] | {"normalize_action": True}])
def test_the_network_that_plays_is_the_one_that_is_trained(keywords):
    task = make_task(ID, **SMALL, **keywords)
    network = model_of(task).network(8, 1)
    rng = np.random.default_rng(0)
    weights = {name: one + rng.normal(0, 0.02, one.shape) for name, one in network.first_weights(rng).items()}
    weights = {name: one.astype(np.float32) for name, one in weights.items()}
    observations = task.observe(task.begin(rng, 30))
    tensors = {name: torch.tensor(one, requires_grad=True) for name, one in weights.items()}
    outputs = network.outputs(tensors, observations)[:, : task.action_size]

    low, high = task.box
    played = task.from_agent(network.actor(weights, 0)(observations), 30)
    assert np.quantile(np.abs(played - low - (high - low) * outputs.detach().numpy()), 0.8) < 1e-3
    outputs.sum().backward()
    assert all(one.grad.isfinite().all() and one.grad.any() for one in tensors.values())


def test_the_features_are_the_angles_of_the_elements_pulls_and_the_channels_half_way_there():
    task = make_task(ID, **SMALL, observation="features")
    *links, snr_db = surface_reference.links(3, 20, 3, 2, 5)
    features = task.observe(task.begin(np.random.default_rng(0), 20, as_options(*links, snr_db)))
    offsets = np.pi * features[:, :5]

    direct, incident, reflected = map(torch.tensor, links)
    turns = torch.tensor(np.exp(1j * rsma_env.aligned_phases(*links)), requires_grad=True)
    h = (direct + (reflected * turns[:, None]) @ incident) * torch.tensor(10 ** (snr_db / 20))[:, None, None]
    (-torch.linalg.inv(torch.eye(3) + h @ h.mH / 12).diagonal(dim1=1, dim2=2).real.sum()).backward()
    np.testing.assert_allclose(np.exp(1j * offsets), torch.sgn(turns.grad / turns.detach()), atol=1e-4)

    h = surface_reference.channels(*links, rsma_env.aligned_phases(*links) + offsets / 2)
    envs = gym.make_vec("RSMA-MultiUser-v0", 20, num_users=3, num_antennas=2)
    of_users, _ = envs.reset(options={"channels": h, "snr_db": snr_db})
    np.testing.assert_allclose(features[:, 5:14], of_users[:, :9], atol=1e-4)
    loaded = np.eye(3) + h @ h.conj().swapaxes(1, 2) * 10 ** (snr_db[:, None, None] / 10) / 3
    costs = (np.linalg.inv(loaded) * loaded).diagonal(axis1=1, axis2=2).real
    np.testing.assert_allclose(features[:, 14:17], np.log10(costs), atol=1e-4)


def as_options(*links):
    return dict(zip(LINKS, links, strict=True))


def decided(links, **keywords):
    """The pretrained agent's actions, and what they send."""
    count, users, elements = links[2].shape
    envs = gym.make_vec(ID, count, num_users=users, num_antennas=links[0].shape[2], num_elements=elements, **keywords)
    actions, _ = rsma_agents.load(ID).predict(envs.reset(options=as_options(*links))[0])
    assert envs.action_space.contains(actions)
    return actions, envs.unwrapped.allocation(actions)


@pytest.mark.parametrize(("size", "share"), [((4, 4, 32), 0.97), ((4, 2, 16), 0.91), ((2, 3, 100), 0.97)])
def test_the_pretrained_agent_plays_the_default_env_of_any_size(size, share):
    links = surface_reference.links(4, 30, *size)
    earned, _ = surface_reference.value(*links, decided(links)[1])
    assert earned.mean() >= share * rsma_env.solve_ris(*links).value.mean()


def test_the_pretrained_agent_permutes_with_the_users_and_the_elements():
    direct, incident, reflected, snr_db = surface_reference.links(5, 40, 3, 4, 12)
    users = [1, 2, 0]
    elements = np.roll(np.arange(12), 5)
    _, sent = decided((direct, incident, reflected, snr_db))
    _, permuted = decided((direct[:, users], incident[:, elements], reflected[:, users][..., elements], snr_db))
    assert np.quantile(np.abs(np.exp(1j * permuted.phases) - np.exp(1j * sent.phases[:, elements])), 0.9) < 1e-2
    assert np.quantile(np.abs(permuted.private_rates - sent.private_rates[:, users]), 0.9) < 1e-2


def test_the_pretrained_agent_acts_alone_as_in_a_batch():
    agent = rsma_agents.load(ID)
    observations, _ = gym.make_vec(ID, 300).reset(seed=0)
    alone = [agent.predict(observation)[0] for observation in observations[::15]]
    np.testing.assert_allclose(alone, agent.predict(observations)[0][::15], atol=1e-4)


def test_the_pretrained_agent_acts_on_blocked_links_and_at_any_snr():
    direct, incident, reflected, snr_db = surface_reference.links(6, 8, 4, 2, 3)
    direct[:3] = 0
    reflected[2:4] = 0
    reflected[1, 0] = 0
    incident[4] = 0
    snr_db[5:] = [-300, 90, 200]
    _, sent = decided((direct, incident, reflected, snr_db))
    assert (sent.value[[0, 3, 4, 6, 7]] > 0).all()


def test_the_pretrained_agent_is_small_needs_no_torch_and_comes_from_todays_recipe():
    code = f"import sys, rsma_agents; rsma_agents.load({ID!r}).predict([0] * 556); print('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"
    agent = rsma_agents.load(ID)
    assert sum(path.stat().st_size for path in agent.folder.iterdir()) < 2e6
    planned = plan_run(Request(ID, "gradient", changes=recipe_changes("wide", None, {}))).config
    assert (agent.config.recipe, agent.env_keywords) == (planned.recipe, {})
    assert planned.env_keywords == {}


@pytest.mark.parametrize("observations", [np.zeros(63), np.zeros(1), np.zeros((0, 556)), np.eye(556)[-3:]])
def test_an_observation_of_no_size_is_refused(observations):
    with pytest.raises(InputError, match="takes the observation 'csi'"):
        rsma_agents.load(ID).predict(observations)


def test_a_report_says_when_the_agent_plays_rounded_phases_or_another_objective():
    with pytest.warns(UserWarning, match="trained for objective='max_min'"):
        result = rsma_eval.evaluate(ID, **SMALL, objective="sum_rate", phase_bits=2, episodes=5)
    assert any("phase_bits=2" in note for note in result.notes)


@pytest.mark.parametrize("keywords", [GOALS[2], {"action": "precoders"}, {"observation": "features"}])
def test_the_gradient_trains_each_interface_and_its_agent_plays_its_env(keywords, tmp_path):
    agent = rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=TINY, **SMALL, **keywords)
    env = gym.make(ID, **agent.env_keywords)
    assert env.action_space.contains(agent.predict(env.reset(seed=0)[0])[0])
    assert ("normalize_action" in agent.env_keywords) == (agent.observation_size is not None)


def test_sizes_may_be_tables_of_keywords_that_leave_the_interface_alone(tmp_path):
    def trained(size):
        recipe = TINY | {"sizes": [[2, 2], size]}
        return rsma_agents.train(tmp_path, ID, algorithm="gradient", recipe=recipe, overwrite=True, **SMALL).curve()

    as_pair = trained([2, 1])["validation_rate"]
    assert trained({"num_users": 2, "num_antennas": 1})["validation_rate"] == as_pair
    assert trained({"num_users": 2, "num_antennas": 1, "num_elements": 2})["validation_rate"] != as_pair
    for size, message in ({"action": "phases"}, "same for all sizes"), ({"elements": 2}, "elements"), (3, "sizes"):
        with pytest.raises(InputError, match=message):
            trained(size)


@pytest.mark.parametrize(
    ("given", "observation"), [({}, "features"), ({"observation": "csi"}, "csi"), ({"action": "precoders"}, "csi")]
)
@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_recipe_takes_the_features_where_the_action_allows_them(algorithm, given, observation):
    config = plan_run(Request(ID, algorithm, changes={"env": given})).config
    assert make_task(ID, **config.env_keywords).observation == observation
