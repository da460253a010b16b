import itertools

import numpy as np
import pytest

import surface_reference
from rsma_env import InputError, Link, aligned_phases, capacity, ris_channels, solve, solve_ris

GOALS = [
    ({}, {}),
    ({"objective": "sum_rate", "weights": [1, 3, 2], "min_rates": [0.3, 0, 0.1]}, {}),
    ({}, {"sic_error": 0.05, "blocklength": 300}),
    ({"objective": "energy_efficiency", "weights": [1, 3, 2]}, {"blocklength": 500, "circuit_power_w": 0.3}),
]


def worth(links, sent, goal, link):
    terms = np.array(goal.get("weights", 1.0)), np.array(goal.get("min_rates", 0.0))
    value, shortfall = surface_reference.value(*links, sent, goal.get("objective", "max_min"), link, *terms)
    np.testing.assert_allclose(sent.value, value, atol=1e-9)
    return np.where(shortfall > 1e-9, -shortfall, value)


def test_the_channels_follow_the_formula_and_broadcast():
    direct, incident, reflected, _ = surface_reference.links(0, 5, 3, 2, 7)
    phases = np.random.default_rng(0).uniform(-9, 9, (4, 1, 7))
    expected = surface_reference.channels(direct, incident[0], reflected, phases)
    np.testing.assert_allclose(ris_channels(direct, incident[0], reflected, phases), expected)


@pytest.mark.parametrize("objective", ["max_min", "sum_rate"])
@pytest.mark.parametrize("direct_gain", [0, 1])
def test_one_user_with_one_antenna_meets_the_closed_form(objective, direct_gain):
    direct, incident, reflected, snr_db = surface_reference.links(1, 10, 1, 1, 20)
    direct = direct * direct_gain
    amplitude = np.abs(direct[:, 0, 0]) + np.abs(reflected[:, 0] * incident[..., 0]).sum(1)
    best = solve_ris(direct, incident, reflected, snr_db, objective=objective)
    np.testing.assert_allclose(best.value, np.log2(1 + 10 ** (snr_db / 10) * amplitude**2), rtol=1e-9)


@pytest.mark.parametrize(("goal", "link"), GOALS)
@pytest.mark.parametrize("bits", [None, 2])
def test_the_solver_is_above_aligned_phases_and_the_simpler_schemes(goal, link, bits):
    links = surface_reference.links(2, 6, 3, 2, 12)
    how = goal | {"link": Link(**link)}
    found = {one: solve_ris(*links, one, phase_bits=bits, **how) for one in ("rsma", "sdma", "multicast")}
    worths = {scheme: worth(links, sent, goal, link) for scheme, sent in found.items()}
    assert (worths["rsma"] >= worths["sdma"] - 1e-9).all()
    assert worths["rsma"].mean() > worths["multicast"].mean()
    assert not found["sdma"].powers[:, -1].any()
    assert not found["multicast"].powers[:, :-1].any()

    best = found["rsma"]
    phases = aligned_phases(*links[:3])
    if bits:
        phases = np.rint(phases / (np.pi / 2)) * np.pi / 2
        assert np.isin(best.phases, np.arange(4) * np.pi / 2).all()
    aligned = solve(ris_channels(*links[:3], phases), links[3], **how)
    aligned.phases = phases
    gains = worths["rsma"] - worth(links, aligned, goal, link)
    assert gains.min() >= -1e-6
    assert gains.mean() > 1e-3
    assert (best.spent <= 1 + 1e-12).all()
    h = ris_channels(*links[:3], best.phases)
    assert (
        best.value <= capacity(h, links[3], goal.get("objective", "max_min"), goal.get("weights"), link=how["link"])
    ).all()


@pytest.mark.parametrize(("goal", "link"), [GOALS[0], GOALS[3]])
def test_no_small_turn_of_one_element_helps(goal, link):
    links = surface_reference.links(3, 4, 3, 3, 6)
    how = goal | {"link": Link(**link)}
    best = solve_ris(*links, **how)
    turned = best.phases + 0.2 * np.vstack([np.eye(6), -np.eye(6)])[:, None]
    assert (solve(ris_channels(*links[:3], turned), links[3], **how).value <= best.value * (1 + 2e-4)).all()


def test_one_bit_comes_near_an_exhaustive_search():
    links = surface_reference.links(4, 10, 3, 2, 6)
    every = np.array(list(itertools.product([0, np.pi], repeat=6)))[:, None]
    exhaustive = solve(surface_reference.channels(*links[:3], every), links[3]).value.max(0)
    assert solve_ris(*links, phase_bits=1).value.mean() == pytest.approx(exhaustive.mean(), rel=0.003)


def test_noma_gives_the_common_stream_to_whoever_ends_up_weaker():
    links = surface_reference.links(5, 12, 2, 2, 24)
    sent = solve_ris(*links, "noma")
    h = surface_reference.channels(*links[:3], sent.phases)
    weak = np.linalg.norm(h, axis=2).argmin(1)
    assert not sent.powers[np.arange(12), weak].any()
    assert (sent.value >= solve(h, links[3], scheme="noma").value * 0.999).all()
    assert (sent.value <= solve_ris(*links).value * 1.001).all()


