import logging
import os

# Before NumPy and torch load: the tests run in parallel, and idle BLAS threads would spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # before ONNX Runtime loads, which by default reports to its makers

import pytest

from small_runs import SMALL

# One worker takes these, and takes them first, so that the multi-user kernels are compiled only once.
_MULTI_USER = ("test_multi_user_solvers", "test_multi_user_env", "test_gradient")
# The other worker starts with these, which do not need them.
_MEANWHILE = (
    "test_files",
    "test_likely_readings",
    "test_training",
    "test_wrappers",
    "test_run_folders",
    "test_cli",
    "test_own_agents",
    "test_evaluate",
    "test_statistics",
    "test_report",
    "test_own_task_reports",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.pluginmanager.hasplugin("xdist"):
        return
    items.sort(key=lambda item: item.path.stem not in _MEANWHILE)
    for item in items:
        if item.path.stem in _MULTI_USER or "MultiUser" in item.name:
            item.add_marker(pytest.mark.xdist_group("multi-user"))


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A folder that tests may read but not change."""
    import rsma_agents

    return rsma_agents.train(tmp_path_factory.mktemp("small") / "run", recipe=SMALL).folder


@pytest.fixture
def quick_fits(monkeypatch):
    """Few slots for the best constant and for where "gap closed" starts, in tests of something else."""
    monkeypatch.setattr("rsma_env._protocol.constant._FIT_SLOTS", 1000)
    monkeypatch.setattr("rsma_eval._scoring.players.floor._FLOOR_SLOTS", 200)


@pytest.fixture
def offline_ray(tmp_path_factory, monkeypatch):
    """Without this file, a starting Ray asks cloud metadata services where it is, even with usage statistics off."""
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    monkeypatch.setenv("HOME", str(home))


@pytest.fixture
def rsma(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, checks its exit status, and returns what it printed."""
    from rsma_eval._cli.main import main

    monkeypatch.chdir(tmp_path)
    # Whether a test is the first to need a kernel is chance.
    monkeypatch.setattr(logging.getLogger("rsma_env.compiling"), "disabled", True)
    monkeypatch.setattr("rsma_eval._cli.waiting.FIRST_PAUSE_S", float("inf"))  # and so is how long it takes

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run
