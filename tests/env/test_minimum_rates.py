"""Minimum rates on overloaded cells, where no common stream can meet them for free."""

import numpy as np
import pytest

import link_reference
from rsma_env import Link, Rayleigh, solve


@pytest.mark.parametrize("snr_db", [20, 30, 40, 60])
def test_sdma_with_one_antenna_meets_the_closed_form(snr_db):
    """One user gets just its minimum, and the other all the power that is left."""
    h = Rayleigh().sample(np.random.default_rng(0), 20, 1, 2)
    noises = 10 ** (-snr_db / 10) / np.abs(h[..., 0]) ** 2
    least_shares = (1 - 2**-0.5) * (1 + noises)
    others = np.log2(1 + (1 - least_shares) / (least_shares + noises[:, ::-1]))
    is_possible = least_shares.sum(1) < 1
    assert is_possible.sum() > 10
    found = solve(h, snr_db, scheme="sdma", objective="sum_rate", min_rates=0.5)
    shares = (found.value / (0.5 + others.max(1)))[is_possible]
    np.testing.assert_allclose(shares, 1, rtol=0.02)
    assert shares.mean() > 0.997


@pytest.mark.parametrize(
    ("scheme", "link"), [("sdma", {}), ("sdma", {"blocklength": 500}), ("rsma", {"sic_error": 0.1})]
)
@pytest.mark.parametrize("minimum", [0.05, 0.4])
def test_each_ten_db_add_three_bits_for_the_user_who_is_free(scheme, link, minimum):
    h = Rayleigh().sample(np.random.default_rng(1), 6, 2, 3)
    snr_db = np.array([[40], [50], [60]])
    found = solve(h, snr_db, scheme=scheme, objective="sum_rate", min_rates=minimum, link=Link(**link))
    values, shortfalls = link_reference.value(h, found.precoders, snr_db, "sum_rate", link, 1.0, minimum)
    assert shortfalls.max() < 1e-9
    assert np.diff(values, axis=0).min() > 2.5
