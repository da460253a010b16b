from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.optimize

import reference
from reference import DATA, many_users, needs_data, rayleigh
from rsma_env import InputError, capacity, score, solve
from rsma_env._kernels import jit
from rsma_env._kernels.multi_user.search import _is_beyond_fair_sdma


def best_shares(private, common, weights, minima):
    """By linear programming. Without weights, the max-min rate."""
    users = len(private)
    if weights is None:
        rows = np.block([[-np.eye(users), np.ones((users, 1))], [np.ones(users), 0]])
        return -scipy.optimize.linprog(-np.eye(users + 1)[-1], rows, [*private, common]).fun
    found = scipy.optimize.linprog(-weights, [*-np.eye(users), np.ones(users)], [*private - minima, common])
    return weights @ private - found.fun if found.success else None


def test_score_shares_the_common_rate_as_a_linear_program_would():
    rng, h, precoders = np.random.default_rng(0), rayleigh(0, 40, 3, 4), rayleigh(1, 40, 3, 5)
    precoders[:, -1] *= 5
    weights, minima = rng.random((40, 4)), 0.5 * rng.random((40, 4))
    fair, weighted = score(h, precoders), score(h, precoders, "sum_rate", weights, minima)
    for i, (private, common) in enumerate(zip(*reference.stream_rates(h, precoders), strict=True)):
        assert fair.value[i] == pytest.approx(best_shares(private, common, None, None))
        best = best_shares(private, common, weights[i], minima[i])
        assert (best is None) == (weighted.shortfall[i] > 0)
        assert best is None or weighted.value[i] == pytest.approx(best)
    assert 0 < np.count_nonzero(weighted.shortfall) < 40
    np.testing.assert_allclose(weighted.value, (weights * weighted.user_rates).sum(-1))
    np.testing.assert_allclose(weighted.common_shares.sum(-1), weighted.common_rate)
    np.testing.assert_allclose(weighted.shortfall, np.maximum(minima - weighted.user_rates, 0).sum(-1), atol=1e-12)
    np.testing.assert_array_equal(weighted.mmf_rate, weighted.user_rates.min(-1))


@pytest.mark.parametrize("size", [(3, 3), (3, 16), (4, 2), (5, 4)])
def test_max_min_is_between_sca_and_the_bound(size):
    h, snr_db = many_users(0, 3, *size)
    found = solve(h, snr_db)
    np.testing.assert_allclose(found.value, reference.fair_rate(h, found.precoders), rtol=1e-9)
    assert (found.powers.sum(-1) <= 10 ** (snr_db / 10) * (1 + 1e-9)).all()
    assert (found.value >= 0.999 * solve(h, snr_db, "sca").value).all()
    assert (found.value <= capacity(h, snr_db)).all()
    assert found.converged.all()


@pytest.mark.parametrize("method", ["sca", "wmmse"])
@pytest.mark.parametrize(("scheme", "users"), [("rsma", 3), ("sdma", 3), ("multicast", 3), ("noma", 2)])
def test_the_convex_methods_agree_on_a_weighted_sum_with_minima(method, scheme, users):
    h, weights, minima = rayleigh(1, 2, 4, users), np.array([1, 0.5, 0.2])[:users], np.array([0, 0.3, 0.6])[:users]
    fast, slow = (solve(h, 8, one, scheme, "sum_rate", weights, minima) for one in ("fast", method))
    for found in fast, slow:
        assert (found.user_rates >= minima - 1e-9).all()
        np.testing.assert_allclose(found.value, found.user_rates @ weights)
        if scheme != "noma":
            np.testing.assert_allclose(found.value, reference.sum_rate(h, found.precoders, weights, minima)[0])
    assert (fast.value >= slow.value * (1 - 1e-5)).all()
    assert (slow.value >= 0.97 * fast.value).all()


