import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from reference import DATA, needs_data, rayleigh
from rsma_env import InputError, allocate, mmf_rate, oracle

FIELDS = ("t", "mmf_rate", "user_rates", "private_rates", "common_rate", "common_shares", "powers", "precoders")


@pytest.mark.parametrize(
    ("h", "snr_db", "at_half", "t", "rate", "strategy"),
    [
        ([[1, 0], [0.5, 0.1]], 20, 2.67088811, 0.389419, 2.69211205, "rsma"),
        ([[1, 0], [0.5, 0.05]], 30, 4.64991661, 0.299, 4.72891710, "rsma"),
        ([[1, 0], [0.5, 0.5]], 20, 4.31603173, 0.689533, 4.36369711, "rsma"),
        ([[1, 1j], [0.5, -0.2 + 0.1j]], 10, 1.24023643, 0.290132, 1.55297232, "noma"),
        ([[1, 0], [0, 1]], 10, 2.19615871, 1, 2.58496250, "sdma"),
        ([[1, 0], [0, 0.5]], 10, 0.90689060, 0.111111, 1.07800251, "noma"),
    ],
)
def test_reference_values(h, snr_db, at_half, t, rate, strategy):
    best = oracle(h, snr_db)
    assert mmf_rate(h, 0.5, snr_db) == pytest.approx(at_half, abs=1e-8)
    assert best.t == pytest.approx(t, abs=1e-6)
    assert best.mmf_rate == pytest.approx(rate, abs=1e-8)
    assert best.strategy == strategy


def test_the_seventh_candidate_beats_the_papers_six():
    h = [[1, 0], [0.5, 0.1]]
    assert oracle(h, 20, rule="paper").mmf_rate == pytest.approx(2.443609, abs=1e-6)
    assert oracle(h, 20).powers[1] == 0
    assert oracle(h, 20).common_shares[0] > 0.5


@pytest.mark.parametrize("antennas", [1, 2, 3, 8, 64])
def test_oracle_equals_a_search_over_explicit_precoders(antennas):
    rng = np.random.default_rng(antennas)
    for h in rayleigh(antennas, 60, antennas) * 10 ** rng.uniform(-1, 0, (60, 2, 1)):
        snr_db = rng.uniform(-30, 60)
        found = reference.search_t(lambda t: reference.fair_rate(h, reference.split_precoders(h, t, snr_db)))  # noqa: B023
        assert oracle(h, snr_db).mmf_rate == pytest.approx(found, abs=1e-9)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    antennas=st.integers(1, 64),
    snr_db=st.floats(-30, 60),
    spread=st.floats(-9, 1),
    weak=st.floats(-3, 0),
    rule=st.sampled_from(["exact", "paper"]),
)
def test_no_t_is_above_the_oracle(seed, antennas, snr_db, spread, weak, rule):
    h = rayleigh(seed, 8, antennas)
    h[:, 1] = (h[:, 0] + h[:, 1] * 10**spread) / (1 + 10**spread) * 10**weak
    t = np.concatenate([np.linspace(0, 1, 501), np.logspace(-9, 0, 200)])
    rates = mmf_rate(h[:, None], t, snr_db, rule)
    assert (rates.max(1) <= oracle(h, snr_db, rule).mmf_rate * (1 + 1e-12)).all()


@pytest.mark.parametrize("rule", ["exact", "paper"])
@pytest.mark.parametrize("antennas", [1, 2, 5])
def test_an_allocation_agrees_with_its_own_precoders(antennas, rule):
    h, t = rayleigh(1, 300, antennas), np.linspace(0, 1, 300)
    result = allocate(h, t, 15, rule)
    private, common = reference.stream_rates(h, result.precoders)
    np.testing.assert_allclose(result.private_rates, private, atol=1e-10)
    np.testing.assert_allclose(result.common_rate, common, atol=1e-10)
    np.testing.assert_allclose(result.common_shares.sum(-1), common, atol=1e-10)
    np.testing.assert_allclose(result.user_rates.min(-1), result.mmf_rate, atol=1e-10)
    assert (result.common_shares >= 0).all()
    expected = [reference.split_precoders(pair, split, 15) for pair, split in zip(h, t, strict=True)]
    np.testing.assert_allclose(result.powers, np.linalg.norm(expected, axis=-1) ** 2, atol=1e-8)


def test_results_follow_the_callers_user_order():
    h = rayleigh(2, 100, 3)
    given_order, swapped = oracle(h, 12), oracle(h[:, ::-1], 12)
    np.testing.assert_allclose(swapped.private_rates, given_order.private_rates[:, ::-1], atol=1e-12)
    np.testing.assert_allclose(swapped.common_shares, given_order.common_shares[:, ::-1], atol=1e-12)
    np.testing.assert_allclose(swapped.precoders, given_order.precoders[:, [1, 0, 2]], atol=1e-7)
    assert list(swapped.strategy) == list(given_order.strategy)


