import numpy as np
import pytest
from scipy import stats

import rsma_env
import rsma_eval
from reference import rayleigh
from rsma_env import Measure
from rsma_eval._report.columns import interval_cell
from rsma_eval._report.figures import curves
from rsma_eval._scoring.counting.intervals import Moments, Ratio
from rsma_eval._scoring.counting.quantiles import Histogram, bin_of
from rsma_eval._scoring.counting.tally import SnrBin, Tally
from rsma_eval._scoring.players.player import Policy


def interval(agents, reference):
    """Of mean(agents) / mean(reference), from (episodes, seeds) and (episodes,)."""
    pick = np.eye(agents.shape[1] + 1)
    moments = Moments([Ratio(pick[:-1], pick[-1])])
    for chunk in np.array_split(np.column_stack([agents, reference]), 3):
        moments.add(chunk)
    return moments.estimate(0)


def test_a_plain_mean_gets_students_interval_stretched_towards_its_tail():
    values = np.random.default_rng(0).exponential(size=12)
    _, low, high = interval(values[:, None], np.ones(12))
    student = stats.ttest_1samp(values, 0).confidence_interval()
    assert low == pytest.approx(student.low)
    assert high > student.high + 0.1 * stats.sem(values)


@pytest.mark.parametrize("loss", [1.0, 1e-7])
def test_streamed_moments_match_the_residuals_even_for_a_tiny_loss(loss):
    rng = np.random.default_rng(3)
    best = np.sort(rng.uniform(1, 8, 900))
    agent = best - loss * rng.exponential(size=900)
    moments = Moments([Ratio(np.array([[1.0, 0.0]]), np.array([0.0, 1.0]))])
    for chunk in np.split(np.column_stack([agent, best]), [0, 1, 300]):
        moments.add(chunk)
    residuals = (agent - agent.sum() / best.sum() * best) / best.mean()
    expected = stats.sem(residuals) ** 2, stats.skew(residuals) / 30, 900
    assert moments.spreads(0)[0] == pytest.approx(expected, rel=1e-5, abs=0)


def test_negative_totals_mirror_the_interval():
    rng = np.random.default_rng(4)
    agents, reference = rng.exponential(size=(50, 3)), rng.uniform(1, 2, 50)
    value, low, high = interval(agents, reference)
    assert interval(-agents, -reference) == pytest.approx((value, low, high))
    assert interval(-agents, reference) == pytest.approx((-value, -high, -low))
    assert interval(agents, -reference) == pytest.approx((-value, -high, -low))


def tally_of(losses):
    """Of an agent that loses (episodes, seeds) to a rate of 5."""
    size, seeds = losses.shape
    policies = [Policy("best", "reference", [None], "best"), Policy("mine", "agent", [None] * seeds)]
    tally = Tally(
        [*policies, Policy("constant", "baseline", [None], "constant")],
        [SnrBin(0, 0)],
        Measure("rate", "bit/s/Hz"),
    )
    tally.add_slots(np.column_stack([np.full(size, 5.0), 5 - losses, np.ones(size)]), np.zeros(size), np.full(size, ""))
    tally.end_episodes()
    return tally


def test_a_heavy_tailed_loss_is_covered():
    losses = np.random.default_rng(5).lognormal(-6, 1.5, (3000, 400, 1))
    truth = 1 - np.exp(-6 + 1.5**2 / 2) / 5
    intervals = [interval(5 - sample, np.full(400, 5.0)) for sample in losses]
    assert 0.94 <= np.mean([low <= truth <= high for _, low, high in intervals]) <= 0.98


EVEN = np.linspace(0, 0.1, 400)[:, None]


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        (EVEN, []),
        (EVEN + np.linspace(0, 0.1, 10), []),
        (EVEN + np.linspace(0, 1e-6, 3), []),
        (EVEN[:399], ["fewer than 400 episodes"]),
        (EVEN[:1], ["fewer than 400 episodes"]),
        (np.vstack([EVEN, [4.0]]), ["most of the variance of mine"]),
        (EVEN + np.linspace(0, 0.1, 3), ["3 seeds of mine are too few"]),
        (EVEN + np.eye(12)[0], ["12 seeds of mine are skewed"]),
    ],
)
def test_cautions_name_their_cause(losses, words):
    for caution, expected in zip(tally_of(losses).cautions(), words, strict=True):
        assert expected in caution


