import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env

import reference
import rsma_env
import surface_reference
from reference import rayleigh
from rsma_env import InputError, make_task

ID = "RSMA-MultiUser-v0"
WEIGHTED = {"objective": "sum_rate", "weights": [1, 2, 0.5], "min_rates": [0.3, 0, 0.6], "num_users": 3}


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("action", ["structured", "split", "precoders"])
def test_each_kind_of_action_keeps_the_contract(action):
    rsma_env.check_task(ID, action=action, num_users=3, num_antennas=2)
    check_env(gym.make(ID, action=action).unwrapped)


@pytest.mark.parametrize("action", ["structured", "split", "precoders"])
@pytest.mark.parametrize(
    "keywords",
    [
        {}, {"num_users": 6, "num_antennas": 2, "sort_users": True}, WEIGHTED, {"csit_error": 0.1, "channel": "rician"},
        {"num_users": 16, "num_antennas": 1, "objective": "sum_rate"}, {"channel": rayleigh(0, 5, 3, 19)},
    ],
)  # fmt: skip
def test_the_reward_is_that_of_the_allocated_precoders(action, keywords):
    env = gym.make(ID, action=action, **keywords)
    env.action_space.seed(0)
    for seed in range(10):
        env.reset(seed=seed)
        chosen, slot = env.action_space.sample(), env.unwrapped.slot
        sent, h = env.unwrapped.allocation(chosen), slot["channels"]
        _, reward, terminated, _, info = env.step(chosen)
        value, shortfall = reference.fair_rate(h, sent.precoders), 0.0
        if "objective" in keywords:
            terms = np.array(keywords.get("weights", 1.0)), np.array(keywords.get("min_rates", 0.0))
            value, shortfall = reference.sum_rate(h, sent.precoders, *terms)
        assert terminated
        assert reward == pytest.approx(-shortfall if shortfall else value, abs=1e-9)
        assert sent.powers.sum() == pytest.approx(10 ** (slot["snr_db"] / 10))
        expected = {"value": sent.value, "mmf_rate": sent.mmf_rate, "sum_rate": sent.user_rates.sum()}
        assert info == pytest.approx(expected | {"shortfall": shortfall}, abs=1e-9)


@pytest.mark.parametrize(
    "env_id", [name for name, module in rsma_env.registered_tasks().items() if module == "rsma_env"]
)
def test_every_env_says_what_an_action_would_send(env_id):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 3)
    env.reset(seed=0), envs.reset(seed=0)
    action = np.full(env.action_space.shape, 0.6)
    for one, actions in (env, action), (envs, np.tile(action, (3, 1))):
        sent, h = one.unwrapped.allocation(actions), one.unwrapped.slot["channels"]
        slot = one.unwrapped.slot
        if "reflected" in slot:
            h = surface_reference.channels(h, slot["incident"], slot["reflected"], sent.phases)
        if not isinstance(sent, rsma_env.UplinkAllocation):  # which has powers and an order, and tests of its own
            np.testing.assert_allclose(sent.private_rates, reference.stream_rates(h, sent.precoders)[0], atol=1e-9)
        info = one.step(actions)[4]
        info = info.get("final_info", info)
        name = "mmf_rate" if "mmf_rate" in info else "user_rates"
        assert np.shape(getattr(sent, name)) == np.shape(info[name])
        assert np.all(getattr(sent, name) == pytest.approx(info[name]))


def test_the_structured_beams_follow_their_formula():
    env, h, numbers = gym.make(ID, num_antennas=3), rayleigh(1, 1, 3, 4)[0], np.random.default_rng(0).random((4, 4))
    env.reset(options={"channels": h, "snr_db": 10})
    precoders, gains = env.unwrapped.allocation([0.7, *numbers.ravel()]).precoders, np.linalg.norm(h, axis=1) ** 2
    units, loading = h / np.sqrt(gains)[:, None], 10 / (1 / gains).sum() * np.exp(3 * (2 * numbers[:, 0] - 1))
    beams = np.linalg.solve(np.eye(3) + units.T @ np.diag(loading) @ units.conj(), units.T).T
    powers = np.exp(4 * (2 * numbers[:, 1] - 1)) / gains
    overlaps = np.abs((beams.conj() * precoders[:4]).sum(1)) / np.linalg.norm(beams, axis=1)
    np.testing.assert_allclose(overlaps**2, 7 * powers / powers.sum(), rtol=1e-6)


