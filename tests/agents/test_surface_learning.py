import numpy as np
import pytest
import torch

import surface_reference
from rsma_agents import differentiable
from rsma_agents._torch.model import model_of
from rsma_env import InputError, make_task

ID = "RSMA-RIS-v0"
SMALL = {"num_users": 3, "num_antennas": 2, "num_elements": 5}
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
