"""The dynamic programs, the rules of thumb and the hindsight bound, against exhaustive search."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import poisson

import rsma_env
from reference import design_precoders, fair_rate, rayleigh, split_precoders, stream_rates

BATTERY, QUEUES = "RSMA-Battery-v0", "RSMA-Queues-v0"
CHANNELS = rayleigh(8, 2) * np.array([[1.0], [0.5]])


def values_of(task, key, count, seed=0):
    rng = np.random.default_rng(seed)
    first = task.begin(rng, count)
    return task.episode_values(task.all_references[key], rng, first)


def rate_curve(h):
    """The best rate against the energy, from explicit precoders on a grid of t."""
    energies, coarse, rates = np.linspace(1e-6, 1.5, 151) ** 2, np.linspace(0, 1, 101), []
    for snr_db in 10 + 10 * np.log10(energies):
        near = coarse[fair_rate(h, split_precoders(h, coarse, snr_db)).argmax()] + 0.02 * (coarse - 0.5)
        rates.append(fair_rate(h, split_precoders(h, near.clip(0, 1), snr_db)).max())
    return lambda energy: np.interp(np.sqrt(energy), np.sqrt(energies), rates)


def rate_pairs(h, points=21):
    """Both users' rates for a grid of actions, from explicit precoders."""
    beams = design_precoders(h, [0.5, 0.5, 0, 0, 0.5], 0)
    beams /= np.linalg.norm(beams, axis=1, keepdims=True)
    t, private_share, common_share = np.indices((points,) * 3).reshape(3, -1) / (points - 1)
    powers = 10 * np.column_stack([t * private_share, t * (1 - private_share), 1 - t])
    private, common = stream_rates(h, np.sqrt(powers)[..., None] * beams)
    return private + common[:, None] * np.column_stack([common_share, 1 - common_share])


def undominated(pairs):
    """In falling order of the first rate."""
    pairs = pairs[np.lexsort((-pairs[:, 1], -pairs[:, 0]))]
    return pairs[np.append(True, pairs[1:, 1] > np.maximum.accumulate(pairs[:-1, 1]))]


def test_the_batterys_program_equals_exhaustive_search():
    """Three slots, two channels and two harvests: every share on a grid, in every branch of luck."""
    harvests, curves, shares = (0.1, 1.5), [rate_curve(h) for h in CHANNELS], np.linspace(0, 1, 61) ** 2

    def search(battery, weather, left):
        if left == 1:
            return np.mean([curve(battery) for curve in curves], 0)
        spent = np.multiply.outer(battery, shares)
        after = np.minimum(np.expand_dims(battery, -1) - spent + harvests[weather], 2)
        future = 0.8 * search(after, weather, left - 1) + 0.2 * search(after, 1 - weather, left - 1)
        return np.mean([(curve(spent) + future).max(-1) for curve in curves], 0)

    keywords = {"capacity": 2, "harvest_means": harvests, "harvest_spread": 0, "weather_persistence": 0.8}
    task = rsma_env.make_task(BATTERY, channel=CHANNELS, episode_length=3, **keywords)

    def play(battery, weather, left):
        slots = task.begin(np.random.default_rng(0), 2, {"battery": battery, "weather": weather}, np.arange(2))
        actions = task.all_references["optimum"].act(slots | {"slots_left": np.full(2, left)})
        total = task.value(slots, actions)
        for row, after in enumerate(task.transition(slots, actions)["battery"] if left > 1 else []):
            total[row] += 0.8 * play(after, weather, left - 1) + 0.2 * play(after, 1 - weather, left - 1)
        return total.mean()

    program = task.program()
    for weather in 0, 1:
        best = search(np.float64(1), weather, 3)
        assert np.interp(1, program.levels, program.values[weather]) == pytest.approx(best, rel=5e-4)
        assert play(1, weather, 3) == pytest.approx(best, rel=5e-4)


