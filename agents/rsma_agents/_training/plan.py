"""From what a user asks for to a checked run config."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rsma_agents._runs import folder as run
from rsma_agents._runs.config import RunConfig
from rsma_agents._runs.data import data_keywords_of, describe_data
from rsma_agents._storage import library_versions, to_json
from rsma_agents._torch.model import has_model, model_of
from rsma_agents._training.lineage import (
    EXTEND,
    SHAPE_KEYS,
    Source,
    checked_lineage,
    inherited_recipe,
    suited_keywords,
    warn_of_mixed_data,
    warn_of_shared_data,
)
from rsma_agents._training.recipe import GRADIENT, Recipe, changed_recipe, merge, shipped_recipe, wide_changes
from rsma_agents._training.request import WIDE_MARK, Request, inherit
from rsma_env import (
    DEFAULT_ENV_ID,
    ChannelSet,
    Task,
    describe_channel,
    find_task,
    make_task,
    registered_tasks,
    task_type,
)
from rsma_env import _checks as checks

DEFAULT_ALGORITHM = "ppo"
DEFAULT_HOLDOUT = 0.2


class Plan(NamedTuple):
    config: RunConfig
    samples: ChannelSet | None  # the channels, if they come from a file


def plan_run(request: Request) -> Plan:
    if request.source is not None and request.saved is None:
        return _plan_from_parent(request.source, request)
    config, task = _config_and_task(request)
    return Plan(config, task.source.samples)


def _plan_from_parent(source: Source, request: Request) -> Plan:
    parent = source.agent(request.seed)
    recipe = inherited_recipe(parent)
    del recipe["env"]
    if request.env_id is None:
        parent.config.require_task()
    env_id = find_task(request.env_id or parent.env_id)
    is_same_task = env_id == parent.env_id  # another is refused below
    keywords = suited_keywords(source, parent, request.env_keywords) if is_same_task else parent.env_keywords
    start = replace(parent.config, env_keywords=keywords, recipe=recipe)
    if source.kind != EXTEND:
        start = replace(start, seed=0)
        if request.names_data(env_id):
            start = replace(start, data=None)

    config, task = _config_and_task(inherit(start, request))
    lineage = checked_lineage(source, parent, config, task)
    warn_of_mixed_data(source, task.source.samples, request.env_keywords)
    warn_of_shared_data(source, parent, config, task.source.samples)
    return Plan(replace(config, parent=lineage), task.source.samples)


def _config_and_task(request: Request) -> tuple[RunConfig, Task]:
    env_id = find_task(request.env_id or DEFAULT_ENV_ID)
    algorithm = request.algorithm or DEFAULT_ALGORITHM
    seed = checks.integer("seed", request.seed or 0, 0, checks.MAX_SEED)
    holdout = DEFAULT_HOLDOUT if request.holdout is None else request.holdout
    holdout = checks.number("holdout", holdout, 0.001, 0.99)

    changes = dict(request.changes)
    is_wide = changes.pop(WIDE_MARK, False)
    wide = wide_changes(env_id, algorithm) if is_wide else {}
    if request.source is not None:  # the network is the parent's
        wide = {key: value for key, value in wide.items() if key not in SHAPE_KEYS}
    base, task = _base_recipe_and_task(request, env_id, algorithm, wide)
    keywords = _env_keywords(env_id, base, request)
    if "sizes" in wide:
        own = {name for name, value in keywords.items() if value != wide.get("env", {}).get(name)}
        base["sizes"] = [size for size in wide["sizes"] if _suits(size, env_id, keywords, own)]
    recipe = changed_recipe(base, algorithm, changes)
    del recipe["env"]
    if _needs_unit_actions(task, algorithm) and not _has_unit_actions(task):
        keywords["normalize_action"] = True  # networks learn best near unit scale, and their weights file assumes it

    samples = task.source.samples
    if request.holdout is not None and not samples:
        raise checks.InputError("holdout is for a channel file. A fading model gives fresh channels for every use.")
    read = samples.as_keywords() if samples else {}
    files = {name: keywords[name]["file"] for name in read if name in keywords}
    data = describe_data(files, samples, holdout) if samples and files else None

    module = registered_tasks()[env_id]
    config = RunConfig(
        env_id=env_id,
        env_keywords=_as_saved(keywords),
        algorithm=algorithm,
        seed=seed,
        recipe=_as_saved(recipe),
        data=data,
        versions=library_versions(),
        command=request.command,
        task_module=None if module == "rsma_env" else module,
    )
    return config, task


def _suits(size: object, env_id: str, keywords: Mapping[str, Any], own: set[str]) -> bool:
    """A table in a shipped recipe's `sizes` gives way to the keywords that are the user's `own`."""
    if not own or not isinstance(size, Mapping):
        return True
    if own & size.keys():
        return False
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            make_task(env_id, **{**keywords, **size})
    except (checks.InputError, UserWarning):
        return False
    return True


def _base_recipe_and_task(request: Request, env_id: str, algorithm: str, wide: Recipe) -> tuple[Recipe, Task]:
    """The recipe that the user's changes go on top of, and the task that is asked for."""
    saved = request.saved
    if saved and saved.algorithm == algorithm and saved.env_id == env_id:
        base = merge(saved.recipe | {"env": saved.env_keywords}, wide)
        return base, make_task(env_id, **_env_keywords(env_id, base, request))

    # Which recipe is shipped depends on the task, so that is built first, with the keywords of the general one.
    general = merge(shipped_recipe(env_id, algorithm), wide)
    task = make_task(env_id, **_env_keywords(env_id, general, request))
    interface = {name: getattr(task, name, None) for name in task.interface_values}
    base = merge(shipped_recipe(env_id, algorithm, task.has_state, task.observation, interface), wide)
    return base, task


