"""File systems without flock, and Windows' rule that an open file cannot be replaced. Both are mocks."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import rsma_agents
from rsma_agents import _lock, _storage
from rsma_agents._runs.folder import read_curve
from rsma_agents._seeds import seeds
from rsma_env import InputError
from small_runs import SMALL

KILLED_ON_ANOTHER_NODE = """
import errno, fcntl, os, pathlib, socket, sys

def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, socket.gethostname = no_flock, lambda: "another-node"
from rsma_agents import _lock

_lock._LEASE_S, _lock._RENEWAL_S = 1.0, 0.1
folders = [pathlib.Path(name) for name in sys.argv[1:]]
with _lock.all_locked(folders), _lock.locked_by_worker(folders[0]):
    os._exit(0)
"""


def take_flock_away(monkeypatch, code):
    def no_flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_flock)
    monkeypatch.setattr(_lock, "_LEASE_S", 1.0, raising=False)
    monkeypatch.setattr(_lock, "_RENEWAL_S", 0.1, raising=False)


def test_a_run_killed_on_another_node_blocks_nobody_for_good(tmp_path, monkeypatch):
    take_flock_away(monkeypatch, errno.ENOSYS)
    folders = [tmp_path / f"seed-{seed}" for seed in range(3)]
    subprocess.run([sys.executable, "-P", "-c", KILLED_ON_ANOTHER_NODE, *folders], check=True, timeout=120)
    assert all(list(folder.iterdir()) for folder in folders)
    with pytest.warns(UserWarning, match="killed run") as warned, _lock.all_locked(folders):
        assert len(warned) == 1  # they expire together
    assert [path for folder in folders for path in folder.iterdir()] == []


@pytest.mark.filterwarnings("ignore:A killed run")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_live_run_keeps_its_folder_past_the_lease(code, tmp_path, monkeypatch):
    take_flock_away(monkeypatch, code)
    with _lock.locked(tmp_path):
        time.sleep(1.2)
        with pytest.raises(InputError, match="in use by another run"), _lock.locked(tmp_path):
            pass
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def refuse(monkeypatch):
    """Makes a method of Path raise as on Windows, the first `times` that it meets each of the `names`."""
    monkeypatch.setattr(_storage, "_RETRY_S", 0.001, raising=False)
    monkeypatch.setattr(_storage, "_MOMENT_S", 0.01, raising=False)

    def arrange(method, names, times):
        usual, left = getattr(Path, method), dict.fromkeys(names, times)

        def refusing(path, *arguments, **keywords):
            name = Path(arguments[0]).name if method == "replace" else path.name
            if left.get(name):
                left[name] -= 1
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return usual(path, *arguments, **keywords)

        monkeypatch.setattr(Path, method, refusing)
        return left

    return arrange


FILES = ("config.json", "curve.csv", "weights.npz", "model.zip", "checkpoint.pt")


def test_a_passing_reader_costs_a_run_nothing(refuse, small_run, tmp_path):
    left = refuse("replace", FILES, 3)
    rsma_agents.train(tmp_path, recipe=SMALL)
    assert not any(left.values())
    assert (tmp_path / "weights.npz").read_bytes() == (small_run / "weights.npz").read_bytes()
    assert read_curve(tmp_path)["validation_rate"] == read_curve(small_run)["validation_rate"]

    left = refuse("unlink", FILES[1:], 3)
    rsma_agents.train(tmp_path, recipe=SMALL, overwrite=True)
    assert not any(left.values())


def test_a_curve_that_stays_open_ends_no_run_and_is_written_later(refuse, small_run, tmp_path):
    left = refuse("replace", ["curve.csv"], 10**9)
    with pytest.warns(UserWarning, match="curve.csv seems to be open"):
        rsma_agents.train(tmp_path, recipe=SMALL)
    assert list(tmp_path.glob(".*")) == []
    left.clear()
    rsma_agents.resume(tmp_path)
    assert read_curve(tmp_path)["validation_rate"] == read_curve(small_run)["validation_rate"]


def test_any_other_file_is_waited_for_with_a_warning(refuse, tmp_path):
    (tmp_path / "weights.npz").write_text("old")
    refuse("replace", ["weights.npz"], 50)
    with pytest.warns(UserWarning, match="Waiting for you to close it"):
        _storage.write_atomically(tmp_path / "weights.npz", "new")
    assert (tmp_path / "weights.npz").read_text() == "new"


def test_readers_outlast_a_replacement(refuse, small_run):
    expected = read_curve(small_run)
    left = refuse("open", ["config.json", "curve.csv", "weights.npz"], 3)
    assert rsma_agents.load(small_run).curve() == expected
    assert not any(left.values())


def test_a_curve_that_the_parent_cannot_read_ends_no_seed(refuse, tmp_path, monkeypatch):
    def train_here(folders, task, jobs, tensorboard, report):
        seeds.finish(seeds.reopen(folders[0]), folders[0], None, False)
        left = refuse("open", ["curve.csv"], 10**9)
        report()
        left.clear()
        return {}

    monkeypatch.setattr(seeds, "train_locally", train_here)
    assert rsma_agents.train_seeds(tmp_path, [0], recipe=SMALL)[0].config.seed == 0