def test_the_queues_program_equals_exhaustive_search():
    """Two slots and two channels: a grid of actions, in every branch of up to three packets."""
    start, rate, options = np.array([3.0, 1.0]), 0.4, [undominated(rate_pairs(h, 41)) for h in CHANNELS]
    packets = np.array(list(itertools.product(range(4), repeat=2)))
    chances = poisson.pmf(packets, rate).prod(1)
    task = rsma_env.make_task(QUEUES, channel=CHANNELS, episode_length=2, arrival_rate=rate)

    def last_slot(waiting):
        distinct, index = np.unique(waiting.reshape(-1, 2).round(9), axis=0, return_inverse=True)
        first, second = distinct.T[..., None]
        least = [(np.maximum(first - one[:, 0], 0) + np.maximum(second - one[:, 1], 0)).min(1) for one in options]
        return np.mean(least, 0)[index].reshape(waiting.shape[:-1])

    def search():
        totals = []
        for pairs in options:
            after = (start + 2 * packets[:, None] - pairs[::2]).clip(min=0)
            totals.append((after.sum(-1) + last_slot(after[..., None, :] + 2 * packets) @ chances).min(1) @ chances)
        return np.mean(totals)

    def play(backlog, left, key):
        count = len(backlog) * 2 * len(packets)
        slots = task.begin(np.random.default_rng(0), count, rows=np.arange(count) // len(packets) % 2)
        slots["backlog"], slots["slots_left"] = backlog.repeat(2 * len(packets), 0), np.full(count, left)
        slots["arrivals"] = np.tile(2.0 * packets, (2 * len(backlog), 1))
        after = task.transition(slots, task.all_references[key].act(slots))["backlog"]
        total = after.sum(1) + (play(after, left - 1, key) if left > 1 else 0)
        return total.reshape(len(backlog), 2, -1).mean(1) @ chances

    best, played, greedy = search(), *(play(start[None], 2, key)[0] for key in ("optimum", "greedy"))
    assert best * 0.996 < played <= best  # the search has only a grid of actions
    assert greedy > best * 1.01  # so looking ahead matters here


@pytest.mark.parametrize(
    ("key", "cost"),
    [
        ("greedy", lambda waiting, rates: (waiting - rates).clip(min=0).sum(-1)),
        ("drift", lambda waiting, rates: ((waiting - rates).clip(min=0) ** 2).sum(-1)),
        ("max_weight", lambda waiting, rates: -(waiting * rates).sum(-1)),
    ],
)
def test_no_action_on_a_grid_beats_a_rule_at_its_own_aim(key, cost):
    task, rng = rsma_env.make_task(QUEUES), np.random.default_rng(0)
    slots = task.begin(rng, 30, {"backlog": rng.exponential(2, (30, 2))})
    rates = task.info(slots, task.all_references[key].act(slots))["user_rates"]
    for h, waiting, chosen in zip(slots["channels"], slots["backlog"] + slots["arrivals"], rates, strict=True):
        assert cost(waiting, chosen) <= cost(waiting, rate_pairs(h)).min() + 2e-3


def test_the_max_min_rule_gives_the_oracles_rates():
    task = rsma_env.make_task(QUEUES)
    slots = task.begin(np.random.default_rng(0), 500)
    rates = task.info(slots, task.all_references["max_min"].act(slots))["user_rates"]
    np.testing.assert_allclose(rates, rsma_env.oracle(slots["channels"], 10).user_rates, atol=1e-9)


def test_the_hindsight_bound_is_just_above_the_best_plan_on_a_grid():
    task, rng = rsma_env.make_task(BATTERY, episode_length=3, capacity=2), np.random.default_rng(0)
    met = [slots for slots, _ in task.episodes(rng, task.begin(rng, 100), lambda _: np.ones((100, 2)))]
    plans = np.array([(*two, 1) for two in itertools.product(np.linspace(0, 1, 41) ** 2, repeat=2)])
    battery, total = np.ones((len(plans), 100)), 0
    for slots, shares in zip(met, plans.T, strict=True):
        energy = battery * shares[:, None]
        total += rsma_env.oracle(slots["channels"], 10 + 10 * np.log10(energy + 1e-15)).mmf_rate
        battery = np.minimum(battery - energy + slots["harvest"], 2)
    excess = task.all_references["hindsight"].foresee(met)[0].sum(0) / total.max(0) - 1
    assert excess.min() > -1e-9
    assert excess.mean() < 1e-3


@pytest.mark.parametrize(
    "keywords",
    [
        {"episode_length": 16},
        {"episode_length": 1},
        {"episode_length": 2, "snr_db": (-20, 50), "weak_user_db": (-30, 0)},
        {"episode_length": 4, "capacity": 0.05, "initial_battery": 0},
        {"episode_length": 4, "capacity": 1000, "harvest_means": (0, 0), "channel": "pair"},
    ],
)
def test_no_policy_beats_the_hindsight_bound_in_any_episode(keywords):
    task = rsma_env.make_task(BATTERY, **keywords)
    bound = values_of(task, "hindsight", 300).sum(0)
    for key in "optimum", "fixed_share", "spend_all":
        assert (values_of(task, key, 300).sum(0) <= bound * (1 + 1e-9)).all(), key


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({}, None),
        ({"channel": rayleigh(0, 20)}, None),
        ({"channel": {"model": "rician", "angles_deg": (0, 40)}}, None),
        ({"channel": {"model": "rayleigh", "speed_mps": 3}}, "the channels age"),
        ({"channel": "rician"}, "the line of sight is drawn once"),
        ({"channel": "cell"}, "the path gain is drawn once"),
        ({"snr_db": (5, 15)}, "snr_db is drawn once"),
        ({"episode_length": 2000}, "1,024 slots ahead"),
    ],
)
def test_a_program_is_called_the_optimum_only_where_its_assumptions_hold(keywords, reason):
    reference = gym.make(BATTERY, **keywords).unwrapped.task.all_references["optimum"]
    assert reference.label == ("dynamic program (baseline)" if reason else "causal optimum")
    assert (reason or "best on average") in reference.remark


def test_a_queue_that_is_served_exactly_keeps_no_rounding_error():
    task = rsma_env.make_task(QUEUES, packet_size=1e-4, episode_length=4)
    assert not values_of(task, "greedy", 100).any()
