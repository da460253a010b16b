"""The paper's lemmas and limits, checked on explicit precoders."""

import numpy as np
import pytest
from scipy.optimize import linprog

from reference import rayleigh
from rsma_env import allocate, mmf_rate, oracle


def beam_gains(h):
    """ρ₁, ρ₂ and ρ_c2."""
    strong, weak = np.sort(np.linalg.norm(h, axis=-1) ** 2)[::-1]
    c = abs(np.vdot(h[0], h[1])) / np.sqrt(strong * weak)
    return strong * (1 - c**2), weak * (1 - c**2), weak * (1 + c) / 2


def test_lemma_1_both_users_decode_the_common_stream_equally_well():
    h = rayleigh(0, 300, 3)
    result = allocate(h, 0.8, 20)
    received = np.abs(h.conj() @ result.precoders.transpose(0, 2, 1)) ** 2
    sinrs = (received[..., 2] / (1 + received[..., :2].sum(-1)))[(result.powers > 0).all(-1)]
    assert len(sinrs) > 250
    np.testing.assert_allclose(sinrs[:, 0], sinrs[:, 1], rtol=1e-10)


def test_lemma_2_gives_the_best_split_of_the_common_rate():
    result = allocate(rayleigh(1, 40), np.linspace(0.05, 0.99, 40), 15)
    for i in range(40):
        limits = [*result.private_rates[i], result.common_rate[i]]
        best = linprog([0, 0, -1], A_ub=[[-1, 0, 1], [0, -1, 1], [1, 1, 0]], b_ub=limits)
        assert result.mmf_rate[i] == pytest.approx(best.x[2], abs=1e-9)


def test_both_high_snr_limits():
    seen = set()
    for h in rayleigh(2, 60):
        rho_1, rho_2, rho_c2 = beam_gains(h)
        kink, peak = 2 * rho_c2 / (rho_1 - rho_2 + 2 * rho_c2), rho_c2 / (2 * rho_c2 - rho_2)
        if kink < peak:
            gain = np.log2(2 * rho_1 * rho_c2 / (rho_2 * (rho_1 - rho_2 + 2 * rho_c2)))
        else:
            gain = np.log2(rho_1 * rho_c2**2 / (rho_2**2 * (2 * rho_c2 - rho_2))) / 2
        best = oracle(h, 120)
        assert best.t == pytest.approx(min(kink, peak), abs=1e-6)
        assert best.mmf_rate - mmf_rate(h, 1, 120) == pytest.approx(gain, abs=1e-6)
        assert (gain > 0, best.strategy) == (True, "rsma")
        seen.add(kink < peak)
    assert seen == {True, False}


def test_the_gain_over_multicast_grows_without_bound():
    h, snr_db = rayleigh(3, 1)[0], np.array([60, 90, 120])
    gains = oracle(h, snr_db).mmf_rate - mmf_rate(h, 0, snr_db)
    np.testing.assert_allclose(np.diff(gains), np.log2(1000) / 2, rtol=1e-3)