@pytest.mark.parametrize(
    ("low", "high", "cell"),
    [(0.875, 1.03125, "1.00 +0.04/-0.13"), (0.875, 1.125, "1.00 ±0.13"), (0.875, 1.11, "1.00 ±0.13"), (1, 1, "1")],
)
def test_a_cell_never_hides_the_longer_margin(low, high, cell):
    assert interval_cell({"x": 1.0, "x_low": low, "x_high": high}, "x", 1.0, 2) == cell


def test_error_bars_span_the_intervals():
    result = rsma_eval.evaluate(episodes=300, snr_points=[10])
    rows = [row for row in result.rows if row["group"] == "snr"]
    constant = next(policy["name"] for policy in result.policies if policy["key"] == "constant")
    row = next(row for row in rows if row["policy"] == constant)
    ((bar,),) = (lines.get_segments() for lines in curves.value_against_snr(result).axes[1].containers[1][2])
    assert row["ratio"] - row["ratio_low"] > 1.01 * (row["ratio_high"] - row["ratio"])
    assert bar[:, 1] == pytest.approx([100 * row["ratio_low"], 100 * row["ratio_high"]])


SEED_LUCK = stats.norm.ppf(np.linspace(0.01, 0.99, 50))


def coverage(t, skill=1.0, seeds=1, slots=1):
    """Of 2,000 intervals on 400 episodes. Each seed has its own t and skill, and an episode's slots share an SNR."""
    rng, size, covered = np.random.default_rng(1), 20_000, 0
    h, snr_db = rayleigh(0, size * slots).reshape(size, slots, 2, 2), rng.uniform(0, 30, (size, 1))
    best = rsma_env.oracle(h, snr_db).mmf_rate.sum(1)
    agents = skill * np.column_stack([rsma_env.mmf_rate(h, one, snr_db).sum(1) for one in np.atleast_1d(t)])
    truth = agents.mean() / best.mean()
    for _ in range(2000):
        rows = rng.integers(size, size=400)
        _, low, high = interval(agents[np.ix_(rows, rng.integers(agents.shape[1], size=seeds))], best[rows])
        covered += low <= truth <= high
    print(f"coverage {covered / 2000:.3f}")
    return covered / 2000


@pytest.mark.parametrize(
    "case",
    [{}, {"slots": 8}, {"seeds": 5, "skill": 1 + 0.05 * SEED_LUCK}, {"seeds": 5, "skill": 1 + 0.005 * SEED_LUCK}],
)
def test_intervals_cover_the_truth_95_percent_of_the_time(case):
    assert 0.94 <= coverage(0.25, **case) <= 0.98


def test_five_very_skewed_seeds_cover_less_as_the_docs_warn():
    assert 0.89 <= coverage(0.25 + 0.1 * SEED_LUCK, seeds=5) <= 0.94


def test_what_cannot_be_estimated_is_none():
    assert interval(np.ones((1, 1)), np.full(1, 2.0)) == (0.5, None, None)
    assert interval(np.zeros((5, 1)), np.zeros(5)) == (None, None, None)


@pytest.mark.parametrize("count", [1, 7, 50_000])
def test_streamed_quantiles_match_numpy(count):
    values, histogram = np.random.default_rng(2).lognormal(-4, 2, count) - 1e-3, Histogram()
    for chunk in np.array_split(values, 4):
        histogram.add(bin_of(chunk))
    levels = [0, 0.01, 0.5, 0.9, 0.99, 1]
    np.testing.assert_allclose(histogram.quantiles(levels), np.quantile(values, levels), rtol=5e-4, atol=1e-9)