@pytest.mark.parametrize("rule", ["exact", "paper"])
@pytest.mark.parametrize("h", [[[1, 2j], [0.3j, -0.6]], [[2], [0.5j]], [[1, 1], [1, 1]]])
def test_collinear_channels_multicast(h, rule):
    best = oracle(h, 20, rule)
    assert (best.t, best.strategy) == (0, "multicast")
    assert best.mmf_rate == pytest.approx(np.log2(1 + 100 * np.linalg.norm(h[1]) ** 2) / 2)
    half = allocate(h, 0.5, 20, rule)
    np.testing.assert_allclose(reference.stream_rates(np.array(h), half.precoders)[0], 0, atol=1e-20)


@pytest.mark.parametrize("offset", [1e-4, 1e-7, 1e-10])
def test_nearly_collinear_channels_stay_accurate(offset):
    h, snr_db = [[1, 0], [0.5, 0.5 * offset]], -20 * np.log10(offset)
    assert allocate(h, 1, snr_db).private_rates[0] == pytest.approx(np.log2(1 + 1 / (1 + offset**2)), rel=1e-9)
    assert oracle(h, 30).mmf_rate >= mmf_rate(h, 0, 30)


@pytest.mark.parametrize("h", [[[1, 1j], [0, 0]], [[0, 0], [1, 2]], [[0, 0], [0, 0]], [[0], [1]]])
@pytest.mark.parametrize("rule", ["exact", "paper"])
def test_an_all_zero_user_has_rate_zero(h, rule):
    for result in oracle(h, 20, rule), allocate(h, [0, 0.4, 1], 20, rule):
        assert np.all(result.mmf_rate == 0)
        assert all(np.isfinite(getattr(result, field)).all() for field in FIELDS)
        assert np.all(result.powers.sum(-1) <= 100 + 1e-9)


def test_only_the_received_snr_matters():
    h = rayleigh(3, 200)
    np.testing.assert_allclose(oracle(h * 1e-6, 140).mmf_rate, oracle(h, 20).mmf_rate, rtol=1e-12)


def test_arguments_broadcast():
    h, t, snr_db = rayleigh(4, 3), np.array([0.2, 0.7]), np.array([0, 10, 20, 30])
    result = allocate(h[:, None, None], t[:, None], snr_db)
    assert result.precoders.shape == (3, 2, 4, 3, 2)
    assert result.mmf_rate[2, 1, 3] == mmf_rate(h[2], 0.7, 30)
    assert oracle(h[:0], 10).strategy.shape == (0,)


def test_lazy_fields_ignore_later_changes_to_the_input_and_survive_pickling():
    h = rayleigh(5, 4)
    result, expected = oracle(h, 10), oracle(h.copy(), 10).precoders
    h[:] = 0
    result.t[:] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).precoders, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, np.nan], [1, 1]], 0.5, 10), r"finite, got \(nan\+0j\) at index \(0, 1\)"),
        (([[1, 1], [np.inf, 1]], 0.5, 10), "finite"),
        ((np.ones((3, 2)), 0.5, 10), r"2 users.*\(3, 2\)"),
        ((np.ones((2, 1025)), 0.5, 10), "1,024, got 1025"),
        ((np.eye(2), 1.5, 10), "t must be finite and from 0 to 1, got 1.5"),
        ((np.eye(2), np.nan, 10), "got nan"),
        ((np.eye(2), 0.5, 1000), "snr_db"),
        ((np.eye(2), "0.5", 10), "real numbers"),
        ((np.eye(2) * 1e30, 0.5, 10), "received SNR"),
        ((np.ones((3, 2, 2)), [0.1, 0.2], 10), "broadcast"),
        ((np.eye(2), np.zeros((20_000, 1)), np.zeros(20_000)), "results of one call"),
        ((np.eye(2), 0.5, 10, "papr"), "Did you mean 'paper'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mmf_rate(*arguments)


@needs_data
@pytest.mark.parametrize("name", ["channels_1_1.mat", "channels_1_0.3.mat"])
def test_the_paper_rule_gives_the_published_means(name):
    published = json.loads((DATA / "luo_mao" / "published_rates.json").read_text())
    rates = oracle(reference.published_channels(name)[:, None], published["snr_db"], rule="paper").mmf_rate
    np.testing.assert_allclose(rates.mean(0), published[name]["closed_form"], atol=1e-4, rtol=0)
