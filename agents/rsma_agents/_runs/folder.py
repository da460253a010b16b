"""The files of a run."""

import csv
import io
import os
import warnings
from pathlib import Path

import numpy as np

from rsma_agents._runs.config import RunConfig, config_from
from rsma_agents._storage import PARTIAL_SUFFIX, REPORT, REPORT_FILES, despite_writers, remove_file, write_atomically
from rsma_env import read_table
from rsma_env._checks import InputError

CONFIG, WEIGHTS, SB3_ZIP, CHECKPOINT, CURVE = ("config.json", "weights.npz", "model.zip", "checkpoint.pt", "curve.csv")
RUN_FILES = (WEIGHTS, SB3_ZIP, CURVE, CHECKPOINT, CONFIG)
CURVE_COLUMNS = ("steps", "validation_rate", "validation_ratio", "seconds")
_MAX_CURVE_BYTES = 2**27

PathLike = str | os.PathLike[str]


def is_run(folder: Path) -> bool:
    return (folder / CONFIG).is_file()


def read_config(folder: PathLike) -> RunConfig:
    """The config of the run in `folder`, which need not have weights yet."""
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
    elif folder.exists() and (not folder.is_dir() or any((folder / name).exists() for name in RUN_FILES)):
        raise InputError(f"{folder} is not a run, and a run there would replace files. Choose another --out.")


def start_run(folder: Path, config: RunConfig) -> None:
    text = config.to_json()
    folder.mkdir(parents=True, exist_ok=True)
    if is_run(folder):
        # Results of the old run must not pass for the new one's. The config stays until the new one replaces it.
        stale = [folder / name for name in reversed(RUN_FILES[:-1])]
        for path in [*stale, *(folder / REPORT / name for name in REPORT_FILES), *folder.glob("tensorboard/events.*")]:
            if path.is_file():
                remove_file(path)
    write_atomically(folder / CONFIG, text)


def remove_partial_files(folder: Path) -> None:
    for name in RUN_FILES:
        for path in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
            remove_file(path)


def write_curve(folder: Path, rows: list[list[float]]) -> None:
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
    columns = dict(zip(map(str.lower, header or ()), matrix.real.T.tolist(), strict=False))
    if not columns.keys() >= set(CURVE_COLUMNS) or not np.isfinite(matrix).all():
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
    named = {path.name.removeprefix("seed-"): path for path in folder.glob("seed-*") if is_run(path)}
    return dict(sorted((int(seed), path) for seed, path in named.items() if seed.isdecimal()))
