"""The battery and the queues as envs: their laws, against precoders and sums worked out here."""

import gymnasium as gym
import numpy as np
import pytest

import rsma_env
from reference import design_precoders, fair_rate, rayleigh, split_precoders, stream_rates
from rsma_env import InputError

BATTERY, QUEUES = ENV_IDS = "RSMA-Battery-v0", "RSMA-Queues-v0"
both = pytest.mark.parametrize("env_id", ENV_IDS)


def episode(env_id, count, seed=0, policy_seed=0, **keywords):
    """Random actions, a tenth of them on the box's faces. Each entry is (slots, envs, ...)."""
    envs, rng = gym.make_vec(env_id, count, autoreset_mode="Disabled", **keywords), np.random.default_rng(policy_seed)
    envs.reset(seed=seed)
    steps = []
    for _ in range(envs.episode_length):
        actions, channels = rng.uniform(-0.05, 1.05, envs.action_space.shape).clip(0, 1), envs.slot["channels"]
        observations, rewards, terminated, truncated, info = envs.step(actions)
        assert observations in envs.observation_space
        steps.append(info | {"action": actions, "channels": channels, "reward": rewards})
        steps[-1] |= {"terminated": terminated, "truncated": truncated}
    return {name: np.array([step[name] for step in steps]) for name in steps[0]} | {"last": envs.slot}


@both
@pytest.mark.filterwarnings("ignore:Each user's load")
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"observation": "csi", "num_antennas": 3, "normalize_action": True, "channel": rayleigh(0, 9, 3)},
        {"channel": {"model": "cell", "speed_mps": 3}, "num_antennas": 1},
    ],
)
def test_the_contract(env_id, keywords):
    rsma_env.check_task(env_id, episode_length=3, **keywords)


@both
def test_an_episode_terminates_after_64_slots_and_luck_ignores_the_actions(env_id):
    one, other = episode(env_id, 4), episode(env_id, 4, policy_seed=1)
    assert one["terminated"].sum(1).tolist() == [0] * 63 + [4]
    assert not one["truncated"].any()
    assert (one["reward"] != other["reward"]).any()
    for name in {"channels", "weather", "harvest", "arrivals"} & one.keys():
        np.testing.assert_array_equal(one[name], other[name])


@pytest.mark.parametrize(
    "keywords", [{}, {"capacity": 0.7, "initial_battery": 0.7}, {"initial_battery": 0, "harvest_means": (0, 30)}]
)
def test_energy_is_conserved(keywords):
    run = episode(BATTERY, 200, **keywords)
    battery, after = run["battery"], np.vstack([run["battery"][1:], run["last"]["battery"]])
    lost = (battery - run["energy"] + run["harvest"] - keywords.get("capacity", 10)).clip(min=0)
    assert (battery[0] == keywords.get("initial_battery", 1)).all()
    assert lost.any()
    assert (run["energy"] <= battery).all()
    np.testing.assert_allclose(run["energy"], run["action"][..., 1] * battery)
    np.testing.assert_allclose(after, battery - run["energy"] + run["harvest"] - lost, atol=1e-12)


@pytest.mark.parametrize("keywords", [{}, {"arrival_rate": 30, "packet_size": 0.01}])
def test_bits_are_conserved(keywords):
    run = episode(QUEUES, 200, **keywords)
    waiting = np.concatenate([np.zeros((1, 200, 2)), run["backlog"][:-1]]) + run["arrivals"]
    sent = np.minimum(waiting, run["user_rates"])
    np.testing.assert_allclose(run["arrivals"].cumsum(0), sent.cumsum(0) + run["backlog"], atol=1e-10)
    np.testing.assert_allclose(run["reward"], -run["backlog"].sum(-1))


def test_the_weather_and_the_harvest_follow_their_laws():
    run = episode(BATTERY, 2000)
    weather = run["weather"]
    assert weather[0].mean() == pytest.approx(0.5, abs=0.04)
    assert (weather[1:] == weather[:-1]).mean() == pytest.approx(0.9, abs=0.004)
    for kind, mean in enumerate([0.1, 1.9]):
        quantiles = np.quantile(run["harvest"][weather == kind] / mean, [0, 0.25, 0.5, 1])
        assert quantiles == pytest.approx([0, 0.5, 1, 2], abs=0.02)


