"""Hyperparameters: a shipped recipe for each env id and algorithm, with the user's changes on top."""

import json
import math
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsma_agents._training.algorithms import ALGORITHMS
from rsma_agents._training.hyperparameters import PPO_FLAGS, check_value, range_of, sb3_keys
from rsma_env import _checks as checks

Recipe = dict[str, Any]

GRADIENT = "gradient"
WIDE = "wide"
_FOLDER = Path(__file__).parents[1] / "recipes"


def read_toml(path: str | os.PathLike[str]) -> Recipe:
    """Editors on Windows write a byte-order mark, UTF-16 or a code page, which tomllib alone refuses."""
    raw = Path(path).read_bytes()
    encoding = json.detect_encoding(raw)  # like JSON, TOML starts with ASCII
    try:
        text = raw.decode(encoding, "replace")
        recipe = tomllib.loads(text)
    except ValueError as error:
        raise checks.InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    # A file does not say which code page it is in. That is harmless in a comment, but a value would be a guess.
    unreadable = re.search(r"[^'\"]*\ufffd[^'\"]*", repr(recipe))
    if unreadable:
        raise checks.InputError(f"{path} is not in UTF-8, so {unreadable[0]!r} cannot be read. Save it as UTF-8.")
    return recipe


def merge(recipe: Mapping[str, Any], changes: Mapping[str, Any]) -> Recipe:
    """`changes` win. Under "env" they do so keyword by keyword."""
    env_changes = changes.get("env", {})
    if not isinstance(env_changes, Mapping):
        raise checks.InputError(f"env must be a table of env keywords, got {checks.show(env_changes)}.")
    env_keywords = {**recipe.get("env", {}), **env_changes}
    return {**recipe, **changes, "env": env_keywords}


def _file_names(env_id: str, has_state: bool) -> list[str]:
    """Of the shipped files that apply, each going on top of those before it."""
    if (_FOLDER / f"{env_id}.toml").exists():
        return ["defaults", env_id]
    if has_state:
        return ["defaults", "any-task", "any-task-with-state"]
    return ["defaults", "any-task"]


def shipped_recipe(
    env_id: str,
    algorithm: str = "ppo",
    has_state: bool = False,
    observation: str = "",
    interface: Mapping[str, Any] | None = None,
) -> Recipe:
    """The hyperparameters that training starts from, with the env's keywords under "env".

    Args:
        env_id: a task without a recipe of its own gets a general one.
        algorithm: "ppo", "sac", "td3", "ddpg" or "gradient".
        has_state: for a task that has no recipe of its own, whether its actions change the next slot.
        observation: the env's keyword. "csi" may have a recipe of its own.
        interface: the values of further keywords that change how an agent sees and acts, which may have one too.
    """
    if checks.choice("algorithm", algorithm, [*ALGORITHMS, GRADIENT]) == GRADIENT:
        return merge({}, read_toml(_FOLDER / "gradient.toml"))
    table_names = ["all", "td3", "ddpg"] if algorithm == "ddpg" else ["all", algorithm]
    recipe: Recipe = {}
    for file_name in _file_names(env_id, has_state):
        tables = read_toml(_FOLDER / f"{file_name}.toml")
        for name in table_names:
            recipe = merge(recipe, tables.get(name, {}))
        for keyword, value in {"observation": observation, **(interface or {})}.items():
            for_value = tables.get(keyword, {}).get(str(value), {})
            for name in table_names:
                recipe = merge(recipe, for_value.get(name, {}))
    return recipe


def wide_changes(env_id: str, algorithm: str) -> Recipe:
    """The long training on all kinds of channels, as changes to the shipped recipe."""
    offered = []
    for path in sorted((_FOLDER / WIDE).glob("*.toml")):
        changes = read_toml(path)
        its_algorithm = changes.pop("algorithm", "ppo")
        if path.stem == env_id and its_algorithm == algorithm:
            return changes
        offered.append(f"{its_algorithm} on {path.stem}")
    raise checks.InputError(f"The recipe {WIDE!r} is for {', '.join(offered)}; not for {algorithm} on {env_id}.")


def _following_changes(recipe: Recipe, changes: Mapping[str, Any]) -> Recipe:
    """What moves along with `changes`, unless they set it too."""
    following: Recipe = {}
    # A schedule keeps its shape when only its start is changed.
    for key, start in changes.items():
        final_key = f"final_{key}"
        if final_key in recipe and start != recipe[key]:
            lowest, _ = range_of(key)
            following[final_key] = max(recipe[final_key] * start / recipe[key], lowest)
    # The groups that share their luck still fill the batch.
    if "n_envs" in changes and "shared_luck" in recipe:
        following["shared_luck"] = math.gcd(recipe["shared_luck"], changes["n_envs"])
    return following


def changed_recipe(recipe: Recipe, algorithm: str, changes: Mapping[str, Any]) -> Recipe:
    """`recipe` with a user's changes, which are checked here."""
    allowed = set(recipe)
    if algorithm == GRADIENT:
        allowed.add("refine")
    else:
        allowed |= {*sb3_keys(algorithm), "shared_luck", "reward_power"}
    if algorithm == "ppo":
        allowed |= {*PPO_FLAGS, "boundary_pull", "noise_factors"}
    checks.known_keys(f"{algorithm.upper()} hyperparameter", changes, allowed)
    for key, value in changes.items():
        check_value(algorithm, key, value)
    return merge(recipe | _following_changes(recipe, changes), changes)