def _env_keywords(env_id: str, recipe: Mapping[str, Any], request: Request) -> dict[str, Any]:
    given = merge(recipe, request.changes)["env"]
    keywords = {name: value for name, value in given.items() if value is not None}
    for name in "channel", *task_type(env_id).data_keywords:
        if name not in keywords:
            continue
        keywords[name] = describe_channel(keywords[name])
        if keywords[name] is None:
            models = ", a dataclass model, or {'model': 'module:Class', ...}" if name == "channel" else ""
            raise checks.InputError(f"A run saves its {name} as JSON. Give a file (np.save an array first){models}.")
    return keywords


def _needs_unit_actions(task: Task, algorithm: str) -> bool:
    return algorithm != GRADIENT or not has_model(task) or model_of(task).needs_unit_actions


def _has_unit_actions(task: Task) -> bool:
    """Whether all numbers of an action lie in [0, 1], or all in [-1, 1]."""
    space = task.action_space()
    has_unit_low = (space.low == 0.0).all() or (space.low == -1.0).all()
    return bool(has_unit_low and (space.high == 1.0).all())


def _as_saved(table: dict[str, Any]) -> dict[str, Any]:
    """As it will come back from config.json, so that a new and a resumed run get the same values."""
    return json.loads(to_json(table))


def _substance(config: RunConfig) -> dict[str, Any]:
    """What decides the result. A file counts by its channels, so it may move."""
    data = {key: value for key, value in (config.data or {}).items() if key in ("pairs_sha256", "split")}
    files = data_keywords_of(config.data) if config.data else []
    keywords = {name: value for name, value in config.env_keywords.items() if name not in files}
    identity = {"env": config.env_id, "algorithm": config.algorithm, "seed": config.seed}
    return identity | keywords | config.recipe | data


def _shown(substance: Mapping[str, Any], name: str) -> str:
    return checks.show(substance[name]) if name in substance else "the default"


def require_same(folder: Path, asked: RunConfig, remedy: str) -> None:
    """Refuse a config that would give another result than the run in `folder`."""
    old = _substance(run.read_config(folder))
    new = _substance(asked)
    for name in old | new:
        if old.get(name) == new.get(name):
            continue
        if name == "steps":
            remedy += " To train a finished run on, --extend it into another --out."
        raise checks.InputError(
            f"{folder} was started with {name}={_shown(old, name)}, not {_shown(new, name)}. {remedy}"
        )
