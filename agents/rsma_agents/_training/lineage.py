"""A new run that goes on from a saved one, which stays as it is."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsma_agents._onnx.reading import is_onnx_path
from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.loading import TrainedAgent, load
from rsma_agents._storage import file_hash
from rsma_agents._training.recipe import Recipe, shipped_recipe
from rsma_env import ChannelSet, Task, task_keywords, task_type
from rsma_env._checks import InputError, show

EXTEND = "extend"
START_FROM = "start_from"
SHAPE_KEYS = ("net_arch", "critic_net_arch", "activation", "width", "depth", "refine")
_SCHEDULES = ("learning_rate", "noise", "temperature")
_RESTART = 0.4  # how far into its schedules a trained agent starts again


@dataclass(frozen=True)
class Source:
    kind: str
    name: run.PathLike  # a run, a folder of seeds or a pretrained agent's env id

    @property
    def flag(self) -> str:
        return f"--{self.kind.replace('_', '-')}"

    def agent(self, seed: int | None) -> TrainedAgent:
        """Of a folder of seeds, the one with this seed."""
        if Path(self.name).suffix == ".zip":
            raise InputError(f"{self.flag} takes a run folder or an env id. Train an SB3 zip on with SB3 itself.")
        if is_onnx_path(Path(self.name)):
            raise InputError(f"{self.flag} takes a run folder or an env id. An ONNX file can only be played.")
        seeds = run.seed_folders(Path(self.name).expanduser())
        if not seeds or seed is None:
            return load(self.name)
        if seed not in seeds:
            raise InputError(f"{self.name} has no seed {seed}, but {', '.join(map(str, seeds))}.")
        return load(seeds[seed])


def source_of(start_from: run.PathLike | None, extend: run.PathLike | None) -> Source | None:
    if start_from is not None and extend is not None:
        raise InputError("Choose either to extend a run or to start from one.")
    if extend is not None:
        return Source(EXTEND, extend)
    if start_from is not None:
        return Source(START_FROM, start_from)
    return None


def refuse_overlap(source: Source | None, out: Path) -> None:
    """The new run must not be written over its source."""
    if source is None:
        return
    folder = Path(source.name).expanduser().resolve()
    if not folder.is_dir():
        return
    target = out.resolve()
    is_seed_of_target = folder.parent == target and folder in run.seed_folders(target).values()
    if folder == target or is_seed_of_target:
        raise InputError(f"{source.flag} leaves {source.name} as it is, so the new run needs another --out.")


def inherited_recipe(parent: TrainedAgent) -> Recipe:
    """With gentler schedules, since the first steps of a new run would undo what the agent has learned."""
    recipe: Recipe = parent.config.recipe | {"env": parent.env_keywords}
    for key in _SCHEDULES:
        if f"final_{key}" in recipe:
            recipe[key] = recipe[key] ** (1.0 - _RESTART) * recipe[f"final_{key}"] ** _RESTART
    if parent.is_pretrained:  # which was trained long and on many sizes
        usual = shipped_recipe(parent.env_id, parent.config.algorithm)
        recipe |= {key: usual[key] for key in ("steps", "sizes") if key in usual}
    return recipe


def suited_keywords(source: Source, parent: TrainedAgent, given: Mapping[str, Any]) -> dict[str, Any]:
    """The parent's env keywords, without those that lose their sense beside those that are `given`."""
    kind = task_type(parent.env_id)
    ruled_out = set(kind.keywords_ruled_out(given)) - given.keys()
    inherited = {name: value for name, value in parent.env_keywords.items() if name not in ruled_out}
    for name in kind.keywords_superseded(parent.env_keywords, {**inherited, **given}):
        if name in inherited and name not in given:
            warnings.warn(
                f"{source.name} has {name}={show(inherited.pop(name))}, which is not applied here.", stacklevel=2
            )
    return inherited


def warn_of_mixed_data(source: Source, samples: ChannelSet | None, given: Mapping[str, Any]) -> None:
    names = list(samples.as_keywords()) if samples else []
    kept = [name for name in names if name not in given]
    if 0 < len(kept) < len(names):
        warnings.warn(
            f"{' and '.join(kept)}: as in {source.name}, beside the data that is given now. Row i of each counts as "
            "one sample, so check that they belong together.",
            stacklevel=2,
        )


