"""A task that is written once, in torch: its yardstick, its constraints, its training and its mistakes."""

from typing import ClassVar

import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
from own_tasks import Savings, registered
from reference import fair_rate
from rsma_agents.differentiable import DifferentiableTask
from rsma_env import InputError, Reference
from torch_tasks import Aligning, LeastPower, RawPrecoders, WaterFilling


def searched(kind, count, **keywords):
    task = rsma_env.make_task(registered(kind), **keywords)
    slots = task.begin(np.random.default_rng(0), count)
    actions = task.all_references["best_found"].act(slots)
    return slots, actions, task.outcome_of(slots, actions)


def gains_of(slots):
    return np.abs(slots["channels"]).reshape(-1, 4) ** 2


def water_filling_rates(gains):
    floors = np.sort(1 / gains, axis=1)
    level = ((1 + floors.cumsum(1)) / np.arange(1, 5)).min(1, keepdims=True)
    return np.log2(np.maximum(level * gains, 1)).sum(1)


def test_the_contract_holds():
    assert rsma_env.check_task("LeastPower-v0") is None


def test_raw_precoders_come_close_to_the_solver():
    slots, actions, outcome = searched(RawPrecoders, 12)
    precoders = (actions[:, :20] + 1j * actions[:, 20:]) / np.linalg.norm(actions, axis=1, keepdims=True)
    precoders *= 10 ** (slots["snr_db"][:, None] / 20)
    np.testing.assert_allclose(outcome["value"], fair_rate(slots["channels"], precoders.reshape(-1, 5, 4)))
    assert outcome["value"].mean() > 0.985 * rsma_env.solve(slots["channels"], slots["snr_db"]).value.mean()


def test_angles_wrap_around_in_their_own_unit():
    slots, actions, outcome = searched(Aligning, 50)
    np.testing.assert_allclose(outcome["value"], 2 * np.sqrt(gains_of(slots)).sum(1), rtol=1e-7)
    assert 0 <= actions.min() < actions.max() <= 360


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_yardstick_fills_water_within_the_budget_in_any_unit(unit):
    slots, actions, outcome = searched(WaterFilling, 20, unit=unit)
    assert actions.sum(1).max() <= 1
    np.testing.assert_allclose(outcome["value"] * unit, water_filling_rates(3 * gains_of(slots)), rtol=1e-3)


def test_a_cost_meets_its_margins_where_it_can_and_else_comes_closest():
    slots, _, outcome = searched(LeastPower, 30)
    gains = gains_of(slots)
    is_possible = gains.min(1) >= 0.1
    assert 5 < is_possible.sum() < 25
    np.testing.assert_array_equal(outcome["weak"] <= 0, is_possible)
    np.testing.assert_allclose(outcome["value"][is_possible], (0.1 / gains).sum(1)[is_possible], rtol=2e-3)
    np.testing.assert_allclose(outcome["weak"][~is_possible], 0.1 - gains.min(1)[~is_possible], atol=1e-4)


def test_a_missed_margin_costs_the_measure_and_the_shortfall():
    outcome = {"value": np.array([2.0, 2.0]), "over": np.array([-1.0, 0.5]), "weak": np.array([0.0, 0.5])}
    assert rsma_env.make_task("WaterFilling-v0").worth(outcome).tolist() == [2.0, -0.5]
    assert rsma_env.make_task("LeastPower-v0").worth(outcome).tolist() == [2.0, 4.5]


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_search_repeats_itself_and_leaves_torch_as_it_was(mode):
    weight = torch.ones(1, requires_grad=True)  # float32, as a user's constants often are

    class Weighted(Aligning):
        def torch_value(self, slots, actions):
            slots["channels"] *= 2  # in place, which must do no harm
            return (weight * super().torch_value(slots, actions)).float()

    _, usual, _ = searched(Weighted, 3)
    state = torch.get_rng_state()
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with mode():
            slots, actions, outcome = searched(Weighted, 3)
            assert not torch.is_grad_enabled()
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(actions, usual)
    np.testing.assert_allclose(outcome["value"], 4 * np.sqrt(gains_of(slots)).sum(1), rtol=1e-4)
    assert torch.equal(state, torch.get_rng_state())
    assert weight.grad is None


def test_the_yardstick_is_never_behind_a_reference():
    class Spike(DifferentiableTask):
        def torch_value(self, slots, actions):
            return actions[:, 0] + 5 * torch.exp(-1e12 * (actions[:, 0] - 0.3) ** 2)

        def references(self):
            return {"knowing": Reference("knowing", lambda slots: np.full(len(slots["snr_db"]), 0.3))}

    assert searched(Spike, 2)[2]["value"].min() >= 5.3


