"""The uplink's rates, oracle, references and env, against plain NumPy."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env

import rsma_agents
import rsma_env
import uplink_reference as plain
from reference import rayleigh
from rsma_env import InputError, make_task, uplink_oracle, uplink_rates

UPLINK = "RSMA-Uplink-v0"
SIZES = [(2, 1), (2, 3), (3, 2), (4, 1), (4, 2), (4, 6), (5, 5), (6, 3), (8, 2), (8, 8)]
VARIANTS = [{}, {"sort_users": True}, {"observation": "csi", "num_users": 3}, {"action": "split", "num_users": 2}]


def slots_of(task, h, snr_db):
    return task.begin(np.random.default_rng(0), len(h), {"channels": h, "snr_db": snr_db})


def random_streams(seed, count, users):
    rng = np.random.default_rng(seed)
    powers = 10 ** rng.uniform(-2, 6, (count, users, 2)) * (rng.random((count, users, 2)) > 0.15)
    return powers, np.argsort(rng.random((count, 2 * users)), axis=1)


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_rates_are_those_of_mmse_filters_and_cancellation(users, antennas):
    h, _ = plain.hard_cases(0, 40, users, antennas)
    powers, order = random_streams(0, 40, users)
    rates = uplink_rates(h, powers, order)
    np.testing.assert_allclose(rates, plain.rates(h, powers, order), rtol=1e-9)
    np.testing.assert_allclose(rates.sum(1), plain.log_det(h, powers.sum(2)), rtol=1e-9)
    np.testing.assert_allclose(uplink_rates(h.conj(), powers, order), rates, rtol=1e-9)


def test_the_first_in_the_order_is_decoded_first():
    h = np.ones((2, 1))
    powers = [[3, 0], [0, 1]]
    assert uplink_rates(h, powers, [0, 1, 2, 3]) == pytest.approx([np.log2(1 + 3 / 2), 1])
    assert uplink_rates(h, powers, [3, 2, 1, 0]) == pytest.approx([2, np.log2(1 + 1 / 4)])


@pytest.mark.parametrize(("users", "antennas"), SIZES)
def test_the_oracle_attains_the_bound_within_the_budgets(users, antennas):
    h, snr_db = plain.hard_cases(1, 60, users, antennas)
    best = uplink_oracle(h, snr_db)
    rates = plain.rates(h, best.powers, best.order)
    np.testing.assert_allclose(best.bound, plain.bound(h, snr_db), rtol=1e-10)
    np.testing.assert_allclose(rates.min(1), best.bound, rtol=1e-10)
    np.testing.assert_allclose(best.user_rates, rates, rtol=1e-9)
    np.testing.assert_allclose(best.powers.sum(2) / 10 ** (snr_db[:, None] / 10), 1, rtol=1e-12)
    assert (best.powers >= 0).all()
    assert (np.sort(best.order) == np.arange(2 * users)).all()
    assert (best.mmf_rate <= best.bound).all()
    np.testing.assert_array_equal(best.mmf_rate, best.user_rates.min(1))
    np.testing.assert_array_equal(best.value, best.user_rates.min(1))


@pytest.mark.parametrize("snr_db", [-300, -100, 150, 300])
def test_the_oracle_holds_at_extreme_snrs(snr_db):
    best = uplink_oracle(rayleigh(2, 50, 3, 8), snr_db)
    assert (best.bound > 0).all()
    np.testing.assert_allclose(best.mmf_rate, best.bound, rtol=1e-10)


def test_a_silent_user_costs_the_others_nothing():
    h = rayleigh(3, 20, 2, 4)
    h[:, 2] = 0
    best = uplink_oracle(h, 15)
    assert not best.bound.any()
    np.testing.assert_allclose(best.user_rates[:, [0, 1, 3]].min(1), plain.bound(h[:, [0, 1, 3]], 15))
    assert not uplink_oracle(np.zeros((3, 2)), 15).user_rates.any()


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_the_closed_form_for_two_users_is_the_best_t(antennas):
    h, snr_db = plain.hard_cases(4, 40, 2, antennas)
    best = uplink_oracle(h, snr_db)
    np.testing.assert_allclose(best.mmf_rate, plain.best_split_rate(h, snr_db), rtol=0, atol=1e-9)
    assert not best.powers[:, 1, 1].any()


def test_arguments_broadcast_and_one_channel_gives_scalars(monkeypatch):
    h = rayleigh(5, 6, 2, 3)
    swept = uplink_oracle(h, [[0], [20]])
    assert (swept.bound.shape, swept.powers.shape, swept.order.shape) == ((2, 6), (2, 6, 3, 2), (2, 6, 6))
    one = uplink_oracle(h[4], 20)
    assert isinstance(one.bound, float)
    assert one.mmf_rate == swept.mmf_rate[1, 4]
    np.testing.assert_allclose(uplink_rates(h, swept.powers, swept.order), swept.user_rates)
    assert uplink_rates(h, one.powers, one.order)[4] == pytest.approx(one.user_rates)
    assert uplink_oracle(h[:0], 0).powers.shape == (0, 3, 2)

    monkeypatch.setattr("rsma_env._model.uplink._MINORS_AT_ONCE", 40)
    np.testing.assert_array_equal(uplink_oracle(h, [[0], [20]]).powers, swept.powers)
    np.testing.assert_allclose(uplink_rates(h, swept.powers, swept.order), swept.user_rates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"order": [0, 1, 2, 2]}, r"permutation of the streams 0 to 3, each once, got \[0, 1, 2, 2\]"),
        ({"order": [1, 2, 3, 4]}, "permutation"),
        ({"order": [0, 1.5, 2, 3]}, "permutation"),
        ({"order": [0, 1]}, r"order must be shaped \(\.\.\., 4\)"),
        ({"powers": [[1, -1], [1, 1]]}, "must not be negative, got -1"),
        ({"powers": [[1, np.nan], [1, 1]]}, "powers must be finite"),
        ({"powers": [1, 1]}, "powers must be shaped"),
        ({"powers": np.ones((5, 2, 2))}, "broadcast"),
        ({"channels": np.full((2, 2), np.nan)}, "channels must be finite"),
        ({"channels": np.full((2, 2), 1e20)}, "below 360 dB"),
        ({"channels": np.ones((9, 2))}, "number of users"),
        ({"channels": np.ones((1, 2))}, "number of users"),
    ],
)
def test_bad_arguments_are_named(change, message):
    sound = {"channels": rayleigh(0, 3), "powers": np.ones((2, 2)), "order": [0, 1, 2, 3]}
    with pytest.raises(InputError, match=message):
        uplink_rates(**sound | change)


@pytest.mark.parametrize(("users", "antennas", "action"), [(2, 1, "split"), (3, 3, "streams"), (4, 2, "streams")])
def test_noma_is_the_best_of_all_orders(users, antennas, action):
    h, snr_db = plain.hard_cases(6, 20, users, antennas)
    h[1::10] += 0.1  # no zero user, for which the plain search would divide by zero
    task = make_task(UPLINK, num_users=users, num_antennas=antennas, action=action)
    slots = slots_of(task, h, snr_db)
    for key, expected in zip(("noma_full_power", "noma"), plain.noma(h, snr_db), strict=True):
        found = task.outcome(task.all_references[key], slots)["mmf_rate"]
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (4, 2), (3, 4)])
def test_no_cancellation_has_mmse_filters_and_the_best_powers(users, antennas):
    h = rayleigh(7, 20, antennas, users)
    snr_db = np.linspace(-10, 25, 20)
    task = make_task(UPLINK, num_users=users, num_antennas=antennas)
    slots = slots_of(task, h, snr_db)
    for key, expected in zip(("no_cancellation_full_power", "no_cancellation"), plain.linear(h, snr_db), strict=True):
        np.testing.assert_allclose(task.all_references[key].value(slots), expected, rtol=1e-6)


@pytest.mark.parametrize("keywords", VARIANTS, ids=str)
def test_a_step_earns_the_rates_of_its_allocation(keywords):
    envs = gym.make_vec(UPLINK, 50, **keywords)
    h, snr_db = plain.hard_cases(8, 50, envs.task.source.num_users, 2)
    observations, _ = envs.reset(options={"channels": h, "snr_db": snr_db})
    assert observations in envs.observation_space
    envs.action_space.seed(0)
    actions = envs.action_space.sample()
    sent = envs.allocation(actions)
    _, rewards, _, _, info = envs.step(actions)

    rates = plain.rates(h, sent.powers, sent.order)
    np.testing.assert_allclose(info["final_info"]["user_rates"], rates, rtol=1e-9)
    np.testing.assert_allclose(rewards, rates.min(1), rtol=1e-9)
    np.testing.assert_allclose(info["final_info"]["oracle_rate"], plain.bound(h, snr_db), rtol=1e-9)
    assert (sent.powers.sum(2) <= 10 ** (snr_db[:, None] / 10) * (1 + 1e-12)).all()


@pytest.mark.parametrize("sort_users", [False, True])
def test_the_numbers_of_the_action_and_the_observation_mean_what_the_docs_say(sort_users):
    env = gym.make(UPLINK, num_users=2, num_antennas=1, sort_users=sort_users)
    observation, _ = env.reset(options={"channels": np.sqrt([[3.0], [255.0]]), "snr_db": 0})
    weak = [1.0, 0.5, 0.3, 0.3]
    strong = [0.5, 0.5, 0.9, 0.1]
    sent = env.unwrapped.allocation(strong + weak if sort_users else weak + strong)
    assert sent.powers * [[3], [255]] == pytest.approx(np.array([[2, 1], [12, 3]]))  # as they are received
    assert sent.order.tolist() == [2, 0, 1, 3]

    levels = [8, 2] if sort_users else [2, 8]
    expected = np.log([2, levels[0] / 2, levels[1] / 2, np.log2(259) / 4]).tolist()
    assert observation == pytest.approx([*expected, 0] if sort_users else expected, abs=1e-6)


@pytest.mark.parametrize("keywords", [*VARIANTS, {"num_users": 8, "normalize_action": True}], ids=str)
def test_the_oracle_plays_from_the_observation_alone(keywords):
    task = make_task(UPLINK, **keywords)
    h, snr_db = plain.hard_cases(9, 100, task.source.num_users, 2)
    slots = slots_of(task, h, snr_db)
    actions, _ = rsma_agents.baseline("oracle", UPLINK, **keywords).predict(task.observe(slots))
    np.testing.assert_allclose(task.value(slots, task.from_agent(actions, 100)), slots["bound"], rtol=1e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"sort_users": True, "user_view": "self_first", "channel": "cell", "episode_length": 2},
        {"action": "split", "observation": "csi", "user_view": "own_snr"},
    ],
    ids=str,
)
def test_the_contract_holds_with_other_keywords(keywords):
    rsma_env.check_task(UPLINK, num_users=2, **keywords)


@pytest.mark.parametrize("keywords", VARIANTS, ids=str)
def test_sb3s_checker_passes(keywords):
    check_env(gym.make(UPLINK, normalize_action=True, **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"action": "split"}, "is for two users, but there are 4. Give num_users=2"),
        ({"num_users": 9}, "from 2 to 8"),
        ({"num_users": 17}, "from 2 to 8"),
        ({"channel": rayleigh(0, 5, 2, 12)}, "the channels have 12. Give num_users"),
        ({"user_view": "mine"}, "user_view must be one of"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(UPLINK, **keywords)


def test_a_file_of_an_uplink_is_played_with_or_without_conjugate(tmp_path):
    h = rayleigh(10, 6, 4, 3)
    np.save(tmp_path / "h.npy", h.swapaxes(1, 2)[:, None, :, :, None, None, None])
    for conjugate in False, True:
        channel = {"file": tmp_path / "h.npy", "axes": "sionna-uplink", "conjugate": conjugate}
        task = make_task(UPLINK, channel=channel, snr_db=10)
        slots = task.begin(np.random.default_rng(0), 6, rows=slice(None))
        np.testing.assert_allclose(slots["bound"], plain.bound(h, 10))


def test_rendering_shows_the_streams_in_their_order():
    action = [1, 0.5, 0.6, 0.1, 1, 0.5, 0.3, 0.9]
    frames = {}
    for mode in "ansi", "rgb_array":
        env = gym.make(UPLINK, num_users=2, render_mode=mode)
        env.reset(seed=0)
        waiting = env.render()
        sent = env.unwrapped.allocation(action)
        env.step(action)
        frames[mode] = env.render()
        assert not np.array_equal(frames[mode], waiting)
    bars = [line.split() for line in frames["ansi"].splitlines()[1:5]]
    assert [bar[1] for bar in bars] == ["2b", "1a", "2a", "1b"]
    assert [float(bar[-3]) for bar in bars] == pytest.approx(sent.stream_rates.ravel()[sent.order], abs=1e-4)
    assert frames["rgb_array"].shape == (400, 640, 3)
