import errno
import os

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from rsma_env import ChannelSet
from rsma_env._channels.grouping import pair_up
from rsma_env._kernels.jit import kernel, thread_count


@pytest.mark.parametrize(
    ("membership", "files", "cpus"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, 6),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("3:cpu,cpuacct:/a", {"cpu,cpuacct/cpu.cfs_quota_us": "200", "cpu,cpuacct/cpu.cfs_period_us": "100"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 6),
        ("nonsense", {"cpu.max": ""}, 6),
    ],
)
def test_threads_follow_affinity_and_quota(membership, files, cpus, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("rsma_env._cpus._MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("rsma_env._cpus._CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("RSMA_THREADS", raising=False)
    assert thread_count() == cpus


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a kernel as a new process would have it, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def fresh():
        def shifted(x):
            return x + 0x12345678

        return kernel(shifted)

    return fresh


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "noise": lambda data: np.random.default_rng(0).bytes(len(data)),
    "another constant": lambda data: data.replace(b"\x78\x56\x34\x12", b"\x79\x56\x34\x12"),
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", "empty"), ("nbi", "cut"), ("nbi", "noise"), *(("nbc", damage) for damage in DAMAGE)],
)
def test_a_damaged_cache_costs_one_compilation(suffix, damage, start, tmp_path):
    start()(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert start()(1) == 0x12345679
    healed = start()
    assert healed(1) == 0x12345679
    assert healed.stats.cache_hits


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_cannot_be_opened(suffix, start, tmp_path):
    start()(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert start()(1) == 0x12345679


def test_a_full_disk_never_leaves_another_signatures_code(start, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    start()(1)
    next(tmp_path.rglob("*.nbi")).unlink()
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [start()(0.5), start()(0.5)] == [0x12345678 + 0.5] * 2


def test_indices_are_wide_where_the_default_integer_is_not(monkeypatch):
    arange = np.arange

    def narrow(*args, dtype=None, **keywords):
        values = arange(*args, dtype=dtype, **keywords)
        return values.astype(np.int32) if dtype is None and values.dtype.kind == "i" else values

    monkeypatch.setattr(np, "arange", narrow)
    assert ChannelSet(np.ones((100_000, 2, 1))).spread(100_000).tolist() == list(range(100_000))
    assert pair_up(np.ones((5, 4, 2), complex)).members.dtype == np.int64
