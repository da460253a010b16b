"""A run folder, and the agent in it."""

import csv
import io
import os
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from rsma_agents._agent import Agent
from rsma_agents._network import Network, read_network
from rsma_agents._storage import PARTIAL_SUFFIX, read_versioned, to_json, write_atomically
from rsma_agents._streams import stream
from rsma_env._checks import InputError, suggestion
from rsma_env._files.text import read_text
from rsma_env._types import Array

RUN_FORMAT, RUN_VERSION = "rsma-run", 1
CONFIG, WEIGHTS, SB3_ZIP, CHECKPOINT, CURVE = ("config.json", "weights.npz", "model.zip", "checkpoint.pt", "curve.csv")
RUN_FILES = (WEIGHTS, SB3_ZIP, CURVE, CHECKPOINT, CONFIG)
BEST_FILES = (SB3_ZIP, WEIGHTS)
REPORT = "report"
REPORT_FILES = (
    "report.html", "result.json", "table.csv", "table.tex", "rate_vs_snr.png",
    "rate_vs_snr.pdf", "regret.pdf", "learned_t.pdf", "loss_map.pdf", "learning_curves.pdf",
)  # fmt: skip
CURVE_COLUMNS = ("steps", "validation_rate", "validation_ratio", "seconds")
_MAX_CURVE_BYTES = 2**27
PRETRAINED = Path(__file__).parent / "pretrained"

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class RunConfig:
    """All that a run depends on. It is written once, before training."""

    env_id: str
    env_keywords: dict[str, Any]
    algorithm: str
    seed: int
    recipe: dict[str, Any]
    data: dict[str, Any] | None  # a channel file's hashes and its split
    versions: dict[str, str]
    command: str | None

    def to_json(self) -> str:
        return to_json({"format": RUN_FORMAT, "format_version": RUN_VERSION, **asdict(self)})


def is_run(folder: Path) -> bool:
    return (folder / CONFIG).is_file()


def read_config(folder: Path) -> RunConfig:
    document = read_versioned(folder / CONFIG, RUN_FORMAT, RUN_VERSION)
    for field in fields(RunConfig):
        kind: Any = getattr(field.type, "__origin__", field.type)
        value = document.get(field.name, ...)
        if not isinstance(value, dict | None if field.name == "data" else kind):
            raise InputError(f"{folder / CONFIG} has no valid entry {field.name!r}.")
    return RunConfig(**{field.name: document[field.name] for field in fields(RunConfig)})


def claim_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder whose content a new run would replace, unless it is a run and `overwrite` is set."""
    if is_run(folder):
        if not overwrite:
            raise InputError(f"{folder} already holds a run. Choose another --out, --resume it, or --overwrite it.")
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
                path.unlink()
    write_atomically(folder / CONFIG, text)


def remove_partial_files(folder: Path) -> None:
    for name in RUN_FILES:
        for path in folder.glob(f".{name}.*{PARTIAL_SUFFIX}"):
            path.unlink(missing_ok=True)


def write_curve(folder: Path, rows: list[list[float]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([CURVE_COLUMNS, *rows])
    write_atomically(folder / CURVE, text.getvalue())


def read_curve(folder: Path) -> dict[str, list[float]]:
    """Through the reader of channel tables, since this is the file that people open and save in a spreadsheet."""
    path = folder / CURVE
    if not path.exists():
        return {name: [] for name in CURVE_COLUMNS}
    try:
        header, matrix = read_text(path, _MAX_CURVE_BYTES, lambda name: name.lower() not in CURVE_COLUMNS)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    columns = dict(zip(map(str.lower, header or ()), matrix.real.T.tolist(), strict=False))
    if not columns.keys() >= set(CURVE_COLUMNS) or not np.isfinite(matrix).all():
        raise InputError(f"{path} must be a table of finite numbers under the header {','.join(CURVE_COLUMNS)}.")
    return {name: columns[name] for name in CURVE_COLUMNS}


class TrainedAgent(Agent):
    """The checkpoint of a run that did best on validation."""

    def __init__(self, folder: Path, config: RunConfig, network: Network) -> None:
        super().__init__(config.env_id, config.env_keywords, network.observation_size)
        self.folder, self.config, self._network = folder, config, network
        self._rng = stream(config.seed, "policy")

    def _act(self, observations: Array, deterministic: bool) -> Array:
        return self._network(observations, None if deterministic else self._rng)


def seed_folders(folder: Path) -> dict[int, Path]:
    named = {path.name.removeprefix("seed-"): path for path in folder.glob("seed-*") if is_run(path)}
    return dict(sorted((int(seed), path) for seed, path in named.items() if seed.isdecimal()))


def find_runs(source: PathLike) -> list[Path]:
    """The run that `source` names, or the seeds in the folder that it names."""
    pretrained = {path.name: path for path in sorted(PRETRAINED.iterdir()) if is_run(path)}
    folder = Path(source).expanduser()
    env_id = source.removeprefix("rsma_env:") if isinstance(source, str) else None
    if env_id in pretrained:
        if is_run(folder):
            raise InputError(f"{source} is both a pretrained agent and a folder here. Write ./{source} for the folder.")
        return [pretrained[env_id]]
    if is_run(folder):
        return [folder]
    seeds = list(seed_folders(folder).values())
    if not seeds:
        raise InputError(
            f"{source} is neither a run folder (with a {CONFIG}) nor a pretrained agent "
            f"({', '.join(pretrained)}).{suggestion(source, pretrained)}"
        )
    return seeds


def load(source: PathLike) -> TrainedAgent:
    """The agent in a run folder, or the pretrained one for an env id. Nothing is unpickled."""
    folder, *others = find_runs(source)
    if others:
        raise InputError(f"{source} holds {len(others) + 1} runs. Load one of them, such as {folder}.")
    config = read_config(folder)
    if not (folder / WEIGHTS).is_file():
        raise InputError(f"{folder} has no {WEIGHTS} yet. Continue it with: rsma train --resume --out {folder}")
    return TrainedAgent(folder, config, read_network(folder / WEIGHTS))
