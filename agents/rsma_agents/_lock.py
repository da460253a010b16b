"""One writer for each folder, and a kill blocks nobody for good.

The system frees a lock when its process ends. Where the file system has no locks, the holder keeps renewing a lease.
"""

import errno
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from rsma_env._checks import InputError

_OWNER = ".lock"
_WORKER = ".worker.lock"
_POLL_S = 0.05
_SPARE_FILES = 256
_NO_SYSTEM_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)
_LEASE_S = 60.0  # a longer one outlasts a longer stall of a live run, and delays the restart of a killed one
_RENEWAL_S = 3.0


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


def _marker(path: Path) -> Path:
    return path.with_name(path.name + ".lease")


def _lease(path: Path) -> SoftFileLease:
    def warn(_: object) -> None:
        warnings.warn(f"This run lost its lock on {path.parent}, so another may be writing there too.", stacklevel=1)

    return SoftFileLease(_marker(path), lease_duration=_LEASE_S, heartbeat_interval=_RENEWAL_S, on_compromise=warn)


def _last_renewal(path: Path) -> int | None:
    try:
        with _marker(path).open("rb") as marker:  # opening makes a network file system look again
            return os.fstat(marker.fileno()).st_mtime_ns
    except OSError:
        return None


def _clear_dead_leases(folders: Iterable[Path]) -> None:
    """Watch each lease until it is renewed or expires, all at once. No two machines' clocks are compared."""
    paths = [folder / name for folder in folders for name in (_OWNER, _WORKER)]
    renewals = {path: _last_renewal(path) for path in paths}
    watched = {path: _lease(path) for path in paths if renewals[path] is not None}
    notice_at = time.monotonic() + 2 * _RENEWAL_S
    while watched:
        for path, lease in list(watched.items()):
            with suppress(Timeout), lease.acquire(blocking=False):
                pass  # releasing it removes the marker
            if _last_renewal(path) != renewals[path]:
                del watched[path]
        if watched and time.monotonic() > notice_at:
            notice_at = math.inf
            folder = next(iter(watched)).parent
            warnings.warn(f"A killed run seems to have left a lock on {folder}. It expires in a minute.", stacklevel=2)
        time.sleep(_POLL_S)


def _take(lock: BaseFileLock, folder: Path, wait_while: Callable[[], bool]) -> None:
    while True:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if not wait_while():
                raise InputError(f"{folder} is in use by another run. Wait for it, or choose another --out.") from None
            time.sleep(_POLL_S)
        else:
            return


@contextmanager
def _held(path: Path, wait_while: Callable[[], bool]) -> Iterator[None]:
    # filelock's own fallback never expires for a process on another machine.
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        _take(lock, path.parent, wait_while)
    except OSError as error:
        if error.errno not in _NO_SYSTEM_LOCKS:
            raise
        with suppress(OSError):
            path.unlink()
        lock = _lease(path)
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
        _clear_dead_leases([folder])
        with _held(folder / _OWNER, wait_while):
            with _held(folder / _WORKER, wait_while):  # a worker outlives a killed owner for a moment
                pass
            yield


@contextmanager
def locked_by_worker(folder: Path) -> Iterator[None]:
    """For a process that trains on behalf of the folder's owner."""
    with _held(folder / _WORKER, lambda: True):
        yield


def _allow_open_files(count: int) -> None:
    """Raise this process's limit, as far as the system lets it."""
    if sys.platform == "win32":
        return
    import resource  # Windows lacks it

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # negative where there is no limit
    if 0 <= soft < count:
        allowed = count if hard < 0 else min(count, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))


@contextmanager
def all_locked(folders: Iterable[Path]) -> Iterator[None]:
    folders = list(folders)
    _allow_open_files(len(folders) + _SPARE_FILES)  # each lock is an open file
    _clear_dead_leases(folders)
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
            folder = parent / f"{stem}-{number}"
            with suppress(FileExistsError):
                folder.mkdir(parents=True)
                break
        try:
            yield folder
        finally:
            with suppress(OSError):
                folder.rmdir()
