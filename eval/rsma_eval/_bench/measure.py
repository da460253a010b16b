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

Job = Callable[[], object]

_SHORTEST_TIMING_S = 0.03  # a quicker job is repeated, so that the clock's noise does not count


@dataclass(frozen=True)
class Comparison:
    """A row of `rsma bench`: `what` was measured as `value`, and `beside` as `beside_value`."""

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


def seconds_per_call(job: Job, calls: int) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        job()
    return (time.perf_counter() - started) / calls


def medians(*jobs: Job, rounds: int = 21) -> list[float]:
    """Seconds for one call of each job. After a warm-up they take turns, so that a slow spell hits them all."""
    for job in jobs:
        job()
    calls = [int(_SHORTEST_TIMING_S / seconds_per_call(job, 1)) + 1 for job in jobs]

    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, count, own_times in zip(jobs, calls, times, strict=True):
            own_times.append(seconds_per_call(job, count))
    return [statistics.median(own_times) for own_times in times]


@contextmanager
def threads(count: int) -> Iterator[None]:
    with mock.patch.dict(os.environ, RSMA_THREADS=str(count)):
        yield


def _processor() -> str:
    cpu_info = Path("/proc/cpuinfo")
    if cpu_info.exists():
        found = re.search(r"model name\s*: (.*)", cpu_info.read_text(encoding="utf-8"))
        if found:
            return found[1]
    return platform.processor() or platform.machine()


def hardware() -> str:
    return f"{_processor()}, {usable_cpus()} cores, {platform.system()}"