def test_a_worth_of_ones_own_has_the_last_word():
    class Lenient(WaterFilling):
        def worth(self, outcome):
            return outcome["value"]

    assert searched(Lenient, 2)[1].min() > 0.999


def test_a_task_with_state_is_played_but_not_searched():
    class TorchSavings(DifferentiableTask, Savings):
        def torch_value(self, slots, actions):
            return (slots["purse"] * actions[:, 0]).sqrt()

    task = rsma_env.make_task(registered(TorchSavings))
    assert task.value(task.begin(np.random.default_rng(0), 1), np.array([[0.25]])) == 0.5
    assert not task.yardsticks


def test_an_agent_learns_to_keep_the_budget_and_opens_without_pickle(tmp_path):
    recipe = {"validation_episodes": 20, "checkpoints": 2, "depth": 1, "env": {"observation": "csi"}}
    rsma_agents.train(tmp_path / "run", "WaterFilling-v0", algorithm="gradient", steps=76_800, recipe=recipe)
    task = rsma_env.make_task("WaterFilling-v0", observation="csi")
    slots = task.begin(np.random.default_rng(5), 500)
    actions, _ = rsma_agents.load(tmp_path / "run").predict(task.observe(slots))
    outcome = task.outcome_of(slots, task.from_agent(actions, 500))
    assert (outcome["over"] > 0).mean() < 0.25
    assert outcome["value"].mean() > task.value(slots, np.full((500, 4), 0.25)).mean()


def _in_numpy(slots, actions):
    return torch.tensor(np.sin(actions.numpy()).sum(1))


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda slots, actions: actions.detach().sum(1), "no gradient for 'a', 'b', 'c' and 1 more"),
        (lambda slots, actions: actions[:, 0] + actions[:, 2].detach(), "no gradient for 'c'. "),
        (lambda slots, actions: actions[:, 0] + actions[:, 1].round(), "no gradient for 'b'. "),
        (lambda slots, actions: (actions - actions).sqrt().sum(1), "gradient of NaN"),
        (lambda slots, actions: actions.exp().mul_(2).sum(1), "no gradient: .*inplace"),
        (_in_numpy, "without NumPy"),
        (lambda slots, actions: np.ones(len(actions)), "must be a torch tensor, got a ndarray"),
        (lambda slots, actions: (actions[:, 0], actions[:, 1]), "take its first"),
        (lambda slots, actions: actions[:, :1], r"must have shape \(7,\)"),
        (lambda slots, actions: actions.sum(), r"must have shape \(7,\)"),
        (lambda slots, actions: actions[:, 0] * 1j, "real numbers"),
        (lambda slots, actions: (actions[:, 0] - 0.5).log(), "must be finite, got nan"),
        (lambda slots, actions: actions @ torch.ones(4), "the same dtype"),
    ],
)
def test_a_faulty_measure_is_named(measure, message):
    class Faulty(DifferentiableTask):
        action_names = tuple("abcd")

        def torch_value(self, slots, actions):
            return measure(slots, actions)

    with pytest.raises(InputError, match=f"^Faulty.torch_value.*{message}"):
        rsma_env.make_task(registered(Faulty))


def test_a_nan_that_only_the_search_meets_is_named():
    class Cliff(DifferentiableTask):
        def torch_value(self, slots, actions):
            return torch.where(actions[:, 0] > 0.9999, torch.nan, actions[:, 0])

    with pytest.raises(InputError, match=r"Cliff\.torch_value's result must be finite"):
        searched(Cliff, 2)


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        (lambda actions: actions[:, 0], "must return a dict"),
        (lambda actions: {"other": actions[:, 0]}, "must be one of the task's events"),
        (lambda actions: {"over": actions.T}, "must have shape"),
        (lambda actions: {"over": actions[:, 0] > 0.5}, "real numbers"),
        (lambda actions: {"over": actions.detach()}, "no gradient"),
    ],
)
def test_faulty_margins_are_named(margins, message):
    class Faulty(WaterFilling):
        def torch_margins(self, slots, actions):
            return margins(actions)

    with pytest.raises(InputError, match=f"^Faulty.torch_margins.*{message}"):
        rsma_env.make_task(registered(Faulty))


def test_a_task_without_a_measure_is_told_what_to_write():
    class Empty(DifferentiableTask):
        defaults: ClassVar = {"snr_db": 0}

    with pytest.raises(InputError, match="Empty needs a method torch_value"):
        rsma_env.make_task(registered(Empty))
