"""On a cold kernel cache, a second core compiles the two-user solver while this process compiles the rest."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rsma_env import usable_cpus

# Through the task's reference, since `solve` would first compile what this process is compiling too.
_CODE = """
import numpy, rsma_env
rsma_env.make_task("RSMA-Beamforming-v0").all_references["best_found"].act({"geometry": numpy.ones((0, 4))})
"""
_helpers: list[subprocess.Popen[bytes]] = []


class _StartOnce(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        if getattr(record, "is_kept", False) and usable_cpus() > 1:
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            with suppress(OSError):  # then this process compiles it
                quiet = subprocess.DEVNULL
                _helpers.append(subprocess.Popen([sys.executable, "-P", "-c", _CODE], env=environment, stderr=quiet))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """For commands, in which the logger of compilations is on. A library call starts no process unasked."""
    logger, handler = logging.getLogger("rsma_env.compiling"), _StartOnce()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        for helper in _helpers:
            helper.kill()
        wait_for_solver()


def wait_for_solver() -> None:
    while _helpers:
        _helpers.pop().wait()
