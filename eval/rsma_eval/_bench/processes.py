"""What takes a fresh process to measure: start-up and peak memory."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from rsma_eval._bench.measure import Comparison, Job, medians, seconds_per_call

# VmHWM, because ru_maxrss would start from the size of the process that started this one.
_EVALUATE = """
import pathlib, re, sys, rsma_eval
rsma_eval.evaluate("RSMA-PowerSplit-v0", episodes=int(sys.argv[1]))
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text("utf-8"))[1]))
"""


def _python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def _cpu_seconds(job: Job) -> float:
    """Of the processes that `job` starts and waits for. Windows does not count those, so there it is the wait."""
    if sys.platform == "win32":
        return seconds_per_call(job, 1)
    before = os.times()
    job()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def _first_evaluation(env_id: str, target: float | None = None) -> Comparison:
    """What the compiler costs a new install."""
    cold = []
    warm = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            command = partial(_python, "-m", "rsma_eval", "eval", env_id, NUMBA_CACHE_DIR=cache)
            cold.append(_cpu_seconds(command))
            warm.append(_cpu_seconds(command))
    what = f"CPU time of a first rsma eval {env_id}"
    return Comparison(what, statistics.median(cold), "a later one", statistics.median(warm), target)


def startup() -> Iterator[Comparison]:
    ours = {
        "import rsma_env": partial(_python, "-c", "import rsma_env"),
        "rsma --help": partial(_python, "-m", "rsma_eval", "--help"),
        "rsma train --help": partial(_python, "-m", "rsma_eval", "train", "--help"),
    }
    gymnasium, *times = medians(partial(_python, "-c", "import gymnasium"), *ours.values(), rounds=11)
    for name, seconds in zip(ours, times, strict=True):
        yield Comparison(name, seconds, "import gymnasium", gymnasium, 2)
    yield _first_evaluation("RSMA-PowerSplit-v0")
    yield _first_evaluation("RSMA-MultiUser-v0", target=4)


def _peak_bytes(episodes: int) -> float:
    return float(_python("-c", _EVALUATE, str(episodes)))


def memory() -> Iterator[Comparison]:
    if sys.platform == "linux":
        _peak_bytes(10)  # fills the kernel cache, so that the compiler's memory is not measured
        usual = _peak_bytes(10**6)
        large = _peak_bytes(10**7)
        yield Comparison("evaluating 10,000,000 channels", large, "1,000,000", usual, 1.5, unit="bytes")
