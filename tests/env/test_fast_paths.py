"""Each quick way gives exactly what the plain way does."""

import itertools

import numpy as np
import pytest

import rsma_env
from reference import rayleigh
from rsma_env import InputError, allocate, oracle


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_the_kernel_draws_numpys_stream(bits, monkeypatch):
    monkeypatch.setattr("rsma_env._channels.model._large_draws", itertools.count(10**6))
    ours, numpys = np.random.Generator(bits(0)), np.random.Generator(bits(0))
    expected = (numpys.standard_normal((100_000, 2, 6)) * 0.5**0.5).view(complex)
    np.testing.assert_array_equal(rsma_env.Rayleigh().sample(ours, 100_000, 3), expected)
    assert ours.random() == numpys.random()


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_an_allocation_keeps_its_own_copy_of_the_channels(dtype):
    h = rayleigh(0, 21).astype(dtype)
    expected = oracle(h.copy(), 12).precoders
    allocation = oracle(h, 12)
    h[:] = 0
    np.testing.assert_array_equal(allocation.precoders, expected)


def test_a_large_batch_equals_small_ones_on_degenerate_channels_too():
    h = rsma_env.Wide().sample(np.random.default_rng(0), 12_000, 2)
    h[::7, 1], h[::11, 0] = 0.3j * h[::7, 0], 0
    whole, parts = oracle(h, 20), [oracle(part, 20) for part in np.split(h, 4)]
    for field in "t", "mmf_rate":
        np.testing.assert_array_equal(getattr(whole, field), np.concatenate([getattr(one, field) for one in parts]))


def test_a_bad_entry_in_a_large_batch_is_named_by_its_place():
    h = rayleigh(0, 20_000)
    h[19_999, 1, 0] = np.nan
    with pytest.raises(InputError, match=r"\(19999, 1, 0\)"):
        oracle(h, 10)


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_slots_are_grouped_by_the_strategy_of_their_precoders(antennas):
    h = rsma_env.Wide().sample(np.random.default_rng(0), 3000, antennas)
    h[:1500], h[:5, 0], h[3:9, 1] = h[:1500, ::-1].copy(), 0, 0
    task = rsma_env.make_task("RSMA-PowerSplit-v0", num_antennas=antennas, snr_db=(-20, 50))
    slots = task.begin(np.random.default_rng(0), 3000, {"channels": h})
    for t in oracle(h, slots["snr_db"]).t, np.resize([0, 1e-13, 0.3, 1], 3000):
        np.testing.assert_array_equal(task.group(slots, t[:, None]), allocate(h, t, slots["snr_db"]).strategy)
