"""One run for each of several seeds, in parallel. A seed that fails leaves the others alone."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsma_agents import _run as run
from rsma_agents._lock import all_locked, locked, locked_by_worker
from rsma_agents._plan import (
    DEFAULT_ALGORITHM,
    DEFAULT_ENV_ID,
    Request,
    inherit,
    plan_run,
    recipe_changes,
    require_same,
)
from rsma_agents._ray import connected, train_on_ray
from rsma_agents._tensorboard import require_tensorboard
from rsma_agents._train import finish, mend, prepare, reopen
from rsma_env import _checks as checks
from rsma_env._cpus import usable_cpus

MAX_SEEDS = 1000
_POLL_S = 0.25
_WARNING = "rsma-warning: "  # starts the lines of a worker's log that its parent raises again

SeedProgress = Callable[[int, int, int, float | None], None]  # the seed, then as `Progress`
Outcomes = dict[int, run.TrainedAgent | Exception]


@dataclass(frozen=True)
class Placement:
    jobs: int | None = None
    ray: str | None = None


def _work(folder: str, parent: str, tensorboard: str) -> None:
    """The body of a worker process."""

    def leave_if_orphaned(*_: object) -> None:
        if os.name == "posix" and os.getppid() != int(parent):
            sys.exit("The parent process has ended.")

    def log_warning(message: Any, *_: Any, **__: Any) -> None:
        print(_WARNING + " ".join(str(message).split()), file=sys.stderr)

    with locked_by_worker(Path(folder)):
        leave_if_orphaned()
        with warnings.catch_warnings(action="ignore"):  # the parent has met these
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


def _train_locally(
    folders: Mapping[int, Path], jobs: int, tensorboard: bool, report: Callable[[], None]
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
                    command = [
                        sys.executable,
                        "-P",
                        "-c",
                        code,
                        str(folders[seed]),
                        str(os.getpid()),
                        "1" * tensorboard,
                    ]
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


def _shared_request(out: Path, folders: Mapping[int, Path], request: Request, resume: bool, overwrite: bool) -> Request:
    """The seeds that stay at `out` must all be the same experiment."""
    for folder in [] if resume else folders.values():
        run.claim_folder(folder, overwrite)
    for seed, sibling in run.seed_folders(out).items():
        if not (overwrite and seed in folders):
            request = inherit(run.read_config(sibling), request) if resume else request
            remedy = "The seeds in one folder share their options, so choose another --out."
            require_same(sibling, plan_run(replace(request, seed=seed))[0], remedy)
            break
    return request


def _refuse_single_run(out: Path) -> bool:
    if run.is_run(out):
        raise checks.InputError(f"{out} holds a single run. Choose another --out for several seeds.")
    return True


@contextmanager
def trained_seeds(
    out: Path,
    seeds: Iterable[int],
    request: Request,
    placement: Placement,
    resume: bool,
    overwrite: bool,
    tensorboard: bool,
    progress: SeedProgress | None,
) -> Iterator[Outcomes]:
    """The seeds' folders stay locked until the block ends."""
    folders = {checks.integer("Each seed", seed, 0, checks.MAX_SEED): out / f"seed-{seed}" for seed in seeds}
    checks.integer("The number of seeds", len(folders), 1, MAX_SEEDS)
    jobs = checks.integer("jobs", usable_cpus() if placement.jobs is None else placement.jobs, 1, MAX_SEEDS)
    totals, failures = dict[int, int](), dict[int, Exception]()

    def report() -> None:
        for seed, total in totals.items():
            curve = run.read_curve(folders[seed])
            if progress:
                progress(seed, int(max(curve["steps"], default=0)), total, [None, *curve["validation_ratio"]][-1])

    def set_up(seed: int, request: Request) -> None:
        trainer = prepare(folders[seed], replace(request, seed=seed), resume, overwrite)
        try:
            mend(trainer, folders[seed])
            totals[seed] = trainer.total_steps
        except checks.InputError as error:
            failures[seed] = RuntimeError(str(error))

    with ExitStack() as locks:
        with ExitStack() as cluster:
            # `out` itself is held only for setting up, so the jobs of an array can train other seeds into it.
            with locked(out, wait_while=lambda: _refuse_single_run(out)), ExitStack() as seed_locks:
                _refuse_single_run(out)
                seed_locks.enter_context(all_locked(folders.values()))
                request = _shared_request(out, folders, request, resume, overwrite)
                cluster.enter_context(connected(placement.ray))
                for seed in folders:
                    set_up(seed, request)
                locks.push(seed_locks.pop_all())
            sound = {seed: folders[seed] for seed in totals}
            failures |= (
                train_on_ray(sound, report) if placement.ray else _train_locally(sound, jobs, tensorboard, report)
            )
        if placement.ray and tensorboard:
            for seed in folders.keys() - failures.keys():
                finish(reopen(folders[seed]), folders[seed], None, tensorboard)
        yield {seed: failures.get(seed) or run.load(folder) for seed, folder in folders.items()}


def train_seeds(
    out: run.PathLike,
    seeds: Iterable[int],
    env_id: str = DEFAULT_ENV_ID,
    *,
    algorithm: str = DEFAULT_ALGORITHM,
    steps: int | None = None,
    recipe: run.PathLike | Mapping[str, Any] | None = None,
    holdout: float | None = None,
    jobs: int | None = None,
    ray: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: SeedProgress | None = None,
    **env_keywords: Any,
) -> Outcomes:
    """`train` for each seed, into `out`/seed-N. Returns each seed's agent, or the exception that ended it.

    Args:
        jobs: how many processes train at once. By default one for each CPU that this process may use.
        ray: the address of a Ray cluster to train on instead, or "local". Every checkpoint comes back here.
        resume: continue the seeds that are at `out`, and start the others.
        progress: as for `train`, with the seed first.
    """
    if tensorboard:
        require_tensorboard()
    request = Request(env_id, algorithm, None, holdout, recipe_changes(recipe, steps, env_keywords))
    folder, placement = Path(out).expanduser(), Placement(jobs, ray)
    with trained_seeds(folder, seeds, request, placement, resume, overwrite, tensorboard, progress) as outcomes:
        return outcomes
