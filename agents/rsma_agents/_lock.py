"""One writer for each folder. The system frees a lock when its process ends, so a kill leaves none behind."""

import errno
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from rsma_env._checks import InputError

_OWNER, _WORKER = ".lock", ".worker.lock"
_POLL_S = 0.05
_SPARE_FILES = 256


@contextmanager
def _removed_if_unused(folder: Path) -> Iterator[None]:
    """A refused request leaves no new folder."""
    new = list(takewhile(lambda path: not path.exists(), [folder, *folder.parents]))
    try:
        yield
    finally:
        with suppress(OSError):
            for path in new:
                path.rmdir()


def _take(lock: FileLock, folder: Path, wait_while: Callable[[], bool]) -> None:
    while True:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if wait_while():
                time.sleep(_POLL_S)
                continue
            raise InputError(f"{folder} is in use by another run. Wait for it, or choose another --out.") from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOTSUP):
                raise
            warnings.warn(f"The file system of {folder} has no locks. Start no other run there.", stacklevel=2)
        return


@contextmanager
def _held(path: Path, wait_while: Callable[[], bool]) -> Iterator[None]:
    lock = FileLock(path)
    _take(lock, path.parent, wait_while)
    try:
        yield
    finally:
        with suppress(OSError):  # while it is still ours; on Windows the release removes it
            path.unlink()
        lock.release()


@contextmanager
def locked(folder: Path, wait_while: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Make `folder` if need be, and refuse it if it is taken."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a run, and a run there would replace files. Choose another --out.")
    with _removed_if_unused(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _held(folder / _OWNER, wait_while):
            with _held(folder / _WORKER, wait_while):  # a worker outlives a killed owner for a moment
                pass
            yield


@contextmanager
def locked_by_worker(folder: Path) -> Iterator[None]:
    """For a process that trains on behalf of the folder's owner."""
    with _held(folder / _WORKER, lambda: True):
        yield


@contextmanager
def all_locked(folders: Iterable[Path]) -> Iterator[None]:
    folders = list(folders)
    if sys.platform != "win32":  # each lock is an open file
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < (needed := len(folders) + _SPARE_FILES):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))
    with ExitStack() as locks:
        for folder in folders:
            locks.enter_context(locked(folder))
        yield


@contextmanager
def new_folder(parent: Path, stem: str) -> Iterator[Path]:
    """The first free `parent`/`stem`-N. Making it is what reserves it, so no two callers get the same."""
    with _removed_if_unused(parent):
        parent.mkdir(parents=True, exist_ok=True)
        for number in count(1):
            with suppress(FileExistsError):
                (folder := parent / f"{stem}-{number}").mkdir(parents=True)
                break
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()
