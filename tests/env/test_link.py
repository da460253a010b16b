import dataclasses

import numpy as np
import pytest

import link_reference
import reference
from rsma_env import InputError, Link, capacity, score, solve

LINKS = [
    {},
    {"sic_error": 0.05},
    {"blocklength": 150, "error_probability": 1e-7},
    {"sic_error": 1, "blocklength": 500, "power_budget_w": 10, "circuit_power_w": 0.3, "amplifier_efficiency": 0.6},
]
GOALS = [
    {"objective": "max_min"},
    {"objective": "sum_rate", "weights": [1, 3, 2], "min_rates": [0.3, 0, 0.1]},
    {"objective": "energy_efficiency"},
    {"objective": "energy_efficiency", "weights": [1, 3, 2], "min_rates": 0.2},
]


def recomputed(h, precoders, snr_db, goal, link):
    terms = np.array(goal.get("weights", 1.0)), np.array(goal.get("min_rates", 0.0))
    return link_reference.value(h, precoders, snr_db, goal["objective"], link, *terms)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("goal", GOALS)
def test_score_equals_the_formulas(link, goal):
    h, snr_db = reference.many_users(0, 200, 3, 2)
    precoders = reference.rayleigh(1, 200, 2, 4) * 10 ** (snr_db[:, None, None] / 20) / 4
    scored = score(h, precoders, **goal, snr_db=snr_db, link=Link(**link))
    value, shortfall = recomputed(h, precoders, snr_db, goal, link)
    private, common = link_reference.stream_rates(h, precoders, link)
    np.testing.assert_allclose(scored.value, value, atol=1e-10)
    np.testing.assert_allclose(scored.shortfall, shortfall, atol=1e-10)
    np.testing.assert_allclose(scored.user_rates.sum(1), private.sum(1) + common, atol=1e-10)
    np.testing.assert_allclose(scored.spent * 10 ** (snr_db / 10), (np.abs(precoders) ** 2).sum((1, 2)))


def test_a_short_packet_has_the_rate_worked_out_by_hand():
    # At an SINR of 3, √V is √15/4, and Q⁻¹(0.001) is 3.0902.
    sent = score([[1.0]], [[3**0.5], [0.0]], link=Link(blocklength=100, error_probability=1e-3))
    assert sent.value == pytest.approx(2 - 15**0.5 / 40 * 3.0902 * 1.442695, abs=1e-4)


@pytest.mark.parametrize("link", LINKS[1:])
@pytest.mark.parametrize("goal", GOALS)
def test_the_solver_knows_the_link_and_keeps_below_the_bound(link, goal):
    h, snr_db = reference.many_users(1, 24, 3, 2)
    found = {one: solve(h, snr_db, scheme=one, **goal, link=Link(**link)) for one in ("rsma", "sdma", "multicast")}
    bound = capacity(h, snr_db, goal["objective"], goal.get("weights"), link=Link(**link))
    worths = {}
    for scheme, sent in found.items():
        value, shortfall = recomputed(h, sent.precoders, snr_db, goal, link)
        np.testing.assert_allclose(sent.value, value, atol=1e-9)
        assert (sent.spent <= 1 + 1e-12).all()
        assert (sent.value <= bound).all()
        worths[scheme] = np.where(shortfall > 1e-9, -shortfall, value)
    assert (worths["rsma"] >= worths["sdma"] - 1e-9).all()
    assert not found["sdma"].powers[:, -1].any()
    assert not found["multicast"].powers[:, :-1].any()

    ideal_goal = goal | {"objective": goal["objective"].replace("energy_efficiency", "sum_rate")}
    value, shortfall = recomputed(h, solve(h, snr_db, **ideal_goal).precoders, snr_db, goal, link)
    assert worths["rsma"].mean() > np.where(shortfall > 1e-9, -shortfall, value).mean()


def test_noma_gives_the_common_rate_to_the_weak_user_on_a_real_link():
    h, snr_db = reference.many_users(2, 30, 2, 2)
    link = LINKS[3] | {"sic_error": 0.02}
    sent = solve(h, snr_db, scheme="noma", link=Link(**link))
    private, common = link_reference.stream_rates(h, sent.precoders, link)
    np.testing.assert_allclose(sent.value, np.minimum(private.max(1), common), atol=1e-9)
    assert (solve(h, snr_db, link=Link(**link)).value >= sent.value * (1 - 1e-3)).all()


