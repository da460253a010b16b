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

from rsma_agents._runs import folder as run
from rsma_agents._runs.folder import CurveRow
from rsma_agents._runs.weights import read_network
from rsma_agents._storage import write_atomically
from rsma_agents._training.checkpoint import best_files, read_checkpoint, restore_checkpoint, saved_curve
from rsma_agents._training.trainer import Trainer
from rsma_env._checks import InputError

_log = logging.getLogger("rsma_agents")


def _steps_in(path: Path) -> int | None:
    """How far training had come, or None for a damaged or missing file. Of a zip, only the JSON is parsed."""
    try:
        if path.name == run.WEIGHTS:
            return read_network(path).steps
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                return None
            return int(json.loads(archive.read("data"))["num_timesteps"])
    except (ValueError, LookupError, TypeError, EOFError, RuntimeError, OSError, zipfile.BadZipFile, zlib.error):
        return None


def _shows_curve(folder: Path, curve: list[CurveRow]) -> bool:
    """The file may have been rounded by a spreadsheet, and a kill may leave it a row ahead of the checkpoint."""
    try:
        columns = run.read_curve(folder)
    except InputError:
        return False
    rows = np.transpose(list(columns.values()))[: len(curve)]
    return len(rows) == len(curve) and np.allclose(rows, np.reshape(curve, rows.shape), rtol=1e-4, atol=0.0)


def _repair_curve(folder: Path, curve: list[CurveRow]) -> None:
    if _shows_curve(folder, curve):
        return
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
        last_is_best = np.argmax(trainer.sign * np.array(rates)) == rows - 1
        if not last_is_best or not math.isclose(rates[-1], rate, rel_tol=1e-9):
            return {}
        return {file: (scratch / file).read_bytes() for file in trainer.learner.file_names}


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


def _report_lost(path: Path, best_steps: int) -> None:
    """A run can do without its zip, but not without its weights."""
    problem = (
        f"{path} is damaged or missing. It was of step {best_steps:,.0f}, which the checkpoint does "
        "not hold, and training again gave other weights. Restore it from a copy, or --overwrite the run."
    )
    if path.name == run.WEIGHTS:
        raise InputError(problem)
    warnings.warn(problem, stacklevel=3)


def repair(folder: Path, trainer: Trainer, fresh_trainer: Callable[[], Trainer]) -> None:
    """Make the weights, the zip and the curve those that the checkpoint vouches for."""
    if not (folder / run.CHECKPOINT).exists():
        _repair_curve(folder, [])
        return
    state = read_checkpoint(folder / run.CHECKPOINT)
    curve = saved_curve(state)
    _repair_curve(folder, curve)

    best_index = int(np.argmax([trainer.sign * row.validation_rate for row in curve]))
    best = curve[best_index]
    names = trainer.learner.file_names
    steps_of = {name: _steps_in(folder / name) for name in names}
    # A kill just before a checkpoint leaves newer files, which training is about to write again.
    ahead = [name for name, steps in steps_of.items() if steps and state["steps"] < steps <= trainer.total_steps]

    files = best_files(state)
    if files:
        lost = [name for name in names if steps_of[name] is None or (folder / name).read_bytes() != files[name]]
    else:  # the checkpoint holds the latest weights alone
        lost = [name for name in names if steps_of[name] != best.steps and name not in ahead]
        if steps_of[run.WEIGHTS] == best.steps:
            _warn_if_foreign(folder / run.WEIGHTS, trainer, best.validation_rate)
        if lost and best.steps == state["steps"]:
            restore_checkpoint(folder / run.CHECKPOINT, trainer.learner)
            files = trainer.learner.files()
        elif lost:
            files = _trained_again(folder, fresh_trainer(), best_index + 1, best.validation_rate)

    for name in lost:
        if not files:
            _report_lost(folder / name, best.steps)
            continue
        write_atomically(folder / name, files[name])
        if name not in ahead:
            _log.warning("Rebuilt %s, the best checkpoint (step %d).", folder / name, best.steps)
