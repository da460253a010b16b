"""A user's task in the envs, and what its mistakes are told."""

import gymnasium as gym
import numpy as np
import pytest

import own_tasks
import rsma_agents
import rsma_env
from own_tasks import PlainSplit, Savings, registered
from reference import rayleigh
from rsma_env import InputError, Reference, check_task, make_task

OURS = [name for name, module in rsma_env.registered_tasks().items() if module == "rsma_env"]
EXAMPLES = ["energy_efficiency:EnergyEfficiency-v0", "overheating:Overheating-v0"]


@pytest.mark.parametrize("env_id", [*OURS, *EXAMPLES, "Distance-v0", "Savings-v0"])
def test_the_contract_holds(env_id):
    keywords = {"num_elements": 4, "num_users": 2} if env_id == "RSMA-RIS-v0" else {}  # for a quicker search
    assert check_task(env_id, **keywords) is None


@pytest.mark.parametrize(
    ("env_id", "solver", "worst"), [("PlainSplit-v0", rsma_env.oracle, 0.999), ("PlainBeams-v0", rsma_env.solve, 0.97)]
)
def test_the_search_finds_the_known_optimum_and_is_no_bound(env_id, solver, worst):
    task = make_task(env_id)
    slots, search = task.begin(np.random.default_rng(0), 400), task.all_references["best_found"]
    found, best = task.value(slots, search.act(slots)), solver(slots["channels"], slots["snr_db"]).mmf_rate
    assert found.mean() > 0.999 * best.mean()
    assert (found > worst * best).all()
    assert not search.is_bound
    np.testing.assert_array_equal(search.act({name: rows[5:7] for name, rows in slots.items()}), search.act(slots)[5:7])


def test_a_cost_in_its_own_box_for_three_users():
    keywords = {"num_users": 3, "num_antennas": 5, "snr_db": 12, "floor": 7}
    for changes, action, reward in (
        ({}, 10, -4007),
        ({"normalize_action": True}, -0.25, -4007),
        ({"reward": "regret"}, 99, -2304e3),
    ):
        env = gym.make("Distance-v0", **keywords | changes)
        assert env.reset(seed=0)[0].shape == (31,)
        assert env.step([action])[1] == reward


def test_state_follows_the_actions_and_luck_does_not():
    def books(share):
        envs = rsma_agents.make_vec_env("Savings-v0", 3)
        envs.reset()
        steps = [envs.step(np.full((3, 1), share)) for _ in range(4)]
        assert [(step[2][0], step[3][0]["TimeLimit.truncated"]) for step in steps] == [(False, False)] * 3 + [
            (True, False)
        ]
        return np.array([step[3][1]["books"] for step in steps]).T

    (purse, income), (_, same_income) = books(0.25), books(1.0)
    np.testing.assert_array_equal(income, same_income)
    np.testing.assert_allclose(purse, [1, *(0.75 * purse + income)[:-1]])
    env = gym.make("Savings-v0", render_mode="ansi")
    assert env.reset(options={"purse": 9})[0].tolist() == [9, 4]
    assert (env.step([1])[1], "slot 1 of 4" in env.render()) == (3, True)


@pytest.mark.parametrize("channel", ["rayleigh", "rician", "nakagami", "cell", "pair", rayleigh(0, 9, 2, users=7)])
def test_every_channel_serves_more_users(channel):
    slots = make_task("Distance-v0", channel=channel, num_users=3).begin(np.random.default_rng(0), 50)
    assert slots["channels"].shape == (50, 3, 2)
    assert (slots["channels"][:, 1] != slots["channels"][:, 2]).any(-1).all()


def test_users_gains_and_correlation():
    task = make_task("Distance-v0", user_gain_db=[0, -10, (3, 3), 0], channel=rsma_env.Rayleigh(user_correlation=0.6))
    h = task.begin(np.random.default_rng(0), 40_000)["channels"][..., 0] / 10 ** (np.array([0, -10, 3, 0]) / 20)
    np.testing.assert_allclose(h.T @ h.conj() / len(h), 0.6 + 0.4 * np.eye(4), atol=0.02)
    with pytest.warns(UserWarning, match="read as a range"):
        make_task("Distance-v0", num_users=2, user_gain_db=(-3, 0))


def test_a_baseline_reads_the_env_of_a_task_that_it_cannot_reconstruct():
    class Spender(Savings):
        def references(self):
            return {"evenly": Reference("evenly", lambda slots: 1 / slots["slots_left"])}

    env = gym.make(env_id := registered(Spender))
    observation, _ = env.reset()
    assert rsma_agents.baseline("evenly", env).predict(observation)[0] == [0.25]
    with pytest.raises(InputError, match="Give the baseline its env"):
        rsma_agents.baseline("evenly", env_id).predict(observation)


