import json

import gymnasium as gym
import numpy as np
import pytest

import reference
import rsma_agents
from reference import DATA, needs_data
from rsma_env import capacity, oracle, solve
from rsma_eval import load_result

pytestmark = pytest.mark.slow


def test_fast_matches_sca_and_a_multi_start_search_on_10_000_channels(cache):
    cases = list(reference.hard_channels(2024, 10_000))
    fast = np.array([solve(h, snr_db).mmf_rate for h, snr_db in cases])
    # The rivals take half an hour and do not depend on the fast solver. `--cache-clear` runs them again.
    rivals = cache.get("rsma/rivals", None)
    if rivals is None:
        rivals = [[solve(h, db, "sca").mmf_rate, reference.multi_start_rate(h, db, starts=3)] for h, db in cases]
        cache.set("rsma/rivals", rivals)
    best = np.max(rivals, axis=1)
    print(f"fast / best rival: {fast.mean() / best.mean():.8f} on the mean, {(fast / best).min():.8f} at worst")
    assert fast.mean() >= 0.9999 * best.mean()
    assert (fast >= 0.999 * best).all()


@needs_data
@pytest.mark.parametrize("name", ["channels_1_1.mat", "channels_1_0.3.mat"])
def test_the_published_means_are_reached(name):
    published = json.loads((DATA / "luo_mao" / "published_rates.json").read_text())
    h, snr_db = reference.published_channels(name)[:, None], np.array(published["snr_db"])
    closed_form = oracle(h, snr_db, rule="paper").mmf_rate.mean(0)
    for key in sorted(published[name].keys() - {"closed_form"}):
        scheme, method = key.split("_")
        result = solve(h, snr_db, method, scheme)
        ratios = result.mmf_rate.mean(0) / published[name][key]
        share = 100 * np.mean(closed_form / result.mmf_rate.mean(0))
        print(key, ratios.round(5), f"closed form {share:.2f}%, unconverged {(~result.converged).sum()}")
        assert (result.powers.sum(-1) <= 10 ** (snr_db / 10) * (1 + 1e-12)).all()
        assert (ratios >= (0.98 if method == "gpi" else 0.995)).all()
        if name == "channels_1_0.3.mat" and key in ("rsma_sca", "rsma_wmmse"):
            assert share == pytest.approx(92.9 if method == "sca" else 93.0, abs=0.5)


@pytest.mark.parametrize(
    ("users", "antennas", "count", "agents_share"),
    [
        (3, 3, 200, 0.97),
        (3, 16, 200, 0.97),
        (4, 2, 200, 0.97),
        (4, 4, 200, 0.98),
        (6, 4, 200, 0.96),
        (8, 8, 30, 0.96),
        (5, 3, 200, 0.96),
    ],
)
def test_the_fast_solver_and_the_pretrained_agent_match_sca_for_more_users(users, antennas, count, agents_share):
    h, snr_db = reference.many_users(2026, count, users, antennas)
    fast, sca, sdma = (
        reference.fair_rate(h, solve(h, snr_db, *how).precoders) for how in (["fast"], ["sca"], ["fast", "sdma"])
    )
    envs, bound = gym.make_vec("RSMA-MultiUser-v0", count, num_users=users, num_antennas=antennas), capacity(h, snr_db)
    actions = rsma_agents.load("RSMA-MultiUser-v0").predict(envs.reset(options={"channels": h, "snr_db": snr_db})[0])[0]
    agent = reference.fair_rate(h, envs.unwrapped.allocation(actions).precoders)
    print(
        f"{users}×{antennas}: fast / SCA {fast.mean() / sca.mean():.5f} on the mean, {(fast / sca).min():.5f} at worst;"
        f" SDMA {sdma.mean():.3f}, RSMA {fast.mean():.3f}, bound {bound.mean():.3f};"
        f" agent / SCA {agent.mean() / sca.mean():.4f}, agent / fast {agent.mean() / fast.mean():.4f}"
    )
    assert fast.mean() >= 0.9999 * sca.mean()
    assert (fast < 0.995 * sca).sum() <= (users > antennas)  # overloaded cells have optima that either can miss
    assert (fast >= 0.97 * sca).all()
    assert agent.mean() >= agents_share * sca.mean()
    assert (np.maximum(fast, sca) <= bound).all()


def every_snr(users, antennas):
    """One channel for each of −20 to 60 dB, scaled to a power budget of 1."""
    snr_db = np.arange(-20, 61, 10)
    return reference.many_users(2027, len(snr_db), users, antennas)[0] * 10 ** (snr_db / 20)[:, None, None]


def test_no_plain_design_beats_the_fast_solver_at_any_size():
    shares = []
    for users in range(2, 17):
        for antennas in range(1, 17):
            h = every_snr(users, antennas)
            rival = reference.ladder_rate(h, solve(h, 0, scheme="multicast").precoders[:, -1])
            shares.append(reference.fair_rate(h, solve(h, 0).precoders) / rival)
    print(f"fast / plain design on {np.size(shares)} channels: {np.min(shares):.5f} at worst")
    assert np.min(shares) >= 0.99


def test_no_other_solver_beats_the_fast_one_at_any_snr():
    shares = []
    for size in (
        (2, 1),
        (3, 1),
        (8, 1),
        (16, 1),
        (2, 2),
        (4, 2),
        (12, 2),
        (3, 3),
        (8, 3),
        (4, 4),
        (6, 4),
        (3, 16),
        (8, 8),
    ):
        h = every_snr(*size)
        rivals = [
            reference.fair_rate(h, solve(h, 0, method, max_iterations=200).precoders) for method in ("sca", "gpi")
        ]
        shares.append(reference.fair_rate(h, solve(h, 0).precoders) / np.max(rivals, axis=0))
    print(f"fast / the better of SCA and GPI on {np.size(shares)} channels: {np.min(shares):.5f} at worst")
    assert np.min(shares) >= 0.99


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_capacity_equals_a_convex_solver_on_many_channels():
    errors, rng = [], np.random.default_rng(0)
    for size in (2, 2), (3, 3), (3, 16), (4, 2), (4, 4), (5, 3):
        for h, snr_db in zip(*reference.many_users(2026, 5, *size), strict=True):
            weights = rng.random(size[0])
            errors.append(capacity(h, snr_db) - reference.dirty_paper(h, snr_db))
            errors.append(capacity(h, snr_db, "sum_rate", weights) - reference.dirty_paper(h, snr_db, weights))
    print(f"capacity - cvxpy: {min(errors):.2g} to {max(errors):.2g} bit/s/Hz")
    assert np.abs(errors).max() <= 1e-4


@needs_data
def test_one_command_gives_the_published_sca_and_wmmse_curves(rsma):
    name, published = "channels_1_0.3.mat", json.loads((DATA / "luo_mao" / "published_rates.json").read_text())
    options = "--axes", "antenna,user,sample", "--snr-db", *published["snr_db"], "--baselines", "sca", "wmmse"
    rsma("eval", "RSMA-PowerSplit-v0", "--channel", DATA / "luo_mao" / name, *options, "--out", "report")
    result = load_result("report/result.json")
    for method in "sca", "wmmse":
        curve = [result.row(method, snr_db)["mean_rate"] for snr_db in published["snr_db"]]
        assert curve == pytest.approx(published[name][f"rsma_{method}"], rel=0.006)
