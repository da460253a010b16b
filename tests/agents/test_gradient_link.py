import numpy as np
import pytest
import torch

import link_reference
from reference import many_users
from rsma_agents import differentiable
from rsma_env import InputError, Link, make_task

ID = "RSMA-MultiUser-v0"
EFFICIENCY = "energy_efficiency"
GOALS = [
    {"sic_error": 0.05},
    {"blocklength": 200},
    {"blocklength": 3, "error_probability": 1e-9, "objective": "sum_rate", "weights": [1, 2, 0.5]},
    {"objective": EFFICIENCY},
    {"objective": EFFICIENCY, "sic_error": 0.02, "blocklength": 500, "circuit_power_w": 0.3, "power_budget_w": 4}
    | {"amplifier_efficiency": 0.5, "min_rates": [0.3, 0, 0.6], "csit_error": 0.1},
]


@pytest.mark.parametrize("action", ["structured", "split", "precoders"])
@pytest.mark.parametrize("goal", GOALS)
def test_the_torch_model_equals_the_kernels_on_a_link_and_has_finite_gradients(action, goal):
    task = make_task(ID, action=action, num_users=3, num_antennas=2, sort_users=True, **goal)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 200)
    actions = task.random_actions(rng, 200)
    low, high = task.box
    actions[100:] = np.where(rng.random(actions[100:].shape) < 0.5, low, high)  # corners, where streams are silent
    actions[-1] = 0.0
    info = task.info(slots, actions)
    exact = differentiable.task_value(task, slots, torch.tensor(actions))
    np.testing.assert_allclose(exact, [info["value"], info["shortfall"]], atol=1e-8)

    for temperature in 0.0, 0.05:
        point = torch.tensor(actions, requires_grad=True)
        sum(differentiable.task_value(task, slots, point, temperature)).sum().backward()
        assert point.grad.isfinite().all()

    few = {name: values[:2] for name, values in slots.items()}
    point = torch.tensor(actions[:2], requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: sum(differentiable.task_value(task, few, x, 0.05)), point, fast_mode=True)


def test_the_parts_equal_plain_numpy():
    fields = {"sic_error": 0.1, "blocklength": 100, "circuit_power_w": 0.2}
    link = Link(**fields)
    h, snr_db = many_users(0, 50, 3, 2)
    actions = torch.tensor(np.random.default_rng(0).random((50, 17)))
    precoders = differentiable.scaled_precoders(actions, 3, snr_db, objective=EFFICIENCY)
    rates = differentiable.stream_rates(torch.tensor(h), precoders, link=link)
    value, _ = differentiable.objective_value(*rates, EFFICIENCY, link=link, spent=actions[:, -1])
    expected, _ = link_reference.value(h, precoders.numpy(), snr_db, EFFICIENCY, fields)
    np.testing.assert_allclose(value, expected, atol=1e-9)


@pytest.mark.parametrize("blocklength", [1, 200, 10**6])
def test_in_training_a_stream_below_its_threshold_has_a_gradient_and_silence_costs_nothing(blocklength):
    link = Link(blocklength=blocklength)
    amplitudes = torch.tensor([0.0, 0.5 * link.backoff], requires_grad=True)
    precoders = torch.stack([amplitudes, 0 * amplitudes], dim=1)[..., None] + 0j
    channel = torch.ones(1, 1) + 0j
    assert not differentiable.stream_rates(channel, precoders, link=link)[0].any()

    private, _ = differentiable.stream_rates(channel, precoders, 0.05, link=link)
    private.sum().backward()
    assert private[0].item() == pytest.approx(0, abs=1e-7)
    assert amplitudes.grad[1] > 1e-4


def test_mistakes_in_the_parts_are_named():
    h = torch.ones(3, 2) + 0j
    with pytest.raises(InputError, match="2 or 14 numbers, got 13"):
        differentiable.structured_precoders(h, torch.ones(13), 10.0, EFFICIENCY)
    with pytest.raises(InputError, match="one more only for 'energy_efficiency'"):
        differentiable.scaled_precoders(torch.ones(17), 3, 10.0)
    with pytest.raises(InputError, match="needs spent"):
        differentiable.objective_value(torch.ones(3), torch.ones(()), EFFICIENCY)
    with pytest.raises(InputError, match="link must be"):
        differentiable.stream_rates(h, torch.ones(4, 2) + 0j, link={"sic_error": 0.1})
