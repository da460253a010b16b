"""Each task's reward and references, against explicit precoders."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import reference
import rsma_env
from reference import rayleigh
from rsma_env import make_task

SPLIT, CSIT, BEAMS = "RSMA-PowerSplit-v0", "RSMA-ImperfectCSIT-v0", "RSMA-Beamforming-v0"


def played(env_id, count, **keywords):
    """The slot, a random action, the reward and the info of `count` episodes."""
    env = gym.make(env_id, **keywords)
    env.action_space.seed(0)
    for seed in range(count):
        env.reset(seed=seed)
        slot, action = env.unwrapped.slot, env.action_space.sample().astype(float)
        _, reward, _, _, info = env.step(action)
        yield slot, action, reward, info


def rate_on_true_channel(slot, t):
    known = slot.get("estimate", slot["channels"])
    return reference.fair_rate(slot["channels"], reference.split_precoders(known, t, slot["snr_db"]))


@pytest.mark.parametrize("antennas", [1, 2, 6])
@pytest.mark.parametrize("env_id", [SPLIT, CSIT])
def test_reward_and_bound_equal_explicit_precoders(env_id, antennas):
    for slot, action, reward, info in played(env_id, 60, num_antennas=antennas, snr_db=(-30, 60)):
        assert reward == pytest.approx(rate_on_true_channel(slot, action[0]), abs=1e-9)
        assert info["oracle_rate"] == pytest.approx(rate_on_true_channel(slot, info["oracle_t"]), abs=1e-9)
        found = reference.search_t(lambda t: rate_on_true_channel(slot, t))  # noqa: B023
        assert info["oracle_rate"] == pytest.approx(found, abs=1e-9)
        assert info["regret"] == info["oracle_rate"] - reward >= 0


@pytest.mark.parametrize("error", [(1e-12, 1e-3), (1e-3, 0.999)])
def test_no_t_beats_the_bound_under_imperfect_csit(error):
    task = make_task(CSIT, snr_db=(-30, 90), weak_user_db=(-30, 0), csit_error=error)
    slots = task.begin(np.random.default_rng(0), 10_000)
    bound = task.play(slots, np.zeros((10_000, 1)))[1]["oracle_rate"]
    for t in np.concatenate([np.linspace(0, 1, 400), np.logspace(-11, 0, 400)]):
        assert (task.value(slots, np.full((10_000, 1), t)) <= bound * (1 + 1e-12)).all()


@pytest.mark.parametrize("antennas", [2, 5])
def test_beamforming_reward_equals_explicit_precoders(antennas):
    for slot, action, reward, info in played(BEAMS, 50, num_antennas=antennas, report_best=True):
        h, snr_db = slot["channels"], slot["snr_db"]
        assert reward == pytest.approx(reference.fair_rate(h, reference.design_precoders(h, action, snr_db)), abs=1e-9)
        assert info["closed_form_rate"] == rsma_env.oracle(h, snr_db).mmf_rate
        assert info["best_found_rate"] == pytest.approx(rsma_env.solve(h, snr_db).mmf_rate, rel=1e-12)


def test_beamforming_runs_the_solver_only_on_request():
    assert "best_found_rate" not in next(played(BEAMS, 1, reward="closed_form_ratio"))[3]
    assert "best_found_rate" in next(played(BEAMS, 1, reward="ratio"))[3]


@pytest.mark.parametrize(
    ("env_id", "reward", "expected"),
    [
        (SPLIT, "ratio", lambda info: info["mmf_rate"] / info["oracle_rate"]),
        (SPLIT, "regret", lambda info: info["mmf_rate"] - info["oracle_rate"]),
        (CSIT, "ratio", lambda info: info["mmf_rate"] / info["oracle_rate"]),
        (CSIT, "closed_form_gain", lambda info: info["mmf_rate"] - info["closed_form_rate"]),
        (BEAMS, "regret", lambda info: info["mmf_rate"] - info["best_found_rate"]),
        (BEAMS, "closed_form_ratio", lambda info: info["mmf_rate"] / info["closed_form_rate"]),
    ],
)
def test_reward_kinds(env_id, reward, expected):
    for _, _, value, info in played(env_id, 5, reward=reward):
        assert value == expected(info)


@pytest.mark.parametrize("env_id", [SPLIT, CSIT])
def test_rounding_never_lifts_a_ratio_above_1(env_id):
    task = make_task(env_id, reward="ratio")
    slots = task.begin(np.random.default_rng(0), 20_000)
    best_t = task.all_references["oracle"].act(slots)
    ratios, _ = task.play(slots, best_t.astype(np.float32).astype(float))
    assert 1 - 1e-5 < ratios.min() <= ratios.max() == 1


@pytest.mark.parametrize("env_id", [SPLIT, CSIT, BEAMS])
@pytest.mark.parametrize("h", [[[1, 1], [0, 0]], [[0, 0], [0, 0]], [[1, 2], [2, 4]], [[1e9, 0], [0, 1e-9]]])
def test_degenerate_channels_give_finite_steps(env_id, h):
    env = gym.make(env_id, reward="ratio")
    observation, _ = env.reset(seed=0, options={"channels": h} | ({"estimate": h} if env_id == CSIT else {}))
    _, reward, _, _, info = env.step(np.full(env.action_space.shape, 0.5))
    assert observation in env.observation_space
    assert np.isfinite([reward, *info.values()]).all()


def test_without_an_error_the_task_is_the_power_split_task():
    perfect, estimated = gym.make_vec(SPLIT, 200), gym.make_vec(CSIT, 200, csit_error=0)
    np.testing.assert_array_equal(estimated.reset(seed=3)[0][:, :5], perfect.reset(seed=3)[0])
    for _ in range(3):
        t = np.linspace(0, 1, 200)
        expected, got = perfect.step(t)[4]["final_info"], estimated.step(t)[4]["final_info"]
        for key in "mmf_rate", "oracle_rate":
            np.testing.assert_allclose(got[key], expected[key], atol=1e-11)


def test_estimate_and_error_are_independent_with_the_stated_variances():
    envs = gym.make_vec(CSIT, 50_000, csit_error=0.2, weak_user_db=-6)
    envs.reset(seed=0)
    estimate, error = envs.slot["estimate"], envs.slot["channels"] - envs.slot["estimate"]
    variance = np.array([1, 10**-0.6])
    np.testing.assert_allclose((abs(estimate) ** 2).mean((0, 2)), 0.8 * variance, rtol=0.015)
    np.testing.assert_allclose((abs(error) ** 2).mean((0, 2)), 0.2 * variance, rtol=0.015)
    assert abs((estimate * error.conj()).mean()) < 0.003
    envs.reset(seed=0, options={"estimate": np.eye(2)})
    np.testing.assert_allclose((abs(envs.slot["channels"] - np.eye(2)) ** 2).mean((0, 2)), 0.2 * variance, rtol=0.015)


def test_the_error_is_log_uniform_or_follows_from_a_delay():
    envs = gym.make_vec(CSIT, 5000)
    envs.reset(seed=0)
    assert stats.kstest(np.log10(envs.slot["csit_error"]), stats.uniform(-2.5, 2).cdf).pvalue > 0.01
    slot = next(played(CSIT, 1, csit_error={"speed_mps": 10, "delay_s": 1e-3, "carrier_hz": 2e9}))[0]
    assert slot["csit_error"] == pytest.approx(1 - j0(2 * np.pi * 10 * 2e9 / 299_792_458 * 1e-3) ** 2)


@pytest.mark.parametrize("observation", ["features", "csi"])
def test_the_observation_has_nothing_of_the_true_channel(observation):
    env, (estimate, *truths) = gym.make(CSIT, observation=observation), rayleigh(0, 3)
    first, second = (env.reset(seed=0, options={"estimate": estimate, "channels": h})[0] for h in truths)
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(("snr_db", "error", "antennas"), [(10, 0.05, 2), (30, 0.1, 3), (55, 0.2, 2), (20, 0.1, 1)])
def test_the_best_t_given_the_estimate_matches_plain_monte_carlo(snr_db, error, antennas):
    task = make_task(CSIT, snr_db=snr_db, csit_error=error, weak_user_db=-5, num_antennas=antennas)
    slots = task.begin(np.random.default_rng(1), 4)
    errors = rayleigh(2, 4000, antennas) * np.sqrt(error * np.array([[1], [10**-0.5]]))
    for estimate, (t,) in zip(slots["estimate"], task.all_references["best_given_estimate"].act(slots), strict=True):
        grid = [t, *np.linspace(0, 1, 21), *np.logspace(-6, -1, 21)]
        means = [
            reference.fair_rate(estimate + errors, reference.split_precoders(estimate, x, snr_db)).mean() for x in grid
        ]
        assert means[0] >= max(means) * 0.9995


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("RSMA-")])
def test_every_task_calls_its_measure_value(env_id):
    usual, named = gym.make(env_id), gym.make(env_id, reward="value")
    usual.reset(seed=0), named.reset(seed=0)
    action = np.full(usual.action_space.shape, 0.4)
    assert usual.step(action)[1] == named.step(action)[1]


@pytest.mark.parametrize("snr_db", [10, (0, 30)])
def test_the_best_constant_on_a_few_samples_is_that_of_a_grid(snr_db):
    h, grid = rayleigh(3, 3), np.linspace(0, 1, 501)
    task = rsma_env.make_task("RSMA-PowerSplit-v0", channel=h, snr_db=snr_db)
    t = rsma_env.best_constant(task, np.random.default_rng(0), rows=np.arange(3)).act({"snr_db": np.zeros(1)}).item()
    levels = np.linspace(*np.broadcast_to(snr_db, 2), 61)[:, None]
    means = rsma_env.mmf_rate(h, np.append(grid, t)[:, None, None], levels).mean((1, 2))
    assert means[-1] >= 0.9999 * means.max()