@pytest.mark.parametrize("objective", ["max_min", "sum_rate"])
def test_rsma_is_never_below_a_simpler_scheme(objective):
    h, snr_db = many_users(1, 100, 4, 3)
    best, sdma, multicast = (solve(h, snr_db, "fast", one, objective) for one in ("rsma", "sdma", "multicast"))
    assert not sdma.powers[:, -1].any()
    assert not multicast.powers[:, :-1].any()
    assert (best.value >= np.maximum(sdma.value, multicast.value) * (1 - 1e-9)).all()
    assert (best.value <= capacity(h, snr_db, objective)).all()


@pytest.mark.parametrize("users", [3, 12, 16])
def test_one_antenna_reaches_the_design_that_serves_the_strongest_privately(users):
    h, _ = many_users(11, 270, users, 1)
    h *= 10 ** (np.resize(np.arange(-20, 61, 10), len(h)) / 20)[:, None, None]
    found = reference.fair_rate(h, solve(h, 0).precoders)
    assert (found >= 0.99 * reference.one_antenna_rate(np.abs(h[..., 0]) ** 2)).all()


def test_orthogonal_users_get_water_filling_and_the_bound():
    gains = np.array([1.0, 0.5, 0.01])
    h, level = np.eye(3, 5) * np.sqrt(gains)[:, None], (10 + 1 + 2) / 2
    assert solve(h, 10, objective="sum_rate").value == pytest.approx(np.log2(level * gains[:2]).sum(), rel=1e-5)
    assert capacity(h, 10, "sum_rate") == pytest.approx(np.log2(level * gains[:2]).sum(), rel=1e-7)
    assert capacity(h, 10) == pytest.approx(np.log2(1 + 10 / (1 / gains).sum()), rel=1e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("size", [(2, 1), (3, 2), (3, 5)])
def test_capacity_equals_a_convex_solver(size):
    (h,), (snr_db,), weights = *many_users(2, 1, *size), np.array([0.3, 1.0, 0.6])[: size[0]]
    assert capacity(h, snr_db) == pytest.approx(reference.dirty_paper(h, snr_db), rel=1e-5)
    assert capacity(h, snr_db, "sum_rate", weights) == pytest.approx(
        reference.dirty_paper(h, snr_db, weights), rel=1e-5
    )


@pytest.mark.parametrize("goal", [{}, {"objective": "sum_rate"}, {"objective": "sum_rate", "min_rates": 0.1}])
@pytest.mark.parametrize("antennas", [1, 3, 6])
def test_degenerate_channels_stay_finite_and_within_the_budget(goal, antennas):
    h = rayleigh(3, 5, antennas, 4)
    h[0, 1], h[1, 2], h[2, 0], h[3], h[4] = 0, h[1, 0], h[2, 0] * 1e-3, 0, h[4, 0]
    snr_db = np.array([-20, 20, 60])[:, None]
    found = solve(h, snr_db, **goal)
    assert np.isfinite(found.precoders).all()
    assert (found.powers.sum(-1) <= 10 ** (snr_db / 10) * (1 + 1e-9)).all()
    assert (found.value <= capacity(h, snr_db, goal.get("objective", "max_min")) + 1e-12).all()
    assert (found.value[:, [1, 2, 4]] > 0).all()


@pytest.mark.parametrize("method", ["fast", "sca"])
def test_minima_that_cannot_be_met_are_reported_with_the_least_shortfall(method):
    found = solve(np.eye(3), 10, method, objective="sum_rate", min_rates=[[3, 3, 3], [1, 1, 3]])
    np.testing.assert_allclose(found.shortfall, [9 - 3 * np.log2(1 + 10 / 3), 0], atol=2e-3)
    assert found.status[0].startswith("minimum rates not met")
    assert found.converged.tolist() == [False, True]


def spoilt(room):
    for part in room:
        if isinstance(part, tuple):
            spoilt(part)
        else:
            part.fill(np.nan if part.dtype.kind in "fc" else 1)
    return room


@pytest.mark.parametrize("objective", ["max_min", "energy_efficiency"])
@pytest.mark.parametrize("scheme", ["rsma", "sdma", "multicast"])
def test_nothing_that_an_earlier_call_left_in_the_kept_arrays_is_read(scheme, objective, monkeypatch):
    h, snr_db = many_users(0, 8, 4, 2)
    expected = solve(h, snr_db, "fast", scheme, objective).precoders
    bound = capacity(h, snr_db, objective)
    monkeypatch.setattr(jit, "_kept_room", lambda thread, new_room, sizes: spoilt(new_room(*sizes)))
    np.testing.assert_array_equal(solve(h, snr_db, "fast", scheme, objective).precoders, expected)
    np.testing.assert_array_equal(capacity(h, snr_db, objective), bound)


@pytest.mark.parametrize("size", [(3, 2), (4, 3)])
def test_sdma_is_ruled_out_only_above_its_optimum(size):
    h, snr_db = many_users(3, 20, *size)
    is_beyond = partial(_is_beyond_fair_sdma, powers=np.empty(size[0]), block=np.empty((size[1], size[1]), complex))
    pairs = list(zip(solve(h, snr_db, scheme="sdma").value, h * 10 ** (snr_db[:, None, None] / 20), strict=True))
    assert not any(is_beyond(0.9999 * rate, channel) for rate, channel in pairs)
    assert all(is_beyond(1.1 * rate, channel) for rate, channel in pairs)


def test_results_depend_on_neither_threads_nor_neighbours(monkeypatch):
    h, snr_db = many_users(3, 64, 3, 2)
    monkeypatch.setenv("RSMA_THREADS", "2")
    together = solve(h, snr_db).precoders
    np.testing.assert_array_equal(together[40], solve(h[40], snr_db[40]).precoders)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(np.eye(3), 0, objective="sum_rate", weights=[1, -1, 1]), "weights"),
        (lambda: solve(np.eye(3), 0, objective="sum_rate", weights=[1, 1]), "3 users"),
        (lambda: solve(np.eye(3), 0, objective="sum_rate", weights=[0, 0, 0]), "not be 0"),
        (lambda: solve(np.eye(2), 0, min_rates=1), "belong to the objective 'sum_rate'"),
        (lambda: solve(np.eye(3), 0, "gpi", objective="sum_rate"), "objective for 'gpi'"),
        (lambda: capacity(np.eye(17), 0), "number of users"),
        (lambda: score(np.eye(3), np.eye(3)), "common stream last"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@needs_data
def test_the_published_sum_rate_optima_are_reached():
    published = scipy.io.loadmat(DATA / "sum_rate" / "rsma22_test.mat")
    h, optima = published["channel_bs_user_complex"].transpose(2, 1, 0), published["sumrate"].ravel()
    values = reference.sum_rate(h, solve(h, 20, objective="sum_rate").precoders)[0]
    print(f"mean {values.mean() / optima.mean():.6f}, worst {(values / optima).min():.6f}")
    assert values.mean() >= 0.9999 * optima.mean()
    assert (values >= 0.995 * optima).all()


@needs_data
def test_the_published_weighted_sums_are_passed_with_every_minimum_met():
    data = dict(np.load(DATA / "sum_rate" / "weighted_sum_qos.npz"))
    h, weights, minima = data["channels"] / np.sqrt(data["noise"]), data["weights"], data["min_rates"]
    found = solve(h, 10 * np.log10(data["power"]), objective="sum_rate", weights=weights, min_rates=minima)
    values, shortfalls = reference.sum_rate(h, found.precoders, weights, minima)
    print(f"mean {values.mean() / data['published'].mean():.6f}, largest shortfall {shortfalls.max():.3g}")
    assert values.mean() >= 1.005 * data["published"].mean()
    assert shortfalls.max() <= 1e-6
    assert (found.powers.sum(-1) <= data["power"] * (1 + 1e-9)).all()
