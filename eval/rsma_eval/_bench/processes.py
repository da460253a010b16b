"""What takes a fresh process to measure: start-up and peak memory."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from rsma_eval._bench.measure import Comparison, medians, seconds_per_call

_FIRST_CALL = """
import time, rsma_env
started = time.perf_counter()
rsma_env.oracle([[1, 0], [0.5, 0.1]], 20).mmf_rate
print(time.perf_counter() - started)
"""
# VmHWM, because ru_maxrss would start from the size of the process that started this one.
_EVALUATE = """
import pathlib, re, sys, rsma_eval
rsma_eval.evaluate("RSMA-PowerSplit-v0", episodes=int(sys.argv[1]))
print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text("utf-8"))[1]))
"""


def _python(*arguments: str, **environment: str) -> str:
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def _cold_and_warm_evaluation() -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        command = partial(_python, "-m", "rsma_eval", "eval", "RSMA-PowerSplit-v0", NUMBA_CACHE_DIR=cache)
        return [seconds_per_call(command, 1) for _ in range(2)]


def startup() -> Iterator[Comparison]:
    commands = {
        "import gymnasium": ("-c", "import gymnasium"),
        "import rsma_env": ("-c", "import rsma_env"),
        "rsma --help": ("-m", "rsma_eval", "--help"),
        "rsma train --help": ("-m", "rsma_eval", "train", "--help"),
    }
    beside, *ours = medians(*(partial(_python, *arguments) for arguments in commands.values()), rounds=11)
    for name, seconds in zip(list(commands)[1:], ours, strict=True):
        yield Comparison(name, seconds, "import gymnasium", beside, 2)
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (float(_python("-c", _FIRST_CALL, NUMBA_CACHE_DIR=cache)) for _ in range(4))
    yield Comparison("first oracle call, cold cache", cold, "warm cache", statistics.median(warm))
    colds, warms = zip(*(_cold_and_warm_evaluation() for _ in range(3)), strict=True)
    yield Comparison("first rsma eval, cold cache", statistics.median(colds), "warm cache", statistics.median(warms))


def memory() -> Iterator[Comparison]:
    if sys.platform == "linux":
        _, usual, large = (float(_python("-c", _EVALUATE, str(episodes))) for episodes in (10, 10**6, 10**7))
        yield Comparison("evaluating 10,000,000 channels", large, "1,000,000", usual, 1.5, unit="bytes")