@pytest.mark.parametrize("link", [{}, {"power_budget_w": 40, "circuit_power_w": 0.01}, {"circuit_power_w": 50}])
def test_one_users_efficiency_equals_a_fine_search(link):
    snr_db = np.arange(-30.0, 61, 10)
    spent = np.geomspace(1e-9, 1, 200_001)[:, None]
    best = (np.log2(1 + spent * 10 ** (snr_db / 10)) / link_reference.watts(spent, link)).max(0)
    bound = capacity([[0.6, 0.8j]], snr_db, "energy_efficiency", link=Link(**link))
    assert (bound >= best).all()
    np.testing.assert_allclose(bound, best, rtol=1e-5)
    sent = solve([[0.6, 0.8j]], snr_db, objective="energy_efficiency", link=Link(**link))
    np.testing.assert_allclose(sent.value, best, rtol=1e-4)


def test_the_efficiencys_bound_is_the_highest_over_the_share_that_is_sent():
    h, snr_db = reference.many_users(3, 6, 4, 3)
    weights = [1, 2, 0.5, 1]
    spent = np.geomspace(1e-3, 1, 1000)[:, None]
    rates = capacity(h, snr_db + 10 * np.log10(spent), "sum_rate", weights)
    best = (rates / link_reference.watts(spent, {})).max(0)
    np.testing.assert_allclose(capacity(h, snr_db, "energy_efficiency", weights), best, rtol=2e-5)


@pytest.mark.parametrize("objective", ["max_min", "sum_rate", "energy_efficiency"])
def test_where_no_stream_can_earn_the_value_is_zero(objective):
    h = np.stack([reference.rayleigh(0, 1, 2, 3)[0], np.zeros((3, 2))])
    sent = solve(h, -30, objective=objective, link=Link(blocklength=50))
    assert sent.value.tolist() == [0, 0]
    for field in sent.precoders, sent.t, sent.spent, sent.user_rates:
        assert np.isfinite(field).all()
    assert capacity(h, -30, objective)[1] == 0


@pytest.mark.parametrize("users", [2, 3])
def test_the_default_link_changes_nothing(users):
    h, snr_db = reference.many_users(4, 10, users, 2)
    assert np.array_equal(solve(h, snr_db, link=Link()).precoders, solve(h, snr_db).precoders)


@pytest.mark.parametrize(
    "keywords",
    [
        {"sic_error": -0.1},
        {"sic_error": 1.1},
        {"sic_error": float("nan")},
        {"blocklength": 0},
        {"blocklength": 10.5},
        {"blocklength": True},
        {"error_probability": 1e-3},
        {"error_probability": 0.6, "blocklength": 100},
        {"error_probability": 0, "blocklength": 100},
        {"power_budget_w": 0},
        {"circuit_power_w": -1},
        {"amplifier_efficiency": 35},
    ],
)
def test_a_value_out_of_range_is_named(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        Link(**keywords)


def test_a_link_is_a_frozen_value():
    assert Link(blocklength=1e3) == Link(blocklength=1000)
    with pytest.raises(dataclasses.FrozenInstanceError):
        Link().sic_error = 0.1


def test_what_cannot_be_done_is_refused():
    h = reference.rayleigh(0, 1)[0]
    for method in "sca", "wmmse", "gpi":
        with pytest.raises(InputError, match="only the ideal link"):
            solve(h, 10, method, link=Link(sic_error=0.1))
    with pytest.raises(InputError, match="only the ideal link"):
        solve(h, 10, "sca", objective="energy_efficiency")
    with pytest.raises(InputError, match="needs snr_db"):
        score(h, np.ones((3, 2)), "energy_efficiency")
    with pytest.raises(InputError, match="link must be"):
        solve(h, 10, link={"sic_error": 0.1})


def test_the_budget_holds_where_minimum_rates_are_out_of_reach():
    """Multicast, which comes last, must not keep private streams from the scheme before it."""
    rng = np.random.default_rng(0)
    h = 0.5 * rng.normal(size=(300, 2, 2, 2)) @ [1, 1j]
    link = Link(blocklength=20, error_probability=0.1, power_budget_w=40)
    sent = solve(h, rng.uniform(-15, 15, 300), objective="energy_efficiency", min_rates=[1, 0], link=link)
    assert sent.shortfall.any()
    assert sent.spent.max() <= 1 + 1e-12


def test_with_minimum_rates_the_solver_is_not_below_the_ideal_links_plan():
    h = np.array([[-0.4 - 0.24j], [0.23 + 0.2j], [-0.9 + 0.61j]])
    goal = {"objective": "sum_rate", "min_rates": 0.01}
    link = {"sic_error": 1e-4}
    snr_db = np.linspace(50, 56, 13)
    planned, shortfall = recomputed(h, solve(h, snr_db, **goal).precoders, snr_db, goal, link)
    found = solve(h, snr_db, **goal, link=Link(**link))
    assert not found.shortfall.any()
    assert (shortfall == 0).any()
    assert (found.value >= planned - 1e-9)[shortfall == 0].all()
