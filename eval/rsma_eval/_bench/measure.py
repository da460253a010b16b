"""Timing things side by side."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from rsma_env import usable_cpus

_SHORTEST_TIMING_S = 0.03


@dataclass(frozen=True)
class Comparison:
    what: str
    value: float
    beside: str
    beside_value: float
    target: float | None = None
    is_speedup: bool = False  # the target is a least beside / value, instead of a most value / beside
    unit: str = "seconds"

    @property
    def ratio(self) -> float:
        return self.beside_value / self.value if self.is_speedup else self.value / self.beside_value

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return self.ratio >= self.target if self.is_speedup else self.ratio <= self.target


def seconds_per_call(job: Callable[[], object], calls: int) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - started) / calls


def medians(*jobs: Callable[[], object], rounds: int = 21) -> list[float]:
    """Seconds for one call of each job. After a warm-up they take turns, so that a slow spell hits them all."""
    for job in jobs:
        job()
    calls = [int(_SHORTEST_TIMING_S / seconds_per_call(job, 1)) + 1 for job in jobs]
    times = [[seconds_per_call(*pair) for pair in zip(jobs, calls, strict=True)] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


@contextmanager
def threads(count: int) -> Iterator[None]:
    with mock.patch.dict(os.environ, RSMA_THREADS=str(count)):
        yield


def hardware() -> str:
    cpu_info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpu_info.read_text(encoding="utf-8")) if cpu_info.exists() else None
    processor = name[1] if name else platform.processor() or platform.machine()
    return f"{processor}, {usable_cpus()} cores, {platform.system()}"
