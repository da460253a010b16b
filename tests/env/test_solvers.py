import json
import sys

import cvxpy
import numpy as np
import pytest

import reference
from reference import DATA, needs_data, rayleigh
from rsma_env import InputError, beamform, oracle, solve

SCHEMES = ["rsma", "sdma", "noma", "multicast"]


@pytest.mark.parametrize(
    ("h", "snr_db", "rate"),
    [
        ([[1, 0], [0.5, 0.1]], 20, 3.280268),
        ([[1, 0], [0.5, 0.05]], 30, 4.978204),
        ([[1, 0], [0.5, 0.5]], 20, 4.391165),
        ([[1, 1j], [0.5, -0.2 + 0.1j]], 10, 1.740288),
        ([[1, 0], [0, 1]], 10, 2.584963),
        ([[1, 0], [0, 0.5]], 10, 1.584963),
    ],
)
def test_reference_values(h, snr_db, rate):
    assert solve(h, snr_db).mmf_rate == pytest.approx(rate, abs=1e-6)


def test_fast_matches_an_independent_search():
    # Nearly collinear and nearly equal at high SNR, the optimum lies on a very sharp ridge.
    sharp = [(np.array([[1, 0], [0.947, 0.0047]]) + 0j, 50), (np.array([[1, 0], [0.33, 0.0104]]) + 0j, 45.4)]
    for h, snr_db in [*sharp, *reference.hard_channels(0, 20)]:
        assert solve(h, snr_db).mmf_rate >= reference.multi_start_rate(h, snr_db, starts=3) * (1 - 1e-6)


def test_fast_is_never_below_the_closed_form_or_a_simpler_scheme():
    h, snr_db = rayleigh(1, 2000, 3), np.linspace(-60, 100, 2000)
    best = solve(h, snr_db).mmf_rate
    assert (best >= oracle(h, snr_db).mmf_rate).all()
    for scheme in SCHEMES[1:]:
        assert (best >= solve(h, snr_db, scheme=scheme).mmf_rate * (1 - 1e-9)).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["fast", "sca", "wmmse"])
def test_each_scheme_sends_its_streams_and_reports_their_rate(method, scheme):
    h = rayleigh(2, 4, 3)
    result = solve(h, 8, method, scheme)
    private, common = reference.stream_rates(h, result.precoders)
    expected = np.minimum(private.max(-1), common) if scheme == "noma" else reference.fair_rate(h, result.precoders)
    np.testing.assert_allclose(result.mmf_rate, expected, atol=1e-10)
    np.testing.assert_allclose(result.mmf_rate, solve(h, 8, "fast", scheme).mmf_rate, rtol=3e-3)
    assert (np.linalg.norm(result.precoders, axis=(1, 2)) ** 2 <= 10**0.8 * (1 + 1e-12)).all()
    assert result.converged.all()
    assert scheme == "rsma" or (result.strategy == scheme).all()


@pytest.mark.parametrize("method", ["sca", "wmmse", "gpi"])
def test_three_orthogonal_users_get_the_known_rate(method):
    gains = np.array([1.0, 0.5, 2.0])
    result = solve(np.eye(3, 4) * np.sqrt(gains)[:, None], 10, method)
    assert result.mmf_rate == pytest.approx(np.log2(1 + 10 / (1 / gains).sum()), rel=0.02 if method == "gpi" else 2e-3)
    assert result.precoders.shape == (4, 4)


@pytest.mark.parametrize("method", ["sca", "gpi"])
def test_more_users_than_antennas(method):
    h = rayleigh(3, 2, 2, users=4)
    result = solve(h, 15, method)
    np.testing.assert_allclose(result.mmf_rate, reference.fair_rate(h, result.precoders), atol=1e-10)
    assert (result.mmf_rate > solve(h, 15, "sca", "sdma").mmf_rate).all()