def _curve_settings(config: RunConfig) -> dict[str, Any]:
    """What must stay the same for the rows of a learning curve to compare. A file counts by its channels."""
    settings = {"seed": config.seed, "validation_episodes": config.recipe["validation_episodes"], **config.env_keywords}
    if config.data:
        links = config.data.get("links", {"channel": config.data})
        settings |= {name: link["pairs_sha256"] for name, link in links.items()}
        settings["holdout"] = config.data["holdout"]
    return settings


def _check_extension(parent: TrainedAgent, config: RunConfig, done: int) -> None:
    if not (parent.folder / run.CHECKPOINT).is_file():
        raise InputError(f"{parent.folder} has no {run.CHECKPOINT} to extend. Use --start-from.")
    if done < parent.config.recipe["steps"]:
        raise InputError(f"{parent.folder} is unfinished. Finish it with --resume, or use --start-from.")
    if config.recipe["steps"] <= done:
        raise InputError(f"--extend needs --steps, the new total, above the {done:,} that the run has.")
    old = _curve_settings(parent.config)
    new = _curve_settings(config)
    for name in old | new:
        if old.get(name) != new.get(name):
            raise InputError(f"An extension continues one learning curve, so {name} cannot change. Use --start-from.")


def warn_of_shared_data(source: Source, parent: TrainedAgent, config: RunConfig, samples: ChannelSet | None) -> None:
    """Before the time is spent: another reading of a file has another split."""
    if samples is None or config.data is None:
        return
    if any(overlap.test_start is None for overlap in parent.config.overlaps(samples, config.data)):
        warnings.warn(
            f"{source.name}, or a run that it started from, was trained on this file read another way, or on a copy "
            "of some of its channels. So validation and the test may include channels that it has seen. For a clean "
            "test, keep that run's reading, or evaluate on other data.",
            stacklevel=2,
        )


def _network_settings(config: RunConfig, interface_defaults: dict[str, Any]) -> dict[str, Any]:
    """What gives a network its shape, and its inputs and outputs their meaning."""
    shape = {key: config.recipe.get(key) for key in SHAPE_KEYS}
    shape["refine"] = bool(shape["refine"])  # most recipes leave it out
    interface = {name: config.env_keywords.get(name, default) for name, default in interface_defaults.items()}
    return {"env": config.env_id, "algorithm": config.algorithm, **shape, **interface}


def _check_network_fits(source: Source, parent: TrainedAgent, config: RunConfig, task: Task) -> None:
    keywords = task_keywords(config.env_id)
    interface_defaults = {name: keyword.default for name, keyword in keywords.items() if keyword.is_interface}
    old = _network_settings(parent.config, interface_defaults)
    new = _network_settings(config, interface_defaults)
    for name in new:
        if old[name] != new[name]:
            raise InputError(
                f"{source.name} has {name}={show(old[name])}, so it cannot be trained on with {show(new[name])}."
            )
    size = task.observation_space().shape[0]
    if parent.observation_size not in (None, size):
        raise InputError(f"{source.name} sees {parent.observation_size} numbers, but this env gives {size}.")
    misfit = parent.action_misfit(task)
    if misfit:
        raise InputError(f"{source.name} {misfit}. So it cannot be trained on here: train a new agent.")


def checked_lineage(source: Source, parent: TrainedAgent, config: RunConfig, task: Task) -> dict[str, Any]:
    """The new run's `parent`. The saved network must mean the same in it."""
    _check_network_fits(source, parent, config, task)
    steps = 0
    checkpoints = 0
    if source.kind == EXTEND:
        curve_steps = parent.curve()["steps"]
        steps = int(max(curve_steps, default=0))
        checkpoints = len(curve_steps)
        _check_extension(parent, config, steps)
    return {
        "source": parent.env_id if parent.is_pretrained else str(parent.folder.resolve()),
        "kind": source.kind,
        "weights_sha256": file_hash(str(parent.folder / run.WEIGHTS)),
        "steps": steps,
        "checkpoints": checkpoints,
        "data": parent.config.seen_data,
    }
