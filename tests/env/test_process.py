"""What needs a fresh interpreter, another thread count or a fork."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import rsma_env
from reference import rayleigh


def python(code, **environment):
    command = [sys.executable, "-P", "-W", "error", "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)


def test_nothing_heavy_is_imported_and_the_id_needs_no_import():
    result = python(
        "import sys, gymnasium; import rsma_env; assert 'numba' not in sys.modules\n"
        "env = gymnasium.make('rsma_env:RSMA-PowerSplit-v0'); env.reset(); env.step([0.5])\n"
        "print({'torch', 'stable_baselines3', 'matplotlib', 'cvxpy'} & set(sys.modules))"
    )
    assert result.stdout == "set()\n", result.stderr


def test_kernels_run_where_nothing_can_be_cached():
    # This locator serves IPython alone, so numba finds no place for a cache, as on a read-only system.
    code = "import rsma_env; print(rsma_env.mmf_rate([[1, 0], [0, 1]], 1, 10))"
    result = python(code, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator")
    assert float(result.stdout or result.stderr) == pytest.approx(np.log2(6))


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    h, results = rayleigh(0, 150_001), []
    for threads in "1", "3":
        monkeypatch.setenv("RSMA_THREADS", threads)
        results.append(
            [rsma_env.oracle(h, 10).mmf_rate, rsma_env.oracle(h, 10).precoders, rsma_env.solve(h[:601], 10).precoders]
        )
    np.testing.assert_equal(*results)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_can_use_threads_after_its_parent_did():
    result = python(
        "import multiprocessing, numpy, rsma_env\n"
        "def total(_): return rsma_env.oracle(numpy.tile([[1, 0], [1, 1]], (200_000, 1, 1)), 10).mmf_rate.sum()\n"
        "expected = total(0)\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool: print(pool.map(total, [0]) == [expected])",
        RSMA_THREADS="2",
    )
    assert result.stdout == "True\n", result.stderr


@pytest.mark.slow
def test_a_command_says_once_that_it_waits_for_the_compiler(tmp_path):
    np.save(tmp_path / "h.npy", rayleigh(0, 5, 3))
    words = ["solve", str(tmp_path / "h.npy"), "--snr-db", "10", "--method", "oracle"]
    words += ["--out", str(tmp_path / "solved.csv"), "--overwrite"]
    code = f"from rsma_eval._cli.main import main; main({words})"
    cold, warm = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert [(one.returncode, one.stderr.count("rsma: compiling kernels: power split")) for one in (cold, warm)] == [
        (0, 1),
        (0, 0),
    ]


@pytest.mark.slow
def test_a_first_evaluation_says_that_it_compiles_and_gives_the_same_figures(tmp_path):
    code = "from rsma_eval._cli.main import main; main(['eval', 'RSMA-PowerSplit-v0', '--episodes', '500', '--json'])"
    cold, warm = (python(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert [(one.returncode, "rsma: compiling" in one.stderr) for one in (cold, warm)] == [(0, True), (0, False)]
    assert json.loads(cold.stdout)["rows"] == json.loads(warm.stdout)["rows"]


@pytest.mark.parametrize(("chosen", "expected"), [("", "1"), ("OMP_NUM_THREADS='2'", "None")])
def test_an_evaluation_keeps_blas_to_one_thread_unless_the_user_chose(chosen, expected):
    result = python(
        "import atexit, os\n"
        "for name in 'OMP', 'OPENBLAS': os.environ.pop(f'{name}_NUM_THREADS', None)\n"
        f"os.environ.update({chosen})\n"
        "atexit.register(lambda: print(os.environ.get('OPENBLAS_NUM_THREADS')))\n"
        "from rsma_eval._cli.main import main; main(['eval', '--help'])"
    )
    assert result.stdout.splitlines()[-1] == expected