def test_a_sample_has_the_same_result_alone_and_in_a_batch():
    links = surface_reference.links(6, 20, 3, 5, 8)
    alone = solve_ris(*(one[17] for one in links))
    assert alone.phases.shape == (8,)
    assert alone.value == pytest.approx(solve_ris(*links).value[17], rel=1e-9)


def test_a_neighbour_with_minimum_rates_changes_no_result():
    links = surface_reference.links(6, 12, 4, 2, 6)
    minima = np.zeros((12, 4))
    minima[5] = 0.2
    mixed = solve_ris(*links, objective="sum_rate", min_rates=minima)
    plain = solve_ris(*links, objective="sum_rate")
    np.testing.assert_array_equal(np.delete(mixed.phases, 5, 0), np.delete(plain.phases, 5, 0))
    assert mixed.user_rates[5].min() >= 0.2 - 1e-9


def test_a_very_high_snr_does_as_well_as_the_phases_of_a_moderate_one():
    links = surface_reference.links(10, 3, 4, 4, 16)[:3]
    moderate = surface_reference.channels(*links, solve_ris(*links, 20, "sdma").phases)
    assert (solve_ris(*links, 80, "sdma").value >= 0.995 * solve(moderate, 80, scheme="sdma").value).all()


@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma"])
def test_two_users_are_never_below_their_own_solver(scheme):
    *links, snr_db = surface_reference.links(11, 10, 2, 2, 2)
    aligned = surface_reference.channels(*links, np.rint(aligned_phases(*links) / np.pi) * np.pi)
    best = solve_ris(*links, snr_db, scheme, phase_bits=1)
    assert (best.value >= solve(aligned, snr_db, scheme=scheme).value - 1e-9).all()


@pytest.mark.parametrize(("scheme", "sizes", "bits"), [("sdma", (4, 1, 4), 1), ("noma", (2, 4, 12), None)])
def test_a_sum_rate_is_never_below_aligning_to_one_user(scheme, sizes, bits):
    users = sizes[0]
    direct, incident, reflected, snr_db = surface_reference.links(13, 200, *sizes)
    links = 0 * direct, incident, 5 * reflected
    how = {"scheme": scheme, "objective": "sum_rate", "weights": np.linspace(1, 1.5, users)}
    best = solve_ris(*links, snr_db, phase_bits=bits, **how)
    for k in range(users):
        phases = aligned_phases(links[0][:, [k]], incident, links[2][:, [k]])
        if bits:
            phases = np.rint(phases / np.pi) * np.pi
        assert (best.value >= solve(surface_reference.channels(*links, phases), snr_db, **how).value * 0.9999).all()


@pytest.mark.parametrize("objective", ["max_min", "sum_rate", "energy_efficiency"])
def test_degenerate_links_give_finite_results(objective):
    direct, incident, reflected, _ = surface_reference.links(7, 5, 3, 2, 4)
    reflected[0] = 0
    direct[1] = reflected[1] = 0
    direct[2, 0] = reflected[2, 0] = 0
    direct[3, 1], reflected[3, 1] = direct[3, 0], reflected[3, 0]
    snr_db = np.array([20, 20, 20, 80, -80])
    sent = solve_ris(direct, incident, reflected, snr_db, objective=objective)
    assert np.isfinite(sent.precoders).all()
    assert ((sent.phases >= 0) & (sent.phases < 2 * np.pi)).all()
    assert sent.value[0] == pytest.approx(solve(direct[0], 20, objective=objective).value, rel=1e-3)
    assert sent.value[1] == 0


def test_physical_gains_change_nothing():
    direct, incident, reflected, snr_db = surface_reference.links(8, 5, 3, 3, 10)
    physical = solve_ris(direct * 1e-6, incident * 1e-4, reflected * 1e-2, snr_db + 120)
    np.testing.assert_allclose(physical.value, solve_ris(direct, incident, reflected, snr_db).value, rtol=1e-3)


def test_bad_links_are_named():
    direct, incident, reflected, _ = surface_reference.links(9, 2, 3, 2, 5)
    with pytest.raises(InputError, match="incident and reflected must have the same number of elements"):
        solve_ris(direct, incident[:, :4], reflected, 10)
    with pytest.raises(InputError, match="direct and incident must have the same number of antennas"):
        ris_channels(direct[..., :1], incident, reflected, np.zeros(5))
    with pytest.raises(InputError, match="radians"):
        ris_channels(direct, incident, reflected, np.ones(5, complex))
    with pytest.raises(InputError, match="phase_bits"):
        solve_ris(direct, incident, reflected, 10, phase_bits=0)
    with pytest.warns(UserWarning, match="too weak to matter"):
        solve_ris(direct, incident * 1e-4, reflected, 10)