def offering(act, is_bound=False):
    return {"references": lambda self: {"a": Reference("a", act, is_bound)}}


def with_methods(base, **members):
    return registered(type("Mine", (base,), members))


@pytest.mark.parametrize(
    ("base", "members", "message"),
    [
        (rsma_env.Task, {}, "Mine needs a method value"),
        (PlainSplit, {"value": lambda self, s, a: a}, r"Mine.value's result must have shape \(7,\)"),
        (PlainSplit, {"value": lambda self, s, a: a[:, 0] * np.nan}, "Mine.value's result must be finite"),
        (PlainSplit, {"value": lambda self, s, a: a[:, 1]}, "Mine.value raised IndexError.*test_own_tasks.py"),
        (PlainSplit, {"value": lambda self, s, a: a[:, 0] / a.max()}, "Mine.value gives a slot other numbers"),
        (PlainSplit, {"value": lambda self, s, a: np.random.default_rng().random(len(a))}, "Mine.value is random"),
        (PlainSplit, {"observe": lambda self, s: s["snr_db"]}, "Mine.observe's result must have shape"),
        (PlainSplit, offering(lambda s: s["snr_db"]), r"references\['a'\].*from"),
        (PlainSplit, offering(lambda s: 0 * s["snr_db"], is_bound=True), "Mine.references declares 'a' a bound"),
        (PlainSplit, {"action_bounds": (1, 0)}, "Mine.action_bounds"),
        (PlainSplit, {"action_names": "t"}, "Mine.action_names"),
        (PlainSplit, {"__init__": lambda self, **keywords: None}, "must call super"),
        (Savings, {"start": lambda self, rng, s: {}}, "Mine.start must give the state 'purse'"),
        (Savings, {"transition": lambda self, s, a: {"purse": -s["purse"]}}, "Mine.transition's 'purse' must lie"),
        (Savings, {"transition": lambda self, s, a: {"prse": s["purse"]}}, "Mine.transition returns 'prse'"),
        (Savings, {"draw": lambda self, rng, s: {"income": rng.poisson(s["purse"])}}, "Mine.draw must take"),
    ],
)  # fmt: skip
def test_a_mistake_names_its_method(base, members, message):
    with pytest.raises(InputError, match=message):
        check_task(with_methods(base, **members))


def test_ids_and_modules():
    for arguments, message in [
        (("RSMA-PowerSplit-v0", PlainSplit), "already taken, by rsma_env"),
        (("Savings-v0", PlainSplit), "already taken, by own_tasks.*replace=True"),
        (("CartPole-v1", PlainSplit), "already taken"),
        (("No version", PlainSplit), "such as 'MyTask-v0'"),
        (("Other-v0", dict), "subclass of rsma_env.Task"),
        (
            ("Other-v0", type("Mine", (PlainSplit,), {"__init__": lambda self, seed=0, **k: None})),
            "'seed', which is reserved",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            rsma_env.register_task(*arguments)
    for env_id, message in (
        ("nowhere:Mine-v0", "Cannot import 'nowhere'.*PYTHONPATH"),
        ("own_tasks:Mine-v0", "did not call"),
    ):
        with pytest.raises(InputError, match=message):
            make_task(env_id)
    rsma_env.register_task(env_id := registered(PlainSplit), own_tasks.PlainBeams, replace=True)
    assert gym.make(env_id).action_space.shape == (5,)


@pytest.mark.parametrize(("more_is_better", "offset"), [(True, -1.0), (True, 0.0), (False, 0.0)])
def test_a_ratio_that_cannot_rank_actions_is_refused_and_the_regret_works(more_is_better, offset):
    class Signed(rsma_env.Task):
        measure = rsma_env.Measure("signed", more_is_better=more_is_better)

        def value(self, slots, actions):
            return offset - self.measure.sign * actions[:, 0]

    env_id = registered(Signed)
    ratio, regret = (gym.make(env_id, reward=name) for name in ("ratio", "regret"))
    ratio.reset(seed=0), regret.reset(seed=0)
    assert regret.step([0.25])[1] == pytest.approx(-0.25)
    for play in lambda: ratio.step([0.25]), lambda: check_task(env_id, reward="ratio"):
        with pytest.raises(InputError, match=r"Signed\.value .* reward='regret'"):
            play()


def test_a_list_of_two_gains_for_two_users_is_never_read_in_silence():
    with pytest.warns(UserWarning, match="read as a range"):
        make_task("Distance-v0", num_users=2, user_gain_db=[-10, 0])
    gains = make_task("Distance-v0", num_users=2, user_gain_db=[[-20, 0]]).begin(np.random.default_rng(0), 4000)
    assert gains["user_gain_db"].mean(0) == pytest.approx([-10, -10], abs=0.4)
