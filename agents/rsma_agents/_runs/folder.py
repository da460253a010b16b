"""The files of a run."""

import csv
import io
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rsma_agents._runs.config import RunConfig, config_from
from rsma_agents._storage import PARTIAL_SUFFIX, REPORT, REPORT_FILES, despite_writers, remove_file, write_atomically
from rsma_env import read_table
from rsma_env._checks import InputError

CONFIG = "config.json"
WEIGHTS = "weights.npz"
SB3_ZIP = "model.zip"
CHECKPOINT = "checkpoint.pt"
CURVE = "curve.csv"
RESULT_FILES = (WEIGHTS, SB3_ZIP, CURVE, CHECKPOINT)  # in a safe order to write: the checkpoint vouches for the others
RUN_FILES = (*RESULT_FILES, CONFIG)
_MAX_CURVE_BYTES = 2**27

PathLike = str | os.PathLike[str]


class CurveRow(NamedTuple):
    """The learning curve at one checkpoint."""

    steps: int
    validation_rate: float
    validation_ratio: float
    seconds: float


CURVE_COLUMNS = CurveRow._fields


def is_run(folder: Path) -> bool:
    return (folder / CONFIG).is_file()


def read_config(folder: PathLike) -> RunConfig:
    """The `RunConfig` of the run in `folder`, which need not have weights yet."""
    return config_from(Path(folder) / CONFIG)


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder whose content a new run would replace, unless it is a run and `overwrite` is set."""
    if is_run(folder):
        if not overwrite:
            raise InputError(
                f"{folder} already holds a run. Choose another --out, --resume it, or --overwrite it. "
                "In Python, those are resume=True and overwrite=True."
            )
        read_config(folder)  # another program's config.json is not ours to replace
    elif seed_folders(folder):
        raise InputError(f"{folder} holds the runs of several seeds. Give --seeds, or choose another --out.")
    elif folder.exists():
        has_run_files = any((folder / name).exists() for name in RUN_FILES)
        if has_run_files or not folder.is_dir():
            raise InputError(f"{folder} is not a run, and a run there would replace files. Choose another --out.")


def _remove_results(folder: Path) -> None:
    paths = [folder / name for name in reversed(RESULT_FILES)]
    paths += [folder / REPORT / name for name in REPORT_FILES]
    paths += folder.glob("tensorboard/events.*")
    for path in paths:
        if path.is_file():
            remove_file(path)


def start_run(folder: Path, config: RunConfig) -> None:
    text = config.to_json()
    folder.mkdir(parents=True, exist_ok=True)
    if is_run(folder):
        # Results of the old run must not pass for the new one's. The config stays until the new one replaces it.
        _remove_results(folder)
    write_atomically(folder / CONFIG, text)


def remove_partial_files(folder: Path) -> None:
    for name in RUN_FILES:
        for path in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
            remove_file(path)


def write_curve(folder: Path, rows: list[CurveRow]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([CURVE_COLUMNS, *rows])
    try:
        write_atomically(folder / CURVE, text.getvalue(), can_wait=False)
    except PermissionError:  # a spreadsheet keeps its file open for hours, and the checkpoint holds the curve too
        warnings.warn(
            f"{folder / CURVE} seems to be open in another program, so it lacks the latest rows. Once it is closed, "
            "the next checkpoint or --resume writes them.",
            stacklevel=2,
        )


def read_curve(folder: Path) -> dict[str, list[float]]:
    """Through the reader of channel tables, since this is the file that people open and save in a spreadsheet."""
    return despite_writers(lambda: _read_curve(folder / CURVE))


def _read_curve(path: Path) -> dict[str, list[float]]:
    if not path.exists():
        return {name: [] for name in CURVE_COLUMNS}
    try:
        header, matrix, _ = read_table(path, _MAX_CURVE_BYTES, lambda name: name.lower() not in CURVE_COLUMNS)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    names = [name.lower() for name in header or ()]
    columns = dict(zip(names, matrix.real.T.tolist(), strict=False))
    is_complete = all(name in columns for name in CURVE_COLUMNS)
    if not is_complete or not np.isfinite(matrix).all():
        raise InputError(f"{path} must be a table of finite numbers under the header {','.join(CURVE_COLUMNS)}.")
    return {name: columns[name] for name in CURVE_COLUMNS}


def learning_curve(folder: Path) -> dict[str, list[float]]:
    """`read_curve`, with ratios that rise with the rate. Saved ones fall if they are quotients to a negative value."""
    curve = read_curve(folder)
    rates = curve["validation_rate"]
    ratios = curve["validation_ratio"]
    if rates and ratios[np.argmax(rates)] < ratios[np.argmin(rates)]:
        curve["validation_ratio"] = [2.0 - ratio for ratio in ratios]
    return curve


def seed_folders(folder: Path) -> dict[int, Path]:
    """The runs in `folder`/seed-N, in the order of their seeds."""
    found = []
    for path in folder.glob("seed-*"):
        seed = path.name.removeprefix("seed-")
        if seed.isdecimal() and is_run(path):
            found.append((int(seed), path))
    return dict(sorted(found))
