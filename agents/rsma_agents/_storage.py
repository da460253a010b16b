"""Files that are written whole or not at all, and JSON that carries a format version."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any, BinaryIO

import numpy as np

from rsma_env._checks import InputError, show

PARTIAL_SUFFIX = ".partial"
REPORT = "report"  # a run's folder for it
REPORT_FILES = (
    "report.html", "result.json", "table.csv", "table.tex", "rate_vs_snr.png", "rate_vs_snr.pdf", "regret.pdf",
    "learned_t.pdf", "loss_map.pdf", "episode.pdf", "policies.pdf", "learning_curves.pdf", "cdf.pdf", "sweep.png",
    "sweep.pdf",
)  # fmt: skip
_LIBRARIES = ("rsma-env", "gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "torch")


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A kill or a full disk leaves the previous file at `path` as it was."""
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with partial.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_atomically(path: Path, content: str | bytes) -> None:
    with atomic_file(path) as file:
        file.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)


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
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(document, dict) or document.get("format") != kind:
        other = document.get("format") if isinstance(document, dict) else None
        raise InputError(f"{path} is not an {kind} file" + (f", but {show(other)}." if other else "."))
    version = document.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {show(version)}, and this release reads 1 to {newest}. Upgrade rsma-env."
        )
    return document


def library_versions() -> dict[str, str]:
    return {"python": python_version()} | {name: metadata.version(name) for name in _LIBRARIES}
