"""The figures of docs/own-model.md. Run with -s to see them."""

from typing import ClassVar

import numpy as np
import pytest
import torch

import rsma_env
from own_tasks import registered
from rsma_agents.differentiable import task_value
from rsma_eval import load_result
from torch_tasks import ELEMENTS, Surface

pytestmark = pytest.mark.slow


class NumpySurface(rsma_env.Task):
    """The same task, with its gradient hidden."""

    any_users = True
    defaults: ClassVar = Surface.defaults
    action_names = Surface.action_names
    action_periodic = Surface.action_periodic
    start = Surface.start

    def value(self, slots, actions):
        tensors = {name: torch.tensor(values) for name, values in slots.items()}
        return Surface.torch_value(self, tensors, torch.tensor(actions)).numpy()


def searched(env_id, count, **keywords):
    task = rsma_env.make_task(env_id, **keywords)
    slots = task.begin(np.random.default_rng(2024), count)
    return task, slots, task.outcome_of(slots, task.all_references["best_found"].act(slots))


def best_of_many_starts(task, slots, starts=32, steps=400):
    """By torch's own Adam. Each start's phases then also get the fast solver's free precoders."""
    tiled = {name: np.concatenate([values] * starts) for name, values in slots.items()}
    actions = torch.tensor(task.random_actions(np.random.default_rng(0), len(tiled["snr_db"])), requires_grad=True)
    optimiser = torch.optim.Adam([actions], lr=0.05, maximize=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        values, _ = task_value(task, tiled, actions)
        values.sum().backward()
        optimiser.step()
        schedule.step()
        with torch.no_grad():
            actions[:, ELEMENTS:].clamp_(1e-6, 1 - 1e-6)

    turns = np.exp(2j * np.pi * actions.detach().numpy()[:, None, :ELEMENTS])
    channels = tiled["channels"] + (tiled["reflected"] * turns) @ tiled["incident"]
    solved = rsma_env.solve(channels, tiled["snr_db"]).value
    return np.maximum(values.detach().numpy(), solved).reshape(starts, -1).max(0)


def test_the_yardsticks_of_a_surface_beside_the_best_of_many_starts():
    task, slots, outcome = searched("Surface-v0", 40)
    _, _, in_numpy = searched(registered(NumpySurface), 40)
    best = np.max([best_of_many_starts(task, slots), outcome["value"], in_numpy["value"]], axis=0).mean()
    print(f"by the gradient {outcome['value'].mean() / best:.2%}, in NumPy {in_numpy['value'].mean() / best:.2%}")
    assert outcome["value"].mean() >= 0.99 * best
    assert in_numpy["value"].mean() >= 0.96 * best


@pytest.mark.parametrize("goal", ["max_min", "sum_rate"])
def test_the_yardstick_of_raw_precoders_beside_the_fast_solver(goal):
    _, slots, outcome = searched("RawPrecoders-v0", 500, goal=goal)
    share = outcome["value"].mean() / rsma_env.solve(slots["channels"], slots["snr_db"], objective=goal).value.mean()
    print(f"{goal}: {share:.2%}")
    assert share >= 0.985


@pytest.mark.parametrize(
    ("env_id", "steps", "least_yardstick", "least_agent"),
    [
        ("star_ris:StarRis-v0", 2_048_000, 18.4, 16.45),
        ("secrecy:Secrecy-v0", 512_000, 3.9, 2.5),
        ("sensing:Sensing-v0", 512_000, 5.0, 3.1),
        ("per_feed:PerFeed-v0", 512_000, 3.2, 1.7),
    ],
)
def test_an_example_trains_and_reports(rsma, env_id, steps, least_yardstick, least_agent):
    rsma("train", "--env", env_id, "--algorithm", "gradient", "--steps", steps, "--out", "run")
    result = load_result("run/report/result.json")
    yardstick, agent = (result.row(policy["name"]) for policy in result.policies[:2])
    print(result)
    assert yardstick["mean_value"] >= least_yardstick
    assert agent["mean_value"] >= least_agent
    assert result.policies[0]["search"]["gain"] < 0.005
    for event in result.setting["events"]:
        assert yardstick[f"{event}_share"] <= 0.01
        assert agent[f"{event}_share"] <= 0.05
    assert rsma_env.check_task(env_id) is None