@pytest.mark.parametrize("method", ["fast", "sca", "wmmse", "gpi"])
def test_degenerate_channels(method):
    assert solve([[1, 1j], [0, 0]], 10, method).mmf_rate == 0
    # One antenna is a degraded channel, whose best equal rate has (2^r − 1)(1/g₂ + 2^r/g₁ − 1/g₁) + (2^r − 1)/g₁ = P.
    sinr = max(np.roots([1, 1 + 4, -10]))
    assert solve([[1], [0.5j]], 10, method).mmf_rate == pytest.approx(np.log2(1 + sinr), rel=0.02)
    h = rayleigh(4, 1)[0]
    assert solve(h * 1e-6, 130, method).mmf_rate == pytest.approx(solve(h, 10, method).mmf_rate, rel=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("h", [[[0, 0], [0, 0]], [[0, 0], [1, 1]], [[1, 1], [1, 1]], [[1, 0], [0, 1]], [[1], [0]]])
def test_fast_stays_finite(h, scheme):
    result = solve(h, 10, scheme=scheme)
    assert np.isfinite(result.precoders).all()
    assert result.mmf_rate == pytest.approx(result.user_rates.min(), abs=1e-12)


def test_a_failure_is_reported_for_its_channel_alone(monkeypatch):
    h, real_solve, calls = rayleigh(5, 3), cvxpy.Problem.solve, []
    expected = solve(h, 10, "sca").mmf_rate

    def fail_once(*args, **kwargs):
        calls.append(None)
        if len(calls) == 2:
            raise cvxpy.SolverError("Out of luck")
        return real_solve(*args, **kwargs)

    monkeypatch.setattr(cvxpy.Problem, "solve", fail_once)
    result = solve(h, 10, "sca")
    assert list(result.status) == ["failed at iteration 2: Out of luck", "converged", "converged"]
    assert 0 < result.mmf_rate[0] < expected[0]
    np.testing.assert_allclose(result.mmf_rate[1:], expected[1:], rtol=1e-9)


@pytest.mark.parametrize("method", ["wmmse", "gpi"])
def test_running_out_of_iterations_is_reported(method):
    result = solve(rayleigh(6, 1)[0], 30, method, max_iterations=2)
    assert (result.status, result.converged) == ("not converged after 2 iterations", False)


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "rsma_env._solvers.convex", raising=False)
    with pytest.raises(ImportError, match=r"pip install '\.\[solvers\]'"):
        solve(np.eye(2), 10, "sca")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(17), 10), "fast solver takes up to 16 users"),
        ((np.eye(3), 10, "sca", "noma"), "NOMA takes 2 users"),
        ((np.eye(2), 10, "gpi", "sdma"), "must be one of 'rsma'"),
        ((np.eye(2), 10, "mmse"), "Did you mean 'wmmse'"),
        ((np.eye(2) * np.nan, 10, "sca"), "finite"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(*arguments)


@pytest.mark.parametrize("antennas", [2, 7])
def test_beamform_equals_explicit_precoders(antennas):
    h, designs = rayleigh(7, 100, antennas), np.random.default_rng(0).random((100, 5))
    result = beamform(h, designs, 20)
    expected = np.array([reference.design_precoders(*row, 20) for row in zip(h, designs, strict=True)])
    np.testing.assert_allclose(result.mmf_rate, reference.fair_rate(h, expected), atol=1e-9, rtol=0)
    np.testing.assert_allclose(result.mmf_rate, reference.fair_rate(h, result.precoders), atol=1e-9, rtol=0)
    np.testing.assert_allclose(result.powers.sum(-1), 100, rtol=1e-12)


@needs_data
@pytest.mark.parametrize("name", ["channels_1_1.mat", "channels_1_0.3.mat"])
def test_fast_is_at_or_above_every_published_mean(name):
    published = json.loads((DATA / "luo_mao" / "published_rates.json").read_text())
    means = solve(reference.published_channels(name)[:, None], published["snr_db"]).mmf_rate.mean(0)
    assert (means >= np.array(list(published[name].values()))).all()
