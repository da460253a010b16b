"""All that training needs to go on, as one file of tensors."""

import io
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from rsma_agents._runs.folder import CurveRow
from rsma_agents._storage import write_atomically
from rsma_agents._training.learner import Learner
from rsma_env._checks import InputError

CHECKPOINT_VERSION = 1
_SIGNS_OF_DAMAGE = (
    pickle.UnpicklingError,
    zipfile.BadZipFile,
    RuntimeError,
    ValueError,
    LookupError,
    EOFError,
    OSError,
)


def save_checkpoint(path: Path, learner: Learner, curve: list[CurveRow], best: dict[str, bytes]) -> None:
    """`best` is the files of the best checkpoint so far. A reader can do without that entry."""
    state = {
        "format_version": CHECKPOINT_VERSION,
        "steps": learner.steps,
        "curve": [list(row) for row in curve],  # a class of ours would need unpickling
        "best": {name: torch.frombuffer(bytearray(content), dtype=torch.uint8) for name, content in best.items()},
        **learner.state(),
    }
    buffer = io.BytesIO()
    torch.save(state, buffer)
    write_atomically(path, buffer.getvalue())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        first_line, _, _ = str(error).partition("\n")
        reason = first_line or "it is empty"
        raise InputError(f"Cannot resume from {path}: {reason}") from None


def read_checkpoint(path: Path) -> dict[str, Any]:
    with _explained(path):
        state = torch.load(path, weights_only=True)
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():  # torch does not look at the checksums
                raise ValueError("it is damaged")
        if state["format_version"] != CHECKPOINT_VERSION:
            raise ValueError("it has a newer format; upgrade rsma-env")
    return state


def saved_curve(state: dict[str, Any]) -> list[CurveRow]:
    return [CurveRow(*row) for row in state["curve"]]


def best_files(state: dict[str, Any]) -> dict[str, bytes]:
    return {name: content.numpy().tobytes() for name, content in state.get("best", {}).items()}


def restore_checkpoint(path: Path, learner: Learner) -> tuple[list[CurveRow], dict[str, bytes]]:
    """Put the saved state into a learner built from the same recipe. Returns the learning curve and the best files."""
    state = read_checkpoint(path)
    with _explained(path):
        learner.restore(state)
    return saved_curve(state), best_files(state)
