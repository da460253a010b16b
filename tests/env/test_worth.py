"""A task's `worth` decides the searched yardstick, the best constant and where "gap closed" starts."""

import numpy as np
import pytest

import rsma_env
import rsma_eval
from own_tasks import registered
from penalised_tasks import CAP, Capped, CappedCost, Heater, heater_worth
from rsma_env import InputError, Reference


def action_of(reference):
    return reference.act({"snr_db": np.zeros(1)})[0]


@pytest.mark.parametrize("kind", [Capped, CappedCost])
def test_the_searched_yardstick_keeps_the_constraint(kind):
    task = rsma_env.make_task(registered(kind))
    slots = task.begin(np.random.default_rng(0), 200)
    actions = task.all_references["best_found"].act(slots)
    assert actions[:, 1].max() <= CAP
    assert np.median(np.abs(actions - [0.7, CAP])) < 0.005


@pytest.mark.parametrize("kind", [Capped, CappedCost])
def test_the_best_constant_reaches_the_edge_of_a_penalty(kind):
    action = action_of(rsma_env.best_constant(rsma_env.make_task(registered(kind)), np.random.default_rng(0)))
    assert action[1] <= CAP
    assert action == pytest.approx([0.7, CAP], abs=0.01)


def test_the_best_constant_heeds_worth_in_a_task_with_state():
    found = action_of(rsma_env.best_constant(rsma_env.make_task(registered(Heater)), np.random.default_rng(0)))
    best = max(heater_worth([power] * 4) for power in np.linspace(0, 1, 2001))
    assert heater_worth([found[0]] * 4) == pytest.approx(best, rel=0.005)


def test_the_gap_starts_at_the_rule_with_the_most_worth():
    class Rules(Heater):
        gap_from = ("full", "half")
        test_slots = 200

        def references(self):
            return {
                "limit": Reference("limit", value=lambda slots: np.full(len(slots["heat"]), 2.0), is_bound=True),
                "full": Reference("full", lambda slots: np.ones(len(slots["heat"]))),
                "half": Reference("half", lambda slots: np.full(len(slots["heat"]), 0.5)),
            }

    result = rsma_eval.evaluate([], registered(Rules))
    assert result.row("full")["gap_closed"] == pytest.approx((1 - 0.5) / (2 - 0.5))


def test_a_plan_is_penalised_in_the_states_that_it_leads_to():
    plan = np.array([1.0, 1.0, 0.0, 0.25])

    def foresee(episode):
        powers = np.tile(plan[:, None], len(episode[0]["heat"]))
        return powers, powers[..., None]

    task = rsma_env.make_task(registered(Heater))
    rng = np.random.default_rng(0)
    worths = task.episode_worths(Reference("plan", foresee=foresee), rng, task.begin(rng, 3))
    assert worths.mean(0) == pytest.approx(heater_worth(plan))


def test_a_task_may_call_a_number_of_its_own_worth():
    class Priced(rsma_env.Task):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            self.worth = 3.0

        def value(self, slots, actions):
            return self.worth * actions[:, 0]

    task = rsma_env.make_task(registered(Priced))
    assert action_of(rsma_env.best_constant(task, np.random.default_rng(0))) == 1.0


@pytest.mark.parametrize(
    ("worth", "message"),
    [
        (lambda outcome: outcome["value"] - (outcome["over"] > 0), "makes events pay"),
        (lambda outcome: outcome["value"] - outcome["value"].mean(), "in a batch than alone"),
        (lambda outcome: outcome["value"][:, None], "must have shape"),
    ],
)
def test_a_faulty_worth_is_named(worth, message):
    class Faulty(CappedCost):
        def worth(self, outcome):
            return worth(outcome)

    with pytest.raises(InputError, match=f"Faulty.worth.*{message}"):
        rsma_env.check_task(registered(Faulty))


@pytest.mark.parametrize("kind", [Capped, CappedCost, Heater])
def test_a_sound_worth_passes(kind):
    assert rsma_env.check_task(registered(kind)) is None
