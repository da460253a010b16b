"""Rebuilding a run's other files from its checkpoint."""

import json
import logging
import math
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from rsma_agents._playing.network import read_network
from rsma_agents._runs import folder as run
from rsma_agents._storage import write_atomically
from rsma_agents._training.checkpoint import best_files, read_checkpoint, restore_checkpoint
from rsma_agents._training.trainer import Trainer
from rsma_env._checks import InputError

_log = logging.getLogger("rsma_agents")


def _steps_in(path: Path) -> int | None:
    """How far training had come, or None for a damaged or missing file. Of a zip, only the JSON is parsed."""
    try:
        if path.name == run.WEIGHTS:
            return read_network(path).steps
        with zipfile.ZipFile(path) as archive:
            return None if archive.testzip() else int(json.loads(archive.read("data"))["num_timesteps"])
    except (ValueError, LookupError, TypeError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error):
        return None


def _repair_curve(folder: Path, curve: list[list[float]]) -> None:
    """A curve may have been rounded by a spreadsheet, and a kill may leave it a row ahead of the checkpoint."""
    try:
        found = np.transpose(list(run.read_curve(folder).values()))[: len(curve)]
        if len(found) == len(curve) and np.allclose(found, np.reshape(curve, found.shape), rtol=1e-4, atol=0.0):
            return
    except InputError:
        pass
    if curve:
        run.write_curve(folder, curve)
        _log.warning("Rebuilt %s from the checkpoint.", folder / run.CURVE)
    else:
        (folder / run.CURVE).unlink()


def _trained_again(folder: Path, trainer: Trainer, rows: int, rate: float) -> dict[str, bytes]:
    """The files of an earlier checkpoint, or none if this machine does not arrive at its validation rate."""
    _log.warning("%s has lost its best checkpoint's files, so training is repeated up to that one.", folder)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        trainer.run(scratch, most_checkpoints=rows)
        rates = run.read_curve(scratch)["validation_rate"]
        is_same = np.argmax(trainer.sign * np.array(rates)) == rows - 1 and math.isclose(rates[-1], rate, rel_tol=1e-9)
        return {file: (scratch / file).read_bytes() for file in trainer.learner.file_names} if is_same else {}


def _warn_if_foreign(path: Path, trainer: Trainer, rate: float) -> None:
    try:
        is_same = math.isclose(trainer.validation_rate(read_network(path)), rate, rel_tol=1e-5)
    except ValueError:  # another network's shapes
        is_same = False
    if not is_same:
        warnings.warn(
            f"{path} does not reach the validation rate that the run recorded for it. Either the file was replaced, "
            "or the env has changed since.",
            stacklevel=2,
        )


def repair(folder: Path, trainer: Trainer, fresh_trainer: Callable[[], Trainer]) -> None:
    """Make the weights, the zip and the curve those that the checkpoint vouches for."""
    if not (folder / run.CHECKPOINT).exists():
        _repair_curve(folder, [])
        return
    state = read_checkpoint(folder / run.CHECKPOINT)
    curve, files = state["curve"], best_files(state)
    _repair_curve(folder, curve)
    best = int(np.argmax([trainer.sign * row[1] for row in curve]))
    best_steps, best_rate = curve[best][:2]
    steps = {name: _steps_in(folder / name) for name in trainer.learner.file_names}
    # A kill just before a checkpoint leaves newer files, which training is about to write again.
    ahead = [name for name, at in steps.items() if at and state["steps"] < at <= trainer.total_steps]

    if files:
        lost = [name for name in steps if steps[name] is None or (folder / name).read_bytes() != files[name]]
    else:  # the checkpoint holds the latest weights alone
        lost = [name for name in steps if steps[name] != best_steps and name not in ahead]
        if steps[run.WEIGHTS] == best_steps:
            _warn_if_foreign(folder / run.WEIGHTS, trainer, best_rate)
        if lost and best_steps == state["steps"]:
            restore_checkpoint(folder / run.CHECKPOINT, trainer.learner)
            files = trainer.learner.files()
        elif lost:
            files = _trained_again(folder, fresh_trainer(), best + 1, best_rate)

    for name in lost:
        if not files:
            problem = (
                f"{folder / name} is damaged or missing. It was of step {best_steps:,.0f}, which the checkpoint does "
                "not hold, and training again gave other weights. Restore it from a copy, or --overwrite the run."
            )
            if name == run.WEIGHTS:
                raise InputError(problem)
            warnings.warn(problem, stacklevel=2)
            continue
        write_atomically(folder / name, files[name])
        if name not in ahead:
            _log.warning("Rebuilt %s, the best checkpoint (step %d).", folder / name, best_steps)
