"""Training seeds in processes on this machine."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from rsma_agents._lock import locked_by_worker
from rsma_agents._training.train import finish, reopen
from rsma_env import find_task

_POLL_S = 0.25
_WARNING = "rsma-warning: "  # starts the lines of a worker's log that its parent raises again


def _work(folder: str, task: str, parent: str, tensorboard: str) -> None:
    """The body of a worker process. Its arguments come from a command line, so False is an empty text."""

    def leave_if_orphaned(*_: object) -> None:
        if os.name == "posix" and os.getppid() != int(parent):
            sys.exit("The parent process has ended.")

    def log_warning(message: Warning | str, *_: object, **__: object) -> None:
        one_line = " ".join(str(message).split())
        print(_WARNING + one_line, file=sys.stderr)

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


def _start_worker(folder: Path, task: str, tensorboard: bool, log: Path) -> subprocess.Popen[bytes]:
    # Plain processes, unlike a pool, survive each other's crashes and need no guard in the caller's script.
    code = f"import sys; from {__name__} import _work; _work(*sys.argv[1:])"
    arguments = [str(folder), task, str(os.getpid()), "1" if tensorboard else ""]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "PYTHONIOENCODING": "utf-8",
        "OMP_NUM_THREADS": "1",
        "RSMA_THREADS": "1",
    }
    with log.open("wb") as file:
        return subprocess.Popen([sys.executable, "-P", "-c", code, *arguments], env=environment, stderr=file)


def train_locally(
    folders: Mapping[int, Path], task: str, jobs: int, tensorboard: bool, report: Callable[[], None]
) -> dict[int, Exception]:
    """Finish the run of each seed, `jobs` at a time. Returns what ended those that failed."""
    waiting = list(folders)
    running: dict[int, subprocess.Popen[bytes]] = {}
    failures: dict[int, Exception] = {}
    with tempfile.TemporaryDirectory() as log_folder:
        logs = {seed: Path(log_folder, str(seed)) for seed in folders}
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    seed = waiting.pop(0)
                    running[seed] = _start_worker(folders[seed], task, tensorboard, logs[seed])
                time.sleep(_POLL_S)

                ended = [seed for seed, process in running.items() if process.poll() is not None]
                for seed in ended:
                    lines = _read_log(logs[seed])
                    status = running.pop(seed).returncode
                    if status != 0:
                        reason = lines[-1] if lines else f"Its process ended with status {status}."
                        failures[seed] = RuntimeError(reason)
                report()
        finally:
            for process in running.values():
                process.kill()
                process.wait()
    return failures
