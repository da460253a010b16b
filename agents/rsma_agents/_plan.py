"""From what a user asks for to a checked run config."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsma_agents import _run as run
from rsma_agents._data import describe_split
from rsma_agents._recipe import merge, read_toml, resolve_recipe
from rsma_agents._storage import library_versions, to_json
from rsma_env import _checks as checks
from rsma_env._channels.samples import ChannelSet
from rsma_env._channels.spec import as_plain
from rsma_env._tasks.task import known_env_id, make_task

DEFAULT_ENV_ID, DEFAULT_ALGORITHM, DEFAULT_HOLDOUT = "RSMA-PowerSplit-v0", "ppo", 0.2


@dataclass(frozen=True)
class Request:
    """None means the default, or for a resumed run what it was started with."""

    env_id: str | None = None
    algorithm: str | None = None
    seed: int | None = None
    holdout: float | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)  # to the recipe, with env keywords under "env"
    command: str | None = None


def recipe_changes(
    recipe: run.PathLike | Mapping[str, Any] | None, steps: int | None, env_keywords: Mapping[str, Any]
) -> dict[str, Any]:
    changes = recipe if isinstance(recipe, Mapping) else read_toml(recipe) if recipe is not None else {}
    return merge(merge({}, changes), {"env": env_keywords} | ({} if steps is None else {"steps": steps}))


def plan_run(request: Request) -> tuple[run.RunConfig, ChannelSet | None]:
    """The config, and the channels if they come from a file."""
    env_id, algorithm = known_env_id(request.env_id or DEFAULT_ENV_ID), request.algorithm or DEFAULT_ALGORITHM
    seed = checks.integer("seed", request.seed or 0, 0, checks.MAX_SEED)
    holdout = checks.number("holdout", DEFAULT_HOLDOUT if request.holdout is None else request.holdout, 0.001, 0.99)
    recipe = resolve_recipe(env_id, algorithm, request.changes)
    keywords = {name: value for name, value in recipe.pop("env").items() if value is not None}
    if "channel" in keywords:
        keywords["channel"] = as_plain(keywords["channel"])
        if keywords["channel"] is None:
            raise checks.InputError(
                "A run saves its channel as JSON. Give a file (np.save an array first), a dataclass model, "
                "or {'model': 'module:Class', ...}."
            )
    samples = make_task(env_id, **keywords).source.samples
    if request.holdout is not None and not samples:
        raise checks.InputError("holdout is for a channel file. A fading model gives fresh channels for every use.")
    data = describe_split(keywords["channel"]["file"], samples, holdout) if samples else None
    keywords, recipe = json.loads(to_json([keywords, recipe]))
    return run.RunConfig(env_id, keywords, algorithm, seed, recipe, data, library_versions(), request.command), samples


def inherit(saved: run.RunConfig, request: Request) -> Request:
    """`request`, with what it leaves open taken from a run."""
    return Request(
        request.env_id or saved.env_id,
        request.algorithm or saved.algorithm,
        saved.seed if request.seed is None else request.seed,
        request.holdout or (saved.data or {}).get("holdout"),
        merge(saved.recipe | {"env": saved.env_keywords}, request.changes),
        request.command,
    )


def _substance(config: run.RunConfig) -> dict[str, Any]:
    """What decides the result. A file counts by its channels, so it may move."""
    data = {key: value for key, value in (config.data or {}).items() if key in ("pairs_sha256", "split")}
    keywords = {key: value for key, value in config.env_keywords.items() if not (data and key == "channel")}
    return {"env": config.env_id, "algorithm": config.algorithm, "seed": config.seed} | keywords | config.recipe | data


def require_same(folder: Path, asked: run.RunConfig, remedy: str) -> None:
    old, new = _substance(run.read_config(folder)), _substance(asked)
    for name in old | new:
        if old.get(name) != new.get(name):
            was, now = (checks.show(one[name]) if name in one else "the default" for one in (old, new))
            raise checks.InputError(f"{folder} was started with {name}={was}, not {now}. {remedy}")
