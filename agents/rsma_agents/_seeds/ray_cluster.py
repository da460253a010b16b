"""Training on a Ray cluster that shares no disk with the caller."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rsma_agents._runs import folder as run
from rsma_agents._seeds.local_ray import import_ray, local_ray
from rsma_agents._storage import write_atomically
from rsma_agents._training.train import reopen
from rsma_env import find_task
from rsma_env._checks import InputError

Files = dict[str, bytes]


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """A connection that the caller has already made is used, and left open."""
    if address is None:
        yield
        return
    ray = import_ray()
    if ray.is_initialized():
        yield
        return
    with ExitStack() as stack:
        try:
            if address == "local":
                stack.enter_context(local_ray(logging_level=logging.ERROR))
            else:
                os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
                ray.init(address, logging_level=logging.ERROR)
                stack.callback(ray.shutdown)
        except InputError:
            raise
        except (ConnectionError, ValueError) as error:
            raise InputError(f"Cannot reach Ray at {address!r}: {error}") from None
        yield


def _read(folder: Path, names: tuple[str, ...]) -> Files:
    return {name: (folder / name).read_bytes() for name in names if (folder / name).exists()}


def _train_to_next_checkpoint(files: Files, env_id: str) -> tuple[Files, bool]:
    """Short tasks bring every checkpoint home, so losing the cluster loses no more than a local kill."""
    find_task(env_id)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, content in files.items():
            (folder / name).write_bytes(content)
        is_complete = reopen(folder).run(folder, most_checkpoints=1)
        return _read(folder, run.RESULT_FILES), is_complete


def train_on_ray(folders: Mapping[int, Path], env_id: str, report: Callable[[], None]) -> dict[int, Exception]:
    """Finish the run of each seed, one checkpoint to a task. Returns what ended those that failed."""
    ray = import_ray()

    task = ray.remote(num_cpus=1)(_train_to_next_checkpoint)
    pending = {}  # the seed of each task that Ray is working on
    failures: dict[int, Exception] = {}

    def submit(seed: int) -> None:
        files = _read(folders[seed], (run.CONFIG, run.CHECKPOINT))
        pending[task.remote(files, env_id)] = seed

    for seed in folders:
        submit(seed)
    while pending:
        ready, _ = ray.wait(list(pending), timeout=1.0)
        for finished in ready:
            seed = pending.pop(finished)
            try:
                files, is_complete = ray.get(finished)
                for name, content in files.items():
                    write_atomically(folders[seed] / name, content)
            except (ray.exceptions.RayError, OSError) as error:
                failures[seed] = RuntimeError(str(getattr(error, "cause", error)))
                continue
            if not is_complete:
                submit(seed)
        report()
    return failures
