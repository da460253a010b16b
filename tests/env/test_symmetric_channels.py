"""The iterative methods on channels whose symmetry makes a saddle of the usual start."""

import numpy as np
import pytest

from reference import fair_rate, rayleigh
from rsma_env import solve

THIRDS = 2 * np.pi * np.arange(3) / 3


def with_twins(factor=1.0, distance=0.0):
    h = rayleigh(5, 3, 3, users=3)[1]
    h[1] = factor * h[0] + distance * h[1]
    return h


CHANNELS = {
    "identical": with_twins(),
    "nearly identical": with_twins(distance=1e-3),
    "parallel": with_twins(factor=0.999j),
    "evenly spread": np.column_stack([np.cos(THIRDS), np.sin(THIRDS)]),
    "real": rayleigh(1, 3, 2, users=4).real[1],
}


@pytest.mark.parametrize("name", CHANNELS)
@pytest.mark.parametrize(("method", "share"), [("sca", 0.998), ("gpi", 0.985)])
def test_a_symmetry_does_not_hold_an_iteration_back(method, share, name):
    h = CHANNELS[name]
    assert fair_rate(h, solve(h, 20, method).precoders) >= share * fair_rate(h, solve(h, 20).precoders)


def test_wmmse_tells_identical_users_apart():
    h = rayleigh(32, 2, 4, users=4)[0]
    h[1] = h[0]
    assert solve(h, 10, "wmmse").mmf_rate >= 0.995 * solve(h, 10).mmf_rate


@pytest.mark.parametrize("method", ["sca", "wmmse"])
def test_the_sum_rate_of_sdma_serves_one_of_two_identical_users(method):
    result = solve(np.ones((2, 2)), 10, method, "sdma", "sum_rate")
    assert result.value == pytest.approx(np.log2(1 + 2 * 10), rel=2e-3)
