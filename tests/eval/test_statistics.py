import numpy as np
import pytest
from scipy import stats

import rsma_env
from reference import rayleigh
from rsma_eval._scoring.intervals import Moments
from rsma_eval._scoring.quantiles import Histogram, bin_of


def interval(agents, reference):
    """Of mean(agents) / mean(reference), from (episodes, seeds) and (episodes,)."""
    moments, pick = Moments(agents.shape[1] + 1), np.eye(agents.shape[1] + 1)
    for chunk in np.array_split(np.column_stack([agents, reference]), 3):
        moments.add(chunk)
    return moments.ratio(pick[:-1], pick[-1])


def test_a_plain_mean_gets_students_interval():
    values = np.random.default_rng(0).exponential(size=12)
    assert interval(values[:, None], np.ones(12))[1:] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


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
    assert 0.935 <= coverage(0.25, **case) <= 0.965


def test_five_very_skewed_seeds_cover_less_as_the_docs_warn():
    assert 0.84 <= coverage(0.25 + 0.1 * SEED_LUCK, seeds=5) <= 0.89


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
