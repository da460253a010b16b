"""Training seeds in processes on this machine."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rsma_agents._lock import locked_by_worker
from rsma_agents._training.train import finish, reopen
from rsma_env import find_task

_POLL_S = 0.25
_WARNING = "rsma-warning: "  # starts the lines of a worker's log that its parent raises again


def _work(folder: str, task: str, parent: str, tensorboard: str) -> None:
    """The body of a worker process."""

    def leave_if_orphaned(*_: object) -> None:
        if os.name == "posix" and os.getppid() != int(parent):
            sys.exit("The parent process has ended.")

    def log_warning(message: Any, *_: Any, **__: Any) -> None:
        print(_WARNING + " ".join(str(message).split()), file=sys.stderr)

    with locked_by_worker(Path(folder)):
        leave_if_orphaned()
        with warnings.catch_warnings(action="ignore"):  # the parent has met these
            find_task(task)
            trainer = reopen(Path(folder))
        warnings.showwarning = log_warning
        finish(trainer, Path(folder), leave_if_orphaned, bool(tensorboard))


def _read_log(path: Path) -> list[str]:
    """Raise a worker's warnings here, and return its other lines."""
    lines = path.read_text(encoding="utf-8", errors="replace").strip().splitlines()
    for line in lines:
        if line.startswith(_WARNING):
            warnings.warn(line.removeprefix(_WARNING), stacklevel=2)
    return [line for line in lines if not line.startswith(_WARNING)]


def train_locally(
    folders: Mapping[int, Path], task: str, jobs: int, tensorboard: bool, report: Callable[[], None]
) -> dict[int, Exception]:
    # Plain processes, unlike a pool, survive each other's crashes and need no guard in the caller's script.
    code = f"import sys; from {__name__} import _work; _work(*sys.argv[1:])"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1", "RSMA_THREADS": "1"}
    environment["PYTHONIOENCODING"] = "utf-8"
    waiting, running, failures = list(folders), dict[int, subprocess.Popen[bytes]](), dict[int, Exception]()
    with tempfile.TemporaryDirectory() as logs:
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    seed = waiting.pop(0)
                    arguments = str(folders[seed]), task, str(os.getpid()), "1" * tensorboard
                    command = [sys.executable, "-P", "-c", code, *arguments]
                    with Path(logs, str(seed)).open("wb") as log:
                        running[seed] = subprocess.Popen(command, env=environment, stderr=log)
                time.sleep(_POLL_S)
                for seed in [seed for seed, process in running.items() if process.poll() is not None]:
                    lines = _read_log(Path(logs, str(seed)))
                    if status := running.pop(seed).returncode:
                        failures[seed] = RuntimeError(
                            lines[-1] if lines else f"Its process ended with status {status}."
                        )
                report()
        finally:
            for process in running.values():
                process.kill()
                process.wait()
    return failures
