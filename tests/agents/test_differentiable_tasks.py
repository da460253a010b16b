"""A task that is written once, in torch: its yardstick, its constraints, its training and its mistakes."""

from typing import ClassVar

import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
import rsma_eval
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


def test_the_yardstick_keeps_its_margins_in_the_float32_of_an_env():
    slots, actions, _ = searched(WaterFilling, 100)
    assert rsma_env.make_task("WaterFilling-v0").info(slots, actions.astype(np.float32))["over"].max() <= 0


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
        (lambda slots, actions: actions[:, 0] + actions[:, 1] * actions[:, 1].detach(), "not its slope, for 'b'. "),
        (lambda slots, actions: actions[:, 0] / actions.norm(), "in another batch"),
        (lambda slots, actions: actions[:, 0] + actions[:, 1].min(), "in another batch"),
        (lambda slots, actions: actions[:, 0] + torch.randn(len(actions)), "in the method draw"),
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


@pytest.mark.parametrize(
    "measure",
    [
        lambda actions: (actions + ((4 * actions).round() / 4 - actions).detach())[:, :2].sum(1) * actions[:, 2],
        lambda actions: (actions.float() + 300).sin().sum(1),
        lambda actions: (actions.float().sum(1) + 1000) - 1000,
        lambda actions: (3000 * actions).sin().sum(1),
        lambda actions: (50 * actions).sin().abs().amin(1),
    ],
)
def test_rounding_ripples_and_kinks_are_no_faults(measure):
    class Rough(DifferentiableTask):
        action_names = tuple("abcd")

        def torch_value(self, slots, actions):
            return measure(actions)

    assert rsma_env.make_task(registered(Rough)).yardsticks == ("best_found",)


def test_a_declared_surrogate_is_allowed_and_told():
    class Halved(DifferentiableTask):
        surrogate_gradient = True

        def torch_value(self, slots, actions):
            return actions[:, 0] * actions[:, 0].detach()

    assert "surrogate" in rsma_env.make_task(registered(Halved)).all_references["best_found"].remark


class Switches(DifferentiableTask):
    """Each amplitude is best at a face of the box, and the lower one is the foot of a root."""

    action_names = ("a", "b")
    defaults: ClassVar = {"observation": "csi"}

    def __init__(self, unit: float = 1.0, **keywords):
        super().__init__(**keywords)
        self.unit = unit

    def torch_value(self, slots, actions):
        return self.unit * (actions.sqrt() * slots["channels"][:, 0].real).sum(1)


@pytest.mark.parametrize(("unit", "mode"), [(100.0, torch.no_grad), (1e-9, torch.inference_mode)])
def test_an_agent_learns_at_the_faces_in_any_unit_and_any_mode_of_torch(tmp_path, unit, mode):
    env_id = registered(Switches)
    recipe = {"validation_episodes": 8, "checkpoints": 1, "depth": 1, "env": {"unit": unit}}
    with mode():
        agent = rsma_agents.train(tmp_path / "run", env_id, algorithm="gradient", steps=38_400, recipe=recipe)
    task = rsma_env.make_task(env_id, unit=unit)
    slots = task.begin(np.random.default_rng(5), 500)
    values = task.value(slots, task.from_agent(agent.predict(task.observe(slots))[0], 500))
    assert values.mean() > 0.8 * unit * np.maximum(slots["channels"][:, 0].real, 0).sum(1).mean()


def test_a_lead_from_missed_margins_does_not_beat_the_yardstick():
    idle = {"idle": lambda observations: np.zeros((len(observations), 4))}
    report = str(rsma_eval.evaluate(idle, "LeastPower-v0", episodes=12))
    assert "as many slots below the SNR: idle" in report
    assert "is beaten" not in report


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
        (lambda actions: {"over": 1 - actions / actions.sum()}, "in another batch"),
        (lambda actions: {"over": 1 - actions * actions.detach()}, "not its slope"),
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
