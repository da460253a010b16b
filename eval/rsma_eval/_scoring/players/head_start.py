"""On a cold kernel cache, a second core compiles the two-user solver while this process compiles the rest."""

import gc
import logging
import multiprocessing
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from rsma_env import make_task, usable_cpus

_LOGGER = logging.getLogger("rsma_env.compiling")
_helpers: list[Any] = []


def _compile_solver() -> None:
    """Through the task's reference, since `solve` would first compile what the other process is compiling too."""
    _LOGGER.disabled = True
    gc.disable()  # this process ends before its garbage matters
    with suppress(BaseException):  # the command meets the same fault, or Ctrl-C, and reports it
        act: Any = make_task("RSMA-Beamforming-v0").all_references["best_found"].act
        act({"geometry": np.ones((0, 4))})


class _StartOnce(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        if getattr(record, "is_kept", False) and usable_cpus() > 1:
            # A fork has the compiler loaded already, which saves a second.
            can_fork = sys.platform == "linux" and threading.active_count() == 1 and "torch" not in sys.modules
            context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
            with suppress(OSError):  # then this process compiles it
                helper = context.Process(target=_compile_solver, daemon=True)
                helper.start()
                _helpers.append(helper)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """For commands, in which the logger of compilations is on. A library call starts no process unasked."""
    handler = _StartOnce()
    _LOGGER.addHandler(handler)
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
        for helper in _helpers:
            helper.kill()
        wait_for_solver()


def wait_for_solver() -> None:
    while _helpers:
        _helpers.pop().join()
