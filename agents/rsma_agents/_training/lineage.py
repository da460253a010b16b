"""A new run that goes on from a saved one, which stays as it is."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.loading import TrainedAgent, load
from rsma_agents._storage import file_hash
from rsma_agents._training.recipe import Recipe, shipped_recipe
from rsma_env import ChannelSet, Task, task_keywords
from rsma_env._checks import InputError, show

EXTEND, START_FROM = "extend", "start_from"
_SHAPE_KEYS = ("net_arch", "critic_net_arch", "activation", "width", "depth")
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
        seeds = run.seed_folders(Path(self.name).expanduser())
        if seeds and seed is not None and seed not in seeds:
            raise InputError(f"{self.name} has no seed {seed}, but {', '.join(map(str, seeds))}.")
        return load(seeds[seed] if seeds and seed is not None else self.name)


def source_of(start_from: run.PathLike | None, extend: run.PathLike | None) -> Source | None:
    if start_from is not None and extend is not None:
        raise InputError("Choose either to extend a run or to start from one.")
    if extend is not None:
        return Source(EXTEND, extend)
    return None if start_from is None else Source(START_FROM, start_from)


def refuse_overlap(source: Source | None, out: Path) -> None:
    if source and (folder := Path(source.name).expanduser().resolve()).is_dir():
        target = out.resolve()
        if target == folder or (folder.parent == target and folder in run.seed_folders(target).values()):
            raise InputError(f"{source.flag} leaves {source.name} as it is, so the new run needs another --out.")


def inherited_recipe(parent: TrainedAgent) -> Recipe:
    """With gentler schedules, since the first steps of a new run would undo what the agent has learned."""
    recipe: Recipe = parent.config.recipe | {"env": parent.env_keywords}
    for key in (key for key in _SCHEDULES if f"final_{key}" in recipe):
        recipe[key] = recipe[key] ** (1.0 - _RESTART) * recipe[f"final_{key}"] ** _RESTART
    if parent.is_pretrained:  # which was trained long and on many sizes
        usual = shipped_recipe(parent.env_id, parent.config.algorithm)
        recipe |= {key: usual[key] for key in ("steps", "sizes") if key in usual}
    return recipe


def _check_extension(parent: TrainedAgent, config: RunConfig, done: int) -> None:
    if not (parent.folder / run.CHECKPOINT).is_file():
        raise InputError(f"{parent.folder} has no {run.CHECKPOINT} to extend. Use --start-from.")
    if done < parent.config.recipe["steps"]:
        raise InputError(f"{parent.folder} is unfinished. Finish it with --resume, or use --start-from.")
    if config.recipe["steps"] <= done:
        raise InputError(f"--extend needs --steps, the new total, above the {done:,} that the run has.")
    old, new = (
        {"seed": one.seed, "validation_episodes": one.recipe["validation_episodes"], **one.env_keywords}
        | ({"channel": one.data["pairs_sha256"], "holdout": one.data["holdout"]} if one.data else {})
        for one in (parent.config, config)
    )
    if changed := [name for name in old | new if old.get(name) != new.get(name)]:
        raise InputError(f"An extension continues one learning curve, so {changed[0]} cannot change. Use --start-from.")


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


def checked_lineage(source: Source, parent: TrainedAgent, config: RunConfig, task: Task) -> dict[str, Any]:
    """The new run's `parent`. The saved network must mean the same in it."""
    own = {name: one.default for name, one in task_keywords(config.env_id).items() if one.is_interface}

    def fixed(one: RunConfig) -> Mapping[str, Any]:
        shape = {key: one.recipe.get(key) for key in _SHAPE_KEYS}
        interface = {name: one.env_keywords.get(name, default) for name, default in own.items()}
        return {"env": one.env_id, "algorithm": one.algorithm, **shape, **interface}

    for name, value in fixed(config).items():
        if (old := fixed(parent.config).get(name)) != value:
            raise InputError(f"{source.name} has {name}={show(old)}, so it cannot be trained on with {show(value)}.")
    if parent.observation_size not in (None, size := task.observation_space().shape[0]):
        raise InputError(f"{source.name} sees {parent.observation_size} numbers, but this env gives {size}.")
    steps = parent.curve()["steps"] if source.kind == EXTEND else []
    if source.kind == EXTEND:
        _check_extension(parent, config, int(max(steps, default=0)))
    return {
        "source": parent.env_id if parent.is_pretrained else str(parent.folder.resolve()),
        "kind": source.kind,
        "weights_sha256": file_hash(str(parent.folder / run.WEIGHTS)),
        "steps": int(max(steps, default=0)),
        "checkpoints": len(steps),
        "data": parent.config.seen_data,
    }
