import gymnasium as gym
import numpy as np
import pytest

import link_reference
import rsma_env
from rsma_env import InputError, make_task

ENV = "RSMA-MultiUser-v0"
LOSSY = {"sic_error": 0.03, "blocklength": 300, "error_probability": 1e-4}
HARDWARE = {"power_budget_w": 4, "circuit_power_w": 0.5, "amplifier_efficiency": 0.5}
GOALS = [
    LOSSY,
    LOSSY | {"objective": "sum_rate", "weights": [2, 1, 1], "min_rates": [0, 0.2, 0.1]},
    HARDWARE | {"objective": "energy_efficiency"},
    LOSSY | HARDWARE | {"objective": "energy_efficiency", "weights": [2, 1, 1], "min_rates": 0.1},
]


def recomputed(slots, precoders, goal):
    terms = np.array(goal.get("weights", 1.0)), np.array(goal.get("min_rates", 0.0))
    objective = goal.get("objective", "max_min")
    return link_reference.value(slots["channels"], precoders, slots["snr_db"], objective, goal, *terms)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(
    "interface", [{}, {"sort_users": True, "csit_error": 0.1}, {"action": "split"}, {"action": "precoders"}]
)
def test_a_step_equals_the_formulas_on_its_precoders(goal, interface):
    task = make_task(ENV, num_users=3, num_antennas=2, **goal, **interface)
    rng = np.random.default_rng(0)
    slots = task.begin(rng, 100)
    actions = task.random_actions(rng, 100)
    actions[0, -1] = 0.0
    sent = task.allocation(slots, actions)
    rewards, info = task.play(slots, actions)

    value, shortfall = recomputed(slots, sent.precoders, goal)
    np.testing.assert_allclose(info["value"], value, atol=1e-9)
    np.testing.assert_allclose(sent.value, value, atol=1e-9)
    np.testing.assert_allclose(rewards, np.where(shortfall > 0, -shortfall, value), atol=1e-9)
    spent = actions[:, -1] if goal.get("objective") == "energy_efficiency" else 1.0
    np.testing.assert_allclose((np.abs(sent.precoders) ** 2).sum((1, 2)), spent * 10 ** (slots["snr_db"] / 10))


@pytest.mark.parametrize("action", ["structured", "split", "precoders"])
def test_the_efficiency_adds_one_number_and_a_link_none(action):
    plain = gym.make(ENV, action=action)
    lossy = gym.make(ENV, action=action, **LOSSY)
    efficient = gym.make(ENV, action=action, objective="energy_efficiency")
    assert (lossy.action_space, lossy.observation_space) == (plain.action_space, plain.observation_space)
    assert efficient.action_space.low.tolist() == [*plain.action_space.low, 0]
    assert efficient.action_space.high.tolist() == [*plain.action_space.high, 1]


def test_sorting_the_users_leaves_the_last_number_alone():
    keywords = {"objective": "energy_efficiency", "weights": [1, 2, 3, 4]}
    task = make_task(ENV, sort_users=True, **keywords)
    rng = np.random.default_rng(1)
    slots = task.begin(rng, 20)
    actions = task.random_actions(rng, 20)
    unsorted = make_task(ENV, **keywords).value(slots, task.in_channel_order(slots, actions))
    np.testing.assert_allclose(unsorted, task.value(slots, actions))


@pytest.mark.parametrize("goal", GOALS)
def test_the_best_split_is_not_beaten_on_a_grid(goal):
    task = make_task(ENV, num_users=3, num_antennas=2, action="split", **goal)
    slots = task.begin(np.random.default_rng(2), 8)
    best = task.worth(task.outcome(task.all_references["oracle"], slots))

    axes = [np.r_[0, np.geomspace(1e-4, 1, 150)], np.geomspace(1e-3, 1, 60)][: task.action_size]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, task.action_size)
    repeated = {name: rows.repeat(len(grid), axis=0) for name, rows in slots.items()}
    searched = task.play(repeated, np.tile(grid, (8, 1)))[0].reshape(8, -1).max(1)
    assert (best >= searched - 1e-6).all()


@pytest.mark.parametrize("goal", [GOALS[0], GOALS[2]])
@pytest.mark.parametrize("csit_error", [0, 0.05])
def test_the_yardstick_knows_the_link(goal, csit_error):
    task = make_task(ENV, num_users=3, num_antennas=2, snr_db=20, csit_error=csit_error, **goal)
    slots = task.begin(np.random.default_rng(3), 30)
    values = {key: task.outcome(one, slots)["value"] for key, one in task.all_references.items()}
    yardstick = values[task.yardsticks[0]].mean()
    assert yardstick > 1.02 * values["ideal_link"].mean()
    assert yardstick > max(values["optimised_sdma"].mean(), values["rzf"].mean())
    assert all((one <= values["capacity"]).all() for one in values.values())
    if not csit_error:
        objective = goal.get("objective", "max_min").replace("energy_efficiency", "sum_rate")
        ideal = rsma_env.solve(slots["channels"], 20, objective=objective).precoders
        np.testing.assert_allclose(values["ideal_link"], recomputed(slots, ideal, goal)[0], atol=1e-9)


def test_the_budget_in_watts_follows_the_transmit_power():
    physical = {"objective": "energy_efficiency", "channel": "cell"}
    assert make_task(ENV, **physical).link.power_budget_w == pytest.approx(1)
    assert make_task(ENV, **physical, tx_power_dbm=40).link.power_budget_w == pytest.approx(10)
    with pytest.raises(InputError, match="tx_power_dbm alone"):
        make_task(ENV, **physical, tx_power_dbm=40, power_budget_w=2)

    envs = gym.make_vec(ENV, 2, **physical)
    envs.tx_power_dbm = 40
    envs.reset(seed=0)
    info = envs.step(np.ones(envs.action_space.shape))[-1]["final_info"]
    assert info["drawn_power_w"] == pytest.approx(10 / 0.35 + 1)
    assert "tx_power_dbm" not in make_task(ENV, **physical).episode_keywords  # a batch has one budget


@pytest.mark.parametrize("name", [*HARDWARE, "error_probability"])
def test_a_keyword_with_no_effect_is_refused(name):
    with pytest.raises(InputError, match=name):
        gym.make(ENV, objective="sum_rate", **{name: 0.25})


def test_the_contract_holds_with_everything_at_once():
    rsma_env.check_task(ENV, num_users=3, num_antennas=2, **GOALS[3])


def test_the_budget_in_watts_stays_when_an_snr_replaces_the_transmit_power():
    env = gym.make(ENV, objective="energy_efficiency", tx_power_dbm=40, noise_power_dbm=20).unwrapped
    env.snr_db = 20
    env.reset(seed=0)
    info = env.step(np.ones(env.action_space.shape))[-1]
    assert info["drawn_power_w"] == pytest.approx(10 / 0.35 + 1)