def test_turning_antennas_and_phases_changes_neither_observation_nor_reward():
    env, h, rng = gym.make(ID), rayleigh(2, 1, 4, 4)[0], np.random.default_rng(0)
    turned, action = np.exp(6j * rng.random((4, 1))) * h @ np.linalg.qr(rayleigh(3, 1, 4, 4)[0])[0], rng.random(17)
    first, second = (
        (env.reset(options={"channels": one, "snr_db": 20})[0], env.step(action)[1]) for one in (h, turned)
    )
    np.testing.assert_allclose(first[0], second[0], atol=1e-6)
    assert first[1] == pytest.approx(second[1])


@pytest.mark.parametrize("keywords", [{}, {"objective": "sum_rate", "num_antennas": 2}, {"csit_error": 0.05}])
def test_no_t_beats_the_oracle_of_the_split(keywords):
    task = make_task(ID, action="split", snr_db=(-10, 50), **keywords)
    slots = task.begin(np.random.default_rng(0), 200)
    best = task.value(slots, task.all_references["oracle"].act(slots))
    for t in np.append(np.linspace(0, 1, 300), np.logspace(-7, 0, 300)):
        assert (task.value(slots, np.full((200, 1), t)) <= best * (1 + 1e-9)).all()


def test_the_zero_forcing_reference_equals_plain_numpy_beams():
    task = make_task(ID, action="split", objective="sum_rate")
    slots = task.begin(np.random.default_rng(0), 3)
    found = task.outcome(task.all_references["rzf"], slots)["value"]
    commons = task.allocation(slots, np.zeros((3, 1))).precoders[:, -1]
    for h, power, common, value in zip(slots["channels"], 10 ** (slots["snr_db"] / 10), commons, found, strict=True):
        beams = np.linalg.solve(h.T @ h.conj() + 4 / power * np.eye(4), h.T).T
        full = np.vstack([beams / np.linalg.norm(beams, axis=1, keepdims=True) * np.sqrt(power / 4), common])

        def rate_at(t, h=h, full=full):
            return reference.sum_rate(h, np.sqrt(np.stack([t] * 4 + [1 - t], -1))[..., None] * full)[0]

        assert value == pytest.approx(reference.search_t(rate_at), rel=1e-6)


def test_with_an_error_the_references_rank_by_what_they_know():
    task = make_task(ID, csit_error=0.1, num_users=3, num_antennas=3)
    slots = task.begin(np.random.default_rng(0), 40)
    keys = "trusting", "sample_average", "best_found", "capacity"
    means = [task.outcome(task.all_references[key], slots)["value"].mean() for key in keys]
    assert task.yardsticks[0] == "sample_average"
    assert (np.diff(means) > 0.1).all()


def test_the_solver_runs_only_for_who_needs_it(monkeypatch):
    h, rewards = rayleigh(4, 1, 4, 4)[0], {}
    for reward in "ratio", "regret", "value":
        if reward == "value":
            monkeypatch.setattr("rsma_env._tasks.multi_user.references.best_found_precoders", None)
        env = gym.make(ID, reward=reward)
        env.reset(options={"channels": h, "snr_db": 10})
        rewards[reward] = env.step(np.full(17, 0.5))[1]
    best = rsma_env.solve(h, 10).value
    assert (rewards["ratio"], rewards["regret"]) == pytest.approx((rewards["value"] / best, rewards["value"] - best))


def test_degenerate_channels_give_finite_numbers():
    envs, h = gym.make_vec(ID, 4, report_best=True), rayleigh(5, 4, 4, 4)
    h[0, 1], h[1, 2], h[2, 0], h[3] = 0, h[1, 0], h[2, 0] * 1e-3, 0
    for snr_db in -20, 60:
        assert envs.reset(options={"channels": h, "snr_db": snr_db})[0] in envs.observation_space
        assert np.isfinite(list(envs.step(np.full((4, 17), 0.5))[4]["final_info"].values())).all()


def test_rendering_shows_each_users_private_and_common_rate():
    env, action = gym.make(ID, render_mode="ansi"), np.full(17, 0.5)
    env.reset(seed=0)
    sent = env.unwrapped.allocation(action)
    env.step(action)
    for private, common in zip(sent.private_rates, sent.common_shares, strict=True):
        assert f"{private:.4f} + {common:.4f}" in env.render()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_users": 17}, "num_users"),
        ({"weights": [1, 2, 3, 4]}, "belong to the objective"),
        ({"objective": "sum_rate", "min_rates": [1, 2]}, "4 users"),
        ({"action": "precoders", "observation": "features"}, "needs observation='csi'"),
        ({"action": "structure"}, "Did you mean"),
        ({"channel": rayleigh(0, 5, 2, 3), "num_users": 4}, "has 3 users"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords)
