"""Validation goes by `worth`, and its ratio rises with the rate whatever their signs."""

import shutil

import numpy as np
import pytest
import torch

import rsma_agents
import rsma_env
from own_tasks import registered
from penalised_tasks import Heater, heater_worth

TINY = {"steps": 512, "n_envs": 32, "n_steps": 4, "batch_size": 64, "checkpoints": 4, "validation_episodes": 8}


class Loss(rsma_env.Task):
    """Always negative, and −2 at best."""

    def value(self, slots, actions):
        return -3 + actions[:, 0]


class Fragile(Heater):
    """No policy's worth is its measure."""

    def worth(self, outcome):
        return super().worth(outcome) - 1


@pytest.fixture(scope="module")
def loss_run(tmp_path_factory):
    return rsma_agents.train(tmp_path_factory.mktemp("loss"), registered(Loss), recipe=TINY)


@pytest.fixture(scope="module")
def fragile_run(tmp_path_factory):
    return rsma_agents.train(tmp_path_factory.mktemp("fragile"), registered(Fragile), recipe=TINY)


def saved_with(run, folder, row_of):
    """A copy of the run, with other rates and ratios in its curve and its checkpoint."""
    shutil.copytree(run.folder, folder)
    state = torch.load(folder / "checkpoint.pt", weights_only=True)
    state["curve"] = [[steps, *row_of(rate), seconds] for steps, rate, _, seconds in state["curve"]]
    torch.save(state, folder / "checkpoint.pt")
    np.savetxt(folder / "curve.csv", state["curve"], delimiter=",", header=",".join(run.curve()), comments="")
    return folder


def assert_ratios_to_minus_two(curve):
    rates = np.array(curve["validation_rate"])
    assert np.ptp(rates) > 0
    assert curve["validation_ratio"] == pytest.approx(1 - (-2 - rates) / 2)
    assert max(curve["validation_ratio"]) < 1


def test_an_agent_behind_a_negative_yardstick_has_a_ratio_below_one(loss_run):
    assert_ratios_to_minus_two(loss_run.curve())


def test_a_curve_that_was_saved_as_quotients_is_read_and_extended_upright(loss_run, tmp_path):
    old = saved_with(loss_run, tmp_path / "old", lambda rate: (rate, rate / -2))
    assert_ratios_to_minus_two(rsma_agents.load(old).curve())
    assert_ratios_to_minus_two(rsma_agents.train(tmp_path / "longer", extend=old, steps=768).curve())


def worth_of(agent):
    heat = 0.0
    powers = []
    for _ in range(4):
        powers.append(float(agent.predict([heat], deterministic=True)[0][0]))
        heat = (heat + powers[-1]) / 2
    return heater_worth(powers) - 1


def test_the_checkpoint_with_the_most_worth_is_kept_in_a_task_with_state(fragile_run):
    assert max(fragile_run.curve()["validation_rate"]) == pytest.approx(worth_of(fragile_run), abs=1e-6)


def test_rates_that_were_saved_without_penalties_keep_no_better_checkpoint_out(fragile_run, tmp_path):
    old = saved_with(fragile_run, tmp_path / "old", lambda rate: (rate + 1, rate + 1))
    with pytest.warns(UserWarning, match="may lack the task's penalties"):
        longer = rsma_agents.train(tmp_path / "longer", extend=old, steps=1024)
    best_new = max(longer.curve()["validation_rate"][4:])
    assert best_new > worth_of(fragile_run)
    assert worth_of(longer) == pytest.approx(best_new, abs=1e-6)
