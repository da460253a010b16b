"""The two-user solver far above the usual SNRs."""

import numpy as np
import pytest

import reference
from high_snr_search import exact_noma_rate, high_snr_channels, searched_rate
from rsma_env import solve


def in_their_planes(cases):
    channels, snr_db = zip(*cases, strict=True)
    return np.array([np.linalg.qr(h.T)[1].T for h in channels]), np.array(snr_db)


def test_noma_reaches_its_exact_optimum():
    h, snr_db = in_their_planes(high_snr_channels(3, 1000, 40, 180))
    found = solve(h, snr_db, scheme="noma")
    np.testing.assert_allclose(found.mmf_rate, exact_noma_rate(h, snr_db), rtol=1e-5)

    private, common = reference.stream_rates(h, found.precoders)
    np.testing.assert_allclose(found.mmf_rate, np.minimum(private.max(-1), common), rtol=1e-6)


@pytest.mark.parametrize(
    ("h", "snr_db"),
    [([[1, 0], [0.0028, 0.0096]], 110), ([[1, 0], [0.0016, 0.0012]], 115), ([[1, 0], [0.003, 0.004]], 110)],
)
def test_rsma_crosses_the_plateaus_of_very_unequal_users(h, snr_db):
    assert solve(h, snr_db).mmf_rate >= searched_rate(np.array(h), snr_db, starts=3) * (1 - 1e-6)


@pytest.mark.slow
def test_rsma_matches_an_independent_search():
    for h, snr_db in high_snr_channels(4, 400):
        assert solve(h, snr_db).mmf_rate >= searched_rate(h, snr_db) * (1 - 1e-5)
