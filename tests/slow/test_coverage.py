"""How often the pretrained agents' intervals hold the truth, which is the score on a large pool of episodes."""

import numpy as np
import pytest

import rsma_agents
import rsma_env
import rsma_eval
from rsma_eval._scoring.counting.intervals import Moments, Ratio, with_upsets
from rsma_eval._scoring.counting.tally import Tally

pytestmark = pytest.mark.slow

POOL, POOL_SEED = 400_000, 202  # the method's constants were chosen on seed 101
TRIALS = {400: 10_000, 2_000: 6_000, 10_000: 3_000, 100_000: 1_000}
OWN, BEST, CONSTANT, SLOTS = np.eye(4)
RATIOS = {
    "mean_rate": Ratio(OWN[None], SLOTS),
    "ratio": Ratio(OWN[None], BEST),
    "gap_closed": Ratio((OWN - CONSTANT)[None], BEST - CONSTANT),
    "regret": Ratio((BEST - OWN)[None], SLOTS),
}


def pool_of(env_id, monkeypatch):
    batches, add_slots = [], Tally.add_slots

    def record(tally, rates, *others):
        batches.append(rates)
        add_slots(tally, rates, *others)

    monkeypatch.setattr(Tally, "add_slots", record)
    result = rsma_eval.evaluate(env_id, episodes=POOL, seed=POOL_SEED)
    agent = [policy["kind"] for policy in result.policies].index("agent")
    constant = [policy["key"] for policy in result.policies].index("constant")
    pool = np.column_stack([np.concatenate(batches)[:, [agent, 0, constant]], np.ones(POOL)])
    return pool, np.array([result.row(result.policies[agent]["name"])[name] for name in RATIOS])


def measure(pool, truth, episodes):
    """For each ratio, the coverage, that of the plain normal interval, and the median width in units of its width."""
    pool, rng, trials = np.ascontiguousarray(pool), np.random.default_rng(episodes), []
    for _ in range(TRIALS[episodes]):
        moments = Moments(list(RATIOS.values()))
        moments.add(pool.take(rng.integers(len(pool), size=episodes), axis=0))
        trials.append([(*moments.estimate(i), moments.spreads(i)[0].variance) for i in range(len(RATIOS))])
    value, low, high, variance = np.moveaxis(trials, -1, 0)
    plain = 1.96 * np.sqrt(variance)
    covered = (low <= truth) & (truth <= high)
    return covered.mean(0), (abs(value - truth) <= plain).mean(0), np.median((high - low) / (2 * plain), axis=0)


@pytest.mark.parametrize("task", ["PowerSplit", "ImperfectCSIT", "Beamforming"])
def test_the_pretrained_agents_intervals_cover_the_truth(task, monkeypatch):
    pool, truth = pool_of(f"RSMA-{task}-v0", monkeypatch)
    measured = {episodes: measure(pool, truth, episodes) for episodes in TRIALS}
    for episodes, (coverage, plain, width) in measured.items():
        print(task, episodes, "coverage", coverage.round(3), "plain", plain.round(3), "width", width.round(2))
    for episodes, (coverage, _, width) in measured.items():
        assert coverage.min() >= 0.94 - 2 * np.sqrt(0.94 * 0.06 / TRIALS[episodes])  # the trials' own error
        assert width.max() < (3.2 if task == "PowerSplit" else 1.5)
    assert task == "PowerSplit" or measured[100_000][2].max() < 1.2  # it errs less than one unseen failure would add


@pytest.mark.parametrize("key", ["paper", "constant"])
def test_a_tie_with_a_simple_rule_is_seldom_called_a_win_or_a_loss(key):
    """The pretrained agent against a rule whose values are shifted to the agent's mean."""
    agent = rsma_agents.load("RSMA-PowerSplit-v0")
    task = rsma_env.make_task(agent.env_id, **agent.env_keywords)
    rng = np.random.default_rng(303)  # the allowance was chosen on seed 202
    slots = task.begin(rng, POOL)
    rule = rsma_env.best_constant(task, rng) if key == "constant" else task.all_references[key]
    actions, _ = agent.predict(task.observe(slots), deterministic=True)
    own = task.value(slots, task.from_agent(actions, POOL))
    theirs = task.value(slots, rule.act(slots))
    best = task.value(slots, task.all_references["oracle"].act(slots))
    random_regrets = best - task.value(slots, task.random_actions(rng, POOL))
    pool = np.column_stack([own, theirs + (own - theirs).mean(), np.ones(POOL)])

    for episodes in 30, 100, 400, 2000:
        ends = []
        for _ in range(2000):
            rows = rng.integers(POOL, size=episodes)
            moments = Moments([Ratio(np.array([[1.0, -1.0, 0.0]]), np.array([0.0, 0.0, 1.0]))])
            moments.add(pool[rows])
            ends.append(with_upsets(moments.estimate(0), random_regrets[rows].mean(), episodes)[1:])
        low, high = np.transpose(ends)
        print(key, episodes, f"beats {np.mean(low > 0):.2%}, below {np.mean(high < 0):.2%}")
        assert max(np.mean(low > 0), np.mean(high < 0)) < 0.035  # 2.5%, and the trials' own error
