import time

import numpy as np
import pytest

import rsma_agents
import rsma_eval
import uplink_reference as plain
from reference import many_users
from rsma_env import uplink_oracle
from rsma_eval._bench import uplink as bench
from rsma_eval._bench.measure import threads

pytestmark = pytest.mark.slow
UPLINK = "RSMA-Uplink-v0"


def cases(seed, count, users, antennas):
    """As many of the default distribution as of the hard ones."""
    both = many_users(seed, count, users, antennas), plain.hard_cases(seed, count, users, antennas)
    return (np.concatenate(parts) for parts in zip(*both, strict=True))


@pytest.mark.parametrize("users", range(2, 9))
def test_the_oracle_attains_the_bound_on_every_channel(users):
    ratios = []
    for antennas in range(1, 9):
        h, snr_db = cases(2027, 250, users, antennas)
        best = uplink_oracle(h, snr_db)
        bound = plain.bound(h, snr_db)
        rates = plain.rates(h, best.powers, best.order).min(1)
        assert not rates[bound == 0].any()
        assert (best.powers.sum(2) <= 10 ** (snr_db[:, None] / 10) * (1 + 1e-14)).all()
        ratios.extend(rates[bound > 0] / bound[bound > 0])
    print(f"{users} users: rate / bound - 1 lies from {min(ratios) - 1:.1e} to {max(ratios) - 1:.1e}")
    assert 0.9999 <= min(ratios) <= max(ratios) <= 1 + 1e-11


@pytest.mark.parametrize("antennas", [1, 2, 4, 8])
def test_the_closed_form_meets_a_fine_search(antennas):
    h, snr_db = cases(2027, 250, 2, antennas)
    error = np.abs(uplink_oracle(h, snr_db).mmf_rate - plain.best_split_rate(h, snr_db)).max()
    print(f"2×{antennas}: off by at most {error:.1e}")
    assert error <= 1e-9


def test_the_pretrained_agent_nears_the_bound():
    result = rsma_eval.evaluate(UPLINK)
    print(result)
    assert result.row("gradient")["ratio"] >= 0.995


@pytest.mark.parametrize(
    ("keywords", "least", "seconds"), [({"action": "split", "num_users": 2}, 0.998, 120), ({}, 0.94, 400)], ids=str
)
def test_the_ppo_recipes(keywords, least, seconds, tmp_path):
    started = time.process_time()
    agent = rsma_agents.train(tmp_path / "run", UPLINK, **keywords)
    spent = time.process_time() - started
    result = rsma_eval.evaluate(agent)
    print(f"{spent:.0f} s\n{result}")
    assert result.row("PPO")["ratio"] >= least
    assert spent < seconds


def test_a_decision_is_cheap():
    with threads(1):
        decision, _ = bench.env()
    print(f"{decision.ratio:.1f} times the drawing")
    assert decision.met
