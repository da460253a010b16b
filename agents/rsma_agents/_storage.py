"""Files that are written whole or not at all, and JSON that carries a format version."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any, BinaryIO, TypeVar

import numpy as np

from rsma_env._checks import InputError, show

PARTIAL_SUFFIX = ".partial"
REPORT = "report"  # a run's folder for it
REPORT_FILES = (
    "report.html",
    "result.json",
    "table.csv",
    "table.tex",
    "rate_vs_snr.png",
    "rate_vs_snr.pdf",
    "regret.pdf",
    "learned_t.pdf",
    "loss_map.pdf",
    "episode.pdf",
    "policies.pdf",
    "learning_curves.pdf",
    "cdf.pdf",
    "sweep.png",
    "sweep.pdf",
    "suite.png",
    "suite.pdf",
)
_LIBRARIES = ("rsma-env", "gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")

# Windows refuses to replace or remove a file while a process has it open, and to open one while it is replaced.
_MOMENT_S = 2.0  # outlasts a reader of ours, or a virus scanner
_UNTIL_CLOSED_S = 600.0  # lets a person close a program
_RETRY_S = 0.02

Outcome = TypeVar("Outcome")


def _retried(attempt: Callable[[], Outcome], seconds: float) -> Outcome:
    for _ in range(round(seconds / _RETRY_S)):
        with suppress(PermissionError):
            return attempt()
        time.sleep(_RETRY_S)
    return attempt()


def despite_writers(read: Callable[[], Outcome]) -> Outcome:
    """`read()`, for a file that another process may be replacing."""
    return _retried(read, _MOMENT_S)


def _despite_readers(change: Callable[[], object], path: Path, can_wait: bool) -> None:
    try:
        _retried(change, _MOMENT_S)
    except PermissionError:
        if not can_wait:
            raise
        warnings.warn(f"{path} seems to be open in another program. Waiting for you to close it.", stacklevel=2)
        _retried(change, _UNTIL_CLOSED_S)


def remove_file(path: Path) -> None:
    _despite_readers(lambda: path.unlink(missing_ok=True), path, can_wait=False)


@contextmanager
def atomic_file(path: Path, can_wait: bool = True) -> Iterator[BinaryIO]:
    """A kill or a full disk leaves the previous file at `path` as it was.

    Args:
        can_wait: for minutes, if another program keeps the previous file open.
    """
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _despite_readers(lambda: partial.replace(path), path, can_wait and path.is_file())
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(PermissionError):
            partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes, can_wait: bool = True) -> None:
    if isinstance(content, str):
        content = content.encode("utf-8", "backslashreplace")
    with atomic_file(path, can_wait) as file:
        file.write(content)


def file_hash(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"{show(value)} cannot be saved as JSON. Use numbers, text, lists and dicts.")


def to_json(document: Any) -> str:
    return json.dumps(document, indent=1, default=_plain, allow_nan=False) + "\n"


def read_versioned(path: Path, kind: str, newest: int) -> dict[str, Any]:
    return parse_versioned(despite_writers(path.read_bytes), path, kind, newest)


def parse_versioned(content: str | bytes, path: Path | str, kind: str, newest: int) -> dict[str, Any]:
    """`path` says in messages where the content comes from."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    found = document.get("format") if isinstance(document, dict) else None
    if not found:
        raise InputError(f"{path} is not an {kind} file.")
    if found != kind:
        raise InputError(f"{path} is not an {kind} file, but {show(found)}.")
    version = document.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {show(version)}, and this release reads 1 to {newest}. Upgrade rsma-env."
        )
    return document


def library_versions() -> dict[str, str]:
    return {"python": python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
