"""From what a user asks for to a checked run config."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.data import describe_split
from rsma_agents._storage import library_versions, to_json
from rsma_agents._training.lineage import EXTEND, Source, checked_lineage, inherited_recipe, warn_of_shared_data
from rsma_agents._training.recipe import WIDE, changed_recipe, merge, read_toml, shipped_recipe, wide_changes
from rsma_env import ChannelSet, Task, describe_channel, find_task, make_task, registered_tasks
from rsma_env import _checks as checks

DEFAULT_ENV_ID, DEFAULT_ALGORITHM, DEFAULT_HOLDOUT = "RSMA-PowerSplit-v0", "ppo", 0.2
_WIDE_MARK = "<wide>"

RecipeChanges = run.PathLike | Mapping[str, Any] | Sequence[run.PathLike | Mapping[str, Any]] | None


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


def _named_or_read(name: run.PathLike) -> dict[str, Any]:
    """What the wide recipe holds depends on the env, so here it is only marked."""
    if name != WIDE:
        return read_toml(name)
    if Path(WIDE).is_file():
        raise checks.InputError(f"{WIDE} is both a shipped recipe and a file here. Write ./{WIDE} for the file.")
    return {_WIDE_MARK: True}


def recipe_changes(recipe: RecipeChanges, steps: int | None, env_keywords: Mapping[str, Any]) -> dict[str, Any]:
    layers = [] if recipe is None else [recipe] if isinstance(recipe, Mapping | str | os.PathLike) else recipe
    changes: dict[str, Any] = {}
    for layer in *layers, {"env": env_keywords} | ({} if steps is None else {"steps": steps}):
        changes = merge(changes, layer if isinstance(layer, Mapping) else _named_or_read(layer))
    return changes


def _env_keywords(recipe: Mapping[str, Any], request: Request) -> dict[str, Any]:
    keywords = {name: value for name, value in merge(recipe, request.changes)["env"].items() if value is not None}
    if "channel" in keywords:
        keywords["channel"] = describe_channel(keywords["channel"])
        if keywords["channel"] is None:
            raise checks.InputError(
                "A run saves its channel as JSON. Give a file (np.save an array first), a dataclass model, "
                "or {'model': 'module:Class', ...}."
            )
    return keywords


def plan_run(request: Request) -> tuple[RunConfig, ChannelSet | None]:
    """The config, and the channels if they come from a file."""
    if (source := request.source) is None or request.saved:
        return _plan(request)[:2]
    parent = source.agent(request.seed)
    recipe = inherited_recipe(parent)
    start = replace(parent.config, env_keywords=recipe.pop("env"), recipe=recipe)
    if source.kind != EXTEND:
        start = replace(start, seed=0, data=None if "channel" in request.changes.get("env", {}) else start.data)
    config, samples, task = _plan(inherit(start, request))
    lineage = checked_lineage(source, parent, config, task)
    warn_of_shared_data(source, parent, config, samples)
    return replace(config, parent=lineage), samples


def _plan(request: Request) -> tuple[RunConfig, ChannelSet | None, Task]:
    env_id, algorithm = find_task(request.env_id or DEFAULT_ENV_ID), request.algorithm or DEFAULT_ALGORITHM
    seed = checks.integer("seed", request.seed or 0, 0, checks.MAX_SEED)
    holdout = checks.number("holdout", DEFAULT_HOLDOUT if request.holdout is None else request.holdout, 0.001, 0.99)
    saved = request.saved if request.saved and request.saved.algorithm == algorithm else None
    saved = saved if saved and saved.env_id == env_id else None
    changes = dict(request.changes)
    wide = wide_changes(env_id, algorithm) if changes.pop(_WIDE_MARK, False) else {}
    base = saved.recipe | {"env": saved.env_keywords} if saved else shipped_recipe(env_id, algorithm)
    task = make_task(env_id, **_env_keywords(merge(base, wide), request))
    if not saved:
        base = shipped_recipe(env_id, algorithm, task.has_state, task.observation)
    keywords = _env_keywords(merge(base, wide), request)
    recipe = changed_recipe(merge(base, wide), algorithm, changes)
    del recipe["env"]
    space = task.action_space()
    if (space.high != 1.0).any() or space.low[0] not in (0.0, -1.0) or (space.low != space.low[0]).any():
        keywords["normalize_action"] = True  # networks learn best near unit scale, and their weights file assumes it
    samples = task.source.samples
    if request.holdout is not None and not samples:
        raise checks.InputError("holdout is for a channel file. A fading model gives fresh channels for every use.")
    data = describe_split(keywords["channel"]["file"], samples, holdout) if samples and "channel" in keywords else None
    keywords, recipe = json.loads(to_json([keywords, recipe]))
    module = registered_tasks()[env_id]
    origin = library_versions(), request.command, None if module == "rsma_env" else module
    return RunConfig(env_id, keywords, algorithm, seed, recipe, data, *origin), samples, task


def inherit(saved: RunConfig, request: Request) -> Request:
    """`request`, with what it leaves open taken from a run."""
    if request.env_id is None:
        saved.require_task()
    return replace(
        request,
        env_id=request.env_id or saved.env_id,
        algorithm=request.algorithm or saved.algorithm,
        seed=saved.seed if request.seed is None else request.seed,
        holdout=request.holdout or (saved.data or {}).get("holdout"),
        saved=saved,
    )


def _substance(config: RunConfig) -> dict[str, Any]:
    """What decides the result. A file counts by its channels, so it may move."""
    data = {key: value for key, value in (config.data or {}).items() if key in ("pairs_sha256", "split")}
    keywords = {key: value for key, value in config.env_keywords.items() if not (data and key == "channel")}
    return {"env": config.env_id, "algorithm": config.algorithm, "seed": config.seed} | keywords | config.recipe | data


def require_same(folder: Path, asked: RunConfig, remedy: str) -> None:
    old, new = _substance(run.read_config(folder)), _substance(asked)
    for name in old | new:
        if old.get(name) != new.get(name):
            was, now = (checks.show(one[name]) if name in one else "the default" for one in (old, new))
            remedy += " To train a finished run on, --extend it into another --out." * (name == "steps")
            raise checks.InputError(f"{folder} was started with {name}={was}, not {now}. {remedy}")