@pytest.mark.parametrize("rate", [0.8, 40])
def test_packets_are_poisson(rate):
    from scipy.stats import poisson

    packets = episode(QUEUES, 1000, arrival_rate=rate, packet_size=1 / 64)["arrivals"].reshape(-1, 2) * 64
    shares = np.bincount(packets.ravel().astype(int)) / packets.size
    assert shares == pytest.approx(poisson.pmf(np.arange(len(shares)), rate), abs=0.004)
    assert abs(np.corrcoef(packets.T)[0, 1]) < 0.015


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_batterys_reward_and_allocation_are_those_of_explicit_precoders(antennas):
    env, rng = gym.make(BATTERY, num_antennas=antennas), np.random.default_rng(0)
    env.reset(seed=0)
    for t, share in rng.random((40, 2)):
        h, battery = env.unwrapped.slot["channels"], env.unwrapped.slot["battery"]
        sent, reward = env.unwrapped.allocation([t, share]), env.step([t, share])[1]
        expected = fair_rate(h, split_precoders(h, t, 10 + 10 * np.log10(battery * share)))
        assert [reward, sent.mmf_rate, fair_rate(h, sent.precoders)] == pytest.approx([expected] * 3)
        assert (sent.t, sent.powers.sum()) == pytest.approx((t, 10 * battery * share))
    silent = env.unwrapped.allocation([0.5, 0])
    assert (silent.mmf_rate, np.abs(silent.precoders).max(), env.step([0.5, 0])[1]) == (0, 0, 0)


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_queues_rates_and_allocation_are_those_of_explicit_precoders(antennas):
    env, rng = gym.make(QUEUES, num_antennas=antennas, weak_user_db=0), np.random.default_rng(0)
    env.reset(seed=0)
    for t, private_share, common_share in (actions := rng.random((40, 3))):
        h = env.unwrapped.slot["channels"]
        strong_share = private_share if np.linalg.norm(h[0]) > np.linalg.norm(h[1]) else 1 - private_share
        private, common = stream_rates(h, design_precoders(h, [t, strong_share, 0, 0, 0.5], 10))
        expected = private + common * np.array([common_share, 1 - common_share])
        sent = env.unwrapped.allocation([t, private_share, common_share])
        assert env.step([t, private_share, common_share])[4]["user_rates"] == pytest.approx(expected)
        assert sent.user_rates == pytest.approx(expected)
        assert stream_rates(h, sent.precoders)[0] == pytest.approx(private)
        assert sent.powers == pytest.approx(10 * np.array([t * private_share, t * (1 - private_share), 1 - t]))
    envs = gym.make_vec(QUEUES, 40, normalize_action=True)
    envs.reset(seed=0)
    assert envs.allocation(2 * actions - 1).user_rates == pytest.approx(envs.step(2 * actions - 1)[4]["user_rates"])


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        (BATTERY, {"capacity": -1}),
        (BATTERY, {"capacity": 0}),
        (BATTERY, {"initial_battery": 11}),
        (BATTERY, {"initial_battery": -0.1}),
        (BATTERY, {"weather_persistence": 1.1}),
        (BATTERY, {"initial_weather_chance": -0.1}),
        (BATTERY, {"harvest_means": (1, 2, 3)}),
        (BATTERY, {"harvest_means": (-1, 2)}),
        (BATTERY, {"harvest_spread": 1.5}),
        (BATTERY, {"reward": "ratio"}),
        (QUEUES, {"arrival_rate": -1}),
        (QUEUES, {"arrival_rate": float("nan")}),
        (QUEUES, {"packet_size": 0}),
        (QUEUES, {"packet_size": "2"}),
    ],
)
def test_a_senseless_keyword_is_named(env_id, keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        gym.make(env_id, **keywords)


@pytest.mark.parametrize(
    ("env_id", "options"), [(BATTERY, {"battery": 11}), (BATTERY, {"weather": 0.5}), (QUEUES, {"backlog": [1, -1]})]
)
def test_a_senseless_reset_option_is_named(env_id, options):
    with pytest.raises(InputError, match=next(iter(options))):
        gym.make(env_id).reset(options=options)


def test_a_load_beyond_the_channel_warns_and_stays_in_the_space():
    with pytest.warns(UserWarning, match="more than the channel can serve"):
        run = episode(QUEUES, 2, arrival_rate=1e4, packet_size=1e4)
    assert run["backlog"].min() > 1e7


@both
def test_rendering_shows_the_episode_so_far(env_id):
    env = gym.make(env_id, render_mode="rgb_array", episode_length=6)
    env.reset(seed=0)
    first, played = env.render(), []
    for _ in range(4):
        slots, action = env.unwrapped.waiting, np.full(env.action_space.shape, 0.25)
        played.append(((slots, action[None]), env.step(action)[4]))
    assert (env.render() != first).any()
    chart = env.unwrapped.task.chart([slot for slot, _ in played])
    name, drawn = ("battery", chart.series["battery"]) if env_id == BATTERY else ("backlog", chart.series["user 2"])
    np.testing.assert_array_equal(drawn, [np.ravel(info[name])[-1] for _, info in played] + [np.nan] * 2)


def test_the_picture_of_a_long_episode_counts_its_slots():
    env = gym.make(BATTERY, render_mode="ansi", episode_length=10**6)
    env.reset(seed=0)
    for _ in range(1200):
        env.step([0.5, 0.5])
    assert "slot 1200 of 1000000" in env.render()
