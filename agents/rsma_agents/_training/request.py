"""What a user asks of a run, before any of it is checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._training.lineage import Source
from rsma_agents._training.recipe import WIDE, Recipe, merge, read_toml
from rsma_env import task_type
from rsma_env._checks import InputError

WIDE_MARK = "<wide>"  # the key that stands for the wide recipe among the changes, until the env is known

RecipeLayer = run.PathLike | Mapping[str, Any]  # a TOML file, "wide", or the changes themselves
RecipeChanges = RecipeLayer | Sequence[RecipeLayer] | None


@dataclass(frozen=True)
class Request:
    """None means the default, or for a resumed run what it was started with."""

    env_id: str | None = None
    algorithm: str | None = None
    seed: int | None = None
    holdout: float | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)  # to the recipe, with env keywords under "env"
    command: str | None = None
    saved: RunConfig | None = None  # whose recipe is changed, in place of the shipped one, which may be newer
    source: Source | None = None

    @property
    def env_keywords(self) -> Mapping[str, Any]:
        return self.changes.get("env", {})

    def names_data(self, env_id: str) -> bool:
        return any(name in self.env_keywords for name in ("channel", *task_type(env_id).data_keywords))


def _layers_of(recipe: RecipeChanges) -> Sequence[RecipeLayer]:
    if recipe is None:
        return []
    if isinstance(recipe, Mapping | str | os.PathLike):
        return [recipe]
    return recipe


def _changes_in(layer: RecipeLayer) -> Mapping[str, Any]:
    if isinstance(layer, Mapping):
        return layer
    if layer != WIDE:
        return read_toml(layer)
    if Path(WIDE).is_file():
        raise InputError(f"{WIDE} is both a shipped recipe and a file here. Write ./{WIDE} for the file.")
    return {WIDE_MARK: True}


def recipe_changes(recipe: RecipeChanges, steps: int | None, env_keywords: Mapping[str, Any]) -> Recipe:
    """All changes as one table. Later layers win, and `steps` and the env's keywords come last."""
    changes: Recipe = {}
    for layer in _layers_of(recipe):
        changes = merge(changes, _changes_in(layer))
    changes = merge(changes, {"env": env_keywords})
    if steps is not None:
        changes["steps"] = steps
    return changes


def inherit(saved: RunConfig, request: Request) -> Request:
    """`request`, with what it leaves open taken from a run."""
    if request.env_id is None:
        saved.require_task()
    saved_holdout = saved.data.get("holdout") if saved.data else None
    return replace(
        request,
        env_id=request.env_id or saved.env_id,
        algorithm=request.algorithm or saved.algorithm,
        seed=saved.seed if request.seed is None else request.seed,
        holdout=saved_holdout if request.holdout is None else request.holdout,
        saved=saved,
    )
