"""Each quick way gives exactly what the plain way does."""

import itertools
import mmap

import numpy as np
import pytest

import rsma_env
from reference import rayleigh
from rsma_env import InputError, allocate, oracle
from rsma_env._model.spare_memory import lend


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_the_kernel_draws_numpys_stream(bits, monkeypatch):
    monkeypatch.setattr("rsma_env._channels.model._large_draws", itertools.count(10**6))
    ours, numpys = np.random.Generator(bits(0)), np.random.Generator(bits(0))
    expected = (numpys.standard_normal((100_000, 2, 6)) * 0.5**0.5).view(complex)
    np.testing.assert_array_equal(rsma_env.Rayleigh().sample(ours, 100_000, 3), expected)
    assert ours.random() == numpys.random()


@pytest.mark.parametrize("snr_db", [12.0, np.linspace(-10, 40, 7), np.linspace(-10, 40, 21).reshape(3, 7)])
@pytest.mark.parametrize("antennas", [1, 2, 3])
@pytest.mark.parametrize("is_converted", [True, False])  # if not, the kernel makes the copy
def test_blocks_equal_one_piece_and_keep_their_own_copy(snr_db, antennas, is_converted, monkeypatch):
    h = rayleigh(0, 21, antennas).astype(np.complex64).reshape(7, 3, 2, antennas).swapaxes(0, 1)
    h = h if is_converted else np.ascontiguousarray(h, np.complex128)
    whole = oracle(h, snr_db), allocate(h, np.linspace(0, 1, 7), snr_db, "paper")
    monkeypatch.setattr("rsma_env._model.batch._SWEPT_ROWS", 8)
    in_blocks = oracle(h, snr_db), allocate(h, np.linspace(0, 1, 7), snr_db, "paper")
    h[:] = 0
    for field, (ours, expected) in itertools.product(
        ["t", "mmf_rate", "precoders", "user_rates", "strategy"], zip(in_blocks, whole, strict=True)
    ):
        np.testing.assert_array_equal(getattr(ours, field), getattr(expected, field))


def test_a_large_batch_equals_small_ones_on_degenerate_channels_too():
    h = rsma_env.Wide().sample(np.random.default_rng(0), 12_000, 2)
    h[::7, 1], h[::11, 0] = 0.3j * h[::7, 0], 0
    whole, parts = oracle(h, 20), [oracle(part, 20) for part in np.split(h, 4)]
    for field in "t", "mmf_rate":
        np.testing.assert_array_equal(getattr(whole, field), np.concatenate([getattr(one, field) for one in parts]))


@pytest.fixture
def all_memory_lent(monkeypatch):
    monkeypatch.setattr("rsma_env._model.spare_memory._SMALLEST_BYTES", 1)


def test_memory_is_used_again_only_when_nothing_reads_it(all_memory_lent):
    first, second = rayleigh(0, 10_001), rayleigh(1, 10_001)
    first.flags.writeable = False
    expected = np.concatenate([oracle(part, 10).precoders for part in np.array_split(first, 2)])
    oracle(second, 10)
    kept = oracle(first, 10)
    oracle(second, 10)
    np.testing.assert_array_equal(kept.precoders, expected)
    np.testing.assert_array_equal(rsma_env.mmf_rate(first, kept.t, 10), kept.mmf_rate)
    assert second.flags.writeable


def test_a_view_keeps_its_block_and_a_dropped_block_is_lent_again(all_memory_lent):
    view = lend(1000).reshape(10, 100).view(complex)[3:]
    address, block = view.ctypes.data - 3 * 800, view.base.base  # held, so that no new block can get its address
    block = getattr(block, "obj", block)
    assert not np.shares_memory(view, lend(1000))
    del view
    assert lend(1000).ctypes.data == address or not hasattr(mmap, "MADV_FREE")


def test_a_bad_entry_in_a_late_block_is_named_by_its_place_in_the_whole():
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
